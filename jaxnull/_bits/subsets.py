"""Random subsets of the set bits of words, without sorting."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from .random import Noise, Seed, chance, derive, random_words
from .words import U32

Words = UInt32[Array, "*shape"]
_Choice = tuple[Words, Words, Words]  # bits still undecided, bits taken, how many more to take

_WORD_ROUNDS = 7  # leaves about 6% of half-full words undecided; an eighth round costs more than it gains
_ROW_ROUNDS = 64  # leaves a row of n bits undecided with probability below n / 2⁶⁴


def _halve(choice: _Choice, noise: Words, size: Callable[[Words], Words]) -> _Choice:
    """Split the undecided bits at random; take one side whole if it fits, or else drop the other."""
    undecided, taken, wanted = choice
    side = undecided & noise
    found = size(side)
    fits = found <= wanted
    return (
        jnp.where(fits, undecided ^ side, side),
        jnp.where(fits, taken | side, taken),
        jnp.where(fits, wanted - found, wanted),
    )


def redeal_words(noise: Noise, candidates: Words, held: Words) -> Words:
    """The flips that turn `held` into a uniform subset of `candidates` of the same size, word by word.

    A word still undecided after the last round stays as it is. That event does not depend on which subset is held
    or would have been chosen, so the move is symmetric.
    """
    held = held & candidates
    choice = (candidates, jnp.zeros_like(held), lax.population_count(held))
    for _ in range(_WORD_ROUNDS):
        choice = _halve(choice, next(noise), lax.population_count)
    return jnp.where(choice[2] == 0, held ^ choice[1], U32(0))


def redeal_row(seed: Seed, candidates: UInt32[Array, " words"], held: UInt32[Array, " words"]) -> Words:
    """As `redeal_words`, with all the words of a row dealt as one."""

    def size(words: Words) -> Words:
        return lax.population_count(words).sum(dtype=U32)

    def one_round(carry: tuple[Array, _Choice]) -> tuple[Array, _Choice]:
        t, choice = carry
        return t + 1, _halve(choice, next(random_words(derive(seed, t), held.shape)), size)

    held = held & candidates
    start = (jnp.int32(0), (candidates, jnp.zeros_like(held), size(held)))
    _, (_, taken, wanted) = lax.while_loop(lambda c: (c[0] < _ROW_ROUNDS) & (c[1][2] > 0), one_round, start)
    return jnp.where(wanted == 0, held ^ taken, U32(0))


def rank_masks(values: Float[Array, "32 *shape"]) -> UInt32[Array, "32 *shape"]:
    """For each bit, the bits whose value is at least its own."""
    masks = jnp.zeros(values.shape, U32)
    for lane in range(32):
        masks |= jnp.where(values[lane] >= values, U32(1 << lane), U32(0))
    return masks


def unfrozen(
    noise: Noise, candidates: Words, held: Words, log_odds: Float[Array, "32 ..."], ranks: UInt32[Array, "32 ..."]
) -> Words:
    """The candidates that a uniform re-deal may move, when holding bit j is worth exp(log_odds[j]).

    With k bits held, let λ be the k-th largest log odds among the candidates. A bit on its favoured side of λ
    stays free with probability exp(−|log odds − λ|), and any other always does. λ is the same before and after
    the re-deal, so given the frozen bits all deals of the rest are equally likely. `ranks` is `rank_masks(log_odds)`.
    """
    wanted = lax.population_count(held & candidates)
    lowest = np.finfo(np.float32).min
    level = jnp.full(held.shape, lowest)
    for lane in range(32):
        enough = lax.population_count(candidates & ranks[lane]) >= wanted
        level = jnp.where(enough & (log_odds[lane] > level), log_odds[lane], level)
    free = jnp.zeros_like(held)
    for lane in range(32):
        gain = log_odds[lane] - level
        gain = jnp.where(held & U32(1 << lane) != 0, -gain, gain)
        free |= jnp.where(chance(next(noise), jnp.exp(gain)), U32(1 << lane), U32(0))
    return candidates & free
