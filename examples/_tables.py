"""The examples' reader of CSV files, as people and spreadsheets save them.

It finds the encoding, the header below any title, the separator and the decimal mark. It passes
over blank rows, comments and repeated headers. Where a file could be read in two ways it raises a
ValueError that names the line, and never guesses.
"""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

SEPARATORS = ",;\t| "
LONGEST_TITLE = 1000  # lines
#: What programs write for a value that they lack, in lower case.
GAPS = ["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"]
NUMBER = r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?"
#: A number that is a thousand times as large if its mark separates thousands.
TWO_WAYS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_table(
    path: str | PathLike[str],
    columns: Sequence[str],
    *,
    labels: Collection[str] = (),
    optional: Collection[str] = (),
    gaps: Collection[str] = (),
) -> pd.DataFrame:
    """Return the `columns` of a file, indexed by line. The header may name them in any case.

    They hold finite numbers, except for the `labels`, which hold text. An `optional` column may be
    absent. In those of `gaps` an empty cell is NaN; in any other it is an error.
    """
    lines = io.StringIO(_decode(Path(path).read_bytes()), newline=None).readlines()
    start, separator = _find_header(lines, [name for name in columns if name not in optional])
    table = _cells(lines, start, separator, columns)
    for name, cells in table.items():
        unreadable = cells.str.contains(UNREADABLE)
        _refuse(cells, unreadable, "in an unknown encoding: save the file as UTF-8")
        if name not in gaps:
            _refuse(cells, cells == "", "but every row needs one, also where it repeats")
    numeric = [name for name in table if name not in labels]
    table[numeric] = _numbers(table[numeric], separator, gaps)
    return table


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive, not text: save it as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:  # without its mark, UTF-16 shows by the zero byte of its first letter
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
    # A title or a remark in another encoding does no harm.
    text = data.decode(encoding, errors="replace").replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
    return text.rstrip("\x1a").replace("\0", UNREADABLE)  # DOS ends a file with the former


def _rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row, after the number of lines above it."""
    tidy = (line.strip() + "\n" if separator == " " else line for line in lines)
    reader, above = csv.reader(tidy, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            yield above, [cell.strip() for cell in row]
            above = reader.line_num
    except csv.Error as error:
        raise ValueError(f"a quotation mark is never closed, or this is no CSV ({error})") from None


def _names(row: Sequence[str]) -> list[str]:
    return [cell.lstrip("#").strip().lower() for cell in row]  # NumPy writes "# x,y"


def _find_header(lines: Sequence[str], required: Sequence[str]) -> tuple[int, str]:
    """Return the index of the line that names the required columns, and its separator."""
    nearest, found = list(required), None
    for i, line in enumerate(lines[:LONGEST_TITLE]):
        # A title or a comment may mention the columns too, so the last line before the data counts.
        if found and not line.lstrip().startswith("#") and _has_number(line, found[1]):
            break
        for separator in SEPARATORS:
            names = _names(next(_rows([line], separator))[1])
            missing = [name for name in required if name not in names]
            nearest = min(nearest, missing, key=len)
            if not missing:
                found = i, separator
                break
    if found is None:
        raise ValueError(f"there is no header with a column {', '.join(nearest)}")
    return found


def _has_number(line: str, separator: str) -> bool:
    return any(re.fullmatch(NUMBER, cell) for cell in next(_rows([line], separator))[1])


def _cells(
    lines: Sequence[str], start: int, separator: str, columns: Sequence[str]
) -> pd.DataFrame:
    """Return the wanted columns of the rows that hold data, as text."""
    names = _names(next(_rows([lines[start]], separator))[1])
    if separator == " " and not names[0]:
        del names[0]  # the "#" before them
    if twice := [name for name in columns if names.count(name) > 1]:
        raise ValueError(f"the header in line {start + 1} has two columns {twice[0]}")
    places = {name: names.index(name) for name in columns if name in names}
    body = _without_comments(lines[start + 1 :], separator, len(names), places)
    kept, needed = {}, max(i for i, name in enumerate(names) if name) + 1
    for above, row in _rows(body, separator):
        line = start + 2 + above
        if not any(row) or _names(row) == names:
            continue
        if any("\n" in cell and cell.count(separator) >= needed - 1 for cell in row):
            raise ValueError(f"line {line} opens a quotation that swallows the rows below it")
        if len(row) < needed or any(row[len(names) :]):
            hint = f": put quotes around a cell that holds {separator!r}" * (len(row) > needed)
            raise ValueError(f"line {line} has {len(row)} cells, but the header has {needed}{hint}")
        kept[line] = [row[place] for place in places.values()]
    if not kept:
        raise ValueError("there are no rows below the header")
    return pd.DataFrame([*kept.values()], index=[*kept], columns=[*places], dtype=object)


def _without_comments(
    lines: Sequence[str], separator: str, width: int, places: Mapping[str, int]
) -> list[str]:
    """Blank the lines that start with "#", except for whole rows in which that is data.

    It is data as a spreadsheet's error, such as "#REF!", and in a column of text, as for a group
    "#1". But "#north" beside rows of "north" has been commented out.
    """
    firsts = {line.lstrip(" ").partition(separator)[0].strip().strip('"') for line in lines}
    others = {cell for cell in firsts if not cell.startswith("#") and cell.lower() not in places}
    holds_text = not others or not all(re.fullmatch(NUMBER, cell) for cell in others if cell)

    def is_comment(line: str) -> bool:
        row = next(_rows([line], separator))[1]
        if len(row) < width or any(row[width:]) or not _has_number(line, separator):
            return True
        is_text = holds_text and row[0].lstrip("# ") not in others
        return not (is_text or re.fullmatch("#[A-Z][A-Z/0]+[!?]?", row[0]))

    return ["\n" if line.lstrip().startswith("#") and is_comment(line) else line for line in lines]


def _refuse(cells: pd.Series, bad: pd.Series, reason: str) -> None:
    if bad.any():
        cell = cells[bad.idxmax()]
        shown = repr(cell) if cell else "empty"
        raise ValueError(f"{cells.name} in line {bad.idxmax()} is {shown}, {reason}")


def _numbers(table: pd.DataFrame, separator: str, gaps: Collection[str]) -> pd.DataFrame:
    """Convert text to numbers, with one decimal mark for the whole table."""
    table = table.replace({"\N{MINUS SIGN}": "-", r"\s+#.*": ""}, regex=True)
    for name, cells in table.items():
        is_gap = cells.str.lower().isin(GAPS if name in gaps else [])
        is_number = cells.str.fullmatch(NUMBER)
        hint = ": if there is no value, leave the cell empty" * (name in gaps)
        _refuse(cells, ~(is_gap | is_number), f"not a plain number such as -1234.5{hint}")
        table[name] = cells.mask(is_gap, "nan")

    every = pd.Series(table.to_numpy().ravel())
    marked = {mark: every[every.str.contains(mark, regex=False)] for mark in ".,"}
    mark, other = sorted(marked, key=lambda mark: -len(marked[mark]))
    is_usual = mark == ("," if separator == ";" else ".")
    is_unclear = not is_usual and marked[mark].str.fullmatch(TWO_WAYS).all()
    numbers = {}
    for name, cells in table.items():
        mixed = cells.str.contains(other, regex=False)
        _refuse(cells, mixed, f"but the other numbers have the decimal mark {mark!r}")
        unclear = is_unclear & cells.str.contains(mark, regex=False)
        _refuse(
            cells, unclear, f"where {mark!r} may separate thousands: use {other!r} for decimals"
        )
        numbers[name] = cells.str.replace(",", ".").astype(float)
        _refuse(cells, np.isinf(numbers[name]), "which is too large")
    return pd.DataFrame(numbers)
