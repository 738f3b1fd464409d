"""
Separating sources
==================

Three channels each pick up a slow wave, a train of pulses and mains hum. Their lagged covariances
take them apart, and ``apply`` returns the recording without the hum.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_pjbd import BlindSourceSeparation

time = np.arange(5000) / 250
pulses = np.exp(-(((time % 0.8 - 0.4) / 0.02) ** 2))
sources = np.column_stack([np.sin(4 * time), 4 * pulses, np.sin(2 * np.pi * 50 * time)])
X = sources @ np.array([[1, 0.6, -0.5], [0.5, 1, 0.8], [0.7, -0.9, 1]])

unmixer = BlindSourceSeparation()
found = unmixer.fit_transform(X)
hum = np.diff(found, axis=0).var(axis=0).argmax()
cleaned = unmixer.apply(X, exclude=[hum])

_, panels = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
for panel, (title, signals) in zip(
    panels, {"recorded": X, "sources": found, "without hum": cleaned}.items(), strict=True
):
    panel.plot(time[:500], signals[:500] - 8 * np.arange(3), lw=0.7)
    panel.set(title=title, xlabel="seconds", yticks=[])
plt.show()
