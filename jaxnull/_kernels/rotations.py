"""Rotations of any number of ones on lists, which reach every matrix under any mask."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from .._bits.random import Seed, barker, below, random_words, stored_words
from .._bits.xla import fusion_barrier
from .._storage.lists import Crossing, ListStorage
from .contests import uncontested


def rotate_ones(storage: ListStorage, part: Int[Array, " slots"], seed: Seed, old: Crossing) -> Crossing:
    """Shuffle each part's slots and cut them into rings of k, in which each wants the crossing line of the next.

    A ring moves by Barker's rule, if no other slot holds or wants any of its cells. The same ring taken backwards is
    as likely, and undoes the move. Mostly k is 3 to 6, and any k can come up.
    """
    size, noise = len(old), stored_words(seed, 5)
    k = 3 + below(noise[0], jnp.where(noise[1] >> 29 == 0, storage.num_ones, 4))
    at, keys = lax.iota(np.int32, size), next(random_words(seed, (size,), stream=1))
    ordered, _, slot = lax.sort((part, keys, at), num_keys=2)
    first = at - (at + below(noise[2], k)) % k
    last = first + k - 1
    whole = (first >= 0) & (last < size) & (ordered[jnp.maximum(first, 0)] == ordered[jnp.minimum(last, size - 1)])

    def by_slot(values: Array) -> Array:
        return fusion_barrier(lambda values: jnp.zeros_like(values).at[slot].set(values), values)

    wanting, ring = by_slot(whole & (ordered >= 0)), by_slot(jnp.maximum(first, 0))
    new = jnp.where(wanting, by_slot(old[slot[jnp.where(whole, jnp.where(at == last, first, at + 1), at)]]), old)
    may_move = uncontested(storage, noise[3:], old, new) & storage.allows(new)
    gain = jnp.where(may_move, storage.log_weight(new) - storage.log_weight(old), -np.inf)
    log_ratio = jnp.zeros(size, gain.dtype).at[ring].add(jnp.where(wanting, gain, 0))
    return jnp.where(barker(next(random_words(seed, (size,), stream=2)), log_ratio)[ring], new, old)
