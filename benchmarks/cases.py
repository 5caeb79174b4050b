"""The matrices that are timed. Real ones come from the folder that JAXNULL_DATA names."""

import logging
import os
import sys
from pathlib import Path

import numpy as np

import jaxnull as jn

FILES = {
    "finches": "darwin_finches.csv",
    "mammals": "montane_mammals.csv",
    "math exam": "rasch_math_exam.csv",
    "senate": "senate108.mtx",
    "Mexico": "mexico_vertebrates.mtx",
    "Robertson": "robertson1929_pollinators.mtx",
    "BRCA (BiRewire)": "brca_birewire.mtx",
    "BRCA (DISCOVER)": "brca_discover.mtx",
    "Associated Press": "associated_press.mtx",
}
NOISE = {"mammals, N(0, 1)": 1, "mammals, N(0, 9)": 3, "Mexico, N(0, 1)": 1}
POWERS = {"50×50, power 10": 10, "50×50, power −10": -10}
HEAVY_TAILED = "heavy-tailed"
NAMES = [*FILES, "New Hebrides, weighted", *POWERS, *NOISE]


def path(file: str) -> Path:
    if "JAXNULL_DATA" not in os.environ:
        sys.exit("Set JAXNULL_DATA to the folder of data that docs/performance.md describes.")
    return Path(os.environ["JAXNULL_DATA"]).resolve() / file


def load(name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The matrix and its log weights."""
    logging.getLogger("jaxnull").setLevel(logging.ERROR)
    if name in FILES:
        return jn.read_matrix(path(FILES[name])).matrix, None
    if name == HEAVY_TAILED:  # about 90,000 ones
        rng = np.random.default_rng(0)
        odds = np.outer(rng.lognormal(0, 1, 1200), rng.lognormal(0, 1, 20_000))
        return rng.random(odds.shape) < odds * 90_000 / odds.sum(), None
    if name in NOISE:
        matrix = load(name.partition(",")[0])[0]
        return matrix, np.random.default_rng(0).normal(0, NOISE[name], matrix.shape)
    if name in POWERS:
        i, j = np.indices((50, 50))
        return (i < 25) != (j < 25), POWERS[name] * np.log(1 - abs(i - j) / 100)
    weights = jn.read_matrix(path("new_hebrides_weights.csv"), binary=False).matrix
    return jn.read_matrix(path("new_hebrides.csv"), threshold=1).matrix, np.log(weights)
