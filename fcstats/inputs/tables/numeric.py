"""Find the table of numbers in a sheet: where it starts, its header, and its columns of text."""

import re
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from fcstats._messages import notify
from fcstats._types import Array
from fcstats.inputs.formats.contract import check_stored_shape
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.tables.sheet import (
    Line,
    RowLengths,
    Sheet,
    column_of,
    comment_mark,
    split,
    trimmed,
    usual_width,
)
from fcstats.inputs.tables.values import (
    WITH_UNIT,
    Marks,
    is_missing,
    looks_numeric,
    numbers_of,
    to_number,
)

_LONGEST_TITLE = 10  # words
_JSON_ROW = msgspec.json.Decoder(list[float])
_SURE_POINT = re.compile(r"\.(\d{4}|\d\d?\b)|\b0\.\d")  # which cannot group thousands


@dataclass
class Delimited:
    header: list[str] | None
    values: Array  # NaN in the columns of text
    text_columns: dict[int, list[str]]


def parse(path: Path) -> Delimited:
    return parse_text(read_text(path), path.name)


def parse_text(text: str, name: str) -> Delimited:
    check_stored_shape((text.count("\n") // 2, 1))
    sheet = Sheet(text, suffix_of(Path(name)))
    separator, lines = sheet.separator, sheet.lines
    last = sheet.cells(sheet.filled[-1])
    check_stored_shape((len(sheet.filled), len(last)))
    body = _from_first_row(sheet.filled, separator, last)
    if not body:
        raise ValueError(
            f"It holds no row of numbers; its last line is {sheet.filled[-1].text[:60]!r}."
        )
    after = _from_first_row(body[1:], separator, last)  # a header may follow a shape line
    if _gives_shape([body[0], *after], separator):
        lines = [line for line in lines if line is not body[0]]
        body = after
    remedy = "If they stand for censored volumes, fill them with n/a."
    sheet.warn_of_skipped(body, len(last), name, remedy)
    sample = sheet.sample(body)
    above = [line for line in lines if line.number < body[0].number]
    header = _find_header(above, sheet, usual_width(sample), min(map(len, sample)))
    width = len(header) if header else usual_width(sample)
    words = [j for j in range(width) if _is_text(column_of(sample, j))]
    lengths = RowLengths(width, sample, body[-1].number)
    table = Delimited(header, *_convert(body, sheet, lengths, width, words))
    if not (header and header[0]) and all(x.text.lstrip(" ").startswith(separator) for x in body):
        table = _without_first_column(table)
    if not header and above:
        _warn_of_unused_names(above[-1], table.values.shape[1], name)
    return table if header else _take_numeric_header(table)


def _without_first_column(table: Delimited) -> Delimited:
    """A separator at the start of every line is no column, just as one at the end is none."""
    text_columns = {j - 1: column for j, column in table.text_columns.items()}
    return Delimited(table.header and table.header[1:], table.values[:, 1:], text_columns)


def _warn_of_unused_names(line: Line, width: int, name: str) -> None:
    """A line of about as many words as there are columns was meant to name them."""
    n_words = len(re.findall(r"[^\s,;|]+", line.text))
    one_or_two_each = width > 2 and n_words in (width, 2 * width)
    like_names = one_or_two_each or n_words >= max(0.8 * width, _LONGEST_TITLE)
    if like_names and not comment_mark(line.text):
        notify(
            "header-unused",
            f"{name}: line {line.number} is taken for a title, because its {n_words} words do not "
            f"match the {width} columns. If it holds their names, give each column one, with tabs "
            "between all cells or quotation marks round a name that has spaces.",
        )


def _from_first_row(lines: list[Line], separator: str, last: list[str]) -> list[Line]:
    starts = (i for i, line in enumerate(lines) if _is_data(line.text, separator, last))
    return lines[next(starts, len(lines)) :]


def _gives_shape(lines: list[Line], separator: str) -> bool:
    """Tell whether the first line holds the numbers of rows and columns of those that follow."""
    fields = re.split(r"[\s,;|]+", lines[0].text.strip(" \t,;|"))
    if len(lines) < 3 or len(fields) > 2 or not all(field.isdecimal() for field in fields):
        return False
    rows = [trimmed(split(line.text, separator)) for line in lines[1:]]
    numbers = [field for field in rows[-1] if looks_numeric(field)]
    if len(fields) == len(rows[-1]) and all(field.isdecimal() for field in numbers):
        return False  # a row like the others
    if len(fields) == 1:
        return len(numbers) > 1 and int(fields[0]) in (len(rows), len(numbers))
    shapes = [sorted([len(rows), width]) for width in (len(numbers), len(numbers) - 1)]
    return sorted(map(int, fields)) in shapes


def _is_text(cells: list[str]) -> bool:
    """Tell a column of names from one of numbers, however badly those are written."""
    filled = (cell for cell in cells if not is_missing(cell))
    if any(looks_numeric(cell) or cell.startswith("#") for cell in filled):
        return False
    return not all(map(is_missing, cells))


def _is_data(line: str, separator: str, last: list[str]) -> bool:
    """Tell data, even with a bad value in them, from titles and headers. `last` is a data row."""
    fields = split(line, separator)
    numbers = [field for field in fields if looks_numeric(field)]
    words = [j for j, f in enumerate(fields) if not looks_numeric(f) and not is_missing(f)]
    if not words:
        return bool(line.strip(' \t,;|"-'))  # a row of dashes is a rule
    if words[0] == 0 and looks_numeric(last[0]) and len(trimmed(fields)) < len(trimmed(last)):
        return False  # a title with a number in it, such as "TR 0.72"
    if not all(field.isdigit() for field in numbers):
        return len(numbers) >= len(words) or (len(words) <= 2 and len(fields) == len(last) > 2)
    # Whole numbers among words, as in "time,1,2,3" or "ROI 1 ROI 2", are names.
    alike = len(fields) == len(last) and not any(looks_numeric(last[j]) for j in words)
    whole = all(field.isdigit() for field in last if looks_numeric(field))
    return bool(numbers) and (alike or (whole and len(numbers) > len(words)))


def _find_header(above: list[Line], sheet: Sheet, least: int, most: int) -> list[str] | None:
    """Find the line of names among titles and comments. Columns may be empty past `least`."""
    candidates, separator = [], sheet.separator
    for line in reversed(above):
        comment = comment_mark(line.text)
        if comment and line is not above[-1]:
            continue
        fields = trimmed(sheet.uncommented(line))
        if len(fields) == least - 1 > 1:
            fields = ["", *fields]  # R leaves the row names' column unnamed
            if comment:
                continue
        # A title, or a heading above merged cells, leaves most of its fields empty.
        named = all(fields[1:]) or sum(map(bool, fields)) > max(2, len(fields) / 2)
        if least <= len(fields) <= max(least, most) and named:
            candidates.append((bool(comment), len(set(fields)) < len(fields), fields))
        elif (
            not comment and separator != " " and len(fields) > max(2, least / 2) and not candidates
        ):
            raise ValueError(
                f"Its header has {sum(map(bool, fields))} names but its rows have {least} values. "
                "Give each column one name."
            )
    return min(candidates, key=lambda candidate: candidate[:2])[2] if candidates else None


def _convert(
    body: list[Line], sheet: Sheet, lengths: RowLengths, width: int, words: list[int]
) -> tuple[Array, dict[int, list[str]]]:
    if not words and (plain := _plain_numbers(body, sheet.separator, width)) is not None:
        return plain, {}
    text_columns: dict[int, list[str]] = {j: [] for j in words}
    cells: list[str] = []
    for line in body:
        row = lengths.checked(sheet.cells(line), line.number)
        for j in words:
            text_columns[j].append(row[j])
            row[j] = ""
        cells += row
    for column in text_columns.values():
        _check_no_units(column, body[0].number)
    # All columns hold the same sort of number, so they are decided together.
    places = [place for line in body for place in [f"Line {line.number}"] * width]
    return numbers_of(cells, places, Marks(sheet.separator)).reshape(-1, width), text_columns


def _check_no_units(column: list[str], line: int) -> None:
    """A column of words is set aside, but a measurement must not be lost in that way."""
    if not all(WITH_UNIT.fullmatch(cell) for cell in column):
        return
    amounts = [re.search(r"[-−]?\d+([.,]\d+)?", cell) for cell in column]
    values = np.array([to_number(found[0]) for found in amounts if found])
    if not are_whole(values) and not evenly_spaced(values):  # those are names, or times
        raise ValueError(
            f"Line {line} holds {column[0]!r}, a number with a unit. Write plain numbers."
        )


def _plain_numbers(body: list[Line], separator: str, width: int) -> Array | None:
    """Read quickly the usual case, in which every cell is a plain number with a decimal point."""
    texts = [line.text for line in body]
    if not _SURE_POINT.search(texts[0] + " " + texts[-1]):
        return None
    try:
        values = _as_json(texts, separator)
        if values is None:
            delimiter = None if separator == " " else separator
            values = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(body), width) else None


def _as_json(texts: list[str], separator: str) -> Array | None:
    """msgspec is three times as fast as NumPy, but knows only 0.5, and not .5 or nan."""
    if separator != "," and any("," in text for text in texts):
        return None
    rows = (f"[{text.replace(separator, ',')}]" for text in texts)
    try:
        return np.array([np.array(_JSON_ROW.decode(row)) for row in rows])
    except msgspec.DecodeError:
        return None


def are_whole(values: Array) -> bool:
    """Tell whether all values are whole numbers, none negative."""
    return bool(
        values.size and (np.isfinite(values) & (values == np.rint(values)) & (values >= 0)).all()
    )


def mostly_whole(values: Array) -> bool:
    telling = values[np.isfinite(values) & (values != 0)]
    return not telling.size or bool((telling == np.rint(telling)).mean() > 0.5)


def evenly_spaced(values: Array) -> bool:
    if values.size < 3 or not np.isfinite(values).all():
        return False
    step = (values[-1] - values[0]) / (values.size - 1)
    return bool(step > 0 and (np.abs(np.diff(values) - step) <= 0.02 * step).all())


def stand_apart(first: Array, rest: Array) -> bool:
    """Tell atlas keys from a volume of whole numbers: they rise, far below the rows after them."""
    if len(rest) < 2 or not are_whole(first) or not (np.diff(first) > 0).all():
        return False
    known = np.isfinite(rest[:2]).all(axis=0) & (rest[0] != 0)
    if not known.any():
        return False
    keys, second, third = first[known], rest[0, known], rest[1, known]
    jump, step = np.median(np.abs(second - keys)), np.median(np.abs(third - second))
    return bool(jump > 20 * step and jump > 0.25 * np.median(np.abs(second)))


def _take_numeric_header(table: Delimited) -> Delimited:
    """A first row that counts, or holds atlas keys above real-valued rows, is a header."""
    skip = int(np.isnan(table.values[0, 0]))  # the corner above an index
    first, rest = table.values[0, skip:], table.values[1:, skip:]
    if first.size < 2 or not rest.size:
        return table
    keys = are_whole(first) and np.unique(first).size == first.size and not mostly_whole(rest)
    keys &= not (len(rest) > 2 and are_whole(rest[:2]) and rest[:2].any())  # voxel coordinates
    keys |= mostly_whole(rest) and stand_apart(first, rest)
    counts = evenly_spaced(first) and first[0] in (0, 1, first[1] - first[0])
    if not (keys or (counts and not evenly_spaced(rest[0]))):
        return table
    corner = [table.text_columns.get(0, [""])[0]] * skip
    names = {j: column[1:] for j, column in table.text_columns.items()}
    return Delimited([*corner, *(f"{value:.10g}" for value in first)], table.values[1:], names)
