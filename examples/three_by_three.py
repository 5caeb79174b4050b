"""The paper's first experiment: frequencies of the six 3×3 permutation matrices under weights.

The paper thins by 10,000 steps. Here 100 are already far more than the chains need.
"""

import jax
import numpy as np

import jaxnull as jn

model = jn.NullModel(np.eye(3), weights=[[1, 2, 1], [2, 1, 2], [1, 2, 1]])
matrices, exact = jn.enumerate_matrices(model)
methods, columns, divergences = ("swap", "curveball", "global_curveball"), [], []
for method in methods:
    draws = jn.sample(jax.random.key(0), model, num_chains=1, num_samples=1000, burn_in=10_000, thin=100, method=method)
    visits = (np.asarray(draws[0]) == matrices[:, None]).all((2, 3))
    columns.append([f"{each.mean():.3f} ± {jn.diagnostics.tukey_hanning_se(each):.3f}" for each in visits])
    divergences.append(f"{visits.mean(1) @ np.log(visits.mean(1) / exact):.1e}")

print("Matrix", "Exact", *methods, sep=" | ")
for matrix, probability, *found in zip(matrices.astype(int), exact, *columns):
    print("/".join("".join(map(str, row)) for row in matrix), f"{probability:.3f}", *found, sep=" | ")
print("KL divergence", "", *divergences, sep=" | ")
