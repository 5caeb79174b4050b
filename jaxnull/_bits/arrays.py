"""Helpers for code that runs both on concrete arrays and under a JAX transformation."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

T = TypeVar("T")
AnyArray = Array | np.ndarray  # concrete values stay in NumPy


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """NumPy for concrete values, because every eager JAX operation costs a compilation."""
    return jnp if is_traced(trees) else np


def placed(values: Any, places: Any, size: int) -> Any:
    """An int32 vector with `values` at `places` and −1 elsewhere."""
    if is_traced(values, places):
        return jnp.full(size, -1, np.int32).at[places].set(values.astype(np.int32))
    vector = np.full(size, -1, np.int32)
    vector[places] = values
    return vector
