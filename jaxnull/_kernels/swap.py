"""The weighted checkerboard swap: Algorithm 1 of Fout, Fosdick and Hitt (2020)."""

from typing import final

from .._bits.random import Seed
from .._model.model import NullModel
from .._model.sparse import sums_of
from .base import Pace
from .board import AbstractPackedKernel, Board, Words
from .exchange import exchange


@final
class Swap(AbstractPackedKernel):
    """Pick two ones, (i, j) and (k, l). If (i, l) and (k, j) are free zeros, move the ones there with probability

        w[i, l] w[k, j] / (w[i, j] w[k, l] + w[i, l] w[k, j]).

    One step is one proposal. A failed proposal is a step too: drawing again until one succeeds would bias the law.
    """

    _board: Board

    def __init__(self, model: NullModel):
        self._board = Board(model)

    def _move(self, seed: Seed, data: Words) -> Words:
        return exchange(self._board, seed, data, size=2)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(int(sums_of(model.matrix)[0].sum()), 150 + sum(self._origin.shape))
