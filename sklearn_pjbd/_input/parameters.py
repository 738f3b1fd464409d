"""Checks of parameters, each of which returns the value in the form that the core takes."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.linalg import TINY, Array
from .._core.partition import Partition
from .containers.kinds import unmasked

RandomState = int | np.random.RandomState | np.random.Generator | None


def _is_integer(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def check_count(value: Any, name: str, least: int = 1) -> int:
    if not _is_integer(value) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def check_tolerance(value: Any, name: str = "tol") -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0; got {value!r}.")
    return float(value)


def check_block_tol(value: Any) -> float | None:
    if value is not None and check_tolerance(value, "block_tol, if not None,") >= 1:
        raise ValueError(f"block_tol is a share of the stack's norm, so below 1; got {value!r}.")
    return value


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_random_state(random_state: Any) -> None:
    if not isinstance(random_state, np.random.RandomState | np.random.Generator | None):
        check_count(random_state, "random_state, if not None or a NumPy generator,", least=0)


def check_rng(random_state: RandomState) -> np.random.Generator:
    """Return a generator. As in scikit-learn, None draws on NumPy's global state."""
    check_random_state(random_state)
    if isinstance(random_state, np.random.RandomState | None):
        source = np.random if random_state is None else random_state
        return np.random.default_rng(source.randint(2**31, size=4))
    return np.random.default_rng(random_state)


def independent_rngs(random_state: RandomState, count: int) -> list[np.random.Generator]:
    """Return a generator for each task, so that the order of the tasks does not matter."""
    rng = check_rng(random_state)
    if rng is random_state:  # its own `spawn` may not exist, and is blind to a restored state
        rng = np.random.default_rng(rng.integers(2**32, size=4))
    return rng.spawn(count)


def check_n_jobs(n_jobs: Any) -> None:
    if not isinstance(n_jobs, Integral | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")


def check_verbose(verbose: Any) -> None:
    if not isinstance(verbose, bool):
        check_count(verbose, "verbose", least=0)


def is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < 1


def check_n_components(n_components: Any, n: int) -> int:
    if check_count(n_components, "n_components") > n:
        raise ValueError(
            f"n_components={n_components} exceeds the number of features, n_features={n}. "
            f"Ask for at most {n} components."
        )
    return int(n_components)


def check_partition(block_size: Any, n_components: Any, n: int, default: int = 0) -> Partition:
    """Turn one size or a sequence into a partition; one size needs a k, `default` or else n.

    Before "auto" has split them, the k axes are one block.
    """
    block_size = n if is_auto(block_size) else block_size
    if _is_integer(block_size):
        size = check_count(block_size, "block_size")
        k = (default or n) if n_components is None else check_n_components(n_components, n)
        return Partition.even(k, size)
    partition = check_block_sizes(block_size, n)
    if n_components is not None and n_components != partition.k:
        raise ValueError(
            f"The block sizes {partition.sizes} sum to {partition.k}, but "
            f"n_components={n_components!r}. Leave n_components out, or make them agree."
        )
    return partition


def check_block_sizes(sizes: Any, n: int) -> Partition:
    listed = list(sizes) if np.iterable(sizes) else []
    if not listed or not all(_is_integer(size) and size >= 1 for size in listed):
        raise ValueError(
            "block_size must give each block's size as a positive integer, such as (3, 2, 1), "
            f'or [1] * k for k single axes, or be "auto"; got {sizes!r}.'
        )
    partition = Partition(listed)
    if partition.k > n:
        raise ValueError(
            f"The block sizes {partition.sizes} ask for n_components={partition.k}, which exceeds "
            f"the number of features, n_features={n}. Make them sum to at most {n}."
        )
    return partition


def check_per_item(values: Any, name: str, count: int, items: str = "matrices") -> Array:
    """Check that there is a finite number for each of `count` items."""
    values = unmasked(values, name)
    try:
        array = np.asarray(values)
        array = array.astype(float, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers, one for each of the {items}.") from error
    if array.shape != (count,):
        raise ValueError(
            f"{name} must have one entry for each of the {count} {items}; got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity; give finite numbers.")
    return array


def check_weights(
    weights: Any, count: int, name: str = "weights", items: str = "matrices"
) -> Array:
    if weights is None:
        return np.ones(count)
    array = check_per_item(weights, name, count, items)
    if array.min() < 0 or not array.any():
        raise ValueError(f"{name} must not be negative or all zero: at least one must be positive.")
    return array


def check_group_sizes(group_sizes: Any, count: int) -> Array:
    sizes = check_per_item(group_sizes, "group_sizes", count)
    if sizes.min() < 2:
        raise ValueError(
            "group_sizes must count the rows behind each matrix, at least 2; "
            f"got {sizes.min():g} for matrix {sizes.argmin()}."
        )
    return sizes


def check_init(init: Any, n: int, k: int, dtype: np.dtype) -> str | Array:
    """Return the name of a start, or a copy of the given one with columns of unit length."""
    if isinstance(init, str | None):
        check_choice(init, "init, if not an array,", ("auto", "spectral", "random"))
        return str(init)
    start = np.asarray(unmasked(init, "init"))
    if start.shape != (n, k):
        raise ValueError(
            f"init must have shape (n, k) = {(n, k)}, one column for each axis; got shape "
            f"{start.shape}. To start from a fitted model, pass components_.conj().T."
        )
    if start.dtype.kind not in "biufc" or not np.isfinite(start).all():
        raise ValueError("init must hold finite numbers, with no NaN or infinity.")
    if start.dtype.kind == "c" and dtype.kind != "c":
        if start.imag.any():
            raise ValueError("init is complex but the matrices are real; give a real init.")
        start = start.real
    start = start.astype(dtype)
    start /= np.maximum(np.linalg.norm(start, axis=0), TINY)
    if (rank := np.linalg.matrix_rank(start)) < k:
        raise ValueError(f"init has rank {rank}; give it {k} independent columns.")
    return start
