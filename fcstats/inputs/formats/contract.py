"""What every reader is asked and returns, and how its errors name the file."""

import re
import traceback
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from fcstats._messages import notify, python_or_cli_text
from fcstats._types import Array
from fcstats.series.timeseries import MAX_REGIONS, check_size

PathName = str | PathLike[str]

_DECODERS = (
    *("nibabel", "h5py", "scipy.io", "openpyxl", "msgspec"),
    *("numpy.lib.format", "numpy.lib._format", "numpy.lib.npyio", "numpy.lib._npyio"),
    *("json", "gzip", "zipfile", "xml", "pyexpat", "struct", "_csv", "binascii"),
)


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
    coords: Array | None = None
    parcels: Any = None
    sample_mask: Array | None = None  # the volumes that belong to the series
    networks: list[str] | None = None
    coverage: Array | None = None  # the share of each of an atlas's regions that has data


@dataclass(frozen=True)
class Selection:
    """What to take from a file."""

    variable: str | None = None


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | PathLike):
        raise ValueError(f"{name} must be a path; got {type(value).__name__}.")
    return Path(value).expanduser()


def as_paths(name: str, value: Any) -> list[Path]:
    """Take None, one path or several."""
    if value is None:
        return []
    single = isinstance(value, str | PathLike) or not hasattr(value, "__iter__")
    return [as_path(name, item) for item in ([value] if single else value)]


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
        raise FileError(f"{path}: {_explained(error)}") from error


def _explained(error: Exception) -> str:
    """Blame the file only if a library that decodes files gave up on it."""
    detail = " ".join(str(error).split())
    frames = traceback.walk_tb(error.__traceback__)
    modules = [(frame.f_globals.get("__name__", ""), line) for frame, line in frames]
    if type(error) is ValueError and modules[-1][0].startswith("fcstats"):
        return detail  # our own messages are whole sentences
    if isinstance(error, EOFError | zlib.error | OSError):
        return f"The file is truncated or damaged ({detail[:200]}). Export or copy it again."
    involved = [type(error).__module__, *(name for name, _ in modules)]
    if isinstance(error, UnicodeError) or any(name.startswith(_DECODERS) for name in involved):
        return (
            f"The file is damaged, or not of this format ({detail[:200]}). Export or copy it again."
        )
    module, line = [place for place in modules if place[0].startswith("fcstats")][-1]
    return (
        f"fcstats failed while reading it ({type(error).__name__}: {detail[:200]}, in {module}, "
        f"line {line}). That is a fault in fcstats, and the file may be sound. Please report it."
    )


def route_for_matrices() -> str:
    route = python_or_cli_text("open them with load_matrices", "give them to compare or group")
    return f"To test connectivity matrices across people, {route}."


def not_a_series(what: str = "This is a connectivity matrix") -> ValueError:
    return ValueError(
        f"{what}, not a time series. For the tests of one scan, give its series. "
        + route_for_matrices()
    )


def check_stored_shape(shape: Sequence[int]) -> None:
    """Apply the size limits to a matrix whose time axis is not yet known."""
    short, long = sorted(map(int, shape))
    check_size(*((long, short) if long > MAX_REGIONS else (short, long)))


def are_serial(names: Sequence[str]) -> bool:
    """Tell names that only count, such as V1, V2, ..., from names that mean something."""
    return len({re.sub(r"[\d.,:]+", "#", name) for name in names}) == 1


def is_region_zero(name: str, atlas: Path) -> bool:
    """Key 0 is usually the background, but Workbench and FreeSurfer let it be a region."""
    background = r"\?\?\?|unknown|wall|backg|none|null|un(label|assign|defin)|no.?(label|net)|empty"
    if not name.strip() or re.search(rf"{background}|clear|outside|(?<![\d.])0+$", name, re.I):
        return False
    notify("region-zero", f"{atlas.name} names its key 0 {name}, so that is taken for a region.")
    return True
