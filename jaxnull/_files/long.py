"""A long list, with one line for each pair of a row and a column that occur together."""

import numpy as np
import scipy.sparse

from .._model.inputs import Grid
from .sheet import Options, Sheet, is_binary, is_serial
from .tokens import Kind

_ENDS = ({"from", "to"}, {"source", "target"}, {"row", "column"}, {"row", "col"}, {"i", "j"}, {"species", "site"})
_UNCLEAR = "it may be a matrix or a list of pairs. Give --layout wide or --layout long."


def without_row_numbers(sheet: Sheet) -> Sheet:
    """Less the column of line numbers that R and pandas write."""
    if sheet.codes.shape[1] > 2 and is_serial(sheet.value[1:, 0]):
        if sheet.length[0] == sheet.codes.shape[1] - 1 and sheet.codes[0, 0]:
            sheet.codes[0], sheet.length[0] = np.roll(sheet.codes[0], 1), sheet.length[0] + 1
        if not sheet.labels(0)[0]:
            return sheet.columns(slice(1, None))
    return sheet


def is_long(sheet: Sheet, options: Options) -> bool:
    if options.layout or options.columns or options.label_columns is not None:
        return options.layout == "long" or bool(options.columns)
    body = without_row_numbers(sheet.rows(np.arange(len(sheet.codes))))
    if min(body.codes.shape) < 2 or body.codes.shape[1] > 50:
        return False
    names, body = body.labels(0), body.rows(slice(1, None))
    wordy = (body.kind == Kind.TEXT).sum(0) > (body.kind != Kind.BLANK).sum(0) / 2
    variety = [len(np.unique(body.codes[:, j])) / len(body.codes) for j in (0, 1)]
    others, both_repeat = (~wordy[2:]).sum(), max(variety) < 1
    if {name.lower() for name in names[:2]} in _ENDS and others <= 1:
        return True
    if wordy[:2].all() and others <= 1:
        return True
    if wordy[:2].all():
        unclear = both_repeat and (others == 2 or max(variety) <= 0.5) and not is_binary(body.value[:, ~wordy]).all()
    elif wordy[:2].any():
        numbers = body.value[:, int(wordy[0])]
        unclear = others <= 1 and variety[int(wordy[1])] < 1 and not is_binary(numbers).all()
    else:
        ends = body.value[:, :2]
        numbered = (ends == np.round(ends)).all() and (ends.max(0) > 1).all() and not (body.value[:, 2:] == 0).any()
        unclear = len(names) <= 3 and numbered and len(np.unique(ends, axis=0)) == len(ends) >= 5 and variety[0] < 1
    if unclear and options.binary:
        raise ValueError(_UNCLEAR)
    return False


def read_long(sheet: Sheet, options: Options, square: bool) -> Grid:
    sheet = without_row_numbers(sheet)
    width, names = sheet.codes.shape[1], sheet.labels(0)
    if width < 2:
        raise ValueError("a long list needs two columns, and it has one. Give --separator.")
    valued = np.isin(sheet.kind, (Kind.NUMBER, Kind.YES, Kind.NO))
    numeric = valued[min(1, len(valued) - 1) :].sum(0) > (sheet.kind[1:] == Kind.TEXT).sum(0)
    header = options.header
    if header is None:
        fresh = not any(name in sheet.labels((slice(1, None), j)) for name in names[:2] for j in (0, 1))
        header = not valued[0, numeric].all() if numeric.any() else fresh
    chosen = [_column(name, names if header else [], width) for name in options.columns or ()]
    if not chosen:
        chosen = [0, 1, *(j for j in range(2, width) if numeric[j] and names[j] not in options.drop)]
    if not 2 <= len(chosen) <= 3:
        raise ValueError("it is not clear which columns of the list to use. Give --columns ROW COLUMN [VALUE].")
    used = [repr(names[j]) if header else f"column {j + 1}" for j in chosen]
    body = sheet.rows(slice(int(header), None))
    if not len(body.codes):
        raise ValueError("it has a header and no data. Check the file, or give --header no.")
    for j in chosen[:2]:
        body.columns([j]).refuse(body.texts[body.codes[:, [j]]] == "", "where a label is needed. Fill it in.")
    ends = [body.labels((slice(None), j)) for j in chosen[:2]]
    kept = np.array([not (a in options.drop or b in options.drop) for a, b in zip(*ends)])
    body, ends = body.rows(kept), [[label for label, keep in zip(side, kept) if keep] for side in ends]
    values = body.columns(chosen[2:]).to_numbers(options)[:, 0] if chosen[2:] else np.ones(len(body.codes))

    labels = [tuple(dict.fromkeys(ends[0] + ends[1] if square else side)) for side in ends]
    index = [
        list(map({label: k for k, label in enumerate(order)}.__getitem__, side)) for order, side in zip(labels, ends)
    ]
    cells = scipy.sparse.csr_array((values, tuple(index)), shape=tuple(map(len, labels)))
    repeats = len(values) - cells.nnz
    if repeats and not options.binary:
        raise ValueError(f"it lists {repeats:,} pairs more than once. Give each pair one value.")
    if not options.columns or repeats:
        sheet.notices.append(
            f"read a long list with {'a' if header else 'no'} header: rows from {used[0]}, columns from {used[1]}"
            + (f", values from {used[2]}" if used[2:] else "")
            + (f"; {repeats:,} repeated pairs were added up" if repeats else "")
            + ". To change that, give --columns, --header or --layout."
        )
    return Grid(cells, *labels)


def _column(wanted: str, names: list[str], width: int) -> int:
    if wanted in names:
        return names.index(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    raise ValueError(
        f"it has no column {wanted!r}. Give --columns names from its header, or numbers from 1 to {width}."
    )
