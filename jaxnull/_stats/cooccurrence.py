"""Statistics of how rows share columns. With r the row sums, S[i, j] is the number of columns that i and j share."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array

from .._bits import wide
from .._bits.arrays import AnyArray, Scalar, namespace
from .._bits.wide import Wide
from .._bits.words import count, overlaps
from .._model.sparse import Shape
from .._storage.view import View
from .base import Statistic, ratio, real
from .pairwise import by_line, pair_total, sparse_overlaps


def _fewer_pairs(view: View) -> Array:
    """The rows or the columns, for a total that is the same for the transpose."""
    m, n = view.shape
    return view.rows if m * -(-n // 32) * m <= n * -(-m // 32) * n else view.columns


def _sparse_moments(matrix: scipy.sparse.csr_array) -> tuple[int, int]:
    """The sum of squares of A Aᵀ, and rᵀ A c."""
    rows, columns = np.diff(matrix.indptr).astype(np.int64), np.bincount(matrix.indices, minlength=matrix.shape[1])
    lines = matrix if columns @ columns <= rows @ rows else matrix.T.tocsr()
    squares = sum(int(np.square(block.data, dtype=np.int64).sum()) for _, block in sparse_overlaps(lines))
    return squares, int(rows @ (matrix @ columns))


def _per_ordered_pair(total: Wide | float, shape: Shape) -> AnyArray:
    return ratio(wide.to_float(total) if isinstance(total, Wide) else total, float(shape[0] * (shape[0] - 1)))


def _checkerboard_units(view: View) -> Wide:
    """Over ordered pairs, Σ (r[i] − S[i, j]) (r[j] − S[i, j]) = (Σ r)² − 2 rᵀ A c + Σ S², as for Aᵀ."""
    return pair_total(_fewer_pairs(view), lambda shared, first, second: (first - shared, second - shared))


def _sparse_c_score(matrix: scipy.sparse.csr_array) -> Scalar:
    squares, cross = _sparse_moments(matrix)
    return _per_ordered_pair(matrix.nnz**2 - 2 * cross + squares, matrix.shape)


def _squared_overlaps(view: View) -> Wide:
    sums = count(view.rows)
    return wide.subtract(pair_total(_fewer_pairs(view), lambda shared, *_: (shared, shared)), wide.dot(sums, sums))


def _sparse_mean_squared_overlap(matrix: scipy.sparse.csr_array) -> Scalar:
    diagonal = int(np.square(np.diff(matrix.indptr), dtype=np.int64).sum())
    return _per_ordered_pair(_sparse_moments(matrix)[0] - diagonal, matrix.shape)


def _all_overlaps(view: View) -> Array:
    return overlaps(view.rows, view.rows)


def _spread_of_units(skew: bool, shared: AnyArray, shape: Shape) -> AnyArray:
    xp = namespace(shared)
    if xp is np and shared.ndim > 2 and shared.size > 2**22:
        return np.stack([_spread_of_units(skew, part, shape) for part in shared])
    first, second = np.triu_indices(shape[0], 1)
    both = real(shared[..., first, second])
    units = (shared[..., first, first] - both) * (shared[..., second, second] - both)
    units = units - ratio(units.sum(-1, keepdims=True), len(first))
    squares = units * units
    variance = ratio(squares.sum(-1), max(len(first) - 1, 0))
    return ratio(ratio((squares * units).sum(-1), len(first)), variance**1.5) if skew else variance


def _apart(view: View) -> Array:
    later = jnp.arange(view.shape[0])
    return by_line(view.rows, lambda shared, index: ((shared == 0) & (later > index[:, None])).sum(-1, dtype=np.int32))


def _first_of_their_kind(view: View) -> Array:
    sums, earlier = count(view.columns), jnp.arange(view.shape[1])

    def is_first(shared: Array, index: Array) -> Array:
        return ~((shared == sums) & (shared == sums[index, None]) & (earlier < index[:, None])).any(-1)

    return by_line(view.columns, is_first).sum()


c_score = Statistic(
    "c_score",
    "The mean over pairs of rows of (r[i] − S) (r[j] − S) (Stone and Roberts 1990). High means segregated.",
    _checkerboard_units,
    _per_ordered_pair,
    _sparse_c_score,
    _of_row_overlaps=True,
)
c_score_variance = Statistic(
    "c_score_variance",
    "The sample variance of the pairs' C-scores.",
    _all_overlaps,
    partial(_spread_of_units, False),
    _rounding=1e-13,
    _of_row_overlaps=True,
)
c_score_skew = Statistic(
    "c_score_skew",
    "The third central moment of the pairs' C-scores, over their sample standard deviation cubed.",
    _all_overlaps,
    partial(_spread_of_units, True),
    _rounding=1e-13,
    _of_row_overlaps=True,
)
checkerboard_pairs = Statistic(
    "checkerboard_pairs",
    "The number of pairs of rows that share no column.",
    _apart,
    lambda counts, shape: counts.sum(-1),
    _of_row_overlaps=True,
)
species_combinations = Statistic(
    "species_combinations",
    "The number of different columns.",
    _first_of_their_kind,
    lambda counts, shape: counts,
)
mean_squared_overlap = Statistic(
    "mean_squared_overlap",
    "The mean over pairs of rows of S² (Roberts and Stone 1990).",
    _squared_overlaps,
    _per_ordered_pair,
    _sparse_mean_squared_overlap,
    _of_row_overlaps=True,
)
