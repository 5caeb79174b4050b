"""The paper's second experiment: how weights and structural zeros slow each kernel. Writes mixing_grid.png.

A 20×20 matrix is a quarter full. Each bar is the spectral effective sample size of the diagonal divergence in 10,000
steps, as a mean over 10 chains. A step of the sweep is ten trades, and a step of the others is one proposal.
"""

import itertools
import warnings

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxnull as jn

rng, shape = np.random.default_rng(0), (20, 20)
weights = {
    "Exp(1)": rng.exponential(size=shape),
    "U(0, 1)": rng.uniform(size=shape),
    "U(0.5, 1)": rng.uniform(0.5, 1, shape),
    "equal": np.ones(shape),
}
i, j = np.indices(shape)
patterns = {"random": rng.random(shape), "triangular": i + j + i / 20}  # the lowest cells become zeros
shares, methods = (0.1, 0.25, 0.5), ("swap", "curveball", "global_curveball")
warnings.filterwarnings("ignore", "The structural zeros are not monotonic")  # the paper runs its kernels there too

figure = Figure((10, 5), dpi=100, layout="constrained")
axes = figure.subplots(2, 3, sharex=True, sharey=True)
for axis, (pattern, share) in zip(axes.flat, itertools.product(patterns, shares)):
    allowed = patterns[pattern] >= np.quantile(patterns[pattern], share)
    matrix = np.isin(20 * i + j, rng.choice(np.flatnonzero(allowed), 100, replace=False))
    models = [jn.NullModel(matrix, each * allowed) for each in weights.values()]
    for k, method in enumerate(methods):
        run = {"burn_in": 1000, "thin": 1, "method": method, "statistic": jn.stats.diagonal_divergence}
        traces = [jn.sample(jax.random.key(0), model, 10, 10_000, **run) for model in models]
        sizes = [jn.diagnostics.spectral_ess(trace) / 10 for trace in traces]
        axis.bar(np.arange(4) + 0.27 * (k - 1), sizes, 0.27, label=method)
        print(pattern, share, method, *np.round(sizes))
    axis.set(title=f"{share:.0%} {pattern} zeros", yscale="log", xticks=range(4), xticklabels=weights)
figure.supxlabel("weights")
figure.supylabel("effective sample size of 10,000 steps")
figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("mixing_grid.png")
