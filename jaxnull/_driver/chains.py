"""Chains driven from the host, in short calls: between them go progress, Ctrl-C and work done in NumPy."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from operator import itemgetter
from typing import Any, Protocol

import jax
import numpy as np
from jax.sharding import Mesh

from .._bits.random import Seed
from .._kernels.base import AbstractStepper, Pace
from .._model.limits import check_memory
from . import teams
from .compiled import compiled
from .spread import choose_spread, count_teams, each_team
from .teams import Look, Team

# From the looks' values, with axes [chain, draw], and each draw's number in the run, to what is kept.
Digest = Callable[[tuple, np.ndarray], Any]

_CALL_NANOSECONDS = 2e8  # the aim for one call of compiled code
_DIGEST_BYTES = 2**16
_WATCHED_CHAINS, _SNAPSHOTS = 512, 4096  # the second over all of those chains
_BLOCK = 256  # draws taken in one call, where a draw costs less than a call


class Watch(Protocol):
    def see(self, batch: int, data: Any, chains: int, elapsed: int) -> None: ...


def num_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Chains:
    """Many chains from one start, which `record` moves on.

    A unit of work is one team, on a thread of the CPU; or the stack of all teams, on a mesh or an accelerator.
    """

    def __init__(
        self,
        kernel: AbstractStepper,
        pace: Pace,
        seed: Seed,
        num_chains: int,
        *,
        width: int | None = None,
        start: Any = None,
        in_step: bool = False,
        mesh: Mesh | None = None,
        progress: str | None = None,
    ):
        self.kernel, self.num_chains, self._progress = kernel, num_chains, progress
        self._width = width or teams.team_width(kernel, num_chains)
        self._start = jax.tree.map(np.asarray, kernel._origin if start is None else start)
        self._spread = choose_spread(kernel, self._width, mesh)
        num_teams = count_teams(num_chains, self._width, self._spread.devices if self._spread else 1)
        self._seeds = teams.team_seeds(np.asarray(seed), num_teams, in_step)
        self._units: list[Team | None] = [None] * (1 if self._spread else num_teams)
        self._unit_width = self._width * (num_teams if self._spread else 1)
        self._nanoseconds = pace.nanoseconds * self._unit_width
        self._advance = self._compile(teams.advance, kernel)
        self._stop, self.elapsed = threading.Event(), 0

    def rewind(self, steps: int) -> Any:
        """The first chain's data after the time reversal of a run of `steps` steps."""
        unit = self._form(0)
        # Every step is its own reversal, so the run is undone by the same shared choices in the opposite order.
        # The chain's own choices must be fresh ones.
        seeds = unit.seeds ^ np.array([[0, 0], [0, 1]], np.uint32)
        unit = Team(unit.data, seeds, unit.clock + np.int32(steps - 1), -unit.tick)
        data = _fetch(self._walk(unit, steps, lambda _: None).data)
        return np.take(data[0] if self._spread else data, 0, self.kernel._chain_axis)

    def record(
        self,
        looks: tuple[Look, ...],
        digest: Digest,
        count: int,
        *,
        lead: int,
        gap: int,
        last: bool = True,
        watch: Watch | None = None,
    ) -> Any:
        """Take `lead` steps, then `count` times take `gap` steps and look. After the `last` record, teams are freed."""
        store = _Store(self.num_chains, count)
        state_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(self._start)) * self._unit_width
        cheap = self._nanoseconds * gap < 2e5 and 32 * state_bytes * _BLOCK < 2**26
        block = _BLOCK if last and cheap and count >= 4 * _BLOCK else 1
        scan = self._compile(teams.scan, self.kernel, looks, block)
        each_look = [self._compile(_look, self.kernel, look) for look in looks]
        watched = min(self.num_chains, _WATCHED_CHAINS) if watch else 0
        every = block * max(count * watched // (_SNAPSHOTS * block), 1)  # draws between snapshots

        def snapshot(index: int, unit: Team, draws: int) -> None:
            assert watch is not None
            data = _fetch(unit.data)
            for team in range(self._unit_width // self._width):
                if (chains := min(watched - index * self._unit_width - team * self._width, self._width)) > 0:
                    batch = jax.tree.map(itemgetter(team), data) if self._spread else data
                    watch.see(index + team, batch, chains, self.elapsed + lead + draws * gap)

        def run(index: int, report: Callable[[int], Any]) -> None:
            unit, self._units[index] = self._units[index] or self._form(index), None
            unit = self._walk(unit, lead, report)
            chains = np.arange(index * self._unit_width, min((index + 1) * self._unit_width, self.num_chains))
            waiting: list[tuple] = []  # small values are digested together, because each call has its price
            for first in range(0, count, block):
                if self._stop.is_set():
                    return
                end = min(first + block, count)
                if block > 1:
                    unit, values = scan(unit, np.int32(0), np.int32(gap))
                    report(gap * (end - first))
                else:
                    unit = self._walk(unit, gap, report)
                    values = tuple(look(unit) for look in each_look)
                if chains[0] < watched and first % every == 0:
                    snapshot(index, unit, first + block)
                waiting.append(_fetch(values))
                if end == count or len(waiting) * sum(leaf.nbytes for leaf in jax.tree.leaves(values)) > _DIGEST_BYTES:
                    draws = np.arange(first - block * (len(waiting) - 1), end)
                    values = jax.tree.map(partial(self._joined, len(chains), len(draws)), *waiting)
                    store.put(chains[0], draws[0], digest(values, draws * self.num_chains + chains[:, None]))
                    waiting.clear()
            self._units[index] = None if last else unit

        with _reporter(self._progress, len(self._units) * (lead + count * gap)) as report:
            self._in_threads(lambda index: run(index, report))
        self.elapsed += lead + count * gap
        return store.values

    def _compile(self, function: Callable[..., Any], *fixed: Any) -> Callable[..., Any]:
        return compiled(each_team, self._spread, function, fixed) if self._spread else compiled(function, *fixed)

    def _joined(self, chains: int, draws: int, *leaves: np.ndarray) -> np.ndarray:
        """Successive values of a unit as one array [chain, draw], without the padding of either."""
        parts = [leaf.reshape(self._unit_width, *leaf.shape[2:]) if self._spread else leaf for leaf in leaves]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, 1))[:chains, :draws]

    def _form(self, index: int) -> Team:
        if self._spread:
            return self._compile(_form, self.kernel, self._start, self._width)(self._seeds)
        return jax.device_put(teams.form(self.kernel, self._start, self._seeds[index], self._width))

    def _walk(self, unit: Team, steps: int, report: Callable[[int], Any]) -> Team:
        stride = max(int(_CALL_NANOSECONDS / self._nanoseconds), 1)
        for done in range(0, steps, stride):
            if self._stop.is_set():
                break
            if done:
                unit.clock.block_until_ready()
            unit = self._advance(unit, np.int32(min(stride, steps - done)))
            report(min(stride, steps - done))
        return unit

    def _in_threads(self, work: Callable[[int], None]) -> None:
        if len(self._units) == 1:
            return work(0)
        x64, device = jax.config.read("jax_enable_x64"), jax.config.jax_default_device  # type: ignore[attr-defined]

        def with_settings(index: int) -> None:
            with jax.enable_x64(x64), jax.default_device(device):  # these settings belong to a thread
                work(index)

        pool = ThreadPoolExecutor(num_threads())
        try:
            for future in as_completed([pool.submit(with_settings, index) for index in range(len(self._units))]):
                future.result()
        except BaseException:
            self._stop.set()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _form(kernel: AbstractStepper, start: Any, width: int, seeds: Any) -> Team:
    return teams.form(kernel, start, seeds, width)


def _look(kernel: AbstractStepper, look: Look, team: Team) -> Any:
    return jax.tree.map(lambda leaf: leaf[:, None], look(kernel, team.data))


def _fetch(tree: Any) -> Any:
    if jax.process_count() > 1 and not all(leaf.is_fully_addressable for leaf in jax.tree.leaves(tree)):
        from jax.experimental.multihost_utils import process_allgather

        return process_allgather(tree, tiled=True)
    return jax.tree.map(np.asarray, tree)


class _Store:
    """Arrays with axes [chain, draw], made when the first values show their shapes."""

    def __init__(self, num_chains: int, count: int):
        self._shape, self._lock = (num_chains, count), threading.Lock()
        self.values: Any = None

    def put(self, chain: int, draw: int, values: Any) -> None:
        leaves = jax.tree.leaves(values)
        with self._lock:
            if self.values is None:
                size = sum(leaf[:1, :1].nbytes for leaf in leaves) * self._shape[0] * self._shape[1]
                check_memory(size, "Keeping every draw", "Ask for fewer draws, or for a smaller statistic of each.")
                self.values = jax.tree.map(lambda leaf: np.empty(self._shape + leaf.shape[2:], leaf.dtype), values)
            kept, structure = jax.tree.flatten(self.values)
            for k, leaf in enumerate(leaves):
                if leaf.dtype != kept[k].dtype:  # a NumPy statistic may return 0 for one draw and 0.5 for the next
                    kept[k] = kept[k].astype(np.result_type(kept[k], leaf), copy=False)
                    self.values = jax.tree.unflatten(structure, kept)
                kept[k][chain : chain + leaf.shape[0], draw : draw + leaf.shape[1]] = leaf


@contextmanager
def _reporter(title: str | None, total: int) -> Iterator[Callable[[int], Any]]:
    if title is None:
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=total, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield bar.update
