"""Tests of each pair of rows. Draws are summed as they come and never kept."""

import threading
import warnings
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Int, PRNGKeyArray

from .._bits.arrays import AnyArray, Scalar
from .._model.limits import check_memory
from .._model.model import NullModel
from .._report import prose
from .._sampling import diagnostics
from .._sampling.choose import sampler_for
from .._sampling.sampler import Method, Reducer, Settings, Traces, Verdict
from .._sampling.statistic_set import statistic_set
from .._stats.overlaps import Overlaps
from . import tails
from .pair_result import PairTestResult

PairsLike = Sequence[Sequence[Hashable]] | AnyArray

MAX_PAIRS = 20_000_000
_AT_ONCE = 2**18  # values that the host works on together, so that they stay in the cache


class _Sums(Reducer):
    """Running sums over draws of each pair's overlap less its observed one. Integers make the order irrelevant."""

    def __init__(self, observed: np.ndarray, num_draws: int, centre: Scalar = 0.0, scale: Scalar = 0.0):
        self._observed, self._num_draws, self._lock = observed, num_draws, threading.Lock()
        self.centre, self.scale = np.float32(centre), np.float32(scale)
        self.total, self.squares, self.greater, self.less = np.zeros((4, len(observed)), np.int64)

    def add(self, values: tuple, numbers: np.ndarray) -> Traces:
        """Returns each draw's extremes and mean square of the standardised overlaps."""
        flat, counted = values[0].reshape(numbers.size, -1), numbers.ravel() < self._num_draws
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
        return dict(zip(("largest", "smallest", "spread"), np.hstack(extremes).reshape(3, *numbers.shape)))

    def traces(self, kept: Traces) -> Traces:
        return {"the spread of the overlaps": kept["spread"]}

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
    pairs: PairsLike | None = None,
    num_draws: int = 10_000,
    *,
    num_chains: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    method: Method = "auto",
    mesh: Mesh | None = None,
    progress: bool = False,
) -> PairTestResult:
    """Test whether pairs of rows share more or fewer columns than the null model expects.

    `pairs` lists pairs of row labels, or of row numbers from 0; None means all i < j. A whole number is always a row
    number. The rest is as for `null_test`.
    """
    settings = Settings(num_draws, num_chains, burn_in, thin, method, mesh, progress).checked()
    sampler, num_draws = sampler_for(key, model, settings), settings.num_draws
    overlaps = Overlaps(_check_pairs(pairs, model, sampler.draws_at_once))
    statistics, observed = (
        statistic_set(overlaps, model, sampler.template),
        overlaps.by_scipy.value(model.matrix).astype(np.int32),
    )
    if model.structure.single:
        verdict, sums, notes = Verdict(1, 0, 0, {}), _Sums(observed, num_draws), [prose.ONLY_ONE]
        sums.greater[:] = sums.less[:] = num_draws
        extremes = dict.fromkeys(("largest", "smallest", "spread"), np.zeros((1, num_draws)))
    else:
        # The max-statistic correction compares pairs on one scale, which a short run fixes beforehand.
        few = min(max(num_draws // 10, 200), 2000)
        sampler.preview(statistics, rough := _Sums(observed, few), few)
        scale = 1 / np.maximum(rough.sd, few**-0.5)
        sums, extremes, verdict = sampler.run(statistics, partial(_Sums, observed, num_draws, rough.shift, scale))
        notes = [prose.describe_failure(verdict.failure, verdict.advice)] if verdict.failure else []
        for note in notes:
            warnings.warn(note, stacklevel=2)
        notes += [prose.TWO_ROWS.format("this test")] * (model.shape[0] == 2)
    notes += [prose.MISSING.format("the overlaps")] * (model.missing is not None)

    z = sums.standardised(np.zeros_like(observed))
    largest, smallest = (np.sort(extremes[name].T.ravel()[:num_draws]) for name in ("largest", "smallest"))
    beyond = (num_draws - np.searchsorted(largest, z, "left"), np.searchsorted(smallest, z, "right"))
    p_greater, p_less = tails.p_value(sums.greater, num_draws), tails.p_value(sums.less, num_draws)
    return PairTestResult(
        pairs=np.asarray(overlaps.pairs),
        observed=observed,
        null_mean=observed + sums.shift,
        null_sd=sums.sd,
        ses=tails.effect_size(0, sums.shift, sums.sd),
        p_greater=p_greater,
        p_less=p_less,
        p_two_sided=tails.two_sided(p_greater, p_less),
        ess=float(diagnostics.ess(extremes["spread"])) * num_draws / extremes["spread"].size,
        rhat=float(diagnostics.rhat(extremes["spread"])),
        converged=not verdict.failure,
        num_draws=num_draws,
        num_chains=verdict.num_chains,
        burn_in=verdict.burn_in,
        thin=verdict.thin,
        notes=tuple(notes),
        row_labels=model.row_labels or tuple(range(model.shape[0])),
        _by_max=(tails.p_value(beyond[0], num_draws), tails.p_value(beyond[1], num_draws)),
    )


def _check_pairs(pairs: PairsLike | None, model: NullModel, draws_at_once: int) -> Int[np.ndarray, "k 2"]:
    m = model.shape[0]
    size = m * (m - 1) // 2 if pairs is None else len(pairs)
    if not 0 < size <= MAX_PAIRS:
        raise ValueError(f"There are {size:,} pairs of rows to test. Give a list of 1 to {MAX_PAIRS:,} pairs.")
    check_memory(size * (200 + 16 * draws_at_once), f"Testing {size:,} pairs", "Give a shorter list of pairs.")
    if pairs is None:
        return np.stack(np.triu_indices(m, 1), 1).astype(np.int32)
    given = np.asarray(pairs) if hasattr(pairs, "shape") else np.array([tuple(pair) for pair in pairs], object)
    if given.ndim != 2 or given.shape[1] != 2:
        raise ValueError(f"pairs must be a list of two rows each, such as [(0, 1)], not shape {given.shape}.")
    numbers: dict[Hashable, int] = {}
    for k, label in enumerate(model.row_labels or ()):
        numbers[label] = -1 if label in numbers else k

    def number(row: Hashable) -> int:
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
