"""Write a set of files so that a kill or a full disk leaves no half-written result."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from fcstats._messages import option

_unfinished: set[Path] = set()


class Staging:
    """Files written under temporary names, which `commit` puts in place and leaving removes."""

    def __init__(self, durable: bool = True) -> None:
        """Files need not be forced to the disk if their checksums are checked on every use."""
        self._durable = durable
        self._partial: dict[Path, Path] = {}

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        _remove(self._partial.values())
        if isinstance(error, OSError) and error.strerror and self._partial:
            error.filename = error.filename or str(list(self._partial)[-1])

    def write(self, path: Path, pieces: Iterable[bytes | memoryview]) -> str:
        """Write a file piece by piece, and give its checksum."""
        digest = hashlib.sha256()
        with self._stage(path).open("wb") as file:
            for piece in pieces:
                file.write(piece)
                digest.update(piece)
            if self._durable:
                file.flush()
                os.fsync(file.fileno())
        return digest.hexdigest()

    def _stage(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A fixed name means that the next attempt clears up after a killed one.
        self._partial[path] = partial = path.with_name(f".{path.name}.partial")
        _unfinished.add(partial)
        return partial

    def commit(self) -> list[Path]:
        """The last file vouches for the rest, so its old self goes first and it returns last."""
        paths = list(self._partial)
        if len(paths) > 1:
            paths[-1].unlink(missing_ok=True)
        for path in paths:
            self._partial[path].replace(path)
        return paths


def _remove(partials: Iterable[Path]) -> None:
    for partial in list(partials):
        with suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def remove_unfinished() -> None:
    """Clear up before the process ends at once."""
    _remove(_unfinished)


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    with Staging() as staging:
        for path, content in contents.items():
            staging.write(path, [content])
        staging.commit()


def write_without_loss(files: Mapping[Path, bytes], overwrite: bool) -> None:
    """Refuse to replace a file that holds something else, unless asked to."""
    for path, content in files.items():
        if not overwrite and path.exists() and path.read_bytes() != content:
            raise FileExistsError(
                f"{path} is already there. Write elsewhere, or give {option('overwrite', True)}."
            )
    write_atomically(files)


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()
