"""Single steps: the paper's transition probabilities, and the BlackJAX-style interface."""

import itertools
import math

import equinox as eqx
import jax
import numpy as np
import pytest
from laws import KEY, PAPER_WEIGHTS, Code, Corner, assert_frequencies, brute_force, cells, states_of

import jaxnull as jn

MATRIX = cells("1100/0110/0001")
WEIGHTS = np.random.default_rng(0).lognormal(0, 0.6, (3, 4)) * cells("1110/1111/1111")


def swap_proposals():
    pairs = list(itertools.combinations(np.argwhere(MATRIX), 2))
    for (i, j), (k, l) in pairs:  # noqa: E741
        if not MATRIX[i, l] and not MATRIX[k, j]:
            proposal = MATRIX.copy()
            proposal[[i, k, i, k], [j, l, l, j]] = [0, 0, 1, 1]
            yield proposal, 1 / len(pairs)


def curveball_proposals():
    for i, k in itertools.combinations(range(3), 2):
        candidates = np.flatnonzero((MATRIX[i] != MATRIX[k]) & (WEIGHTS[i] * WEIGHTS[k] > 0))
        held = MATRIX[i, candidates].sum()
        for deal in itertools.combinations(candidates, held):
            proposal = MATRIX.copy()
            proposal[i, candidates], proposal[k, candidates] = np.isin(candidates, deal), ~np.isin(candidates, deal)
            yield proposal, 1 / 3 / math.comb(len(candidates), held)


@pytest.mark.parametrize(("make", "proposals"), [(jn.Swap, swap_proposals), (jn.Curveball, curveball_proposals)])
def test_one_step_follows_the_papers_formula(make, proposals):
    matrices, _ = brute_force(MATRIX, WEIGHTS)
    expected, start = np.zeros(len(matrices)), (matrices == MATRIX).all((1, 2))
    for proposal, chance in proposals():
        new, old = np.prod(WEIGHTS**proposal), np.prod(WEIGHTS**MATRIX)
        expected[(matrices == proposal).all((1, 2))] += chance * new / (new + old)
    expected[start] += 1 - expected.sum()

    kernel = make(jn.NullModel(MATRIX, WEIGHTS))

    def step(key):
        state, info = kernel.step(key, kernel.init(MATRIX))
        return Code((3, 4))(state.matrix), info.moved

    codes, moved = jax.jit(jax.vmap(step))(jax.random.split(KEY, 2**21))
    states = states_of(np.asarray(codes), matrices)
    assert (np.asarray(moved) == ~start[states]).all()
    assert expected[states].all()
    assert_frequencies(states.reshape(64, -1), expected)


@pytest.mark.parametrize("make", [jn.Swap, jn.Curveball, jn.GlobalCurveball, jn.Hexagon, jn.Cycle])
def test_a_step_is_pure_and_new_weights_do_not_retrace(make):
    model, traces = jn.NullModel(np.eye(3), PAPER_WEIGHTS), []

    @eqx.filter_jit
    @jax.numpy_rank_promotion("raise")
    def step(model, log_weights, key):
        traces.append(1)
        kernel = make(model.with_log_weights(log_weights))
        return kernel.step(key, kernel.init(model.matrix))[0].matrix

    first = step(model, np.zeros((3, 3)), KEY)
    assert first.dtype == bool
    assert (first == step(model, np.zeros((3, 3)), KEY)).all()
    other = step(jn.NullModel(np.eye(3)[::-1], PAPER_WEIGHTS**2), np.eye(3), jax.random.key(1))
    assert (other.sum(0) == 1).all()
    assert len(traces) == 1


@pytest.mark.parametrize(
    ("position", "message"),
    [
        (np.eye(3), r"shape \(3, 3\)"),
        (cells("1110/0100/0001"), "3 ones in row 0"),
        (cells("1001/0110/0100"), r"cell \(0, 3\), which cannot change"),
    ],
)
def test_an_invalid_start_is_refused(position, message):
    with pytest.raises(ValueError, match=message):
        jn.GlobalCurveball(jn.NullModel(MATRIX, WEIGHTS)).init(position)


@pytest.mark.parametrize(
    ("shape", "weighted"),
    [
        ((3, 4), False),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in (((3, 4), True), ((50, 70), False), ((4, 40), True))),
    ],
)
@pytest.mark.parametrize("loop", ["vmap", "step_chains"])
def test_a_users_own_loop_samples_the_law(loop, shape, weighted):
    """The larger matrices spread the part over several words, and over rows that are too many to tabulate."""
    rows, columns = (np.linspace(0, size - 1, k).astype(int) for size, k in zip(shape, MATRIX.shape))
    matrix, weights = np.zeros(shape), np.ones(shape)
    matrix[np.ix_(rows, columns)], weights[np.ix_(rows, columns)] = MATRIX, WEIGHTS**weighted
    kernel = jn.Auto(jn.NullModel(matrix, weights))
    step = (
        kernel.step_chains
        if loop == "step_chains"
        else lambda key, state: jax.vmap(kernel.step)(jax.random.split(key, 512), state)
    )
    start = (
        kernel.init_chains(matrix, 512)
        if loop == "step_chains"
        else jax.vmap(lambda _: kernel.init(matrix))(np.arange(512))
    )

    def draw(state, key):
        state, _ = jax.lax.scan(lambda state, key: step(key, state), state, jax.random.split(key, 4))
        return state, jax.vmap(Corner(rows, columns))(state.matrix)

    codes = jax.lax.scan(draw, start, jax.random.split(KEY, 3050))[1][50:].T
    matrices, probabilities = brute_force(MATRIX, WEIGHTS**weighted)
    assert_frequencies(states_of(np.asarray(codes), matrices), probabilities)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "fill", "masked"), [((61, 500), 0.03, False), ((9, 200), 0.4, True)])
def test_one_chain_trades_the_same_cells_as_a_batch(shape, fill, masked):
    """Layers of words, and rows that sit out: over many keys, each cell changes as often either way."""
    rng = np.random.default_rng(0)
    matrix = rng.random(shape) < fill
    weights = rng.lognormal(size=shape) * (matrix | (rng.random(shape) < 0.8)) if masked else None
    kernel = jn.GlobalCurveball(jn.NullModel(matrix, weights))
    one = jax.jit(jax.vmap(lambda key: kernel.step(key, kernel.init(matrix))[0].matrix))
    many = jax.jit(jax.vmap(lambda key: kernel.step_chains(key, kernel.init_chains(matrix, 2))[0].matrix[0]))
    a, b = (np.asarray(run(jax.random.split(jax.random.key(k), 4000))) for k, run in enumerate((one, many)))
    assert (a.sum(1) == matrix.sum(0)).all() and (a.sum(2) == matrix.sum(1)).all()
    a, b = (a != matrix).sum(0), (b != matrix).sum(0)
    assert (np.abs(a - b) <= 5 * np.sqrt(a + b)).all()
    assert a.sum() == pytest.approx(b.sum(), rel=0.02)
