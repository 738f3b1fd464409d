from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.path import Path
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.exceptions import NotFittedError

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd.datasets import make_grouped_rows, make_wishart
from sklearn_pjbd.plot import (
    plot_blocks,
    plot_comparison,
    plot_convergence,
    plot_loadings,
    plot_scores,
    plot_variances,
)
from sklearn_pjbd.stats import bootstrap, compare_groups

from .. import oracles

SPECIES = ["setosa", "versicolor", "virginica"]


@pytest.fixture(autouse=True)
def _draw_and_close(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def named():
    X, y = load_iris(return_X_y=True, as_frame=True)
    return X, np.array(SPECIES)[y]


def texts(artist):
    return [text.get_text() for text in artist.texts]


def test_heat_maps_of_rows(named):
    model, (_, ax) = PrincipalJointBlockDiagonalizer(block_size=(2, 1)).fit(*named), plt.subplots()
    assert plot_blocks(model, *named, scale="raw", ax=ax) is ax
    expected = model.components_ @ oracles.covariances(*named) @ model.components_.T
    np.testing.assert_allclose([image.get_array() for image in ax.images], expected)
    assert texts(ax) == SPECIES
    assert [np.ptp(line.get_xdata()) for line in ax.lines[:3]] == [3, 2, 1]


def test_heat_maps_of_a_stack(dtype):
    A = make_wishart(5, 12, dtype=dtype, random_state=0)
    model = CommonPCA(3).fit(A, groups=list("abcdefghijkl"))
    ax = plot_blocks(model, A, max_matrices=2, scale="raw")
    assert ax.get_title("left") == "2 of 12 matrices"
    assert texts(ax) == ["a", "b"]
    np.testing.assert_allclose(ax.images[1].get_array().diagonal(), model.group_variances_[1])


def test_convergence(named):
    result = pjbd(make_wishart(8, random_state=0), [2, 1], init="spectral")
    model = CommonPCA().fit(*named)
    ax = plot_convergence(model, label="iris", ax=plot_convergence(result, label="Wishart"))
    assert texts(ax.get_legend()) == ["Wishart", "iris"]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(
        1 - result.objective_history[0] / result.objective
    )
    assert len(ax.lines[1].get_ydata()) == model.n_iter_


def test_variances(named):
    model = CommonPCA().fit(*named)
    ax = plot_variances(model)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], model.group_variances_)
    assert texts(ax.get_legend()) == SPECIES
    many = CommonPCA(2).fit(make_wishart(3, 500, random_state=0))
    assert texts(plot_variances(many).get_legend()) == ["median of 500"]


def test_scores_and_loadings(named):
    model = CommonPCA().fit(*named)
    ax = plot_scores(model, *named, components=(2, 0))
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), model.transform(named[0])[:50, [2, 0]]
    )
    assert texts(ax.get_legend()) == SPECIES
    assert set(named[0].columns) <= set(texts(ax))


def test_an_ellipse_holds_95_percent():
    X, y, _ = make_grouped_rows(5000, 6, 2, random_state=0)
    ax = plot_scores(CommonPCA(2).fit(X, y), X, y)
    inside = Path(ax.lines[0].get_xydata()).contains_points(ax.collections[0].get_offsets())
    assert inside.mean() == pytest.approx(0.95, abs=0.01)


def test_bad_requests(named):
    with pytest.raises(NotFittedError):
        plot_variances(CommonPCA())
    with pytest.raises(ValueError, match="two different numbers"):
        plot_scores(CommonPCA(1).fit(*named), *named)
    with pytest.raises(ValueError, match="needs rows"):
        plot_scores(CommonPCA().fit(*named), oracles.covariances(*named))


def test_heat_maps_show_correlations_whatever_the_origin():
    X, y = load_wine(return_X_y=True)
    model = CommonPCA(4).fit(X, y)
    with plt.rc_context({"image.origin": "lower"}):
        image = plot_blocks(model, X, y).images[0]
    np.testing.assert_allclose(image.get_array(), np.corrcoef(model.transform(X[y == 0]).T))
    assert image.origin == "upper"


def test_variances_get_a_log_scale_where_they_need_one(iris):
    assert plot_variances(CommonPCA().fit(*load_wine(return_X_y=True))).get_yscale() == "log"
    assert plot_variances(CommonPCA(2).fit(*iris)).get_yscale() == "linear"
    assert plot_variances(CommonPCA().fit([np.diag([1e4, 1, -5])])).get_yscale() == "linear"


def test_loading_labels_stay_apart_and_the_axes_state_their_share():
    X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    model = CommonPCA(2).fit(X, y)
    ax = plot_scores(model, X, y)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == 8
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert f"{model.explained_variance_ratio_[1]:.1%}" in ax.get_ylabel()


def test_many_groups_stay_distinct():
    X, y, _ = make_grouped_rows(10, 6, 32, random_state=0)
    ax = plot_scores(CommonPCA(2).fit(X, y), X, y)
    assert len({tuple(dots.get_facecolor()[0]) for dots in ax.collections}) == 32
    assert texts(ax.get_legend()) == [str(group) for group in range(32)]


def test_loadings_beside_each_groups_own(named):
    X, y = named
    model = CommonPCA(2).fit(X, y)
    ax = plot_loadings(model, X, y)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], model.components_.ravel())
    first = np.linalg.eigh(X[y == "virginica"].cov())[1][:, -1]
    np.testing.assert_allclose(
        next(own for own in ax.lines if own.get_marker() == "^").get_xdata(), abs(first)
    )
    assert [label.get_text() for label in ax.get_yticklabels()] == list(X)
    assert plot_loadings(model).get_legend() is None


def test_names_are_drawn_as_typed_and_in_their_categories_order(named):
    order = ["_control", r"$\bad_$", "$10_$20"]
    X, y = named[0].add_prefix("$_"), pd.Categorical(np.repeat(order, 50), order, ordered=True)
    model = CommonPCA(2).fit(X := X.add_suffix("_$"), y)
    for ax in (plot_scores(model, X, y), plot_variances(model), plot_loadings(model, X, y)):
        assert texts(ax.get_legend())[-3:] == order
    assert texts(plot_blocks(model, X, y)) == order
    assert texts(plot_convergence(model, label="_$a_$").get_legend()) == ["_$a_$"]


@pytest.mark.parametrize("shape", [(90, 12), (60, 400)], ids=["tall", "wide"])
def test_sparse_rows_give_the_pictures_of_dense_ones(shape):
    X, y = sparse.random(*shape, 0.3, "csr", random_state=0), np.arange(shape[0]) % 2
    model = CommonPCA(2).fit(X, y)
    for draw in (plot_loadings, plot_scores, plot_blocks):
        one, other = (draw(model, own, y) for own in (X, X.toarray()))
        for a, b in zip(one.lines, other.lines, strict=True):
            np.testing.assert_allclose(a.get_xydata(), b.get_xydata(), atol=1e-8)


@pytest.mark.parametrize("draw", [plot_loadings, plot_scores, plot_blocks])
@pytest.mark.parametrize("m", [600, 2400])
def test_no_picture_fills_sparse_rows(draw, m):
    X = sparse.random(m, 12_000, 1e-3, "csr", random_state=np.random.default_rng(0))
    y = np.arange(m) % 2
    model = CommonPCA(2, tol=1e-3).fit(X, y)
    draw(model, X[:20], y[:20])  # so that imports are not counted
    assert oracles.peak_bytes(lambda: draw(model, X, y)) < 8 * 12_000 * m / 4


def test_a_bootstraps_intervals_are_drawn(named):
    model = CommonPCA(2).fit(*named)
    result = bootstrap(model, *named, n_resamples=39, random_state=0)
    ends = np.array(plot_loadings(model, *named, bootstrap=result).collections[0].get_segments())
    np.testing.assert_allclose(ends[..., 0].T, result.components_interval[:, 0])
    ax = plot_variances(model, bootstrap=result)
    ends = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(ends[..., 1].T, result.group_variances_interval.reshape(2, -1))
    assert len({line.get_marker() for line in ax.lines}) == 3
    for other in (CommonPCA(3), CommonPCA(2, criterion="likelihood")):
        with pytest.raises(ValueError, match="other components"):
            plot_variances(other.fit(*named), bootstrap=result)


def test_blocks_are_labelled(named):
    ax = plot_blocks(PrincipalJointBlockDiagonalizer(block_size=(3, 1)).fit(*named), *named)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1–3", "4"]
    np.testing.assert_array_equal(ax.get_yticks(), [1.5, 3.5])


def test_a_comparison_shows_angles_limits_and_shares(named):
    result = compare_groups(*named, random_state=0)
    ax = plot_comparison(result)
    np.testing.assert_allclose(
        [bar.get_height() for bar in ax.patches], result.angle_limits.ravel()
    )
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[::2]], result.angles)
    filled = np.concatenate([line.get_ydata() for line in ax.lines[1::2]])
    np.testing.assert_allclose(filled, result.angles[result.angles > result.angle_limits])
    assert texts(ax.get_legend())[0] == "setosa: 68% of the misfit"
