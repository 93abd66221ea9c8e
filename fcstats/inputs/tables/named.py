"""Tables whose cells may be words: participants, labels, and lists of inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from fcstats._messages import notify
from fcstats._types import Array
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.tables.sheet import (
    Line,
    RowLengths,
    Sheet,
    column_of,
    comment_mark,
    trimmed,
    usual_width,
)
from fcstats.inputs.tables.values import Marks, is_number, numbers_of
from fcstats.inputs.tables.workbook import read_workbook

Rows = list[list[str]]
WORKBOOKS = (".xlsx", ".xlsm")
_HEAD = 200  # rows from which the table's shape is judged


@dataclass
class Cells:
    """Rows of one width. The first is the header, if there is one."""

    rows: Rows
    lines: list[int]  # of each row, in the file
    marks: Marks

    def numbers(self, column: int, first_row: int) -> Array:
        places = [f"Line {number}" for number in self.lines[first_row:]]
        return numbers_of([row[column] for row in self.rows[first_row:]], places, self.marks)


def read_cells(
    path: Path, wanted: Callable[[str], bool] | None = None, *, has_header: bool = True
) -> Cells:
    """Read a table, less its blank rows, its comments, and any title above it or note below it.

    `wanted` is asked about each name in the header; other columns are never held in memory. Unless
    it surely `has_header`, the table may also be a list of names that hold spaces.
    """
    suffix = suffix_of(path)
    if suffix in (".xls", ".ods", ".sav", ".dta", ".rds", ".mat"):
        raise ValueError(f"{suffix} files are not read. Save it as .xlsx, CSV or TSV.")
    if suffix in WORKBOOKS:
        numbered = [(n, row) for n, row in enumerate(read_workbook(path), start=1) if any(row)]
        rows = dict(numbered)
        lines = [Line(number, "") for number in rows]
        return _table(lines, lambda line: rows[line.number], None, wanted, path.name)
    sheet = Sheet(read_text(path), suffix)
    if sheet.separator == " " and not has_header:
        spaced = _by_spaces(sheet)
        # Lookup tables are lined up by hand, and may give some regions no colour.
        if all(row[0].isdecimal() for row in spaced):
            width = max(map(len, spaced))
            spaced = [row + [""] * (width - len(row)) for row in spaced]
        rows = dict(zip((line.number for line in sheet.filled), spaced, strict=True))
        return _table(sheet.filled, lambda line: rows[line.number], sheet, wanted, path.name)
    return _table(sheet.filled, sheet.cells, sheet, wanted, path.name)


def _table(
    lines: list[Line],
    cells_of: Callable[[Line], list[str]],
    sheet: Sheet | None,
    wanted: Callable[[str], bool] | None,
    name: str,
) -> Cells:
    head = [cells_of(line) for line in lines[:_HEAD]]
    start = _count_titles(head)
    lines, head = lines[start:], head[start:]
    while len(lines) > 2 and _is_note(cells_of(lines[-1]), head[0]):
        notify(
            "note-below-table",
            f"{name}: line {lines.pop().number} is taken for a note below the table.",
        )
    header, body = head[0], lines[1:]
    if sheet and (above := _commented_header(sheet, lines[0], head)):
        header, body = sheet.uncommented(above), lines
        lines = [above, *lines]
    sample = [cells_of(line) for line in body[:_HEAD]] or [header]
    longest = max(len(trimmed(row)) for row in sample)
    if longest == len(header) + 1 and all(len(row) == longest for row in sample):
        header = ["", *header]  # R leaves the row names' column unnamed
    width = max(len(trimmed(header)), min(len(header), longest))
    lengths = RowLengths(width, sample, lines[-1].number)
    kept = [j for j in range(width) if wanted is None or wanted(header[j])]
    rows = [[header[j] for j in kept]]
    for line in body:
        cells = lengths.checked(cells_of(line), line.number)
        rows.append([cells[j] for j in kept])
    if sheet and body:
        # An empty row stands for nobody, so only those that were commented out are named.
        inside = (x for x in sheet.lines if body[0].number <= x.number <= body[-1].number)
        used = [line for line in inside if not comment_mark(line.text)]
        sheet.warn_of_skipped(used, width, name, "To use them, take the mark away.")
    filled = [j for j in range(len(kept)) if any(row[j] for row in rows)]
    marks = Marks.of(chain(*sample), sheet.separator if sheet else None)
    return Cells([[row[j] for j in filled] for row in rows], [x.number for x in lines], marks)


def _count_titles(rows: Rows) -> int:
    """A title, or a heading above merged cells, leaves most of its cells empty."""
    width = usual_width(rows)
    for number, row in enumerate(rows):
        above_row_names = len(trimmed(row)) == width > 1 and all(row[1:width])
        if width == 1 or above_row_names or sum(map(bool, row)) > max(1, width / 2):
            return number
    return 0


def _is_note(cells: list[str], header: list[str]) -> bool:
    return len(trimmed(header)) > 1 and len(trimmed(cells)) == 1 and len(cells[0].split()) > 1


def _commented_header(sheet: Sheet, first: Line, rows: Rows) -> Line | None:
    """Find a header that starts with #, above a first row that is plainly data."""
    above = [line for line in sheet.lines[: _HEAD + 1] if line.number < first.number][-1:]
    if not above or not comment_mark(above[0].text):
        return None
    names = trimmed(sheet.uncommented(above[0]))
    fits = len(names) > 1 and len(trimmed(rows[0])) <= len(names) <= len(rows[0])
    if not fits or any(map(is_number, names)):
        return None
    for j, cell in enumerate(rows[0][: len(names)]):
        if is_number(cell) or (cell and cell in column_of(rows[1:], j)):
            return above[0]
    return None


def _by_spaces(sheet: Sheet) -> Rows:
    """Spaces part columns only where numbers or quotation marks show it. Else a line is a name."""
    rows = [sheet.cells(line) for line in sheet.filled]
    body = rows[1:] or rows
    if all(len(sheet.cells(x)) > 1 and '"' in x.text for x in sheet.filled):
        return rows
    keyed = all(len(row) > 1 and row[0].isdecimal() for row in body)
    placed = all(sum(map(is_number, row)) >= 3 for row in body)
    numbered = all(
        len(row) == len(rows[0]) > 2 and row[-1].isdecimal() and row[-1] != row[1] for row in body
    )
    if keyed or placed or numbered:
        return _aligned(rows)
    return [[line.text.strip().strip('"')] for line in sheet.filled]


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
