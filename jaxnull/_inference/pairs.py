"""Tests of each pair of rows. Draws are summed as they come and never kept."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Int, PRNGKeyArray

from .._bits.words import count, overlaps
from .._kernels.auto import kernel_for
from .._model.limits import check_count, check_memory
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_csr
from .._stats.base import AbstractStatistic, Shape, matrix_tally, on_each
from .._stats.view import View
from . import diagnostics, tails
from .cell_watch import CellWatch
from .null_test import ONLY_ONE
from .pair_result import PairTestResult
from .probe import draws_look_like, probe_for
from .result import TWO_ROWS, missing_note
from .runs import PRELIMINARY, Plan, Runner, check_lengths

MAX_PAIRS = 20_000_000
_AT_ONCE = 2**18  # values that the host works on together, so that they stay in the cache


@final
class Overlaps(AbstractStatistic):
    pairs: Int[Any, "k 2"]

    def tally(self, view: View) -> Any:
        if view.sparse:
            return matrix_tally(view)
        first, second = self.pairs.T
        if 8 * len(first) > view.shape[0] ** 2:
            return overlaps(view.rows, view.rows).ravel()[first * view.shape[0] + second]
        return count(view.rows[first] & view.rows[second]).astype(jnp.int32)

    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        """Sparse draws are left to `_counter`, whose indices would make compilation depend on the pairs."""
        return tally


def _counter(pairs: Int[np.ndarray, "k 2"]) -> Callable[[Any], Int[np.ndarray, " k"]]:
    """A function from one matrix to the overlaps of `pairs`, on the host."""
    rows, index = np.unique(pairs, return_inverse=True)
    first, second = index.reshape(-1, 2).T

    def shared(matrix: Any) -> Int[np.ndarray, " k"]:
        cells = as_csr(matrix)[rows]
        if len(rows) ** 2 <= 64 * len(first):
            return (cells @ cells.T).toarray()[first, second]
        return cells[first].multiply(cells[second]).sum(1, dtype=np.int32)

    return shared


class _Sums:
    """Running sums over draws of each pair's overlap less its observed one. Integers make the order irrelevant."""

    def __init__(self, observed: np.ndarray, num_draws: int, centre: Any = 0.0, scale: Any = 0.0):
        self._observed, self._num_draws, self._lock = observed, num_draws, threading.Lock()
        self.centre, self.scale = np.float32(centre), np.float32(scale)
        self.total, self.squares, self.greater, self.less = np.zeros((4, len(observed)), np.int64)

    def add(self, overlaps: np.ndarray, number: np.ndarray) -> dict[str, np.ndarray]:
        """Returns each draw's extremes and mean square of the standardised overlaps."""
        flat, counted = overlaps.reshape(number.size, -1), number.ravel() < self._num_draws
        extremes, step = [], max(_AT_ONCE // flat.shape[1], 1)
        for first in range(0, len(flat), step):
            excess = flat[first : first + step] - self._observed
            z = self.standardised(excess)
            extremes.append(np.stack([z.max(1), z.min(1), np.square(z).mean(1)]))
            excess = excess[counted[first : first + step]]
            parts = (excess, np.square(excess, dtype=np.int64), excess >= 0, excess <= 0)
            sums = [part[0] if len(part) == 1 else part.sum(0) for part in parts]
            with self._lock:
                for running, part in zip((self.total, self.squares, self.greater, self.less), sums):
                    running += part
        return dict(zip(("largest", "smallest", "spread"), np.hstack(extremes).reshape(3, *number.shape)))

    def standardised(self, excess: np.ndarray) -> np.ndarray:
        return (excess.astype(np.float32) - self.centre) * self.scale

    @property
    def shift(self) -> np.ndarray:
        return self.total / self._num_draws

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.squares - self.total * self.shift, 0) / max(self._num_draws - 1, 1))


def pair_test(
    key: PRNGKeyArray,
    model: NullModel,
    pairs: Any = None,
    num_draws: int = 10_000,
    *,
    num_chains: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    method: Any = "auto",
    mesh: Mesh | None = None,
    progress: bool = False,
) -> PairTestResult:
    """Test whether pairs of rows share more or fewer columns than the null model expects.

    `pairs` lists pairs of row labels, or of row numbers from 0; None means all i < j. A whole number is always a row
    number. The rest is as for `null_test`.
    """
    num_draws = check_count(num_draws, "num_draws")
    num_chains, burn_in, thin = check_lengths(num_chains, burn_in, thin)
    runner = Runner(key, model, kernel_for(model, method), mesh, progress)
    statistic = Overlaps(_check_pairs(pairs, model, min(runner.kernel._max_batch, 64)))
    shared = _counter(statistic.pairs)
    observed = shared(model.matrix).astype(np.int32)
    probe, like = probe_for(statistic, model, runner.kernel, precise=True), draws_look_like(runner.kernel, model)

    def run(stream: int, plan: Plan, sums: _Sums, draws: int, watch: CellWatch | None = None) -> tuple[dict, dict]:
        def digest(tallies: tuple, number: np.ndarray) -> dict[str, np.ndarray]:
            values = on_each(shared, tallies[0], like) if isinstance(like, SparseMatrix) else tallies[0]
            return sums.add(values, number)

        return runner.run(stream, plan, draws, probe, digest, watch)

    if model.structure.single:
        plan, sums, notes = Plan(1, 0, 0), _Sums(observed, num_draws), [ONLY_ONE]
        sums.greater[:] = sums.less[:] = num_draws
        extremes = dict.fromkeys(("largest", "smallest", "spread"), np.zeros((1, num_draws)))
    else:
        # The max-statistic correction compares pairs on one scale, which a short run fixes beforehand.
        plan = runner.plan(num_draws, num_chains, burn_in, thin)
        few = min(max(num_draws // 10, 200), 2000)
        rough = _Sums(observed, few)
        run(PRELIMINARY, plan, rough, few)
        scale = 1 / np.maximum(rough.sd, few**-0.5)

        def attempt(stream: int, plan: Plan, watch: CellWatch) -> tuple[Any, dict, dict]:
            sums = _Sums(observed, num_draws, rough.shift, scale)
            extremes, seen = run(stream, plan, sums, num_draws, watch)
            return (sums, extremes), seen, {"the spread of the overlaps": extremes["spread"]}

        (sums, extremes), plan, _ = runner.until_converged(plan, attempt)
        notes = [runner.describe_doubt(plan)] if plan.doubt else []
        if model.shape[0] == 2:
            notes.append(TWO_ROWS.format("its test"))
    if model.missing is not None:
        notes.append(missing_note("the overlaps"))

    z = sums.standardised(np.zeros_like(observed))
    largest, smallest = (np.sort(extremes[name].T.ravel()[:num_draws]) for name in ("largest", "smallest"))
    beyond = (num_draws - np.searchsorted(largest, z, "left"), np.searchsorted(smallest, z, "right"))
    p_greater, p_less = tails.p_value(sums.greater, num_draws), tails.p_value(sums.less, num_draws)
    return PairTestResult(
        pairs=np.asarray(statistic.pairs),
        observed=observed,
        null_mean=observed + sums.shift,
        null_sd=sums.sd,
        ses=tails.effect_size(0, sums.shift, sums.sd),
        p_greater=p_greater,
        p_less=p_less,
        p_two_sided=tails.two_sided(p_greater, p_less),
        ess=float(diagnostics.ess(extremes["spread"])) * num_draws / extremes["spread"].size,
        rhat=float(diagnostics.rhat(extremes["spread"])),
        converged=plan.doubt is None,
        num_draws=num_draws,
        num_chains=plan.num_chains,
        burn_in=plan.burn_in,
        thin=plan.thin,
        notes=tuple(notes),
        row_labels=model.row_labels or tuple(range(model.shape[0])),
        _by_max=(tails.p_value(beyond[0], num_draws), tails.p_value(beyond[1], num_draws)),
    )


def _check_pairs(pairs: Any, model: NullModel, width: int) -> Int[np.ndarray, "k 2"]:
    m = model.shape[0]
    size = m * (m - 1) // 2 if pairs is None else len(pairs)
    if not 0 < size <= MAX_PAIRS:
        raise ValueError(f"There are {size:,} pairs of rows to test. Give a list of 1 to {MAX_PAIRS:,} pairs.")
    check_memory(size * (200 + 16 * width), f"Testing {size:,} pairs", "Give a shorter list of pairs.")
    if pairs is None:
        return np.stack(np.triu_indices(m, 1), 1).astype(np.int32)
    given = np.asarray(pairs) if hasattr(pairs, "shape") else np.array([tuple(pair) for pair in pairs], object)
    if given.ndim != 2 or given.shape[1] != 2:
        raise ValueError(f"pairs must be a list of two rows each, such as [(0, 1)], not shape {given.shape}.")
    numbers: dict[Any, int] = {}
    for k, label in enumerate(model.row_labels or ()):
        numbers[label] = -1 if label in numbers else k

    def number(row: Any) -> int:
        found = row if isinstance(row, int | np.integer) else numbers.get(row, -1)
        if not 0 <= found < m:
            raise ValueError(
                f"pairs names the row {row!r}. Use a number from 0 to {m - 1}, or a label that one row has."
            )
        return int(found)

    index = np.array([[number(a), number(b)] for a, b in given.tolist()], np.int32)
    if mistaken := [row for row, k in zip(given.ravel().tolist(), index.flat) if numbers.get(row, k) != k]:
        warnings.warn(
            f"pairs names {mistaken[0]}, which is read as a row number from 0 but is also another row's label. "
            "To name rows by label, make the labels text.",
            stacklevel=3,
        )
    for k in np.flatnonzero(index[:, 0] == index[:, 1])[:1]:
        raise ValueError(f"pairs[{k}] pairs the row {given[k, 0]!r} with itself. Remove it.")
    return index
