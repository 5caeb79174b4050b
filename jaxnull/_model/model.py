"""The null model: an observed matrix and the law over the matrices that share its sums."""

from typing import TypedDict, Unpack, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .._bits.arrays import AnyArray, Scalar, is_traced, namespace
from . import margins, structure
from .inputs import (
    Grid,
    Implied,
    Labels,
    MatrixLike,
    StrataLike,
    aligned,
    as_grid,
    as_mask,
    as_strata,
    binary,
    has_labels,
    index_labels,
    label_order,
    stated,
)
from .limits import MAX_ONES, check_dense
from .lines import Lines, analyse_lines
from .margins import SumsLike
from .sparse import Matrix, SparseMatrix, as_dense, as_sparse, is_scipy, sums_of
from .structure import Parts, Structure
from .weights import (
    LARGEST_LOG_WEIGHT,
    Blocks,
    LogWeights,
    WeightsLike,
    centre,
    expand,
    matched,
    table_of,
    to_log,
    with_table,
)

_SPARSE_FILL = 0.01  # below this, lists of ones are faster than words
_SPARSE_CELLS = 2**18  # below this, any layout is fast


class _Options(TypedDict, total=False):
    log_weights: WeightsLike | None
    fixed: MatrixLike | None
    row_strata: StrataLike | None
    column_strata: StrataLike | None


class Analysis(eqx.Module):
    """What the layers above need to know of a model, and cannot work out once it is traced."""

    parts: Parts
    lines: tuple[Lines, Lines]
    ones: SparseMatrix | None  # set where the matrix is large and under 1% full
    rarity: float = eqx.field(static=True)  # the share of ones, or of zeros if less, rounded coarsely
    directed: bool = eqx.field(static=True)
    no_loops: bool = eqx.field(static=True)
    only_sums: bool = eqx.field(static=True)  # no constraint but the sums and `no_loops`
    labels: tuple[Labels, Labels] = eqx.field(static=True)  # also those that are only implied


@final
class NullModel(eqx.Module):
    """The law P(A) ∝ ∏ w[i, j] ** A[i, j] over binary matrices with the row and column sums of `matrix`.

    Args:
        matrix: zeros and ones, as an array, nested lists, a pandas or polars frame, a SciPy sparse matrix, a
            bipartite graph or the result of `read_matrix`. NaN, NA and masked cells are missing: they are held out
            of the sums and never receive a one.
        weights: a non-negative weight for each cell, or `Blocks`; 0 forbids a cell. Labelled weights are matched to
            a labelled matrix by label.
        log_weights: the same in log space; -inf forbids a cell.
        fixed: a mask of cells that keep their value.
        row_strata, column_strata: a stratum for each row or column. Sums are kept within every block.

    Attributes:
        matrix: the observed matrix, False at missing cells. It is a `SparseMatrix` if the input was sparse, is under
            1% full, and has no mask or strata.
        log_weights: None for the uniform law; else the log weights, less any large row and column terms.
        free: the cells that can change, if there is a mask or strata; else None.
        structure: what the analysis of the zeros found.
    """

    matrix: Bool[AnyArray, "m n"] | SparseMatrix
    log_weights: Float[AnyArray, "m n"] | Blocks | None
    free: Bool[AnyArray, "m n"] | None
    missing: Bool[AnyArray, "m n"] | None
    row_strata: Int[AnyArray, " m"] | None
    column_strata: Int[AnyArray, " n"] | None
    structure: Structure
    row_labels: Labels = eqx.field(static=True, repr=False)
    column_labels: Labels = eqx.field(static=True, repr=False)
    analysis: Analysis = eqx.field(repr=False)
    log_scale: Scalar = eqx.field(repr=False)  # what centring took from the log weight of every valid matrix

    def __init__(
        self,
        matrix: MatrixLike,
        weights: WeightsLike | None = None,
        *,
        log_weights: WeightsLike | None = None,
        fixed: MatrixLike | None = None,
        row_strata: StrataLike | None = None,
        column_strata: StrataLike | None = None,
        _self_loops: bool | None = None,
    ):
        grid = as_grid(matrix, "matrix")
        m, n = grid.values.shape
        self.row_labels, self.column_labels = stated(grid.row_labels), stated(grid.column_labels)
        no_loops = _self_loops is False
        self.row_strata = as_strata(row_strata, "row_strata", m, grid.row_labels)
        self.column_strata = as_strata(column_strata, "column_strata", n, grid.column_labels)
        ones, self.missing = binary(grid, "matrix")
        logs = to_log(weights, log_weights, grid, self.missing)
        held = _held_cells(grid, ones, logs, fixed, self.missing)
        for i in np.flatnonzero(ones.diagonal())[:no_loops]:
            raise ValueError(f"adjacency has a self-loop at {grid.cell(i, i)}. Remove it, or pass self_loops=True.")

        strata = (self.row_strata, self.column_strata)
        only_sums = held is None and all(each is None for each in strata)
        listed = only_sums and m * n >= _SPARSE_CELLS and ones.sum() < _SPARSE_FILL * m * n
        if listed and ones.sum() > MAX_ONES:
            raise ValueError(f"matrix has {ones.sum():,} ones, past the limit of {MAX_ONES:,}. Use a part of it.")
        self.matrix = as_sparse(ones) if listed and is_scipy(ones) else as_dense(ones)

        sums, free = sums_of(self.matrix), None
        if only_sums and (listed or not no_loops):
            (self.structure, parts), fill = structure.from_sums(*sums, no_loops), sums[0].sum() / (m * n)
        else:
            check_dense((m, n), "A model with a mask or strata", 40)
            allowed = np.ones((m, n), bool) if held is None else ~held
            if no_loops:
                np.fill_diagonal(allowed, False)
            self.structure, parts, free = structure.from_mask(np.asarray(self.matrix), allowed, *strata)
            fill = (free & np.asarray(self.matrix)).sum() / max(free.sum(), 1)
        self.free, self.analysis = (
            free,
            Analysis(
                parts,
                (
                    analyse_lines(sums[0], parts.of_row, strata[0], free, n),
                    analyse_lines(sums[1], parts.of_column, strata[1], None if free is None else free.T, m),
                ),
                as_sparse(ones) if listed else None,
                _rarity(fill, max(m, n)),
                _self_loops is not None,
                no_loops,
                only_sums,
                (grid.row_labels, grid.column_labels),
            ),
        )
        self.log_weights, self.log_scale = self._centred(logs)
        if self.log_weights is not None and not np.any(table_of(self.log_weights)):
            self.log_weights = None

    @classmethod
    def digraph(
        cls,
        adjacency: MatrixLike,
        self_loops: bool = False,
        weights: WeightsLike | None = None,
        **options: Unpack[_Options],
    ) -> "NullModel":
        """The law over directed graphs with the out- and in-degrees of `adjacency`, where [i, j] is an arc i → j.

        `adjacency` may also be a directed networkx or igraph graph. `options` are those of `NullModel`.
        """
        grid = as_grid(adjacency, "adjacency")
        if grid.values.shape[0] != grid.values.shape[1]:
            raise ValueError(f"adjacency must be square, not {grid.values.shape}. List every node on both axes.")
        if grid.row_labels and grid.column_labels and set(grid.row_labels) == set(grid.column_labels):
            order = label_order(grid.column_labels, grid.row_labels, "adjacency", "column")
            grid = Grid(grid.values[:, order], grid.row_labels, grid.row_labels)
        return cls(grid, weights, _self_loops=bool(self_loops), **options)

    @classmethod
    def from_margins(
        cls,
        row_sums: SumsLike,
        column_sums: SumsLike,
        weights: WeightsLike | None = None,
        *,
        log_weights: WeightsLike | None = None,
    ) -> "NullModel":
        """The law over matrices with these sums. Its `matrix` is an arbitrary valid start, not an observation."""
        labels = [each and Implied(each) for each in map(index_labels, (row_sums, column_sums))]
        row_sums, column_sums = margins.check_sums(row_sums, column_sums)
        shape = (len(row_sums), len(column_sums))
        check_dense(shape, "Building a matrix")
        logs = to_log(weights, log_weights, Grid(np.broadcast_to(0, shape), *labels), None)
        allowed = None if logs is None else expand(logs) > -np.inf
        matrix = margins.build(row_sums, column_sums, None if allowed is None or allowed.all() else allowed)
        return cls(matrix, log_weights=logs)

    @property
    def shape(self) -> tuple[int, int]:
        m, n = self.matrix.shape
        return m, n

    def with_log_weights(self, log_weights: WeightsLike) -> "NullModel":
        """This model with other weights. It works under `jit`, `vmap` and `grad`.

        The structure stays: values at cells that cannot change have no effect, and -inf cannot forbid a new cell.
        """
        if is_traced(self, log_weights):
            logs, scale = self._traced(log_weights)
        else:
            grid = model_grid(self)
            if not isinstance(log_weights, Blocks) and self.free is not None:
                given = aligned(log_weights, "log_weights", grid).values
                log_weights = np.where(self.free | np.isfinite(given), given, 0)
            logs = to_log(None, log_weights, grid, None)
            if logs is None:
                raise TypeError("log_weights is None. For the uniform law, pass zeros.")
            if np.isinf(table_of(logs)).any():
                logs = np.array(expand(logs))
                new_zero = np.isinf(logs) & open_cells(self)
                grid._replace(values=logs).refuse(new_zero, "log_weights", "To forbid a cell, build a new NullModel.")
                logs[np.isinf(logs)] = 0
            logs, scale = self._centred(logs)
        where = lambda model: (model.log_weights, model.log_scale)  # noqa: E731
        return eqx.tree_at(where, self, (logs, scale), is_leaf=lambda leaf: leaf is None)

    def _centred(self, logs: LogWeights | None) -> tuple[LogWeights | None, Scalar]:
        if logs is None:
            return None, np.float64(0)
        ones = as_sparse(self.matrix)
        if isinstance(logs, Blocks) and self.analysis.ones is not None:
            table = centre(logs.table, None)
            taken = (logs.table - table)[logs.row_blocks[ones.rows], logs.column_blocks[ones.columns]]
            return with_table(logs, table), taken.sum()
        logs = expand(logs)
        centred = centre(logs, allowed_cells(self))
        return centred, (logs[ones.rows, ones.columns] - centred[ones.rows, ones.columns]).sum()

    def _traced(self, given: WeightsLike) -> tuple[LogWeights | None, Scalar]:
        def finite(values: AnyArray) -> AnyArray:
            return jnp.clip(jnp.asarray(values), -LARGEST_LOG_WEIGHT, LARGEST_LOG_WEIGHT).astype(float)

        if isinstance(given, Blocks):
            given = with_table(matched(given, model_grid(self)), finite(given.table))
            if self.analysis.ones is not None:
                return given, np.float64(0)
        logs = finite(in_model_order(self, given))
        if logs.shape != self.shape:
            raise ValueError(f"log_weights has shape {logs.shape} and the matrix has shape {self.shape}.")
        free = open_cells(self)
        return jnp.where(free, logs, 0), jnp.where(jnp.asarray(as_dense(self.matrix)) & ~free, logs, 0).sum()


def model_grid(model: NullModel) -> Grid:
    """The model's shape and labels, to align other tables with."""
    return Grid(np.broadcast_to(0, model.shape), *model.analysis.labels)


def in_model_order(model: NullModel, log_weights: WeightsLike) -> Float[AnyArray, "m n"]:
    """A value for each cell, with its lines in the model's order if it has labels."""
    if isinstance(log_weights, Blocks):
        return expand(matched(log_weights, model_grid(model)))
    if has_labels(log_weights):
        return aligned(log_weights, "log_weights", model_grid(model)).values
    return namespace(log_weights).asarray(log_weights)


def allowed_cells(model: NullModel) -> Bool[AnyArray, "m n"] | None:
    """The dense mask that moves must respect, if they need one."""
    if model.free is None and model.analysis.no_loops:
        check_dense(model.shape, "This method")
        return ~np.eye(model.shape[0], dtype=bool)
    return model.free


def open_cells(model: NullModel) -> Bool[AnyArray, "m n"]:
    """As `allowed_cells`, with every cell where there is no mask."""
    allowed = allowed_cells(model)
    return np.broadcast_to(True, model.shape) if allowed is None else allowed


def _rarity(fill: float, longest: int) -> float:
    """Few values, and one for short lines, so that other data of the same shape seldom need a new compilation."""
    rare = min(fill, 1 - fill)
    return 0.3 if rare > 0.1 or longest <= 64 else 0.06 if rare > 0.025 else 0.015


def check_model(model: object) -> None:
    if not isinstance(model, NullModel):
        raise TypeError(f"Expected a NullModel, not {type(model).__name__}. Use jaxnull.NullModel(matrix).")


def _held_cells(
    grid: Grid, ones: Matrix, logs: LogWeights | None, fixed: MatrixLike | None, missing: np.ndarray | None
) -> np.ndarray | None:
    """The cells that are forbidden, fixed or missing, if there are any."""
    masks = [] if missing is None else [missing]
    if logs is not None and np.isinf(table_of(logs)).any():
        masks.append(np.isinf(expand(logs)))
        remedy = "Its weight is 0, which makes it a structural zero. Give it a positive weight, or remove the one."
        dense = as_dense(ones)
        grid._replace(values=dense.view(np.uint8)).refuse(dense & masks[-1], "matrix", remedy)
    if fixed is not None:
        masks.append(as_mask(fixed, "fixed", grid))
    held = np.logical_or.reduce(masks)
    return held if held.any() else None
