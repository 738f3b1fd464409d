"""The report of how groups differ, as arrays and in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np

from .._core.linalg import Array, diagonals
from .._core.models.comparison import correlations
from .._input.parameters import check_choice
from .._reports.summary import axis_names
from .._reports.text_table import data_frame
from ._hierarchy_result import data_notes
from ._resampling import LEVEL, is_borderline

_HEAVY = 1.5  # the kurtosis ratio from which the tails are worth a sentence
_BY_AXIS = ("angles", "angle_limits", "variances")
_BY_GROUP = ("misfit_share", "misfit_pvalue")
_BY_PAIR = ("similarity", "subspace_similarity")


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison:
    """What :func:`compare_groups` found, for G groups on k common axes.

    Attributes
    ----------
    groups : ndarray of shape (G,)
        The groups' labels.
    components : ndarray of shape (k, n)
        The common axes as rows, by pooled variance.
    variances : ndarray of shape (G, k)
        Each group's variance along them.
    correlations : ndarray of shape (G, k, k)
        Those of the common components within each group. Under CPC they are zero but for chance.
    angles : ndarray of shape (G, k)
        The degrees from each common axis to the group's own principal axis that matches it.
    angle_limits : ndarray of shape (G, k)
        Their 95% points if CPC held. They are wide where a group's variances nearly tie.
    chi2, pvalue : float
        The test of CPC against unrelated matrices.
    equality_pvalue : float
        The same for equal covariances.
    misfit_share : ndarray of shape (G,)
        Each group's share of `chi2`. A large group draws the axes to itself, and so has less.
    misfit_pvalue : ndarray of shape (G,)
        The chance under CPC that any of the groups would fit as badly as this one does, by its
        misfit or by its largest correlation.
    similarity : ndarray of shape (G, G)
        Cheverud's random skewers: the mean cosine of S_g·β and S_h·β over directions β.
    subspace_similarity : ndarray of shape (G, G)
        Krzanowski's: the mean squared cosine between the groups' leading principal subspaces.
    subspace_dimension : int
        The dimension of those subspaces.
    n_resamples : int
        The number of resamples behind the limits and the p-values.
    support : ndarray of shape (n_rows,) or None
        With `robust`, the rows behind the estimates and `chi2`. The p-values use all the rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd.stats import compare_groups
    >>> result = compare_groups(*load_iris(return_X_y=True), n_components=2, random_state=0)
    >>> result.angles.shape, result.similarity.shape
    ((3, 2), (3, 3))
    """

    groups: Array
    components: Array
    angles: Array
    angle_limits: Array
    chi2: float
    pvalue: float
    equality_pvalue: float
    misfit_share: Array
    misfit_pvalue: Array
    similarity: Array
    subspace_similarity: Array
    subspace_dimension: int
    n_resamples: int
    support: Array | None
    _stack: Array  # the covariances on all the common axes
    _axes: Array
    _features: list | None
    _order: Array  # of the groups, in tables and legends
    _kurtosis: float
    _has_gaps: bool = False
    _format: int = 3  # a stored result of an earlier format prints as it did

    @property
    def variances(self) -> Array:
        return diagonals(self._stack)[:, : len(self.components)].copy()

    @property
    def correlations(self) -> Array:
        k = len(self.components)
        return correlations(self._stack[:, :k, :k])

    def to_frame(self, what: str = "angles") -> Any:
        """Return one of the arrays as a labelled pandas DataFrame.

        Parameters
        ----------
        what : str, default="angles"
            The attribute's name. "correlations" has a row for each group and axis.

        Returns
        -------
        pandas.DataFrame
            The table.
        """
        check_choice(what, "what", (*_BY_AXIS, *_BY_GROUP, *_BY_PAIR, "correlations", "components"))
        values, order = getattr(self, what), self._order
        axes, labels = axis_names(range(len(self.components))), self.groups[order].tolist()
        if what == "components":
            return data_frame(values, axes, self._feature_names, copy=True)
        if what == "correlations":
            frame = data_frame(values[order].reshape(-1, len(axes)), columns=axes)
            return frame.set_index(
                [self.groups[order].repeat(len(axes)), np.tile(axes, len(order))]
            )
        if what in _BY_PAIR:
            return data_frame(values[np.ix_(order, order)], labels, labels)
        return data_frame(values[order], labels, axes if what in _BY_AXIS else [what])

    def __repr__(self) -> str:
        notes = data_notes(self._axes.shape, self.support, self._format)
        paragraphs = [self._overall(), self._on_axes(), self._on_variances(), list(notes)]
        return "\n".join(fill(" ".join(sentences), 100) for sentences in paragraphs if sentences)

    @property
    def _feature_names(self) -> list:
        return self._features or [f"x{at}" for at in range(self._axes.shape[1])]

    @property
    def _differ(self) -> bool:
        return min(self.equality_pvalue, self.pvalue, *self.misfit_pvalue) <= LEVEL

    def _overall(self) -> list[str]:
        others = self.similarity + np.eye(len(self.groups))
        g, h = np.unravel_index(others.argmin(), others.shape)
        return [
            self._on_equality(),
            "By random skewers, which mostly see the largest axes, the least similarity is "
            f"{self.similarity[g, h]:.3f}, between groups {self.groups[g]} and {self.groups[h]}.",
        ]

    def _on_equality(self) -> str:
        these, test = f"The {len(self.groups)} covariances", f"({self._p(self.equality_pvalue)})"
        if self._is_borderline(self.equality_pvalue):
            return f"{these} may differ: the test of equality is borderline {test}."
        if self.equality_pvalue <= LEVEL:
            return f"{these} differ by more than chance {test}."
        if self._format < 4 and self._differ:
            return f"{these} differ by more than chance, by the test of their axes."
        if self._differ or self._is_borderline(min(self.pvalue, *self.misfit_pvalue)):
            return f"{these} pass the overall test of equality {test}, but see the test of axes."
        return f"{these} differ by no more than chance {test}."

    @property
    def _could_be_robust(self) -> bool:
        return self.support is None and not self._has_gaps

    def _is_borderline(self, pvalue: float) -> bool:
        return self._format >= 4 and bool(is_borderline(pvalue, self.n_resamples))

    def _on_axes(self) -> list[str]:
        test = f"(chi2 = {self.chi2:.1f}, {self._p(self.pvalue)})"
        if self._is_borderline(self.pvalue):
            return [
                f"Whether they share all their principal axes is borderline {test}.",
                *self._strays(),
            ]
        if self.pvalue <= LEVEL:
            sentences = [f"They do not share all their principal axes {test}.", *self._strays()]
            if self._format >= 4 and self._kurtosis >= _HEAVY and self._could_be_robust:
                sentences.append(
                    "The rows have heavy tails, so in small groups check this with robust=True."
                )
            return sentences
        if self._is_borderline(self.misfit_pvalue.min()):
            text = f"Overall, common axes fit within chance {test}, but one group is borderline."
            return [text, *self._strays()]
        if self.misfit_pvalue.min() <= LEVEL:
            text = f"Overall, common axes fit within chance {test}, but not in every group."
            return [text, *self._strays()]
        text = f"Common principal axes fit within chance {test}."
        if self._kurtosis < _HEAVY or (self._format >= 4 and self.support is not None):
            return [text]
        tails = f"But the rows' kurtosis is {self._kurtosis:.1f} times the normal one"
        remedy = "; robust=True leaves out gross outliers" * self._could_be_robust
        return [text, f"{tails}, which weakens the test{remedy}.", *self._strays()]

    def _strays(self) -> Iterator[str]:
        at = np.lexsort([-self.misfit_share, self.misfit_pvalue])[0]
        name, share = self.groups[at], f"{self.misfit_share[at]:.0%} of the misfit"
        if len(self.groups) == 2:
            yield f"Of two groups neither is the odd one out; group {name} has {share}."
        elif self._is_borderline(self.misfit_pvalue[at]):
            yield f"Group {name} is borderline, with {share} ({self._p(self.misfit_pvalue[at])})."
        elif self.misfit_pvalue[at] <= LEVEL:
            yield f"Group {name} strays most, with {share} ({self._p(self.misfit_pvalue[at])})."
        else:
            yield f"No group stands out beyond chance; the nearest is {name}, with {share}."
        links = np.triu(correlations(self._stack[at]), 1)
        i, j = np.unravel_index(np.abs(links).argmax(), links.shape)
        yield (
            f"In that group {self._axis(i)} and {self._axis(j)} correlate at {links[i, j]:.2f}, "
            "where shared axes would have 0."
        )

    def _on_variances(self) -> list[str]:
        if not self._differ:
            return []
        variances = diagonals(self._stack)
        axis = np.ptp(np.log(variances), axis=0).argmax()
        along_axis = variances[:, axis]
        return [
            f"The variances differ most along {self._axis(axis)}, where group "
            f"{self.groups[along_axis.argmax()]} has {along_axis.max() / along_axis.min():.1f} "
            f"times that of group {self.groups[along_axis.argmin()]}."
        ]

    def _axis(self, axis: Any) -> str:
        """Name an axis, and the feature that loads most on it."""
        feature = self._feature_names[np.abs(self._axes[axis]).argmax()]
        return f"{axis_names([axis])[0]} (led by {feature})"

    def _p(self, pvalue: float) -> str:
        is_least = pvalue * (self.n_resamples + 1) < 1.5
        return f"p {'<=' if is_least else '='} {pvalue:.2g}"
