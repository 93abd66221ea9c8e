"""What one invocation asks for."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS, Kind, get_kind
from fcstats._messages import check_choice, check_count, check_share, option
from fcstats.engine.model import Model
from fcstats.inputs.loading.confounds import check_options
from fcstats.inputs.loading.reading import cut_off
from fcstats.results.atlases import Groups
from fcstats.results.neighbors import Neighbors
from fcstats.results.saved.writing import SaveOptions
from fcstats.seeding import KINDS_OF_MAPS
from fcstats.series.filtering import DEFAULT_BAND, check_band
from fcstats.stats.fdr import METHODS
from fcstats.stats.pvalues import GRANGER_TESTS, MODIFIED_TESTS

_FOR_GRANGER = ("resample", "require_lead")
_CLEANING = (
    *("high_pass", "low_pass", "trim", "resample", "confounds", "strategy", "global_signal"),
    *("fd_threshold", "pool_runs", "max_volumes"),
)


@dataclass(frozen=True)
class Analysis:
    """What to compute. Results of one kind in one folder must agree on these."""

    high_pass: float | None = None  # None: the kind's default; 0: no such edge
    low_pass: float | None = None
    trim: int = 0
    max_volumes: int | None = None  # of each run
    resample: bool = False
    confounds: bool = True
    strategy: str | list[str] | None = None
    global_signal: bool = False
    fd_threshold: float | None = None
    pool_runs: bool = False
    allow_similar_runs: bool = False
    contrast: str | None = None
    seeds: list[str] | None = None  # as they were typed, less any file's folder
    order: int | str = "auto"
    source_order: int | str | None = None
    groups: bool = False
    n_components: int | str | None = None
    require_lead: bool = False
    adjust_dof: bool = True
    neighbors: int | str | Path | None = None
    window: str | None = None
    truncation: int | None = None
    test: str = "modified"
    alpha: float = 0.05
    method: str = "bh"

    def check(self, kinds: list[str]) -> None:
        """Refuse bad settings once, before any input is opened."""
        check_choice("test", self.test, GRANGER_TESTS)
        check_choice("method", self.method, METHODS)
        check_share("alpha", self.alpha)
        check_count("trim", self.trim, 0)
        if self.max_volumes is not None:
            check_count("--max-volumes", self.max_volumes, 3)
        check_options(self.strategy, self.fd_threshold)
        for name in _FOR_GRANGER:
            if getattr(self, name) and not any(KINDS[kind].takes(name) for kind in kinds):
                raise ValueError(f"{option(name)} is for Granger causality. Add --kind gc.")
        if self.test == "fast" and not any(KINDS[kind].takes("fast") for kind in kinds):
            raise ValueError("--test fast is for Granger causality. Add --kind gc.")
        if self.neighbors is not None and not any(KINDS[kind].conditional for kind in kinds):
            raise ValueError(
                "--neighbors is for the conditional kinds. Add --kind partial-correlation, or "
                "leave it out."
            )
        if self.seeds and (others := [kind for kind in kinds if kind not in KINDS_OF_MAPS]):
            raise ValueError(
                f"A seed map is of {', '.join(KINDS_OF_MAPS)}, and not of "
                f"{KINDS[others[0]].title}. Give one of those as --kind."
            )
        if self.contrast and not any(KINDS[kind].takes("contrast") for kind in kinds):
            raise ValueError("--contrast is for modulation. Add --kind modulation.")
        for kind in map(get_kind, kinds):
            check_band(*self.band(kind))
            self.model(kind, [] if self.groups else None).check_test(self.test_for(kind))

    def test_for(self, kind: Kind) -> str:
        """Only Granger causality has a fast test. The other kinds keep the default beside it."""
        return "modified" if self.test == "fast" and not kind.takes("fast") else self.test

    def band(self, kind: Kind) -> tuple[float | None, float | None]:
        """Filtering harms the directed kinds, so they get only the edges that the user names."""
        high, low = DEFAULT_BAND if kind.band_passed else (None, None)
        return cut_off(self.high_pass, high), cut_off(self.low_pass, low)

    @property
    def adjusts(self) -> bool:
        """Whether the results' own test allows for what a scan's regions have in common."""
        return self.adjust_dof and self.test in MODIFIED_TESTS

    def has_neighbors(self, kind: Kind) -> bool:
        return kind.conditional and self.neighbors is not None

    def model(self, kind: Kind, groups: Groups | None, shared: Neighbors | None = None) -> Model:
        """Until the `shared` neighbours are known, each series' own stand in for them."""
        asked = "auto" if isinstance(self.neighbors, Path) else self.neighbors
        neighbors = (shared or asked) if kind.conditional else None
        return Model(
            kind,
            order=self.order,
            source_order=self.source_order,
            groups=groups,
            n_components=self.n_components,
            window=self.window,
            truncation=self.truncation,
            require_lead=self.require_lead and kind.takes("require_lead"),
            neighbors=neighbors,
            adjust_dof=self.adjust_dof,
            contrast=self.contrast if kind.takes("contrast") else None,
        )

    def record(self, kind: Kind) -> dict[str, Any]:
        """List the settings that bear on one kind's results."""
        record = asdict(self)
        del record["allow_similar_runs"]  # it lets a run through, and changes no result
        del record["adjust_dof"]  # each result's own settings tell whether it was adjusted
        record["high_pass"], record["low_pass"] = (x and float(x) for x in self.band(kind))
        record["test"] = self.test_for(kind)
        for name in ("seeds", "max_volumes"):
            if not record[name]:
                del record[name]
        if not kind.takes("contrast"):
            del record["contrast"]
        if not kind.takes("order"):
            del record["order"], record["source_order"]
        for name in _FOR_GRANGER:  # left out when off, as they were before they existed
            if not (record[name] and kind.takes(name)):
                del record[name]
        if self.n_components == "all":
            record["n_components"] = None
        del record["neighbors"]
        if self.has_neighbors(kind):  # which ones is each variant's own, and in its results
            record["neighbors"] = "shared"
        return record

    def cleaning(self, kind: Kind) -> dict[str, Any]:
        """List those of them that bear on the series."""
        return {name: value for name, value in self.record(kind).items() if name in _CLEANING}


@dataclass(frozen=True)
class SavedTemplate:
    """Where a worker finds a variant's neighbours. They are too large to send with every job."""

    path: Path
    fingerprint: str


@dataclass(frozen=True)
class Request:
    kinds: list[str]
    analysis: Analysis
    out: Path
    overwrite: bool = False
    compact: bool = False
    node_table: bool = False
    command: tuple[str, ...] = ()  # as the user typed it
    # By variant, and by whether they are for Granger causality.
    templates: dict[tuple[str, bool], SavedTemplate] = field(default_factory=dict)

    def template_for(self, variant: str, kind: Kind) -> SavedTemplate | None:
        return self.templates.get((variant, kind.directed)) if kind.conditional else None

    @property
    def saving(self) -> SaveOptions:
        alpha, method = self.analysis.alpha, self.analysis.method
        return SaveOptions(alpha, method, self.compact, node_table=self.node_table)
