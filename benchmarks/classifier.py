"""CommonDiscriminantAnalysis beside scikit-learn's LDA and QDA on real data."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis as QDA
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_pjbd import CommonDiscriminantAnalysis

from . import data
from .measure import report, side_by_side

_RIVALS = [
    LDA(),
    LDA(solver="lsqr", shrinkage="auto"),
    QDA(tol=1e-8),
    QDA(reg_param=0.1),
    QDA(reg_param=0.5),
]


def classifier(limit: float) -> None:
    """Accuracy and log-loss on three folds, and the time of a fit over LDA's."""
    report(
        "Defaults. Best: of five LDAs and QDAs, in hindsight. Times: at most 5 and 40 times LDA's",
        "          data, accuracy,   LDA,  best, log-loss, LDA log-loss, given times, search times",
        _rows(limit),
    )


def _rows(limit: float) -> Iterator[list]:
    for name, (X, y) in ({"digits": load_digits(return_X_y=True)} | data.tables()).items():
        ours = _scores(CommonDiscriminantAnalysis(), X, y)
        rivals = [_scores(make_pipeline(StandardScaler(), rival), X, y) for rival in _RIVALS]
        given = CommonDiscriminantAnalysis(X.shape[1] // 2, shrinkage=0.1)
        models = LDA(), given, CommonDiscriminantAnalysis()
        lda, *runs = side_by_side(*(partial(model.fit, X, y) for model in models), limit=limit)
        figures = ours[0], rivals[0][0], max(rivals)[0], ours[1], rivals[0][1]
        yield [name, *(f"{figure:.3f}" for figure in figures), *(run.times(lda) for run in runs)]


def _scores(model, X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = cross_validate(
                model, X, y, cv=folds, scoring=["accuracy", "neg_log_loss"], error_score="raise"
            )
        except np.linalg.LinAlgError:  # QDA refuses a singular class
            return 0.0, np.inf
    return found["test_accuracy"].mean(), -found["test_neg_log_loss"].mean()
