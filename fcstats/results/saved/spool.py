"""Arrays that wait in a temporary file, so that memory does not grow with a cohort."""

import math
import tempfile
from pathlib import Path

import numpy as np

from fcstats._types import Array


class Spool:
    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self.size = folder, 0
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._places: list[tuple[int, tuple[int, ...], np.dtype]] = []

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, array: Array) -> int:
        """Store an array, and give the number by which it is read."""
        left = array.ravel().view(np.uint8).data
        self._places.append((self._file.seek(self.size), array.shape, array.dtype))
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            elsewhere = "" if self._folder else ", or set TMPDIR to another folder"
            raise OSError(
                f"The temporary file in {self._folder or tempfile.gettempdir()} cannot grow "
                f"({error.strerror}). Make room there{elsewhere}."
            ) from None
        self.size += array.nbytes
        return len(self._places) - 1

    def read(self, number: int, rows: slice = slice(None)) -> Array:
        offset, (height, *rest), dtype = self._places[number]
        wanted, row_size = range(height)[rows], math.prod(rest)
        self._file.seek(offset + wanted.start * row_size * dtype.itemsize)
        return np.fromfile(self._file, dtype, len(wanted) * row_size).reshape(len(wanted), *rest)
