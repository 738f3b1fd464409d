"""The table of Flury's models."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.canonical import phases
from .._core.linalg import Array, diagonals, graded_eigh, probes
from .._core.models.comparison import correlations
from .._core.models.null_moments import scaled_pvalues
from .._reports.summary import axis_names
from .._reports.text_table import data_frame, table
from ._resampling import LEVEL, is_borderline

_INFLATED = 1.15  # the mean of χ² over its df from which AIC is doubted


@dataclass(frozen=True, eq=False, repr=False)
class FluryHierarchy:
    """The fits and tests of :func:`flury_hierarchy`, from the strictest model to the freest.

    Attributes
    ----------
    model : ndarray of shape (M,)
        "equality", "proportionality", "cpc", "cpc(q)" for q from p − 2 to 1, and "unrelated".
    chi2, df, pvalue : ndarray of shape (M,)
        Each model's likelihood-ratio test against unrelated matrices. The p-values are from
        the resamples if there were any, and else from the χ² law under `correction`. With `robust`,
        those of `cpc(q)` are NaN, as are the steps from CPC on.
    aic : ndarray of shape (M,)
        Flury's AIC: `chi2`, plus twice the number of parameters beyond those of equality.
    step_chi2, step_df, step_pvalue : ndarray of shape (M - 1,)
        Each model's test against the next. The steps add up to the test of equality. Under
        `correction`, a p-value is raised where nearly tied variances may have inflated the step.
    accepted : str
        The strictest model that neither its test nor its step rejects at 5%. A model that has no
        p-value is passed over.
    best : str
        The model of least AIC, which the tests may reject.
    groups : ndarray of shape (G,)
        The groups' labels.
    covariances : dict of str to ndarray of shape (G, p, p)
        Each model's fitted covariances.
    axes : dict of str to ndarray of shape (q, p)
        The shared axes as rows, for "cpc" and each "cpc(q)". Those of "cpc" are sorted by
        pooled variance, and the table names the others after the nearest of them.
    order : "variance", "search" or tuple of int
        How the shared axes were chosen.
    rank : int
        The dimension in which the models were tested: p, less any directions that no group
        varies in. It takes the place of p in `model` and `df`.
    correction : "moments" or None
        Whether the p-values allow for the groups' sizes.
    support : ndarray of shape (n_rows,) or None
        With `robust`, the rows behind `chi2` and `covariances`. The p-values use all the rows.
    n_resamples : int or None
        The number of resamples behind each p-value.
    n_redrawn : int
        How often a group's resample was singular, and was drawn again.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd.stats import flury_hierarchy
    >>> result = flury_hierarchy(*load_iris(return_X_y=True))
    >>> result.best, result.covariances["cpc"].shape
    ('unrelated', (3, 4, 4))
    """

    model: Array
    chi2: Array
    df: Array
    groups: Array
    covariances: dict[str, Array]
    axes: dict[str, Array] = field(default_factory=dict)
    order: str | tuple[int, ...] = "search"  # as in a pickle of format 1
    n_resamples: int | None = None
    n_redrawn: int = 0
    _resampled: Array | None = None  # (M − 1, 2): the p-values of the models and of their steps
    correction: str | None = None  # as in a pickle of format 2
    support: Array | None = None
    _moments: Array | None = None  # (2, M): the means and variances of χ² under each model
    _held: Array | float = 0.0  # the p-values of the steps if the axes are not refitted
    _format: int = 3  # a stored result of an earlier format prints as it did
    _kurtosis: float = 1.0  # of the rows over the normal one, or 1 if chance explains it
    _has_gaps: bool = False

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        if "axes" not in state:
            vars(self)["axes"] = _shared_axes(self.covariances)

    @property
    def rank(self) -> int:
        return len(self.axes["cpc"])

    @property
    def pvalue(self) -> Array:
        if self._resampled is not None:
            return np.append(self._resampled[:, 0], 1.0)
        return np.append(scaled_pvalues(self.chi2[:-1], self._law[:, :-1]), 1.0)

    @property
    def _law(self) -> Array:
        """The mean and variance to which each χ² is referred."""
        if self.correction is None or self._moments is None:
            return np.outer([1, 2], self.df)
        return self._moments

    @property
    def aic(self) -> Array:
        return self.chi2 + 2 * (self.df[0] - self.df)

    @property
    def step_chi2(self) -> Array:
        return self.chi2[:-1] - self.chi2[1:]

    @property
    def step_df(self) -> Array:
        return self.df[:-1] - self.df[1:]

    @property
    def step_pvalue(self) -> Array:
        if self._resampled is None:
            pvalues = scaled_pvalues(self.step_chi2, -np.diff(self._law))
        else:
            pvalues = self._resampled[:, 1]
        if self.correction is None:
            return pvalues
        # Where variances nearly tie, refitted axes follow the noise and inflate a step. So the step
        # on unmoved axes must agree, or else the model's own test, which sees what that one cannot.
        return np.maximum(pvalues, np.minimum(self._held, 3 * self.pvalue[:-1]))

    @property
    def best(self) -> str:
        return str(self.model[self.aic.argmin()])

    @property
    def accepted(self) -> str:
        return str(self.model[(self._least_pvalues > LEVEL).argmax()])

    @property
    def _least_pvalues(self) -> Array:
        return np.fmin(self.pvalue, np.append(self.step_pvalue, 1.0))

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame with a row for each model.

        Returns
        -------
        pandas.DataFrame
            A column for each array. The steps are NaN in the last row, which has no next.
        """
        columns = {name: getattr(self, name) for name in ("model", "chi2", "df", "pvalue", "aic")}
        steps = ("step_chi2", "step_df", "step_pvalue")
        return data_frame(columns | {s: np.append(getattr(self, s), np.nan) for s in steps})

    def __repr__(self) -> str:
        rows = [["model", "chi2", "df", "p", "AIC", "step chi2", "step df", "step p"]]
        steps = [*map(_test, self.step_chi2, self.step_df, self.step_pvalue), ["", "", ""]]
        tests = map(_test, self.chi2, self.df, self.pvalue)
        for name, test, aic, step in zip(self.model, tests, self.aic, steps, strict=True):
            rows.append([name, *test, f"{aic:.3f}", *step])
        title = "Each model against unrelated matrices, and by steps against the next"
        best = f"Best by AIC: {self.best}"
        return "\n".join(
            [
                title,
                table(rows),
                *self._notes(),
                best,
                *(self._doubt() if self._format < 4 else self._verdict()),
            ]
        )

    def _verdict(self) -> list[str]:
        least, at = self._least_pvalues, self.model.tolist().index(self.accepted)
        if at < len(least) - 1:
            why = "It is the strictest model that neither its test nor its step rejects at 5%."
        else:
            which = "that was tested " * bool(np.isnan(least).any())
            why = f"Every stricter model {which}is rejected at 5% by its test or by its step."
        sentences = [f"Accepted: {self.accepted}.", why]
        if (near := is_borderline(least[: at + 1], self.n_resamples)).any():
            sentences.append(
                f"The verdict on {' and '.join(self.model[: at + 1][near])} is borderline: its "
                "p-value is within the error of the resampling from 0.05. Raise n_resamples, or "
                "report it as such."
            )
        return [
            *wrap(" ".join(self._on_aic(at)), 100),
            *wrap(" ".join([*sentences, *self._on_tails(at)]), 100),
        ]

    def _on_aic(self, accepted: int) -> Iterator[str]:
        """Say why AIC's choice may be wrong. It takes the mean of χ² to be its df."""
        best = self.aic.argmin()
        inflation = 1.0 if self._moments is None else self._moments[0, 0] / self.df[0]
        if self._least_pvalues[best] <= LEVEL:
            by = "test" if self.pvalue[best] <= LEVEL else "step"
            yield f"That choice is not to be trusted: its {by} rejects it."
        elif inflation >= _INFLATED:
            yield (
                "That choice is not to be trusted: in groups this small, chance alone makes chi2 "
                f"{inflation:.2f} times its df, so AIC favours the freer models."
            )
        elif self.support is not None or self._has_gaps or self._kurtosis > 1:
            yield "That choice is not to be trusted: AIC assumes complete, normal rows."
        elif accepted < best:
            yield "That choice may be chance, and is not to be trusted alone."
        if inflation >= _INFLATED and self.correction is None:
            yield 'These p-values are too small in such groups: use correction="moments".'

    def _on_tails(self, accepted: int) -> Iterator[str]:
        tails = f"The rows' kurtosis is {self._kurtosis:.2f} times the normal one"
        if self.n_resamples is None and self._kurtosis != 1:
            yield f"{tails}, so these p-values may not hold: pass n_resamples=999."
        elif self._kurtosis > 1 and self._has_gaps:
            yield (
                f"{tails}. On such rows with many gaps, a test at 5% can reject up to 10% of "
                "true models."
            )
        elif self._kurtosis > 1 and accepted > 2 and self.support is None:
            yield (
                f"{tails}. On such rows, in small groups, CPC and cpc(q) can be rejected too "
                "often: check with robust=True."
            )

    def _doubt(self) -> list[str]:
        """Return the caveat on AIC as formats 1 to 3 worded it."""
        if self._moments is None:
            return []
        strictest, inflation = (self.pvalue > 0.05).argmax(), self._moments[0, 0] / self.df[0]
        tests = f"The strictest model that is not rejected at 5% is {self.model[strictest]}."
        if inflation < _INFLATED:
            doubt = f"That choice may be chance, and is not to be trusted alone. {tests}"
            return wrap(doubt, 100) if strictest < self.aic.argmin() else []
        if self.correction is None:
            tests = 'So do these p-values: use correction="moments".'
        return wrap(
            "That choice is not to be trusted: in groups this small, chance alone makes chi2 "
            f"{inflation:.2f} times its df, so AIC favours the freer models. {tests}",
            100,
        )

    def _notes(self) -> Iterator[str]:
        yield from data_notes(self.axes["cpc"].shape, self.support, self._format)
        if np.isnan(self.pvalue).any():
            yield "There is no robust test of cpc(q). To test it, use robust=False."
        partial = {name: shared for name, shared in self.axes.items() if name != "cpc"}
        if partial:
            yield "Shared axes, where CPC1 has the largest pooled variance:"
        for name, shared in partial.items():
            nearest = linear_sum_assignment(np.abs(shared @ self.axes["cpc"].T), maximize=True)[1]
            yield from wrap(
                f"  {name}: {', '.join(axis_names(nearest))}", 100, subsequent_indent="    "
            )
        if self.n_resamples is not None:
            redrawn = f"; {self.n_redrawn} singular ones were drawn again" * bool(self.n_redrawn)
            yield f"The p-values are from {self.n_resamples} resamples under each model{redrawn}."
        elif self.order == "search":
            yield (
                "The shared axes are the best of a search, so the chi2 p-values are not valid "
                "without resampling:\npass n_resamples. AIC favours the partial models too."
            )


def data_notes(shape: tuple[int, ...], support: Array | None, version: int) -> Iterator[str]:
    """Say what was left out of the tests, given the shape of all the common axes."""
    if support is not None:
        dropped = f"{(~support).sum()} of the {len(support)} rows were left out"
        if version < 4:
            yield f"{dropped} as outliers."
        else:
            yield f"{dropped} of chi2 and the estimates as outliers."
            yield "The p-values come from robust statistics of all the rows, and not from chi2."
    if shape[0] < shape[1]:
        yield (
            f"The groups share a null space: they are tested in their common span, {shape[0]} of "
            f"the {shape[1]} dimensions."
        )


def _test(chi2: float, df: int, pvalue: float) -> list[str]:
    text = "-" if np.isnan(pvalue) else "<0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"
    return [f"{chi2:.3f}", str(df), text]


def _shared_axes(covariances: dict[str, Array]) -> dict[str, Array]:
    """Return the eigenvectors that each model's fitted matrices have in common, largest first."""
    axes, pooled = {}, covariances["equality"][0]
    for q, (name, fitted) in zip(
        range(len(pooled) - 1, 0, -1), list(covariances.items())[2:], strict=False
    ):
        P = graded_eigh(np.tensordot(np.exp(probes(len(fitted), 1)[:, 0]), fitted, 1))[1]
        links = np.abs(correlations(P.T @ fitted @ P) - np.eye(len(P))).sum(axis=(0, 1))
        P = P if name == "cpc" else P[:, np.argsort(links)[:q]]
        axes[name] = (P * phases(P)).T[np.argsort(-diagonals(P.T @ pooled @ P))]
    return axes
