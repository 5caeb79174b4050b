"""The three-row move of Rao, Jana and Bandyopadhyay (1996), with weights."""

from typing import final

from .._bits.random import Seed
from .._model.model import NullModel
from .._model.sparse import sums_of
from .base import Pace
from .board import AbstractPackedKernel, Board, Words
from .exchange import exchange


@final
class Hexagon(AbstractPackedKernel):
    """Pick three ones. If each can take the column of the next, move them with probability P(B) / (P(A) + P(B)).

    It reverses a directed triangle, which no two-row move can do. It is meant to be mixed with those moves:
    alone it need not reach every matrix.
    """

    _board: Board

    def __init__(self, model: NullModel):
        self._board = Board(model)

    def _move(self, seed: Seed, data: Words) -> Words:
        return exchange(self._board, seed, data, size=3)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(int(sums_of(model.matrix)[0].sum()), 200 + sum(self._origin.shape))
