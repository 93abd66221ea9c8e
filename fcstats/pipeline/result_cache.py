"""The results that a run has just computed, kept so that its groups need not read them back."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcstats.group.folder import Member
from fcstats.results.connectivity import Connectivity
from fcstats.results.saved.parts import FIELDS, stored_matrices
from fcstats.results.saved.spool import Spool

_MAX_REGIONS = 1000
_MAX_BYTES = 2**30  # of temporary disk; later results are read from their files


def for_the_group(result: Any) -> Connectivity | None:
    """Return what a group needs of a result, unless that is too much to send and to keep."""
    if not isinstance(result, Connectivity):
        return None
    is_light = len(result.labels) <= _MAX_REGIONS and not (result.parcels or result.stored_sets)
    return replace(result, untested={}) if is_light else None


class ResultCache:
    """The matrices wait on disk, and the rest of each result in memory."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._kept: dict[Path, tuple[Connectivity, dict[str, int]]] = {}

    def keep(self, sidecar: Path, result: Connectivity) -> None:
        if self._spool.size < _MAX_BYTES:
            with suppress(OSError):
                matrices = stored_matrices(result).items()
                numbers = {FIELDS[part]: self._spool.add(matrix) for part, matrix in matrices}
                emptied: dict[str, Any] = dict.fromkeys(numbers)
                self._kept[sidecar] = replace(result, **emptied), numbers

    def open(self, member: Member) -> Any:
        if member.sidecar not in self._kept:
            return member.open()
        result, numbers = self._kept[member.sidecar]
        matrices: dict[str, Any] = {name: self._spool.read(n) for name, n in numbers.items()}
        return replace(result, **matrices)
