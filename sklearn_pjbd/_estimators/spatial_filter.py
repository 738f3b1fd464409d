"""What the two estimators for recordings share."""

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._core.result import Result
from .._fitting.settings import Settings
from .._input.messages import warn
from .._input.recordings.recording import Recording, read_recording
from .reading import fitted_features
from .state import FORMAT, Versioned

_OTHER_UNITS = 1e4  # a ratio of powers that no change of session or of subject gives


class SpatialFilter(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Versioned):
    picks: Any
    tol: float
    max_iter: int

    def _settings(self) -> Settings:
        return Settings(tol=self.tol, max_iter=self.max_iter)

    def _read_again(self, X: Any, **options: bool) -> Recording:
        """Read data on the channels of the fit."""
        check_is_fitted(self)
        recording = read_recording(X, self.picks, fitted_features(self), is_new=False, **options)
        self._check_channels(recording.values.shape[1])
        return recording

    def _check_channels(self, count: int) -> None:
        if count != self.n_features_in_:
            raise ValueError(
                f"X has {count} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. They are its channels: a recording is "
                "shaped (samples, channels), and epochs (epochs, channels, times)."
            )

    def _warn_of_units(self, powers: Array) -> None:
        """Judge the components' powers in some epochs or samples, which were about 1 in the fit."""
        typical = float(np.median(powers))  # which artefacts do not raise, but silences lower
        if typical > _OTHER_UNITS or 0 < (typical := float(powers.mean())) < 1 / _OTHER_UNITS:
            warn(
                f"X is about {typical**0.5:.0e} times as large as the data of the fit. If it is in "
                "other units, such as microvolts for volts, convert it to those of the fit."
            )

    def _store_solve(self, result: Result) -> None:
        self.block_sizes_, self.n_components_ = result.block_sizes, result.P.shape[1]
        self.n_iter_, self.converged_ = result.n_iter, result.converged
        self.block_gap_, self._format = result.block_gap, FORMAT

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle of format 3 None for what its fit did not record."""
        if state.get("_format") == 3:
            state = dict.fromkeys(("n_iter_", "converged_", "block_gap_")) | state | {"_format": 4}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
