"""Run the benchmarks and keep their results in build/benchmarks, one file for each JAX version."""

import argparse
import json
import os
import platform
from pathlib import Path

import cases
import efficiency
import grid
import jax
import other_nulls
import own_loop
import processes
import simulations
import sites
import yardstick

FOLDER = Path(__file__).parents[1] / "build" / "benchmarks"
PARTS = ("efficiency", "masks", "tests", "commands", "yardstick", "grid", "jobs", "coverage", "loops", "nulls", "sites")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cases", nargs="+", choices=cases.NAMES, default=cases.NAMES)
    parser.add_argument("--reuse", type=Path, help="take autocorrelation times from this earlier result")
    options = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    file = FOLDER / f"jax-{jax.__version__}-{jax.default_backend()}.json"
    results = json.loads(file.read_text()) if file.exists() else {}
    results["setting"] = {"python": platform.python_version(), "jax": jax.__version__, "cores": os.cpu_count()}

    def keep(part, name, value):
        results.setdefault(part, {})[name] = value
        file.write_text(json.dumps(results, indent=1))
        print("measured", part, name, flush=True)

    earlier = json.loads(options.reuse.read_text())["efficiency"].values() if options.reuse else []
    known = {(r["case"], r["sampler"], r["transposed"]): (r["time"], r["resolved"]) for rows in earlier for r in rows}
    for name in options.cases if "efficiency" in options.parts else ():
        keep("efficiency", name, efficiency.compare(name, known))
    for name in ("mammals", "Robertson") if "masks" in options.parts else ():
        keep("masks", name, efficiency.mask_cost(name))
    for name in ("finches", "Robertson", "Mexico") if "tests" in options.parts else ():
        rows = results.get("efficiency", {}).get(name) or efficiency.compare(name, known)
        thin = next(row["time"] for row in rows if row["sampler"] == "vegan curveball" and row["transposed"])
        keep("tests", name, processes.c_score_test(name, round(thin)))
    if "commands" in options.parts:
        for name, run in processes.sparse_commands().items():
            keep("commands", name, run)
    if "yardstick" in options.parts:
        for name in yardstick.NAMES:
            keep("yardstick", name, yardstick.compare(name))
        keep("checks", "c_score_variance of 2000×30 over NumPy's", yardstick.variance_over_numpy())
        keep("checks", "Mexico's C-score with AVX2 over the default", yardstick.avx2_over_default("Mexico"))
    for shape in grid.SHAPES if "grid" in options.parts else ():
        keep("grid", shape, grid.measure(shape))
    if "jobs" in options.parts:
        for name, run in processes.other_jobs().items():
            keep("jobs", name, run)
        keep("checks", "seconds to stop after Ctrl-C", processes.seconds_to_stop())
    for name in own_loop.CHAINS if "loops" in options.parts else ():
        keep("loops", name, own_loop.compare(name))
    for name in other_nulls.NAMES if "nulls" in options.parts else ():
        keep("nulls", name, other_nulls.compare(name))
    if "sites" in options.parts:
        keep("sites", "Acacia", sites.acacia())
        keep("jobs", "Weighted endemism of 30×100,000, 10,000 draws", sites.many_sites())
    if "coverage" in options.parts:
        keep("checks", "coverage of the two 95% intervals", simulations.coverage())


if __name__ == "__main__":
    main()
