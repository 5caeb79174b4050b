"""The packed, sort-free sweep, after the global curveball of Carstens, Berger and Strona (2018)."""

from typing import final

import jax

from .._bits.freezing import Odds, level, rank_odds, trade_words, unfrozen
from .._bits.random import Seed, random_words
from .._bits.subsets import subset_flips
from .._bits.xla import fusion_barrier
from .._model.model import NullModel, check_model
from .._storage.layout import Layout, arrange
from .._storage.packed import PackedStorage
from .base import AbstractKernel, StepCost
from .pairing import Batch, Chunks, draw_pairing, gather, log_odds, scatter


@final
class GlobalCurveball(AbstractKernel):
    """One step pairs off the rows (or the columns, if that is less work), and every pair trades at once.

    A pair's candidates are the free columns in which its rows differ. They are split into chunks of up to 32, and
    each chunk is shuffled uniformly. Under weights, some candidates are frozen first, so that all splits of the rest
    are equally likely, and those then make a symmetric move. No trade is rejected.
    """

    storage: PackedStorage
    _layout: Layout

    def __init__(self, model: NullModel):
        check_model(model)
        layout = arrange(model)
        self.storage, self._layout = PackedStorage(model, layout), jax.device_put(layout)

    def advance(self, shared: Seed, own: Seed, batch: Batch) -> Batch:
        pairing = fusion_barrier(draw_pairing, self.storage, self._layout, shared)
        candidates, held, digits = fusion_barrier(gather, pairing, batch)
        if self.storage.log_weights is None:
            return scatter(pairing, batch, fusion_barrier(_shuffle, own, candidates, held), digits)
        odds = fusion_barrier(rank_odds, *fusion_barrier(log_odds, self.storage, pairing))
        odds = Odds(*(each[..., None] for each in odds))
        free = fusion_barrier(_unfrozen, own, candidates, held, odds, fusion_barrier(level, candidates, held, odds))
        return scatter(pairing, batch, fusion_barrier(_trade, own, candidates, free, held), digits)

    def cost(self) -> StepCost:
        return StepCost(1, self.storage.start.size * (2 if self.storage.log_weights is None else 10))


def _shuffle(seed: Seed, candidates: Chunks, held: Chunks) -> Chunks:
    return subset_flips(random_words(seed, held.shape), candidates, held)


def _unfrozen(seed: Seed, candidates: Chunks, held: Chunks, odds: Odds, centre: jax.Array) -> Chunks:
    return unfrozen(random_words(seed, held.shape, stream=1), candidates, held, odds, centre)


def _trade(seed: Seed, candidates: Chunks, free: Chunks, held: Chunks) -> Chunks:
    return trade_words(random_words(seed, held.shape), candidates, free, held)
