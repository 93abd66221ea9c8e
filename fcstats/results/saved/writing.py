"""Saving a result as matrices, graphs and a sidecar."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._messages import check_share, python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.formats import cifti
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.suffixes import stem_of
from fcstats.migrations.sidecars import FORMAT_VERSION
from fcstats.results.graphs import Threshold, node_table
from fcstats.results.saved import compact, graphml, tsv
from fcstats.results.saved.atomic import Staging, checksum
from fcstats.results.saved.maps import map_files
from fcstats.results.saved.neighbor_files import encode_sets
from fcstats.results.saved.parts import read_matrices, stored_matrices
from fcstats.results.saved.schema import seal
from fcstats.results.saved.sidecar import (
    FINDINGS,
    Sidecar,
    encode_sidecar,
    files_of,
    part_path,
    read_sidecar,
    sidecar_path,
    versions,
)
from fcstats.results.tested import TestedMatrix, count_kept, drawn_edges, node_attributes


@dataclass(frozen=True)
class SaveOptions:
    alpha: float = 0.05
    method: str = "bh"
    compact: bool = False
    overwrite: bool = True
    node_table: bool = False

    def differs_from(self, description: Sidecar) -> bool:
        """Tell whether a result that is up to date lacks files, or has the other form."""
        parts = description["SHA256"]
        if "Maps" in description:  # which have one form
            return False
        return ("compact" in parts) != self.compact or (self.node_table and "nodes" not in parts)


def save_connectivity(
    result: Any,
    folder: Path,
    name: str | None,
    how: SaveOptions,
    extra: dict[str, Any] | None = None,
) -> list[Path]:
    """Write the files and list them, the sidecar last. `extra` adds keys to the sidecar."""
    if hasattr(result, "seeds"):
        return save_maps(result, folder, name, how, extra)
    sidecar, alpha = _sidecar_for(result, folder, name), check_share("alpha", how.alpha)
    n_edges = count_kept(result, alpha, how.method)
    threshold = {"alpha": alpha, "method": how.method, "edges": n_edges}
    if not how.overwrite and sidecar.exists() and not _is_saved(result, threshold, sidecar):
        raise _taken(sidecar)
    earlier = files_of(sidecar)
    with Staging(durable=False) as staging:
        if how.compact:
            content = compact.encode(stored_matrices(result), result.parcels, result.stored_sets)
            digests = {"compact": staging.write(part_path(sidecar, "compact"), [content])}
        else:
            digests = {
                part: staging.write(part_path(sidecar, part), pieces)
                for part, pieces in _parts(result, alpha, how.method)
            }
        if how.node_table:
            nodes = node_table(result, Threshold.of(result, alpha, how.method), 0)
            table = tsv.encode_frame(nodes.reset_index())
            digests["nodes"] = staging.write(part_path(sidecar, "nodes"), [table])
        description = _describe(result, threshold, extra or {}, digests)
        return _committed(staging, sidecar, description, earlier)


def save_maps(
    result: Any,
    folder: Path,
    name: str | None,
    how: SaveOptions,
    extra: dict[str, Any] | None = None,
) -> list[Path]:
    """Do the same for a `SeedMap`."""
    sidecar, alpha = _sidecar_for(result, folder, name), check_share("alpha", how.alpha)
    q, stored = result._qvalues(how.method), result._layers()
    earlier, digests = files_of(sidecar), {}
    maps: dict[str, list[list[str]]] = {layer: [[] for _ in result.seeds] for layer in stored}
    with Staging(durable=False) as staging:
        layers = stored | {"qvalue": q, "z": result._normal_scores()}
        for layer, seed, part, content in map_files(result, layers):
            digests[part] = staging.write(part_path(sidecar, part), [content])
            if layer in maps:
                maps[layer][seed].append(part)
        peaks = tsv.encode_frame(result.to_peak_table(alpha, how.method))
        digests["peaks"] = staging.write(part_path(sidecar, "peaks"), [peaks])
        for part, pieces in _findings_tables(result):
            digests[part] = staging.write(part_path(sidecar, part), pieces)
        if not how.overwrite and sidecar.exists():
            ours = {part_path(sidecar, part): digest for part, digest in digests.items()}
            if not earlier or any(ours.get(path) != checksum(path) for path in earlier):
                raise _taken(sidecar)
        description = {
            "FormatVersion": FORMAT_VERSION,
            "RelationshipMeasure": result.kind,
            "Test": result.test,
            "Threshold": {"alpha": alpha, "method": how.method, "edges": int((q <= alpha).sum())},
            "Settings": result.settings,
            **(extra or {}),
            "Versions": versions(),
            "SHA256": digests,
            "Maps": maps,
            "Labels": result.seeds,
            **dict.fromkeys(("Networks", "Orders", "SourceOrders")),
            "Untested": {},
            **_findings_record(result),
        }
        return _committed(staging, sidecar, description, earlier)


def _sidecar_for(result: Any, folder: Path, name: str | None) -> Path:
    name = name or _default_name(result.settings)
    if not isinstance(name, str) or Path(name).name != name:
        raise ValueError(f"name must be the start of a file name, with no folder; got {name!r}.")
    return sidecar_path(folder, name, result.kind)


def _taken(sidecar: Path) -> FileExistsError:
    remedy = python_or_cli_text(
        "Give another folder or name, or overwrite=True.", "Use another --out."
    )
    return FileExistsError(f"{sidecar} holds a different result, or an edited one. {remedy}")


def _committed(
    staging: Staging, sidecar: Path, description: Sidecar, earlier: dict[Path, str]
) -> list[Path]:
    staging.write(sidecar, [encode_sidecar(description | {"Seal": seal(description)})])
    written = staging.commit()
    for path in earlier.keys() - set(written):
        path.unlink(missing_ok=True)  # of the result just replaced
    return written


def _is_saved(result: TestedMatrix, threshold: dict[str, Any], sidecar: Path) -> bool:
    """Tell whether the result that is there is this one, unedited or with files missing."""
    try:
        description = read_sidecar(sidecar)
        with reading(sidecar):
            old = read_matrices(sidecar, description)[0]
    except FileNotFoundError:
        return True
    except ValueError:
        return False
    if (description["Threshold"], description["Labels"]) != (threshold, result.labels):
        return False
    ours = stored_matrices(result)
    return all(np.array_equal(m, ours.get(part, ()), True) for part, m in old.items())


def _parts(
    result: TestedMatrix, alpha: float, method: str
) -> Iterator[tuple[str, Iterable[bytes]]]:
    q = result._qvalues(method)
    matrices = {"statistic": result.statistic, "pvalue": result.pvalue, "qvalue": q}
    matrices |= {"dof": result.dof, **result._further_matrices()}
    for part, matrix in (matrices | stored_matrices(result)).items():
        yield part, tsv.matrix_lines(matrix, result.labels)

    def graph(q: Array, method: str) -> Iterator[bytes]:
        edges = drawn_edges(result) & (q <= alpha)
        values = {"weight": result.statistic, **matrices, "qvalue": q}
        del values["statistic"]
        about = {"kind": result.kind, "test": result.test, "alpha": alpha, "method": method}
        nodes = node_attributes(result)
        return graphml.pieces(result.labels, nodes, edges, values, result.directed, about)

    yield "graph", graph(q, method)
    for correction in result._further_corrections():
        yield f"{correction.replace('-', '_')}_graph", graph(result.qvalue(correction), correction)
    for part, table in result._further_tables(q).items():
        yield part, [tsv.encode_frame(table)]
    yield from _findings_tables(result)
    if result.stored_sets is not None:
        yield "sets", [encode_sets(result.stored_sets)]
    if result.parcels is not None:
        yield "pconn", [cifti.pconn_bytes(result.statistic, result.parcels)]


def _findings_tables(result: Any) -> Iterator[tuple[str, Iterable[bytes]]]:
    for level, table in getattr(result, "findings", {}).items():
        yield f"{FINDINGS}{level}", [tsv.encode_frame(table)]


def _findings_record(result: Any) -> dict[str, Any]:
    """The sidecar holds them too, and exactly, since a compact result has no tables."""
    findings = {
        level: table.astype(object).where(table.notna(), None).to_dict("list")
        for level, table in (getattr(result, "stored_findings", None) or {}).items()
    }
    return {"Findings": findings} if findings else {}


def _describe(
    result: TestedMatrix, threshold: dict[str, Any], extra: dict[str, Any], digests: dict[str, str]
) -> Sidecar:
    return {
        "FormatVersion": FORMAT_VERSION,
        "RelationshipMeasure": result.kind,
        "Test": result.test,
        "Directed": result.directed,
        "Direction": "row = source, column = target",
        "Weighted": True,
        "ValidDiagonal": result._has_diagonal,
        "StorageFormat": "Full",
        "Threshold": threshold,
        "Settings": result.settings,
        **extra,
        "Versions": versions(),
        "SHA256": digests,
        "Labels": result.labels,
        "Networks": result.networks,
        "Coordinates": _listed(result.coords),
        "Orders": _listed(result.orders),
        "SourceOrders": _listed(result.source_orders),
        "MeanLead": _listed(result.mean_lead),
        "Untested": result.untested,
        **_findings_record(result),
    }


def _listed(values: Array | None) -> Any:
    """JSON has no NaN."""
    return None if values is None else np.where(np.isnan(values), np.array(None), values).tolist()


def _default_name(settings: dict[str, Any]) -> str:
    name = stem_of(Path(settings["sources"][0])) if settings.get("sources") else "fcstats"
    if condition := settings.get("condition"):
        name += "_condition-" + re.sub(r"[^\w.+-]+", "_", condition)
    return name
