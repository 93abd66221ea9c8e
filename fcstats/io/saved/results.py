"""Saving a result as matrices, graphs and a sidecar, and opening it again."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._kinds import get_kind
from fcstats._messages import check_share
from fcstats._types import Array
from fcstats.comparison import TEST, Comparison
from fcstats.graphs import edge_table
from fcstats.io import cifti
from fcstats.io.names import stem_of
from fcstats.io.saved import compact, graphml, tsv
from fcstats.io.saved.atomic import Staging
from fcstats.io.saved.neighbors import decode_sets, encode_sets
from fcstats.io.saved.schema import seal
from fcstats.io.saved.sidecar import (
    FORMAT_VERSION,
    Sidecar,
    encode_sidecar,
    files_of,
    part_path,
    read_sidecar,
    sidecar_path,
    verified,
    versions,
)
from fcstats.io.table import PathName, as_path, reading
from fcstats.network_means import NetworkMeans
from fcstats.result import Connectivity, drawn_edges, node_attributes

# The matrices that are a result's fields. Any other follows from these.
_FIELDS = {
    **{name: name for name in ("statistic", "pvalue", "dof", "delay")},
    **{name: name for name in ("effect", "standard_error", "n_subjects")},
    **{name: f"stored_{name}" for name in ("null_mean", "skew", "max_t", "nbs", "component")},
}


@dataclass(frozen=True)
class Saving:
    alpha: float = 0.05
    method: str = "bh"
    compact: bool = False
    overwrite: bool = True
    node_table: bool = False

    def differs_from(self, description: Sidecar) -> bool:
        """Tell whether a result that is up to date lacks files, or has the other form."""
        parts = description["SHA256"]
        return ("compact" in parts) != self.compact or (self.node_table and "nodes" not in parts)


def save_connectivity(
    result: Connectivity,
    folder: Path,
    name: str | None,
    how: Saving,
    extra: dict[str, Any] | None = None,
    q: Array | None = None,
) -> list[Path]:
    """Write the files and list them, the sidecar last.

    `extra` adds keys to the sidecar, and `q` spares computing the q-values again.
    """
    sources = result.settings.get("sources")
    name = name or (stem_of(Path(sources[0])) if sources else "fcstats")
    if not isinstance(name, str) or Path(name).name != name:
        raise ValueError(f"name must be the start of a file name, with no folder; got {name!r}.")
    sidecar, alpha = sidecar_path(folder, name, result.kind), check_share("alpha", how.alpha)
    q = result.qvalue(how.method) if q is None else q
    n_edges = int((drawn_edges(result) & (q <= alpha)).sum())
    threshold = {"alpha": alpha, "method": how.method, "edges": n_edges}
    if not how.overwrite and sidecar.exists() and not _is_saved(result, threshold, sidecar):
        raise FileExistsError(
            f"{sidecar} holds a different result. Give another folder or name, or overwrite=True."
        )
    earlier = files_of(sidecar)
    with Staging() as staging:
        if how.compact:
            content = compact.encode(_stored(result), result.parcels, result.stored_sets)
            digests = {"compact": staging.write(part_path(sidecar, "compact"), [content])}
        else:
            digests = {
                part: staging.write(part_path(sidecar, part), pieces)
                for part, pieces in _parts(result, q, alpha, how.method)
            }
        if how.node_table:
            table = tsv.encode_frame(result.to_node_table(alpha, how.method).reset_index())
            digests["nodes"] = staging.write(part_path(sidecar, "nodes"), [table])
        staging.write(sidecar, [encode_sidecar(_describe(result, threshold, extra or {}, digests))])
        written = staging.commit()
    for path in earlier.keys() - set(written):
        path.unlink(missing_ok=True)  # of the result just replaced
    return written


def _stored(result: Connectivity) -> dict[str, Array]:
    matrices = {part: getattr(result, field, None) for part, field in _FIELDS.items()}
    for number, matrix in enumerate(getattr(result, "stored_means", ()), start=1):
        matrices[f"mean_{number}"] = matrix
    return {part: matrix for part, matrix in matrices.items() if matrix is not None}


def _is_saved(result: Connectivity, threshold: dict[str, Any], sidecar: Path) -> bool:
    """Tell whether the result that is there is this one, unedited or with files missing."""
    try:
        description, old = read_sidecar(sidecar), load_connectivity(sidecar)
    except FileNotFoundError:
        return True
    except ValueError:
        return False
    if (description["Threshold"], old.labels) != (threshold, result.labels):
        return False
    ours = _stored(result)
    return all(np.array_equal(m, ours.get(part, ()), True) for part, m in _stored(old).items())


def _parts(
    result: Connectivity, q: Array, alpha: float, method: str
) -> Iterator[tuple[str, Iterable[bytes]]]:
    matrices = {"statistic": result.statistic, "pvalue": result.pvalue, "qvalue": q}
    matrices |= {"dof": result.dof, **result._further_matrices()}
    for part, matrix in (matrices | _stored(result)).items():
        yield part, tsv.matrix_lines(matrix, result.labels)

    def graph(q: Array, method: str) -> Iterator[bytes]:
        edges = drawn_edges(result) & (q <= alpha)
        values = {
            "weight" if k == "statistic" else k: v for k, v in (matrices | {"qvalue": q}).items()
        }
        about: dict[str, str | float] = {"kind": result.kind, "test": result.test, "alpha": alpha}
        about["method"] = method
        nodes = node_attributes(result)
        return graphml.pieces(result.labels, nodes, edges, values, result.directed, about)

    yield "graph", graph(q, method)
    if isinstance(result, Comparison):
        edges = edge_table(result, drawn_edges(result), q).sort_values("pvalue", kind="stable")
        yield "edges", [tsv.encode_frame(edges)]
    if isinstance(result, Comparison) and result.stored_nbs is not None:
        yield "max_t_graph", graph(result.qvalue("max-t"), "max-t")
        yield "nbs_graph", graph(result.qvalue("nbs"), "nbs")
        table = result.components
        yield "components", [tsv.encode_frame(table.assign(regions=table.regions.map(", ".join)))]
    if result.stored_sets is not None:
        yield "sets", [encode_sets(result.stored_sets)]
    if result.parcels is not None:
        yield "pconn", [cifti.pconn_bytes(result.statistic, result.parcels)]


def _describe(
    result: Connectivity, threshold: dict[str, Any], extra: dict[str, Any], digests: dict[str, str]
) -> Sidecar:
    description = {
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
    }
    return description | {"Seal": seal(description)}


def _listed(values: Array | None) -> Any:
    """JSON has no NaN."""
    return None if values is None else np.where(np.isnan(values), np.array(None), values).tolist()


def save_again(sidecar: Path, folder: Path, form: Saving) -> list[Path]:
    """Write a saved result in the other form, or elsewhere, with its own name and threshold."""
    description = read_sidecar(sidecar)
    threshold = description["Threshold"]
    node_table = form.node_table or "nodes" in description["SHA256"]
    how = Saving(threshold["alpha"], threshold["method"], form.compact, False, node_table)
    extra = {key: value for key, value in description.items() if key in ("Run", "Group")}
    name = sidecar.name.rpartition("_stat-")[0]
    return save_connectivity(load_connectivity(sidecar), folder, name, how, extra)


def load_connectivity(sidecar_path: PathName) -> Connectivity:
    """Open a result that `Connectivity.save` or `fcstats run` wrote.

    Parameters
    ----------
    sidecar_path : path
        The file ending in `_relmat.json`. The matrices must lie beside it, unchanged.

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
        matrices, parcels, sets = _read_matrices(sidecar, description)
        means = tuple(matrices.pop(part) for part in _means_of(description))
        fields: dict[str, Any] = {_FIELDS[part]: matrix for part, matrix in matrices.items()}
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
            settings=description["Settings"],
            parcels=parcels,
            stored_sets=sets,
            **fields,
        )


def _means_of(description: Sidecar) -> list[str]:
    names = description["Settings"].get("means", []) if description["Test"] == TEST else []
    return [f"mean_{number}" for number in range(1, len(names) + 1)]


def _class_of(description: Sidecar) -> type[Connectivity]:
    if description["Test"] == TEST:
        return Comparison
    return NetworkMeans if description["Settings"].get("by_network") else Connectivity


def _read_matrices(sidecar: Path, description: Sidecar) -> tuple[dict[str, Array], Any, Any]:
    parts, n_nodes = description["SHA256"], len(description["Labels"])
    if "compact" in parts:
        return compact.read(verified(sidecar, description, "compact"), n_nodes)
    matrices = {
        part: tsv.read_matrix(verified(sidecar, description, part), description["Labels"])
        for part in (*_FIELDS, *_means_of(description))
        if part in parts
    }
    pconn = part_path(sidecar, "pconn")
    parcels = cifti.open_cifti(pconn)[1] if "pconn" in parts and pconn.exists() else None
    sets = None
    if "sets" in parts:
        sets = decode_sets(verified(sidecar, description, "sets").read_bytes())
    return matrices, parcels, sets
