"""
Choosing k and the partition
============================

Ten groups share blocks of sizes 3, 2 and 1 among 20 features. A grid search with no scorer finds
them, because ``score`` is the likelihood of held-out rows.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows
from sklearn_pjbd.plot import plot_blocks

X, y, _ = make_grouped_rows(block_sizes=(3, 2, 1), random_state=0)
partitions = [(1,) * 6, (2, 2, 1, 1), (3, 2, 1), (3, 3), (6,), (3, 2, 1, 1), (4, 3, 2)]
search = GridSearchCV(
    PrincipalJointBlockDiagonalizer(), {"block_size": partitions}, cv=StratifiedKFold(3)
)
print(search.fit(X, y).best_params_)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=[2, 3], layout="constrained")
left.plot(search.cv_results_["mean_test_score"], list(map(str, partitions)), "o")
left.set_xlabel("held-out log-likelihood of a row")
plot_blocks(search.best_estimator_, X, y, ax=right)
plt.show()
