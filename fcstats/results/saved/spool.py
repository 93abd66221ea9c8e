"""Arrays that wait in a temporary file, so that memory does not grow with a cohort."""

import tempfile
from pathlib import Path
from types import TracebackType

import numpy as np

from fcstats._types import Array


class Spool:
    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._places: list[tuple[int, tuple[int, ...], np.dtype]] = []

    def __enter__(self) -> "Spool":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._file.close()

    def add(self, array: Array) -> int:
        """Store an array, and give the number by which it is read."""
        self._places.append((self._file.seek(0, 2), array.shape, array.dtype))
        left = memoryview(array.tobytes())
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            remedy = "Make room there" + (
                "" if self._folder else ", or set TMPDIR to another folder"
            )
            raise OSError(
                f"The temporary file in {self._folder or tempfile.gettempdir()} cannot grow "
                f"({error.strerror}). {remedy}."
            ) from None
        return len(self._places) - 1

    def read(self, number: int, rows: slice = slice(None)) -> Array:
        offset, (height, *rest), dtype = self._places[number]
        wanted, row_size = range(height)[rows], int(np.prod(rest))
        self._file.seek(offset + wanted.start * row_size * dtype.itemsize)
        return np.fromfile(self._file, dtype, len(wanted) * row_size).reshape(len(wanted), *rest)
