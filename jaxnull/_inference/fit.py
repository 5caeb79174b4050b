"""Monte Carlo maximum likelihood for log w = covariates · β (Geyer and Thompson 1992)."""

import dataclasses
import warnings
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, PRNGKeyArray

from .._exact.blocks import log_weights_of
from .._kernels.auto import Auto
from .._model.limits import check_count
from .._model.model import NullModel, check_model
from .._model.sparse import SparseMatrix, as_dense
from .._stats.base import AbstractStatistic, Shape
from .._stats.view import View
from .convergence import doubt_about
from .covariates import design_for
from .diagnostics import ess
from .probe import probe_for
from .runs import EXTENSION, Runner

_MAX_STEPS = 40
_ROUGH_DRAWS = 1024
_LONGEST_STEP = 1.5  # root mean square change of the log weights


@dataclasses.dataclass(frozen=True, eq=False)
class FitResult:
    """The fitted weights.

    Attributes:
        coefficients, standard_errors, covariance: from the conditional likelihood and its curvature.
        monte_carlo_errors: the sd that the finite number of draws adds to each coefficient.
        model: the null model with the fitted weights.
    """

    names: tuple[str, ...]
    coefficients: Float[np.ndarray, " p"]
    standard_errors: Float[np.ndarray, " p"]
    monte_carlo_errors: Float[np.ndarray, " p"]
    covariance: Float[np.ndarray, "p p"]
    converged: bool
    num_steps: int
    notes: tuple[str, ...]
    model: NullModel = dataclasses.field(repr=False)

    def summary(self) -> str:
        """The estimates, with Wald intervals."""
        width = max(map(len, self.names)) + 2
        lines = [f"{'':{width}}{'estimate':>12}{'std. error':>12}{'MC error':>12}   95% interval"]
        for name, b, se, mc in zip(self.names, self.coefficients, self.standard_errors, self.monte_carlo_errors):
            lines.append(f"{name:{width}}{b:>12.5g}{se:>12.3g}{mc:>12.2g}   {b - 1.96 * se:.4g} to {b + 1.96 * se:.4g}")
        return "\n".join([*lines, *(self.notes or [f"The fit converged in {self.num_steps} Newton steps."])])

    def __str__(self) -> str:
        return self.summary()

    def to_pandas(self) -> Any:
        """A data frame with a row for each covariate."""
        from .._interop.frames import frame

        columns = {"coefficient": self.coefficients, "standard_error": self.standard_errors}
        return frame({**columns, "monte_carlo_error": self.monte_carlo_errors}, index=self.names)


@final
class _Totals(AbstractStatistic):
    """The sufficient statistic: each covariate summed over the ones."""

    covariates: Float[Any, "cells p"]

    def tally(self, view: View) -> Any:
        if view.sparse:
            return self.covariates[view.sparse.rows * view.shape[1] + view.sparse.columns].sum(0)
        return jnp.matmul(view.matrix.ravel().astype(np.float32), self.covariates, precision="highest")

    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        return tally


def fit(
    key: PRNGKeyArray,
    model: NullModel,
    covariates: Any,
    num_draws: int = 10_000,
    *,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> FitResult:
    """Estimate β in log w = covariates · β from the model's matrix, given its sums.

    `covariates` is an array [m, n, p], one matrix, or a dict of matrices by name. The model's own log weights are
    kept as an offset. The last Newton step uses `num_draws` draws. A covariate that the margins absorb, or whose
    estimate is infinite, is named in a ValueError.
    """
    check_model(model)
    num_draws = check_count(num_draws, "num_draws", 100)
    design = design_for(model, covariates)
    basis = design.basis.reshape(-1, len(design.names))
    observed, cells = basis[np.asarray(as_dense(model.matrix)).ravel()].sum(0), np.count_nonzero(basis.any(1))
    probe, offset = probe_for(_Totals(jnp.asarray(basis, np.float32)), model, precise=True), log_weights_of(model)

    gamma, close, doubt = np.zeros(len(observed)), False, None
    for steps in range(1, _MAX_STEPS + 1):
        weighted = model.with_log_weights(offset + design.basis @ gamma)
        runner, draws = Runner(key, weighted, Auto(weighted), mesh, progress), num_draws if close else _ROUGH_DRAWS
        plan = runner.plan(draws, None, None, None)
        traces, seen = runner.run(EXTENSION + steps, plan, draws, probe, lambda values, _: values[0])
        excess = traces.reshape(-1, len(gamma)) - observed
        step, covariance, weights = _newton(excess, _LONGEST_STEP * np.sqrt(cells))
        gamma = gamma + step
        if plan.doubt or (close and weights is not None):
            doubt = plan.doubt or doubt_about(seen, {"the covariates' total": traces})
            break
        close = weights is not None
    else:
        doubt = f"Newton's method had not settled after {_MAX_STEPS} steps"

    # The estimate solves Σ weights · excess = 0, so each draw moves it by its term of that sum over the curvature.
    covariance = design.to_given @ np.linalg.inv(covariance)
    influence = (excess * (1 / len(excess) if weights is None else weights[:, None])) @ covariance.T
    noise = np.sqrt(
        np.square(influence).sum(0) * len(excess) / np.nan_to_num(ess(influence.reshape(traces.shape)), nan=1)
    )
    covariance, beta = covariance @ design.to_given.T, design.to_given @ gamma
    notes = () if doubt is None else (f"The fit has not converged: {doubt}. Do not rely on it; try fewer covariates.",)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    fitted = model.with_log_weights(offset + design.given @ beta)
    return FitResult(
        design.names, beta, np.sqrt(np.diag(covariance)), noise, covariance, not notes, steps, notes, fitted
    )


def _newton(excess: Float[np.ndarray, "draw p"], longest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """A step from the draws' totals less the observed ones, the curvature, and the draws' weights after the step.

    If the draws surround the observed totals, they are reweighted until the step is their exact optimum. If not,
    it is one Newton step of limited length, and there are no weights.
    """
    ridge = 1e-9 * np.eye(excess.shape[1])

    def moments(step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weights = np.exp(excess @ step - (excess @ step).max())
        weights /= weights.sum()
        mean = weights @ excess
        return mean, (excess - mean).T * weights @ (excess - mean) + ridge, weights

    mean, curvature, _ = moments(np.zeros(excess.shape[1]))
    first = step = -np.linalg.solve(curvature, mean)
    for _ in range(30):
        mean, tilted, weights = moments(step)
        if weights @ weights > 2 / len(excess) or np.linalg.norm(step) > longest:
            break
        change = -np.linalg.solve(tilted, mean)
        if -change @ mean < 1e-10:
            return step, tilted, weights
        step = step + change
    return first * min(1, longest / np.linalg.norm(first)), curvature, None
