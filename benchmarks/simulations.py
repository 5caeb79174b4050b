"""Jobs on simulated matrices: `fit`, `sparse ONES`, `missing CELLS` and `coverage`."""

import sys

import jax
import numpy as np
import scipy.sparse
import scipy.special

import jaxnull as jn


def fit_one(seed, shape, beta):
    """Independent cells with row and column effects have, given their sums, exactly the weighted law."""
    rng = np.random.default_rng(seed)
    covariates = rng.normal(size=(*shape, len(beta)))
    logits = covariates @ beta + rng.normal(-0.5, 0.5, (shape[0], 1)) + rng.normal(0, 0.5, shape[1])
    return jn.fit(jax.random.key(seed), jn.NullModel(rng.random(shape) < scipy.special.expit(logits)), covariates)


def fit():
    result = fit_one(0, (200, 500), np.array([0.5, -0.5, 0.25, 0, 1]))
    assert result.converged
    return result.coefficients.round(3).tolist()


def coverage():
    """How often each 95% interval holds the true coefficient, over 200 matrices."""
    beta = np.array([0.7, -0.3])
    fits = [fit_one(seed, (30, 30), beta) for seed in range(200)]
    return np.mean([abs(each.coefficients - beta) <= 1.96 * each.standard_errors for each in fits], 0).tolist()


def sparse(ones):
    """Row and column sums are log-normal. Returns the share of the ones that stayed in place."""
    rng, shape = np.random.default_rng(0), (200_000, 100_000)
    ends = [rng.choice(size, int(ones), p=scipy.special.softmax(rng.normal(size=size))) for size in shape]
    matrix = scipy.sparse.csr_array((np.ones(int(ones), bool), tuple(ends)), shape)
    draw = jn.sample(jax.random.key(0), jn.NullModel(matrix), 2, 2)[0, 0].to_scipy()
    assert draw.nnz == matrix.nnz
    assert (draw.sum(0) == matrix.sum(0)).all()
    return draw.multiply(matrix).nnz / matrix.nnz


def missing(cells):
    matrix = (np.random.default_rng(0).random((2000, 4000)) < 0.002).astype(np.float32)
    matrix[0, : int(cells)] = np.nan
    result = jn.null_test(jax.random.key(0), jn.NullModel(matrix))
    assert result.converged
    return result.p_greater


if __name__ == "__main__":
    print({"fit": fit, "coverage": coverage, "sparse": sparse, "missing": missing}[sys.argv[1]](*sys.argv[2:]))
