"""joblib's workers solve the caller's data."""

import numpy as np
import pytest

from sklearn_pjbd import pjbd
from sklearn_pjbd.datasets import make_wishart


@pytest.mark.parametrize(
    "view", [lambda A: A, np.asarray, lambda A: A[::-1], lambda A: A.transpose(0, 2, 1), list]
)
def test_a_changed_memmap_and_its_views(view, tmp_path):
    np.save(tmp_path / "A.npy", make_wishart(8, 3, random_state=0))
    A = np.load(tmp_path / "A.npy", mmap_mode="c")
    A[0] *= 5
    found = pjbd(view(A), [1, 1], n_init=2, n_jobs=2, random_state=0)
    assert found.objective == pytest.approx(
        pjbd(np.array(A), [1, 1], n_init=2, random_state=0).objective
    )
