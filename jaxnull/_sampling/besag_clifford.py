"""Draws that are exchangeable with the observed matrix however slowly the chain mixes (Besag and Clifford 1989)."""

from collections.abc import Callable

import numpy as np
from jaxtyping import PyTree

from .._kernels.base import AbstractKernel
from .batches import batch_size, monitors
from .diagnostics import drifts
from .markov import FINAL, ChainSampler
from .pilot import Plan
from .sampler import R, Verdict
from .statistic_set import StatisticSet
from .verdict import never_moved


class BesagCliffordSampler(ChainSampler):
    """One chain runs backwards from the observed matrix, and each draw runs forwards from where it ends."""

    def plan(self, times_apart: int = 1) -> Plan:
        """A pilot run would make the length depend on the observed matrix, so it is set by the cost of a step alone."""
        cost, settings = self.kernel.cost(), self.settings
        affordable = np.clip(1e10 / (cost.nanoseconds * settings.num_draws * cost.steps_per_sweep), 100, 1000)
        steps = settings.burn_in or settings.thin or max(int(affordable * cost.steps_per_sweep), cost.least_burn_in)
        self._plan = Plan(settings.num_draws, 0, steps)
        return self._plan

    def run(self, statistics: StatisticSet, new_reducer: Callable[[], R]) -> tuple[R, PyTree, Verdict]:
        if not isinstance(self.kernel, AbstractKernel):
            raise ValueError("exact=True must run a kernel backwards, which needs one of jaxnull's own. Use one.")
        (num_draws, _, steps, _), reducer = self.plan(), new_reducer()
        size = batch_size(self.kernel.storage, num_draws)
        source = self.chains(FINAL, None, 1, size, self.kernel.storage.start).rewind(steps)
        chains = self.chains(FINAL, "Sampling", num_draws, source=source)
        kept, end = chains.record((statistics, monitors), 1, self.reduction(statistics, reducer), burn_in=0, thin=steps)
        reducer.traces(kept)

        # The same chains again, or the first few: do they still move together in the second half of the run?
        few, watch = self.chains(FINAL, None, min(num_draws, 2 * size), size, source), self.watch(source)
        (half,) = few.record((monitors,), 1, burn_in=0, thin=steps // 2, last=False)
        spacing = max(steps // 32, 1)
        few.record((monitors,), max(steps // 2 // spacing, 1), burn_in=0, thin=spacing, watch=watch)
        traces = {name: np.hstack([trace, end[name][: len(trace)]]) for name, trace in half.items()}
        slow = never_moved(traces) or any(drifts(trace) or _remembers(trace) for trace in traces.values())
        failure = f"they still remembered their start after {steps:,} steps" if slow else watch.failure_reason()
        return reducer, kept, Verdict(num_draws, steps, 0, traces, failure, "Raise burn_in.")


def _remembers(pair: np.ndarray) -> bool:
    first, second = (pair - pair.mean(0)).T
    return bool(first @ second > (0.2 + 4 / np.sqrt(len(pair))) * np.sqrt((first @ first) * (second @ second)))
