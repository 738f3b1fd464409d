"""Where each component shows on the scalp, drawn by MNE."""

from itertools import product
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, adjoint
from .._estimators.reading import fitted_features
from .._estimators.state import model_of
from .._input.parameters import check_count
from .._input.recordings.channels import info_of_channels
from ._canvas import axes_for

_COLUMNS = 4


def plot_patterns(estimator: Any, info: Any, *, max_components: int = 8, ax: Any = None) -> Array:
    """Draw a map of each component's pattern over the sensors. It needs MNE, the extra ``mne``.

    Each map has its own scale, with red for positive and blue for negative. A pattern's sign is
    arbitrary.

    Parameters
    ----------
    estimator : CommonSpatialPatterns, BlindSourceSeparation or a diagonalizer
        The fitted estimator.
    info : mne.Info
        That of the data, with the sensors' positions. Each type of channel gets its own maps.
    max_components : int, default=8
        How many components to draw, from the first.
    ax : sequence of matplotlib.axes.Axes, default=None
        Where to draw, with one for each map.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The axes of the maps, titled by the components' numbers from 0, as `exclude` counts them.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> from sklearn_pjbd import CommonSpatialPatterns
    >>> from sklearn_pjbd.plot import plot_patterns
    >>> montage = mne.channels.make_standard_montage("biosemi16")
    >>> info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    >>> epochs = np.random.default_rng(0).standard_normal((20, 16, 100))
    >>> plot_patterns(CommonSpatialPatterns(2).fit(epochs, np.arange(20) % 2), info).shape
    (2,)
    """
    try:
        import mne
    except ImportError as error:
        raise ImportError("plot_patterns needs MNE; install the extra 'mne'.") from error
    patterns = _patterns(estimator)[: check_count(max_components, "max_components")]
    info, order = info_of_channels(info, fitted_features(estimator), patterns.shape[1])
    is_placed: Any = np.nan_to_num([channel["loc"][:3] for channel in info["chs"]]).any(axis=1)
    types = {
        kind: places
        for kind, places in mne.channel_indices_by_type(info).items()
        if is_placed[places].sum() > 2
    }
    if not types:
        raise ValueError(
            "info has no positions of sensors. Set them first, as with raw.set_montage."
        )
    maps = list(product(types, range(len(patterns))))
    panels = _panels(ax, len(maps))
    for panel, (kind, number) in zip(panels, maps, strict=True):
        mne.viz.plot_topomap(
            patterns[number, order[types[kind]]],
            mne.pick_info(info, types[kind]),
            axes=panel,
            show=False,
        )
        panel.set_title(f"component {number}" + f", {kind}" * (len(types) > 1), size="medium")
    return panels


def _patterns(estimator: Any) -> Array:
    check_is_fitted(estimator)
    if hasattr(estimator, "mixing_"):
        return estimator.mixing_.T
    patterns = (
        estimator.patterns_
        if hasattr(estimator, "patterns_")
        else adjoint(model_of(estimator).axes)
    )
    if patterns.dtype.kind == "c":
        raise ValueError(
            "A complex pattern has no map. Draw its modulus with mne.viz.plot_topomap."
        )
    return patterns


def _panels(ax: Any, count: int) -> Array:
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(
                f"ax must hold one Axes for each of the {count} maps; got {np.size(ax)}."
            )
        return np.ravel(ax)
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure: Any = axes_for(None, (1.9 * columns, 2.1 * rows)).figure
    figure.clear()
    return np.array([figure.add_subplot(rows, columns, at + 1) for at in range(count)])
