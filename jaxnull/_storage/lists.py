"""Lists of ones, for large sparse matrices. Each one has a slot, whose row is fixed and whose column is the data."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._bits.arrays import AnyArray, is_traced, namespace, power_of_two
from .._bits.random import hashed_fraction, words_at
from .._bits.words import U32, bit, num_words
from .._bits.xla import VECTOR, take
from .._model.limits import MAX_CELLS, check_dense
from .._model.model import NullModel
from .._model.sparse import Matrix, Shape, SparseMatrix, as_sparse
from .._model.weights import Blocks
from .base import AbstractArrayStorage, AbstractState, CellReader, check_sums, name_monitors

Columns = Int[Array, " slots"]

ENTRIES = 32  # of the hash table for each one; about a fifth of the swaps then meet a false collision
_FIXED_SALT = np.array([0x9E3779B9, 0], U32)


@final
class ListState(AbstractState):
    data: Int[Array, "*batch slots"]
    rows: Int[Array, "*batch ones"]
    shape: Shape = eqx.field(static=True)

    @property
    def sparse(self) -> SparseMatrix:
        rows = self.rows[(0,) * (self.rows.ndim - 1)]
        return SparseMatrix(rows, self.data[..., : len(rows)], self.shape)

    @property
    def matrix(self) -> Bool[Array, "*batch m n"]:
        return jnp.asarray(self.sparse.todense())

    def matrix_shape(self) -> Shape:
        return self.shape

    def packed_lines(self, axis: int) -> UInt32[Array, "lines words"]:
        if self.shape[0] * self.shape[1] > MAX_CELLS:
            check_dense(self.shape, "This statistic, here,")
        line, other = (self.rows, self.data[: len(self.rows)])[:: -1 if axis else 1]
        return jnp.zeros((self.shape[axis], num_words(self.shape[1 - axis])), U32).at[line, other >> 5].add(bit(other))


@final
class ListStorage(AbstractArrayStorage):
    """A row's ones lie in consecutive slots, those that can move first. Padding follows the last row.

    Cells are looked up in a hash table in which each row has its own region, so the table is read in order.
    """

    start: Columns
    row: Int[Array, " slots"]  # −1 for padding
    region_start: Int[Array, " slots"]
    region_size: Float[Array, " slots"]
    at_start: UInt32[Array, " slots"]  # a bit for each entry of the table, set by the model's own ones
    log_weights: Float[Array, "m n"] | Blocks | None
    line_parts: tuple[Int[Array, " m"], Int[Array, " n"]] | None  # None if one part holds all the ones
    shape: Shape = eqx.field(static=True)
    num_ones: int = eqx.field(static=True)
    no_loops: bool = eqx.field(static=True)

    def __init__(self, model: NullModel):
        analysis = model.analysis
        if not analysis.only_sums:
            raise ValueError(
                "The sparse layout allows no structural zeros but a digraph's diagonal, and no fixed cells, missing "
                'cells or strata. Use method="auto".'
            )
        if analysis.ones is None and is_traced(model.matrix):
            raise ValueError("Build this kernel outside jit: it needs to know how many ones the matrix has.")
        ones, xp, parts = analysis.ones or as_sparse(model.matrix), namespace(model), analysis.parts
        self.shape, self.num_ones, self.no_loops = model.shape, len(ones.rows), analysis.no_loops
        line_parts = None if parts.whole else (parts.of_row[:, 0], parts.of_column[:, 0])
        rows, columns = xp.asarray(ones.rows), _movable_first(ones, line_parts)
        first, end = (xp.searchsorted(rows, rows, side) for side in ("left", "right"))
        region = (first * ENTRIES).astype(np.int32), ((end - first) * ENTRIES).astype(np.float32)
        entries = xp.sort(table_entry(_FIXED_SALT, columns, *region))
        bits = (xp.diff(entries, prepend=-1) > 0).astype(U32) << (entries & 31).astype(U32)
        running = xp.concatenate([np.zeros(1, U32), xp.cumsum(bits, dtype=U32)])
        at_start = xp.diff(running[xp.searchsorted(entries, 32 * np.arange(len(rows) + 1))])
        arrays = (*map(padded, (columns, *region, at_start)), padded(rows, -1), model.log_weights, line_parts)
        self.start, self.region_start, self.region_size, self.at_start, self.row, self.log_weights, self.line_parts = (
            jax.device_put(arrays)
        )

    def part_of_slots(self) -> Int[AnyArray, " slots"]:
        """−1 for a one that cannot move, and for padding."""
        xp = namespace(self)
        row = xp.asarray(self.row)
        return xp.where(row < 0, -1, _parts(row, self.start, self.line_parts))

    def log_weight(self, columns: Columns) -> Float[Array, " slots"]:
        """Of each slot's cell, if it held these columns; there must be weights."""
        logs, rows = self.log_weights, jnp.maximum(self.row, 0)
        assert logs is not None
        if isinstance(logs, Blocks):
            return jnp.where(
                self.row >= 0, take(logs.table, take(logs.row_blocks, rows), take(logs.column_blocks, columns)), 0
            )
        return jnp.where(self.row >= 0, take(logs, rows, columns), 0)

    def state(self, data: Columns) -> ListState:
        return ListState(data, self.row[: self.num_ones], self.shape)

    def template(self) -> SparseMatrix:
        xp = namespace(self)
        return SparseMatrix(xp.asarray(self.row)[: self.num_ones], xp.asarray(self.start)[: self.num_ones], self.shape)

    def encode(self, matrix: Matrix) -> Int[AnyArray, " slots"]:
        if is_traced(matrix) and not isinstance(matrix, SparseMatrix):
            rows, columns = (each.astype(np.int32) for each in jnp.nonzero(matrix, size=self.num_ones))
            matrix = SparseMatrix(rows, columns, self.shape)
        return padded(_movable_first(as_sparse(matrix), self.line_parts))

    def check(self, matrix: SparseMatrix) -> None:
        wanted = self.template()
        check_sums(matrix.rows, wanted.rows, "row")
        check_sums(matrix.columns, wanted.columns, "column")
        for node in matrix.rows[(matrix.rows == matrix.columns) & self.no_loops][:1]:
            raise ValueError(f"position has a self-loop at cell ({node}, {node}), which the model forbids.")

    def monitors(self, batch: Array) -> dict[str, Array]:
        def one(data: Columns) -> dict[str, Array]:
            pattern = next(words_at(jnp.stack([self.row.astype(U32), jnp.zeros(len(data), U32)]), data.astype(U32)))
            log_probability = None if self.log_weights is None else self.log_weight(data).sum()
            entry = jnp.asarray(table_entry(_FIXED_SALT, data, self.region_start, self.region_size))
            overlap = ((take(self.at_start, entry >> 5) & bit(entry) != 0) & (self.row >= 0)).sum()
            return name_monitors(overlap, (pattern >> 31).sum(), log_probability)

        return jax.vmap(one)(batch)

    def cell_reader(self, rows: Int[np.ndarray, " k"], columns: Int[np.ndarray, " k"]) -> CellReader[Array]:
        slots = np.flatnonzero(np.isin(self.row, rows))
        cells, firsts = rows * self.shape[1] + columns, np.asarray(self.row)[slots].astype(np.int64) * self.shape[1]
        order, maybe = np.argsort(cells), np.zeros(2**17, bool)
        maybe[cells & 2**17 - 1] = True  # spares most ones the search

        def read(batch: Array) -> Bool[np.ndarray, "cells chains"]:
            values = np.zeros((len(cells), len(batch)), bool)
            for chain, held in zip(values.T, np.asarray(batch)):
                ones = firsts + held[slots]
                ones = ones[maybe[ones & 2**17 - 1]]
                found = order[np.searchsorted(cells, ones, sorter=order) % len(cells)]
                chain[found[cells[found] == ones]] = True
            return values

        return read

    def batch_limits(self) -> tuple[int, int]:
        return VECTOR, power_of_two(2**13 // len(self.start))


def table_entry(salt: AnyArray, column: AnyArray, region_start: AnyArray, region_size: AnyArray) -> AnyArray:
    return region_start + (hashed_fraction(salt, column) * region_size).astype(np.int32)


def slot_grid(num_ones: int) -> tuple[int, int]:
    """The slots, with their padding, fill a grid of this height and width."""
    width = 1 << min((num_ones.bit_length() + 1) // 2, 9)
    return max(-(-num_ones // width), 1), width


def padded(values: AnyArray, filler: int = 0) -> AnyArray:
    height, width = slot_grid(len(values))
    return namespace(values).pad(values, (0, height * width - len(values)), constant_values=filler)


def _parts(rows: AnyArray, columns: AnyArray, line_parts: tuple[AnyArray, AnyArray] | None) -> AnyArray:
    xp = namespace(rows, columns, line_parts)
    if line_parts is None:
        return xp.zeros(len(rows), np.int32)
    of_row, of_column = (xp.asarray(of)[xp.asarray(lines)] for of, lines in zip(line_parts, (rows, columns)))
    return xp.where(of_row == of_column, of_row, -1)


def _movable_first(ones: SparseMatrix, line_parts: tuple[AnyArray, AnyArray] | None) -> Int[AnyArray, " ones"]:
    """The columns, reordered within each row so that a slot is in the same part in every valid matrix."""
    xp = namespace(ones, line_parts)
    if line_parts is None:
        return xp.asarray(ones.columns)
    return xp.asarray(ones.columns)[xp.lexsort((_parts(ones.rows, ones.columns, line_parts) < 0, ones.rows))]
