"""From a file to a labelled matrix."""

import dataclasses
import logging
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse

from .._model.inputs import Grid
from .._model.sparse import Numbers, is_scipy
from .cells import decode, is_workbook, read_bytes, sheet_lines, text_lines
from .long import is_long, read_long
from .market import is_market, read_market
from .sheet import Options, Sheet
from .wide import read_wide

_DENSE_CELLS = 10**8  # past this, a list or a MatrixMarket file stays sparse


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """What was read from a file. Pass it whole to `NullModel`, which keeps the labels.

    Attributes:
        matrix: booleans; floats if cells are missing (NaN) or `binary` was False; a SciPy sparse array past 10⁸ cells.
        row_labels, column_labels: None if the file has none.
        notices: each choice that was made in reading it.
        layout: "long" if the file lists its presences, so that a graph can take it as an edge list.
    """

    matrix: Numbers
    row_labels: tuple[str, ...] | None
    column_labels: tuple[str, ...] | None
    notices: tuple[str, ...]
    layout: str = "wide"


def read_matrix(
    path: str | os.PathLike,
    *,
    threshold: float | None = None,
    transpose: bool = False,
    binary: bool = True,
    sheet: str | int | None = None,
    layout: str | None = None,
    columns: Sequence[str] | None = None,
    square: bool = False,
    header: bool | None = None,
    label_columns: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    blank: str | None = None,
    drop: Sequence[str] = (),
    as_is: bool = False,
) -> Table:
    """Read a table or a long list from a text or xlsx file, or a MatrixMarket file.

    What is None is found from the file. Each such choice that could matter is logged as a notice, and a file that
    stays ambiguous is refused. Messages name the command's flags: `--label-columns` is `label_columns` here.

    Args:
        threshold: a value of this or more is a presence; by default, any above 0.
        binary: False keeps the numbers, as for weights or covariates.
        sheet: of a workbook, by name or by number from 1.
        layout: "wide" for a matrix, or "long" for a list of pairs.
        columns: of a long list, those of the row, the column and perhaps the value.
        square: give a long list the same labels on both axes, as for a digraph.
        header, label_columns: whether the first line, and how many first columns, hold labels.
        blank: "absent" or "missing". By default a blank is missing in a table that has zeros, and else absent.
        drop: labels of rows and columns to leave out.
        as_is: keep lines that look like totals or measurements.
    """
    choices = (
        ("layout", layout, ("wide", "long")),
        ("decimal", decimal, ".,"),
        ("blank", blank, ("absent", "missing")),
    )
    for name, value, allowed in choices:
        if value is not None and value not in tuple(allowed):
            raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
    if threshold is not None and not np.isfinite(threshold):
        raise ValueError(f"threshold must be a finite number, not {threshold}.")
    if label_columns is not None and label_columns < 0:
        raise ValueError(f"label_columns must be 0 or more, not {label_columns}.")
    drop = (drop,) if isinstance(drop, str) else tuple(drop)
    path, notices = Path(path), list[str]()
    try:
        data = read_bytes(path)
        text = None if is_workbook(data) else decode(data, encoding, notices)
        if text is not None and sheet is not None:
            raise ValueError("it is not a workbook. Leave out --sheet.")
        options = Options(
            binary, threshold, layout, tuple(columns or ()), header, label_columns, decimal, blank, drop, as_is
        )
        if text is not None and is_market(text):
            grid = read_market(text, path, encoding, notices)
        else:
            lines, separator = (iter(sheet_lines(data, sheet)), "") if text is None else text_lines(text, separator)
            cells = Sheet.of(lines, separator, notices).without_titles()
            notices += [f"it has no label {label!r} to drop." for label in drop if label not in cells.texts]
            layout = "long" if is_long(cells, options) else "wide"
            grid = read_long(cells, options, square) if layout == "long" else read_wide(cells, options)
        matrix = _presences(grid, threshold, notices) if binary else _dense(grid.values)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    labels = grid.row_labels, grid.column_labels
    for axis, names in zip(("row", "column"), labels):
        notices += [
            f"the {axis} label {a!r} stands {k} times." for a, k in Counter(names or ()).most_common(1) if k > 1
        ]
    for notice in notices:
        logging.getLogger("jaxnull").warning("%s: %s", path.name, notice)
    rows, across = labels[::-1] if transpose else labels
    return Table(matrix.T if transpose else matrix, rows, across, tuple(notices), layout or "wide")  # type: ignore[arg-type]


def _dense(values: Numbers) -> Numbers:
    return values.toarray() if is_scipy(values) and values.shape[0] * values.shape[1] <= _DENSE_CELLS else values


def _presences(grid: Grid, threshold: float | None, notices: list[str]) -> Numbers:
    """In a dense table, −inf stands for a blank that means absence."""
    sparse = grid.values if is_scipy(grid.values) else None
    values = grid.values if sparse is None else sparse.data
    if threshold is None:
        if ((values < 0) & np.isfinite(values)).any():
            cells = scipy.sparse.coo_array(grid.values)
            k = (cells.data < 0).argmax()
            raise ValueError(
                f"row {cells.row[k] + 1}, column {cells.col[k] + 1} is negative. Correct it, or give --threshold."
            )
        if others := np.count_nonzero((values > 0) & (values != 1)):
            notices.append(
                f"read every value above 0 as a presence ({others:,} are not 1). To change that, give --threshold."
            )
    elif sparse is not None and threshold <= 0:
        raise ValueError("its unlisted cells are absences. Give a --threshold above 0.")
    present, missing = values > 0 if threshold is None else values >= threshold, np.isnan(values)
    if missing.any():
        notices.append(f"{missing.sum():,} missing cells are held out of the sums.")
        present = np.where(missing, np.nan, present)
    if sparse is not None:
        present = scipy.sparse.csr_array((present, sparse.indices, sparse.indptr), sparse.shape)
        present.eliminate_zeros()
    return _dense(present)
