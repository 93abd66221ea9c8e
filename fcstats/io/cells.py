"""Tables of text, from a delimited file or a workbook: labels, participants, lists of inputs."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fcstats._messages import notify
from fcstats.io.decoding import read_text
from fcstats.io.names import suffix_of

Rows = list[list[str]]
_COMMENT = re.compile(r"(?m)^[ \t]*(?:#(?!N/A|[\t,;]|$)|sep=.$).*\n?")


def read_cells(path: Path, wanted: Callable[[str], bool] | None = None) -> Rows:
    """Give rows of one width, without blank rows, comments, and titles above the table.

    `wanted` is asked about each name in the header. The other columns are never held in memory.
    """
    if suffix_of(path) in (".xls", ".ods"):
        raise ValueError(f"{suffix_of(path)} files are not read. Save it as .xlsx, CSV or TSV.")
    lines = _workbook(path) if suffix_of(path) in (".xlsx", ".xlsm") else _text(read_text(path))
    filled = (row for row in lines if any(cell.strip() for cell in row))
    head = list(islice(filled, 1000))
    if not head:
        raise ValueError("It holds no rows, only blank lines or comments.")
    counts = [sum(bool(cell.strip()) for cell in row) for row in head]
    usual = Counter(counts).most_common(1)[0][0]
    start = next(i for i, count in enumerate(counts) if count > 1 or usual == 1)
    table: Iterable[list[str]] = chain(head[start:], filled)
    if wanted:
        kept = [j for j, name in enumerate(head[start]) if wanted(name.strip())]
        table = ([row[j] if j < len(row) else "" for j in kept] for row in table)
    rows = [[cell.strip() for cell in row] for row in table]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    used = [j for j in range(width) if any(row[j] for row in rows)]
    return [[row[j] for j in used] for row in rows]


def _text(text: str) -> Iterable[list[str]]:
    text = _COMMENT.sub("", text)
    lines = [line for line in text.split("\n") if line.strip()]
    separator = max("\t;,|", key=lambda mark: sum(mark in line for line in lines[:200]))
    if 2 * sum(separator in line for line in lines[:200]) > len(lines[:200]):
        return csv.reader(
            (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True
        )
    # Spaces part columns only where numbers show it; otherwise each line is one name.
    rows = [re.findall(r'"[^"]*"|\S+', line) for line in lines]
    body = rows[1:] or rows
    if all(len(row) > 1 and row[0].isdecimal() for row in body) or all(
        len(row) == len(rows[0]) > 2 and row[-1].isdecimal() and row[-1] != row[1] for row in body
    ):
        return _aligned([[cell.strip('"') for cell in row] for row in rows])
    return [[line.strip().strip('"')] for line in lines]


def _aligned(rows: Rows) -> Rows:
    """Join again the words of names that hold spaces."""
    if len(set(map(len, rows))) == 1 and len(rows[0]) > 2 and len(rows) > 1:
        words = [j for j, cell in enumerate(rows[-1]) if not is_number(cell)]
        if len(words) < 2 or not is_number(rows[0][0]):
            return rows
    joined = []
    for row in rows:
        words = [j for j, cell in enumerate(row) if not is_number(cell)]
        if not words or not is_number(row[0]):
            joined.append(row)
            continue
        # Three or more numbers after a name are its colour; fewer belong to the name.
        colours = len(row) - words[-1] - 1
        end = len(row) - (min(colours, 4) if colours >= 3 else 0)
        if len(words) == 1 and len(set(map(len, rows))) == 1:
            end = words[0] + 1
        joined.append([*row[: words[0]], " ".join(row[words[0] : end]), *row[end:]])
    return joined


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", cell) is not None


def _workbook(path: Path) -> Rows:
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        try:
            sheets = {sheet.title: list(sheet.values) for sheet in book.worksheets}
        finally:
            book.close()
    filled = [title for title, rows in sheets.items() if any(map(any, rows))]
    if len(filled) > 1:
        notify(f"{path.name} has {len(filled)} sheets, and the first ({filled[0]}) is used.")
    return [[_cell(value) for value in row] for row in sheets[filled[0]]] if filled else []


def _cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
