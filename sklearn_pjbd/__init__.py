"""Principal joint block diagonalization and common principal components for scikit-learn."""

from . import datasets, exceptions, model_selection, pickles, plot, signal, stats
from ._core.result import Result
from ._estimators.certification import certify
from ._estimators.cpca import CommonPCA
from ._estimators.csp import CommonSpatialPatterns
from ._estimators.discriminant import CommonDiscriminantAnalysis
from ._estimators.pjbd import PrincipalJointBlockDiagonalizer
from ._estimators.separation import BlindSourceSeparation
from ._fitting.certificate import Certificate
from ._functions import maximize_trace_sum, objective_upper_bound, pjbd
from ._input.stacks.trace_terms import Term
from ._publishing import publish

__version__ = "0.4.0"
__all__ = [
    "BlindSourceSeparation",
    "Certificate",
    "CommonDiscriminantAnalysis",
    "CommonPCA",
    "CommonSpatialPatterns",
    "PrincipalJointBlockDiagonalizer",
    "Result",
    "Term",
    "certify",
    "datasets",
    "exceptions",
    "maximize_trace_sum",
    "model_selection",
    "objective_upper_bound",
    "pickles",
    "pjbd",
    "plot",
    "signal",
    "stats",
]

publish(globals())
