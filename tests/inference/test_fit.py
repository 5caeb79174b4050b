"""The likelihood and its maximum, against enumeration."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.special
from laws import KEY, brute_force, cells

import jaxnull as jn

MATRIX = cells("11000/01101/00110/10010/10100")
COVARIATES = np.random.default_rng(1).normal(size=(5, 5, 2))


def exact(allowed=None):
    """The log-likelihood of β and its gradient and curvature."""
    totals = np.tensordot(brute_force(MATRIX, allowed)[0], COVARIATES, 2) - np.tensordot(MATRIX, COVARIATES, 2)

    def at(beta):
        shares = scipy.special.softmax(totals @ beta)
        return -scipy.special.logsumexp(totals @ beta), -shares @ totals, np.cov(totals.T, aweights=shares, ddof=0)

    return at


@pytest.mark.parametrize("allowed", [None, cells("11111/11111/11111/11111/11110")])
def test_fit_is_the_exact_conditional_estimate(allowed):
    at = exact(allowed)
    beta = scipy.optimize.minimize(lambda beta: -at(beta)[0], np.zeros(2)).x
    result = jn.fit(KEY, jn.NullModel(MATRIX, allowed), COVARIATES, 50_000)
    assert result.converged
    assert (abs(result.coefficients - beta) < 4 * result.monte_carlo_errors).all()
    assert (result.monte_carlo_errors < 0.01 * result.standard_errors).all()
    assert result.standard_errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(at(beta)[2]))), rel=0.03)
    fitted = jn.enumerate_matrices(result.model)
    assert np.log(fitted.probabilities[(fitted.matrices == MATRIX).all((1, 2))]) == pytest.approx(at(beta)[0], abs=0.01)
    assert result.to_pandas().index.tolist() == ["covariate 0", "covariate 1"]


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        (np.add.outer(np.arange(5.0), np.arange(5.0) ** 2), "bad is absorbed by the margins"),
        (3 * COVARIATES[..., 0] + np.arange(5), "bad is collinear with good"),
        (MATRIX, r"infinite for.*bad \(\+inf\)"),
        (np.where(np.eye(5), np.nan, MATRIX), r"bad has nan at cell \(0, 0\)"),
    ],
)
def test_a_useless_covariate_is_named(covariate, message):
    with pytest.raises(ValueError, match=message):
        jn.fit(KEY, jn.NullModel(MATRIX), {"good": COVARIATES[..., 0], "bad": covariate})


class Weights(eqx.Module):
    beta: jax.Array

    def __call__(self):
        return COVARIATES @ self.beta


def test_likelihood_under_jit_vmap_and_grad():
    model, betas = jn.NullModel(MATRIX), np.array([[0.0, 0], [0.8, -0.5]], np.float32)

    @eqx.filter_value_and_grad
    def objective(module):
        return jn.log_likelihood(KEY, model, module(), num_chains=8192, burn_in=100, num_draws=8192)

    values, gradients = jax.jit(jax.vmap(objective))(Weights(betas))
    for beta, value, gradient in zip(betas, values, gradients.beta):
        assert value == pytest.approx(exact()(beta)[0], abs=0.02)
        assert np.asarray(gradient) == pytest.approx(exact()(beta)[1], abs=0.1)


def test_second_derivatives_are_refused():
    with pytest.raises(NotImplementedError, match=r"jaxnull\.fit"):
        jax.eval_shape(jax.hessian(lambda b: jn.log_likelihood(KEY, jn.NullModel(MATRIX), COVARIATES @ b)), np.ones(2))


@pytest.mark.parametrize("fill", [0.12, 0.02])
@pytest.mark.slow
def test_a_rare_covariate_is_not_overshot(fill):
    rng = np.random.default_rng(0)
    matrix, covariate, at = rng.random((40, 60)) < fill, np.zeros((40, 60)), (4 * np.arange(10), 5 * np.arange(10))
    covariate[at], matrix[at] = 1, np.arange(10) < 8
    years = pd.RangeIndex(2001, 2041)
    result = jn.fit(KEY, jn.NullModel(pd.DataFrame(matrix, years)), pd.DataFrame(covariate, years)[::-1], 4000)
    assert result.converged
    assert result.coefficients[0] == pytest.approx(np.log(4 * (1 - fill) / fill), abs=1)
    assert jn.cell_probabilities(KEY, result.model, 4000)[at].sum() == pytest.approx(8, abs=0.15)
