"""One matrix in whichever form a statistic wants, taken as directly as possible from a chain's state."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, UInt32

from .._bits.words import U32, bit, num_words, pack, transpose
from .._bits.xla import take
from .._kernels.board import PackedState
from .._kernels.switch import ListState
from .._model.limits import MAX_CELLS, check_dense
from .._model.sparse import SparseMatrix


class View:
    """`source` is a kernel's state, a `SparseMatrix` or a dense matrix. Bits of packed lines are in no set order."""

    def __init__(self, source: Any, missing: Bool[Array, "m n"] | None = None):
        self.missing = missing
        self._source = source.sparse if isinstance(source, ListState) else source
        self.sparse = self._source if isinstance(self._source, SparseMatrix) else None

    @cached_property
    def shape(self) -> tuple[int, int]:
        source = self._source
        if not isinstance(source, PackedState):
            m, n = (self.sparse or self.matrix).shape
            return m, n
        down, across = len(source.data), len(source.lane)
        return (across, down) if source.transposed else (down, across)

    @cached_property
    def matrix(self) -> Bool[Array, "m n"]:
        source = self._source
        return jnp.asarray(source.todense() if self.sparse else getattr(source, "matrix", source), bool)

    @cached_property
    def rows(self) -> UInt32[Array, "m words"]:
        return self._packed(False)

    @cached_property
    def columns(self) -> UInt32[Array, "n words"]:
        return self._packed(True)

    def _packed(self, by_column: bool) -> UInt32[Array, "lines words"]:
        source = self._source
        if isinstance(source, PackedState):
            return source.data if source.transposed == by_column else take(transpose(source.data), source.lane)
        if self.sparse is None:
            return pack(self.matrix.T if by_column else self.matrix)
        if self.shape[0] * self.shape[1] > MAX_CELLS:
            check_dense(self.shape, "This statistic, here,")
        down, across = self.shape[::-1] if by_column else self.shape
        line, other = (source.columns, source.rows) if by_column else (source.rows, source.columns)
        return jnp.zeros((down, num_words(across)), U32).at[line, other >> 5].add(bit(other))
