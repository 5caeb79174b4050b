"""Who trades what in one sweep: the pairs of rows, and the hands of up to 32 columns that each pair deals.

A hand is made from `fold` words of the row, each rotated at random and laid on top of each other; every bit of
the hand is the first candidate found there. This depends on the set of candidates, which a trade keeps, and not on
who holds them. One hand fits in a register, so a sweep needs no sum across words.
"""

from functools import reduce
from operator import or_
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._bits.random import Seed, below, stored_words
from .._bits.words import FULL, U32, rotate, spread
from .._bits.xla import fusion_barrier, take
from .board import Board
from .layout import Layout, Leagues

Batch = UInt32[Array, "m words chains"]
Hands = UInt32[Array, "pairs hands chains"]


class Deal(NamedTuple):
    first: Int[Array, " pairs"]  # the two rows of each pair
    second: Int[Array, " pairs"]
    word: Int[Array, "fold hands"]  # the words of each hand, top layer first
    turn: UInt32[Array, "fold hands"]  # how far each is rotated
    offered: UInt32[Array, "fold #pairs hands"]  # its bits that may take part, after rotation
    pair_of_row: Int[Array, " m"]  # −1 for a row that sits out
    place_of_word: Int[Array, " words"]  # its index in `word`, flattened; −1 for a word that sits out


def _round_robin(leagues: Leagues, choices: UInt32[Array, "2"]) -> tuple[Array, Array, Bool[Array, " matches"]]:
    """A random round of each league's all-play-all tournament: any two members can meet, and nothing is sorted."""
    noise, ways = choices[0], len(leagues.members)
    way = 0 if ways == 1 else jnp.maximum(below(choices[1], 2 * ways - 2) - ways + 2, 0)  # the first, half of the time
    leagues = jax.tree.map(lambda each: each[way], leagues)
    odd = leagues.size % 2
    circle = jnp.maximum(leagues.size - 1 + odd, 1)
    centre, reach = below(jnp.broadcast_to(noise >> 1, circle.shape), circle), leagues.seat + odd
    one = (centre + reach) % circle
    other = jnp.where(reach == 0, leagues.size - 1, (centre - reach) % circle)
    used = leagues.size > 0
    one, other = (take(leagues.members, jnp.where(used, leagues.start + seat, 0)) for seat in (one, other))
    return jnp.where(noise & 1, one, other), jnp.where(noise & 1, other, one), used


def _places(items: Int[Array, " k"], used: Bool[Array, " k"], places: Int[np.ndarray, " k"], size: int) -> Array:
    return jnp.full(size, -1, np.int32).at[jnp.where(used, items, size)].set(places, mode="drop")


def draw(board: Board, layout: Layout, seed: Seed) -> Deal:
    m, width = board.origin.shape
    fold, hands = layout.fold, width // layout.fold
    noise = stored_words(seed, 4 + 2 * width)
    first, second, playing = _round_robin(layout.rows, noise[:2])
    pairs = np.arange(len(first), dtype=np.int32)
    pair_of_row = _places(jnp.concatenate([first, second]), jnp.tile(playing, 2), np.tile(pairs, 2), m)

    if fold == 1:
        word, turn = jnp.zeros((1, 1), np.int32), jnp.zeros((1, 1), U32)
        offered, place_of_word = jnp.full((1, 1), FULL), jnp.zeros(1, np.int32)
    else:
        upper, lower, used = _round_robin(layout.words, noise[2:4])
        word, used = (jnp.stack(each, 1).reshape(hands, fold).T for each in ((upper, lower), (used, used)))
        place_of_word = _places(word.ravel(), used.ravel(), np.arange(width, dtype=np.int32), width)
        choices, mask = noise[4:].reshape(2, fold, hands)
        turn = choices & 31
        # Now and then a word is thinned, or one that is all candidates would always hide those below it.
        thinned = (choices >> 29 == 0) & (board.log_weights is None or fold > 2)
        offered = jnp.where(thinned, mask, FULL) & spread(used)

    offered = offered[:, None]
    if board.free is not None:
        offered &= rotate(take(board.open_to_both(first, second), slice(None), word), turn).swapaxes(0, 1)
    if board.log_weights is not None and fold > 1:
        offered = _without_overlap(offered, mask[0])
    return Deal(first, second, word, turn, offered, pair_of_row, place_of_word)


def _without_overlap(offered: UInt32[Array, "fold #pairs hands"], split: UInt32[Array, " hands"]) -> Array:
    """Give each bit to one layer, so that all chains have the same column, and weight, in it."""
    layers = [offered[0] & (split | ~reduce(or_, offered[1:]))]
    taken = layers[0]
    for layer in offered[1:]:
        layers.append(layer & ~taken)
        taken |= layer
    return jnp.stack(layers)


def log_odds(board: Board, deal: Deal) -> tuple[Float[Array, "lanes pairs hands"], Bool[Array, "lanes pairs hands"]]:
    """For each bit of each hand: the log weight gained if the first row holds it, and whether it is a free cell."""
    logs = board.log_weights
    assert logs is not None
    bits = np.arange(min(len(board.lane), 32) if len(deal.word) == 1 else 32, dtype=U32)[:, None]
    lane = [32 * word + ((bits - turn) & 31).astype(np.int32) for word, turn in zip(deal.word, deal.turn)]
    gains = fusion_barrier(lambda: take(logs, deal.first) - take(logs, deal.second))
    gain, real = jnp.zeros((), np.float32), jnp.zeros((), bool)
    for lanes, offered in zip(lane, deal.offered):
        here = (offered >> bits[:, None] & 1 == 1) & (take(board.column, lanes) >= 0)[:, None]
        gain, real = jnp.where(here, take(gains, slice(None), lanes).swapaxes(0, 1), gain), real | here
    return gain, jnp.broadcast_to(real, gain.shape)


def gather(deal: Deal, batch: Batch) -> tuple[Hands, Hands, list[Hands]]:
    """The candidates of each hand, those that the first row holds, and the binary digits of the layer each is from.

    XLA makes one pass over memory for each array that is stored, so the stages store as little as they can.
    """
    differ = fusion_barrier(_differences, deal, batch)
    digits = fusion_barrier(lambda differ: _top_layer(_padded(differ)), differ)
    candidates = reduce(or_, differ)
    layers = [rotate(take(batch, deal.first[:, None], word), turn[:, None]) for word, turn in zip(deal.word, deal.turn)]
    layers = _padded(layers)
    for digit in digits:
        layers = [_select(digit, lower, upper) for upper, lower in zip(layers[::2], layers[1::2])]
    return candidates, candidates & layers[0], digits


def _differences(deal: Deal, batch: Batch) -> list[Hands]:
    def layer(word: Array, turn: Array, offered: Array) -> Hands:
        a, b = (take(batch, rows[:, None], word) for rows in (deal.first, deal.second))
        return rotate(a ^ b, turn[:, None]) & offered[..., None]

    return list(map(layer, deal.word, deal.turn, deal.offered))


def _padded(layers: list[Hands]) -> list[Hands]:
    """With empty layers below, up to a power of two."""
    return layers + [jnp.zeros_like(layers[0])] * ((1 << (len(layers) - 1).bit_length()) - len(layers))


def _top_layer(layers: list[Hands]) -> list[Hands]:
    """For each bit, the binary digits, lowest first, of the first layer in which it is set."""
    if len(layers) == 1:
        return []
    upper, lower = layers[: len(layers) // 2], layers[len(layers) // 2 :]
    deeper = ~reduce(or_, upper)
    return [*(_select(deeper, *pair) for pair in zip(_top_layer(lower), _top_layer(upper))), deeper]


def _select(mask: Hands, where_set: Hands, elsewhere: Hands) -> Hands:
    return elsewhere ^ (elsewhere ^ where_set) & mask


def apply(deal: Deal, batch: Batch, flips: Hands, digits: list[Hands]) -> Batch:
    """Flip the traded cells in both rows of each pair."""
    pair, place = jnp.maximum(deal.pair_of_row, 0)[:, None], jnp.maximum(deal.place_of_word, 0)
    layer, hand = jnp.divmod(place, deal.word.shape[1])
    change = take(flips, pair, hand) & spread((deal.pair_of_row[:, None] >= 0) & (deal.place_of_word >= 0))[..., None]
    for d, digit in enumerate(digits):
        change &= take(digit, pair, hand) ^ spread(layer >> d & 1 == 0)[:, None]
    return batch ^ rotate(change, (-take(deal.turn.ravel(), place) & 31)[:, None])
