"""A statistic in two parts, so that ties are exact without JAX's x64 mode.

The device reduces a matrix to integers, its tally. Arithmetic that rounds comes afterwards, in float64 on the host.
"""

import abc
from collections.abc import Callable
from functools import cache
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from .._bits.arrays import is_traced
from .._model.inputs import as_grid, binary
from .._model.sparse import SparseMatrix, as_csr, as_dense
from .view import View

Shape = tuple[int, int]


class AbstractStatistic(eqx.Module):
    @abc.abstractmethod
    def tally(self, view: View) -> Any:
        """What to keep of one matrix, on the device."""

    @abc.abstractmethod
    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        """Values from tallies with axes [chain, draw]. `like` is the shape, or a matrix if draws are sparse."""

    def traced(self, view: View) -> Any:
        """The value for one matrix, under a JAX transformation."""
        return self.tally(view)

    @property
    def pools(self) -> bool:
        return False

    def pool(self, values: Any) -> Any:
        """A last step that sees all draws at once, along the first axis."""
        return values

    def rounding(self, values: np.ndarray) -> float:
        """The relative error of one operation on these values, or 0 if they are exact."""
        if not jnp.issubdtype(values.dtype, jnp.floating):
            return 0.0
        eps = float(jnp.finfo(values.dtype).eps)
        return 0.0 if ((values == np.round(values)) & (np.abs(values) <= 2 / eps)).all() else eps


def matrix_tally(view: View) -> Any:
    return view.sparse.columns if view.sparse else view.matrix


def on_each(function: Callable[[Any], Any], tally: Any, like: SparseMatrix | Shape) -> Any:
    """Apply a host function to each matrix of a `matrix_tally`."""

    def apply(cells: np.ndarray) -> Any:
        if isinstance(like, SparseMatrix):
            return function(SparseMatrix(np.asarray(like.rows), cells, like.matrix_shape))
        return function(cells)

    values = [[apply(cells) for cells in chain] for chain in tally]
    lists_are_arrays = lambda node: isinstance(node, list)  # noqa: E731
    flat = [value for chain in values for value in chain]

    def stack(*leaves: Any) -> np.ndarray:
        return np.array(leaves).reshape(*tally.shape[:2], *np.shape(leaves[0]))

    return jax.tree.map(stack, *flat, is_leaf=lists_are_arrays)


@final
class Statistic(AbstractStatistic):
    """A built-in statistic. Call it on a matrix, or pass it to `sample` or `null_test`."""

    name: str = eqx.field(static=True)
    about: str = eqx.field(static=True, repr=False)
    _tally: Callable[[View], Any] | None = eqx.field(static=True, repr=False)
    _finish: Callable[[Any, Shape], Any] | None = eqx.field(static=True, repr=False)
    _on_host: Callable[[scipy.sparse.csr_array], Any] | None = eqx.field(static=True, default=None, repr=False)
    _pool: Callable[[Any], Any] | None = eqx.field(static=True, default=None, repr=False)
    _rounding: float = eqx.field(static=True, default=0.0, repr=False)  # 0 where equal values have equal tallies
    _skips_missing: bool = eqx.field(static=True, default=False, repr=False)  # or else takes them for zeros
    _of_row_overlaps: bool = eqx.field(static=True, default=False, repr=False)  # and of the sums, and nothing else

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, matrix: Any) -> Any:
        """A Python number or NumPy array, exact to float64; under a JAX transformation, a JAX array."""
        if self._pool is not None:
            raise TypeError(f"{self.name} compares a matrix with its null draws. Pass it to jaxnull.null_test.")
        if is_traced(matrix):
            matrix = matrix if hasattr(matrix, "shape") else jnp.asarray(matrix)
            gaps = jnp.isnan(matrix) if jnp.issubdtype(getattr(matrix, "dtype", bool), jnp.floating) else None
            view = View(matrix if gaps is None else jnp.nan_to_num(matrix), gaps)
            if not view.sparse and view.matrix.ndim != 2:
                raise ValueError(f"{self.name} takes one matrix, not shape {view.matrix.shape}. Use jax.vmap.")
            return self.traced(view)
        ones, missing = binary(as_grid(matrix, "matrix"), "matrix")
        if self._tally is None or (self._on_host and scipy.sparse.issparse(ones)):
            return _plain(self._by_scipy(ones))
        tally = _tally(self, as_dense(ones), missing if self._skips_missing else None)
        return _plain(self.finish(jax.tree.map(lambda leaf: np.asarray(leaf)[None, None], tally), ones.shape)[0, 0])

    def traced(self, view: View) -> Any:
        if self._tally is None or self._finish is None:
            result = jax.ShapeDtypeStruct((), np.int32)
            return jax.pure_callback(_as_callback(self._on_host), result, view.matrix, vmap_method="sequential")
        return self._finish(self._tally(view), view.shape)

    def tally(self, view: View) -> Any:
        if self._tally is None or (self._on_host and view.sparse):
            return matrix_tally(view)
        return self._tally(view)

    def finish(self, tally: Any, like: SparseMatrix | Shape) -> Any:
        if self._finish is None or (self._on_host and isinstance(like, SparseMatrix)):
            return on_each(self._by_scipy, tally, like)
        return self._finish(tally, like.matrix_shape if isinstance(like, SparseMatrix) else like)

    @property
    def pools(self) -> bool:
        return self._pool is not None

    def pool(self, values: Any) -> Any:
        return values if self._pool is None else self._pool(values)

    def rounding(self, values: np.ndarray) -> float:
        return self._rounding

    def _by_scipy(self, matrix: Any) -> Any:
        assert self._on_host is not None
        return self._on_host(as_csr(matrix))


@eqx.filter_jit
def _tally(statistic: Statistic, matrix: Any, missing: Any) -> Any:
    return statistic.tally(View(matrix, missing))


@cache
def _as_callback(on_host: Callable[[scipy.sparse.csr_array], Any]) -> Callable[[Any], np.int32]:
    """The same function each time, so that code which calls it is not compiled again."""
    return lambda matrix: np.int32(on_host(as_csr(np.asarray(matrix))))


def _plain(value: Any) -> Any:
    return np.asarray(value).item() if np.ndim(value) == 0 else value


def real(counts: Any) -> Any:
    """Float64 on the host; else JAX's default float."""
    return counts.astype(np.float64 if isinstance(counts, np.ndarray | np.generic) else float)


def ratio(top: Any, bottom: Any) -> Any:
    """top / bottom, and 0 where there is nothing to average."""
    return top / (bottom + (bottom == 0))
