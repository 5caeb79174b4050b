"""`method="auto"` on hundreds of small models that mix weights, masks, fixed and missing cells, and strata."""

import numpy as np
import pytest
from laws import KEY, Code, assert_frequencies, brute_force, states_of

import jaxnull as jn


def random_model(rng, strata):
    """Smaller matrices are padded with empty lines to 5×5, so that they share compilations."""
    while True:
        matrix = np.zeros((5, 5))
        m, n = rng.integers(3, 6, 2)
        matrix[:m, :n] = rng.random((m, n)) < rng.uniform(0.25, 0.6)
        weights = rng.lognormal(0, 0.7 * rng.integers(2), (5, 5))
        weights[(matrix == 0) & (rng.random((5, 5)) < rng.choice([0, 0.2, 0.5]))] = 0
        matrix[rng.random((5, 5)) < rng.choice([0, 0.05])] = np.nan
        options = {"weights": weights, "fixed": rng.random((5, 5)) < rng.choice([0.02, 0.1])}
        options |= {name: rng.permutation([0, 0, 0, rng.integers(2), 1]) for name in strata}
        law = brute_force(matrix, **options)
        if 1 < len(law[0]) <= 30:
            return jn.NullModel(matrix, **options), law


@pytest.mark.parametrize(
    ("strata", "count"),
    [((), 180), (("row_strata",), 40), (("column_strata",), 40), (("row_strata", "column_strata"), 40)],
)
@pytest.mark.slow
def test_every_valid_matrix_at_its_frequency(strata, count):
    rng, drawn, expected = np.random.default_rng(len(strata) + count), [], []
    for _ in range(count):
        model, (matrices, probabilities) = random_model(rng, strata)
        assert model.structure.movable == (matrices != matrices[0]).any(0).sum()
        found = jn.enumerate_matrices(model)
        order = states_of((found.matrices * Code((5, 5)).salt).sum((1, 2)), matrices)
        assert found.probabilities == pytest.approx(probabilities[order], rel=1e-5)
        assert len(order) == len(matrices)

        states = states_of(np.asarray(jn.sample(KEY, model, 128, 1024, 300, 2, statistic=Code((5, 5)))), matrices)
        assert_frequencies(states, probabilities, resolution=0.25)
        start = (matrices == model.matrix).all((1, 2)).argmax()
        drawn.append(np.mean(states == start))
        expected.append(probabilities[start])
    # One model's draws show only a large bias. Together they would show 1% too much time at the start.
    assert np.sum(drawn) == pytest.approx(np.sum(expected), rel=0.005)
