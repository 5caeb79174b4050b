"""Raup–Crick dissimilarity: do two sites share fewer species than their richness would lead one to expect?

python examples/raup_crick.py MATRIX

Each site draws its number of species, with odds of how many sites each species holds (Chase et al. 2011).
"""

import sys

import jax
import numpy as np

import jaxnull as jn


def raup_crick(key, sites, num_draws=9999):
    """`sites` has a row for each site. Returns two square matrices: vegan's index, 0 to 1, and Chase's, −1 to 1."""
    model = jn.NullModel(sites, column_margin="proportional")
    result = jn.pair_test(key, model, num_draws=num_draws)
    indices, (first, second) = np.zeros((2, model.shape[0], model.shape[0])), result.pairs.T
    indices[:, first, second] = indices[:, second, first] = result.p_greater, result.p_greater - result.p_less
    return indices


if __name__ == "__main__":
    sites = jn.read_matrix((sys.argv[1:] or ["examples/plants.csv"])[0], transpose=True)
    vegan, chase = raup_crick(jax.random.key(0), sites)
    np.savetxt("raup_crick.csv", chase, "%.4f", ",")
    print(f"Mean over pairs of sites: {chase.sum() / (chase.size - len(chase)):.3f}. The matrix is in raup_crick.csv.")
