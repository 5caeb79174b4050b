"""A model in packed form, and the base of the kernels that work on packed rows."""

from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._bits.arrays import namespace
from .._bits.random import random_words
from .._bits.words import U32, num_words, pack, transpose, unpack, weigh
from .._bits.xla import VECTOR, fusion_barrier, take
from .._model.model import NullModel, check_model
from .._model.sparse import SparseMatrix, as_dense, as_sparse
from .._model.weights import expand
from .base import AbstractKernel, AbstractState, check_sums, name_monitors
from .layout import Layout

Words = UInt32[Array, "m words"]


@final
class PackedState(AbstractState):
    data: UInt32[Array, "*batch m words"]
    lane: Int[Array, "*batch n"]
    transposed: bool = eqx.field(static=True)

    @property
    def matrix(self) -> Bool[Array, "*batch m n"]:
        return _unpack_state(self)


@jax.jit
def _unpack_state(state: PackedState) -> Bool[Array, "*batch m n"]:
    def one(words: Words, lane: Int[Array, " n"]) -> Bool[Array, "m n"]:
        # Lanes are put back in order while still packed: moving single cells is ten times slower.
        across = take(fusion_barrier(transpose, words), lane)
        if state.transposed:
            return unpack(fusion_barrier(jnp.asarray, across))[:, : len(words)]
        return unpack(fusion_barrier(transpose, across))[: len(words), : len(lane)]

    return jnp.vectorize(one, signature="(a,w),(b)->(m,n)")(state.data, state.lane)


@final
class Board(eqx.Module):
    """Rows are the model's columns if `transposed`. `column` is the column in each bit, or −1 for padding."""

    origin: Words
    free: Words | None
    log_weights: Float[Array, "m lanes"] | None
    row_strata: Int[Array, " m"] | None
    lane_strata: Int[Array, " lanes"] | None
    lane: Int[Array, " n"]
    column: Int[Array, " lanes"]
    transposed: bool = eqx.field(static=True)

    def __init__(self, model: NullModel, layout: Layout | None = None):
        check_model(model)
        n = model.shape[1]
        lane, column = np.arange(n, dtype=np.int32), np.full(32 * num_words(n), -1, np.int32)
        column[:n] = lane
        self.transposed = transposed = layout is not None and layout.transposed
        if layout is not None:
            lane, column = layout.lane, layout.column
        down, across = (model.row_strata, model.column_strata)[:: -1 if transposed else 1]
        free, logs = model._allowed(), model.log_weights
        arrays = (
            pack(_lay_out(as_dense(model.matrix), column, transposed)),
            None if free is None else pack(_lay_out(free, column, transposed)),
            None if logs is None else _lay_out(expand(logs), column, transposed).astype(np.float32),
            down,
            None if across is None else _lay_out(across[None], column, False)[0],
            lane,
            column,
        )
        self.origin, self.free, self.log_weights, self.row_strata, self.lane_strata, self.lane, self.column = (
            jax.device_put(arrays)
        )

    def restricted(self, rows: Any, words: Any) -> "Board":
        """Some rows and words as a board of their own, to be moved but not unpacked."""
        lanes = (32 * words[:, None] + np.arange(32)).ravel()
        parts = {
            "origin": lambda cells: cells[rows][:, words],
            "free": lambda cells: cells[rows][:, words],
            "log_weights": lambda cells: cells[rows][:, lanes],
            "row_strata": lambda strata: _ranks(strata[rows]),
            "lane_strata": lambda strata: _ranks(strata[lanes]),
            "column": lambda column: column[lanes],
        }
        names = [name for name in parts if getattr(self, name) is not None]
        values = [parts[name](getattr(self, name)) for name in names]
        return eqx.tree_at(lambda board: [getattr(board, name) for name in names], self, values)

    def pack(self, matrix: Any) -> Words:
        return pack(_lay_out(as_dense(matrix).astype(bool), self.column, self.transposed))

    def unpack_on_host(self, words: Any) -> np.ndarray:
        cells = np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, bitorder="little")
        cells = cells[:, np.asarray(self.lane)].astype(bool)
        return cells.T if self.transposed else cells

    def state(self, words: Words) -> PackedState:
        return PackedState(words, self.lane, self.transposed)

    def open_to_both(self, first: Int[Array, "*shape"], second: Int[Array, "*shape"]) -> UInt32[Array, "*shape words"]:
        """The cells that are free in both rows; there must be a mask."""
        assert self.free is not None
        return take(self.free, first) & take(self.free, second)


def _ranks(labels: Any) -> Any:
    """The labels numbered from 0 without gaps."""
    xp = namespace(labels)
    ordered = xp.sort(labels)
    return xp.cumsum(xp.diff(ordered, prepend=ordered[:1]) > 0)[xp.searchsorted(ordered, labels)].astype(np.int32)


def _lay_out(cells: Any, column: Any, transposed: bool) -> Any:
    xp = namespace(cells, column)
    cells, column = xp.asarray(cells), xp.asarray(column)
    cells = cells.T if transposed else cells
    return xp.where(column >= 0, xp.take(cells, xp.maximum(column, 0), axis=1), xp.zeros((), cells.dtype))


class AbstractPackedKernel(AbstractKernel):
    _board: eqx.AbstractVar[Board]

    @property  # type: ignore[misc]
    def _origin(self) -> Words:  # type: ignore[override]
        return self._board.origin

    @property
    def _shape(self) -> tuple[int, int]:
        m, n = len(self._origin), len(self._board.lane)
        return (n, m) if self._board.transposed else (m, n)

    @property
    def _least_batch(self) -> int:
        """A weighted sweep has more work that its chains can share."""
        return 2 * VECTOR if self._chain_axis and self._board.log_weights is not None else VECTOR

    @property
    def _max_batch(self) -> int:
        # Fewer than the least batch are used only where it would take too much memory.
        size = self._origin.size
        chains = min(max(2**16 // size, self._least_batch), 2048, max(2**26 // size, 1))
        return 1 << (chains.bit_length() - 1)

    def _started_at(self, matrix: Any) -> AbstractKernel:
        return eqx.tree_at(lambda kernel: kernel._board.origin, self, self.init(matrix).data)

    def _encode(self, matrix: Any) -> Words:
        return self._board.pack(matrix)

    def _state(self, data: Words) -> PackedState:
        return self._board.state(data)

    def _check(self, matrix: SparseMatrix) -> None:
        board = self._board
        origin = board.unpack_on_host(board.origin)
        wanted = as_sparse(origin)
        check_sums(matrix.rows, wanted.rows, "row")
        check_sums(matrix.columns, wanted.columns, "column")
        if board.free is None:
            return
        for row, column in np.argwhere((matrix.todense() != origin) & ~board.unpack_on_host(board.free))[:1]:
            raise ValueError(f"position differs from the model at cell ({row}, {column}), which cannot change.")
        strata = [board.row_strata, None if board.lane_strata is None else np.asarray(board.lane_strata)[board.lane]]
        down, across = strata[::-1] if board.transposed else strata
        for of, line, other in ((across, "rows", "columns"), (down, "columns", "rows")):
            if of is not None:
                keys = [np.c_[getattr(each, line), np.asarray(of)[getattr(each, other)]] for each in (matrix, wanted)]
                if not np.array_equal(*(key[np.lexsort(key.T)] for key in keys)):
                    raise ValueError(f"position's {line} do not have the model's sums within each stratum.")

    def _cell_reader(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[Any], np.ndarray]:
        down, across = (columns, rows) if self._board.transposed else (rows, columns)
        word, place = np.divmod(np.asarray(self._board.lane)[across], 32)
        bits = U32(1) << place.astype(U32)[:, None]
        return lambda data: np.moveaxis(data, self._chain_axis, -1)[down, word] & bits != 0

    def _monitors(self, data: Array) -> dict[str, Array]:
        data, logs = jnp.moveaxis(data, self._chain_axis, -1), self._board.log_weights
        half = fusion_barrier(lambda: next(random_words(np.zeros(2, U32), self._origin.shape)))

        def total(function: Any, cells: Array) -> Array:
            return fusion_barrier(function, data, cells).reshape(-1, data.shape[-1]).sum(0)  # XLA sums floats fastest

        return name_monitors(
            total(_shared, self._origin), total(_shared, half), None if logs is None else total(weigh, logs)
        )


def _shared(batch: UInt32[Array, "m words chains"], cells: Words) -> Float[Array, "m words chains"]:
    return lax.population_count(batch & cells[..., None]).astype(np.int32).astype(np.float32)
