"""Which channels to read, and in which order."""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..messages import listed, warn
from ..tables.labels import as_array, positions


def channel_names(labels: Any) -> list[str] | None:
    """Return the labels if they can name channels: all of them text, and none repeated."""
    names = [] if labels is None else list(labels)
    is_usable = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return [*map(str, names)] if names and is_usable else None


def matched(names: list[str] | None, wanted: list[str] | None) -> Array | None:
    """Return where the `wanted` channels are, or None if they must be taken by position."""
    if names is None or wanted is None:
        return None
    places = positions(as_array(wanted), as_array(names))
    if (places < 0).all():
        warn(
            f"X has none of the expected channels ({listed(wanted)}), so its own ({listed(names)}) "
            "are taken by position. Rename them, or pass an array if their order is right."
        )
        return None
    if (places < 0).any():
        raise ValueError(
            f"X lacks these channels: {listed(np.array(wanted)[places < 0].tolist())}. Add or "
            "interpolate them, or fit on the channels that all the data have, with picks."
        )
    return places


def _picked(picks: Any, count: int, names: list[str] | None, info: Any = None) -> Array | None:
    """Return the places of the channels that `picks` names, or None for all of them."""
    if info is not None and picks is not None:
        return matched(names, _picked_by_mne(info, picks))
    if picks is None or (isinstance(picks, str) and picks in ("data", "all")):
        return None
    given = np.arange(count)[picks] if isinstance(picks, slice) else np.ravel(picks)
    if given.size and given.dtype.kind in "iu" and -count <= given.min() <= given.max() < count:
        return given % count
    if given.size and names is not None and set(given) <= set(names):
        return matched(names, given.tolist())
    raise ValueError(
        f"picks must give the numbers or the names of some of the {count} channels; got {picks!r}. "
        "Channel types can be picked only from MNE's objects."
    )


def warn_of_channels(info: Any, names: list[str]) -> None:
    """Warn of the channels that a fit takes only because it was told to take all."""
    remedy = 'Pass picks="data" for the good data channels, or name the channels that you want.'
    if bad := [name for name in names if name in info["bads"]]:
        warn(f"These channels are marked bad, but are taken as data: {listed(bad)}. {remedy}")
    try:
        data = _picked_by_mne(info, "data", exclude=())
    except ValueError:  # there are none
        data = []
    if others := [name for name in names if name not in data]:
        has_stimulus = "stim" in info.get_channel_types(others)
        leak = " A stimulus channel may give the labels away." * has_stimulus
        warn(
            f"These are not data channels, but are taken as data: {listed(others)}.{leak} {remedy}"
        )


def _picked_by_mne(info: Any, picks: Any, exclude: Any = "bads") -> list[str]:
    import mne

    return mne.EvokedArray(np.zeros((info["nchan"], 1)), info).pick(picks, exclude).ch_names


def info_of_channels(info: Any, names: list[str] | None, count: int) -> tuple[Any, Array]:
    """Return MNE's Info of a fit's channels in its own order, and the place of each in the fit."""
    import mne

    if not isinstance(info := getattr(info, "info", info), mne.Info):
        raise ValueError(f"info must be MNE's Info, such as raw.info; got {type(info).__name__}.")
    if (places := matched(info["ch_names"], names)) is None:
        if info["nchan"] != count:
            raise ValueError(
                f"info has {info['nchan']} channels and the fit has {count}, whose names do not "
                "say which they are. Pass the Info of just those channels, in their order."
            )
        places = np.arange(count)
    return mne.pick_info(info, np.sort(places)), np.argsort(places)


def channel_places(
    picks: Any, wanted: list[str] | None, count: int, names: list[str] | None, info: Any = None
) -> Array | None:
    """Return where a fit's `wanted` channels are; with none, where those of `picks` are."""
    return _picked(picks, count, names, info) if wanted is None else matched(names, wanted)
