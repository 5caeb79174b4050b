"""Helpers for code that runs both on concrete arrays and under a JAX transformation."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

T = TypeVar("T")
AnyArray = Array | np.ndarray  # concrete values stay in NumPy


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """NumPy for concrete values, because every eager JAX operation costs a compilation."""
    return jnp if is_traced(trees) else np


def take(array: Array, *index: Any) -> Array:
    """`array[index]` for indices known to be in range; the checks of plain indexing stop vectorisation."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def placed(values: Any, places: Any, size: int) -> Any:
    """An int32 vector with `values` at `places` and −1 elsewhere."""
    if is_traced(values, places):
        return jnp.full(size, -1, np.int32).at[places].set(values.astype(np.int32))
    vector = np.full(size, -1, np.int32)
    vector[places] = values
    return vector


def apart(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` behind a fence that XLA cannot fuse across.

    Without it XLA recomputes a long chain of bit operations in every gather that reads the result, 50 times
    slower. JAX 0.10 drops `optimization_barrier` before fusion, so the fence is a branch that is always taken.
    """
    function = jax.jit(partial(function), inline=True)  # traced once, for the shapes and for the branch
    shapes = jax.eval_shape(function, *arguments)

    def never(*_: Any) -> T:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    return lax.cond(lax.optimization_barrier(np.True_), function, never, *arguments)


def in_order(array: Array) -> Array:
    """The array, stored in the order of its axes. XLA otherwise leaves a transpose unmade and reads it unvectorised."""
    return apart(jnp.ravel, array).reshape(array.shape)
