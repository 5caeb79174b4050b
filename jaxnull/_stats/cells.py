"""Statistics of where the ones lie."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array

from .._bits import wide
from .base import Shape, Statistic, ratio, real
from .view import View


def _distances(view: View) -> tuple[wide.Wide, Array]:
    (m, n), matrix = view.shape, view.matrix
    distance = jnp.where(matrix, jnp.abs(jnp.arange(m)[:, None] - jnp.arange(n)), 0).astype(np.uint32)
    by_row = distance.sum(1, dtype=np.uint32) if n * max(m, n) < 2**32 else distance.ravel()
    return wide.total(wide.Wide(jnp.zeros_like(by_row), by_row)), matrix.sum(dtype=np.int32)


def _divergence(tally: tuple[wide.Wide, Any], shape: Shape) -> Any:
    return ratio(wide.to_float(tally[0]), real(tally[1]) * shape[1])


def _sparse_divergence(matrix: scipy.sparse.csr_array) -> float:
    rows, columns = matrix.nonzero()
    return ratio(int(np.abs(rows - columns).sum(dtype=np.int64)), float(matrix.nnz * matrix.shape[1]))


def _check_square(shape: Shape) -> None:
    if shape[0] != shape[1]:
        raise ValueError(f"reciprocity needs a square adjacency matrix, not shape {shape}. Choose another statistic.")


def _arcs(view: View) -> tuple[Array, Array]:
    _check_square(view.shape)
    arcs = view.matrix & ~jnp.eye(view.shape[0], dtype=bool)
    return (arcs & arcs.T).sum(dtype=np.int32), arcs.sum(dtype=np.int32)


def _sparse_reciprocity(matrix: scipy.sparse.csr_array) -> float:
    _check_square(matrix.shape)
    loops = int(matrix.diagonal().sum())
    return ratio(matrix.multiply(matrix.T).nnz - loops, matrix.nnz - loops)


diagonal_divergence = Statistic(
    "diagonal_divergence",
    "The mean of |i − j| over the ones, divided by the number of columns (Fout, Fosdick and Hitt 2020).",
    _distances,
    _divergence,
    _sparse_divergence,
)
reciprocity = Statistic(
    "reciprocity",
    "The share of arcs i → j for which j → i exists too. Self-loops are left out.",
    _arcs,
    lambda tally, shape: ratio(real(tally[0]), tally[1]),
    _sparse_reciprocity,
)
