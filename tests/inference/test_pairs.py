import numpy as np
import pandas as pd
import pytest
import scipy.stats
from laws import KEY, brute_force, cells

import jaxnull as jn


@pytest.fixture(scope="module")
def planted():
    matrix = np.random.default_rng(0).random((12, 60)) < 0.4
    matrix[1], matrix[3] = matrix[0], ~matrix[2]
    model = jn.NullModel(pd.DataFrame(matrix, list("abcdefghijkl")))
    return model, jn.pair_test(KEY, model, num_draws=5000)


@pytest.mark.parametrize("method", ["auto", "sparse"])
def test_exact_answers(method):
    matrix = cells("1100/1100/0011/0011")
    result = jn.pair_test(KEY, jn.NullModel(matrix), num_draws=10_000, method=method)
    assert result.pairs.tolist() == [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]
    assert result.observed.tolist() == [2, 0, 0, 0, 0, 2]
    assert result.p_greater[0] == pytest.approx(1 / 15, abs=0.01)
    assert result.null_mean == pytest.approx([2 / 3] * 6, abs=0.03)
    matrices = brute_force(matrix)[0]
    assert result.p_less[1] == pytest.approx(np.mean(~(matrices[:, 0] & matrices[:, 2]).any(1)), abs=0.02)
    assert result.p_greater[0] <= result.adjusted("max")[0] < 0.215  # some pair overlaps fully in a fifth of the draws


@pytest.mark.parametrize("correction", ["bh", "holm", "max"])
def test_backbone_finds_what_was_planted(planted, correction):
    assert planted[1].backbone(correction) == [("a", "b")]
    assert planted[1].backbone(correction, "less") == [("c", "d")]


def test_corrections_follow_their_definitions(planted):
    result = planted[1]
    assert result.adjusted("bh") == pytest.approx(scipy.stats.false_discovery_control(result.p_greater))
    p = np.sort(result.p_greater)
    holm = [min(1, max((66 - j) * p[j] for j in range(k + 1))) for k in range(66)]
    assert np.sort(result.adjusted("holm")) == pytest.approx(holm)
    assert (result.adjusted("max") >= result.p_greater).all()


def test_too_few_draws_for_the_correction(planted):
    with pytest.warns(UserWarning, match="Use 6,599 draws or more"):
        planted[1].adjusted("holm", alpha=0.01)


def test_listed_pairs_by_label(planted):
    table = jn.pair_test(KEY, planted[0], [("b", "a"), (2, 3)], 5000).to_pandas()
    assert table[["first", "second"]].to_numpy().tolist() == [["b", "a"], ["c", "d"]]
    assert table["null_mean"][0] == pytest.approx(planted[1].null_mean[0])


@pytest.mark.parametrize(("pairs", "message"), [([("a", "z")], "row 'z'"), ([(1, 1)], "itself"), ([], "0 pairs")])
def test_bad_pairs(planted, pairs, message):
    with pytest.raises(ValueError, match=message):
        jn.pair_test(KEY, planted[0], pairs)


def test_a_number_that_is_another_rows_label():
    model = jn.NullModel(pd.DataFrame(cells("111/110/100"), [1, 2, 3]))
    with pytest.warns(UserWarning, match="names 1, which is read as a row number"):
        assert jn.pair_test(KEY, model, [(1, 2)]).observed == [1]


def test_sums_of_large_overlaps_over_many_draws_are_exact():
    model = jn.NullModel(np.random.default_rng(0).random((4, 3000)) < 0.7)
    result = jn.pair_test(KEY, model, num_draws=8990, num_chains=10, burn_in=300, thin=4)
    overlaps = jn.sample(KEY, model, 10, 899, 300, 4, statistic=lambda a: (a[0] & a[1]).sum())
    overlaps = np.asarray(overlaps, float)
    assert result.observed[0] > 2**10
    assert (result.null_mean[0], result.null_sd[0]) == pytest.approx((np.mean(overlaps), np.std(overlaps, ddof=1)))
