"""Independent cells that have a model's sums on average: p = sigmoid(log w + a row term + a column term).

These probabilities are near the model's own, and need no chain. That makes them a check on the chains.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .model import NullModel, open_cells
from .sparse import as_dense, as_sparse
from .weights import Blocks, expand

MAX_CELLS = 40_000_000  # fitted one by one; past this, nothing is predicted
_WORK = 3e8  # cells times rounds
_KINDS_OF_CELL = 4_000_000
_CROSSED_LINES = 384  # on each axis, whose crossings stand for all the zeros


class Prediction(NamedTuple):
    """Some movable cells, among them those of the rarest kinds. `variance` is the total over a cell's line."""

    rows: Int[np.ndarray, " k"]
    columns: Int[np.ndarray, " k"]
    observed: Bool[np.ndarray, " k"]
    probability: Float[np.ndarray, " k"]  # NaN where the fit has not settled
    row_variance: Float[np.ndarray, " k"]
    column_variance: Float[np.ndarray, " k"]


class _Terms(NamedTuple):
    value: Float[np.ndarray, " sums"]  # NaN where the sum is not met
    variance: Float[np.ndarray, " sums"]


def predict(model: NullModel) -> Prediction:
    if model.free is None and isinstance(model.log_weights, Blocks | None):
        return _by_kind(model, model.log_weights)
    return _by_cell(model)


def even_sample(kinds: Int[np.ndarray, " k"], size: int) -> Int[np.ndarray, " kept"]:
    """About `size` of the items: all of each rare kind, and equally many of the others."""
    counts = np.bincount(kinds)
    ordered = np.sort(counts[counts > 0])
    quota = ((size - (ordered.cumsum() - ordered)) / np.arange(len(ordered), 0, -1)).max(initial=0)
    return np.flatnonzero(np.random.default_rng(0).random(len(kinds), np.float32) * counts[kinds] < quota)


def _sigmoid(logits: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(logits, -60, 60)))


def _fit(lines: list[np.ndarray], totals: list[np.ndarray], logs: np.ndarray, cells: np.ndarray | int) -> list[_Terms]:
    """Newton's method on each axis in turn. Entry k stands for `cells[k]` cells in the sums `lines[axis][k]`."""

    def by_line(axis: int, values: np.ndarray) -> np.ndarray:
        return np.bincount(lines[axis], values * cells, len(totals[axis]))

    sizes = [by_line(axis, np.ones(len(logs))) for axis in (0, 1)]
    terms = [np.log((total + 0.01) / (np.maximum(size - total, 0) + 0.01)) for total, size in zip(totals, sizes)]
    terms[1] -= np.log(totals[0].sum() / max(sizes[0].sum() - totals[0].sum(), 1))
    logits = logs + terms[0][lines[0]] + terms[1][lines[1]]
    reach, fitted = min(float(np.abs(logs).max()) / 4, 1e3), {}
    for turn in range(int(np.clip(_WORK / len(logs), 8, 200))):
        for axis in (0, 1):
            p = _sigmoid(logits)
            short, variance = totals[axis] - by_line(axis, p), by_line(axis, p * (1 - p))
            limit = max(reach * 0.8**turn, 1)
            step = np.clip(short / (variance + 1e-3), -limit, limit)
            terms[axis] += step
            logits += step[lines[axis]]
            fitted[axis] = _Terms(np.where(np.abs(short) < 0.05 * variance + 0.005, terms[axis], np.nan), variance)
        if not any(np.isnan(each.value).any() for each in fitted.values()):
            break
    return list(fitted.values())


def _by_cell(model: NullModel) -> Prediction:
    (m, n), parts = model.shape, model.analysis.parts
    free = model.free
    if free is None:
        free = (parts.of_row == parts.of_column.T) & (parts.of_row >= 0) & open_cells(model)
    count = np.count_nonzero(free)
    rows, columns = np.divmod(np.flatnonzero(free)[:: 1 if count <= MAX_CELLS else count // 10**6 | 1], n)
    observed = np.asarray(as_dense(model.matrix))[rows, columns]
    if count > MAX_CELLS:
        return Prediction(rows, columns, observed, np.full(len(rows), np.nan), *np.ones((2, len(rows))))
    lines = [
        line if strata is None else line + size * np.asarray(strata, np.int64)[other]
        for line, other, size, strata in ((rows, columns, m, model.column_strata), (columns, rows, n, model.row_strata))
    ]
    logs = np.zeros(count) if model.log_weights is None else np.asarray(expand(model.log_weights))[rows, columns]
    down, across = _fit(lines, [np.bincount(line, observed) for line in lines], logs, 1)
    probability = _sigmoid(logs + down.value[lines[0]] + across.value[lines[1]])
    return Prediction(rows, columns, observed, probability, down.variance[lines[0]], across.variance[lines[1]])


def _by_kind(model: NullModel, blocks: Blocks | None) -> Prediction:
    """With no mask, lines of one part, sum and block of weights are alike, so the fit needs one of each."""
    ones, n = model.analysis.ones or as_sparse(model.matrix), model.shape[1]
    parts = [np.asarray(each)[:, 0] for each in (model.analysis.parts.of_row, model.analysis.parts.of_column)]
    table = np.zeros((1, 1)) if blocks is None else np.asarray(blocks.table)
    block = [np.zeros_like(part) for part in parts] if blocks is None else [blocks.row_blocks, blocks.column_blocks]

    def movable(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (
            (parts[0][rows] == parts[1][columns])
            & (parts[0][rows] >= 0)
            & ((rows != columns) | (not model.analysis.no_loops))
        )

    ends = np.stack([ones.rows, ones.columns]).astype(np.int64)
    ends = ends[:, movable(*ends)]
    sums = [np.bincount(end, minlength=len(part)) for end, part in zip(ends, parts)]
    for steps in (1e6, 8, 1):  # to a doubling of the sum: all sums apart, unless that gives too many kinds
        keys = (np.stack([part, of, np.log2(1 + total) * steps // 1]) for part, of, total in zip(parts, block, sums))
        first, kind, size = zip(*map(_distinct_columns, keys))
        if len(first[0]) * len(first[1]) <= _KINDS_OF_CELL:
            break
    cells = np.outer(*size) * ((parts[0][first[0], None] == parts[1][first[1]]) & (parts[0][first[0], None] >= 0))
    if model.analysis.no_loops:
        np.subtract.at(cells, tuple(kind), 1)
    lines = list((cells > 0).nonzero())
    logs = table[block[0][first[0]][lines[0]], block[1][first[1]][lines[1]]]
    fitted = _fit(lines, [np.bincount(of, total) for of, total in zip(kind, sums)], logs, cells[*lines])
    variances = [(terms.variance / count)[of] for terms, count, of in zip(fitted, size, kind)]

    chosen = []
    for part, variance in zip(parts, variances):
        live = np.flatnonzero(part >= 0)
        chosen.append(live[even_sample(part[live] % 64 * 32 + np.log2(1 + variance[live]).astype(int), _CROSSED_LINES)])
    held = np.sort((ends[0] * n + ends[1])[np.isin(ends[0], chosen[0]) | np.isin(ends[1], chosen[1])])
    crossings = (chosen[0][:, None] * n + chosen[1])[movable(chosen[0][:, None], chosen[1])]
    zeros = crossings[held[np.searchsorted(held, crossings) % len(held)] != crossings]
    rows, columns = np.divmod(np.concatenate([held, zeros]), n)
    logits = (
        table[block[0][rows], block[1][columns]] + fitted[0].value[kind[0][rows]] + fitted[1].value[kind[1][columns]]
    )
    observed = np.arange(len(rows)) < len(held)
    return Prediction(rows, columns, observed, _sigmoid(logits), variances[0][rows], variances[1][columns])


def _distinct_columns(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One column of each kind, each column's kind, and how many there are of each."""
    order = np.lexsort(keys)
    is_first = np.concatenate([[True], np.diff(keys[:, order]).any(0)])
    kind = (is_first.cumsum() - 1)[np.argsort(order)]
    return order[is_first], kind, np.bincount(kind)
