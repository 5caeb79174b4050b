"""Users' functions as statistics."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._model.sparse import SparseMatrix, as_dense
from .base import AbstractStatistic, Shape, matrix_tally, on_each
from .view import View

_DENSE_CELLS = 2**27  # past this, a function of a sparse model is given a SparseMatrix
_ONE_AT_A_TIME = threading.RLock()  # a user's function need not be safe for threads


def argument(matrix: Any) -> Any:
    """The form in which a user's function receives a matrix."""
    return as_dense(matrix) if np.prod(matrix.shape, dtype=float) <= _DENSE_CELLS else matrix


@final
class OnDevice(AbstractStatistic):
    function: Callable[[Any], Any]

    def tally(self, view: View) -> Any:
        matrix = argument(view.sparse) if view.sparse else view.matrix
        return jax.tree.map(jnp.asarray, self.function(matrix), is_leaf=lambda node: isinstance(node, list))

    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        return tally


@final
class OnHost(AbstractStatistic):
    function: Callable[[Any], Any] = eqx.field(static=True)

    def tally(self, view: View) -> Any:
        return matrix_tally(view)

    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        with _ONE_AT_A_TIME:
            return on_each(self._call, tally, like)

    def traced(self, view: View) -> Any:
        raise TypeError("This statistic runs in NumPy, on the host. Write it in jax.numpy, or call sample outside jit.")

    def _call(self, matrix: Any) -> Any:
        given = argument(matrix)
        return self.function(given.copy() if isinstance(given, np.ndarray) else given)


def runs_on_device(function: Callable[[Any], Any], matrix: Any, precise: bool) -> bool:
    """Whether JAX can trace the function and, if NumPy can run it too, gets NumPy's answer.

    Traced, NumPy code gets 32-bit numbers, which can overflow silently. If `precise`, it keeps its float64 too.
    """
    matrix = argument(matrix)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # such as JAX's notice that it gave float32 for float64
        try:
            jax.eval_shape(lambda matrix: function(matrix), matrix)
        except Exception:
            return False
    try:
        direct = jax.tree.leaves(function(matrix.copy() if isinstance(matrix, np.ndarray) else matrix))
    except Exception:
        return True
    if any(isinstance(leaf, jax.Array) for leaf in direct):
        return True
    if precise and any(np.asarray(leaf).dtype.kind == "f" for leaf in direct):
        return False
    traced = jax.tree.leaves(jax.jit(lambda matrix: function(matrix))(matrix))
    return all(np.allclose(a, b, rtol=1e-4 * (b.dtype.kind == "f"), atol=1e-4) for a, b in zip(direct, traced))
