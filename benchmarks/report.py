"""Print the results in build/benchmarks as the tables of docs/performance.md, and draw its figure."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[1] / "build" / "benchmarks"


def short(value):
    return f"{float(f'{value:.2g}'):,.10g}"


def table(header, rows):
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    print("\n".join("| " + " | ".join(line) + " |" for line in lines), end="\n\n")


def best(rows):
    """Each sampler the way round that suits it."""
    return {row["sampler"]: row for row in sorted(rows, key=lambda row: row["ess_per_second"])}


def lead(rows):
    return rows[0]["ess_per_second"] / max(row["ess_per_second"] for row in rows[1:])


def trades_lead(rows):
    ours = rows[0]
    if "trades" not in ours:
        return "–"
    vegan = next(r for r in rows if r["sampler"] == "vegan curveball" and r["transposed"] == ours["trades_columns"])
    return short(ours["trades"] * vegan["seconds_per_step"] / ours["seconds_per_step"]) + "×"


def grown(seconds):
    return f"{short(1e3 * seconds[1])} ({seconds[1] / seconds[0]:.0f}×)" if len(seconds) == 2 else "–"


def efficiency(runs):
    names = [name for name in next(iter(runs.values()), ()) if all(name in run for run in runs.values())]
    for uniform in (True, False):
        rows = []
        for name in names:
            each = [run[name] for run in runs.values()]
            if any("vegan" in row["sampler"] for row in each[0]) == uniform:
                samplers, found = list(dict.fromkeys(row["sampler"] for row in each[0])), best(each[0])
                rates = ["< " * (not found[s]["resolved"]) + short(found[s]["ess_per_second"]) for s in samplers]
                trades = [" / ".join(map(trades_lead, each))] * uniform
                rows.append([name, *rates, " / ".join(f"**{short(lead(run))}×**" for run in each), *trades])
        if rows:
            table(["Matrix", *samplers, "Over the best peer", *["Trades over vegan's"] * uniform], rows)

    figure = Figure((7.5, 5.5), dpi=110, layout="constrained")
    axis = figure.add_subplot()
    for k, (version, run) in enumerate(runs.items()):
        places = np.arange(len(names)) + 0.8 * (k + 0.5) / len(runs) - 0.4
        leads = [lead(run[name]) for name in names]
        axis.barh(places, np.subtract(leads, 1), 0.8 / len(runs), 1, label=f"JAX {version}", color=f"C{k}")
    axis.axvline(1, color="black", linewidth=1)
    axis.set(xscale="log", xlabel="effective samples per second, over the best peer's", ylim=(len(names) - 0.5, -0.5))
    axis.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100], [f"{tick}×" for tick in ticks])
    axis.set_yticks(range(len(names)), names)
    axis.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(runs), frameon=False)
    figure.savefig(FOLDER / "speed.png")


def main():
    runs = [json.loads(file.read_text()) for file in sorted(FOLDER.glob("*.json"))]
    print(*(run["setting"] for run in runs), sep="\n", end="\n\n")

    def part(name):
        return {run["setting"]["jax"]: run[name] for run in runs if name in run}

    def rows(name, *columns):
        each = list(part(name).values())
        keys = dict.fromkeys(key for run in each for key in run)
        return [[key, *(" / ".join(c(run[key]) for run in each if key in run) for c in columns)] for key in keys]

    def of(field, unit=1):
        return lambda result: f"{result[field] / unit:,.2f}" if unit > 1 else f"{result[field]:,.1f}"

    efficiency(part("efficiency"))
    table(["Matrix", "Cost of a 25% mask"], rows("masks", lambda ratio: f"{ratio:.1f}×"))
    table(
        ["Matrix", "Cold, s", "Warm, s", "GB", "vegan, s", "vegan, GB", "vegan over cold"],
        rows(
            "tests",
            *(of("cold"), of("warm"), of("bytes", 1e9), lambda r: short(r["vegan"]), of("vegan_bytes", 1e9)),
            lambda r: short(r["vegan"] / r["cold"]) + "×",
        ),
    )
    table(
        ["Test", "Seconds", "GB", "Ratio"],
        rows("commands", of("seconds"), of("bytes", 1e9), lambda r: short(r["seconds"] / r["over"]) + "×"),
    )
    milliseconds = [lambda r, who=who: short(1e3 * r[who]) for who in ("jaxnull", "plain")]
    table(
        ["Matrix", "jaxnull, ms", "Plain code, ms", "Ratio"],
        rows("yardstick", *milliseconds, lambda r: short(r["jaxnull"] / r["plain"]) + "×"),
    )
    for shapes in part("grid").values():
        cells = [
            [name, *(grown(found.get(name, ())) for found in shapes.values())] for name in next(iter(shapes.values()))
        ]
        table(["ms at the larger size (growth)", *shapes], cells)
    loops = [lambda r, who=who: f"{r[who] / r['sample']:.1f}×" for who in ("vmap(step)", "step_chains")]
    table(
        ["Matrix", "`sample`, ns", "`vmap(step)`", "`step_chains`"], rows("loops", lambda r: short(r["sample"]), *loops)
    )
    rates = [lambda r, who=who: short(r[who]) for who in ("jaxnull", "peer")]
    table(
        ["Draws a second", "jaxnull", "Peer", "Ratio"],
        rows("nulls", *rates, lambda r: short(r["jaxnull"] / r["peer"]) + "×"),
    )
    table(
        ["Matrix", "Seconds", "GB", "vegan, s", "Ratio"],
        rows(
            "sites",
            of("seconds"),
            of("bytes", 1e9),
            lambda r: short(r["vegan"]),
            lambda r: short(r["vegan"] / r["seconds"]) + "×",
        ),
    )
    table(["Job", "Seconds", "GB"], rows("jobs", of("seconds"), of("bytes", 1e9)))
    table(["Check", "Result"], rows("checks", lambda value: str(np.round(value, 3))))


if __name__ == "__main__":
    main()
