"""Grouped rows as a family of covariances, by whichever path their shape makes cheapest."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.linalg import Array
from .._core.matrices.coordinates import Frame
from .._core.matrices.family import DenseFamily, Family
from .._core.memory import SMALL_BYTES
from .._input.containers.distributed import recoded
from .._input.containers.kinds import is_dask
from .._input.messages import listed, warn
from .._input.precision import is_single
from .._input.tables.labels import Grouping, positions, union, warn_lookalikes
from .._input.tables.table import Table, name_columns
from .implicit import product_family
from .moments import Moments, group_moments
from .rowspace import row_space
from .sample import Groups, Rows, Sample, Tally


def read_rows(table: Table, grouping: Grouping, k: int) -> Sample:
    """Return the sample for a fit of k axes."""
    X, n_groups, codes = table.values, len(grouping.labels), grouping.codes
    weights, reduces = grouping.weights, _should_reduce(X, n_groups, k, grouping.weights)
    if not reduces and _should_form(X, n_groups):
        return read_tally(tally_rows(table, grouping), table.columns)
    warn_lookalikes(grouping.labels)
    moments = group_moments(X, codes, n_groups, False, table.columns, weights)
    _check_groups(grouping.labels, moments, table.columns)
    if reduces:
        if weights is not None and not weights.all():
            X, codes, weights = X[weights > 0], codes[weights > 0], weights[weights > 0]
        reduced, basis = row_space(X, codes, moments.means, k)
        frame = Frame(_reduced_family(reduced, codes, weights, n_groups), basis, basis)
    else:
        frame = Frame(product_family(X, codes, weights, moments))
    return _sample(frame, grouping.labels, moments, is_single(X.dtype), table.columns)


def tally_rows(table: Table, grouping: Grouping, earlier: Tally | None = None) -> Tally:
    """Return the tally of a batch and the `earlier` ones, which it leaves alone."""
    labels, codes, single = grouping.labels, grouping.codes, is_single(table.values.dtype)
    if earlier is not None:
        if earlier["is_labelled"] != grouping.is_given:
            raise ValueError("Give labels with every batch of rows, or with none.")
        labels, single = union(earlier["labels"], labels), single and earlier["is_single"]
        codes = recoded(codes, positions(grouping.labels, labels))
    if earlier is None or len(labels) > len(earlier["labels"]):
        warn_lookalikes(labels)
    moments = group_moments(table.values, codes, len(labels), True, table.columns, grouping.weights)
    squares = moments.rows.copy()
    if grouping.weights is not None:
        squares = np.bincount(np.asarray(codes), np.asarray(grouping.weights) ** 2, len(labels))
    if earlier is not None:
        places = positions(earlier["labels"], labels)
        squares[places] += earlier["squared_weights"]
        for group, *earlier_moments in zip(places, *moments_of(earlier), strict=True):
            moments.absorb(group, *earlier_moments)
    return as_tally(labels, moments, squares, grouping.is_given, single)


def as_tally(
    labels: Array, moments: Moments, squared_weights: Array, is_labelled: bool, single: bool
) -> Tally:
    return Tally(
        labels=labels,
        counts=moments.counts,
        means=moments.means,
        scatters=moments.scatters,
        rows=moments.rows,
        squared_weights=squared_weights,
        is_labelled=is_labelled,
        is_single=single,
    )


def moments_of(tally: Tally) -> Moments:
    return Moments(tally["counts"], tally["means"], tally["scatters"], tally["rows"])


def read_tally(tally: Tally, columns: list | None) -> Sample:
    moments = moments_of(tally)
    _check_groups(tally["labels"], moments, columns)
    frame = Frame(_formed_family(moments))
    return _sample(frame, tally["labels"], moments, tally["is_single"], columns).with_origin(
        tally=tally
    )


def with_rows(sample: Sample, X: Any, grouping: Grouping) -> Sample:
    codes = recoded(grouping.codes, positions(grouping.labels, sample.groups.labels))
    return sample.with_origin(rows=Rows(X, codes, grouping.weights))


def is_wide(shape: tuple[int, int], n_groups: int) -> bool:
    """Say whether there are fewer rows than features, and the covariances are not small."""
    return shape[0] < shape[1] and 8 * n_groups * shape[1] ** 2 > SMALL_BYTES // 8


def _should_reduce(X: Any, n_groups: int, k: int, weights: Any) -> bool:
    if is_dask(X):
        return False
    m = X.shape[0] if weights is None else int(np.count_nonzero(weights))
    if m < k or not is_wide((m, X.shape[1]), n_groups):
        return False
    return not sparse.issparse(X) or m <= 10 * k  # then the axes outweigh the dense rows


def _should_form(X: Any, n_groups: int) -> bool:
    """Say whether the covariances are small, or cost less to multiply by than the rows do."""
    entries = n_groups * X.shape[1] ** 2
    return 8 * entries <= SMALL_BYTES or entries <= 2 * (X.nnz if sparse.issparse(X) else X.size)


def _reduced_family(rows: Array, codes: Array, weights: Array | None, n_groups: int) -> Family:
    full = _should_form(rows, n_groups)
    moments = group_moments(rows, codes, n_groups, full, weights=weights)
    return _formed_family(moments) if full else product_family(rows, codes, weights, moments)


def _formed_family(moments: Moments) -> Family:
    return DenseFamily(moments.covariances(), semidefinite=True)


def _sample(
    frame: Frame, labels: Array, moments: Moments, single: bool, columns: list | None
) -> Sample:
    counts, means, kept = moments.counts, moments.means, moments.kept
    first = means[counts.astype(bool).argmax()]
    mean = first + counts @ (means - first) / counts.sum()
    sizes, dof = moments.scale * counts[kept], moments.dof[kept]
    return Sample(
        frame, Groups(labels[kept], sizes, dof, means[kept], mean), False, single, columns
    )


def _check_groups(labels: Array, moments: Moments, columns: list | None) -> None:
    if not (kept := moments.kept).any():
        raise ValueError(
            f"No group has two rows (n_samples={moments.rows.sum():.0f}), so there is no "
            "covariance. Give more rows, or coarser labels. If the labels are ids or a continuous "
            "target, pass the group of each row in their place, or as groups=."
        )
    if (alone := ~kept & (moments.rows > 0)).any():
        warn(
            "These groups have one row each, and are left out of the covariances: "
            f"{listed(labels[alone])}."
        )
    if (copies := _label_columns(labels, moments, columns)).any():
        warn(
            f"X seems to hold the groups' labels, in {name_columns(copies, columns)}. If so, drop "
            "it."
        )


def _label_columns(labels: Array, moments: Moments, columns: list | None) -> Array:
    """Mark the columns that are constant in each group, and that tell all the groups apart."""
    marks = (moments.squares.max(axis=0) == 0) & (len(labels) > 1)
    if not marks.any():
        return marks
    values = moments.means[:, marks]
    if columns is None:  # with no names, a copy is all that is suspicious
        marks[marks] = labels.dtype.kind in "biuf" and (values == labels[:, None]).all(axis=0)
    else:
        marks[marks] = np.diff(np.sort(values, axis=0), axis=0).all(axis=0)
    return marks
