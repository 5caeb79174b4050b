"""Users' functions are seen as they are now, and their values are compared without regard to scale."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import KEY

import jaxnull as jn

RNG = np.random.default_rng(0)
MATRIX = RNG.random((12, 30)) < 0.4
MODEL = jn.NullModel(MATRIX)
SHORT = {"num_draws": 256, "num_chains": 16, "burn_in": 200, "thin": 10}


def overlap(a):
    return (a[i] & a[j]).sum()


def test_globals(data):
    global i, j
    model, observed = jn.NullModel(jn.read_matrix(data / "montane_mammals.csv")), []
    for i, j in ((0, 1), (5, 9), (12, 20)):  # noqa: B007
        observed.append(jn.null_test(KEY, model, overlap, **SHORT).observed)
    assert observed == [26, 7, 4]


@dataclasses.dataclass
class Weighted:
    weights: np.ndarray
    power: int = 1

    def __call__(self, a):
        return jax.nn.relu(jnp.sum(self.weights * a)) ** self.power


def test_attributes_and_arrays_changed_in_place_and_no_needless_compilation(caplog):
    statistic = Weighted(np.ones(MATRIX.shape, np.int32))
    assert jn.null_test(KEY, MODEL, statistic, **SHORT).observed == MATRIX.sum()
    statistic.weights[0] = 0
    with jax.log_compiles():
        assert jn.null_test(KEY, MODEL, statistic, **SHORT).observed == MATRIX[1:].sum()
        assert jn.null_test(KEY, MODEL, lambda a: statistic(a), **SHORT).observed == MATRIX[1:].sum()
    assert "Compiling" not in caplog.text
    statistic.power = 2
    assert jn.null_test(KEY, MODEL, statistic, **SHORT).observed == MATRIX[1:].sum() ** 2


@pytest.mark.parametrize("run", [lambda f: f(KEY), lambda f: jax.jit(lambda key: f(key))(KEY)], ids=["plain", "jit"])
def test_closures_in_sample(run):
    def statistic(a):
        return jax.lax.cond(a[0, 0], lambda: a[row].sum() * scale, lambda: a[row].sum() * scale)

    for row, scale in ((0, 1.0), (1, 1.0), (1, 1.0000005)):
        values = run(lambda key: jn.sample(key, MODEL, 2, 1, 0, 1, statistic=statistic))
        assert (values == np.float32(MATRIX[row].sum()) * np.float32(scale)).all()


def test_a_users_kernel_is_seen_as_it_is_now():
    class Switchable:
        inner, moving = jn.GlobalCurveball(MODEL), False

        def init(self, matrix):
            return self.inner.init(matrix)

        def step(self, key, state):
            return self.inner.step(key, state) if self.moving else (state, None)

    kernel = Switchable()
    for kernel.moving in (False, True):
        assert (jn.sample(KEY, MODEL, 2, 1, 5, 1, kernel) != MATRIX).any() == kernel.moving


SCORES = RNG.normal(size=MATRIX.shape).astype(np.float32)
TENTHS = np.round(SCORES * 3) / np.float32(10)  # their totals tie often, but for rounding


@pytest.mark.filterwarnings("ignore:The chains have not")
@pytest.mark.parametrize("scores", [2 * SCORES, TENTHS], ids=["continuous", "lattice"])
def test_an_increasing_function_keeps_the_p_values(scores):
    def total(a):
        return jnp.sum(scores * a)

    functions = {
        "itself": lambda t: t,
        "exp": jnp.exp,
        "-exp(-t)": lambda t: -jnp.exp(-t),
        "sinh": jnp.sinh,
        "cube": lambda t: t**3,
        "from the observed value": lambda t: t - float((scores * MATRIX).sum()),
        "shifted": lambda t: t + 100,
    }
    statistics = {name: lambda a, f=f: f(total(a)) for name, f in functions.items()}
    exact = (lambda a: jnp.round(10 * total(a))) if scores is TENTHS else total
    result = jn.null_test(KEY, MODEL, statistics | {"exact": exact}, 4000)
    for name in functions:
        for p in (result.p_less, result.p_greater):  # float32 may merge one draw with the observed value
            assert p[name] == pytest.approx(p["exact"], abs=1.5 / 4000), name
    assert result.null_mean["exp"] == pytest.approx(result.draws["exp"].astype(float).mean())


def test_values_whose_squares_overflow():
    statistics = [lambda a: float(np.sum(SCORES * a)), lambda a: np.exp(20 * float(np.sum(SCORES * a)))]
    result = jn.null_test(KEY, MODEL, statistics, **SHORT)
    assert result.p_less["statistic_1"] == result.p_less["statistic_2"]
    assert np.isfinite(result.null_sd["statistic_2"])


@pytest.mark.slow
def test_a_p_value_survives_transposing_and_reordering():
    rng = np.random.default_rng(1)
    matrix = rng.logistic(size=(70, 200)) < rng.normal(-1, 1.5, (70, 1)) + rng.normal(0, 1.5, 200)
    shuffled = rng.permutation(rng.permutation(matrix), axis=1)
    first, *others = (jn.null_test(KEY, jn.NullModel(each), "nodf", 4000) for each in (matrix, matrix.T, shuffled))
    assert 0.02 < first.p_less < 0.98
    for other in others:
        assert other.observed == pytest.approx(first.observed)
        assert abs(other.p_less - first.p_less) < 4 * np.hypot(first.p_error, other.p_error)
