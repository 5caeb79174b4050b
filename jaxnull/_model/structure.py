"""Which cells of a model can change, and whether two-row moves reach every matrix.

Two valid matrices differ by alternating cycles. Those are the cycles of the graph with an arc from a row to the
column of each of its ones, and from a column to the row of each of its allowed zeros. So a cell can change exactly
when its row and column lie in one strongly connected component, and components change independently.
"""

from typing import Any, Literal

import equinox as eqx
import numpy as np
import scipy.sparse

from . import margins

Zeros = Literal["none", "monotonic", "diagonal", "general"]

_SMALL = 8  # a component with no more rows or columns than this is easily trapped by its sums
_ANCHORS = 32  # rows tried as the far side of a rectangle; keeps that test linear in the number of cells


class Structure(eqx.Module):
    """What the analysis of a model found.

    Attributes:
        zeros: the pattern of the cells held out (forbidden, fixed or missing), under any order of rows and columns.
        single: whether only one matrix is valid.
        connected: whether two-row moves are proved to reach every matrix.
        needs_cycles: whether two-row moves are likely to miss some, so that longer moves should be frequent.
        movable: how many cells can change; None for a sparse digraph, where they are not counted.
    """

    zeros: Zeros = eqx.field(static=True)
    single: bool = eqx.field(static=True)
    connected: bool = eqx.field(static=True)
    needs_cycles: bool = eqx.field(static=True)
    movable: Any


def from_sums(row_sums: np.ndarray, column_sums: np.ndarray) -> tuple[Structure, np.ndarray, np.ndarray]:
    """With no mask: the structure, and which rows and columns can change."""
    rows, columns = margins.components(row_sums, column_sums)
    widths = np.bincount(columns[columns >= 0], minlength=rows.max() + 1)[rows]
    return Structure("none", not widths.any(), True, False, widths.sum()), widths > 0, columns >= 0


def from_degrees(out_degrees: np.ndarray, in_degrees: np.ndarray) -> tuple[Structure, np.ndarray, np.ndarray]:
    """As `from_sums`, for a loopless digraph too large to go through cell by cell."""
    single = margins.only_one_digraph(out_degrees, in_degrees)
    return Structure("diagonal", single, single, not single, None), out_degrees > 0, in_degrees > 0


def from_mask(
    matrix: np.ndarray, allowed: np.ndarray, row_strata: np.ndarray | None, column_strata: np.ndarray | None
) -> tuple[Structure, np.ndarray]:
    """The structure, and the cells that can change."""
    m, n = matrix.shape
    row_strata = np.zeros(m, np.int32) if row_strata is None else row_strata
    column_strata = np.zeros(n, np.int32) if column_strata is None else column_strata
    # Sums are fixed within each block, so a row has a node for every column stratum, and likewise a column.
    per_row, per_column = column_strata.max() + 1, row_strata.max() + 1
    row_nodes = np.arange(m * per_row, dtype=np.int32).reshape(m, per_row)
    column_nodes = row_nodes.size + np.arange(per_column * n, dtype=np.int32).reshape(per_column, n)
    at_row, at_column = row_nodes[:, column_strata], column_nodes[row_strata]
    arcs = np.where(matrix, at_row, at_column)[allowed], np.where(matrix, at_column, at_row)[allowed]
    size = row_nodes.size + column_nodes.size
    graph = scipy.sparse.csr_array((np.ones(len(arcs[0]), bool), arcs), shape=(size, size))
    component = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    free = allowed & (component[at_row] == component[at_column])

    connected, needs_cycles = True, False
    for stratum in range(per_row):
        band, groups = free[:, column_strata == stratum], component[row_nodes[:, stratum]]
        for group in _not_nested(band, groups):
            part = band[groups == group]
            connected, needs_cycles = False, needs_cycles or not _rich_in_rectangles(part[:, part.any(0)])
    return Structure(_pattern(allowed), not free.any(), connected, needs_cycles, free.sum()), free


def _not_nested(cells: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The groups of rows that cannot be ordered so that each row contains the one before."""
    order = np.lexsort((cells.sum(1), groups))
    cells, groups = cells[order], groups[order]
    return np.unique(groups[1:][(groups[1:] == groups[:-1]) & (cells[:-1] & ~cells[1:]).any(1)])


def _pattern(allowed: np.ndarray) -> Zeros:
    if allowed.all():
        return "none"
    if not len(_not_nested(allowed, np.zeros(len(allowed), int))):
        return "monotonic"
    held = ~allowed
    return "diagonal" if held.sum(0).max() == held.sum(1).max() == 1 else "general"


def _rich_in_rectangles(free: np.ndarray) -> bool:
    """Whether a large component's 2×2 rectangles generate all of its cycles.

    If not, some quantity is conserved by every two-row move. Start from a spanning tree and add each cell that
    completes a rectangle. A False that is wrong costs only time.
    """
    m, n = free.shape
    if min(m, n) <= _SMALL:
        return False
    cells = scipy.sparse.csr_array(free)
    graph = scipy.sparse.block_array([[None, cells], [cells.T, None]], format="csr")
    tree = scipy.sparse.csgraph.breadth_first_tree(graph, free.sum(1).argmax(), directed=False)
    known = (tree + tree.T).tocsr()[:m, m:].toarray() > 0
    for _ in range(6):
        anchors = known[np.argsort(-known.sum(1), kind="stable")[:_ANCHORS]].astype(np.float32)
        known |= free & ((known.astype(np.float32) @ anchors.T) @ anchors > 0)
    return bool((known == free).all())
