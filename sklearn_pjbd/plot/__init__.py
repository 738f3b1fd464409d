"""Pictures of a fit. They need Matplotlib, the extra ``plot``.

Each function draws on `ax`, or on a new figure, and returns the axes. None calls ``show``.
"""

from .._publishing import publish
from ._angles import plot_comparison
from ._blocks import plot_blocks
from ._convergence import plot_convergence
from ._loadings import plot_loadings
from ._patterns import plot_patterns
from ._scores import plot_scores
from ._search import plot_search
from ._variances import plot_variances

__all__ = [
    "plot_blocks",
    "plot_comparison",
    "plot_convergence",
    "plot_loadings",
    "plot_patterns",
    "plot_scores",
    "plot_search",
    "plot_variances",
]


publish(globals())
