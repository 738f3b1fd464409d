"""
Removing blinks from EEG
========================

One run of PhysioNet's motor imagery recordings (Schalk and others 2004), from a subject who blinks
often. MNE downloads the file, so this script is not run when the manual is built.
"""

import matplotlib.pyplot as plt
import mne
from mne.datasets import eegbci

from sklearn_pjbd import BlindSourceSeparation
from sklearn_pjbd.plot import plot_patterns

raw = mne.io.read_raw_edf(eegbci.load_data(9, [4], update_path=False)[0], preload=True)
eegbci.standardize(raw)
raw.set_montage("colin27_1005")  # older releases of MNE call it "standard_1005"
raw.filter(1, 40)  # slow drifts would take up many sources

# %%
# Separate the sources. A blink's map is strongest over the eyes.

unmixer = BlindSourceSeparation(picks="data").fit(raw)
plot_patterns(unmixer, raw.info)

# %%
# This recording has no EOG channel, so MNE scores the sources against the one between the eyes.

_, scores = unmixer.to_mne(raw.info).find_bads_eog(raw, ch_name="Fpz")
blink = abs(scores).argmax()
cleaned = unmixer.apply(raw, exclude=[blink])

_, panels = plt.subplots(2, sharex=True, figsize=(8, 4), layout="constrained")
for panel, channel in zip(panels, ["Fpz", "Cz"], strict=True):
    for data, label in [(raw, "recorded"), (cleaned, f"without source {blink}")]:
        values, times = data.get_data(channel, stop=1600, units="uV", return_times=True)
        panel.plot(times, values[0], lw=0.7, label=label)
    panel.set(ylabel=f"{channel} in µV")
panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
panels[1].set(xlabel="seconds")
plt.show()
