"""Tab-separated output in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable

import msgspec
import numpy as np

from fcstats._types import Array

MISSING = "n/a"


def text_cell(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula, or splitting it."""
    text = text.replace("\0", "\\0")
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "'")):
        text = "'" + text
    if any(character in text for character in '\t\n\r",;'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def plain_text(cell: str) -> str:
    """Undo the apostrophe of `text_cell`."""
    return cell[1:] if re.match(r"'\s*[=+@'-]", cell) else cell


def number_cells(values: Array) -> Array:
    """Write each number with the fewest digits that read back to the same double."""
    # msgspec's formatter is several times as fast as repr, which would dominate the saving.
    text = msgspec.json.encode(values.ravel().tolist())[1:-1].decode().replace("null", MISSING)
    cells = np.array(text.split(","), dtype=object).reshape(values.shape)
    cells[np.isinf(values)] = [str(value) for value in values[np.isinf(values)]]
    return cells


def encode(rows: Iterable[Iterable[str]]) -> bytes:
    return "".join("\t".join(row) + "\n" for row in rows).encode(errors="backslashreplace")


def encode_matrix(cells: Array, labels: list[str]) -> bytes:
    names = [text_cell(label) for label in labels]
    rows = ([name, *row] for name, row in zip(names, cells.tolist(), strict=True))
    return encode([["Node", *names], *rows])


def decode_matrix(content: bytes) -> Array:
    _, *rows = csv.reader(io.StringIO(content.decode(), newline=""), delimiter="\t")
    return np.array([["nan" if c == MISSING else c for c in row[1:]] for row in rows], dtype=float)
