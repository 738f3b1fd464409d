"""Unmixing filters as MNE's `ICA`, so that its scoring of components, plots and files serve."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .._core.linalg import Array, complement, reject


def as_ica(filters: Array, mixing: Array, mean: Array, info: Any, method: str, null: float) -> Any:
    """Return the ICA of (k, n) filters and their (n, k) mixing, on the channels of `info`."""
    from mne.preprocessing import ICA, read_ica

    types, powers = np.array(info.get_channel_types()), (mixing**2).sum(axis=1)
    scales = np.array([[powers[types == kind].mean() ** 0.5 or 1.0] for kind in types])
    basis, unmixing = _square_form(filters * scales.T, mixing / scales, null)
    ica = ICA()
    ica.info, ica.ch_names, ica.current_fit, ica.method = info, info["ch_names"], "raw", method
    ica.pre_whitener_, ica.pca_mean_, ica.pca_components_ = scales, mean / scales[:, 0], basis.T
    ica.pca_explained_variance_ = ((basis.T @ (mixing / scales)) ** 2).sum(axis=1)
    ica.unmixing_matrix_, ica.n_components_, ica.reject_ = unmixing, len(unmixing), None
    # Reading it back is the one public way to have MNE name the components.
    with TemporaryDirectory() as folder:
        ica.save(path := Path(folder) / "fit-ica.fif")
        return read_ica(path)


def _square_form(filters: Array, mixing: Array, null: float) -> tuple[Array, Array]:
    """Return an orthonormal basis of the channels, and a square unmixing on its first columns.

    MNE needs the filters to span what their patterns do. Where they do not, as with fewer sources
    than the rank, more components follow ours. They see none of our sources.
    """
    span = np.linalg.qr(mixing)[0]
    vectors, sines, _ = np.linalg.svd(reject(np.linalg.qr(filters.T)[0], span), full_matrices=False)
    span = np.hstack([span, vectors[:, sines > null]])
    others = span[:, len(filters) :].T * np.median(np.linalg.norm(filters, axis=1))
    return np.hstack([span, complement(span)]), np.vstack([filters, others]) @ span
