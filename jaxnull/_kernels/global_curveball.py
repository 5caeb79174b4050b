"""The packed, sort-free sweep, after the global curveball of Carstens, Berger and Strona (2018)."""

import dataclasses
from typing import ClassVar, final

import jax

from .._bits.arrays import apart
from .._bits.random import Seed, random_words
from .._bits.subsets import rank_masks, redeal_words, unfrozen
from .._model.layout import Layout
from .._model.model import NullModel
from . import deal as dealing
from .base import Pace
from .board import AbstractPackedKernel, Board
from .deal import Batch, Deal, Hands


@final
class GlobalCurveball(AbstractPackedKernel):
    """One step pairs off the rows (or the columns, if that is less work), and every pair trades at once.

    A pair's candidates are the free columns in which its rows differ. They are split into hands of up to 32, and
    each hand is re-dealt uniformly. Under weights, some candidates are frozen first, so that all deals of the rest
    are equally likely. Each trade is a Gibbs step, so none is rejected.
    """

    _board: Board
    _layout: Layout
    _chain_axis: ClassVar[int] = -1

    def __init__(self, model: NullModel):
        self._board = Board(model, for_sweep=True)
        fold = model._layout.fold if model.log_weights is None else min(model._layout.fold, 2)
        self._layout = jax.device_put(dataclasses.replace(model._layout, fold=fold))

    def _advance(self, shared: Seed, own: Seed, data: Batch) -> Batch:
        deal = apart(dealing.draw, self._board, self._layout, shared)
        candidates, held, digits = apart(dealing.gather, deal, data)
        if self._board.log_weights is not None:
            candidates = self._thaw(own, deal, candidates, held)
        flips = apart(_redeal, own, candidates, held)
        return dealing.apply(deal, data, flips, digits)

    def _thaw(self, seed: Seed, deal: Deal, candidates: Hands, held: Hands) -> Hands:
        log_odds = apart(dealing.log_odds, self._board, deal)
        return apart(_unfrozen, seed, candidates, held, log_odds, apart(rank_masks, log_odds))

    def _pace(self, model: NullModel) -> Pace:
        return Pace(1, self._origin.size * (2 if self._board.log_weights is None else 15))


def _redeal(seed: Seed, candidates: Hands, held: Hands) -> Hands:
    return redeal_words(random_words(seed, held.shape), candidates, held)


def _unfrozen(seed: Seed, candidates: Hands, held: Hands, log_odds: jax.Array, ranks: jax.Array) -> Hands:
    return unfrozen(random_words(seed, held.shape, stream=1), candidates, held, log_odds[..., None], ranks[..., None])
