"""An Excel workbook's first sheet, as rows of text."""

import datetime
import warnings
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from fcstats._messages import notify

UNSAVED_FORMULA = "#FORMULA!"


def check_saved(cells: Iterable[str], what: str = "It") -> None:
    if UNSAVED_FORMULA in cells:
        raise ValueError(
            f"{what} holds formulas whose values were never saved. Open the workbook in a "
            "spreadsheet program, and save it again."
        )


def read_workbook(path: Path) -> list[list[str]]:
    values, formulas = _sheets(path, data_only=True), _sheets(path, data_only=False)
    filled = [title for title, rows in formulas.items() if any(map(_text, chain(*rows)))]
    if not filled:
        raise ValueError("It holds no data, only empty sheets.")
    if len(filled) > 1:
        notify(
            "several-sheets",
            f"{path.name} has {len(filled)} sheets, and the first ({filled[0]}) is used.",
        )
    # A program that writes a formula does not work it out, so the file holds no value for it.
    unsaved = _unsaved(values[filled[0]], formulas[filled[0]])
    rows = [
        [UNSAVED_FORMULA if (i, j) in unsaved else _text(value) for j, value in enumerate(row)]
        for i, row in enumerate(values[filled[0]])
    ]
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def _sheets(path: Path, data_only: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(path, read_only=True, data_only=data_only)
        try:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}
        finally:
            book.close()


def _unsaved(
    values: list[tuple[Any, ...]], formulas: list[tuple[Any, ...]]
) -> set[tuple[int, int]]:
    """Find the formulas without a value. If others have theirs, these just gave empty text."""
    results = {
        (i, j): values[i][j]
        for i, row in enumerate(formulas)
        for j, cell in enumerate(row)
        if isinstance(cell, str) and cell.startswith("=") and cell != values[i][j]
    }
    return set(results) if all(value is None for value in results.values()) else set()


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip()
