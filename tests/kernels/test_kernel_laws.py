"""Every kernel, layout and option against exact enumeration."""

import warnings

import equinox as eqx
import jax
import numpy as np
import pytest
from laws import (
    KEY,
    PAPER_WEIGHTS,
    Code,
    assert_frequencies,
    assert_means,
    assert_samples_law,
    brute_force,
    cells,
    ring,
    states_of,
    three_row_law,
)

import jaxnull as jn

METHODS = ["swap", "curveball", "global_curveball", "cycle", "sparse"]
ZEROS_EXAMPLE = cells("11000/11100/10110/10011/11101")  # the paper's allowed cells round a 5×5 identity


@pytest.mark.parametrize("method", METHODS)
def test_papers_three_by_three(method):
    law = brute_force(np.eye(3), PAPER_WEIGHTS)
    assert sorted(law[1] * 18) == pytest.approx([1, 1, 4, 4, 4, 4])
    assert_samples_law(jn.NullModel(np.eye(3), PAPER_WEIGHTS), law, method, thin=8)


@pytest.mark.parametrize("method", METHODS)
def test_uniform_law_where_redrawing_until_success_is_biased(method):
    matrix = cells("010/101/010")
    law = brute_force(matrix)
    assert law[1] == pytest.approx([0.2] * 5)
    assert_samples_law(jn.NullModel(matrix), law, method, thin=16)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_sparse_sweep_where_ones_sit_out_for_a_hub(weighted):
    """Matrices are too many for each to show a 2% bias, so the hub's cells are judged too."""
    matrix = cells("111110/100000/100000/100000/100000/000001")
    weights = np.random.default_rng(0).lognormal(0, 0.4 * weighted, matrix.shape)
    assert matrix.sum(0).max() * matrix.sum(1).max() > 2 * matrix.sum()
    matrices, probabilities = brute_force(matrix, weights)
    codes = jn.sample(KEY, jn.NullModel(matrix, weights), 1024, 1024, 400, 16, "sparse", Code(matrix.shape))
    states = states_of(np.asarray(codes), matrices)
    assert_frequencies(states, probabilities, resolution=0.06)
    assert_means((~matrices[:, 0])[states].mean(1), probabilities @ ~matrices[:, 0])


@pytest.mark.parametrize(
    ("matrix", "weights", "fixed"),
    [
        pytest.param(np.eye(3), ring(3)[1] * PAPER_WEIGHTS, None, id="a ring, which only a rotation turns"),
        pytest.param(cells("1100/0110/1001"), None, cells("1000/0000/0010"), id="fixed cells", marks=pytest.mark.slow),
        pytest.param(cells("11100/00111"), cells("21111/11131"), None, id="lists of columns", marks=pytest.mark.slow),
    ],
)
def test_sparse_layout_with_masks(matrix, weights, fixed):
    model = jn.NullModel(matrix, weights, fixed=fixed)
    assert_samples_law(model, brute_force(matrix, weights, fixed), "sparse", 2**19 if fixed is None else 2**20, 600, 20)


def test_one_heavy_cell():
    matrix, weights = cells("010/101/010"), cells("311/111/111")
    matrices, probabilities = law = brute_force(matrix, weights)
    assert probabilities[(matrices == cells("100/011/010")).all((1, 2))] == pytest.approx(3 / 7)
    assert_samples_law(jn.NullModel(matrix, weights), law)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_random_weights_with_monotonic_zeros(method):
    rng = np.random.default_rng(1)
    matrix, allowed = cells("1100/0110/0001"), cells("1110/1111/1111")
    for _ in range(2):
        rows, columns = np.ix_(rng.permutation(3), rng.permutation(4))
        given = matrix[rows, columns], (allowed * rng.lognormal(0, 0.7, (3, 4)))[rows, columns]
        model = jn.NullModel(*given)
        assert model.structure.zeros == "monotonic"
        assert_samples_law(model, brute_force(*given), method, 2**20, thin=8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_strata_on_both_axes(method):
    matrix, strata = cells("1001/0110/1010/0100"), {"row_strata": [0, 0, 1, 1], "column_strata": [0, 0, 1, 1]}
    weights = np.random.default_rng(2).lognormal(0, 0.5, matrix.shape)
    model = jn.NullModel(matrix, weights, **strata)
    assert_samples_law(
        model, brute_force(matrix, weights, **strata), method, 2**20, 500, 16 if method in ("swap", "curveball") else 8
    )


def test_column_strata_shrink_the_space():
    matrix = cells("1010/0101")
    for strata, size in ((None, 6), ("aabb", 4)):
        strata = strata and list(strata)
        law = brute_force(matrix, column_strata=strata)
        assert len(law[0]) == size
        assert_samples_law(jn.NullModel(matrix, column_strata=strata), law)


@pytest.mark.parametrize("method", ["auto", "cycle", "sparse"])
@pytest.mark.parametrize("text", ["010/001/100", "0101/0011/1001/0000"])
def test_digraphs(text, method):
    matrix = cells(text)
    weights = np.random.default_rng(3).lognormal(0, 0.4, matrix.shape) if len(matrix) == 4 else np.ones((3, 3))
    law = brute_force(matrix, weights * (1 - np.eye(len(matrix))))
    assert_samples_law(jn.NullModel.digraph(matrix, weights=weights), law, method, 2**19, 200, 6)


def test_loops_allowed():
    matrix = cells("010/001/100")
    assert_samples_law(jn.NullModel.digraph(matrix, self_loops=True), brute_force(matrix))


def test_hexagon_reverses_a_weighted_triangle():
    matrix, weights = cells("010/001/100"), cells("031/101/110")
    law = brute_force(matrix, weights)
    assert sorted(law[1]) == pytest.approx([0.25, 0.75])
    with pytest.warns(UserWarning, match="Hexagon moves alone"):
        assert_samples_law(jn.NullModel(matrix, weights), law, jn.Hexagon)


@pytest.mark.slow
def test_papers_structural_zero_example():
    law = brute_force(np.eye(5), ZEROS_EXAMPLE)
    assert len(law[0]) == 8
    assert_samples_law(jn.NullModel(np.eye(5), ZEROS_EXAMPLE), law, thin=8)


@pytest.mark.parametrize("n", [4, 7, 40])
@pytest.mark.slow
def test_ring_with_default_settings(n):
    draws = np.asarray(jn.sample(KEY, jn.NullModel(*ring(n)), 1024, 64, statistic=lambda a: a.trace(dtype=int)))
    assert set(np.unique(draws)) == {0, n}
    assert_means((draws == n).mean(1), 0.5)


@pytest.mark.parametrize("method", ["swap", "curveball", "global_curveball"])
def test_two_row_methods_warn_where_they_may_be_trapped(method):
    with pytest.warns(UserWarning, match='not monotonic.*method="auto"'):
        jn.sample(KEY, jn.NullModel(*ring(4)), 1, 1, 0, 1, method)


@pytest.mark.slow
def test_sparse_layout_with_blocks_of_weights():
    matrix, blocks = cells("1100/0110/0001"), jn.Blocks([[3.0, 1], [1, 2]], [0, 1, 1], [0, 0, 1, 1])
    weights = blocks.table[blocks.row_blocks][:, blocks.column_blocks]
    assert_samples_law(jn.NullModel(matrix, blocks), brute_force(matrix, weights), "sparse", 2**20, thin=12)


@pytest.mark.parametrize("method", ["swap", "global_curveball"])
def test_extreme_row_and_column_factors_change_nothing(method):
    factors = np.outer([1e150, 1, 1e-150], [1e-150, 1e149, 1])
    model = jn.NullModel(np.eye(3), PAPER_WEIGHTS * factors)
    assert_samples_law(model, brute_force(np.eye(3), PAPER_WEIGHTS), method, thin=8)


def test_weights_of_any_size_pick_the_heavy_matrix():
    draws = jn.sample(KEY, jn.NullModel(np.eye(3), np.where(np.eye(3)[::-1], 1e300, 1e-300)), 1024, 4, 100, 1)
    assert (np.asarray(draws) == np.eye(3)[::-1]).all()


def long_rows(n, live, seed):
    rng = np.random.default_rng(seed)
    matrix = np.zeros((3, n), int)
    for j in rng.permutation(n)[:live]:
        matrix[rng.choice(3, rng.integers(1, 3), False, [0.5, 0.3, 0.2]), j] = 1
    return matrix, rng


class GroupSums(eqx.Module):
    groups: jax.Array

    def __call__(self, matrix):
        return (matrix if len(matrix) == 3 else matrix.T).astype(np.float32) @ self.groups


@pytest.mark.parametrize(
    ("method", "n", "live", "sd", "flip"),
    [
        ("global_curveball", 100, 100, 0, False),
        ("global_curveball", 70, 70, 1, False),
        ("global_curveball", 70, 70, 3, True),
        ("global_curveball", 900, 150, 0, False),  # four words to a hand
        ("global_curveball", 2600, 120, 0, False),  # eight
        ("swap", 40, 40, 1, False),
        ("curveball", 40, 40, 0.3, False),
        ("cycle", 40, 40, 1, False),
        ("sparse", 70, 70, 1, False),
    ],
)
@pytest.mark.slow
def test_rows_of_many_words(method, n, live, sd, flip):
    matrix, rng = long_rows(n, live, n)
    weights = rng.lognormal(0, sd, matrix.shape)
    # Columns are grouped by where their ones start, so that a chain that keeps any memory of the start fails.
    groups = np.eye(8, dtype=np.float32)[matrix.T @ [1, 2, 4]][:, 1:7]
    model = jn.NullModel(*(each.T if flip else each for each in (matrix, weights)))
    thin = {"global_curveball": 6, "sparse": 15}.get(method, 60)
    sums = jn.sample(KEY, model, 128, 1024, 150 * thin, thin, method, GroupSums(groups))
    assert_means(np.asarray(sums).mean(1), three_row_law(matrix, weights, groups))


@pytest.mark.slow
def test_mask_on_rows_of_many_words():
    matrix, rng = long_rows(70, 70, 5)
    weights = rng.lognormal(0, 1, matrix.shape) * np.maximum(matrix, rng.random(matrix.shape) > 0.3)
    groups = np.eye(8, dtype=np.float32)[matrix.T @ [1, 2, 4]][:, 1:7]
    model = jn.NullModel(matrix, weights)
    assert not model.structure.connected
    sums = jn.sample(KEY, model, 256, 256, 1000, 8, statistic=GroupSums(groups))
    assert_means(np.asarray(sums).mean(1), three_row_law(matrix, weights, groups))


@pytest.mark.parametrize("make", [jn.GlobalCurveball, jn.Auto])
@pytest.mark.slow
def test_a_users_own_vmap_and_scan(make):
    weights = PAPER_WEIGHTS if make is jn.GlobalCurveball else cells("021/103/110")
    matrix = cells("010/001/100")
    kernel, code = make(jn.NullModel(matrix, weights)), Code((3, 3))

    def chain(key):
        def step(state, key):
            state, _ = kernel.step(key, state)
            return state, code(state.matrix)

        return jax.lax.scan(step, kernel.init(matrix), jax.random.split(key, 4200))[1][200:]

    matrices, probabilities = brute_force(matrix, weights)
    codes = np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(KEY, 512)))
    assert_frequencies(states_of(codes, matrices), probabilities)


class Biased(eqx.Module):
    """A swap that gets one weight wrong by 5%, which moves no probability by more than 5%."""

    inner: jn.Swap

    def init(self, matrix):
        return self.inner.init(matrix)

    def step(self, key, state):
        return self.inner.step(key, state)


@pytest.mark.parametrize("error", [1.0, 1.05])
def test_the_check_passes_a_users_kernel_and_catches_a_broken_one(error):
    weights = PAPER_WEIGHTS.copy()
    weights[0, 0] *= error
    kernel, model = Biased(jn.Swap(jn.NullModel(np.eye(3), weights))), jn.NullModel(np.eye(3), PAPER_WEIGHTS)
    with warnings.catch_warnings() if error == 1 else pytest.raises(AssertionError, match="biased"):
        assert_samples_law(model, brute_force(np.eye(3), PAPER_WEIGHTS), kernel, thin=8)
