"""The result of `seed_map`, and of a group or a comparison of those."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fcstats._kinds import KINDS
from fcstats._messages import check_choice, check_share, counted
from fcstats._types import Array
from fcstats.inputs.dense.spaces import Space
from fcstats.inputs.formats.contract import as_path
from fcstats.results.peaks import peak_table
from fcstats.results.saved.writing import SaveOptions, save_maps
from fcstats.stats.fdr import METHODS, adjust

LAYERS = ("statistic", "pvalue", "dof", "delay")


@dataclass(frozen=True, eq=False)
class SeedMap:
    """Each map is an image of the input's format, with one volume or array for each seed."""

    kind: str
    seeds: list[str]
    settings: dict[str, Any]
    _space: Space
    _elements: Array  # those that hold any data
    _values: Array  # the `LAYERS`, as (4, seeds, elements)
    _further: dict[str, Array] | None = None  # of a group or a comparison, as (seeds, elements)
    stored_findings: dict[str, pd.DataFrame] | None = None

    def __repr__(self) -> str:
        tests = counted(int(np.isfinite(self._values[1]).sum()), "test")
        return f"<SeedMap: {self.kind}, {counted(len(self.seeds), 'seed')}, {tests}>"

    def _image(self, values: Array, background: float = np.nan) -> Any:
        return self._space.image(self._everywhere(values, background), self.seeds)

    def _everywhere(self, values: Array, background: float = np.nan) -> Array:
        whole = np.full((len(values), self._space.size), background)
        whole[:, self._elements] = values
        return whole

    def _map(self, name: str) -> Any:
        values = (self._further or {}).get(name)
        return None if values is None else self._image(values)

    @property
    def test(self) -> str:
        return str(self.settings["test"])

    @property
    def seed_table(self) -> pd.DataFrame:
        """Each seed's sort, its number of voxels or vertices, and its centre in millimetres."""
        rows = self.settings.get("seeds") or [{"name": name} for name in self.seeds]
        return pd.DataFrame(rows).set_index("name")

    @property
    def _centres(self) -> Array:
        """Return (seeds, 3), with NaN for a seed that has no place."""
        return np.asarray(self.seed_table.reindex(columns=list("xyz")), dtype=float)

    @property
    def _sphere_sizes(self) -> Array:
        """Return each seed's number of voxels or vertices, or NaN if it is no sphere."""
        table = self.seed_table.reindex(columns=["sort", "n_elements"])
        return np.asarray(table.n_elements.where(table["sort"] == "sphere"), dtype=float)

    @property
    def statistic(self) -> Any:
        """The correlation or other statistic; a group's mean of it; or a comparison's t or F."""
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
        return self._image(self._values[3]) if "delay" in self._layers() else None

    @property
    def effect(self) -> Any:
        """Across people, the mean, difference or slope, with correlations as Fisher's z."""
        return self._map("effect")

    @property
    def t(self) -> Any:
        """Across people, the t of the effect."""
        return self._map("t")

    @property
    def n_subjects(self) -> Any:
        return self._map("n_subjects")

    @property
    def description(self) -> str:
        """What a comparison tested, in words."""
        return " ".join(self.settings.get("description", []))

    @property
    def conclusion(self) -> str:
        """What a comparison found, in words."""
        return " ".join(self.settings.get("conclusion", []))

    @property
    def findings(self) -> dict[str, pd.DataFrame]:
        """A comparison's test of each seed's whole map, as "connectome", and people's "scores"."""
        return {level: table.copy() for level, table in (self.stored_findings or {}).items()}

    @property
    def z(self) -> Any:
        """The normal score that has this p-value, with the statistic's sign."""
        return self._image(self._normal_scores())

    def _normal_scores(self) -> Array:
        statistic, pvalue = self._values[:2]
        size = -special.ndtri(np.maximum(pvalue, np.finfo(float).tiny) / 2)
        return np.asarray(np.sign(statistic) * size)

    def _layers(self) -> dict[str, Array]:
        """Return every map that is stored, by name."""
        layers = dict(zip(LAYERS, self._values, strict=True)) | (self._further or {})
        if "delay" not in KINDS[self.kind].further_matrices or "term" in self.settings:
            del layers["delay"]
        return layers

    def _qvalues(self, method: str) -> Array:
        check_choice("method", method, [*METHODS, "max-t"])
        if method != "max-t":
            return np.array([adjust(p, method) for p in self._values[1]])
        if "max_t" not in (self._further or {}):
            raise ValueError("max-t needs permutations across people, and this result has none.")
        return self._layers()["max_t"]

    def qvalue(self, method: str = "bh") -> Any:
        """Adjust each seed's p-values for the number of places that were tested.

        `method` is as in `Connectivity.qvalue`. Across people, "max-t" gives the family-wise p.
        """
        return self._image(self._qvalues(method))

    def thresholded(self, alpha: float = 0.05, method: str = "bh") -> Any:
        """Return the statistic where its `qvalue` is at most `alpha`, and 0 elsewhere."""
        kept = self._qvalues(method) <= check_share("alpha", alpha)
        return self._image(np.where(kept, self._values[0], 0), background=0.0)

    def to_peak_table(self, alpha: float = 0.05, method: str = "bh") -> pd.DataFrame:
        """List each seed's most significant places among those that `thresholded` keeps.

        Peaks lie at least 20 mm apart. Without coordinates, each structure has one of each sign.
        """
        q = self._qvalues(method)
        kept, layers = q <= check_share("alpha", alpha), self._layers() | {"qvalue": q}
        return peak_table(self.seeds, self._space, self._elements, layers, kept)

    def save(
        self,
        folder: str | PathLike[str],
        *,
        name: str | None = None,
        alpha: float = 0.05,
        method: str = "bh",
        overwrite: bool = False,
    ) -> Path:
        """Write each seed's maps in the input's format, and give the path of their sidecar.

        The arguments are as in `Connectivity.save`. `load_connectivity` opens the sidecar, and
        `load_cohort` a folder of them.
        """
        how = SaveOptions(alpha, method, overwrite=overwrite)
        return save_maps(self, as_path("folder", folder), name, how)[-1]
