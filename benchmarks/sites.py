"""Tests of every site, as whole processes."""

import json
import sys
from pathlib import Path

import cases
import numpy as np
import processes

STATISTICS = ["--statistic", "faith_pd,phylogenetic_endemism,mpd"]
TRADES = 100_000  # for each of vegan's draws. After 10,000, a fifth of Acacia's ones are still in place


def acacia():
    """vegan's time is extrapolated from two shorter runs."""
    stem = cases.path("acacia")
    ours = processes.median_of(
        [*processes.JAXNULL, "test", f"{stem}.mtx", "--tree", f"{stem}.nwk", *STATISTICS, "--draws", "999", "--json"]
    )
    short, long = (
        processes.measure(["Rscript", Path(__file__).with_suffix(".R"), stem, str(k), str(TRADES)]) for k in (10, 60)
    )
    assert abs(sum(json.loads(ours["output"])["observed"]["faith_pd"]) / float(long["output"]) - 1) < 1e-5
    return {
        "seconds": ours["seconds"],
        "bytes": ours["bytes"],
        "vegan": long["seconds"] + (long["seconds"] - short["seconds"]) / 50 * 939,
    }


def many_sites():
    return processes.measure([sys.executable, __file__])


if __name__ == "__main__":
    import jax

    import jaxnull as jn

    model = jn.NullModel(np.random.default_rng(0).random((30, 100_000)) < 0.2)
    print(jn.null_test(jax.random.key(0), model, jn.stats.weighted_endemism).converged)
