"""Opening a saved result."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import get_kind
from fcstats._types import Array
from fcstats.inputs.formats.contract import PathName, as_path, reading
from fcstats.migrations.sidecars import settings_with_warnings
from fcstats.results.anatomy import NO_ANATOMY, AnatomyFiles
from fcstats.results.comparison import TEST, Comparison
from fcstats.results.connectivity import Connectivity, ImportedConnectivity, NetworkMeans
from fcstats.results.saved.maps import read_maps
from fcstats.results.saved.parts import FIELDS, means_of, read_matrices
from fcstats.results.saved.sidecar import Sidecar, name_of, read_sidecar
from fcstats.results.saved.writing import SaveOptions, save_connectivity
from fcstats.results.seed_maps import LAYERS, SeedMap
from fcstats.results.tested import NO_TEST


def save_again(
    sidecar: Path, folder: Path, form: SaveOptions, anatomy: AnatomyFiles = NO_ANATOMY
) -> list[Path]:
    """Write a saved result in the other form, or elsewhere, with its own name and threshold."""
    description = read_sidecar(sidecar)
    threshold = description["Threshold"]
    node_table = form.node_table or "nodes" in description["SHA256"]
    how = SaveOptions(threshold["alpha"], threshold["method"], form.compact, False, node_table)
    extra = {key: value for key, value in description.items() if key in ("Run", "Group", "Study")}
    name = name_of(sidecar)
    result = anatomy.applied_to(load_connectivity(sidecar))
    return save_connectivity(result, folder, name, how, extra)


def load_connectivity(sidecar_path: PathName) -> Any:
    """Open a `Connectivity`, or seed maps, that `save` or `fcstats run` wrote.

    Parameters
    ----------
    sidecar_path : path
        The file ending in `_relmat.json`. The matrices must lie beside it, unchanged.

    See Also
    --------
    Connectivity.save, load_cohort

    Examples
    --------
    >>> import tempfile, fcstats
    >>> series = fcstats.simulate.bold_network(n_regions=4, rng=0).series
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fcstats.load_connectivity(fcstats.connectivity(series, "correlation").save(folder))
    <Connectivity: correlation, 4 regions, 6 edges, modified test>
    """
    sidecar = as_path("sidecar_path", sidecar_path)
    description = read_sidecar(sidecar)

    def array(key: str, dtype: type) -> Array | None:
        return None if description.get(key) is None else np.array(description[key], dtype)

    with reading(sidecar):
        if "Maps" in description:
            return _seed_map(sidecar, description)
        matrices, parcels, sets = read_matrices(sidecar, description)
        means = tuple(matrices.pop(part) for part in means_of(description))
        fields: dict[str, Any] = {FIELDS[part]: matrix for part, matrix in matrices.items()}
        if "Findings" in description:
            fields["stored_findings"] = _findings_in(description)
        if means:
            fields["stored_means"] = means
        return _class_of(description)(
            kind=get_kind(description["RelationshipMeasure"]).name,
            labels=description["Labels"],
            test=description["Test"],
            networks=description["Networks"],
            coords=array("Coordinates", float),
            orders=array("Orders", int),
            source_orders=array("SourceOrders", int),
            untested={why: list(map(tuple, e)) for why, e in description["Untested"].items()},
            settings=settings_with_warnings(description),
            parcels=parcels,
            stored_sets=sets,
            **fields,
        )


def _seed_map(sidecar: Path, description: Sidecar) -> SeedMap:
    space, elements, layers = read_maps(sidecar, description)
    blank = np.full_like(layers["pvalue"], np.nan)
    values = np.array([layers.pop(name, blank) for name in LAYERS])
    kind, seeds = description["RelationshipMeasure"], description["Labels"]
    settings, findings = settings_with_warnings(description), _findings_in(description)
    return SeedMap(kind, seeds, settings, space, elements, values, layers or None, findings)


def _findings_in(description: Sidecar) -> dict[str, pd.DataFrame]:
    return {
        level: pd.DataFrame(
            {name: [np.nan if x is None else x for x in values] for name, values in table.items()}
        )
        for level, table in description.get("Findings", {}).items()
    }


def _class_of(description: Sidecar) -> type[Connectivity]:
    if description["Test"] == TEST:
        return Comparison
    if description["Settings"].get("by_network"):
        return NetworkMeans
    return ImportedConnectivity if description["Test"] == NO_TEST else Connectivity
