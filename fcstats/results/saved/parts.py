"""Which of a result's matrices are stored, and reading them back."""

from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS
from fcstats._types import Array
from fcstats.inputs.formats import cifti
from fcstats.results.saved import compact, tsv
from fcstats.results.saved.neighbor_files import decode_sets
from fcstats.results.saved.sidecar import Sidecar, part_path, verified
from fcstats.results.tested import TestedMatrix

# The matrices that are a result's fields. Any other follows from these.
FIELDS = {
    **{name: name for name in ("statistic", "pvalue", "dof")},
    **{name: name for kind in KINDS.values() for name in kind.further_matrices},
    **{name: name for name in ("effect", "standard_error", "n_subjects")},
    "standardized_effect": "standardized_effect",
    **{name: f"stored_{name}" for name in ("standardized_low", "standardized_high")},
    **{name: f"stored_{name}" for name in ("null_mean", "skew", "max_t", "nbs", "component")},
}


def stored_matrices(result: TestedMatrix) -> dict[str, Array]:
    matrices = {part: getattr(result, field, None) for part, field in FIELDS.items()}
    for number, matrix in enumerate(getattr(result, "stored_means", ()), start=1):
        matrices[f"mean_{number}"] = matrix
    return {part: matrix for part, matrix in matrices.items() if matrix is not None}


def means_of(description: Sidecar) -> list[str]:
    names = description["Settings"].get("means", [])
    return [f"mean_{number}" for number in range(1, len(names) + 1)]


def read_matrices(sidecar: Path, description: Sidecar) -> tuple[dict[str, Array], Any, Any]:
    """Return the matrices by name, the CIFTI parcels, and the neighbours' sets."""
    parts, n_nodes = description["SHA256"], len(description["Labels"])
    if "compact" in parts:
        return compact.read(verified(sidecar, description, "compact"), n_nodes)
    matrices = {
        part: tsv.read_matrix(verified(sidecar, description, part), description["Labels"])
        for part in (*FIELDS, *means_of(description))
        if part in parts
    }
    pconn = part_path(sidecar, "pconn")
    parcels = cifti.open_cifti(pconn)[1] if "pconn" in parts and pconn.exists() else None
    sets = None
    if "sets" in parts:
        sets = decode_sets(verified(sidecar, description, "sets").read_bytes())
    return matrices, parcels, sets
