"""A text file or a workbook as lines of text cells."""

import codecs
import csv
import datetime
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from .._model.limits import check_memory
from .tokens import Kind, kind_of

MAX_BYTES = 10**9
Line = tuple[int, list[str]]  # its number in the file, and its cells

_MARKS = (("utf-32", codecs.BOM_UTF32_LE), ("utf-32", codecs.BOM_UTF32_BE), ("utf-8-sig", codecs.BOM_UTF8))
_MARKS += (("utf-16", codecs.BOM_UTF16_LE), ("utf-16", codecs.BOM_UTF16_BE))  # type: ignore[assignment]
# Bytes that Windows-1252 lacks, runs of accents that no Western word has, and letters that are valid UTF-8.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def check_size(size: int) -> None:
    remedy = "Save a sparse matrix as MatrixMarket, or pass an array to the library."
    if size > MAX_BYTES:
        raise ValueError(f"it holds more than the limit of {MAX_BYTES / 1e9:g} GB. {remedy}")
    check_memory(15 * size, "Reading this file", remedy)


def read_bytes(path: Path) -> bytes:
    if path.is_file():
        check_size(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1) if path.is_file() else b"".join(_bounded(file))
    if data.startswith(b"\x1f\x8b"):
        try:
            data = b"".join(_bounded(gzip.GzipFile(fileobj=io.BytesIO(data))))
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"it is a damaged gzip file ({error}). Copy or compress it again.") from None
    return data


def _bounded(file: BufferedIOBase) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(2**24):
        check_size(size := size + len(chunk))
        yield chunk


def decode(data: bytes, encoding: str | None, notices: list[str]) -> str:
    marked = next((name for name, mark in _MARKS if data.startswith(mark)), None)
    if not (encoding or marked) and data[:2000].count(0) > len(data[:2000]) / 4:
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding {encoding!r}. Give --encoding a name such as cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or marked:
            raise ValueError(f"line {line} is not {marked or encoding} text. Give the right --encoding.") from None
        if _NOT_WESTERN.search(data):
            raise ValueError(
                f"line {line} is not UTF-8 text. Correct it, or give --encoding, such as cp1251, gbk or shift_jis."
            ) from None
        notices.append(
            f"line {line} is not UTF-8, so the file was read as Windows-1252. If labels look wrong, give --encoding."
        )
        text = data.decode("cp1252")
    if re.search("[\0-\x08\x0e-\x19]", text[:100_000]):
        raise ValueError("it is not a text file. Save it as CSV, xlsx or MatrixMarket, or give --encoding.")
    return text.removeprefix("\ufeff").rstrip("\x1a")


def text_lines(text: str, separator: str | None) -> tuple[Iterator[Line], str]:
    """The lines, and the separator that splits them."""
    lines = ["\n" if re.fullmatch(r"```\w*\s*", line) else line for line in io.StringIO(text, newline=None)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        lines[0], separator = "\n", separator or declared[1]
    separator = _SEPARATORS.get(separator or "", separator) or _sniff(
        [line for line in lines[-60:] if line.strip()] or lines
    )
    if len(separator) != 1:
        raise ValueError(f"--separator must be one character, 'tab' or 'space', not {separator!r}.")
    return _split(lines, separator), separator


def _split(lines: Iterable[str], separator: str, strict: bool = True) -> Iterator[Line]:
    if separator == " ":
        lines = (line.strip().replace("\t", " ").replace('\\"', '""') + "\n" for line in lines)
    else:  # blanks after a closing quote are padding
        padding = re.compile(f'(?<=[^"]") +(?={re.escape(separator)}|$)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {number} has a quote that is stray or never closed ({error}). Correct that line."
        ) from None


def _sniff(lines: list[str]) -> str:
    """The separator that gives the most cells that are values, and then the most even lines."""

    def merit(separator: str) -> tuple[float, float]:
        rows = [cells[:200] for line in lines for _, cells in _split([line[:20_000]], separator, strict=False)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if 2 * widths.total() < len(rows) or widths.total() < min(len(rows), 2) or not widths:
            return -1, 0
        rest = [kind_of(cell) != Kind.TEXT for row in rows[1:] or rows for cell in row[1:]]  # past any header
        return round(sum(rest) / max(len(rest), 1) - 0.3 * (separator == " "), 1), max(widths.values())

    best = max("\t;,| ", key=merit)
    return best if merit(best)[0] >= 0 else ","


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old-style or password-protected Excel file. Save it as xlsx or CSV.")
    return data.startswith(b"PK\x03\x04")


def sheet_lines(data: bytes, sheet: str | int | None) -> list[Line]:
    import openpyxl

    def cells(formulas: bool) -> list[tuple]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
        for each in book.worksheets:
            each.reset_dimensions()  # some programs record a wrong extent
        return list(_choose(book.worksheets, sheet).iter_rows(values_only=True))

    try:
        check_size(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) // 4)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that play no part here
            rows = cells(formulas=False)
            if any(None in row for row in rows):  # a formula that was never calculated must not pass for a blank
                rows = [tuple(map(_or_formula, *pair)) for pair in zip(rows, cells(formulas=True))]
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, EOFError):
        raise ValueError("it is damaged, or is a zip file other than xlsx. Save it as xlsx or CSV.") from None
    width = max(map(len, rows), default=0)
    check_size(len(rows) * width)
    return [(number, [*map(_as_text, row)] + [""] * (width - len(row))) for number, row in enumerate(rows, 1)]


def _or_formula(value: object, formula: object) -> object:
    return formula if value is None and '""' not in str(formula) else value


def _choose(sheets: list, wanted: str | int | None) -> Any:
    names = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [s for s in sheets if any(v is not None for row in s.iter_rows(values_only=True) for v in row)]
        if len(filled) > 1:
            raise ValueError(
                f"it has several sheets: {', '.join(repr(s.title) for s in filled)}. Choose one with --sheet."
            )
        return (filled or sheets)[0]
    if wanted in names:
        return sheets[names.index(wanted)]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise ValueError(
        f"it has no sheet {wanted!r}. Give --sheet one of {', '.join(map(repr, names))}, or a number from 1."
    )


def _as_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
