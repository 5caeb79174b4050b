"""Sweeps mixed with cycle flips, for masks under which two-row moves are not proved to reach every matrix."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._bits.arrays import namespace, placed
from .._bits.random import Seed, chance, derive, random_words
from .._bits.xla import fusion_barrier, take, update_if
from .._model.model import NullModel
from .base import Pace
from .board import AbstractPackedKernel, Board
from .cycle import cycle_nanoseconds, flip_cycles
from .deal import Batch
from .global_curveball import GlobalCurveball

_OFTEN, _SELDOM = 1 / 2, 1 / 128


class _Corner(eqx.Module):
    """The rows and words that hold the parts which need cycles, where those are small beside the matrix."""

    board: Board
    rows: Int[Array, "rows 1"]
    words: Int[Array, " words"]

    def __init__(self, board: Board, rows: Any, columns: Any):
        xp = namespace(board, rows)
        board = board if xp is not np else jax.device_get(board)
        touched = placed(xp.ones(len(columns), np.int32), board.lane[columns] // 32, board.origin.shape[1])
        words = xp.argsort(-touched, stable=True)[: len(columns)].astype(np.int32)
        self.board, self.rows, self.words = jax.device_put((board.restricted(rows, words), rows[:, None], words))

    def flip(self, seed: Seed, data: Batch) -> Batch:
        return data.at[self.rows, self.words].set(_flip_each(self.board, seed, take(data, self.rows, self.words)))


@final
class SweepsAndCycles(AbstractPackedKernel):
    """Each step is a `Cycle` step with a fixed probability, and else a `GlobalCurveball` sweep."""

    _sweep: GlobalCurveball
    _rate: Float[Array, ""] | None  # of cycle steps over the whole matrix
    _corner: _Corner | None  # takes half of the other steps
    _chain_axis: ClassVar[int] = -1

    def __init__(self, model: NullModel):
        self._sweep, parts = GlobalCurveball(model), model._parts
        rate = _OFTEN if model.structure.needs_cycles and parts.trapped is None else _SELDOM
        self._rate = None if parts.rest_connected else jax.device_put(np.float32(rate))
        turn = -1 if self._board.transposed else 1
        self._corner = None if parts.trapped is None else _Corner(self._board, *parts.trapped[::turn])

    @property  # type: ignore[misc]
    def _board(self) -> Board:  # type: ignore[override]
        return self._sweep._board

    def _advance(self, shared: Seed, own: Seed, data: Batch) -> Batch:
        noise, left = random_words(shared, (), stream=1), jnp.array(True)
        moves: list[tuple[Array, Callable[[Batch], Batch]]] = []
        if self._rate is not None:
            moves.append((chance(next(noise), self._rate), partial(_flip_each, self._board, own)))
        if self._corner is not None:
            moves.append((chance(next(noise), jnp.float32(_OFTEN)), partial(self._corner.flip, own)))
        for wanted, move in (*moves, (left, partial(self._sweep._advance, shared, own))):
            data = update_if(wanted & left, move, data)
            left &= ~wanted
        return data

    def _pace(self, model: NullModel) -> Pace:
        rate = 0.0 if self._rate is None else float(self._rate)
        nanoseconds = self._sweep._pace(model).nanoseconds + rate * cycle_nanoseconds(self._board)
        if self._corner is not None:
            nanoseconds += _OFTEN * cycle_nanoseconds(self._corner.board)
        return Pace(1, nanoseconds, min(round(16 / (rate or _OFTEN)), 1024))


def _flip_each(board: Board, seed: Seed, data: Batch) -> Batch:
    def flip(flat: Array) -> Array:
        each = jax.vmap(partial(flip_cycles, board), in_axes=(0, -1), out_axes=-1)
        return each(derive(seed[None], np.arange(data.shape[-1])), flat.reshape(data.shape)).ravel()

    # The flat array stops XLA from carrying the chains in the cycle step's memory order, which would cost every
    # sweep two transposes.
    return fusion_barrier(flip, data.ravel()).reshape(data.shape)
