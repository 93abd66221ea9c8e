"""The one rule for what is up to date: a result is, if all that it was made from is unchanged.

A scan's result is made from its inputs, and a group or a study from its members. A *fingerprint*
holds a digest of each such part, under the words that name it in a message.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

KEY = "MadeFrom"  # in a sidecar's record of a run, a group or a study
Fingerprint = dict[str, str]


def fingerprint(parts: Mapping[str, Any]) -> Fingerprint:
    return {name: digest_of(part) for name, part in parts.items()}


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def what_changed(record: Mapping[str, Any], current: Fingerprint) -> str:
    """Say why the result with this record is out of date, or return nothing if it is not.

    A part that has gone since, as raw data often do, takes nothing from a result.
    """
    if KEY not in record:
        return "an earlier fcstats made it"
    changed = [name for name, digest in current.items() if record[KEY].get(name) != digest]
    return (
        f"{' and '.join(changed)} {'has' if len(changed) == 1 else 'have'} changed"
        if changed
        else ""
    )


def digest_of_result(description: Mapping[str, Any]) -> str:
    """Cover every matrix or map of a saved result, and all that says what they are."""
    files = {part: digest for part, digest in description["SHA256"].items() if part != "nodes"}
    meaning = ("RelationshipMeasure", "Test", "Labels", "Networks", "Coordinates")
    # Where its inputs lie is no part of a result, so a folder can be moved.
    settings = {name: x for name, x in description["Settings"].items() if name != "sources"}
    return digest_of([files, settings, *map(description.get, meaning)])
