"""What all kernels share: the public `init` and `step`, and the batched step that the driver runs."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from .._bits.arrays import is_traced
from .._bits.random import Seed, derive, seed_of
from .._bits.xla import VECTOR
from .._model.inputs import as_grid, binary
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_sparse


class Info(NamedTuple):
    moved: Bool[Array, ""]
    """Whether the step changed the matrix."""


class AbstractState(eqx.Module):
    """A chain's matrix, in its kernel's own layout. `data` is all that a step changes."""

    data: eqx.AbstractVar[Array]

    @property
    @abc.abstractmethod
    def matrix(self) -> Bool[Array, "*batch m n"]: ...

    @property
    def position(self) -> Bool[Array, "*batch m n"]:
        """The matrix, under BlackJAX's name for it."""
        return self.matrix


class AbstractStepper(eqx.Module):
    """What the driver needs of a kernel."""

    _origin: eqx.AbstractVar[Any]  # the model's matrix, as `data`
    _chain_axis: ClassVar[int] = 0

    @abc.abstractmethod
    def _advance(self, shared: Seed, own: Seed, data: Any) -> Any:
        """One step of a batch of chains, which lie along `_chain_axis`.

        `shared` makes the choices that the chains have in common, and `own` the rest. The step is reversible for
        each value of `shared` alone, so stationary chains are independent and a run can be reversed exactly.
        """

    @abc.abstractmethod
    def _state(self, data: Any) -> AbstractState: ...

    @abc.abstractmethod
    def _monitors(self, data: Any) -> dict[str, Array]:
        """Cheap functions of each chain of a batch that show whether it has forgotten its start."""

    @abc.abstractmethod
    def _cell_reader(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[Any], np.ndarray]:
        """A function, on the host, from a batch to the values of these cells with axes [cell, chain]."""

    @property
    @abc.abstractmethod
    def _max_batch(self) -> int:
        """How many chains to advance together so that they stay in a CPU's cache: a power of two."""

    @property
    def _least_batch(self) -> int:
        """The fewest chains that are efficient together."""
        return VECTOR

    @abc.abstractmethod
    def _pace(self, model: NullModel) -> "Pace": ...


class AbstractKernel(AbstractStepper):
    """A Markov step that is reversible with respect to a model's law."""

    def init(self, position: Any, rng_key: PRNGKeyArray | None = None) -> AbstractState:
        """The state at a matrix that is valid for the model. `rng_key` is unused; BlackJAX passes one."""
        if not is_traced(position):
            position = binary(as_grid(position, "position"), "position")[0]
        if not hasattr(position, "shape"):
            position = jax.numpy.asarray(position)
        if position.shape != self._shape:
            raise ValueError(f"position has shape {position.shape} and the model has shape {self._shape}.")
        if not is_traced(position, self):
            self._check(as_sparse(position))
        return self._state(jax.device_put(self._encode(position)))

    def step(self, key: PRNGKeyArray, state: AbstractState) -> tuple[AbstractState, Info]:
        """One step of one chain. It is pure: `jit`, `vmap` and `scan` it."""
        data, moved = _step(self, seed_of(key), state.data)
        return eqx.tree_at(lambda state: state.data, state, data), Info(moved)

    def _advance(self, shared: Seed, own: Seed, data: Array) -> Array:
        if len(data) == 1:  # XLA's unbatched gathers and scatters are faster
            return self._move(own, data[0])[None]
        return jax.vmap(self._move)(derive(own[None], np.arange(len(data))), data)

    def _move(self, seed: Seed, data: Array) -> Array:
        """One step of one chain, for kernels whose chains share nothing."""
        raise NotImplementedError

    @property
    @abc.abstractmethod
    def _shape(self) -> tuple[int, int]: ...

    @abc.abstractmethod
    def _encode(self, matrix: Any) -> Any: ...

    @abc.abstractmethod
    def _check(self, matrix: SparseMatrix) -> None:
        """Refuse a start that is not valid for the model."""

    def _started_at(self, matrix: Any) -> "AbstractKernel":
        """This kernel with `matrix` as the start of the driver's chains."""
        return eqx.tree_at(lambda kernel: kernel._origin, self, self.init(matrix).data)


class Pace(NamedTuple):
    """Rough facts from which a pilot run starts and by which it is bounded."""

    steps_per_sweep: int  # steps in which every row gets a chance to change
    nanoseconds: float  # for one step of one chain on a CPU, to within a factor of a few
    least_burn_in: int = 0


@eqx.filter_jit
def _step(kernel: AbstractKernel, seed: Seed, data: Array) -> tuple[Array, Array]:
    shared, own = derive(seed[None], np.arange(2))
    new = kernel._advance(shared, own, jax.numpy.expand_dims(data, kernel._chain_axis)).squeeze(kernel._chain_axis)
    return new, (new != data).any()


def check_sums(found: np.ndarray, wanted: np.ndarray, axis: str) -> None:
    """`found` and `wanted` hold the row or column of every one."""
    size = max(found.max(initial=0), wanted.max(initial=0)) + 1
    found, wanted = np.bincount(found, minlength=size), np.bincount(wanted, minlength=size)
    for k in np.flatnonzero(found != wanted)[:1]:
        raise ValueError(
            f"position has {found[k]} ones in {axis} {k} and the kernel's model has {wanted[k]}. "
            "Start from a matrix with the model's sums, such as model.matrix."
        )


def name_monitors(overlap: Array, half: Array, log_probability: Array | None) -> dict[str, Array]:
    monitors = {"overlap with the start": overlap, "count of ones in a fixed half of the cells": half}
    return monitors if log_probability is None else {**monitors, "log probability": log_probability}
