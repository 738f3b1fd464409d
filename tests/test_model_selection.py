import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV, ParameterGrid, StratifiedKFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows
from sklearn_pjbd.model_selection import block_grid, simplest
from sklearn_pjbd.plot import plot_search


def results(params, scores):
    return {"params": params} | {
        f"split{fold}_test_score": own for fold, own in enumerate(np.transpose(scores))
    }


def test_the_grid_has_each_partition_once():
    for k, count in enumerate([1, 2, 3, 5, 7, 11, 15, 22, 30, 42], 1):
        partitions = block_grid(k)[0]["block_size"]
        assert len(partitions) == len({tuple(sorted(own)) for own in partitions}) == count
        assert {sum(own) for own in partitions} == {k}
    assert len(ParameterGrid(block_grid(np.array([2, 4]), max_block_size=3))) == 2 + 4
    assert len(block_grid(2000, max_block_size=2)[0]["block_size"]) == 1001


@pytest.mark.parametrize("given", [[], [0], [0.5], None, 200])
def test_a_grid_that_cannot_be_meant_is_refused(given):
    with pytest.raises(ValueError, match=r"n_components|max_block_size"):
        block_grid(given)


def test_the_simplest_is_judged_by_paired_errors():
    folds = np.array([0, 100, 200, 300.0])  # which would hide every difference, unpaired
    params = [
        {"a__n_components": k, "a__block_size": s} for k, s in [(4, 4), (4, 2), (5, 1), (1, 1)]
    ]
    scores = folds - np.array([[0] * 4, [0] * 4, [2, -1, 2, -1], [1, 1, 1, 1.1]])
    assert simplest(results(params, scores)) == 2
    scores[2, 0] = np.nan
    assert simplest(results(params, scores)) == 1
    assert simplest(results([{"n_components": k} for k in (None, 0.5, 3)], np.ones((3, 1)))) == 2
    with pytest.raises(ValueError, match="finite"):
        simplest(results(params, scores - np.inf))
    with pytest.raises(ValueError, match="refit=simplest"):
        simplest(GridSearchCV(CommonPCA(), {}))


def test_the_search_finds_planted_blocks_and_its_picture_marks_them():
    X, y, _ = make_grouped_rows(300, 10, 6, block_sizes=(3, 2, 1), random_state=11)
    model = Pipeline([("axes", PrincipalJointBlockDiagonalizer())])
    grid = block_grid([5, 6, 7], max_block_size=3, step="axes")
    search = GridSearchCV(model, grid, cv=StratifiedKFold(3), refit=simplest).fit(X, y)
    assert search.best_estimator_[0].block_sizes_ == (3, 2, 1)
    ax, means = plot_search(search, max_candidates=9), search.cv_results_["mean_test_score"]
    marks = {
        line.get_label(): line.get_xydata()[0] for line in ax.lines if line.get_label()[0] != "_"
    }
    assert marks["best"][0] == pytest.approx(means.max())
    assert ax.get_yticklabels()[int(marks["simplest"][1])].get_text() == "k = 6: 3 + 2 + 1"
    assert ax.get_title("left") == "9 of 20 candidates"
    pyplot.close("all")


def test_folds_of_a_sorted_table_warn(iris):
    with pytest.warns(UserWarning, match="100% of the rows .* never saw.*StratifiedKFold"):
        cross_val_score(CommonPCA(), *iris, cv=3)
    assert cross_val_score(CommonPCA(), *iris, cv=StratifiedKFold(3)).mean() > -1


def tied(params):
    return {"params": params} | {f"split{at}_test_score": np.zeros(len(params)) for at in range(3)}


@pytest.mark.parametrize(
    "params",
    [
        [{"pca__n_components": 10, "axes__n_components": k} for k in (8, 2)],
        [{"a__n_components": k, "b__block_size": size} for k, size in [(2, 3), (9, 1)]],
        [{"block_size": sizes} for sizes in [(2, 1), 1, (3,)]],
        [{"n_components": k, "block_size": None} for k in (1, 0)],
        [{"n_components": 1}, {"n_components": None, "shrinkage": 1.0}],
    ],
)
def test_the_second_candidate_is_the_simplest(params):
    assert simplest(tied(params)) == 1


def test_sizes_that_cannot_be_told_are_refused_with_a_remedy():
    results = tied([{"a__n_components": 3 - k, "b__n_components": k} for k in (1, 2)])
    with pytest.raises(ValueError, match="step='b'"):
        simplest(results)
    assert (simplest(results, step="b"), simplest(results, step="a")) == (0, 1)
    with pytest.raises(ValueError, match="Give each a n_components"):
        simplest(tied([{"block_size": sizes} for sizes in [(2, 1), 1, (2,)]]))
    with pytest.raises(ValueError, match="partitions"):
        block_grid(10**9)


@pytest.mark.parametrize("prewhiten", [None, "mean"])
def test_equal_groups_choose_the_pooled_candidate(prewhiten, rng):
    X, y = rng.standard_normal((120, 4)) @ rng.standard_normal((4, 4)), np.arange(120) % 4
    model = make_pipeline(PrincipalJointBlockDiagonalizer(prewhiten=prewhiten))
    grid = block_grid([1, 3], step=model.steps[0][0], pooled=True)
    search = GridSearchCV(model, grid, cv=StratifiedKFold(5), refit=simplest).fit(X, y)
    assert search.best_estimator_[0].shrinkage == 1
    ax = plot_search(search)
    assert ax.get_yticklabels()[0].get_text() == "no difference"
    pyplot.close("all")
