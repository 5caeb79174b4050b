"""Results with a value for each line, and indices of pairs."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from laws import KEY, cells, family_law

import jaxnull as jn
from jaxnull._inference import values
from jaxnull._stats.indices import INDICES

B = pd.DataFrame(cells("11000/11100/01100/10010/01000"), list("abcde"), list("vwxyz"))
RNG = np.random.default_rng(0)
WIDE = pd.DataFrame(RNG.random((6, 40)) < 0.3).add_prefix("sp", 0).add_prefix("=site ", 1)
TRAIT = np.arange(6, dtype=np.float32) / 10


def mean_trait(a):
    return TRAIT @ a / a.sum(0)


def test_undefined_values_are_nan_with_a_note():
    matrix = B.iloc[:, :4]
    model = jn.NullModel(matrix, column_margin="free")
    result = jn.null_test(KEY, model, jn.stats.mpd(jn.read_tree("(((a:1,b:2):1,c:4):2,(d:3,e:1):5);")), 4000)
    assert result.labels == tuple("vwxy")
    assert np.isnan([result.p_greater[3], result.ses[3], result.adjusted("holm")[3], result.adjusted("max")[3]]).all()
    draws = result.draws[:, 2][~np.isnan(result.draws[:, 2])]
    assert 0 < len(draws) < 4000
    assert (result.null_mean[2], result.null_sd[2]) == pytest.approx((draws.mean(), draws.std(ddof=1)), rel=1e-5)
    assert result.p_less[2] == (1 + np.sum(draws <= 7)) / (1 + len(draws))
    assert result.adjusted("holm")[:3].min() == pytest.approx(min(3 * result.p_two_sided[:3].min(), 1))
    assert "1 of the 4 values of mpd are undefined" in result.summary()
    assert "undefined in some draws" in result.summary()
    assert list(result.to_pandas().label) == list("vwxy")


def test_labels_of_a_users_statistic():
    square = jn.NullModel.shuffled(B)
    assert jn.null_test(KEY, square, lambda a: a.sum(1), 100, axis="rows").labels == tuple("abcde")
    doubtful = jn.null_test(KEY, square, lambda a: a.sum(1), 100)
    assert doubtful.labels is None
    assert 'axis="rows"' in doubtful.summary()


@pytest.mark.parametrize("options", [{"row_margin": "free"}, pytest.param({}, marks=pytest.mark.slow)])
def test_tallies_give_what_kept_draws_give(options, monkeypatch):
    model, statistic = (
        jn.NullModel(WIDE, **options),
        {"own": lambda a: {"trait": mean_trait(a), "one": a[0, 0]}, "c": "c_score"},
    )
    kept = jn.null_test(KEY, model, statistic, 3000)
    monkeypatch.setattr(values, "_MOST_KEPT", 0)
    tallied = jn.null_test(KEY, model, statistic, 3000)
    assert not isinstance(vars(tallied)["draws"], dict)
    assert tallied.converged
    assert tallied["own"]["trait"].labels == tuple(WIDE.columns)
    exact = ["observed", "null_mean", "null_sd", "ses", "p_greater", "p_less", "label"]
    pd.testing.assert_frame_equal(tallied.to_pandas()[exact], kept.to_pandas()[exact], rtol=1e-4, atol=1e-5)
    assert np.nanmedian(tallied.ess["own"]["trait"] / kept.ess["own"]["trait"]) == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(*(each["own"].adjusted("max")["trait"] for each in (tallied, kept)), atol=0.002)
    assert [axis.get_ylabel() for axis in tallied.plot().axes] == ["share of draws"] * 2 + ["effect size of own.trait"]
    np.testing.assert_array_equal(tallied.draws["own"]["trait"], kept.draws["own"]["trait"])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(tallied["own"])).traces["one"], kept.traces["own"]["one"])


def test_max_correction_holds_its_level():
    """Each draw stands in turn for the observed matrix."""
    result = jn.null_test(KEY, jn.NullModel(WIDE, row_margin="free"), lambda a: TRAIT**2 @ a, 2000)
    everything = np.vstack([result.observed, result.draws]).astype(float)
    z = (everything - everything.mean(0)) / np.where(result.null_sd > 0, everything.std(0), np.inf)
    expected = np.maximum((z.max(1)[:, None] >= z[0] - 1e-5).mean(0), result.p_greater)
    assert result.adjusted("max", "greater") == pytest.approx(expected, abs=0.002)


@pytest.mark.slow
def test_memory_does_not_follow_the_draws():
    script = (
        "import jax, numpy as np, jaxnull as jn\n"
        "model = jn.NullModel(np.random.default_rng(0).random((8, 100_000)) < 0.3)\n"
        "result = jn.null_test(jax.random.key(0), model, jn.stats.weighted_endemism, 6000)\n"
        "print(result.converged, np.nanstd(result.ses))"
    )
    # A process inherits its parent's peak, so a small one stands between pytest and the job.
    watch = (
        "import resource, subprocess, sys\n"
        "subprocess.check_call([sys.executable, '-c', sys.argv[1]])\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    converged, spread, peak = subprocess.check_output([sys.executable, "-c", watch, script], text=True).split()
    assert (converged, float(spread)) == ("True", pytest.approx(1, abs=0.02))
    assert int(peak) * (1 if sys.platform == "darwin" else 1024) < 2e9  # the draws alone would take 2.4e9


@pytest.mark.parametrize(
    ("index", "margin"),
    [
        ("jaccard", "free"),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in (("sorensen", "exact"), ("simpson", "free"))),
    ],
)
def test_indices_of_pairs_match_enumeration(index, margin):
    matrix = cells("1100/1110/0101/0000")
    result = jn.pair_test(KEY, jn.NullModel(matrix, row_margin=margin), num_draws=100_000, index=index)
    matrices, odds = family_law(matrix, margin, "exact")
    first, second = (np.concatenate([matrix[None], matrices])[:, side] for side in result.pairs.T)
    shared, a, b = (first * second).sum(2), first.sum(2), second.sum(2)
    bottom = {"jaccard": a + b - shared, "sorensen": (a + b) / 2, "simpson": np.minimum(a, b)}[index]
    found, undefined = shared / np.maximum(bottom, 0.1), np.where(bottom[0], 0, np.nan)
    np.testing.assert_allclose(result.observed, found[0] + undefined)
    for field, exact in {"null_mean": found, "p_greater": found >= found[0], "p_less": found <= found[0]}.items():
        np.testing.assert_allclose(getattr(result, field), odds @ exact[1:] + undefined, atol=0.007, err_msg=field)
    assert (np.isnan(result.adjusted("max")) == np.isnan(undefined)).all()
    assert f"higher {INDICES[index]} index" in result.summary()
