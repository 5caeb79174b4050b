"""Draws from a null model."""

from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from .._bits.arrays import is_traced
from .._bits.random import derive, seed_of
from .._driver.compiled import compiled
from .._driver.spread import choose_spread, run_all
from .._driver.teams import team_width
from .._kernels.auto import kernel_for
from .._kernels.switch import Switch
from .._model.limits import check_count, check_memory
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_sparse
from .._stats.base import AbstractStatistic, Shape
from .._stats.custom import OnHost
from .._stats.view import View
from .probe import Probe, TracedProbe, draws_look_like, probe_for
from .runs import FINAL, Plan, Runner, check_lengths


@final
class Cells(AbstractStatistic):
    """The matrix itself; with `ones`, the columns of that many ones, in row order."""

    ones: int | None = None

    def tally(self, view: View) -> Any:
        if self.ones is None:
            return view.matrix
        return view.sparse.columns if view.sparse else jnp.nonzero(view.matrix, size=self.ones)[1].astype(np.int32)

    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        return tally


def sample(
    key: PRNGKeyArray,
    model: NullModel,
    num_chains: int = 1024,
    num_samples: int = 10,
    burn_in: int | None = None,
    thin: int | None = None,
    method: Any = "auto",
    statistic: Any = None,
    *,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> Any:
    """Draw `num_samples` matrices from each of `num_chains` chains that start at the model's matrix.

    Args:
        burn_in, thin: draw d, from 1, is the matrix after `burn_in + d * thin` kernel steps. None lets a pilot run
            choose, so that draws are nearly independent. With both given, `sample` works under `jit` and `vmap`.
        method: "auto", "swap", "curveball", "global_curveball", "cycle", "sparse", or a kernel.
        statistic: a function of one matrix, or a list or dict of them. Only its values are kept.
        mesh: devices to spread the chains over. The draws do not depend on it.
        progress: whether to show a bar on standard error.

    Returns:
        `bool[chain, draw, m, n]`, as a `SparseMatrix` if `model.matrix` is one; or the statistic's values with
        leading axes [chain, draw].
    """
    seed = seed_of(key)
    num_samples = check_count(num_samples, "num_samples")
    num_chains, burn_in, thin = check_lengths(check_count(num_chains, "num_chains"), burn_in, thin)
    kernel = kernel_for(model, method)
    ones = as_sparse(model.matrix) if statistic is None and isinstance(model.matrix, SparseMatrix) else None
    cells = Cells(len(ones.rows) if ones else None)
    probe = probe_for(cells if statistic is None else statistic, model, kernel, precise=False)
    traced = is_traced(seed, kernel, probe)
    spread = choose_spread(kernel, team_width(kernel, num_chains), mesh, traced)
    if statistic is None and not spread:
        size = 4 * len(ones.rows) if ones else np.prod(model.shape, dtype=float)
        check_memory(2 * size * num_chains * num_samples, "Keeping every draw", "Pass a statistic, or ask for fewer.")

    runner, watch = None if traced else Runner(key, model, kernel, mesh, progress), None
    if model.structure.single and isinstance(method, str):
        plan = Plan(num_chains, 0, 0)
    elif burn_in is not None and thin is not None:
        plan = Plan(num_chains, burn_in, thin)
    elif runner is None:
        raise ValueError("Under jit, vmap or grad, give both burn_in and thin: a pilot run needs concrete values.")
    else:
        plan = runner.plan(num_chains * num_samples, num_chains, burn_in, thin, 2)
        runner.warn_of_doubt(plan, stacklevel=3)
        watch = None if plan.doubt or burn_in is not None else runner.watch()

    on_host = [isinstance(part, OnHost) for part in probe.parts]
    if spread and (traced or (not any(on_host) and not isinstance(kernel, Switch)) or statistic is None):
        kernel = jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, kernel)
        run = compiled(run_all, spread, kernel, TracedProbe(probe), num_chains, num_samples, traced=traced)
        values = _pool(probe, run(derive(seed, FINAL), np.int32(plan.burn_in), np.int32(plan.thin)))
    else:
        like = draws_look_like(kernel, model)
        assert runner is not None
        chains = runner.chains(FINAL, num_chains, "Sampling")
        digest = lambda tallies, _: probe.finish(tallies[0], like)  # noqa: E731
        values = _pool(
            probe, chains.record((probe,), digest, num_samples, lead=plan.burn_in, gap=plan.thin, watch=watch)
        )
        runner.warn_of_doubt(plan._replace(doubt=watch.doubt() if watch else None), stacklevel=3)
        values = tuple(value if host else jax.tree.map(_to_device, value) for value, host in zip(values, on_host))
    return SparseMatrix(ones.rows, values[0], model.shape) if ones else probe.named(values)


def _pool(probe: Probe, values: tuple) -> tuple:
    def pooled(part: AbstractStatistic, value: Any) -> Any:
        if not part.pools:
            return value
        return part.pool(value.reshape(-1, *value.shape[2:])).reshape(value.shape[:2])

    return tuple(map(pooled, probe.parts, values))


def _to_device(values: np.ndarray) -> Any:
    """Whole numbers that JAX's 32 bits cannot hold stay in NumPy."""
    too_wide = values.dtype == np.int64 and np.abs(values).max(initial=0) >= 2**31
    return values if too_wide else jax.device_put(values)
