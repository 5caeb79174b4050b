"""CANAPE (Mishler et al. 2014): centres of neo- and paleo-endemism, and their map.

python examples/canape.py MATRIX TREE [COORDINATES]

COORDINATES has a line for each site, with its label, x and y. Without it, the sites' labels must read "x:y".
"""

import csv
import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxnull as jn

COLOURS = {"not significant": "#e6e2d3", "neo": "#d55e00", "paleo": "#0072b2", "mixed": "#cc79a7", "super": "#5b2a86"}


def canape(key, model, tree, num_draws=999):
    """Each site's class."""
    statistics = {
        "pe": jn.stats.phylogenetic_endemism(tree),
        "equal": jn.stats.phylogenetic_endemism(tree, equal_lengths=True),
        "rpe": jn.stats.rpe(tree),
    }
    result = jn.null_test(key, model, statistics, num_draws)
    high = result.p_greater
    ordinary = np.minimum(high["pe"], high["equal"]) > 0.05
    tests = [
        ordinary,
        high["rpe"] <= 0.025,
        result.p_less["rpe"] <= 0.025,
        np.maximum(high["pe"], high["equal"]) <= 0.01,
    ]
    return np.select(tests, ["not significant", "paleo", "neo", "super"], "mixed")


def draw_map(classes, x, y, path):
    figure = Figure((7, 5.6), dpi=120, layout="constrained")
    axis = figure.add_subplot(aspect="equal")
    spacing = np.median(np.diff(np.unique(x))) / max(np.ptp(x), np.ptp(y))
    for name, colour in COLOURS.items():
        here = classes == name
        axis.scatter(
            x[here],
            y[here],
            np.clip(400 * spacing, 2, 30) ** 2,
            c=colour,
            marker="s",
            linewidths=0,
            label=f"{name} ({here.sum():,})",
        )
    for handle in figure.legend(
        loc="outside lower center", ncols=5, frameon=False, columnspacing=0.8, handletextpad=0.1
    ).legend_handles:
        handle.set_sizes([60])
    axis.set_axis_off()
    figure.savefig(path)


def coordinates(sites, path=None):
    if path is None:
        return np.array([site.split(":") for site in sites], float).T
    with open(path, encoding="utf-8-sig", newline="") as file:
        places = {line[0]: line[1:3] for line in csv.reader(file) if line}
    return np.array([places[site] for site in sites], float).T


if __name__ == "__main__":
    matrix, tree, *rest = sys.argv[1:] or ["examples/plants.csv", "examples/plants.nwk"]
    model = jn.NullModel(jn.read_matrix(matrix))
    x, y = coordinates(model.column_labels, *rest)
    classes = canape(jax.random.key(0), model, jn.read_tree(tree))
    draw_map(classes, x, y, "canape.png")
    print(*(f"{name}: {np.sum(classes == name):,}" for name in COLOURS), "The map is in canape.png.", sep="\n")
