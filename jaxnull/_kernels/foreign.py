"""A user's own kernel, made to look like one of ours."""

from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._bits.random import Seed, derive, random_words
from .._model.model import NullModel
from .._model.sparse import as_dense
from .base import AbstractStepper, Pace, name_monitors
from .board import Board


@final
class Foreign(AbstractStepper):
    """Wraps any object with `init(matrix)` and `step(key, state)` whose states have a `.matrix`."""

    _kernel: Any
    _origin: Any
    _start: Bool[Array, "m n"]
    _board: Board

    def __init__(self, kernel: Any, model: NullModel):
        self._kernel, self._board = kernel, Board(model)
        self._start = jnp.asarray(as_dense(model.matrix))
        self._origin = jax.tree.map(jnp.asarray, kernel.init(self._start))

    def _advance(self, shared: Seed, own: Seed, data: Any) -> Any:
        def move(seed: Seed, state: Any) -> Any:
            return self._kernel.step(jax.random.wrap_key_data(seed, impl="threefry2x32"), state)[0]

        return jax.vmap(move)(derive(own[None], np.arange(len(jax.tree.leaves(data)[0]))), data)

    def _state(self, data: Any) -> Any:
        return data

    def _monitors(self, data: Any) -> dict[str, Array]:
        matrices, logs = jax.vmap(lambda state: state.matrix)(data).astype(bool), self._board.log_weights
        half = next(random_words(np.zeros(2, np.uint32), self._start.shape)) >> 31 == 1
        weight = None if logs is None else jnp.where(matrices, logs[:, : half.shape[1]], 0).sum((1, 2))
        return name_monitors((matrices & self._start).sum((1, 2)), (matrices & half).sum((1, 2)), weight)

    @property
    def _max_batch(self) -> int:
        return 1 << (min(max(2**22 // self._start.size, 1), 1024).bit_length() - 1)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(1, 300 + self._start.size)
