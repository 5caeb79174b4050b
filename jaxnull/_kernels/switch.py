"""Sweeps of swaps on lists of ones, for large sparse matrices. A chain takes memory in proportion to its ones."""

from functools import partial
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._bits.arrays import AnyArray, count_labels, is_traced, namespace, placed, runs
from .._bits.random import Seed, below, chance, hashed_fraction, random_words, stored_words, words_at
from .._bits.words import U32
from .._bits.xla import fusion_barrier, take
from .._model.model import NullModel
from .._storage.lists import ENTRIES, Columns, ListStorage, slot_grid, table_entry
from .base import AbstractKernel, StepCost
from .triangles import find_triples, reverse_triangles


class _SlotOrder(NamedTuple):
    """Where the ones fall into several parts: `members` lists each part's slots in a scrambled order."""

    members: Int[AnyArray, " slots"]
    start: Int[AnyArray, " slots"]  # of the slot's part in `members`
    size: Int[AnyArray, " slots"]  # 1 for a one that cannot move
    rank: Int[AnyArray, " slots"]  # within the part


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

    storage: ListStorage
    _order: _SlotOrder | None
    _demand: tuple[Float[Array, " slots"], Float[Array, " n"]] | None  # pairs wanting a cell: row's × column's
    _next_node: Int[Array, " m"] | None  # round each triple; −1 for other nodes

    def __init__(self, model: NullModel):
        self.storage = storage = ListStorage(model)
        part = storage.part_of_slots()
        by_row, by_column = demand = _demand(storage, part)
        self._order, self._demand, self._next_node = jax.device_put(
            (
                None if storage.line_parts is None else _by_part(part),
                demand if is_traced(demand) or by_row.max() * by_column.max() > 1 else None,
                find_triples(storage.template()) if storage.no_loops else None,
            )
        )

    def cost(self) -> StepCost:
        return StepCost(1, 15 * len(self.storage.start), 64 if self.storage.no_loops else 0)

    def _move(self, seed: Seed, data: Columns) -> Columns:
        if self._next_node is None:
            return self._swap(seed, data)
        turn = (next(random_words(seed, (), stream=2)) < 2**30) & (self._next_node >= 0).any()
        return lax.cond(
            turn, partial(reverse_triangles, self.storage, self._next_node), partial(self._swap), seed, data
        )

    def _swap(self, seed: Seed, old: Columns) -> Columns:
        storage, slot = self.storage, lax.iota(np.int32, len(old))
        partner, salt = fusion_barrier(self._partners, seed)
        new = fusion_barrier(take, old, partner.ravel())
        partner = partner.ravel()
        paired = partner != slot
        if self._demand is not None:
            paired &= fusion_barrier(_takes_turn, *self._demand, salt[2:], old, new)
        may_move = _uncontested(storage, salt, old, new, paired) & paired & (storage.row >= 0)
        if storage.no_loops:
            may_move &= new != storage.row
        if storage.log_weights is None:
            may_move = fusion_barrier(jnp.asarray, may_move)
            return jnp.where(may_move & take(may_move, partner), new, old)
        gain = jnp.where(may_move, storage.log_weight(new) - storage.log_weight(old), -np.inf)
        gain = fusion_barrier(jnp.asarray, gain)
        noise = words_at(seed, jnp.minimum(partner, slot).astype(U32), stream=1)
        return jnp.where(chance(next(noise), jnp.exp(gain + take(gain, partner))), new, old)

    def _partners(self, seed: Seed) -> tuple[Int[Array, "height width"], UInt32[Array, "4"]]:
        """A random involution of the slots, without sorting, and a salt for the hash.

        Write the slots in a grid. Its columns are paired by an exclusive or, and each pair is matched top to bottom
        from its own random offset, so neighbouring slots get unrelated partners. With several parts, each is
        matched end to end from a random offset in its own scrambled order.
        """
        height, width = slot_grid(self.storage.num_ones)
        slots = height * width
        noise = stored_words(seed, width + 8)
        if self._order is None:
            across = np.arange(width, dtype=np.int32)
            other = across ^ below(noise[-1], width)
            offset = fusion_barrier(below, take(noise, jnp.minimum(across, other)), height)
            down = offset - lax.iota(np.int32, height)[:, None]
            partner = jnp.where(down < 0, down + height, down) * width + other
        else:
            members, start, size, rank = self._order
            rank = below(jnp.broadcast_to(noise[-1], size.shape), size) - rank
            partner = take(members, start + jnp.where(rank < 0, rank + size, rank)).reshape(height, width)
        # Now and then only a window of the pairs is active, so that any one swap can happen alone.
        slot = lax.iota(np.int32, slots).reshape(height, width)
        low, length = below(noise[-2], slots), jnp.where(noise[-3] >> 29 == 0, below(noise[-4], slots) + 1, slots)
        into = jnp.minimum(slot, partner) - low
        return jnp.where(jnp.where(into < 0, into + slots, into) < length, partner, slot), noise[-8:-4]


def _uncontested(storage: ListStorage, salt: Array, old: Columns, new: Columns, paired: Array) -> Bool[Array, " slots"]:
    """Whether no other slot holds or wants the cell that a slot holds, or the one that it wants."""
    (height, width), spare = slot_grid(storage.num_ones), storage.num_ones * ENTRIES
    wanted = np.array([[False], [True]])

    def entries(old: Array, new: Array, paired: Array, row: Array, *region: Array) -> Int[Array, "height 2 width"]:
        return jnp.where(
            (row >= 0) & (paired | ~wanted), table_entry(salt, jnp.where(wanted, new, old), *region), spare
        )

    slots = (old, new, paired, storage.row, storage.region_start, storage.region_size)
    entry = fusion_barrier(entries, *(each.reshape(height, 1, width) for each in slots))
    # Doubling counts without wrapping round: 2 means once, and eight times or more gives 0.
    counted = jnp.ones(spare + 1, np.uint8).at[entry.ravel()]
    table = counted.multiply(2, mode="promise_in_bounds", wrap_negative_indices=False)
    counts = fusion_barrier(take, table, entry.ravel()).reshape(entry.shape)
    return fusion_barrier(lambda counts: (counts[:, 0] == 2) & (counts[:, 1] == 2), counts).ravel()


def _by_part(part: Int[AnyArray, " slots"]) -> _SlotOrder:
    xp, scramble = namespace(part), np.random.default_rng(0).permutation(len(part)).astype(np.int32)
    members, start, size = runs(part[scramble])
    members, at = xp.asarray(scramble)[members], np.arange(len(part), dtype=np.int32)
    start = xp.where(size > 0, start, at)
    return _SlotOrder(members, *(placed(each, members, len(part)) for each in (start, xp.maximum(size, 1), at - start)))


def _demand(storage: ListStorage, part: Int[AnyArray, " slots"]) -> tuple[AnyArray, AnyArray]:
    """A cell is wanted by about r c / N pairs, counting the ones of its part: r / N for each slot, and c."""
    xp, (m, n) = namespace(storage), storage.shape
    rows, columns = (xp.where(part < 0, -1, xp.asarray(each)) for each in (storage.row, storage.start))
    share = count_labels(rows, m)[rows] / xp.maximum(count_labels(part, m)[part], 1)
    return xp.where(part < 0, 0, share).astype(np.float32), count_labels(columns, n).astype(np.float32)


def _takes_turn(by_row: Array, by_column: Array, salt: Array, old: Columns, new: Columns) -> Bool[Array, " slots"]:
    demand = by_row * jnp.maximum(take(by_column, old), take(by_column, new))
    return demand * hashed_fraction(salt, lax.iota(U32, len(old))) < 1
