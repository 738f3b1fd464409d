"""Warnings that point at the caller, and lists of names that stay short."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LIBRARIES = ("sklearn_pjbd", "sklearn", "joblib")
_MOST_NAMES = 10
_IS_SILENCED = ContextVar("is_silenced", default=False)


class DataWarning(UserWarning):
    """The data, or the options for them, may not give the answer that was meant.

    Every warning of the package is of this class, but for scikit-learn's own classes, such as
    `ConvergenceWarning`.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_pjbd import CommonPCA
    >>> from sklearn_pjbd.exceptions import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", DataWarning)  # that one group makes it plain PCA
    ...     model = CommonPCA(1).fit([[0, 1], [1, 3], [2, 2]])
    """


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back this thread's calls of `warn`. A warning filter would act on every thread."""
    token = _IS_SILENCED.set(True)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    if _IS_SILENCED.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listed(labels: Iterable[object]) -> str:
    names = [f"'{label}'" if isinstance(label, str) else str(label) for label in labels]
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
