"""What became of each input: small records that travel from workers to the report."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fcstats._messages import DeclinedError, Notice, by_majority, cause_of, counted
from fcstats.report.brains import BrainView
from fcstats.report.graphs import GraphFigure
from fcstats.report.matrices import PackedMatrix
from fcstats.results.connectivity import Connectivity
from fcstats.results.seed_maps import SeedMap
from fcstats.results.tested import tested_once
from fcstats.series.cleaning import Cleaning, band_text
from fcstats.stats.adjustment import Adjustment

DONE, SKIPPED, DECLINED, FAILED = "done", "up to date", "declined", "failed"
_IF_PRESENT = (
    "seeds",
    "labels_matched",
    "condition",
    "condition_volumes",
    "modulated_by",
    "weighted",
)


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
    picture: PackedMatrix | None = None
    drawing: GraphFigure | None = None  # of a group's graph
    brains: list[BrainView] = field(default_factory=list)  # of seed maps, in place of those two
    result: Connectivity | None = None  # on its way to the group
    losses: list[str] = field(default_factory=list)  # what a group must say before all else

    @property
    def kept_by_modified(self) -> int:
        """Count the edges that the modified test keeps, in whichever form it was run."""
        kept = self.facts["kept"]
        return int(kept["fast"] if "fast" in kept else kept["modified"])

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


def describe(result: Connectivity | SeedMap) -> dict[str, Any]:
    """Gather what the summary and the report say about a result."""
    settings = result.settings
    cleaning = Cleaning.from_settings(settings)
    return {
        **(_of_maps(result) if isinstance(result, SeedMap) else _of_matrices(result)),
        "volumes": sum(settings.get("run_lengths", [])),
        "runs": len(settings.get("run_lengths", [])),
        "censored": len(settings.get("censored", [])),
        "t_r": settings.get("t_r"),
        **replace(cleaning, preprocessing=()).settings(),
        "dof_adjustment": settings.get("dof_adjustment"),
        **{name: settings[name] for name in _IF_PRESENT if name in settings},
        "components": settings.get("n_components"),
        "neighbors": settings.get("neighbors"),
        "applied": cleaning.preprocessing[-1].settings() if cleaning.preprocessing else {},
    }


def _of_matrices(result: Connectivity) -> dict[str, Any]:
    tested, edges = ~np.isnan(result.pvalue), tested_once(result)
    idle = ~(tested.any(axis=0) | tested.any(axis=1))
    return {
        "nodes": counted(len(tested), "network" if result.settings.get("groups") else "region"),
        "tested": int((tested & edges).sum()),
        "untested": {reason: len(edges) for reason, edges in result.untested.items()},
        "untested_regions": [result.labels[i] for i in np.flatnonzero(idle)],
        "dof": _range(result.dof[tested & edges]),
        "orders": None if result.orders is None else _range(result.orders[result.orders > 0]),
        "leaders": _leaders(result),
    }


def _of_maps(result: SeedMap) -> dict[str, Any]:
    tested = ~np.isnan(result._values[1])
    return {
        "nodes": f"{result._elements.size:,} {result._space.elements_are}",
        "tests_are": result._space.elements_are,
        "tested": int(tested.sum()),
        "dof": _range(result._values[2][tested]),
        "orders": None,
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


def cleaning_in(facts: dict[str, Any]) -> Cleaning:
    """Read the record back. `run` takes one step, which the facts hold as "applied"."""
    return Cleaning.from_settings(facts | {"preprocessing": [facts["applied"]]})


def preprocessing_text(facts: dict[str, Any], with_confounds: bool = True) -> str:
    cleaning = cleaning_in(facts)
    [step] = cleaning.preprocessing
    before = band_text(
        None if step.high_pass else cleaning.high_pass, None if step.low_pass else cleaning.low_pass
    )
    now = band_text(step.high_pass, step.low_pass)
    confounds = cleaning.n_confounds if with_confounds else 0
    steps = [
        before and f"already {before}",
        "detrended" if before or now or cleaning.task_regressors else "detrended only",
        now,
        f"{counted(confounds, 'confound')} regressed" if confounds else "",
        _task_text(cleaning),
        f"{step.trim} volumes trimmed from each end" if step.trim else "",
        f"resampled to {step.resampled:.2f} times the rate" if step.resampled else "",
    ]
    return ", ".join(filter(None, steps))


def _task_text(cleaning: Cleaning) -> str:
    if cleaning.response_may_remain:
        return "regressed on the task's design (part of its response may remain)"
    return "cleared of the task's response" if cleaning.task_regressors else ""


def preprocessing_of_many(outcomes: list[Outcome]) -> str:
    """Say what most inputs had, and name those that had something else."""
    names, facts = [o.name for o in outcomes], [o.facts for o in outcomes]
    subjects = [name.partition("_")[0] for name in names]
    if len(set(subjects)) == len(names):  # so the rest of each name is not needed
        names = subjects
    if len(set(map(preprocessing_text, facts))) == 1:
        return preprocessing_text(facts[0])
    others = [preprocessing_text(one, with_confounds=False) for one in facts]
    counts = [cleaning_in(one).n_confounds for one in facts]
    some = [count for count in counts if count]
    span = " to ".join(map(str, sorted({min(some), max(some)}))) if some else ""
    none = "none" if 2 * len(some) > len(counts) else "no confounds"
    confounds = [f"{span} confounds regressed" if count else none for count in counts]
    mixed = by_majority(confounds, names, "input")
    parts = [by_majority(others, names, "input") or others[0], mixed or (span and confounds[0])]
    return "; ".join(filter(None, parts))


def adjustment_text(outcomes: list[Outcome]) -> str:
    """Say what the degrees of freedom of these results allowed for. Calm scans give nothing."""
    found = [Adjustment.of_result(outcome.facts) or Adjustment() for outcome in outcomes]
    shares = [100 * a.confound_share for a in found if a.confound_share is not None]
    ringing = [a.noise_factor for a in found if a.ringing_ends]
    bursts = [a.noise_factor for a in found if a.noise_factors and not a.ringing_ends]

    def part(wording: str, values: list[float], digits: int) -> str:
        if not values:
            return ""
        span = "-".join(
            dict.fromkeys(f"{value:.{digits}f}" for value in (min(values), max(values)))
        )
        where = f" in {len(values):,} of {len(found):,} scans" if len(found) > 1 else ""
        return wording.format(where, span)

    parts = [
        part("confounds removed elsewhere{} ({}% of the samples left)", shares, 0),
        part("a filter's ringing ends and any bursts of noise{} (variance × {})", ringing, 2),
        part("bursts of noise{} (variance × {})", bursts, 2),
    ]
    return "; ".join(filter(None, parts))


def range_text(values: list[float] | None) -> str:
    if not values:
        return ""
    low, median, high = (f"{value:,.0f}" for value in values)
    return low if low == high else f"{low}-{high} (median {median})"
