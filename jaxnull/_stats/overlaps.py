"""The overlaps of listed pairs of rows."""

from collections.abc import Callable
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from .._bits.arrays import AnyArray
from .._bits.staging import Uncompiled
from .._bits.words import count, overlaps
from .._model.sparse import Matrix, SparseMatrix, as_csr
from .._storage.base import Template
from .._storage.view import View
from .base import AbstractStatistic, on_each, whole_matrix


@final
class Overlaps(AbstractStatistic):
    pairs: Int[AnyArray, "k 2"]
    by_scipy: Uncompiled[Callable[[Matrix], np.ndarray]] = eqx.field(static=True)

    def __init__(self, pairs: Int[np.ndarray, "k 2"]):
        self.pairs, self.by_scipy = pairs, Uncompiled(_counter(pairs))

    def compute(self, view: View) -> AnyArray:
        if view.sparse:
            return whole_matrix(view)
        first, second = self.pairs.T
        if 8 * len(first) > view.shape[0] ** 2:
            return overlaps(view.rows, view.rows).ravel()[first * view.shape[0] + second]
        return count(view.rows[first] & view.rows[second]).astype(jnp.int32)

    def finish(self, counts: np.ndarray, template: Template) -> np.ndarray:
        return on_each(self.by_scipy.value, counts, template) if isinstance(template, SparseMatrix) else counts


def _counter(pairs: Int[np.ndarray, "k 2"]) -> Callable[[Matrix], Int[np.ndarray, " k"]]:
    """A function from one matrix to the overlaps of `pairs`, on the host."""
    rows, index = np.unique(pairs, return_inverse=True)
    first, second = index.reshape(-1, 2).T

    def shared(matrix: Matrix) -> Int[np.ndarray, " k"]:
        cells = as_csr(matrix)[rows]
        if len(rows) ** 2 <= 64 * len(first):
            return (cells @ cells.T).toarray()[first, second]
        return cells[first].multiply(cells[second]).sum(1, dtype=np.int32)

    return shared
