"""The errors and warnings that a caller may want to catch.

Other bad input raises a plain `ValueError` or `TypeError`. A fit that does not converge gives
scikit-learn's `ConvergenceWarning`, which can be imported from here too.
"""

from sklearn.exceptions import ConvergenceWarning as ConvergenceWarning

from ._core.matrices.whitening import RankError
from ._core.memory import TooLargeError
from ._estimators.reading import NeedsAllRowsError
from ._input.messages import DataWarning
from ._input.tables.table import ColumnError
from ._publishing import publish

__all__ = ["ColumnError", "DataWarning", "NeedsAllRowsError", "RankError", "TooLargeError"]

publish(globals())
