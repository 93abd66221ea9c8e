"""The result of `seed_map`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fcstats._messages import check_share, counted
from fcstats._types import Array
from fcstats.inputs.dense.spaces import Space
from fcstats.stats.fdr import adjust


@dataclass(frozen=True, eq=False)
class SeedMap:
    """Each map is an image of the input's format, with one volume or array for each seed."""

    kind: str
    seeds: list[str]
    settings: dict[str, Any]
    _space: Space
    _elements: Array  # those that hold any data
    _values: Array  # statistic, p-value, degrees of freedom and delay, as (4, seeds, elements)

    def __repr__(self) -> str:
        tests = counted(int(np.isfinite(self._values[1]).sum()), "test")
        return f"<SeedMap: {self.kind}, {counted(len(self.seeds), 'seed')}, {tests}>"

    def _image(self, values: Array, background: float = np.nan) -> Any:
        whole = np.full((len(self.seeds), self._space.size), background)
        whole[:, self._elements] = values
        return self._space.image(whole, self.seeds)

    @property
    def statistic(self) -> Any:
        """The correlation, or the lag statistic, which is positive where the seed leads."""
        return self._image(self._values[0])

    @property
    def pvalue(self) -> Any:
        return self._image(self._values[1])

    @property
    def dof(self) -> Any:
        """The effective degrees of freedom."""
        return self._image(self._values[2])

    @property
    def delay(self) -> Any:
        """For the lag kind, the seconds by which the seed leads; otherwise None."""
        return self._image(self._values[3]) if self.kind == "lag" else None

    @property
    def z(self) -> Any:
        """The normal score that has this p-value, with the statistic's sign."""
        statistic, pvalue = self._values[:2]
        size = -special.ndtri(np.maximum(pvalue, np.finfo(float).tiny) / 2)
        return self._image(np.sign(statistic) * size)

    def thresholded(self, alpha: float = 0.05, method: str = "bh") -> Any:
        """Give the statistic where it is significant, and 0 elsewhere.

        Each seed's map is corrected on its own, over the elements that were tested. `method` is as
        in `Connectivity.qvalue`.
        """
        statistic, pvalue = self._values[:2]
        kept = np.array([adjust(p, method) for p in pvalue]) <= check_share("alpha", alpha)
        return self._image(np.where(kept, statistic, 0), background=0.0)
