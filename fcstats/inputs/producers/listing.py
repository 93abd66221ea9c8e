"""A folder's files, listed once however many series ask for their companions."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from fcstats.inputs.formats.json_file import read_json

_SKIPPED_FOLDERS = {"sourcedata", "atlases", "figures", "logs", "log", "code", "EVs", "__MACOSX"}


def walk(folder: Path, ignored: set[str]) -> Iterator[Path]:
    visited, ignored_names = set(ignored), {os.path.basename(path) for path in ignored}
    for parent, folders, names in os.walk(folder, followlinks=True):
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".")
            and name not in _SKIPPED_FOLDERS
            and os.path.realpath(Path(parent, name)) not in visited
        )
        for path in (Path(parent, name) for name in sorted(names)):
            ours = path.name in ignored_names and os.path.realpath(path) in ignored
            if not ours and not path.name.startswith((".", "~$")):
                yield path


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def names(self) -> frozenset[str]:
        try:
            # A name that starts with a dot is hidden, as macOS's twin of each file is.
            return frozenset(name for name in os.listdir(self.path) if not name.startswith("."))
        except OSError:  # saved results are described after their inputs have gone
            return frozenset()

    def first(self, names: Iterable[str]) -> Path | None:
        return next((self.path / name for name in names if name in self.names), None)

    def sidecars(self, *stems: str) -> tuple[Path, ...]:
        """Return the JSON files of these names that are there."""
        names = dict.fromkeys(f"{stem}.json" for stem in stems)
        return tuple(self.path / name for name in names if name in self.names)

    def starting(self, word: str) -> list[Path]:
        """List the files whose names start with this word and an underscore."""
        return [self.path / name for name in self._by_first_word.get(word, [])]

    @cached_property
    def _by_first_word(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in sorted(self.names):
            found[name.partition("_")[0]].append(name)
        return found

    @cached_property
    def dataset(self) -> Path | None:
        """The root of the BIDS data set that this folder lies in."""
        above = [self.path, *self.path.parents[:4]]
        return next((p for p in above if (p / "dataset_description.json").is_file()), None)

    @cached_property
    def generator(self) -> str:
        """The pipeline that the data set's description names, in lower-case letters."""
        if self.dataset is None:
            return ""
        try:
            name = read_json(self.dataset / "dataset_description.json")["GeneratedBy"][0]["Name"]
        except (ValueError, OSError, LookupError, TypeError):
            return ""
        return "".join(filter(str.isalpha, str(name))).lower()
