"""Seeds and generators."""

import numpy as np

from sklearn_pjbd import pjbd


def test_random_state_follows_scikit_learns_rules():
    def start(state):
        return pjbd(
            np.diag([1.0, 2, 3])[None], [1], init="random", random_state=state
        ).objective_history[0]

    rng = np.random.Generator(np.random.Philox(key=1))
    saved = rng.bit_generator.state
    first, second = start(rng), start(rng)
    rng.bit_generator.state = saved
    assert start(rng) == first != second
    np.random.seed(3)  # noqa: NPY002
    assert start(None) == start(np.random.RandomState(3)) != start(None)
