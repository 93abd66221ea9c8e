"""What became of each input: small records that travel from workers to the report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcstats._messages import DeclinedError, Notice, cause_of, counted
from fcstats.report.findings import Drawing
from fcstats.report.pictures import Picture
from fcstats.results.connectivity import Connectivity
from fcstats.results.tested import tested_once

DONE, SKIPPED, DECLINED, FAILED = "done", "up to date", "declined", "failed"


@dataclass
class Outcome:
    """One kind of one input, or one group test."""

    name: str
    kind: str
    status: str
    message: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    sidecar: str = ""
    n_files: int = 0
    picture: Picture | None = None
    drawing: Drawing | None = None  # of a group's graph
    result: Connectivity | None = None  # on its way to the group
    losses: list[str] = field(default_factory=list)  # what a group must say before all else

    @property
    def finished(self) -> bool:
        """Whether there is a saved result, and so `facts`."""
        return self.status in (DONE, SKIPPED)


def one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "Memory ran out. Use an atlas of fewer regions, or fewer --n-jobs."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return text if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {text}"


def failure(name: str, kind: str, error: BaseException, notices: list[str]) -> Outcome:
    status = DECLINED if isinstance(error, DeclinedError) else FAILED
    message = Notice(one_line(error), code=cause_of(error))
    return Outcome(name, kind, status, message, notices=notices)


def _range(values: Any) -> list[float] | None:
    return np.percentile(values, [0, 50, 100]).round(1).tolist() if len(values) else None


def describe(result: Connectivity) -> dict[str, Any]:
    """Gather what the summary and the report say about a result."""
    tested = ~np.isnan(result.pvalue)
    edges = tested_once(result)
    idle = ~(tested.any(axis=0) | tested.any(axis=1))
    settings = result.settings
    return {
        "nodes": counted(len(tested), "network" if settings.get("groups") else "region"),
        "tested": int((tested & edges).sum()),
        "untested": {reason: len(edges) for reason, edges in result.untested.items()},
        "untested_regions": [result.labels[i] for i in np.flatnonzero(idle)],
        "dof": _range(result.dof[tested & edges]),
        "orders": None if result.orders is None else _range(result.orders[result.orders > 0]),
        "volumes": sum(settings.get("run_lengths", [])),
        "runs": len(settings.get("run_lengths", [])),
        "censored": len(settings.get("censored", [])),
        **{key: settings.get(key) for key in ("t_r", "n_confounds", "high_pass", "low_pass")},
        "components": settings.get("n_components"),
        "neighbors": settings.get("neighbors"),
        "leaders": _leaders(result),
        "applied": settings.get("preprocessing", [{}])[-1],
    }


def _leaders(result: Connectivity) -> str:
    lead = result.mean_lead
    if lead is None or np.isnan(lead).all():
        return ""
    unit = "s" if result.settings.get("t_r") else "volumes"
    first, last = np.nanargmax(lead), np.nanargmin(lead)
    return (
        f"from {lead[first]:+.2f} {unit} ({result.labels[first]}) to {lead[last]:+.2f} "
        f"({result.labels[last]})"
    )


def leads_text(outcomes: list[Outcome], required: bool) -> str:
    """Say how many of these results' Granger edges have a confirmed lead, and what that means."""
    counts = [outcome.facts["leads"] for outcome in outcomes if outcome.facts.get("leads")]
    meaning = (
        "the source helps to predict the target, as a second view of a shared signal also does"
    )
    if not counts:
        return f"not checked for this kind. An arrow means only that {meaning}."
    confirmed, plain = (sum(count[key] for count in counts) for key in ("confirmed", "granger"))
    text = f"{confirmed:,} of {counted(plain, 'Granger edge')} have a confirmed lead"
    if required:
        return f"{text}, and only those are kept."
    return f"{text} (--require-lead keeps only those). The others mean only that {meaning}."


def neighbors_text(described: dict[str, Any]) -> str:
    scans = counted(described["n_scans"], "scan")
    return f"{range_text(described['counts'])} for each region, chosen on {scans}"


def band_text(high_pass: float | None, low_pass: float | None) -> str:
    if high_pass and low_pass:
        return f"band-passed {high_pass:g}-{low_pass:g} Hz"
    if high_pass or low_pass:
        return f"{'high' if high_pass else 'low'}-passed at {high_pass or low_pass:g} Hz"
    return ""


def preprocessing_text(facts: dict[str, Any]) -> str:
    applied = facts["applied"]
    earlier = (None if applied[edge] else facts[edge] for edge in ("high_pass", "low_pass"))
    before, now = band_text(*earlier), band_text(applied["high_pass"], applied["low_pass"])
    steps = [
        before and f"already {before}",
        "detrended" if before or now else "detrended only",
        now,
        facts["n_confounds"] and f"{counted(facts['n_confounds'], 'confound')} regressed",
        applied["trim"] and f"{applied['trim']} volumes trimmed from each end",
        applied.get("resampled") and f"resampled to {applied['resampled']:.2f} times the rate",
    ]
    return ", ".join(filter(None, steps))


def range_text(values: list[float] | None) -> str:
    if not values:
        return ""
    low, median, high = (f"{value:,.0f}" for value in values)
    return low if low == high else f"{low}-{high} (median {median})"
