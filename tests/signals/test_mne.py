"""MNE's own objects: names, picks, bad spans, cleaning, and the fit as an ICA."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.signal import lfilter

from sklearn_pjbd import BlindSourceSeparation, CommonSpatialPatterns
from sklearn_pjbd.plot import plot_patterns
from sklearn_pjbd.signal import cumulant_matrices, epoch_covariances, lagged_covariances

pytestmark = pytest.mark.filterwarnings("ignore:method=.* cannot tell")
NAMES = ["Fp1", "Fp2", "C3", "C4", "Cz", "Pz", "O1", "O2"]
BLINK = np.array([8, 8, 2, 2, 2, 1, 0.3, 0.3])


@pytest.fixture
def blinks():
    return np.exp(-(((np.arange(12_000) % 310 - 100) / 12) ** 2))


@pytest.fixture
def raw(blinks, rng):
    """Eight channels of EEG with blinks, and then an EOG channel."""
    poles = np.linspace(-0.8, 0.8, 7)
    brain = [lfilter([1], [1, -pole], rng.standard_normal(12_000)) for pole in poles]
    eeg = rng.standard_normal((8, 7)) @ brain + 5 * np.outer(BLINK, blinks) + 3
    info = mne.create_info([*NAMES, "EOG"], 100.0, ["eeg"] * 8 + ["eog"])
    info.set_montage("biosemi32")
    data = 1e-6 * np.vstack([eeg, 50 * blinks + rng.standard_normal(12_000)])
    return mne.io.RawArray(data, info, first_samp=700)


@pytest.fixture
def epochs(raw):
    events = np.c_[700 + 200 * np.arange(60), np.zeros(60, int), 1 + np.arange(60) % 2]
    return mne.Epochs(raw, events, tmin=0, tmax=1.99, baseline=None, preload=True)


def backwards(data):
    return data.copy().reorder_channels(data.ch_names[::-1])


def test_channels_are_matched_by_name(raw, epochs):
    for model, data in [
        (CommonSpatialPatterns(2), epochs),
        (BlindSourceSeparation(), raw),
        (BlindSourceSeparation(), epochs),
    ]:
        expected = model.set_params(picks="data").fit_transform(data)
        assert model.feature_names_in_.tolist() == NAMES
        np.testing.assert_allclose(model.transform(backwards(data)), expected, atol=1e-9)
        array = data.get_data(NAMES)
        np.testing.assert_allclose(
            model.transform(array.T if data is raw else array), expected, atol=1e-9
        )
        with pytest.raises(ValueError, match="lacks these channels: 'Cz'"):
            model.transform(data.copy().drop_channels("Cz"))
        with pytest.warns(UserWarning, match="none of the expected channels"):
            model.transform(data.copy().pick(NAMES).rename_channels(str.lower))
        with pytest.warns(UserWarning, match="other units"):
            model.transform(1e3 * (array.T if data is raw else array))


def test_lists_tables_and_xarrays_are_matched_by_name(epochs):
    model, y = CommonSpatialPatterns(2, picks="eeg").fit(epochs), epochs.events[:, 2]
    array, stack = epochs.get_data(NAMES), epoch_covariances(epochs, picks="eeg")
    labelled = xr.DataArray(array, {"channel": NAMES}, ("epoch", "channel", "time"))
    tables = [pd.DataFrame(matrix, NAMES, NAMES) for matrix in stack]
    forms = [
        [epochs[:30], backwards(epochs[30:])],
        labelled[:, ::-1],
        [table.iloc[::-1] if at % 2 else table.iloc[:, ::-1] for at, table in enumerate(tables)],
        xr.DataArray(stack, {"i": NAMES, "j": NAMES}, ("epoch", "i", "j"))[:, ::-1],
    ]
    for form in forms:
        np.testing.assert_allclose(model.transform(form), model.transform(epochs), atol=1e-9)
        np.testing.assert_allclose(
            CommonSpatialPatterns(2, picks=NAMES).fit(form, y).class_variances_,
            model.class_variances_,
        )
    np.testing.assert_allclose(epoch_covariances(forms[0], picks="eeg"), stack)


def test_doubtful_channels_and_shapes_are_warned_of(epochs):
    y = epochs.events[:, 2]
    with pytest.warns(UserWarning, match="not data channels.*'EOG'"):
        CommonSpatialPatterns().fit(epochs)
    with pytest.warns(UserWarning, match="types 'eeg', 'eog'"):
        CommonSpatialPatterns(shrinkage=0.1, picks="all").fit(epochs)
    with pytest.warns(UserWarning, match="transpose"):
        CommonSpatialPatterns().fit(epochs.get_data().swapaxes(1, 2), y)
    epochs.pick("eeg").info["bads"] = ["C3"]
    with pytest.warns(UserWarning, match="marked bad.*'C3'"):
        BlindSourceSeparation().fit(epochs)
    assert "C3" not in CommonSpatialPatterns(picks="data").fit(epochs).feature_names_in_


def test_lazy_epochs_that_lose_one_keep_their_labels(raw, epochs):
    for y in (None, epochs.events[:, 2]):
        lazy = mne.Epochs(raw, epochs.events, tmin=-0.1, tmax=1.8, picks="eeg")
        found = CommonSpatialPatterns(2).fit(lazy, y).components_
        assert len(lazy) == 59
        np.testing.assert_allclose(
            found, CommonSpatialPatterns(2).fit(lazy.get_data(), lazy.events[:, 2]).components_
        )


def test_no_lag_or_epoch_reaches_across_a_bad_span_or_a_join(raw):
    X = raw.pick("eeg").get_data()
    parts = [part - part.mean(axis=1, keepdims=True) for part in (X[:, :5000], X[:, 5300:])]
    products = sum(part[:, :-3] @ part[:, 3:].T for part in parts) / (11_700 - 8)
    raw[:, 5000:5300] = np.nan
    raw.set_annotations(mne.Annotations(50, 3, "BAD_jump"))
    runs = [
        mne.io.RawArray(part + shift, raw.info)
        for part, shift in zip(parts, (0, 1e-3), strict=True)
    ]
    for data in (
        raw,
        [runs[0], backwards(runs[1])],
        mne.concatenate_raws([run.copy() for run in runs]),
    ):
        np.testing.assert_allclose(
            lagged_covariances(data, [3])[0], (products + products.T) / 2, 1e-6
        )
        stack = epoch_covariances(data, 3000)
        assert len(stack) == 3
        np.testing.assert_allclose(stack[1], np.cov(X[:, 5300:8300]), 1e-6)
        np.testing.assert_allclose(
            cumulant_matrices(data)[0], lagged_covariances(data, [0])[0], 1e-6
        )
    with pytest.raises(ValueError, match="NaN"):
        BlindSourceSeparation(reject_by_annotation=False).fit(raw)


@pytest.mark.parametrize(
    "options", [{}, {"n_components": 3}, {"method": "epochs", "epoch_length": 50}], ids=str
)
def test_apply_removes_the_blink_and_nothing_else(options, raw, epochs, blinks, rng):
    marked = raw.copy().set_annotations(mne.Annotations(50, 3, "bad"))
    marked[:, 5000:5300] = 1e-3 * rng.standard_normal((9, 300))
    model, before = BlindSourceSeparation(picks="data", **options).fit(marked), raw.get_data()
    blink = np.abs(np.corrcoef(model.transform(raw).T, blinks)[-1, :-1]).argmax()
    cleaned = model.apply(raw, blink).get_data()
    np.testing.assert_array_equal(raw.get_data(), before)
    np.testing.assert_array_equal(cleaned[8], before[8])
    truth = 5e-6 * np.outer(BLINK, blinks - blinks.mean())
    assert np.linalg.norm((before - cleaned)[:8] - truth) < 0.1 * np.linalg.norm(truth)
    np.testing.assert_allclose(model.apply(backwards(raw), [blink]).get_data()[::-1], cleaned)
    np.testing.assert_allclose(np.hstack(model.apply(epochs, [blink]).get_data()), cleaned)
    np.testing.assert_allclose(model.apply(before[:8].T, [blink]).T, cleaned[:8])
    frame = model.apply(pd.DataFrame(before.T, columns=raw.ch_names).iloc[:, ::-1], [blink])
    np.testing.assert_allclose(frame[raw.ch_names].T, cleaned)
    with pytest.raises(ValueError, match="exclude"):
        model.apply(raw, [8])


@pytest.mark.parametrize("k", [None, 1, 3])
@pytest.mark.parametrize("reference", [[], "average"])
def test_mne_s_ica_does_what_the_estimator_does(k, reference, raw, blinks, tmp_path):
    raw.set_eeg_reference(reference)
    model, raw = BlindSourceSeparation(k, picks="eeg").fit(raw), backwards(raw)
    model.to_mne(raw.info).save(tmp_path / "our-ica.fif")
    ica, sources = mne.preprocessing.read_ica(tmp_path / "our-ica.fif"), model.transform(raw).T
    np.testing.assert_allclose(ica.get_sources(raw).get_data()[: len(sources)], sources, atol=1e-7)
    assert k or ica.n_components_ == len(sources)
    found = ica.find_bads_eog(raw, measure="correlation", threshold=0.8)[0]
    assert found == [np.abs(np.corrcoef(sources, blinks)[-1, :-1]).argmax()]
    theirs = ica.apply(raw.copy(), exclude=found).get_data()
    np.testing.assert_allclose(theirs, model.apply(raw, found).get_data(), atol=1e-13)
    assert ica.plot_components(0, show=False).axes
    assert "pjbd lags" in repr(ica)
    pyplot.close("all")


def test_the_map_of_the_blink_is_at_the_front(raw):
    model = BlindSourceSeparation(picks="eeg").fit(raw)
    panels = plot_patterns(model, backwards(raw).info, max_components=5)
    image = np.abs(panels[0].images[0].get_array())
    assert len(panels) == 5
    assert np.nanmean(image[-20:]) > 3 * np.nanmean(image[:20])
    pyplot.close("all")
    with pytest.raises(ValueError, match="set_montage"):
        plot_patterns(model, raw.set_montage(None).info)


@pytest.mark.filterwarnings("error")
def test_a_mixed_background_is_no_cause_for_a_warning(blinks, rng):
    X = np.c_[blinks, rng.standard_normal((12_000, 15))] @ rng.standard_normal((16, 16))
    assert BlindSourceSeparation().fit(X).resolved_.tolist() == [0]
    with pytest.warns(UserWarning, match="resolved ones are none"):
        BlindSourceSeparation().fit(rng.standard_normal((12_000, 16)))
