"""Neighbours as JSON: a cohort's templates, and the sets that one result used."""

import json
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fcstats._types import Array
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.json_file import read_json
from fcstats.results.neighbor_sets import NeighborModel, Sets, positions_in
from fcstats.results.saved.atomic import write_without_loss
from fcstats.results.saved.sidecar import NewerFormatError, encode_sidecar
from fcstats.stats.selection import NONE, Selection

_VERSION = 1
_SECTIONS = {False: "Undirected", True: "Directed"}


def write_templates(templates: dict[bool, NeighborModel], file: Path, overwrite: bool) -> Path:
    sections = {_SECTIONS[t.directed]: _section(t) for t in templates.values()}
    content = msgspec.json.encode({"NeighborsVersion": _VERSION, **sections}) + b"\n"
    write_without_loss({file: content}, overwrite)
    return file


def _section(template: NeighborModel) -> dict[str, Any]:
    selection = template.selection
    return {
        "Id": template.fingerprint,
        "Asked": template.n_neighbors,
        "Scans": template.n_scans,
        "Samples": template.samples,
        "Cleaning": template.cleaning,
        "Labels": template.labels,
        "Candidates": template.candidates.tolist(),
        "Least": selection.least.tolist(),
        "Correlations": selection.among.tolist(),
        "Lagged": selection.with_regions.tolist() if template.directed else None,
    }


def read_templates(file: Path) -> dict[bool, NeighborModel]:
    with reading(file):
        content = read_json(file) if file.suffix.lower() == ".json" else {}
        version = content.get("NeighborsVersion")
        present = [directed for directed, name in _SECTIONS.items() if name in content]
        if isinstance(version, int) and version > _VERSION:
            raise NewerFormatError(
                f"{file}: A later release of fcstats wrote these neighbours. Upgrade fcstats."
            )
        if version != _VERSION or not present:
            raise ValueError(
                "It is not a file of neighbours. Give one from the folder neighbors of an earlier "
                "run, or one that select_neighbors(...).save wrote."
            )
        return {key: _template(content[_SECTIONS[key]], key) for key in present}


def _template(section: dict[str, Any], directed: bool) -> NeighborModel:
    among = np.array(section["Correlations"], dtype=float)
    with_regions = np.array(section["Lagged"], dtype=float) if directed else among
    template = NeighborModel(
        labels=section["Labels"],
        selection=Selection(among, with_regions, directed, np.array(section["Least"], dtype=float)),
        candidates=np.array(section["Candidates"], dtype=bool),
        n_neighbors=section["Asked"],
        n_scans=int(section["Scans"]),
        samples=float(section["Samples"]),
        cleaning=dict(section["Cleaning"]),
    )
    if template.fingerprint != section["Id"]:
        raise ValueError(
            "It has changed since it was saved. Restore it, or choose the neighbours again."
        )
    return template


def encode_sets(sets: Sets) -> bytes:
    """Name each region's neighbours, and those that it gets when one of them is its partner."""
    content = {"Labels": sets.labels, "Shared": _named(sets.shared, sets.labels)}
    if sets.own is not None:
        content["Own"] = _named(sets.own, sets.labels)
    return encode_sidecar({"Directed": sets.directed, "Most": sets.shared.shape[2], **content})


def _named(table: Array, labels: list[str]) -> Any:
    named = {}
    for label, rows in zip(labels, table.tolist(), strict=True):
        first, *others = ([labels[i] for i in row if i != NONE] for row in rows)
        named[label] = {"Neighbors": first, "Without": dict(zip(first, others, strict=False))}
    return named


def decode_sets(text: bytes) -> Sets:
    content = json.loads(text)
    labels, most = content["Labels"], content["Most"]

    def table(named: dict[str, Any]) -> Array:
        names = []
        for label in labels:
            rows = [named[label]["Neighbors"], *named[label]["Without"].values()]
            rows += [[]] * (most + 1 - len(rows))
            for row in rows:
                names += row + [None] * (most - len(row))
        return positions_in(labels, names).astype(np.int32).reshape(len(labels), most + 1, most)

    own = table(content["Own"]) if "Own" in content else None
    return Sets(labels, content["Directed"], table(content["Shared"]), own)
