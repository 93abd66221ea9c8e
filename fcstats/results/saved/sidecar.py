"""A saved result's sidecar, and the files that it vouches for."""

import json
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fcstats import __version__
from fcstats.inputs.formats.contract import FileError, reading
from fcstats.inputs.formats.json_file import read_json
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.migrations.sidecars import FORMAT_VERSION
from fcstats.results.saved.atomic import checksum, write_atomically
from fcstats.results.saved.schema import check_sidecar

SIDECAR = "_relmat.json"
FINDINGS = "findings_"  # and then the level
Sidecar = dict[str, Any]
_ENDINGS = {
    "statistic": "_relmat.tsv",
    "graph": "_graph.graphml",
    "max_t_graph": "_desc-maxt_graph.graphml",
    "nbs_graph": "_desc-nbs_graph.graphml",
    "components": "_components.tsv",
    "sets": "_neighbors.json",
    "edges": "_edges.tsv",
    "nodes": "_nodes.tsv",
    "peaks": "_peaks.tsv",
    "pconn": "_relmat.pconn.nii",
    "compact": "_relmat.h5",
}


class NewerFormatError(FileError):
    """A later release wrote this result."""


def sidecar_path(folder: Path, name: str, kind: str) -> Path:
    return folder / f"{name}_stat-{kind.replace(' ', '')}{SIDECAR}"


def sidecars_of(folder: Path, kind: str, name: str = "*") -> list[Path]:
    """Find a folder's results of one kind. The name may hold wildcards."""
    found = folder.glob(sidecar_path(Path(), name, kind).name)
    return sorted(path for path in found if not path.name.startswith("."))


def name_of(sidecar: Path) -> str:
    return sidecar.name.rpartition("_stat-")[0]


def part_path(sidecar: Path, part: str) -> Path:
    # A map's part is the end of its file's name, which must not lead out of the folder.
    own = part if re.fullmatch(r"_seed-[\w+-]*_relmat(\.\w+)+", part) else None
    if re.fullmatch(rf"{FINDINGS}[a-z]+", part):
        own = f"_desc-{part.removeprefix(FINDINGS)}_findings.tsv"
    ending = own or _ENDINGS.get(part) or f"_desc-{''.join(filter(str.isalnum, part))}_relmat.tsv"
    return sidecar.with_name(sidecar.name.removesuffix(SIDECAR) + ending)


@cache
def versions() -> dict[str, str]:
    return {"fcstats": __version__, **{name: version(name) for name in ("numpy", "scipy", "numba")}}


def encode_sidecar(description: Sidecar) -> bytes:
    lines = (f" {json.dumps(k)}: {json.dumps(v, default=_plain)}" for k, v in description.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def write_sidecar(sidecar: Path, description: Sidecar) -> None:
    write_atomically({sidecar: encode_sidecar(description)})


def read_sidecar(sidecar: Path) -> Sidecar:
    with reading(sidecar):
        description = read_json(sidecar) if suffix_of(sidecar) == ".json" else {}
        found = description.get("FormatVersion")
        if found is None or not sidecar.name.endswith(SIDECAR):
            raise ValueError(f"It is not an fcstats sidecar. Give the file ending in {SIDECAR}.")
        if type(found) is not int or found < 1:
            raise ValueError(f"It is damaged: {found!r} is not a format version. Restore it.")
        if found > FORMAT_VERSION:
            raise NewerFormatError(
                f"{sidecar}: It has format version {found}, and this fcstats reads up to "
                f"{FORMAT_VERSION}. Upgrade fcstats."
            )
        check_sidecar(description)
    return description


def read_if_sound(sidecar: Path) -> Sidecar:
    """Return nothing for a sidecar that is absent or damaged."""
    try:
        return read_sidecar(sidecar)
    except (OSError, ValueError):
        return {}


def verified(sidecar: Path, description: Sidecar, part: str) -> Path:
    path = part_path(sidecar, part)
    with reading(path):
        if checksum(path) != description["SHA256"][part]:
            raise ValueError(
                "It has changed since it was saved, or is incomplete. Restore it, or compute the "
                "result again."
            )
    return path


def is_whole(sidecar: Path, description: Sidecar) -> bool:
    """Tell whether every file that the sidecar vouches for is there, unchanged."""
    try:
        return all(verified(sidecar, description, part) for part in description["SHA256"])
    except (OSError, ValueError, KeyError):
        return False


def files_of(sidecar: Path) -> dict[Path, str]:
    """Return the checksums of the files that are there of a result; none if it cannot be read."""
    try:
        parts = dict(read_json(sidecar)["SHA256"])  # a damaged sidecar may still list them
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    paths = {part_path(sidecar, part): digest for part, digest in parts.items()}
    return {path: digest for path, digest in paths.items() if path.is_file()}
