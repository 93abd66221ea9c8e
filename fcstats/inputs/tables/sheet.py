"""From text to rows of cells: comments, the separator, quoting, and the lengths of rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from statistics import mode
from typing import NamedTuple

from fcstats._messages import name_some, notify
from fcstats.inputs.tables.values import SPREADSHEET_ERROR, is_missing, is_number, looks_numeric

SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r'\s*"?(#(?![\t,;|]|"[\t,;|])|%|//)')  # but a column may be called #
_DECLARED = re.compile(r'"?sep=(.)"?\s*')  # Excel's first line
_TWO_DECIMALS = re.compile(r"\d,\d\S* +[-+−]?\d+,\d")  # such as 0,75 1,5
_SAMPLE, _MAX_TITLES = 30, 4  # lines
_BY_SUFFIX = {".tsv": "\t", ".tab": "\t", ".csv": ","}


class Line(NamedTuple):
    number: int  # in the file, from 1
    text: str


def comment_mark(text: str) -> re.Match[str] | None:
    """A spreadsheet's #N/A or #DIV/0! is a value, and not a comment."""
    found = _COMMENT.match(text)
    return found if found and not SPREADSHEET_ERROR.match(text, found.start(1)) else None


class Sheet:
    """A file's lines. One whose quoted cell holds a line end stands for several of the file's."""

    def __init__(self, text: str, suffix: str = "") -> None:
        lines = [Line(*line) for line in enumerate(text.split("\n"), start=1) if line[1].strip()]
        declared = _DECLARED.fullmatch(lines[0].text) if lines else None
        lines = lines[bool(declared) :]
        filled = [line for line in lines if _is_filled(line)]
        if not filled:
            raise ValueError("It holds no data, only blank lines or comments.")
        stated = declared[1] if declared else _own_separator(filled, suffix)
        self.separator = stated or _under_titles(filled, suffix) or _guess_separator(filled)
        self.lines, self.filled = lines, filled  # with and without comments and empty rows
        if '"' in text:
            self.lines = list(self._whole(iter(lines), usual_width(self.sample(filled), False)))
            self.filled = [line for line in self.lines if _is_filled(line)]

    def cells(self, line: Line) -> list[str]:
        return split(line.text, self.separator)

    def sample(self, lines: Sequence[Line]) -> list[list[str]]:
        return [self.cells(line) for line in _spread(lines)]

    def uncommented(self, line: Line) -> list[str]:
        """Return the names in a header that is written as a comment."""
        cells, mark = self.cells(line), comment_mark(line.text)
        if not mark or re.match(r'"?%\w', line.text):  # a name may start with a percent sign
            return cells
        if all(cell.startswith("#") for cell in cells if cell):
            return [cell.lstrip("#") for cell in cells]
        opening = '"' if '"' in mark[0] else ""
        return split(opening + line.text[mark.end() :].lstrip(" "), self.separator)

    def warn_of_skipped(self, body: Sequence[Line], width: int, name: str, remedy: str) -> None:
        """A row that was blanked or commented out may have been meant to count."""
        used = {line.number for line in body}
        inside = (x for x in self.lines if body[0].number < x.number < body[-1].number)
        doubtful = [
            x.number for x in inside if x.number not in used and len(self.cells(x)) == width
        ]
        if doubtful and width > 1:
            notify(
                "skipped-rows",
                f"{name}: skipped the empty or commented rows on lines {name_some(doubtful)}. "
                + remedy,
            )

    def _whole(self, lines: Iterator[Line], width: int) -> Iterator[Line]:
        """Join the lines of a quoted cell, and refuse a quotation mark that would swallow rows."""
        for line in lines:
            if '"' not in line.text or comment_mark(line.text) or self.separator == " ":
                yield line
                continue
            parts = [line.text]
            try:
                next(_reader(chain([line.text + "\n"], _noted(lines, parts)), self.separator))
                closed = len(parts) == 1 or self._is_one_row(parts, width)
            except csv.Error:
                closed = False
            if not closed:
                start = line.text[line.text.rfind('"') :][:40]
                raise ValueError(
                    f"Line {line.number} opens a quotation mark that is not closed, and would "
                    f"swallow the rows after it: {start!r}. Close it, or remove it."
                )
            yield Line(line.number, "\n".join(parts))

    def _is_one_row(self, parts: list[str], width: int) -> bool:
        """A quoted line that has the cells of a whole row was not meant to be part of one cell."""
        cells = next(_reader([part + "\n" for part in parts], self.separator, strict=True))
        inside = (line for cell in cells for line in cell.split("\n")[1:])
        return all(line.count(self.separator) < max(width - 1, 1) for line in inside)


def _noted(lines: Iterator[Line], taken: list[str]) -> Iterator[str]:
    """Hand over lines as the CSV reader asks for them, and note which it took."""
    for line in lines:
        taken.append(line.text)
        yield line.text + "\n"


def _is_filled(line: Line) -> bool:
    return bool(line.text.strip(' \t,;|"')) and not comment_mark(line.text)


def _reader(
    lines: Iterator[str] | list[str], separator: str, strict: bool = False
) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split(text: str, separator: str) -> list[str]:
    if '"' in text:
        source = " ".join(text.split()) if separator == " " else text
        return [cell.strip() for cell in next(_reader([source], separator))]
    return text.split() if separator == " " else [cell.strip() for cell in text.split(separator)]


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def column_of(rows: list[list[str]], number: int) -> list[str]:
    """Return a column's cells, from the rows that are long enough to have one."""
    return [row[number] for row in rows if number < len(row)]


def usual_width(rows: list[list[str]], trim: bool = True) -> int:
    return mode(map(len, map(trimmed, rows) if trim else rows))


def _spread(lines: Sequence[Line]) -> Sequence[Line]:
    return lines[:: math.ceil(len(lines) / _SAMPLE)]


def _own_separator(lines: list[Line], suffix: str) -> str | None:
    """Return the separator of the file's name or header, if the table is well formed with it."""
    named, first = _BY_SUFFIX.get(suffix), lines[0].text
    present = [mark for mark in SEPARATORS[:-1] if mark in first]
    if not present:
        return named if named and _is_one_column(lines, named) else None
    fitting = [mark for mark in present if _is_well_formed(lines, mark)]
    # Numbers alone are no header, and a comma between them may be a decimal mark.
    has_header = re.search(r"[^\W\d_]", re.sub(r"(?i)(?<=\d)[ed]|n/?an?|inf", "", first))
    if "\t" in fitting and (has_header or named == "\t"):
        return "\t"
    if not has_header or len(fitting) != 1:
        return None
    if lines[0].number > 1 and _TWO_DECIMALS.search(first):
        return None  # a row with decimal commas, under a header that is written as a comment
    # Without the name's word for it, a mark in the first line may be part of a region's name.
    return fitting[0] if fitting[0] == named or not re.search(r"\d\s+\S*\d", first) else None


def _under_titles(lines: list[Line], suffix: str) -> str | None:
    """Apply the same rule to a header that stands under a few lines of titles."""
    for start in range(1, min(_MAX_TITLES + 1, len(lines) - 1)):
        for mark in {"\t", _BY_SUFFIX.get(suffix, "\t")}:
            is_header = mark in lines[start].text and not re.search(r"\d[.,]\d", lines[start].text)
            if is_header and _own_separator(lines[start:], suffix) == mark:
                return mark
    return None


def _is_well_formed(lines: list[Line], separator: str) -> bool:
    """Tell whether every row has as many cells as the first, which may lack R's corner."""
    texts = [line.text for line in lines]
    if any('"' in text for text in texts):
        try:
            widths = [len(row) for row in _reader([text + "\n" for text in texts], separator)]
        except csv.Error:
            return False
    else:
        widths = [text.count(separator) + 1 for text in texts]
    named = sum(map(bool, split(texts[0], separator)))
    return named > 1 and set(widths[1:]) in (set(), {widths[0]}, {widths[0] + 1})


def _is_one_column(lines: list[Line], separator: str) -> bool:
    """Tell a single column of names, which may hold spaces, from columns that spaces part."""
    heading, *cells = (line.text.strip() for line in lines)
    if re.match(r"[-+−.]?\d", heading) or any(len(split(x, separator)) > 1 for x in cells):
        return False
    if '"' in heading and not re.fullmatch(r'"([^"]|"")*"', heading):
        return False  # several quoted names
    rows = [split(cell, " ") for cell in cells]
    n_words = len(split(heading, " "))
    mostly = max(_evenness(cells, mark) for mark in SEPARATORS[:-1])
    has_numbers = bool(rows) and all(map(looks_numeric, rows[-1]))
    return not (mostly > 0.5 or has_numbers or (n_words > 1 and _evenness(cells, " ") >= 0.8))


def _guess_separator(lines: list[Line]) -> str:
    """Take the one that leaves numbers. Among words, take the one that makes even rows."""
    texts = [line.text for line in _spread(lines)]
    present = [mark for mark in SEPARATORS[:-1] if any(mark in text for text in texts)]
    if not present:
        return " "
    if present == ["\t"] and not any(" " in text for text in texts) and _evenness(texts, "\t") == 1:
        return "\t"
    later = [line.text[:2000] for line in _spread(lines[len(lines) // 2 :])]
    if present == [","] and "," not in texts[0] and all(map(is_number, later)):
        return " "  # one column with decimal commas, under its name
    if present == [","] and _has_decimal_commas_between_spaces(texts[0], later):
        return " "

    def merit(separator: str) -> tuple[float, ...]:
        numbers, even = _share_of_numbers(later, separator), _evenness(texts, separator)
        common = separator != " " and 2 * sum(separator in text for text in texts) > len(texts)
        # Spaces part words too, so they count only against tabs that were used for lining up.
        usable = even >= 0.8 and (common or (separator == " " and present == ["\t"]))
        fallback = separator == " " or common
        width = len(split(later[-1], separator)) if separator != "\t" else 10**6
        return numbers if numbers >= 0.7 else 0, usable, common, fallback, even, numbers, width

    return max([*present, " "], key=merit)


def _has_decimal_commas_between_spaces(first: str, texts: list[str]) -> bool:
    cells = (cell for text in texts for cell in split(text, " "))
    if _evenness(texts, " ") < 1 or not all(is_number(cell) for cell in cells if "," in cell):
        return False
    # A header without commas settles it. If the header is a comment, the numbers have to show it.
    return "," not in first or any(map(_TWO_DECIMALS.search, texts))


def _evenness(texts: list[str], separator: str) -> float:
    """Return the share of lines that have the commonest number of cells, if that is above one."""
    widths = Counter(_count_cells(text, separator) for text in texts)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count / len(texts) if width > 1 else 0.0


def _count_cells(text: str, separator: str) -> int:
    quick = '"' not in text and separator != " "
    return text.count(separator) + 1 if quick else len(split(text, separator))


def _share_of_numbers(texts: list[str], separator: str) -> float:
    rows = [trimmed(split(text, separator)) for text in texts]
    cells = [cell for row in rows for cell in row]
    others = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
    total = sum(map(len, cells))
    numbers: float = total - sum(map(len, others))
    # Only a comma or a space can also stand inside a number.
    if separator not in ", " and len(rows[-1]) > 1:
        numbers += 0.8 * sum(len(cell) for cell in others if looks_numeric(cell))
    return round(numbers / max(total, 1), 1)


class RowLengths:
    """Every row has as many cells as the table has columns. One more or fewer shifts the rest."""

    def __init__(self, width: int, sample: list[list[str]], last_line: int) -> None:
        self._width, self._last_line = width, last_line
        self._usual = max(usual_width(sample, trim=False), width)
        # Where the last column has gaps, a further empty cell may be that gap, pushed along.
        self._has_gaps = any(len(row) >= width and not row[width - 1] for row in sample)

    def checked(self, cells: list[str], line: int) -> list[str]:
        width = self._width
        if len(cells) == width:
            return cells
        pushed = len(cells) > self._usual and self._has_gaps and cells[width - 1]
        if len(cells) > width and not any(cells[width:]) and not pushed:
            return cells[:width]
        if len(cells) > width:
            count = len(cells) if pushed else len(trimmed(cells))
            remedy = "put quotation marks round a cell that holds the separator."
        else:
            count = len(cells)
            remedy = "is the file truncated?" if line == self._last_line else "write n/a for a gap."
        raise ValueError(
            f"Line {line} has {count} values where the others have {width}. Every row needs as "
            f"many; {remedy}"
        )
