"""Statistics of how far poor lines are subsets of rich ones."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array

from .._bits.arrays import AnyArray, Scalar
from .._bits.words import count
from .._model.sparse import Shape
from .._storage.view import View
from .base import Statistic, ratio, real
from .pairwise import by_line, sparse_overlaps


def _nested_subsets(view: View) -> Array:
    matrix = view.matrix
    richness = matrix.sum(0, dtype=np.int32)
    poorest = jnp.where(matrix, richness, len(matrix)).min(1, keepdims=True)
    return (~matrix & (richness > poorest)).sum(dtype=np.int32)


def _shared_with_richer(axes: tuple[int, ...], view: View) -> list[tuple[Array, Array]]:
    """For the lines of each axis: the overlap with all strictly richer lines, and the line's sum."""

    def along(lines: Array) -> tuple[Array, Array]:
        sums = count(lines)
        return by_line(lines, lambda shared, index: jnp.where(sums > sums[index, None], shared, 0).sum(-1)), sums

    return [along(view.columns if axis else view.rows) for axis in axes]


def _nodf(counts: Sequence[tuple[AnyArray, AnyArray]], shape: Shape) -> AnyArray:
    pairs = sum(sums.shape[-1] * (sums.shape[-1] - 1) / 2 for _, sums in counts)
    return ratio(100 * sum(ratio(real(shared), sums).sum(-1) for shared, sums in counts), pairs)


def _sparse_nodf(axes: tuple[int, ...], matrix: scipy.sparse.csr_array) -> Scalar:
    counts = []
    for lines in (matrix.T.tocsr() if axis else matrix for axis in axes):
        sums, shared = np.diff(lines.indptr), []
        for first, block in sparse_overlaps(lines):
            block.data *= sums[block.indices] > np.repeat(sums[first : first + block.shape[0]], np.diff(block.indptr))
            shared.append(block.sum(1, dtype=np.int64))
        counts.append((np.concatenate(shared), sums))
    return _nodf(counts, matrix.shape)


def _nodf_of(name: str, about: str, *axes: int) -> Statistic:
    return Statistic(
        name, about, partial(_shared_with_richer, axes), _nodf, partial(_sparse_nodf, axes), _rounding=1e-14
    )


def _discrepancy(matrix: scipy.sparse.csr_array) -> int:
    """Rows of equal sum compete for the same places, so the best order of each such group is an assignment."""
    from scipy.optimize import linear_sum_assignment

    sums, richness = np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])
    total = first = 0
    for size, times in zip(*(each[::-1] for each in np.unique(sums, return_counts=True))):
        # A one is misplaced if its row's place is at or past its column's sum.
        held = richness[matrix.indices[matrix.indptr[:-1][sums == size, None] + np.arange(size)]]
        cost = np.zeros((times, times + 1), np.int64)
        np.add.at(cost, (np.arange(times)[:, None], np.clip(held - first, 0, times)), 1)
        cost = cost.cumsum(1)[:, :times]
        total += cost[linear_sum_assignment(cost)].sum()
        first += times
    return int(total)


nested_subsets = Statistic(
    "nested_subsets",
    "The zeros in columns richer than their row's poorest occupied column (Patterson and Atmar 1986). Low is nested.",
    _nested_subsets,
    lambda counts, shape: counts,
)
nodf = _nodf_of("nodf", "Nestedness by overlap and decreasing fill, 0 to 100 (Almeida-Neto et al. 2008).", 0, 1)
nodf_rows = _nodf_of("nodf_rows", "NODF over pairs of rows.", 0)
nodf_columns = _nodf_of("nodf_columns", "NODF over pairs of columns.", 1)
discrepancy = Statistic(
    "discrepancy",
    "The fewest ones that must move within their columns to nest the matrix, over all orders of tied rows "
    "(Brualdi and Sanderson 1999). Low is nested.",
    None,
    None,
    _discrepancy,
)
