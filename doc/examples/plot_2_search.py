"""
From a table with gaps and outliers to k and a partition
========================================================

Wines of three cultivars, with 5% of the entries removed and four rows spoilt. The search scores
each candidate by the likelihood of held-out rows. The pooled covariance, which is what LDA assumes,
is the score to beat.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.model_selection import block_grid, simplest
from sklearn_pjbd.plot import plot_blocks, plot_search

X, y = load_wine(return_X_y=True)
X[[10, 70, 100, 150]] *= 10  # a slipped decimal point
X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan

# %%
# ``score`` counts every row that it is given, and one outlier would outweigh all the rest. So find
# the outliers first, and search without them.

model = PrincipalJointBlockDiagonalizer(prewhiten="mean", shrinkage="auto", missing="em")
kept = clone(model).set_params(robust=True).fit(X, y).support_
print("Left out:", np.flatnonzero(~kept))
X, y = X[kept], y[kept]

folds = StratifiedKFold(5, shuffle=True, random_state=0)
grid = block_grid([2, 4, 6], max_block_size=2, pooled=True)
grid.append({"n_components": [13], "block_size": [1, 13]})
search = GridSearchCV(model, grid, cv=folds, refit=simplest).fit(X, y)
print(search.best_params_)

# %%
# The candidate marked "no difference" gives every group the same covariance.

plot_search(search)
plot_blocks(search.best_estimator_, X, y)
plt.show()
