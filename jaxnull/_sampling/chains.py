"""Chains driven from the host, in short calls: between them go progress, Ctrl-C and work done in NumPy."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from operator import itemgetter

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PyTree

from .._bits.random import Seed
from .._kernels.base import AbstractStepper
from .._model.limits import check_memory
from . import batches
from .batches import Batch, Observer
from .cell_watch import CellWatch
from .compiled import compiled
from .devices import count_batches, each_batch, plan_devices

# From the observers' values, with axes [chain, draw], and each draw's number in the run, to what is kept.
Reduce = Callable[[tuple, np.ndarray], PyTree]

_CALL_NANOSECONDS = 2e8  # the aim for one call of compiled code
_REDUCE_BYTES = 2**16
_WATCHED_CHAINS, _SNAPSHOTS = 512, 4096  # the second over all of those chains
_BLOCK = 256  # draws taken in one call, where a draw costs less than a call


def num_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Chains:
    """Many chains from one start, which `record` moves on.

    A unit of work is one batch, on a thread of the CPU; or the stack of all batches, on a mesh or an accelerator.
    Chains from a `source` other than the model's matrix all make the same shared choices, which `rewind` undoes.
    """

    def __init__(
        self,
        kernel: AbstractStepper,
        seed: Seed,
        num_chains: int,
        *,
        size: int | None = None,
        source: PyTree = None,
        mesh: Mesh | None = None,
        progress: str | None = None,
    ):
        self.kernel, self.num_chains, self._progress = kernel, num_chains, progress
        self._size = size or batches.batch_size(kernel.storage, num_chains)
        self._start = jax.tree.map(np.asarray, kernel.storage.start if source is None else source)
        self._devices = plan_devices(kernel, self._size, mesh)
        num_batches = count_batches(num_chains, self._size, self._devices.size if self._devices else 1)
        self._seeds = batches.batch_seeds(np.asarray(seed), num_batches, in_step=source is not None)
        self._units: list[Batch | None] = [None] * (1 if self._devices else num_batches)
        self._unit_size = self._size * (num_batches if self._devices else 1)
        self._nanoseconds = kernel.cost().nanoseconds * self._unit_size
        self._advance = self._compile(batches.advance, kernel)
        self._stop, self.elapsed = threading.Event(), 0

    def rewind(self, steps: int) -> PyTree:
        """The first chain's data after the time reversal of a run of `steps` steps."""
        unit = self._new_unit(0)
        # Every step is its own reversal, so the run is undone by the same shared choices in the opposite order.
        # The chain's own choices must be fresh ones.
        seeds = unit.seeds ^ np.array([[0, 0], [0, 1]], np.uint32)
        unit = Batch(unit.data, seeds, unit.clock + np.int32(steps - 1), -unit.tick)
        data = _fetch(self._walk(unit, steps, lambda _: None).data)
        return np.take(data[0] if self._devices else data, 0, self.kernel.storage.chain_axis)

    def record(
        self,
        observers: tuple[Observer, ...],
        count: int,
        reduce: Reduce = lambda values, _: values,
        *,
        burn_in: int,
        thin: int,
        last: bool = True,
        watch: CellWatch | None = None,
    ) -> PyTree:
        """Take `burn_in` steps, then `count` times take `thin` steps and observe. The `last` record frees memory."""
        store = _Store(self.num_chains, count)
        state_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(self._start)) * self._unit_size
        cheap = self._nanoseconds * thin < 2e5 and 32 * state_bytes * _BLOCK < 2**26
        block = _BLOCK if last and cheap and count >= 4 * _BLOCK else 1
        scan = self._compile(batches.scan, self.kernel, observers, block)
        each_observer = [self._compile(_observe, self.kernel, observe) for observe in observers]
        watched = min(self.num_chains, _WATCHED_CHAINS) if watch else 0
        every = block * max(count * watched // (_SNAPSHOTS * block), 1)  # draws between snapshots

        def snapshot(index: int, unit: Batch, draws: int) -> None:
            assert watch is not None
            data = _fetch(unit.data)
            for k in range(self._unit_size // self._size):
                if (chains := min(watched - index * self._unit_size - k * self._size, self._size)) > 0:
                    batch = jax.tree.map(itemgetter(k), data) if self._devices else data
                    watch.see(index + k, batch, chains, self.elapsed + burn_in + draws * thin)

        def run(index: int, report: Callable[[int], object]) -> None:
            unit, self._units[index] = self._units[index] or self._new_unit(index), None
            unit = self._walk(unit, burn_in, report)
            chains = np.arange(index * self._unit_size, min((index + 1) * self._unit_size, self.num_chains))
            waiting: list[tuple] = []  # small values are reduced together, because each call has its price
            for first in range(0, count, block):
                if self._stop.is_set():
                    return
                end = min(first + block, count)
                if block > 1:
                    unit, values = scan(unit, np.int32(0), np.int32(thin))
                    report(thin * (end - first))
                else:
                    unit = self._walk(unit, thin, report)
                    values = tuple(observe(unit) for observe in each_observer)
                if chains[0] < watched and first % every == 0:
                    snapshot(index, unit, first + block)
                waiting.append(_fetch(values))
                if end == count or len(waiting) * sum(leaf.nbytes for leaf in jax.tree.leaves(values)) > _REDUCE_BYTES:
                    draws = np.arange(first - block * (len(waiting) - 1), end)
                    values = jax.tree.map(partial(self._joined, len(chains), len(draws)), *waiting)
                    store.put(chains[0], draws[0], reduce(values, draws * self.num_chains + chains[:, None]))
                    waiting.clear()
            self._units[index] = None if last else unit

        with _reporter(self._progress, len(self._units) * (burn_in + count * thin)) as report:
            self._in_threads(lambda index: run(index, report))
        self.elapsed += burn_in + count * thin
        return store.values

    def _compile(self, function: Callable[..., PyTree], *fixed: PyTree) -> Callable[..., PyTree]:
        return compiled(each_batch, self._devices, function, fixed) if self._devices else compiled(function, *fixed)

    def _joined(self, chains: int, draws: int, *leaves: np.ndarray) -> np.ndarray:
        """Successive values of a unit as one array [chain, draw], without the padding of either."""
        parts = [leaf.reshape(self._unit_size, *leaf.shape[2:]) if self._devices else leaf for leaf in leaves]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, 1))[:chains, :draws]

    def _new_unit(self, index: int) -> Batch:
        start = (self._start, self.kernel.storage.chain_axis, self._size)
        if self._devices:
            return self._compile(batches.start_batch, *start)(self._seeds)
        return jax.device_put(batches.start_batch(*start, self._seeds[index]))

    def _walk(self, unit: Batch, steps: int, report: Callable[[int], object]) -> Batch:
        stride = max(int(_CALL_NANOSECONDS / self._nanoseconds), 1)
        for done in range(0, steps, stride):
            if self._stop.is_set():
                break
            if done:
                jax.block_until_ready(unit.clock)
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


def _observe(kernel: AbstractStepper, observe: Observer, batch: Batch) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:, None], observe(kernel.storage, batch.data))


def _fetch(tree: PyTree) -> PyTree:
    if jax.process_count() > 1 and not all(leaf.is_fully_addressable for leaf in jax.tree.leaves(tree)):
        from jax.experimental.multihost_utils import process_allgather

        return process_allgather(tree, tiled=True)
    return jax.tree.map(np.asarray, tree)


class _Store:
    """Arrays with axes [chain, draw], made when the first values show their shapes."""

    def __init__(self, num_chains: int, count: int):
        self._shape, self._lock = (num_chains, count), threading.Lock()
        self.values: PyTree = None

    def put(self, chain: int, draw: int, values: PyTree) -> None:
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
def _reporter(title: str | None, total: int) -> Iterator[Callable[[int], object]]:
    if title is None:
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=total, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield bar.update
