"""Runs of a model's chains, with their lengths chosen by a pilot run."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from .._bits.arrays import is_traced
from .._bits.random import derive, seed_of
from .._bits.xla import VECTOR
from .._driver.chains import Chains, Digest
from .._driver.spread import chains_that_fit
from .._driver.teams import Look, team_width
from .._kernels.auto import is_auto
from .._kernels.base import AbstractStepper
from .._model.limits import check_count
from .._model.model import NullModel
from .cell_watch import CellWatch, choose_cells
from .convergence import doubt_about, slowest_time
from .diagnostics import drifts
from .probe import monitors

FINAL, PILOT, PRELIMINARY, EXTENSION = range(4)  # independent streams of one key; extensions count up from theirs

_WINDOW = 32  # draws in one round of the pilot
_RESOLVED = 6  # the longest autocorrelation time, in draws, that a window can measure
_WIDEST_GAP = 512  # sweeps between a window's draws
_BUDGET = 6e10  # estimated nanoseconds of one core, for the pilot and for a run that it could not settle
_EXTENSIONS = 3


class Plan(NamedTuple):
    num_chains: int
    burn_in: int
    thin: int
    doubt: str | None = None  # why the pilot could not settle the lengths
    extendable: tuple[bool, bool] = (False, False)  # whether burn_in and thin were left to us

    def doubled(self) -> "Plan":
        return self._replace(burn_in=self.burn_in << self.extendable[0], thin=self.thin << self.extendable[1])


class Pilot(NamedTuple):
    burn_in: int
    time: float  # the longest autocorrelation time, in steps
    doubt: str | None


def check_lengths(num_chains: Any, burn_in: Any, thin: Any) -> tuple[Any, Any, Any]:
    given = (("num_chains", num_chains, 1), ("burn_in", burn_in, 0), ("thin", thin, 1))
    chains, burn_in, thin = (None if value is None else check_count(value, name, least) for name, value, least in given)
    return chains, burn_in, thin


class Runner:
    """The runs made from one key."""

    def __init__(self, key: PRNGKeyArray, model: NullModel, kernel: AbstractStepper, mesh: Mesh | None, progress: bool):
        seed = seed_of(key)
        if is_traced(seed, kernel):
            raise TypeError("This function runs on the host, not under jit, vmap or grad. Use jaxnull.sample there.")
        self.model, self.kernel, self.pace = model, kernel, kernel._pace(model)
        self._seed, self._mesh, self._progress = np.asarray(seed), mesh, progress
        # Two teams, where chains are cheap; else just enough chains to see a drift.
        team = min(kernel._max_batch, kernel._least_batch)
        self._pilot_chains = max(2 * team, 4 if self.pace.nanoseconds > 3e6 else 16)

    def chains(self, stream: int, num_chains: int, title: str | None = None, **options: Any) -> Chains:
        seed, progress = derive(self._seed, stream), title if self._progress else None
        return Chains(self.kernel, self.pace, seed, num_chains, mesh=self._mesh, progress=progress, **options)

    @cached_property
    def _watched(self) -> tuple[Any, Callable[[Any], np.ndarray]]:
        cells = choose_cells(jax.device_get(self.model))
        return cells, self.kernel._cell_reader(cells.rows, cells.columns)

    def watch(self, start: Any = None) -> CellWatch:
        """A fresh check on single cells, for chains that begin at `start` or else at the model's matrix."""
        (cells, read), start = self._watched, self.kernel._origin if start is None else start
        batch = jax.tree.map(lambda leaf: np.expand_dims(np.asarray(leaf), self.kernel._chain_axis), start)
        return CellWatch(self.model, cells, read, read(batch)[:, 0])

    def pilot(self, width: int | None = None) -> Pilot:
        """Watch windows of draws, each twice as far apart as the last, until one shows no drift and little memory."""
        width = width if width and width >= min(self.kernel._max_batch, VECTOR) else None
        num_chains, sweep = max(self._pilot_chains, width or 0), max(self.pace.steps_per_sweep, 1)
        chains = self.chains(PILOT, num_chains, "Choosing run lengths", width=width)
        gap = sweep * (4 if self.pace.nanoseconds * sweep < 500 else 1)  # caution is free on a tiny model
        lead, totals = max(_WINDOW // 2 * gap, self.pace.least_burn_in), None
        while True:
            watch = self.watch()
            seen = chains.record((monitors,), _first, _WINDOW, lead=lead, gap=gap, last=False, watch=watch)
            lead, elapsed, time = 0, chains.elapsed, slowest_time(seen)
            if time <= _RESOLVED and not any(map(drifts, seen.values())):
                totals = totals or Pilot(elapsed, time * gap, None)
                if not watch.doubt():
                    return Pilot(elapsed, time * gap, None)
            spent = 2 * elapsed * num_chains * self.pace.nanoseconds
            if gap >= _WIDEST_GAP * sweep or (gap >= 8 * sweep and spent > _BUDGET):
                doubt = doubt_about(seen, {}) or watch.doubt() or "the chains still remembered their past"
                # Where only some cells are stuck, a run as long as the pilot would not free them.
                lengths = totals or Pilot(elapsed, min(time, _WINDOW) * gap, None)
                return lengths._replace(doubt=f"after a pilot run of {elapsed:,} steps, {doubt}")
            gap *= 2

    def plan(
        self, num_draws: int, num_chains: int | None, burn_in: int | None, thin: int | None, apart: int = 1
    ) -> Plan:
        """Fill in what is None. Draws lie `apart` autocorrelation times from each other."""
        left, doubt = (burn_in is None, thin is None), None
        if burn_in is None or thin is None:
            pilot = self.pilot(num_chains and team_width(self.kernel, num_chains))
            affordable = max(_BUDGET / (self.pace.nanoseconds * num_draws), 1) if pilot.doubt else np.inf
            burn_in, doubt = pilot.burn_in if burn_in is None else burn_in, pilot.doubt
            thin = thin or math.ceil(min(apart * pilot.time, affordable) - 0.25)
        return Plan(num_chains or self._num_chains(num_draws, burn_in, thin), burn_in, thin, doubt, left)

    def _num_chains(self, num_draws: int, burn_in: int, thin: int) -> int:
        """As many as leave burn-in at a third of the work. An accelerator is filled as far as draws allow."""
        least = self._pilot_chains
        fit = chains_that_fit(self.kernel, jax.local_devices()[0])
        wanted = min(num_draws // 16, fit) if fit else num_draws // max(2 * burn_in // thin, 64)
        if num_draws < 16 * least:
            return max(num_draws // 16, min(least, 16))
        return max(min(wanted, fit or 16 * self.kernel._max_batch) // least, 1) * least

    def run(
        self, stream: int, plan: Plan, num_draws: int, look: Look, digest: Digest, watch: CellWatch | None = None
    ) -> tuple[Any, dict]:
        """What `digest` keeps of at least `num_draws` draws, and the monitors."""
        count = max(-(-num_draws // plan.num_chains), 16 if num_draws < 16 * plan.num_chains <= 256 else 1)
        return self.chains(stream, plan.num_chains, "Sampling").record(
            (look, monitors),
            lambda values, number: (digest(values[0], number), values[1]),
            count,
            lead=plan.burn_in,
            gap=plan.thin,
            watch=watch,
        )

    def until_converged(
        self, plan: Plan, attempt: Callable[[int, Plan, CellWatch], tuple[Any, dict, dict]]
    ) -> tuple[Any, Plan, dict]:
        """Repeat `attempt` with doubled lengths, up to a bound, and then warn. The plan returned holds the doubt.

        `attempt` gives its outcome, the monitors, and the named traces of its statistics.
        """
        stream = FINAL
        for extension in range(_EXTENSIONS + 1):
            outcome, seen, traces = attempt(stream, plan, watch := self.watch())
            doubt = plan.doubt or doubt_about(seen, traces) or watch.doubt()
            too_short = next(iter(seen.values())).shape[1] < 4
            if not doubt or plan.doubt or too_short or not any(plan.extendable) or extension == _EXTENSIONS:
                break
            stream, plan = EXTENSION + extension, plan.doubled()
        plan = plan._replace(doubt=doubt)
        self.warn_of_doubt(plan, stacklevel=4)
        return outcome, plan, seen

    def advice(self, plan: Plan | None) -> str:
        """What could help with this model and kernel. Without a `plan`, the user cannot set the run's lengths."""
        remedies = [] if is_auto(self.kernel, self.model) else ['use method="auto"']
        if plan and any(plan.extendable):
            remedies.append(f"raise burn_in and thin (now {plan.burn_in:,} and {plan.thin:,})")
        elif plan:
            remedies.append("leave burn_in and thin unset, or raise them")
        if self.model.log_weights is not None:
            remedies.append('soften the weights, and make those that mean "never" exactly 0')
        if self.model.structure.zeros == "general":
            remedies.append("leave out lines that have few cells free to change")
        text = "; or ".join(remedies or ["use a part of the matrix"])
        return f"{text[0].upper()}{text[1:]}."

    def describe_doubt(self, plan: Plan) -> str:
        return f"The chains have not converged: {plan.doubt}. Do not rely on the result. {self.advice(plan)}"

    def warn_of_doubt(self, plan: Plan, stacklevel: int) -> None:
        if plan.doubt:
            warnings.warn(self.describe_doubt(plan), stacklevel=stacklevel)


def _first(values: tuple, _: np.ndarray) -> Any:
    return values[0]
