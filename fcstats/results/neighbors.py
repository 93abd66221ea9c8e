"""The neighbours that a conditional test is given in place of all other regions."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from fcstats._kinds import Kind, get_kind
from fcstats._messages import counted
from fcstats.inputs.formats.contract import PathName, as_path
from fcstats.results.neighbor_sets import NeighborModel, Sets
from fcstats.results.saved.neighbor_files import read_templates, write_templates


@dataclass(frozen=True, eq=False)
class Neighbors:
    """What `select_neighbors` returns, for the `neighbors` argument of `connectivity`.

    Attributes
    ----------
    labels : list of str
        The regions that neighbours were chosen for.
    """

    _templates: dict[bool, NeighborModel]  # by whether they are for Granger causality

    def __repr__(self) -> str:
        first = next(iter(self._templates.values()))
        regions, scans = counted(len(self.labels), "region"), counted(first.n_scans, "scan")
        return f"<Neighbors: {regions}, chosen on {scans}>"

    @property
    def labels(self) -> list[str]:
        return list(next(iter(self._templates.values())).labels)

    def _template(self, kind: Kind) -> NeighborModel:
        if kind.directed not in self._templates:
            raise ValueError(
                f"These neighbours were not chosen for {kind.title}, whose series are cleaned in "
                "another way. Choose them again with that kind."
            )
        return self._templates[kind.directed]

    def given(self, source: str, target: str, kind: str = "partial correlation") -> list[str]:
        """List the regions that a pair is conditioned on, in a scan that lacks none of them."""
        template = self._template(get_kind(kind))
        return Sets(template.labels, template.directed, template.table).given(source, target)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a JSON file for `load_neighbors`, or for `fcstats run --neighbors`."""
        return write_templates(self._templates, as_path("path", path), overwrite)


def load_neighbors(path: PathName) -> Neighbors:
    """Open the neighbours that `fcstats run` chose, or that their `save` method wrote.

    Parameters
    ----------
    path : path
        A JSON file. `fcstats run` keeps its own in the folder `neighbors` of its results.

    See Also
    --------
    select_neighbors

    Examples
    --------
    >>> import tempfile, fcstats
    >>> subjects = [fcstats.simulate.bold_network(8, rng=seed).series for seed in range(3)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = fcstats.select_neighbors(subjects).save(f"{folder}/neighbors.json")
    ...     fcstats.load_neighbors(path)
    <Neighbors: 8 regions, chosen on 3 scans>
    """
    return Neighbors(read_templates(as_path("path", path)))
