"""The weighted curveball: Algorithm 2 of Fout, Fosdick and Hitt (2020)."""

from typing import final

import jax.numpy as jnp

from .._bits.random import Seed, barker, below, stored_words
from .._bits.subsets import redeal_row
from .._bits.words import U32, pack, spread, unpack
from .._model.model import NullModel
from .base import Pace
from .board import AbstractPackedKernel, Board, Words


@final
class Curveball(AbstractPackedKernel):
    """Pick two rows, propose a uniform re-deal of the free columns in which they differ, and accept it with
    probability P(B) / (P(A) + P(B)).

    One step is one proposal, which is symmetric. With column strata it covers the stratum of a random column.
    Under weights, long rows are rarely accepted: prefer `GlobalCurveball`.
    """

    _board: Board

    def __init__(self, model: NullModel):
        self._board = Board(model)

    def _move(self, seed: Seed, data: Words) -> Words:
        board, m = self._board, len(data)
        noise = stored_words(seed, 4)
        first = below(noise[0], m)
        second = (first + 1 + below(noise[1], m - 1)) % m
        a, b = data[first], data[second]

        candidates = a ^ b
        if board.free is not None:
            candidates &= board.open_to_both(first, second)
        if board.row_strata is not None:
            candidates &= spread(board.row_strata[first] == board.row_strata[second])
        if board.lane_strata is not None:
            candidates &= pack(board.lane_strata == board.lane_strata[below(noise[2], len(board.lane))])
        flips = redeal_row(seed, candidates, a)

        log_ratio = jnp.float32(0)
        if board.log_weights is not None:
            odds = board.log_weights[first] - board.log_weights[second]
            log_ratio = jnp.where(unpack(flips), jnp.where(unpack(a), -odds, odds), 0).sum()
        flips = jnp.where(barker(noise[3], log_ratio), flips, U32(0))
        return data.at[jnp.stack([first, second])].set(jnp.stack([a ^ flips, b ^ flips]))

    def _pace(self, model: NullModel) -> Pace:
        m, words = self._origin.shape
        return Pace(max(m // 2, 1), 200 + 150 * words)
