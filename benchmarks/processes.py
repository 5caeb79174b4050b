"""Whole processes: wall time and peak memory, with start-up, compilation and burn-in."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cases
import numpy as np
import scipy.io
import scipy.sparse

HERE = Path(__file__).parent
JAXNULL = [sys.executable, "-m", "jaxnull"]


def measure(command, cache=None):
    """Without a `cache` folder, the compilation cache is empty."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache or empty}
        done = subprocess.run([sys.executable, HERE / "watch.py", *command], env=environment, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    *output, usage = done.stdout.decode().splitlines()
    return json.loads(usage) | {"output": output[-1]}


def median_of(command, cache=None, runs=3):
    return sorted((measure(command, cache) for _ in range(runs)), key=lambda run: run["seconds"])[runs // 2]


def c_score_test(name, vegan_thin):
    """vegan is given one effective sample per draw, and its time is extrapolated from two shorter runs."""
    path = cases.path(cases.FILES[name])
    command = [*JAXNULL, "test", path, "--json"]
    with tempfile.TemporaryDirectory() as cache:
        measure(command, cache)
        cold, warm = median_of(command), median_of(command, cache)
        ess = json.loads(cold["output"])["ess"]
        scipy.io.mmwrite(copy := Path(cache, "matrix.mtx"), scipy.sparse.coo_array(cases.load(name)[0].astype(int)))
        draws = (1000, 10_000) if name == "finches" else (50, 200)
        short, long = (measure(["Rscript", HERE / "vegan_test.R", copy, str(k), str(vegan_thin)]) for k in draws)
    slope = (long["seconds"] - short["seconds"]) / (draws[1] - draws[0])
    return {
        "cold": cold["seconds"],
        "warm": warm["seconds"],
        "bytes": cold["bytes"],
        "ess": ess,
        "vegan": long["seconds"] + slope * (ess - draws[1]),
        "vegan_bytes": long["bytes"],
    }


def sparse_commands():
    """Each from a cold start, with the one that it is compared with."""
    runs = {}
    for name, draws in (
        ("Mexico", 10_000),
        ("BRCA (BiRewire)", 10_000),
        ("BRCA (DISCOVER)", 10_000),
        ("Associated Press", 2000),
    ):
        run = measure([*JAXNULL, "test", cases.path(cases.FILES[name]), "--draws", str(draws)])
        runs[f"{name}, {draws:,} draws"] = run | {"over": next(iter(runs.values()), run)["seconds"]}
    complete, missing = (measure([sys.executable, HERE / "simulations.py", "missing", k]) for k in "01")
    return runs | {"2000×4000, 0.2% full, one cell missing": missing | {"over": complete["seconds"]}}


def other_jobs():
    hebrides = [*JAXNULL, "test", cases.path("new_hebrides.csv"), "--threshold", "1"]
    pairs = [*JAXNULL, "pairs", cases.path(cases.FILES["senate"]), "--draws"]
    jobs = {
        "New Hebrides test": hebrides,
        "New Hebrides test, weighted": [*hebrides, "--weights", cases.path("new_hebrides_weights.csv")],
        "All senate pairs, 10,000 draws": [*pairs, "10000"],
        "All senate pairs, 100,000 draws": [*pairs, "100000"],
        "Exact count of the finch matrices": [*JAXNULL, "count", cases.path(cases.FILES["finches"])],
        "Fit of five covariates, 200×500": [sys.executable, HERE / "simulations.py", "fit"],
        "Four default draws, 200,000×100,000, 400,000 ones": [
            sys.executable,
            HERE / "simulations.py",
            "sparse",
            "400000",
        ],
        "The same with 4 million ones": [sys.executable, HERE / "simulations.py", "sparse", "4000000"],
    }
    return {name: measure(command) for name, command in jobs.items()}


def seconds_to_stop():
    """The longest wait after Ctrl-C, pressed during imports, compilation and sampling."""
    waits = []
    for delay in (0.5, 3, 8):
        command = [*JAXNULL, "test", cases.path(cases.FILES["Mexico"]), "--draws", "1000000"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
            time.sleep(delay)
            start = time.perf_counter()
            job.send_signal(signal.SIGINT)
        waits.append(time.perf_counter() - start)
    return float(np.max(waits))
