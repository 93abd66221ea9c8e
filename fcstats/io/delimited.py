"""Parse a table of numbers as people save it: any separator, header, comments and decimal mark."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcstats._messages import name_some, notify
from fcstats._types import Array
from fcstats.io.decoding import read_text
from fcstats.io.table import check_stored_shape

SEPARATORS = ("\t", ";", "|", ",", " ")
MISSING = frozenset(
    {"", "n/a", "na", "n.a.", "nan", "-nan", "null", "none", "#n/a", "<na>", "-", "--", ".", "?"}
)
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([ed][-+−]?\d+)?|[-+−]?inf(inity)?", re.I)
# Anything that its writer meant as a number, such as 1,234.5 or (3.2).
_NUMERIC = re.compile(r"[-+−(]?[\d.,' \u00a0\u202f]*\d[\d.,' \u00a0\u202f]*[-)%]?")
# A spreadsheet's #N/A or #DIV/0! is a value, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)')
_OPEN_QUOTE = re.compile(r'(^|[\t;|,])"[^"\t;|,][^"]*$')
_SAMPLE = 30

Line = tuple[int, str]  # its number in the file, and its text


@dataclass
class Delimited:
    header: list[str] | None
    values: Array  # NaN in the columns of text
    text_columns: dict[int, list[str]]


def parse(path: Path) -> Delimited:
    return parse_text(read_text(path), path.name)


def parse_text(text: str, name: str) -> Delimited:
    check_stored_shape((text.count("\n") // 2, 1))
    numbered = [line for line in _lines(text) if line[1].strip()]
    lines = [line for line in numbered if not _COMMENT.match(line[1])]
    filled = [line for line in lines if line[1].strip(' \t,;|"')]
    if not filled:
        raise ValueError("It holds no data, only blank lines or comments.")
    separator = _choose_separator(filled)
    last = split(filled[-1][1], separator)
    check_stored_shape((len(filled), len(last)))
    body = _from_first_row(filled, separator, last)
    if not body:
        raise ValueError(f"It holds no row of numbers; its last line is {filled[-1][1][:60]!r}.")
    after = _from_first_row(body[1:], separator, last)  # a header may follow a shape line
    if _gives_shape([body[0], *after], separator):
        numbered.remove(body[0])
        body = after
    used = {n for n, _ in body}
    skipped = [
        line for line in numbered if body[0][0] < line[0] < body[-1][0] and line[0] not in used
    ]
    # Either could be a volume that was blanked or commented out.
    doubtful = [n for n, line in skipped if len(split(line, separator)) == len(last) > 1]
    if doubtful:
        notify(
            f"{name}: skipped the empty or commented rows on lines {name_some(doubtful)}. "
            "If they stand for censored volumes, fill them with n/a."
        )
    sample = [split(line, separator) for _, line in _spread(body)]
    width = Counter(len(_rstrip(row)) for row in sample).most_common(1)[0][0]
    above = [line for n, line in numbered if n < body[0][0]]
    header = _find_header(above, separator, width, min(map(len, sample)))
    width = len(header) if header else width
    words = [j for j in range(width) if _is_text([row[j] for row in sample if j < len(row)])]
    table = Delimited(header, *_convert(body, separator, width, words))
    return table if header else _take_numeric_header(table)


def _lines(text: str) -> list[Line]:
    """Number the lines. A quoted name in the header may run over several."""
    lines = list(enumerate(text.split("\n"), start=1))
    at = next((i for i, (_, line) in enumerate(lines[:_SAMPLE]) if _OPEN_QUOTE.search(line)), None)
    while at is not None and lines[at][1].count('"') % 2:
        following = enumerate(lines[at + 1 : at + 4], start=at + 1)
        end = next((i for i, (_, line) in following if '"' in line), None)
        if end is None:
            break
        lines[at : end + 1] = [(lines[at][0], "\n".join(line for _, line in lines[at : end + 1]))]
    return lines


def _from_first_row(lines: list[Line], separator: str, last: list[str]) -> list[Line]:
    starts = (i for i, line in enumerate(lines) if _is_data(line[1], separator, last))
    return lines[next(starts, len(lines)) :]


def _gives_shape(lines: list[Line], separator: str) -> bool:
    """Tell whether the first line holds the numbers of rows and columns of those that follow."""
    fields = re.split(r"[\s,;|]+", lines[0][1].strip(" \t,;|"))
    if len(lines) < 3 or len(fields) > 2 or not all(field.isdecimal() for field in fields):
        return False
    rows = [_rstrip(split(line, separator)) for _, line in lines[1:]]
    numbers = [field for field in rows[-1] if _looks_numeric(field)]
    if len(fields) == len(rows[-1]) and all(field.isdecimal() for field in numbers):
        return False  # a row like the others
    if len(fields) == 1:
        return len(numbers) > 1 and int(fields[0]) in (len(rows), len(numbers))
    shapes = [sorted([len(rows), width]) for width in (len(numbers), len(numbers) - 1)]
    return sorted(map(int, fields)) in shapes


def split(line: str, separator: str) -> list[str]:
    if '"' in line:
        source = " ".join(line.split()) if separator == " " else line
        return [
            f.strip()
            for f in next(csv.reader([source], delimiter=separator, skipinitialspace=True))
        ]
    return line.split() if separator == " " else [field.strip() for field in line.split(separator)]


def _spread(lines: list[Line]) -> list[Line]:
    return lines[:: -(-len(lines) // _SAMPLE)]


def _rstrip(fields: list[str]) -> list[str]:
    end = len(fields)
    while end and not fields[end - 1]:
        end -= 1
    return fields[:end]


def _is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _looks_numeric(field: str) -> bool:
    return _is_number(field) or (len(field) < 60 and _NUMERIC.fullmatch(field) is not None)


def _is_text(fields: list[str]) -> bool:
    """Tell a column of names from one of numbers, however badly those are written."""
    filled = [field for field in fields if field.lower() not in MISSING]
    return bool(filled) and not any(_looks_numeric(f) or f.startswith("#") for f in filled)


def _choose_separator(lines: list[Line]) -> str:
    """Take the separator that leaves the largest share of the later lines as numbers."""
    sample = [line[:5000] for _, line in _spread(lines[len(lines) // 2 :])]

    def merit(separator: str) -> float:
        rows = [_rstrip(split(line, separator)) for line in sample]
        if not any(separator in line for line in sample) and separator != " ":
            return 0.0
        fields = [field for row in rows for field in row]
        numbers: float = sum(len(f) for f in fields if _is_number(f) or f.lower() in MISSING)
        # Only a comma or a space can also stand inside a number.
        if separator not in ", " and len(rows[-1]) > 1:
            numbers += 0.8 * sum(len(f) for f in fields if _looks_numeric(f) and not _is_number(f))
        return round(numbers / max(sum(map(len, fields)), 1), 1)

    return max(SEPARATORS, key=merit)


def _is_data(line: str, separator: str, last: list[str]) -> bool:
    """Tell data, even with a bad value in them, from titles and headers. `last` is a data row."""
    fields = split(line, separator)
    numbers = [field for field in fields if _looks_numeric(field)]
    words = [j for j, f in enumerate(fields) if not _looks_numeric(f) and f.lower() not in MISSING]
    if not words:
        return bool(line.strip(' \t,;|"-'))  # a row of dashes is a rule
    if words[0] == 0 and _looks_numeric(last[0]) and len(_rstrip(fields)) < len(_rstrip(last)):
        return False  # a title with a number in it, such as "TR 0.72"
    if not all(field.isdigit() for field in numbers):
        return len(numbers) >= len(words) or (len(words) <= 2 and len(fields) == len(last) > 2)
    # Whole numbers among words, as in "time,1,2,3" or "ROI 1 ROI 2", are names.
    alike = len(fields) == len(last) and not any(_looks_numeric(last[j]) for j in words)
    whole = all(field.isdigit() for field in last if _looks_numeric(field))
    return bool(numbers) and (alike or (whole and len(numbers) > len(words)))


def _find_header(above: list[str], separator: str, least: int, most: int) -> list[str] | None:
    """Find the line of names among titles and comments. Columns may be empty past `least`."""
    candidates = []
    for line in reversed(above):
        comment = _COMMENT.match(line)
        if comment and line is not above[-1]:
            continue
        fields = split(line, separator)
        if comment and not re.match(r'"?%\w', line):  # a name may start with a percent sign
            marked = all(field.startswith("#") for field in fields if field)
            fields = (
                [f.lstrip("#") for f in fields]
                if marked
                else split(line[comment.end() :].lstrip(" "), separator)
            )
        fields = _rstrip(fields)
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
    body: list[Line], separator: str, width: int, words: list[int]
) -> tuple[Array, dict[int, list[str]]]:
    values = np.empty((len(body), width))
    text_columns: dict[int, list[str]] = {j: [] for j in words}
    marks = _DecimalMarks()
    for i, (number, line) in enumerate(body):
        fields = split(line, separator)
        if len(fields) < width or any(fields[width:]):
            cause = "is the file truncated?" if i == len(body) - 1 else "write n/a for a gap."
            raise ValueError(
                f"Line {number} has {len(_rstrip(fields))} values where the others have {width}. "
                f"Every row needs as many; {cause}"
            )
        del fields[width:]
        for j in words:
            text_columns[j].append(fields[j])
            fields[j] = ""
        joined = " ".join(fields)
        marks.see(number, joined)
        try:
            if "_" in joined:  # float() would take 1_000
                raise ValueError
            values[i] = [float(field or "nan") for field in fields]
        except ValueError:
            values[i] = [_to_float(field, number) for field in fields]
    marks.check()
    return values, text_columns


def _to_float(field: str, line: int) -> float:
    if field.lower() in MISSING:
        return np.nan
    if not _is_number(field):
        raise ValueError(
            f"Line {line} holds {field[:40]!r}, which is not a number. Write plain numbers "
            "without thousands separators, n/a for a missing value, and # before a comment."
        )
    return float(field.lower().translate(str.maketrans(",−d", ".-e")))


class _DecimalMarks:
    """A comma is a decimal mark only if nothing suggests that it groups thousands."""

    def __init__(self) -> None:
        self.comma = self.point = 0
        self.may_group, self.bare = True, False

    def see(self, number: int, line: str) -> None:
        if not self.point and re.search(r"\.\d", line):
            self.point = number
        if "," in line:
            self.comma = self.comma or number
        if self.may_group and not self.point:
            fields = line.split()
            grouped = re.compile(r"-?[1-9]\d{0,2},\d{3}")
            self.may_group = all(grouped.fullmatch(f) for f in fields if "," in f)
            self.bare |= any(f.lstrip("-").isdigit() and f != "0" for f in fields)

    def check(self) -> None:
        if self.comma and self.point:
            raise ValueError(
                f"Line {self.comma} has commas in its numbers and line {self.point} has points. "
                "Use one decimal mark, and no thousands separators."
            )
        if self.comma and self.may_group and self.bare:
            raise ValueError(
                f"The commas on line {self.comma} could be decimal marks or thousands separators. "
                "Save the numbers with a decimal point and no grouping."
            )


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
