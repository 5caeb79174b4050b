"""The statistic interface. A statistic has two stages, so that ties are exact without JAX's x64 mode.

The device reduces a matrix to counts. Arithmetic that rounds comes afterwards, in float64 on the host.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, ClassVar, Self, cast, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, Bool, PyTree

from .._bits.arrays import AnyArray, Scalar, is_traced, namespace
from .._bits.platforms import per_platform
from .._bits.transforms import without_mesh
from .._model.graph_law import GraphLaw
from .._model.inputs import MatrixLike, as_matrix
from .._model.limits import MAX_CELLS
from .._model.model import NullModel
from .._model.sparse import Matrix, Shape, as_csr, as_dense, from_cells, is_scipy, sums_of
from .._storage.base import Template
from .._storage.view import View

BySciPy = Callable[[scipy.sparse.csr_array], Scalar]


class AbstractStatistic(eqx.Module):
    @abc.abstractmethod
    def compute(self, view: View) -> PyTree:
        """The counts of one matrix, on the device."""

    def finish(self, counts: PyTree, template: Template) -> PyTree:
        """Values from counts with axes [chain, draw], on the host."""
        return counts

    def for_model(self, model: NullModel) -> Self:
        """Checked against the model, and matched to its labels. It is called before `planned`."""
        return self

    def planned(self, template: Template) -> Self:
        """With whatever it works out once from the sums. It is called before `compute`."""
        return self

    def traced(self, view: View) -> PyTree:
        """Both stages for one matrix, under a JAX transformation."""
        return self.compute(view)

    @property
    def on_host(self) -> bool:
        """Whether `finish` does the real work, from whole matrices."""
        return False

    @property
    def skips_missing(self) -> bool:
        """Whether it leaves missing cells out, rather than count them as zeros."""
        return False

    @property
    def of_row_overlaps(self) -> bool:
        """Whether the overlaps of the rows and their sums decide it."""
        return False

    @property
    def pools(self) -> bool:
        return False

    def pool(self, values: AnyArray) -> AnyArray:
        """A last step that sees all draws at once, along the first axis."""
        return values

    def rounding(self, values: np.ndarray) -> float:
        """The relative error of one operation on these values, or 0 if they are exact."""
        if not jnp.issubdtype(values.dtype, jnp.floating):
            return 0.0
        eps = float(jnp.finfo(values.dtype).eps)
        return 0.0 if ((values == np.round(values)) & (np.abs(values) <= 2 / eps)).all() else eps


class AbstractSummedStatistic(AbstractStatistic):
    """One with so many values that they are added up on the device, and only a little is kept of each draw."""

    MOST_DRAWS: ClassVar[int] = 4096  # that totals must be able to hold before the host takes them

    @abc.abstractmethod
    def zeros(self) -> PyTree: ...

    @abc.abstractmethod
    def add(self, totals: PyTree, counts: PyTree, counted: Bool[Array, " chain"]) -> tuple[PyTree, PyTree]:
        """The totals with the counts of the `counted` chains, and what to keep of each chain."""


def whole_matrix(view: View) -> AnyArray:
    return view.lists.crossing if view.lists else view.matrix if view.ones is None else jnp.stack(view.ones)


def on_each(function: Callable[[Matrix], PyTree], counts: np.ndarray, template: Template) -> PyTree:
    """Apply a host function to each matrix of a `whole_matrix`."""

    flat = [function(template.matrices(cells)) for chain in counts for cells in chain]
    lists_are_arrays = lambda node: isinstance(node, list)  # noqa: E731

    def stack(*leaves: PyTree) -> np.ndarray:
        return np.array(leaves).reshape(*counts.shape[:2], *np.shape(leaves[0]))

    return jax.tree.map(stack, *flat, is_leaf=lists_are_arrays)


@final
class Statistic(AbstractStatistic):
    """A built-in statistic. Call it on a matrix, or pass it to `sample` or `null_test`."""

    name: str = eqx.field(static=True)
    about: str = eqx.field(static=True, repr=False)
    _compute: Callable[..., PyTree] | None = eqx.field(static=True, repr=False)  # of a view, and of any plan
    _finish: Callable[[PyTree, Shape], AnyArray] | None = eqx.field(static=True, repr=False)
    _on_host: BySciPy | None = eqx.field(static=True, default=None, repr=False)
    _pool: Callable[[AnyArray], AnyArray] | None = eqx.field(static=True, default=None, repr=False)
    _plan: Callable[[Template], PyTree] | None = eqx.field(static=True, default=None, repr=False)
    _rounding: float = eqx.field(static=True, default=0.0, repr=False)  # 0 where equal values have equal counts
    _skips_missing: bool = eqx.field(static=True, default=False, repr=False)
    _of_row_overlaps: bool = eqx.field(static=True, default=False, repr=False)
    _check: Callable[[Any], None] | None = eqx.field(static=True, default=None, repr=False)  # for graphs alone
    _takes_loose: bool = eqx.field(static=True, default=False, repr=False)  # whether its plan serves loose lists

    _planned: PyTree = eqx.field(default=None, repr=False)
    _hosted: bool = eqx.field(static=True, default=False, repr=False)

    @property
    def __name__(self) -> str:
        return self.name

    @without_mesh
    def __call__(self, matrix: MatrixLike) -> Scalar:
        """A Python number or NumPy array, exact to float64; under a JAX transformation, a JAX array."""
        if self._pool is not None:
            raise TypeError(f"{self.name} compares a matrix with its null draws. Pass it to jaxnull.null_test.")
        ones, gaps = as_matrix(matrix, "matrix")
        if len(ones.shape) != 2:
            raise ValueError(f"{self.name} takes one matrix, not shape {ones.shape}. Use jax.vmap.")
        template = Template(cast(Shape, ones.shape), None, None)
        missing = as_dense(gaps) if self._skips_missing and gaps is not None else None
        if is_traced(ones):
            return per_platform(lambda: self.planned(template).traced(View(ones, missing)))
        if self._check:
            self._check(ones)
        if self._compute is None or (self._on_host and is_scipy(ones)):
            return _plain(self._by_scipy(ones))
        dense = as_dense(ones)
        planned = self.planned(template._replace(sums=sums_of(dense)))
        counts = _compute(planned, dense, missing)
        return _plain(self.finish(jax.tree.map(lambda leaf: np.asarray(leaf)[None, None], counts), template)[0, 0])

    def for_model(self, model: NullModel) -> Self:
        if self._check and not isinstance(model.law, GraphLaw):
            raise ValueError(
                f"{self.name} is a statistic of undirected graphs, and this null has {model.null}. Use "
                "NullModel.graph (--graph), or choose another statistic."
            )
        return self

    def planned(self, template: Template) -> Self:
        """Lists go to SciPy where it can take them and there is no plan for the device."""
        plan = self._plan and self._plan(template)
        unplanned = (
            plan is None
            if template.lists
            else template.loose is not None and not (self._takes_loose and plan is not None)
        )
        hosted = self._compute is None or bool(self._on_host and unplanned)
        return dataclasses.replace(self, _planned=plan, _hosted=hosted)

    def traced(self, view: View) -> PyTree:
        if self._finish is None:
            result = jax.ShapeDtypeStruct((), np.int32)
            return jax.pure_callback(_as_callback(self._on_host), result, view.matrix, vmap_method="sequential")
        if self._hosted and self._on_host and view.ones is not None and math.prod(view.shape) > MAX_CELLS:
            value, by_scipy = jax.ShapeDtypeStruct((), np.float32), partial(_of_lists, self._on_host, view.shape)
            return jax.pure_callback(by_scipy, value, *view.ones, vmap_method="sequential")
        return self._finish(self._on_device(view), view.shape)

    def compute(self, view: View) -> PyTree:
        return whole_matrix(view) if self._hosted else self._on_device(view)

    def finish(self, counts: PyTree, template: Template) -> PyTree:
        if self._finish is None or self._hosted:
            return on_each(self._by_scipy, counts, template)
        return self._finish(counts, template.shape)

    @property
    def on_host(self) -> bool:
        return self._hosted

    @property
    def skips_missing(self) -> bool:
        return self._skips_missing

    @property
    def of_row_overlaps(self) -> bool:
        return self._of_row_overlaps

    @property
    def pools(self) -> bool:
        return self._pool is not None

    def pool(self, values: AnyArray) -> AnyArray:
        return values if self._pool is None else self._pool(values)

    def rounding(self, values: np.ndarray) -> float:
        return self._rounding

    def _on_device(self, view: View) -> PyTree:
        assert self._compute is not None
        return self._compute(view, self._planned) if self._plan else self._compute(view)

    def _by_scipy(self, matrix: Matrix) -> Scalar:
        assert self._on_host is not None
        return self._on_host(as_csr(matrix))


@eqx.filter_jit
def _compute(statistic: Statistic, matrix: AnyArray, missing: AnyArray | None) -> PyTree:
    return statistic.compute(View(matrix, missing))


@cache
def _as_callback(on_host: BySciPy) -> Callable[[AnyArray], np.int32]:
    """The same function each time, so that code which calls it is not compiled again."""
    return lambda matrix: np.int32(on_host(as_csr(np.asarray(matrix))))


def _of_lists(on_host: BySciPy, shape: Shape, rows: AnyArray, columns: AnyArray) -> np.float32:
    return np.float32(on_host(as_csr(from_cells(np.asarray(rows), np.asarray(columns), shape))))


def _plain(value: Scalar) -> Scalar:
    return np.asarray(value).item() if np.ndim(value) == 0 else value


def real(counts: AnyArray) -> AnyArray:
    """Float64 on the host; else JAX's default float."""
    return counts.astype(np.float64 if isinstance(counts, np.ndarray | np.generic) else float)


def ratio(top: Scalar, bottom: Scalar) -> AnyArray:
    """top / bottom, and 0 where there is nothing to average."""
    return namespace(top, bottom).true_divide(top, bottom + (bottom == 0))
