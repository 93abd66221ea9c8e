"""What the files beside a BIDS derivative say: TR, filter, confounds and censored volumes."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcstats.io.decoding import read_text
from fcstats.io.delimited import parse
from fcstats.io.names import companions, entities, stem_of
from fcstats.io.table import reading


@dataclass
class Sidecars:
    t_r: float | None = None
    high_pass: float | None = None
    low_pass: float | None = None
    n_confounds: int = 0
    n_scrubbed: int = 0  # volumes removed at positions that nothing records
    outliers: Path | None = None


def read_json(path: Path) -> dict[str, Any]:
    with reading(path):
        content = json.loads(read_text(path))
        if not isinstance(content, dict):
            raise ValueError("It does not hold a JSON object.")
    return content


def _find(path: Path) -> dict[str, list[Path]]:
    """List a series' sidecars without opening them, the most specific first."""
    stem = stem_of(path)
    shared = re.sub(r"_(seg|atlas)-[A-Za-z0-9+]+", "", stem)  # giga_connectome's serves all atlases
    own = [path.with_name(f"{name}.json") for name in dict.fromkeys([stem, shared])]
    found = {"json": [p for p in own if p.is_file()], "design": [], "outliers": []}
    denoised = "stat-mean_timeseries" in stem or entities(path).get("desc", "").startswith(
        "denoised"
    )
    if denoised:  # XCP-D
        found["json"] += [p for p in companions(path, "*desc-denoised_bold.json") if p not in own]
        found["design"] = companions(path, "*_design.tsv")
        found["outliers"] = companions(path, "*_outliers.tsv")
    return found


def files(path: Path) -> list[Path]:
    """List every sidecar that `read` takes into account."""
    return [sidecar for paths in _find(path).values() for sidecar in paths]


def read(path: Path) -> Sidecars:
    found = _find(path)
    result = Sidecars()
    for sidecar in reversed(found["json"]):
        content = read_json(sidecar)
        rate = _positive(content.get("SamplingFrequency"))
        result.t_r = _positive(content.get("RepetitionTime")) or (rate and 1 / rate) or result.t_r
        _read_filters(content.get("SoftwareFilters"), result)
        if isinstance(content.get("ConfoundRegressors"), list):
            result.n_confounds = len(content["ConfoundRegressors"])
        scrubbed = _positive(content.get("NumberOfVolumesDiscardedByMotionScrubbing"))
        result.n_scrubbed = int(scrubbed or result.n_scrubbed)
    for design in found["design"][:1]:
        with reading(design):
            names = parse(design).header or []
        result.n_confounds = sum(name not in ("intercept", "linear_trend") for name in names)
    result.outliers = next(iter(found["outliers"]), None)
    return result


def _positive(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) and value > 0 else None


def _read_filters(filters: Any, result: Sidecars) -> None:
    for key, value in filters.items() if isinstance(filters, dict) else ():
        _read_filters(value, result)
        side = re.match(r"(high|low).?pass.*cut", key, re.I)
        if side and _positive(value):
            setattr(result, f"{side[1].lower()}_pass", float(value))
