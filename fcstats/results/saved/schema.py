"""What a sidecar must hold, so that a damaged one is refused before anything relies on it."""

import hashlib
import json
from typing import Any

import msgspec

from fcstats._kinds import KINDS
from fcstats.migrations.sidecars import is_sealed

# What says what the matrices are. Settings may be amended, as when a subject is named anew.
_SEALED = (
    *("RelationshipMeasure", "Test", "Labels", "Networks", "Coordinates"),
    *("Orders", "SourceOrders", "Untested"),
)
_REMEDY = "Restore it, or compute the result again."


class _Threshold(msgspec.Struct):
    alpha: float
    method: str
    edges: int


class _RunRecord(msgspec.Struct, rename="pascal"):
    analysis: dict[str, Any]
    reading: dict[str, Any]
    inputs: list[str]
    files: list[str]
    facts: dict[str, Any]
    notices: list[str]
    notice_codes: list[str] = []
    identity: dict[str, str] = {}


class _Sidecar(msgspec.Struct, rename="pascal"):
    relationship_measure: str
    test: str
    threshold: _Threshold
    settings: dict[str, Any]
    checksums: dict[str, str] = msgspec.field(name="SHA256")
    labels: list[str]
    networks: list[str] | None
    orders: list[int] | None
    source_orders: list[int] | None
    untested: dict[str, Any]
    coordinates: list[tuple[float | None, float | None, float | None]] | None = None
    run: _RunRecord | None = None
    maps: dict[str, list[list[str]]] | None = None  # each layer's files, for each seed


def seal(description: dict[str, Any]) -> str:
    """Return the checksum of a sidecar's description of its matrices."""
    keys = (*_SEALED, "Findings") if "Findings" in description else _SEALED
    text = json.dumps([description.get(key) for key in keys], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def check_sidecar(description: dict[str, Any]) -> None:
    try:
        found = msgspec.convert(description, _Sidecar)
    except msgspec.ValidationError as error:
        raise ValueError(f"It is damaged ({error}). {_REMEDY}") from None
    if problem := _inconsistency(found):
        raise ValueError(f"It is damaged: {problem}. {_REMEDY}")
    if is_sealed(description) and description.get("Seal") != seal(description):
        raise ValueError(
            "Its kind, labels, networks, coordinates, orders or findings were changed since it was "
            f"saved, and may no longer fit the matrices. {_REMEDY}"
        )


def _inconsistency(found: _Sidecar) -> str:
    if found.relationship_measure not in KINDS:
        return f"{found.relationship_measure!r} is not a kind of connectivity"
    needed = {"statistic", "pvalue", "dof"} - set(found.maps or found.checksums)
    if needed and "compact" not in found.checksums:
        return f"it has no checksum for the {min(needed)} matrix"
    for files in (found.maps or {}).values():
        if len(files) != len(found.labels) or not all(
            own and set(own) <= set(found.checksums) for own in files
        ):
            return "it does not list every seed's maps"
    if len(set(found.labels)) < len(found.labels):
        return "it repeats a label"
    for name in ("networks", "orders", "source_orders", "coordinates"):
        values = getattr(found, name)
        if values is not None and len(values) != len(found.labels):
            return f"it has {len(found.labels)} labels, and {len(values)} {name.replace('_', ' ')}"
    if found.run and not (found.run.files and {"dof", "orders"} <= set(found.run.facts)):
        return "its record of the run is incomplete"
    return ""
