"""Is the observed matrix unusual under the null model?"""

import warnings
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from .._driver.teams import team_width
from .._kernels.auto import kernel_for
from .._kernels.base import Pace
from .._kernels.foreign import Foreign
from .._model.limits import check_count
from .._model.model import NullModel
from ..stats import c_score
from .cell_watch import CellWatch
from .convergence import never_moved
from .diagnostics import drifts
from .probe import Probe, draws_look_like, monitors, name_of, probe_for
from .result import NullTestResult, summarise
from .runs import FINAL, Plan, Runner, check_lengths


def null_test(
    key: PRNGKeyArray,
    model: NullModel,
    statistic: Any = c_score,
    num_draws: int = 10_000,
    *,
    num_chains: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    method: Any = "auto",
    exact: bool = False,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> NullTestResult:
    """Compare a statistic of the model's matrix with its values on `num_draws` draws, over all chains.

    Args:
        statistic: a function from one matrix to a number, an array or a dict of those, in JAX or plain NumPy; or a
            list or dict of such functions, which then share the draws.
        num_chains, burn_in, thin: None lets a pilot run choose. If the draws then show that the chains have not
            converged, the lengths are doubled, up to three times, before a warning.
        exact: use Besag and Clifford's p-value, which is valid however slowly the chain mixes. One chain runs
            `burn_in` steps backwards from the observed matrix (by default 100 to 1,000 sweeps), and each draw
            runs as many forwards from there.
        method, mesh, progress: as for `sample`.
    """
    num_draws = check_count(num_draws, "num_draws")
    num_chains, burn_in, thin = check_lengths(num_chains, burn_in, thin)
    runner = Runner(key, model, kernel_for(model, method), mesh, progress)
    probe = probe_for(statistic, model, runner.kernel, precise=True)
    test = _Test(runner, probe, draws_look_like(runner.kernel, model), name_of(statistic))
    notes = []
    seen: dict[str, Any]
    if model.structure.single:
        plan, observed, seen = Plan(1, 0, 0), test.observe(1), {}
        traces = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, num_draws, *leaf.shape[2:])), observed)
        notes.append(ONLY_ONE)
    elif exact:
        steps = burn_in or thin or _exact_steps(runner.pace, num_draws)
        observed = test.observe(num_draws)
        traces, plan, seen = test.besag_clifford(num_draws, steps)
    else:
        test.observe(num_chains or 128)  # a faulty statistic should fail before the pilot run
        plan = runner.plan(num_draws, num_chains, burn_in, thin)
        observed = test.observe(plan.num_chains)

        def attempt(stream: int, plan: Plan, watch: CellWatch) -> tuple[Any, dict, dict]:
            traces, seen = runner.run(stream, plan, num_draws, probe, test.digest, watch)
            return traces, seen, test.checked(traces)

        traces, plan, seen = runner.until_converged(plan, attempt)
    if plan.doubt:
        notes.insert(0, _SLOW.format(plan.doubt) if exact else runner.describe_doubt(plan))
    return summarise(probe, test.name, observed, traces, num_draws, plan, seen, exact, notes, model)


ONLY_ONE = "Only one matrix has these sums and constraints, so nothing can move and every p-value is 1."
_SLOW = (
    "The chains have not converged: {}. The exact p-values still hold, but they have little power, and the null "
    "mean, sd and effect size are biased. Raise burn_in."
)


class _Test:
    def __init__(self, runner: Runner, probe: Probe, like: Any, name: str):
        self.runner, self.probe, self.like, self.name = runner, probe, like, name

    def digest(self, tallies: tuple, _: Any) -> tuple:
        return self.probe.finish(tallies, self.like)

    def observe(self, num_chains: int) -> tuple:
        """The observed values, by the very code that gives the draws' values, so that ties are ties."""
        chain = self.runner.chains(FINAL, 1, width=team_width(self.runner.kernel, num_chains))
        observed = chain.record((self.probe,), lambda values, _: self.digest(values[0], _), 1, lead=0, gap=0)
        self.checked(observed, "the observed matrix")
        return observed

    def checked(self, values: tuple, where: str = "some draws") -> dict[str, np.ndarray]:
        """The values by name, if they are all finite numbers."""
        leaves = jax.tree.leaves_with_path(self.probe.named(values))
        named = {jax.tree_util.keystr(path, simple=True, separator=".") or self.name: leaf for path, leaf in leaves}
        if not named:
            raise TypeError(f"{self.name} returned nothing for {where}. Make it return a number.")
        for name, leaf in named.items():
            if leaf.dtype.kind in "OUSc":
                raise TypeError(f"{name} must return real numbers, not {leaf.flat[0]!r}.")
            if not np.isfinite(leaf).all():
                raise ValueError(f"{name} is NaN or infinite for {where}. Make it finite for every valid matrix.")
        return {name: leaf for name, leaf in named.items() if leaf.size}

    def besag_clifford(self, num_draws: int, steps: int) -> tuple[tuple, Plan, dict]:
        """Under the null, the observed matrix is then one more forward run from the same point (1989)."""
        if isinstance(self.runner.kernel, Foreign):
            raise ValueError("exact=True must run a kernel backwards, which needs one of jaxnull's own. Use one.")
        width = team_width(self.runner.kernel, num_draws)
        source = self.runner.chains(FINAL, 1, width=width, in_step=True).rewind(steps)
        chains = self.runner.chains(FINAL, num_draws, "Sampling", start=source, in_step=True)
        both = (self.probe, monitors)
        traces, end = chains.record(
            both, lambda values, _: (self.digest(values[0], _), values[1]), 1, lead=0, gap=steps
        )
        self.checked(traces)
        # The same chains again, or the first few: do they still move together in the second half of the run?
        few = self.runner.chains(FINAL, min(num_draws, 2 * width), width=width, start=source, in_step=True)
        half = few.record((monitors,), lambda values, _: values[0], 1, lead=0, gap=steps // 2, last=False)
        watch, gap = self.runner.watch(source), max(steps // 32, 1)
        few.record((monitors,), lambda values, _: values[0], max(steps // 2 // gap, 1), lead=0, gap=gap, watch=watch)
        seen = {name: np.hstack([trace, end[name][: len(trace)]]) for name, trace in half.items()}
        slow = never_moved(seen) or any(drifts(trace) or _remembers(trace) for trace in seen.values())
        doubt = f"they still remembered their start after {steps:,} steps" if slow else watch.doubt()
        if doubt:
            warnings.warn(_SLOW.format(doubt), stacklevel=3)
        return traces, Plan(num_draws, steps, 0, doubt), seen


def _exact_steps(pace: Pace, num_draws: int) -> int:
    """A pilot run would make the length depend on the observed matrix, so it is set by the cost of a step alone."""
    sweep = pace.steps_per_sweep
    return max(int(np.clip(1e10 / (pace.nanoseconds * num_draws), 100 * sweep, 1000 * sweep)), pace.least_burn_in)


def _remembers(pair: np.ndarray) -> bool:
    first, second = (pair - pair.mean(0)).T
    return bool(first @ second > (0.2 + 4 / np.sqrt(len(pair))) * np.sqrt((first @ first) * (second @ second)))
