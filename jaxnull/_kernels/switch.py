"""Sweeps of swaps on lists of ones, for large sparse matrices. A chain takes memory in proportion to its ones."""

from functools import partial
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._bits.arrays import apart, is_traced, namespace, take
from .._bits.random import Seed, barker, below, chance, random_words, stored_words, words_at
from .._bits.words import U32
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_sparse
from .._model.weights import Blocks
from .base import AbstractKernel, AbstractState, Pace, check_sums, name_monitors

Columns = Int[Array, " slots"]

_ROOM = 32  # table entries for each one; about a fifth of the swaps then meet a false collision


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


@final
class Switch(AbstractKernel):
    """One step pairs off all the ones at random, and each pair proposes to exchange its columns.

    A pair has four cells: two that it holds and two that it wants. It may move only if no other pair holds or wants
    any of them. Moving keeps every pair's four cells, so the same pairs may move back, and each accepts or refuses
    on its own by the ratio of weights. Cells are counted in a hash table, where a false collision only stops a move.

    Without loops, swaps reach every digraph but for triangles that can never break up (Berger and Müller-Hannemann
    2010). Their three nodes have degrees equal to each other's and to no other node's; such triples are also reversed.
    """

    _origin: Columns  # a row's ones lie in consecutive slots; padding follows the last
    _row: Int[Array, " slots"]  # −1 for padding
    _start: Int[Array, " slots"]  # of the row's part of the table
    _room: Float[Array, " slots"]  # the size of that part
    _log_weights: Float[Array, "m n"] | Blocks | None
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
        xp = namespace(ones)
        first, end = (xp.searchsorted(ones.rows, ones.rows, side) for side in ("left", "right"))
        arrays = (
            self._padded(ones.columns),
            self._padded(ones.rows + 1) - 1,
            self._padded((first * _ROOM).astype(np.int32)),
            self._padded(((end - first) * _ROOM).astype(np.float32)),
            model.log_weights,
            _triples(ones) if model._no_loops else None,
        )
        self._origin, self._row, self._start, self._room, self._log_weights, self._next_node = jax.device_put(arrays)

    def _move(self, seed: Seed, data: Columns) -> Columns:
        if self._next_node is None:
            return self._swap(seed, data)
        turn = (next(random_words(seed, (), stream=2)) < 2**30) & (self._next_node >= 0).any()
        return lax.cond(turn, lambda: self._reverse_triangles(seed, data), lambda: self._swap(seed, data))

    def _swap(self, seed: Seed, old: Columns) -> Columns:
        partner, salt = apart(self._pairing, seed)
        height, width = partner.shape
        partner = partner.ravel()
        new = apart(take, old, partner)

        paired = partner != lax.iota(np.int32, len(old))
        lines = (each.reshape(height, 1, width) for each in (old, new, paired, self._row, self._start, self._room))
        spare = self._num_ones * _ROOM
        entry = apart(partial(_table_entries, spare), salt, *lines)
        # Doubling counts without wrapping round: 2 means once, and eight times or more gives 0.
        counted = jnp.ones(spare + 1, np.uint8).at[entry.ravel()]
        table = counted.multiply(2, mode="promise_in_bounds", wrap_negative_indices=False)
        counts = apart(take, table, entry.ravel()).reshape(entry.shape)
        alone = apart(lambda counts: (counts[:, 0] == 2) & (counts[:, 1] == 2), counts)
        may_move = alone.ravel() & paired & (self._row >= 0)
        if self._no_loops:
            may_move &= new != self._row
        if self._log_weights is None:
            may_move = apart(jnp.asarray, may_move)
            return jnp.where(may_move & take(may_move, partner), new, old)
        gain = apart(jnp.asarray, jnp.where(may_move, self._log_weight(new) - self._log_weight(old), -np.inf))
        noise = words_at(seed, jnp.minimum(partner, lax.iota(np.int32, len(old))).astype(U32), stream=1)
        return jnp.where(chance(next(noise), jnp.exp(gain + take(gain, partner))), new, old)

    def _pairing(self, seed: Seed) -> tuple[Int[Array, "height width"], UInt32[Array, "2"]]:
        """A random involution of the slots, without sorting, and a salt for the hash.

        Write the slots in a grid. Its columns are paired by an exclusive or, and each pair is matched top to bottom
        from its own random offset, so neighbouring slots get unrelated partners.
        """
        height, width = _grid(self._num_ones)
        slots = height * width
        noise = stored_words(seed, width + 6)
        across = np.arange(width, dtype=np.int32)
        other = across ^ below(noise[-1], width)
        offset = apart(below, take(noise, jnp.minimum(across, other)), height)
        down = offset - lax.iota(np.int32, height)[:, None]
        partner = jnp.where(down < 0, down + height, down) * width + other
        # Now and then only a window of the pairs is active, so that any one swap can happen alone.
        slot = lax.iota(np.int32, slots).reshape(height, width)
        low, length = below(noise[-2], slots), jnp.where(noise[-3] >> 29 == 0, below(noise[-4], slots) + 1, slots)
        into = jnp.minimum(slot, partner) - low
        return jnp.where(jnp.where(into < 0, into + slots, into) < length, partner, slot), noise[-6:-4]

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
        if not is_traced(matrix) or isinstance(matrix, SparseMatrix):
            return self._padded(as_sparse(matrix).columns)
        return self._padded(jnp.nonzero(matrix, size=self._num_ones)[1].astype(np.int32))

    def _state(self, data: Columns) -> ListState:
        return ListState(data, self._row[: self._num_ones], self._size)

    def _check(self, matrix: SparseMatrix) -> None:
        check_sums(matrix.rows, np.asarray(self._row)[: self._num_ones], "row")
        check_sums(matrix.columns, np.asarray(self._origin)[: self._num_ones], "column")
        for node in matrix.rows[(matrix.rows == matrix.columns) & self._no_loops][:1]:
            raise ValueError(f"position has a self-loop at cell ({node}, {node}), which the model forbids.")

    def _monitors(self, data: Array) -> dict[str, Array]:
        return jax.vmap(self._monitors_of_one)(data)

    def _monitors_of_one(self, data: Columns) -> dict[str, Array]:
        pattern = next(words_at(jnp.stack([self._row.astype(U32), jnp.zeros(len(data), U32)]), data.astype(U32)))
        log_probability = None if self._log_weights is None else self._log_weight(data).sum()
        return name_monitors((data == self._origin).sum(), (pattern >> 31).sum(), log_probability)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(1, 15 * len(self._origin), 64 if self._no_loops else 0)


def _table_entries(
    spare: int, salt: Array, old: Array, new: Array, paired: Array, row: Array, start: Array, room: Array
) -> Int[Array, "height 2 width"]:
    """Where each slot's held and wanted cells are counted. Each row has its own part, so the table is read in order."""
    wanted = np.array([[False], [True]])
    hashed = jnp.where(wanted, new, old).astype(U32) * (salt[0] | 1) + salt[1]
    fraction = (hashed >> 9).astype(np.int32).astype(np.float32) * np.float32(2**-23)
    return jnp.where((row >= 0) & (paired | ~wanted), start + (fraction * room).astype(np.int32), spare)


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
