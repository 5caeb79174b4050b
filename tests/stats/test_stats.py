"""Statistics against their definitions, and against vegan 2.6-4 and eRm 1.0-2."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from laws import KEY, cells, item_bank

import jaxnull as jn
from jaxnull import stats

R_EXAMPLE = cells("101011/011111/100101/101001/111110/111101/000000/101011/011111/100101/101001/111110/110101/000000")


def pairs(lines):
    return list(itertools.combinations(lines, 2))


def units(a):
    return np.array([(x & ~y).sum() * (y & ~x).sum() for x, y in pairs(a)])


def nested(lines):
    return [100 * (x & y).sum() / max(min(x.sum(), y.sum()), 1) * (x.sum() != y.sum()) for x, y in pairs(lines)]


def skew(values):
    return np.mean((values - values.mean()) ** 3) / values.std(ddof=1) ** 3 if values.std() else 0


def discrepancy(a):
    orders = (list(p) for p in itertools.permutations(range(len(a))) if (np.diff(a.sum(1)[list(p)]) <= 0).all())
    return min((a[order] & (np.arange(len(a))[:, None] >= a.sum(0))).sum() for order in orders)


def arcs(a):
    return a & ~np.eye(len(a), dtype=bool)


DEFINITIONS = {
    "c_score": lambda a: units(a).mean(),
    "c_score_variance": lambda a: units(a).var(ddof=1),
    "c_score_skew": lambda a: skew(units(a)),
    "checkerboard_pairs": lambda a: sum(not (x & y).any() for x, y in pairs(a)),
    "species_combinations": lambda a: len(np.unique(a.T, axis=0)),
    "mean_squared_overlap": lambda a: np.mean([(x & y).sum() ** 2 for x, y in pairs(a)]),
    "nested_subsets": lambda a: sum((~x & (a.sum(0) > a.sum(0)[x].min())).sum() for x in a if x.any()),
    "nodf": lambda a: np.mean(nested(a) + nested(a.T)),
    "nodf_rows": lambda a: np.mean(nested(a)),
    "nodf_columns": lambda a: np.mean(nested(a.T)),
    "diagonal_divergence": lambda a: np.abs(np.subtract(*a.nonzero())).sum() / max(a.sum(), 1) / a.shape[1],
    "rasch_t1": lambda a: np.array([(x == y).sum() for x, y in pairs(a.T)]),
}
SQUARE = {"reciprocity": lambda a: (arcs(a) & a.T).sum() / max(arcs(a).sum(), 1), "discrepancy": discrepancy}


@given(arrays(bool, (5, 5), elements=st.booleans(), fill=st.nothing()))
def test_definitions(matrix):
    for name, definition in (DEFINITIONS | SQUARE).items():
        for form in (matrix, scipy.sparse.csr_array(matrix)):
            assert getattr(stats, name)(form) == pytest.approx(definition(matrix), abs=1e-9), name


@pytest.mark.parametrize(("shape", "method"), [((7, 45), "auto"), ((45, 7), "auto"), ((7, 45), "sparse")])
def test_values_inside_a_run_are_those_of_the_draws(shape, method):
    model = jn.NullModel(np.random.default_rng(0).random(shape) < 0.3)
    draws = np.asarray(jn.sample(KEY, model, 2, 2, 5, 2, method))
    for name, values in jn.sample(KEY, model, 2, 2, 5, 2, method, list(DEFINITIONS)).items():
        expected = [[DEFINITIONS[name](draw) for draw in chain] for chain in draws]
        np.testing.assert_allclose(values, expected, rtol=1e-5, err_msg=name)


def test_under_jit():
    names = ("c_score", "nodf", "nested_subsets", "discrepancy")
    traced = jax.jit(lambda a: [getattr(stats, name)(a) for name in names])(R_EXAMPLE)
    assert traced == pytest.approx([getattr(stats, name)(R_EXAMPLE) for name in names])


@pytest.mark.parametrize(
    ("statistic", "text", "value"),
    [
        (stats.c_score, "010/101/010", 4 / 3),
        (stats.c_score, "10/01/00", 1 / 3),
        (stats.nodf, "111/110/100", 100),
        (stats.nodf, "111/110/100/000", 200 / 3),
        (stats.nodf, "110/110/100", 50),
    ],
)
def test_small_cases(statistic, text, value):
    assert statistic(cells(text)) == pytest.approx(value)


def as_vegan(matrix):
    """nestedchecker(t(A))$C.score, nestednodf(A)$statistic and nesteddisc(t(A))$statistic."""
    return [
        each(matrix) for each in (stats.c_score, stats.nodf_columns, stats.nodf_rows, stats.nodf, stats.discrepancy)
    ]


def test_vegan():
    assert as_vegan(R_EXAMPLE) == pytest.approx([1.18681318681, 65.6481481481, 39.7435897436, 43.4093291405, 9])


def test_vegan_on_real_data(data):
    finches, mammals = (jn.read_matrix(data / name) for name in ("darwin_finches.csv", "montane_mammals.csv"))
    assert as_vegan(finches) == pytest.approx([4.26923076923, 76.6975957049, 76.3956129341, 76.5875272184, 11])
    assert as_vegan(mammals) == pytest.approx([3.09538461538, 86.4213517848, 89.9577289377, 88.0562345368, 30])


def test_erm_on_the_math_exam(data):
    """NPtest with n = 2000, whose own p-values have errors of about 0.01."""
    model = jn.NullModel(jn.read_matrix(data / "rasch_math_exam.csv"))
    result = jn.null_test(KEY, model, [stats.rasch_t1, stats.rasch_t10, stats.rasch_t11], 4000)
    assert result.p_greater["rasch_t1"][:4] == pytest.approx([1, 0.384, 0.9365, 0.953], abs=0.04)
    assert result.observed["rasch_t10"] == 276902
    assert result.null_mean["rasch_t10"] == pytest.approx(129453, rel=0.02)
    assert result.observed["rasch_t11"] == pytest.approx(8.585, rel=0.02)
    assert result.p_greater["rasch_t11"] < 0.001


def test_mexico_passes_int32(data):
    matrix = jn.read_matrix(data / "mexico_vertebrates.mtx")
    assert stats.c_score(matrix) == 6_571_367_132 / (717 * 716 // 2)


def test_a_difference_of_one_unit_is_not_lost():
    matrix = np.zeros((2, 140_001), bool)
    matrix[0, :70_000] = matrix[1, 70_000:] = True
    assert stats.c_score(matrix) == 70_000 * 70_001


@pytest.mark.parametrize("shape", [(200, 600), (600, 200), (200, 8000)])
def test_totals_over_many_tiles_of_pairs(shape):
    matrix = np.random.default_rng(0).random(shape) < 0.9
    shared = (matrix.astype(float) @ matrix.T).astype(np.int64)
    alone, ordered = shared.diagonal() - shared, shape[0] * (shape[0] - 1)
    assert stats.c_score(matrix) == (alone * alone.T).sum() / ordered
    assert stats.mean_squared_overlap(matrix) == ((shared**2).sum() - (shared.diagonal() ** 2).sum()) / ordered


def answered_pairs(answers):
    return [(x[~np.isnan(x + y)], y[~np.isnan(x + y)]) for x, y in pairs(answers.T)]


def rasch_t10(answers):
    high = np.nansum(answers, 1) > np.median(np.nansum(answers, 1))
    top, rest = (np.array([[sum(x > y), sum(y > x)] for x, y in answered_pairs(answers[g])]) for g in (high, ~high))
    return 2 * abs(top[:, 0] * rest[:, 1] - top[:, 1] * rest[:, 0]).sum()


@pytest.mark.parametrize("shape", [(70, 5), (31, 40)])
def test_rasch_statistics_use_answered_pairs(shape):
    answers = item_bank(shape, 0.3)
    alike = [sum(x == y) for x, y in answered_pairs(answers)]
    assert stats.rasch_t1(answers).tolist() == jax.jit(stats.rasch_t1)(answers).tolist() == alike
    assert stats.rasch_t10(answers) == rasch_t10(answers)

    model = jn.NullModel(answers)
    draws = np.where(model.missing, np.nan, jn.sample(KEY, model, 1, 3, 5, 5)[0])
    found = jn.sample(KEY, model, 1, 3, 5, 5, statistic=["rasch_t10", "rasch_t11"])
    assert found["rasch_t10"][0].tolist() == [rasch_t10(draw) for draw in draws]
    correlations = np.nan_to_num([pd.DataFrame(draw).corr().to_numpy() for draw in draws])
    assert np.asarray(found["rasch_t11"][0]) == pytest.approx(abs(correlations - correlations.mean(0)).sum((1, 2)))


@pytest.mark.slow
def test_the_math_exam_with_half_of_its_cells_blank(data):
    answers = jn.read_matrix(data / "rasch_math_exam.csv").matrix.astype(float)
    answers[np.random.default_rng(0).random(answers.shape) < 0.5] = np.nan
    result = jn.null_test(KEY, jn.NullModel(answers), ["rasch_t1", "c_score"], 2000)
    assert result.converged
    assert result.observed["rasch_t1"].tolist() == [sum(x == y) for x, y in answered_pairs(answers)]
    assert [note for note in result.notes if "Missing cells count as zeros in c_score," in note]
