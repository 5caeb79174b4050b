"""A user's own kernel, made to look like one of ours."""

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._bits.random import Seed, derive, random_words
from .._bits.staging import Staged, stage
from .._model.model import NullModel
from .._model.sparse import as_dense
from .base import AbstractStepper, Pace, name_monitors
from .board import Board


@final
class Foreign(AbstractStepper):
    """Wraps any object with `init(matrix)` and `step(key, state)` whose states have a `.matrix`."""

    _step: Staged
    _matrix: Staged
    _origin: Any
    _start: Bool[Array, "m n"]
    _board: Board

    def __init__(self, kernel: Any, model: NullModel):
        self._board = Board(model)
        self._start = jnp.asarray(as_dense(model.matrix))
        self._origin = jax.tree.map(jnp.asarray, kernel.init(self._start))

        def step(seed: Seed, state: Any) -> Any:
            return kernel.step(jax.random.wrap_key_data(seed, impl="threefry2x32"), state)[0]

        self._step = stage(step, np.zeros(2, np.uint32), self._origin)
        self._matrix = stage(lambda state: jnp.asarray(state.matrix, bool), self._origin)

    def _advance(self, shared: Seed, own: Seed, data: Any) -> Any:
        return jax.vmap(self._step)(derive(own[None], np.arange(len(jax.tree.leaves(data)[0]))), data)

    def _state(self, data: Any) -> Any:
        return self._matrix(data)

    def _cell_reader(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[Any], np.ndarray]:
        return lambda data: np.asarray(_matrices(self._matrix, data))[:, rows, columns].T

    def _monitors(self, data: Any) -> dict[str, Array]:
        matrices, logs = jax.vmap(self._matrix)(data), self._board.log_weights
        half = next(random_words(np.zeros(2, np.uint32), self._start.shape)) >> 31 == 1
        weight = None if logs is None else jnp.where(matrices, logs[:, : half.shape[1]], 0).sum((1, 2))
        return name_monitors((matrices & self._start).sum((1, 2)), (matrices & half).sum((1, 2)), weight)

    @property
    def _max_batch(self) -> int:
        return 1 << (min(max(2**22 // self._start.size, 1), 1024).bit_length() - 1)

    def _pace(self, model: NullModel) -> Pace:
        return Pace(1, 300 + self._start.size)


@jax.jit
def _matrices(matrix: Staged, data: Any) -> Bool[Array, "chains m n"]:
    return jax.vmap(matrix)(data)
