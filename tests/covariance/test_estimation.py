"""The caller's estimator, and the options together."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import sparse
from sklearn.covariance import OAS, LedoitWolf
from sklearn.preprocessing import QuantileTransformer

from sklearn_pjbd import CommonPCA, plot
from sklearn_pjbd.datasets import make_wishart
from sklearn_pjbd.stats import bootstrap

from .. import oracles
from .helpers import Saturated, estimates, with_gaps


def test_the_callers_estimator_is_cloned_for_each_group(iris):
    (X, y), given = iris, LedoitWolf()
    expected = [LedoitWolf().fit(X[y == group]).covariance_ for group in range(3)]
    np.testing.assert_allclose(estimates(Saturated(covariance_estimator=given).fit(X, y)), expected)
    assert not hasattr(given, "covariance_")
    with pytest.raises(ValueError, match="must be whole"):
        CommonPCA(covariance_estimator=given).fit(X, y, sample_weight=X[:, 0])
    with pytest.raises(ValueError, match="no finite covariance_"):
        CommonPCA(covariance_estimator=QuantileTransformer(n_quantiles=5)).fit(X, y)


@pytest.mark.parametrize("criterion", ["least_squares", "likelihood", "stepwise"])
def test_all_the_options_together_find_the_axes(criterion, rng):
    axes = oracles.random_axes(rng, 6, 6)
    scales = np.array([[9, 5, 3, 1, 1, 1], [12, 4, 2, 1, 1, 1], [7, 5, 2, 1, 1, 1]]).repeat(300, 0)
    X, y = rng.standard_normal((900, 6)) * scales @ axes.T, np.arange(900) // 300
    X[::30] += 40
    options = {"robust": True, "missing": "em", "shrinkage": "auto", "covariance_estimator": OAS()}
    model = CommonPCA(3, criterion=criterion, **options).fit(with_gaps(X, rng), y)
    assert oracles.degrees(model.components_, axes.T[:3]) < 6
    assert not model.support_[::30].any()


def test_the_bootstrap_and_the_pictures_see_the_rows_as_the_fit_does(iris, rng):
    X, y = with_gaps(iris[0], rng, 0.05), iris[1]
    X[[5, 60]] += 30
    model = CommonPCA(2, robust=True, missing="em").fit(X, y)
    low, high = bootstrap(model, X, y, n_resamples=40, random_state=0).group_variances_interval
    assert ((low < model.group_variances_) & (model.group_variances_ < high)).all()
    assert (high[:, 0] < 2 * model.group_variances_[:, 0]).all()
    drawn = plot.plot_blocks(model, X, y, scale="raw").images[0].get_array()
    np.testing.assert_allclose(drawn.diagonal(), model.group_variances_[0], rtol=0.1)
    assert len(plot.plot_scores(model, X, y).collections[0].get_offsets()) == 50
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "value"), [("robust", True), ("missing", "em"), ("covariance_estimator", OAS())]
)
def test_what_cannot_be_served_is_named(name, value, iris, rng):
    (X, y), model = iris, CommonPCA(2, **{name: value})
    calls = {
        "sparse.*toarray": partial(model.fit, sparse.csr_array(X), y),
        "Dask.*compute": partial(model.fit, da.from_array(X), y),
        "Use fit": lambda: model.partial_fit(X, y),
    }
    if name != "robust":
        calls["Pass the rows"] = partial(model.fit, make_wishart(3, random_state=0))
    if name != "covariance_estimator":
        calls["wide"] = partial(model.fit, rng.random((150, 900)), y)
    for remedy, call in calls.items():
        with pytest.raises(ValueError, match=f"{name}.*{remedy}"):
            call()
    assert not hasattr(model, "partial_fit")


@pytest.mark.parametrize(
    "options",
    [
        *({"shrinkage": own} for own in (-0.1, 1.5, "ledoit", True, np.nan, [0.1], "auto")),
        {"robust": "yes"},
        {"missing": "mean"},
        {"covariance_estimator": OAS},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        CommonPCA(**options).fit(make_wishart(3, random_state=0))
