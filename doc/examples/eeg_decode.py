"""
Decoding imagined movements from EEG
====================================

Three runs of PhysioNet's motor imagery recordings (Schalk and others 2004), in which a subject
imagines closing the left or the right fist. MNE downloads the files, so this script is not run when
the manual is built.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.datasets import eegbci
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_pjbd import CommonSpatialPatterns
from sklearn_pjbd.plot import plot_patterns

runs = []
for path in eegbci.load_data(9, [4, 8, 12], update_path=False):
    raw = mne.io.read_raw_edf(path, preload=True)
    eegbci.standardize(raw)
    raw.set_montage("colin27_1005")  # older releases of MNE call it "standard_1005"
    raw.filter(7, 30)  # the rhythms that movement suppresses
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    runs.append(mne.Epochs(raw.set_annotations(None), events, None, 0.5, 3.5, None, preload=True))

epochs = mne.concatenate_epochs(runs)
y, run = epochs.events[:, 2], np.repeat([0, 1, 2], [len(part) for part in runs])

# %%
# Hold out whole runs, since the epochs of one run resemble each other. Chance is 0.5. Subjects
# differ widely, and with only 30 epochs to learn from, this one is little above it. Try others too.

filters = CommonSpatialPatterns(16, block_size=16, picks="data")
decoder = make_pipeline(filters, LogisticRegression())
scores = cross_val_score(decoder, epochs, y, groups=run, cv=LeaveOneGroupOut())
print(f"Accuracy on each held-out run: {scores.round(2)}")

# %%
# To see where the classes differ, draw the patterns of single filters.

plot_patterns(CommonSpatialPatterns(4, picks="data").fit(epochs), epochs.info)
plt.show()
