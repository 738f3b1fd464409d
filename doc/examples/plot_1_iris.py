"""
Common principal components of iris
===================================

Do three species of iris vary along the same axes? Fit Flury's model, then test it.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_iris

from sklearn_pjbd import CommonPCA
from sklearn_pjbd.plot import plot_comparison, plot_loadings, plot_scores, plot_variances
from sklearn_pjbd.stats import bootstrap, compare_groups, flury_hierarchy

iris = load_iris()
X, species = iris.data, iris.target_names[iris.target]
model = CommonPCA(criterion="likelihood").fit(X, species)
intervals = bootstrap(model, X, species, n_resamples=199, random_state=0)
print(model.summary(feature_names=iris.feature_names))

# %%
# The first axis is overall size. The ellipse of *setosa* is tilted: its own axes are not the
# common ones.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[3, 2], layout="constrained")
plot_scores(model, X, species, feature_names=iris.feature_names, ax=left)
plot_variances(model, bootstrap=intervals, ax=right)
plt.show()

# %%
# The markers are each species' own principal components, and the bars the common ones.

plot_loadings(model, X, species, bootstrap=intervals, feature_names=iris.feature_names)
plt.show()

# %%
# The tests agree. Common axes are rejected, and by AIC the covariances are unrelated.

print(flury_hierarchy(X, species))

# %%
# The comparison says where they differ.

print(comparison := compare_groups(X, species, random_state=0))
plot_comparison(comparison)
plt.show()
