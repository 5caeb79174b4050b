"""Direct draws beside vegan's, and graphs beside igraph's, in draws a second once compiled."""

import subprocess
import tempfile
import time
from pathlib import Path

import cases
import jax
import numpy as np
import scipy.io
import scipy.sparse

import jaxnull as jn

MARGINS = {"r0": ("free", "exact"), "r1": ("proportional", "exact"), "r00": ("free", "free")}
NAMES = [*(f"{null}, {name}" for name in ("Robertson", "Mexico") for null in MARGINS), "graph, yeast"]


def in_r(null, matrix):
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.mmwrite(
            file := Path(folder, "matrix.mtx"), scipy.sparse.coo_array(matrix).astype(int), symmetry="general"
        )
        lines = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), null, file], text=True)
    return [np.array(line.split(), float) for line in lines.splitlines()]


def timed(job):
    """The median seconds of three runs after the first, and the values."""
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        values = np.asarray(job(jax.random.key(0)))
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds[1:])), values


def compare(name):
    """Both sides return 128 whole matrices, in turns; on the graph, both count triangles at their best thinning."""
    null, case = name.split(", ")
    if null != "graph":
        matrix = cases.load(case)[0]
        model = jn.NullModel(matrix, row_margin=MARGINS[null][0], column_margin=MARGINS[null][1])
        turns = [(timed(lambda key: jn.sample(key, model, 64, 2))[0], in_r(null, matrix)[0][0]) for _ in range(3)]
        ours, theirs = 128 / np.median(turns, 0)
        return {"jaxnull": ours, "peer": theirs}
    model, rates = jn.NullModel.graph(jn.read_matrix(cases.path("yeast_edges.csv"))), []
    for thin in (2, 4, 6):
        seconds, values = timed(lambda key, thin=thin: jn.sample(key, model, 16, 128, 60, thin, statistic="triangles"))
        rates.append(float(jn.diagnostics.ess(values)) / seconds)
    peer = max(float(jn.diagnostics.ess(line[1:])) / line[0] for line in in_r(null, model.matrix))
    return {"jaxnull": max(rates), "peer": peer}
