"""Which slots of a list may move at once, however the others decide."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .._bits.xla import fusion_barrier, take
from .._storage.lists import ENTRIES, Crossing, ListStorage, slot_grid, table_entry


def uncontested(storage: ListStorage, salt: Array, old: Crossing, new: Crossing) -> Bool[Array, " slots"]:
    """Whether a slot wants a new cell, and no other slot holds or wants that cell or the one that it holds."""
    (height, width), spare = slot_grid(storage.num_ones), storage.num_ones * ENTRIES
    wanted = np.array([[False], [True]])

    def entries(old: Array, new: Array, line: Array, *region: Array) -> Int[Array, "height 2 width"]:
        entry = table_entry(salt, jnp.where(wanted, new, old), *region)
        return jnp.where((line >= 0) & ((new != old) | ~wanted), entry, spare)

    def alone(table: Array, entry: Array) -> Bool[Array, "height width"]:
        return (take(table, entry[:, 0]) == 2) & (take(table, entry[:, 1]) == 2) & (entry[:, 1] != spare)

    slots = (old, new, storage.line, storage.region_start, storage.region_size)
    entry = fusion_barrier(entries, *(each.reshape(height, 1, width) for each in slots))
    # Doubling counts without wrapping round: 2 means once, and eight times or more gives 0.
    counted = jnp.ones(spare + 1, np.uint8).at[entry.ravel()]
    table = counted.multiply(2, mode="promise_in_bounds", wrap_negative_indices=False)
    return fusion_barrier(alone, table, entry).ravel()
