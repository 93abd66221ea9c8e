"""What one result says of its scan, for the summary table, the terminal and the report."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from fcstats.results.layout import layout_of
from fcstats.series.cleaning import Cleaning, Step
from fcstats.stats.adjustment import Adjustment

MEASURES = ("volumes", "censored", "runs", "t_r", "mean_fd", "dof", "order")
ADJUSTMENTS = ("confound_share", "noise_factor")
_SESSION = re.compile(r"(?:^|_)(?:ses(?:sion)?[-_]?([A-Za-z0-9]+)|([VS]\d+))(?=_|$)", re.I)
# The fields that only the matrices or maps can tell. A run saves them in each sidecar's "Facts".
_OF_THE_VALUES = (
    *("nodes", "tests_are", "tested", "untested", "untested_regions", "dof", "orders", "leaders"),
    *("kept", "leads"),
)
_IF_PRESENT = (
    *("seeds", "labels_matched", "condition", "condition_volumes", "modulated_by", "weighted"),
)


@dataclass(frozen=True, kw_only=True)
class ScanSummary:
    kind: str = ""
    # From the result's settings:
    volumes: int = 0  # with the censored ones; 0 if the series is not known
    censored: int = 0
    runs: int = 0
    t_r: float | None = None
    cleaning: Cleaning = field(default_factory=Cleaning)
    adjustment: Adjustment | None = None  # None if the scan was not checked
    components: int | None = None
    neighbors: dict[str, Any] | None = None
    seeds: list[dict[str, Any]] = field(default_factory=list)
    labels_matched: str = ""
    condition: str = ""
    condition_volumes: int = 0
    modulated_by: str = ""
    weighted: list[str] = field(default_factory=list)
    # From its values:
    nodes: str = ""  # such as "360 regions"
    tests_are: str = "edges"
    tested: int = 0
    untested: dict[str, int] = field(default_factory=dict)  # by cause
    untested_regions: list[str] = field(default_factory=list)
    dof: list[float] | None = None  # the smallest, the median and the largest
    orders: list[float] | None = None
    leaders: str = ""
    kept: dict[str, int] = field(default_factory=dict)  # by each test that a run made
    leads: dict[str, int] | None = None  # Granger edges, and those with a confirmed lead

    @classmethod
    def of(cls, result: Any) -> "ScanSummary":
        return cls.from_settings(result.kind, result.settings, **layout_of(result).describe(result))

    @classmethod
    def from_sidecar(cls, description: dict[str, Any]) -> "ScanSummary":
        """Read what `fcstats run` saved, without opening the matrices."""
        kind, facts = description["RelationshipMeasure"], description["Run"]["Facts"]
        saved = {name: facts[name] for name in _OF_THE_VALUES if name in facts}
        return cls.from_settings(kind, description["Settings"], **saved)

    @classmethod
    def from_settings(cls, kind: str, settings: dict[str, Any], **rest: Any) -> "ScanSummary":
        lengths = settings.get("run_lengths", [])
        return cls(
            kind=kind,
            volumes=sum(lengths),
            censored=len(settings.get("censored", [])),
            runs=len(lengths),
            t_r=settings.get("t_r"),
            cleaning=Cleaning.from_settings(settings),
            adjustment=Adjustment.of_result(settings),
            components=settings.get("n_components"),
            neighbors=settings.get("neighbors"),
            **{name: settings[name] for name in _IF_PRESENT if name in settings},
            **rest,
        )

    @property
    def step(self) -> Step:
        """The last call of `preprocess`. A run makes only one."""
        return self.cleaning.preprocessing[-1] if self.cleaning.preprocessing else Step()

    @property
    def kept_by_modified(self) -> int:
        """Count the edges that the modified test keeps, in whichever form it was run."""
        return self.kept.get("fast", self.kept.get("modified", 0))

    def facts(self) -> dict[str, Any]:
        """Return the record as a sidecar holds it."""
        plain = (*_OF_THE_VALUES, "volumes", "runs", "censored", "t_r", "components", "neighbors")
        return {
            **{name: getattr(self, name) for name in plain},
            **replace(self.cleaning, preprocessing=()).settings(),
            "dof_adjustment": None if self.adjustment is None else self.adjustment.settings(),
            **{name: getattr(self, name) for name in _IF_PRESENT if getattr(self, name)},
            "applied": self.step.settings(),
        }

    def row(self) -> dict[str, Any]:
        """Return its columns of a cohort's summary."""
        adjustment, cleaning = self.adjustment, self.cleaning
        sizes = ("volumes", "censored", "runs")
        return {
            **{name: getattr(self, name) if self.runs else None for name in sizes},
            "t_r": self.t_r,
            "mean_fd": cleaning.mean_fd,
            "dof": self.dof and self.dof[1],
            "order": self.orders and self.orders[1],
            "confound_share": None if adjustment is None else adjustment.confound_share,
            "noise_factor": None if adjustment is None else round(adjustment.noise_factor, 3),
            "design_columns": cleaning.design_columns or cleaning.task_regressors,
        }


def occasion(scan: str, variant: str, condition: str) -> dict[str, str]:
    """Return the summary's columns that tell one subject's results apart."""
    sessions = {match[1] or match[2] for run in scan.split("+") for match in _SESSION.finditer(run)}
    task = re.search(r"(?:^|_)task-([^_]+)", variant)
    return {
        "session": "+".join(sorted(sessions)),
        "scan": scan,
        "task": task[1] if task else "",
        "variant": variant,
        "condition": condition,
    }


def warnings_cell(notices: list[str]) -> str:
    """Write warnings into one cell of the summary, each after its code."""
    codes = (getattr(notice, "code", "") or "warning" for notice in notices)
    return " ".join(f"[{code}] {text}" for code, text in zip(codes, notices, strict=True))
