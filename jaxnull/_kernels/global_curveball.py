"""The packed, sort-free sweep, after the global curveball of Carstens, Berger and Strona (2018)."""

from typing import ClassVar, final

import jax

from .._bits.freezing import Odds, level, rank_odds, trade_words, unfrozen
from .._bits.random import Seed, random_words
from .._bits.subsets import subset_flips
from .._bits.xla import fusion_barrier
from .._model.model import NullModel, check_model
from . import deal as dealing
from .base import Pace
from .board import AbstractPackedKernel, Board
from .deal import Batch, Hands
from .layout import Layout, arrange


@final
class GlobalCurveball(AbstractPackedKernel):
    """One step pairs off the rows (or the columns, if that is less work), and every pair trades at once.

    A pair's candidates are the free columns in which its rows differ. They are split into hands of up to 32, and
    each hand is re-dealt uniformly. Under weights, some candidates are frozen first, so that all deals of the rest
    are equally likely, and those then make a symmetric move. No trade is rejected.
    """

    _board: Board
    _layout: Layout
    _chain_axis: ClassVar[int] = -1

    def __init__(self, model: NullModel):
        check_model(model)
        layout = arrange(model)
        self._board, self._layout = Board(model, layout), jax.device_put(layout)

    def _advance(self, shared: Seed, own: Seed, data: Batch) -> Batch:
        deal = fusion_barrier(dealing.draw, self._board, self._layout, shared)
        candidates, held, digits = fusion_barrier(dealing.gather, deal, data)
        if self._board.log_weights is None:
            return dealing.apply(deal, data, fusion_barrier(_redeal, own, candidates, held), digits)
        odds = fusion_barrier(rank_odds, *fusion_barrier(dealing.log_odds, self._board, deal))
        odds = Odds(*(each[..., None] for each in odds))
        free = fusion_barrier(_unfrozen, own, candidates, held, odds, fusion_barrier(level, candidates, held, odds))
        return dealing.apply(deal, data, fusion_barrier(_trade, own, candidates, free, held), digits)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(1, self._origin.size * (2 if self._board.log_weights is None else 10))


def _redeal(seed: Seed, candidates: Hands, held: Hands) -> Hands:
    return subset_flips(random_words(seed, held.shape), candidates, held)


def _unfrozen(seed: Seed, candidates: Hands, held: Hands, odds: Odds, centre: jax.Array) -> Hands:
    return unfrozen(random_words(seed, held.shape, stream=1), candidates, held, odds, centre)


def _trade(seed: Seed, candidates: Hands, free: Hands, held: Hands) -> Hands:
    return trade_words(random_words(seed, held.shape), candidates, free, held)
