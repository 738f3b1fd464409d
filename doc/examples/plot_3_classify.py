"""
Classifying a stack of covariances
==================================

Each epoch of a 32-channel recording gives a covariance. The classes differ in the power of two
sources. A few common axes turn each matrix into features for a linear classifier.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_pjbd import PrincipalJointBlockDiagonalizer

rng = np.random.default_rng(0)
y = np.tile([0, 1], 100)
patterns = np.linalg.qr(rng.standard_normal((32, 4)))[0]
amplitudes = np.where(y[:, None], [6, 4, 2, 3], [6, 3, 3, 3]) * rng.lognormal(0, 0.15, (200, 4))
sources = amplitudes[:, :, None] * rng.standard_normal((200, 4, 128))
epochs = patterns @ sources + rng.standard_normal((200, 32, 128))
stack = np.array([np.cov(epoch) for epoch in epochs])

axes = PrincipalJointBlockDiagonalizer(4, output="log")
accuracy = cross_val_score(make_pipeline(axes, LogisticRegression()), stack, y)
print(f"accuracy: {accuracy.mean():.2f}")

# %%
# The axes are found without the labels.

features = axes.fit_transform(stack)
plt.scatter(features[:, 1], features[:, 3], c=y, cmap="coolwarm")
plt.gca().set(xlabel="log-variance, component 2", ylabel="log-variance, component 4")
plt.show()
