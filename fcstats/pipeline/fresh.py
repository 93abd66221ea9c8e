"""The matrices that a run has just computed, kept so that its groups need not parse them again."""

from contextlib import suppress
from pathlib import Path

from fcstats._types import Array
from fcstats.results.connectivity import Connectivity
from fcstats.results.saved.opening import opened
from fcstats.results.saved.spool import Spool

MOST_REGIONS = 1000  # larger matrices are too costly to send from a worker
_MOST_BYTES = 2**30  # of temporary disk; later results are read from their files


class Fresh:
    def __init__(self, spool: Spool) -> None:
        self._spool, self._bytes = spool, 0
        self._numbers: dict[Path, dict[str, int]] = {}

    def keep(self, sidecar: Path, matrices: dict[str, Array]) -> None:
        self._bytes += sum(matrix.nbytes for matrix in matrices.values())
        if self._bytes <= _MOST_BYTES:
            with suppress(OSError):
                self._numbers[sidecar] = {name: self._spool.add(m) for name, m in matrices.items()}

    def open(self, sidecar: Path) -> Connectivity:
        numbers = self._numbers.get(sidecar, {})
        return opened(sidecar, {name: self._spool.read(n) for name, n in numbers.items()})
