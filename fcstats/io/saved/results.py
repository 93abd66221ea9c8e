"""Saved results: four matrices, a graph, and the sidecar that ties them together."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fcstats import __version__
from fcstats._kinds import get_kind
from fcstats._messages import check_share
from fcstats._types import Array
from fcstats.io import cifti
from fcstats.io.json_file import read_json
from fcstats.io.names import stem_of, suffix_of
from fcstats.io.saved import graphml, tsv
from fcstats.io.saved.atomic import write_atomically
from fcstats.io.table import FileError, PathName, reading
from fcstats.result import Connectivity, drawn_edges, node_attributes

FORMAT_VERSION = 2  # 1 had no optional matrices, and is read as it is
_ENDINGS = {
    "statistic": "_relmat.tsv",
    "pvalue": "_desc-pvalue_relmat.tsv",
    "qvalue": "_desc-qvalue_relmat.tsv",
    "dof": "_desc-dof_relmat.tsv",
    "delay": "_desc-delay_relmat.tsv",
    "null_mean": "_desc-nullmean_relmat.tsv",
    "graph": "_graph.graphml",
    "pconn": "_relmat.pconn.nii",
}
_SIDECAR = "_relmat.json"


class NewerFormatError(FileError):
    """A later release wrote this result."""


def sidecar_path(folder: Path, name: str, kind: str) -> Path:
    return folder / f"{name}_stat-{kind.replace(' ', '')}{_SIDECAR}"


def _file(sidecar: Path, part: str) -> Path:
    return sidecar.with_name(sidecar.name.removesuffix(_SIDECAR) + _ENDINGS[part])


@cache
def versions() -> dict[str, str]:
    return {"fcstats": __version__, **{name: version(name) for name in ("numpy", "scipy", "numba")}}


def save_connectivity(
    result: Connectivity,
    folder: Path,
    name: str | None,
    alpha: float,
    method: str,
    overwrite: bool,
    extra: dict[str, Any] | None = None,
) -> list[Path]:
    """Write the files and list them, the sidecar last. `extra` adds keys to the sidecar."""
    sources = result.settings.get("sources")
    name = name or (stem_of(Path(sources[0])) if sources else "fcstats")
    if Path(name).name != name:
        raise ValueError(f"name must be the start of a file name, with no folder; got {name!r}.")
    sidecar = sidecar_path(folder, name, result.kind)
    contents, n_edges = _encode(result, check_share("alpha", alpha), method)
    description = {
        "FormatVersion": FORMAT_VERSION,
        "RelationshipMeasure": result.kind,
        "Test": result.test,
        "Directed": result.directed,
        "Direction": "row = source, column = target",
        "Weighted": True,
        "ValidDiagonal": False,
        "StorageFormat": "Full",
        "Threshold": {"alpha": float(alpha), "method": method, "edges": n_edges},
        "Settings": result.settings,
        **(extra or {}),
        "Versions": versions(),
        "SHA256": {part: hashlib.sha256(content).hexdigest() for part, content in contents.items()},
        "Labels": result.labels,
        "Networks": result.networks,
        "Orders": result.orders,
        "SourceOrders": result.source_orders,
        "MeanLead": None if result.mean_lead is None else _without_nan(result.mean_lead),
        "Untested": result.untested,
    }
    if not overwrite and sidecar.exists() and not _same_numbers(read_json(sidecar), description):
        raise FileExistsError(
            f"{sidecar} holds a different result. Give another folder or name, or overwrite=True."
        )
    files = {_file(sidecar, part): content for part, content in contents.items()}
    files[sidecar] = _encode_sidecar(description)
    write_atomically(files)
    for part in _ENDINGS.keys() - contents.keys():
        _file(sidecar, part).unlink(missing_ok=True)  # of the result just replaced
    return list(files)


def _same_numbers(old: dict[str, Any], new: dict[str, Any]) -> bool:
    parts = ("statistic", "pvalue", "qvalue", "dof")
    same = all(old.get("SHA256", {}).get(part) == new["SHA256"][part] for part in parts)
    return same and all(old.get(key) == new[key] for key in ("Threshold", "Networks"))


def write_sidecar(sidecar: Path, description: dict[str, Any]) -> None:
    write_atomically({sidecar: _encode_sidecar(description)})


def _encode_sidecar(description: dict[str, Any]) -> bytes:
    lines = (f" {json.dumps(k)}: {json.dumps(v, default=_plain)}" for k, v in description.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _without_nan(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _encode(result: Connectivity, alpha: float, method: str) -> tuple[dict[str, bytes], int]:
    q = result.qvalue(method)
    matrices = {
        "statistic": result.statistic,
        "pvalue": result.pvalue,
        "qvalue": q,
        "dof": result.dof,
        **result._further_matrices(),
    }
    cells = {part: tsv.number_cells(matrix) for part, matrix in matrices.items()}
    contents = {part: tsv.encode_matrix(table, result.labels) for part, table in cells.items()}
    if result.stored_null_mean is not None:
        null_mean = tsv.number_cells(result.stored_null_mean)
        contents["null_mean"] = tsv.encode_matrix(null_mean, result.labels)
    edges = drawn_edges(result) & (q <= alpha)
    contents["graph"] = graphml.encode(
        result.labels,
        node_attributes(result),
        edges,
        {"weight": cells.pop("statistic"), **cells},
        result.directed,
        {"kind": result.kind, "test": result.test, "alpha": alpha, "method": method},
    )
    if result.parcels is not None:
        contents["pconn"] = cifti.pconn_bytes(result.statistic, result.parcels)
    return contents, int(edges.sum())


def _verified(sidecar: Path, description: dict[str, Any], part: str) -> bytes:
    path = _file(sidecar, part)
    with reading(path):
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != description["SHA256"][part]:
            raise ValueError(
                "It has changed since it was saved, or is incomplete. Restore it, or compute the "
                "result again."
            )
    return content


def is_whole(sidecar: Path, description: dict[str, Any]) -> bool:
    """Tell whether every file that the sidecar vouches for is there, unchanged."""
    try:
        return all(_verified(sidecar, description, part) for part in description["SHA256"])
    except (OSError, ValueError, KeyError):
        return False


def read_sidecar(sidecar: Path) -> dict[str, Any]:
    with reading(sidecar):
        description = read_json(sidecar) if suffix_of(sidecar) == ".json" else {}
        found = description.get("FormatVersion")
        if found is None or not sidecar.name.endswith(_SIDECAR):
            raise ValueError(f"It is not an fcstats sidecar. Give the file ending in {_SIDECAR}.")
        if found not in range(1, FORMAT_VERSION + 1):
            raise NewerFormatError(
                f"{sidecar}: It has format version {found}, and this fcstats reads up to "
                f"{FORMAT_VERSION}. Upgrade fcstats."
            )
    return description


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
    sidecar = Path(sidecar_path)
    description = read_sidecar(sidecar)

    def matrix(part: str) -> Array:
        return tsv.decode_matrix(_verified(sidecar, description, part))

    def optional(part: str) -> Array | None:
        return matrix(part) if part in description["SHA256"] else None

    def orders(key: str) -> Array | None:
        return None if description[key] is None else np.array(description[key])

    with reading(sidecar):
        parcels = None
        if "pconn" in description["SHA256"] and _file(sidecar, "pconn").exists():
            parcels = cifti.open_cifti(_file(sidecar, "pconn"))[1]
        return Connectivity(
            kind=get_kind(description["RelationshipMeasure"]).name,
            statistic=matrix("statistic"),
            pvalue=matrix("pvalue"),
            dof=matrix("dof"),
            labels=description["Labels"],
            test=description["Test"],
            networks=description["Networks"],
            orders=orders("Orders"),
            source_orders=orders("SourceOrders"),
            untested={why: list(map(tuple, e)) for why, e in description["Untested"].items()},
            settings=description["Settings"],
            parcels=parcels,
            delay=optional("delay"),
            stored_null_mean=optional("null_mean"),
        )
