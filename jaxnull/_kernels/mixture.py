"""Sweeps mixed with cycle flips, for masks under which two-row moves are not proved to reach every matrix."""

from functools import partial
from typing import ClassVar, final

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._bits.arrays import apart
from .._bits.random import Seed, chance, derive, random_words
from .._model.model import NullModel
from .base import Pace
from .board import AbstractPackedKernel, Board
from .cycle import cycle_nanoseconds, flip_cycles
from .deal import Batch
from .global_curveball import GlobalCurveball

_OFTEN, _SELDOM = 1 / 2, 1 / 128


@final
class SweepsAndCycles(AbstractPackedKernel):
    """Each step is a `Cycle` step with a fixed probability, and else a `GlobalCurveball` sweep."""

    _sweep: GlobalCurveball
    _rate: Float[Array, ""]
    _chain_axis: ClassVar[int] = -1

    def __init__(self, model: NullModel):
        self._sweep = GlobalCurveball(model)
        self._rate = jax.device_put(np.float32(_OFTEN if model.structure.needs_cycles else _SELDOM))

    @property  # type: ignore[misc]
    def _board(self) -> Board:  # type: ignore[override]
        return self._sweep._board

    def _advance(self, shared: Seed, own: Seed, data: Batch) -> Batch:
        def cycles(flat: Array) -> Array:
            seeds = derive(own[None], np.arange(data.shape[-1]))
            each = jax.vmap(partial(flip_cycles, self._board), in_axes=(0, -1), out_axes=-1)
            return each(seeds, flat.reshape(data.shape)).ravel()

        # Loops that run once or never update in place, where a branch would copy. The flat array stops XLA from
        # carrying the chains in the cycle step's memory order, which would cost every sweep two transposes.
        coin = chance(next(random_words(shared, (), stream=1)), self._rate).astype(np.int32)
        data = lax.fori_loop(0, coin, lambda _, data: apart(cycles, data.ravel()).reshape(data.shape), data)
        return lax.fori_loop(coin, 1, lambda _, data: self._sweep._advance(shared, own, data), data)

    def _pace(self, model: NullModel) -> Pace:
        rate = float(self._rate)
        return Pace(
            1, self._sweep._pace(model).nanoseconds + rate * cycle_nanoseconds(self._board), min(round(16 / rate), 1024)
        )
