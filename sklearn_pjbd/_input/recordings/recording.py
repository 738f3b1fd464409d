"""A recording, epochs or their covariances, as checked numbers on the channels that are wanted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.linalg import Array, adjoint
from ..containers.distributed import gathered
from ..containers.kinds import (
    DENSE_FORM,
    axis_labels,
    is_a,
    is_dask,
    is_mne,
    is_sparse_frame,
    unmasked,
    unwrapped,
)
from ..messages import warn
from ..tables.table import Table, as_table, require_finite
from .channels import channel_names, channel_places, matched, warn_of_channels


@dataclass(frozen=True)
class Recording:
    values: Array  # (epochs, channels, times) or (epochs, channels, channels)
    names: list[str] | None = None
    stretches: Array | None = None  # if continuous, as one epoch: a code for each sample, -1 if bad
    are_covariances: bool = False
    types: tuple[str, ...] = ()  # of MNE's channels
    events: Array | None = None  # the id of each of MNE's epochs
    selection: Array | None = None  # which of the epochs that were announced are left

    def warn_if_transposed(self) -> None:
        _, n, m = self.values.shape
        if n > m > 1 and not self.types:
            shape = "(epochs, channels, times)" if self.stretches is None else "(samples, channels)"
            warn(f"X has {m} samples of {n} channels. If it is not shaped {shape}, transpose it.")

    def without(self, is_bad: Array) -> "Recording":
        """Return the same with more samples of a continuous recording marked as bad."""
        assert self.stretches is not None
        return replace(self, stretches=np.where(is_bad, -1, self.stretches))

    def good(self) -> tuple[Array, Array]:
        """Return the epochs; or one epoch of the good samples, and the lengths of its stretches."""
        count, _, m = self.values.shape
        if self.stretches is None:
            return self.values, np.full(count, m)
        is_good = self.stretches >= 0
        if m < 2:
            raise ValueError(f"A recording needs two samples or more; got n_samples={m}.")
        if is_good.sum() < 2:
            raise ValueError(
                "All of the recording is marked BAD. Check its annotations, or pass "
                "reject_by_annotation=False."
            )
        firsts = np.flatnonzero(np.diff(self.stretches, prepend=-1)[is_good])
        values = self.values if is_good.all() else self.values[..., is_good]
        return values, np.diff(firsts, append=is_good.sum())

    def joined(self) -> "Recording":
        """Return epochs as one continuous recording, with a stretch for each."""
        if self.stretches is not None:
            return self
        count, _, m = self.values.shape
        return replace(
            self, values=np.hstack([*self.values])[None], stretches=np.arange(count).repeat(m)
        )


def read_recording(
    X: Any,
    picks: Any = None,
    wanted: list[str] | None = None,
    *,
    reject: bool = False,
    covariances: bool = False,
    runs_are_epochs: bool = False,
    is_new: bool = True,
) -> Recording:
    """Read the `wanted` channels by name, or else those that `picks` names.

    `reject` marks the spans that MNE's annotations call bad. `covariances` takes symmetric matrices
    for those. Unless the data are new to a fit, the choice of the channels gets no warning.
    """
    items = list(X) if isinstance(X, list | tuple) else [X]
    if items and all(map(is_mne, items)):
        return _of_mne(items, picks, wanted, reject, runs_are_epochs, is_new)
    recording = _of_epochs(X, wanted, covariances) if has_epochs(X) else _of_samples(X)
    values, names = recording.values, recording.names
    if (places := channel_places(picks, wanted, values.shape[1], names)) is not None:
        values = values[:, places][..., places] if recording.are_covariances else values[:, places]
        names = names and [names[at] for at in places]
    _require_finite(recording := replace(recording, values=values, names=names))
    return recording


def _of_mne(
    items: list,
    picks: Any,
    wanted: list[str] | None,
    reject: bool,
    runs_are_epochs: bool,
    is_new: bool,
) -> Recording:
    """Read Raws or Epochs. Cross-validation cuts Epochs into a list of single ones."""
    info, every = items[0].info, items[0].ch_names
    places = channel_places(picks, wanted, len(every), every, info)
    names = list(every) if places is None else [every[at] for at in places]
    if picks is None and is_new:
        warn_of_channels(info, names)
    announced = [getattr(item, "selection", np.zeros(0)).copy() for item in items]
    arrays = [_channels_of(item, names) for item in items]
    if len({array.shape[1:] if array.ndim == 3 else len(array) for array in arrays}) > 1:
        raise ValueError(
            "The items of X differ in kind, channels or length. Pass all Raw, or like Epochs."
        )
    recording = Recording(arrays[0], names, types=tuple(info.get_channel_types(names)))
    if arrays[0].ndim == 3:  # loading them may have dropped some
        left = np.concatenate(
            [np.isin(before, item.selection) for before, item in zip(announced, items, strict=True)]
        )
        events = np.concatenate([item.events[:, 2] for item in items])
        recording = replace(
            recording, values=_epochs(np.concatenate(arrays)), events=events, selection=left
        )
    else:
        codes = [
            _stretches(item, array.shape[1], reject)
            for item, array in zip(items, arrays, strict=True)
        ]
        firsts = np.cumsum([0, *(len(code) + 1 for code in codes)])
        stretches = np.concatenate(
            [
                np.where(code < 0, -1, code + first)
                for code, first in zip(codes, firsts, strict=False)
            ]
        )
        recording = replace(recording, values=np.hstack(arrays)[None], stretches=stretches)
        if (
            runs_are_epochs
            and len(items) > 1
            and len({*map(len, codes)}) == 1
            and not np.any(codes)
        ):
            recording = replace(recording, values=np.stack(arrays), stretches=None)
    _require_finite(recording)
    return recording


def _channels_of(item: Any, names: list[str]) -> Array:
    places = matched(item.ch_names, names)
    return np.asarray(
        item.get_data(picks=np.arange(len(item.ch_names)) if places is None else places)
    )


def _stretches(raw: Any, m: int, reject: bool) -> Array:
    """Return a code for each sample that changes where runs were joined, and is -1 if it is bad."""
    joins, is_bad = np.zeros(m + 1, int), np.zeros(m, bool)
    for note in getattr(raw, "annotations", ()):
        times = note["onset"] - raw.first_time + np.array([0, note["duration"]])
        first, last = np.clip(raw.time_as_index(times, use_rounding=True), 0, m)
        if reject and note["description"].lower().startswith("bad"):
            joins[first], is_bad[first:last] = 1, True
        elif note["description"].lower().startswith("edge"):
            joins[first] = 1
    return np.where(is_bad, -1, joins[:m].cumsum())


def _of_samples(X: Any) -> Recording:
    if sparse.issparse(X) or is_sparse_frame(X):
        raise ValueError(f"Centring would fill a sparse X. Pass {DENSE_FORM}.")
    table = Table(_in_memory(X), axis_labels(X, 1)) if _is_complex(X) else as_table(X)
    values = gathered(table.values)[0]
    if values.ndim != 2:
        raise ValueError(f"A recording must be shaped (samples, channels); got {values.shape}.")
    return Recording(values.T[None], channel_names(table.columns), np.zeros(len(values), int))


def _of_epochs(X: Any, wanted: list[str] | None, covariances: bool) -> Recording:
    if isinstance(X, list | tuple) and (names := _squared_up(X[0])[1]):
        names = wanted if wanted and set(wanted) <= set(names) else names
        X = [_on_channels(item, names) for item in X]
    else:
        X, names = _squared_up(X)[:2] if is_a(X, "DataArray") else (X, None)
    values = _epochs(X)
    if not covariances or values.shape[1] != values.shape[2]:
        return Recording(values, names)
    asymmetry = np.abs(values[:8] - 1.0 * adjoint(values[:8])).max()
    return Recording(
        values, names, are_covariances=bool(asymmetry <= 1e-3 * np.abs(values[:8]).max())
    )


def _squared_up(X: Any) -> tuple[Array, list[str] | None, bool]:
    """Return the numbers, the rows' channels, and whether the columns are the same channels.

    If they are, they are put in the order of the rows.
    """
    values = _in_memory(X)
    rows, columns = (channel_names(axis_labels(X, values.ndim - back)) for back in (2, 1))
    if (
        columns
        and values.shape[-1] == values.shape[-2]
        and set(rows := rows or columns) == set(columns)
    ):
        return values[..., matched(columns, rows)], rows, True
    return values, rows, False


def _on_channels(item: Any, names: list[str]) -> Array:
    values, present, is_square = _squared_up(item)
    if (places := matched(present, names)) is None:
        return values
    return values[places][:, places] if is_square else values[places]


def _require_finite(recording: Recording) -> None:
    if recording.stretches is not None:
        rows = recording.values[0].T
        require_finite(
            rows if recording.stretches.min() >= 0 else rows[recording.stretches >= 0],
            recording.names,
        )
    elif not (is_finite := np.isfinite(recording.values).all(axis=(1, 2))).all():
        raise ValueError(f"Epoch {is_finite.argmin()} contains NaN or infinity; drop or mend it.")


def has_epochs(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return len(X) > 0 and np.ndim(X[0]) >= 2
    return not is_a(X, "DataFrame") and getattr(X, "ndim", 0) > 2


def _epochs(X: Any) -> Array:
    try:
        epochs = _in_memory(X)
    except ValueError as error:
        if isinstance(X, list | tuple) and len({np.shape(epoch) for epoch in X}) > 1:
            raise ValueError("The epochs differ in shape. Crop them to one length.") from error
        raise
    if epochs.ndim != 3 or epochs.dtype.kind not in "biufc" or min(epochs.shape) < 1:
        raise ValueError(
            "Epochs must be numbers, shaped (epochs, channels, times); got "
            f"{epochs.dtype} of shape {epochs.shape}."
        )
    if epochs.shape[2] < 2:
        raise ValueError(f"An epoch needs two samples or more; got the shape {epochs.shape}.")
    return epochs


def _is_complex(X: Any) -> bool:
    if is_a(X, "DataFrame"):
        return any(getattr(dtype, "kind", "") == "c" for dtype in X.dtypes)
    dtype = np.asarray(X).dtype if isinstance(X, list | tuple) else getattr(X, "dtype", None)
    return getattr(dtype, "kind", "") == "c"


def _in_memory(X: Any) -> Array:
    X = unmasked(unwrapped(X))
    return np.asarray(X.compute() if is_dask(X) else X)
