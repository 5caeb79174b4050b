"""Sweeps of swaps on lists of ones, for large sparse matrices. A chain takes memory in proportion to its ones."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._bits.arrays import is_traced, namespace, placed
from .._bits.random import Seed, barker, below, chance, random_words, stored_words, words_at
from .._bits.words import U32, bit
from .._bits.xla import fusion_barrier, take
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_sparse
from .._model.weights import Blocks
from .base import AbstractKernel, AbstractState, Pace, check_sums, name_monitors
from .layout import runs

Columns = Int[Array, " slots"]

_ROOM = 32  # table entries for each one; about a fifth of the swaps then meet a false collision
_FIXED_SALT = np.array([0x9E3779B9, 0], U32)


@final
class ListState(AbstractState):
    data: Int[Array, "*batch slots"]
    rows: Int[Array, "*batch ones"]
    shape: tuple[int, int] = eqx.field(static=True)

    @property
    def sparse(self) -> SparseMatrix:
        rows = self.rows[(0,) * (self.rows.ndim - 1)]
        return SparseMatrix(rows, self.data[..., : len(rows)], self.shape)

    @property
    def matrix(self) -> Bool[Array, "*batch m n"]:
        return jnp.asarray(self.sparse.todense())


class _SlotParts(NamedTuple):
    """Where the ones fall into several parts: `members` lists each part's slots in a scrambled order."""

    of_row: Int[Array, " m"]
    of_column: Int[Array, " n"]
    members: Int[Array, " slots"]
    start: Int[Array, " slots"]  # of the slot's part in `members`
    size: Int[Array, " slots"]  # 1 for a one that cannot move
    rank: Int[Array, " slots"]  # within the part


@final
class Switch(AbstractKernel):
    """One step pairs off all the ones at random, and each pair proposes to exchange its columns.

    A pair has four cells: two that it holds and two that it wants. It may move only if no other pair holds or wants
    any of them. Moving keeps every pair's four cells, so the same pairs may move back, and each accepts or refuses
    on its own by the ratio of weights. Cells are counted in a hash table, where a false collision only stops a move.

    A cell between two hubs would be wanted by many pairs at once, and so by none alone. A one therefore sits out so
    often that about one pair wants each of its two cells. That depends on the row and the two columns, which a
    move keeps.

    Without loops, swaps reach every digraph but for triangles that can never break up (Berger and Müller-Hannemann
    2010). Their three nodes have degrees equal to each other's and to no other node's; such triples are also reversed.
    """

    _origin: Columns  # a row's ones lie in consecutive slots; padding follows the last
    _row: Int[Array, " slots"]  # −1 for padding
    _start: Int[Array, " slots"]  # of the row's part of the table
    _room: Float[Array, " slots"]  # the size of that part
    _at_start: UInt32[Array, " slots"]  # a bit for each entry of the table, set by the model's own ones
    _log_weights: Float[Array, "m n"] | Blocks | None
    _parts: _SlotParts | None
    _demand: tuple[Float[Array, " slots"], Float[Array, " n"]] | None  # pairs wanting a cell: row's × column's
    _next_node: Int[Array, " m"] | None  # round each triple; −1 for other nodes
    _size: tuple[int, int] = eqx.field(static=True)
    _num_ones: int = eqx.field(static=True)
    _no_loops: bool = eqx.field(static=True)

    def __init__(self, model: NullModel):
        if not model._only_sums:
            raise ValueError(
                "The sparse layout allows no structural zeros but a digraph's diagonal, and no fixed cells, missing "
                'cells or strata. Use method="auto".'
            )
        if model._ones is None and is_traced(model.matrix):
            raise ValueError("Build this kernel outside jit: it needs to know how many ones the matrix has.")
        ones = as_sparse(model.matrix) if model._ones is None else model._ones
        self._size, self._num_ones, self._no_loops = model.shape, len(ones.rows), model._no_loops
        xp = namespace(model)
        rows = xp.asarray(ones.rows)
        first, end = (xp.searchsorted(rows, rows, side) for side in ("left", "right"))
        self._parts = None
        if not model._parts.whole:
            of_row, of_column = (xp.asarray(each)[:, 0] for each in (model._parts.of_row, model._parts.of_column))
            ones, part = _movable_first(ones, of_row, of_column)
            self._parts = jax.device_put(_SlotParts(of_row, of_column, *_by_part(self._padded(part + 1) - 1)))
        else:
            part = xp.zeros(len(rows), np.int32)
        by_row, by_column = _demand(ones, part)
        hubs = xp is jnp or by_row.max(initial=0) * by_column.max() > 1
        start, room = (first * _ROOM).astype(np.int32), ((end - first) * _ROOM).astype(np.float32)
        entry = xp.sort(_entry(_FIXED_SALT, xp.asarray(ones.columns), start, room))
        bits = (xp.diff(entry, prepend=-1) > 0).astype(U32) << (entry & 31).astype(U32)
        running = xp.concatenate([np.zeros(1, U32), xp.cumsum(bits, dtype=U32)])
        taken = xp.diff(running[xp.searchsorted(entry, 32 * np.arange(len(rows) + 1))])
        self._origin, self._start, self._room, self._at_start = (
            jax.device_put(self._padded(each)) for each in (ones.columns, start, room, taken)
        )
        self._row, self._log_weights = jax.device_put((self._padded(rows + 1) - 1, model.log_weights))
        self._demand = jax.device_put((self._padded(by_row), by_column)) if hubs else None
        self._next_node = jax.device_put(_triples(ones)) if model._no_loops else None

    def _move(self, seed: Seed, data: Columns) -> Columns:
        if self._next_node is None:
            return self._swap(seed, data)
        turn = (next(random_words(seed, (), stream=2)) < 2**30) & (self._next_node >= 0).any()
        return lax.cond(turn, lambda: self._reverse_triangles(seed, data), lambda: self._swap(seed, data))

    def _swap(self, seed: Seed, old: Columns) -> Columns:
        partner, salt = fusion_barrier(self._pairing, seed)
        height, width = partner.shape
        partner = partner.ravel()
        new = fusion_barrier(take, old, partner)

        paired = partner != lax.iota(np.int32, len(old))
        if self._demand is not None:
            paired &= fusion_barrier(_takes_turn, *self._demand, salt[2:], old, new)
        lines = (each.reshape(height, 1, width) for each in (old, new, paired, self._row, self._start, self._room))
        spare = self._num_ones * _ROOM
        entry = fusion_barrier(partial(_table_entries, spare), salt, *lines)
        # Doubling counts without wrapping round: 2 means once, and eight times or more gives 0.
        counted = jnp.ones(spare + 1, np.uint8).at[entry.ravel()]
        table = counted.multiply(2, mode="promise_in_bounds", wrap_negative_indices=False)
        counts = fusion_barrier(take, table, entry.ravel()).reshape(entry.shape)
        alone = fusion_barrier(lambda counts: (counts[:, 0] == 2) & (counts[:, 1] == 2), counts)
        may_move = alone.ravel() & paired & (self._row >= 0)
        if self._no_loops:
            may_move &= new != self._row
        if self._log_weights is None:
            may_move = fusion_barrier(jnp.asarray, may_move)
            return jnp.where(may_move & take(may_move, partner), new, old)
        gain = fusion_barrier(jnp.asarray, jnp.where(may_move, self._log_weight(new) - self._log_weight(old), -np.inf))
        noise = words_at(seed, jnp.minimum(partner, lax.iota(np.int32, len(old))).astype(U32), stream=1)
        return jnp.where(chance(next(noise), jnp.exp(gain + take(gain, partner))), new, old)

    def _pairing(self, seed: Seed) -> tuple[Int[Array, "height width"], UInt32[Array, "4"]]:
        """A random involution of the slots, without sorting, and a salt for the hash.

        Write the slots in a grid. Its columns are paired by an exclusive or, and each pair is matched top to bottom
        from its own random offset, so neighbouring slots get unrelated partners. With several parts, each is
        matched end to end from a random offset in its own scrambled order.
        """
        height, width = _grid(self._num_ones)
        slots = height * width
        noise = stored_words(seed, width + 8)
        if self._parts is None:
            across = np.arange(width, dtype=np.int32)
            other = across ^ below(noise[-1], width)
            offset = fusion_barrier(below, take(noise, jnp.minimum(across, other)), height)
            down = offset - lax.iota(np.int32, height)[:, None]
            partner = jnp.where(down < 0, down + height, down) * width + other
        else:
            members, start, size, rank = self._parts[2:]
            rank = below(jnp.broadcast_to(noise[-1], size.shape), size) - rank
            partner = take(members, start + jnp.where(rank < 0, rank + size, rank)).reshape(height, width)
        # Now and then only a window of the pairs is active, so that any one swap can happen alone.
        slot = lax.iota(np.int32, slots).reshape(height, width)
        low, length = below(noise[-2], slots), jnp.where(noise[-3] >> 29 == 0, below(noise[-4], slots) + 1, slots)
        into = jnp.minimum(slot, partner) - low
        return jnp.where(jnp.where(into < 0, into + slots, into) < length, partner, slot), noise[-8:-4]

    def _reverse_triangles(self, seed: Seed, old: Columns) -> Columns:
        """Reverse each triple whose arcs are exactly one directed triangle, by Barker's rule."""
        assert self._next_node is not None
        m, row = self._size[0], jnp.maximum(self._row, 0)
        after = self._next_node
        before = jnp.where(after >= 0, after[after], -1)
        name = jnp.where(after >= 0, jnp.minimum(jnp.arange(m), jnp.minimum(after, before)), 0)
        forward, backward = ((old == side[row]) & (self._row >= 0) for side in (after, before))
        new = jnp.where(forward, before[row], jnp.where(backward, after[row], old))
        gain = jnp.zeros(len(old)) if self._log_weights is None else self._log_weight(new) - self._log_weight(old)
        arcs = jnp.zeros(m, np.int32).at[name[row]].add(forward + 4 * backward.astype(np.int32))
        log_ratio = jnp.zeros(m, gain.dtype).at[name[row]].add(gain)
        flip = ((arcs == 3) | (arcs == 12)) & barker(next(random_words(seed, (m,))), log_ratio)
        return jnp.where(flip[name[row]], new, old)

    def _log_weight(self, columns: Columns) -> Float[Array, " slots"]:
        logs, rows = self._log_weights, jnp.maximum(self._row, 0)
        assert logs is not None
        if isinstance(logs, Blocks):
            logs, rows, columns = logs.table, take(logs.row_blocks, rows), take(logs.column_blocks, columns)
        return jnp.where(self._row >= 0, take(logs, rows, columns), 0)

    def _padded(self, values: Any) -> Any:
        height, width = _grid(self._num_ones)
        return namespace(values).pad(values, (0, height * width - len(values)))

    @property
    def _shape(self) -> tuple[int, int]:
        return self._size

    @property
    def _max_batch(self) -> int:
        return 1 << (max(2**13 // len(self._origin), 1).bit_length() - 1)

    def _encode(self, matrix: Any) -> Columns:
        if is_traced(matrix) and not isinstance(matrix, SparseMatrix):
            rows, columns = (each.astype(np.int32) for each in jnp.nonzero(matrix, size=self._num_ones))
            matrix = SparseMatrix(rows, columns, self._size)
        ones = as_sparse(matrix)
        return self._padded((ones if self._parts is None else _movable_first(ones, *self._parts[:2])[0]).columns)

    def _state(self, data: Columns) -> ListState:
        return ListState(data, self._row[: self._num_ones], self._size)

    def _check(self, matrix: SparseMatrix) -> None:
        check_sums(matrix.rows, np.asarray(self._row)[: self._num_ones], "row")
        check_sums(matrix.columns, np.asarray(self._origin)[: self._num_ones], "column")
        for node in matrix.rows[(matrix.rows == matrix.columns) & self._no_loops][:1]:
            raise ValueError(f"position has a self-loop at cell ({node}, {node}), which the model forbids.")

    def _cell_reader(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[Any], np.ndarray]:
        slots = np.flatnonzero(np.isin(self._row, rows))
        cells, firsts = rows * self._size[1] + columns, np.asarray(self._row)[slots].astype(np.int64) * self._size[1]
        order, maybe = np.argsort(cells), np.zeros(2**17, bool)
        maybe[cells & 2**17 - 1] = True  # spares most ones the search

        def read(data: np.ndarray) -> np.ndarray:
            values = np.zeros((len(cells), len(data)), bool)
            for chain, held in zip(values.T, data):
                ones = firsts + held[slots]
                ones = ones[maybe[ones & 2**17 - 1]]
                found = order[np.searchsorted(cells, ones, sorter=order) % len(cells)]
                chain[found[cells[found] == ones]] = True
            return values

        return read

    def _monitors(self, data: Array) -> dict[str, Array]:
        return jax.vmap(self._monitors_of_one)(data)

    def _monitors_of_one(self, data: Columns) -> dict[str, Array]:
        pattern = next(words_at(jnp.stack([self._row.astype(U32), jnp.zeros(len(data), U32)]), data.astype(U32)))
        log_probability = None if self._log_weights is None else self._log_weight(data).sum()
        entry = _entry(_FIXED_SALT, data, self._start, self._room)
        overlap = ((take(self._at_start, entry >> 5) & bit(entry) != 0) & (self._row >= 0)).sum()
        return name_monitors(overlap, (pattern >> 31).sum(), log_probability)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(1, 15 * len(self._origin), 64 if self._no_loops else 0)


def _movable_first(ones: SparseMatrix, of_row: Any, of_column: Any) -> tuple[SparseMatrix, Int[Any, " ones"]]:
    """Reorder each row's ones, so that a slot is in the same part in every valid matrix; and that part, or −1."""
    xp = namespace(ones, of_row)
    rows, columns, of_row, of_column = map(xp.asarray, (ones.rows, ones.columns, of_row, of_column))
    part = xp.where(of_row[rows] == of_column[columns], of_row[rows], -1)
    order = xp.lexsort((part < 0, rows))
    return SparseMatrix(rows, columns[order], ones.matrix_shape), part[order]


def _by_part(part: Int[Any, " slots"]) -> tuple[Any, Any, Any, Any]:
    xp, scramble = namespace(part), np.random.default_rng(0).permutation(len(part)).astype(np.int32)
    members, start, size = runs(part[scramble])
    members, at = xp.asarray(scramble)[members], np.arange(len(part), dtype=np.int32)
    start = xp.where(size > 0, start, at)
    return members, *(placed(each, members, len(part)) for each in (start, xp.maximum(size, 1), at - start))


def _demand(ones: SparseMatrix, part: Int[Any, " ones"]) -> tuple[Float[Any, " ones"], Float[Any, " n"]]:
    """A cell is wanted by about r c / N pairs, counting the ones of its part: r / N for each one, and c."""
    xp, (m, n) = namespace(ones, part), ones.shape

    def counts(labels: Any, size: int) -> Any:
        labels = xp.where(part < 0, size, labels)
        found = jnp.bincount(labels, length=size + 1) if xp is jnp else np.bincount(labels, minlength=size + 1)
        return found[:size].astype(np.float32)

    share = counts(ones.rows, m)[ones.rows] / xp.maximum(counts(part, m)[part], 1)
    return xp.where(part < 0, 0, share).astype(np.float32), counts(ones.columns, n)


def _takes_turn(by_row: Array, by_column: Array, salt: Array, old: Columns, new: Columns) -> Bool[Array, " slots"]:
    fraction = _hash(salt, lax.iota(U32, len(old)))
    return fraction * by_row * jnp.maximum(take(by_column, old), take(by_column, new)) < 1


def _hash(salt: Any, values: Any) -> Any:
    """A fraction from 0 up to 1."""
    return ((values.astype(U32) * (salt[0] | 1) + salt[1]) >> 9).astype(np.int32).astype(np.float32) * np.float32(
        2**-23
    )


def _entry(salt: Any, column: Any, start: Any, room: Any) -> Any:
    return start + (_hash(salt, column) * room).astype(np.int32)


def _table_entries(
    spare: int, salt: Array, old: Array, new: Array, paired: Array, row: Array, start: Array, room: Array
) -> Int[Array, "height 2 width"]:
    """Where each slot's held and wanted cells are counted. Each row has its own part, so the table is read in order."""
    wanted = np.array([[False], [True]])
    return jnp.where((row >= 0) & (paired | ~wanted), _entry(salt, jnp.where(wanted, new, old), start, room), spare)


def _grid(ones: int) -> tuple[int, int]:
    width = 1 << min((ones.bit_length() + 1) // 2, 9)
    return max(-(-ones // width), 1), width


def _triples(ones: SparseMatrix) -> Int[Any, " m"]:
    """Link up the nodes of each class of exactly three with equal out- and in-degrees."""
    xp, m = namespace(ones), ones.shape[0]
    sent, received = (
        jnp.bincount(ends, length=m) if xp is jnp else np.bincount(ends, minlength=m)
        for ends in (ones.rows, ones.columns)
    )
    order = xp.lexsort((sent, received))
    kind = xp.cumsum((xp.diff(sent[order], prepend=-1) != 0) | (xp.diff(received[order], prepend=-1) != 0))
    first, end = (xp.searchsorted(kind, kind, side) for side in ("left", "right"))
    following = order[xp.minimum(first + (xp.arange(m) - first + 1) % 3, m - 1)]
    return xp.where(end - first == 3, following, -1)[xp.argsort(order)].astype(np.int32)
