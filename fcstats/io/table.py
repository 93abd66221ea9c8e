"""What every reader returns, and how its time axis is settled."""

import re
import traceback
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._types import Array
from fcstats.timeseries import MAX_REGIONS, check_size

PathName = str | PathLike[str]


@dataclass
class Table:
    """A matrix as the file stores it, and what the file says about it."""

    values: Array
    column_names: list[str] | None = None
    row_names: list[str] | None = None
    time_axis: int | None = None  # the producer's convention, if known
    fixed_axis: bool = False  # the format itself says which axis is time
    t_r: float | None = None
    run_lengths: list[int] | None = None
    keys: list[int] | None = None  # each region's number in its atlas
    parcels: Any = None


class FileError(ValueError):
    """A file cannot be used. The message starts with its path."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the file's name on whatever goes wrong inside."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file. Check the path.")
    try:
        if not path.is_file():
            raise ValueError("This is a folder, where a file is needed.")
        if not path.stat().st_size:
            raise ValueError("The file is empty. Export or copy it again.")
        yield
    except (FileError, FileNotFoundError, PermissionError, MemoryError, Warning):
        raise
    except Exception as error:
        # Our own messages are whole sentences. Libraries fail on damaged files in many ways.
        ours = type(error) is ValueError and _raised_here(error)
        detail = " ".join(str(error).split())
        if not ours:
            truncated = isinstance(error, EOFError | zlib.error | OSError)
            state = "truncated or damaged" if truncated else "damaged, or not of this format"
            detail = f"The file is {state} ({detail[:200]}). Export or copy it again."
        raise FileError(f"{path}: {detail}") from error


def _raised_here(error: BaseException) -> bool:
    *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
    return bool(frame.f_globals["__name__"].startswith("fcstats"))


def check_stored_shape(shape: Sequence[int]) -> None:
    """Apply the size limits to a matrix whose time axis is not yet known."""
    short, long = sorted(map(int, shape))
    check_size(*((long, short) if long > MAX_REGIONS else (short, long)))


def are_serial(names: Sequence[str]) -> bool:
    """Tell names that only count, such as V1, V2, ..., from names that mean something."""
    return len({re.sub(r"[\d.,:]+", "#", name) for name in names}) == 1


def looks_transposed(values: Array) -> str | None:
    """Give the evidence that rows are regions, or None if the rows can be taken for volumes."""
    n_rows, n_columns = values.shape
    if n_rows < 30 and n_columns > 20 * n_rows:
        return "it has very few rows"
    if n_columns < min(20, n_rows):  # too few to be a run's volumes
        return None
    finite = np.isfinite(values) & (values != 0)
    values = values[finite.any(axis=1)][:, finite.any(axis=0)]
    if min(values.shape) < 2 or values.size < 100:
        return None
    values = np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
    values = values / np.abs(values).max()
    row_means, column_means = values.mean(axis=1), values.mean(axis=0)
    residual = values - row_means[:, None] - column_means + values.mean()
    noise = residual.std()
    by_row, by_column = row_means.std(), column_means.std()
    # Regions have baselines of their own, or have each been centred. Volumes show neither.
    if max(by_row, by_column) > 5 * max(min(by_row, by_column), noise):
        return "each row has its own baseline" if by_row > by_column else None
    rows_centred = np.abs(row_means).max() < 1e-3 * noise / np.sqrt(values.shape[1])
    columns_centred = np.abs(column_means).max() < 1e-3 * noise / np.sqrt(values.shape[0])
    if rows_centred != columns_centred:
        return "each row has zero mean" if rows_centred else None
    down, along = (_lag_one(residual), _lag_one(residual.T)) if noise else (0.0, 0.0)
    # Neighbouring regions correlate too, so a tall table needs stronger evidence.
    margin = (0.03 if n_columns > n_rows else 0.3) + 4 / np.sqrt(values.size)
    if along > max(down, 0.1) + margin:
        return f"lag-1 autocorrelation is {along:.2f} along rows and {down:.2f} down columns"
    return None


def _lag_one(values: Array) -> float:
    return float((values[1:] * values[:-1]).sum() / (values**2).sum())
