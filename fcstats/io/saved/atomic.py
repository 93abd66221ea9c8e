"""Write a set of files so that a kill or a full disk leaves no half-written result."""

import os
from collections.abc import Mapping
from pathlib import Path


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Replace the files. The last one vouches for the rest, so it goes first and returns last."""
    # A fixed temporary name means that the next attempt clears up after a killed one.
    partial = {path: path.with_name(f".{path.name}.partial") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        if len(contents) > 1:
            list(contents)[-1].unlink(missing_ok=True)
        for path in contents:
            partial[path].replace(path)
    except BaseException as error:
        for leftover in partial.values():
            if leftover.is_file():
                leftover.unlink()
        if isinstance(error, OSError) and error.filename is None:
            error.filename = str(path)
        raise
