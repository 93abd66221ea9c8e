"""What became of each input and group, and the words in which the terminal and report say it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fcstats._kinds import KINDS
from fcstats._messages import (
    DeclinedError,
    Notice,
    by_majority,
    capital,
    cause_of,
    code_of,
    counted,
)
from fcstats.report.brains import BrainView, brain_views
from fcstats.report.graphs import GraphFigure, graph_figure
from fcstats.report.matrices import PackedMatrix, pack_matrix
from fcstats.results.connectivity import Connectivity
from fcstats.results.scan_summary import ScanSummary
from fcstats.results.seed_maps import SeedMap
from fcstats.series.cleaning import Cleaning, band_text
from fcstats.stats.adjustment import Adjustment

DONE, SKIPPED, DECLINED, FAILED = "done", "up to date", "declined", "failed"
WARNING = "warning"


@dataclass
class Outcome:
    """One kind of one input. It is small, since it travels from a worker to the report."""

    name: str
    kind: str
    status: str
    message: str = ""
    summary: ScanSummary = field(default_factory=ScanSummary)
    notices: list[str] = field(default_factory=list)
    sidecar: str = ""
    n_files: int = 0
    matrix: PackedMatrix | None = None
    graph: GraphFigure | None = None
    brains: list[BrainView] = field(default_factory=list)  # of seed maps, in place of those two
    result: Connectivity | None = None  # on its way to the group

    @property
    def finished(self) -> bool:
        """Whether there is a saved result, and so a `summary`."""
        return self.status in (DONE, SKIPPED)

    def draw(self, result: Connectivity | SeedMap, alpha: float, method: str) -> None:
        """A group gets every figure, and an input only the first."""
        is_group = isinstance(self, GroupOutcome)
        if isinstance(result, SeedMap):
            self.brains = brain_views(result, alpha, method)[: None if is_group else 1]
        else:
            self.matrix = pack_matrix(result, method)
            self.graph = graph_figure(result, alpha, method) if is_group else None


@dataclass
class GroupOutcome(Outcome):
    """One test of one group."""

    test: str = ""
    n_subjects: int = 0
    n_kept: int = 0
    share: float = 0.0
    min_effect: float | None = None
    requires_lead: bool = False
    attrition_warnings: list[str] = field(default_factory=list)  # to be said before all else

    @property
    def named_attrition(self) -> list[str]:
        return [f"{capital(KINDS[self.kind].title)}: {text}" for text in self.attrition_warnings]

    @property
    def null_hypothesis(self) -> str:
        if self.test == "prevalence":
            return f"fewer than {100 * self.share:g}% of subjects have the edge"
        if self.test == "combined":
            return "no subject has the edge"
        within = f"within {self.min_effect:g} of " if self.min_effect else ""
        if contrast := self.summary.modulated_by:
            return f"the population mean of {contrast} is {within}zero"
        return f"the population mean is {within}what unrelated regions give"

    @property
    def meaning(self) -> str:
        if self.test == "prevalence":
            return f"Edges that at least {100 * self.share:g}% of the people have"
        if self.test == "combined":
            return "Edges that at least one person has"
        return "Edges that the population has on average"


def one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "Memory ran out. Use an atlas of fewer regions, or fewer --n-jobs."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return text if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {text}"


def failure(name: str, kind: str, error: BaseException, notices: list[str]) -> Outcome:
    """Only fcstats' own refusal of a test is a decline. Any other error is a failure."""
    status = DECLINED if isinstance(error, DeclinedError) else FAILED
    message = Notice(one_line(error), code=cause_of(error))
    return Outcome(name, kind, status, message, notices=notices)


@dataclass
class Cause:
    """One warning or error, and what it says of each input that has it."""

    status: str
    code: str
    details: list[tuple[str, str]] = field(default_factory=list)  # the input, and the text

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.details))

    @property
    def text(self) -> str:
        return self.details[0][1]

    @property
    def alike(self) -> bool:
        return len({text for _, text in self.details}) == 1

    def line(self, noun: str = "input") -> str:
        """Return one example, with its remedy, and the count."""
        names = self.names
        count = f" (in {counted(len(names), noun)})" if len(names) > 1 else ""
        names_its_file = f"/{names[0]}." in f"/{self.text}"
        whose = "" if names_its_file else f"{names[0]}: "
        return f"{whose}{self.text}{count}"


def gather(outcomes: Sequence[Outcome]) -> list[Cause]:
    """Say once what many inputs have to say."""
    causes: dict[tuple[str, str], Cause] = {}
    for outcome in outcomes:
        said = [(outcome.status, outcome.message)] if outcome.message else []
        for status, text in [*said, *((WARNING, notice) for notice in outcome.notices)]:
            cause = causes.setdefault((status, code_of(text)), Cause(status, code_of(text)))
            if (outcome.name, text) not in cause.details[-10:]:  # each kind may say the same
                cause.details.append((outcome.name, text))
    return list(causes.values())


def leads_text(scans: list[ScanSummary], required: bool) -> str:
    """Say how many of these results' Granger edges have a confirmed lead, and what that means."""
    counts = [scan.leads for scan in scans if scan.leads]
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


def preprocessing_text(scan: ScanSummary, with_confounds: bool = True) -> str:
    cleaning, step = scan.cleaning, scan.step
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
    names, scans = [o.name for o in outcomes], [o.summary for o in outcomes]
    subjects = [name.partition("_")[0] for name in names]
    if len(set(subjects)) == len(names):  # so the rest of each name is not needed
        names = subjects
    if len(set(map(preprocessing_text, scans))) == 1:
        return preprocessing_text(scans[0])
    others = [preprocessing_text(one, with_confounds=False) for one in scans]
    counts = [scan.cleaning.n_confounds for scan in scans]
    some = [count for count in counts if count]
    span = " to ".join(map(str, sorted({min(some), max(some)}))) if some else ""
    none = "none" if 2 * len(some) > len(counts) else "no confounds"
    confounds = [f"{span} confounds regressed" if count else none for count in counts]
    mixed = by_majority(confounds, names, "input")
    parts = [by_majority(others, names, "input") or others[0], mixed or (span and confounds[0])]
    return "; ".join(filter(None, parts))


def adjustment_text(scans: list[ScanSummary]) -> str:
    """Say what the degrees of freedom of these results allowed for. Calm scans give nothing."""
    found = [scan.adjustment or Adjustment() for scan in scans]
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
