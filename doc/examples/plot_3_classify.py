"""
Decoding epochs
===============

Three classes of 32-channel epochs differ in the power of weak sources, which louder ones hide.
Common spatial patterns use the labels, and find them. The principal axes do not.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_pjbd import CommonSpatialPatterns, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.signal import epoch_covariances

rng, y = np.random.default_rng(0), np.arange(180) % 3
amplitudes = np.geomspace(1, 8, 32) * rng.lognormal(0, 0.1, (180, 32))
amplitudes[range(180), y] *= 1.5
epochs = rng.standard_normal((32, 32)) @ (
    amplitudes[..., None] * rng.standard_normal((180, 32, 128))
)
stack = epoch_covariances(epochs)

steps = {
    "common spatial patterns": CommonSpatialPatterns(3),
    "principal axes, without labels": PrincipalJointBlockDiagonalizer(3, output="log"),
}
_, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for panel, (name, step) in zip(panels, steps.items(), strict=True):
    accuracy = cross_val_score(make_pipeline(step, LinearDiscriminantAnalysis()), stack, y).mean()
    held_out = step.fit(stack[:90], y[:90]).transform(stack[90:])
    for label, marker in enumerate("os^"):
        panel.plot(*held_out[y[90:] == label, :2].T, marker, label=f"class {label}")
    panel.set(
        title=f"{name}: {accuracy:.0%} right", xlabel="log-variance 1", ylabel="log-variance 2"
    )
panels[0].legend()
plt.show()
