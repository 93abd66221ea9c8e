"""What one result says of its scan: the columns of a cohort's summary."""

import re
from typing import Any

import numpy as np

from fcstats.migrations.sidecars import saved_notices
from fcstats.results.connectivity import Connectivity
from fcstats.results.seed_maps import SeedMap
from fcstats.series.cleaning import Cleaning
from fcstats.stats.adjustment import Adjustment

MEASURES = ("volumes", "censored", "runs", "t_r", "mean_fd", "dof", "order")
ADJUSTMENTS = ("confound_share", "noise_factor")
_SESSION = re.compile(r"(?:^|_)(?:ses(?:sion)?[-_]?([A-Za-z0-9]+)|([VS]\d+))(?=_|$)", re.I)


def occasion(scan: str, variant: str, condition: str) -> dict[str, str]:
    sessions = {match[1] or match[2] for run in scan.split("+") for match in _SESSION.finditer(run)}
    task = re.search(r"(?:^|_)task-([^_]+)", variant)
    return {
        "session": "+".join(sorted(sessions)),
        "scan": scan,
        "task": task[1] if task else "",
        "variant": variant,
        "condition": condition,
    }


def measures(settings: dict[str, Any], dof: float | None, order: float | None) -> dict[str, Any]:
    """`dof` and `order` are the medians over edges and over regions."""
    lengths, adjustment = settings.get("run_lengths"), Adjustment.of_result(settings)
    return {
        "volumes": sum(lengths) if lengths else None,
        "censored": len(settings.get("censored", [])) if lengths else None,
        "runs": len(lengths) if lengths else None,
        "t_r": settings.get("t_r"),
        "mean_fd": Cleaning.from_settings(settings).mean_fd,
        "dof": dof,
        "order": order,
        "confound_share": None if adjustment is None else adjustment.confound_share,
        "noise_factor": None if adjustment is None else round(adjustment.noise_factor, 3),
        "design_columns": settings.get("design_columns", settings.get("task_regressors", 0)),
    }


def summary_row(result: Connectivity | SeedMap) -> dict[str, Any]:
    settings, orders = result.settings, np.zeros(0)
    if isinstance(result, SeedMap):
        dof = result._values[2][~np.isnan(result._values[1])]
    else:
        dof = result.dof[result._known]
        orders = orders if result.orders is None else result.orders[result.orders > 0]
    medians = (round(float(np.median(x)), 1) if len(x) else None for x in (dof, orders))
    return {
        **occasion(*(settings.get(name, "") for name in ("scan", "variant", "condition"))),
        **measures(settings, *medians),
    }


def listed(notices: list[str]) -> str:
    """Write warnings into one cell, each after its code."""
    codes = (getattr(notice, "code", "") or "warning" for notice in notices)
    return " ".join(f"[{code}] {text}" for code, text in zip(codes, notices, strict=True))


def saved_row(description: dict[str, Any]) -> dict[str, Any] | None:
    """Give what a sidecar says of its scan, or None if only the matrices can tell."""
    run = description.get("Run")
    if not run:
        return None
    medians = (run["Facts"][key][1] if run["Facts"][key] else None for key in ("dof", "orders"))
    return {
        **measures(description["Settings"], *medians),
        "edges_kept": description["Threshold"]["edges"],
        "status": "done",
        "warnings": listed(saved_notices(run)),
    }
