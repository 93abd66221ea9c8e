"""What one invocation asks for."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS, Kind
from fcstats._messages import check_choice, check_count, check_share
from fcstats.engine.matrix import Model
from fcstats.engine.nodes import Groups
from fcstats.io.confounds import STRATEGIES
from fcstats.preprocessing import DEFAULT_BAND, check_band
from fcstats.stats.fdr import METHODS
from fcstats.stats.pvalues import TESTS
from fcstats.timeseries import check_t_r


@dataclass(frozen=True)
class Reading:
    """How to read an input. These may differ between the inputs of one output folder."""

    t_r: float | None = None
    time_axis: int | None = None
    variable: str | None = None
    run_lengths: list[int] | None = None
    atlas: list[Path] = field(default_factory=list)
    labels: Path | None = None
    outliers: Path | None = None

    def __post_init__(self) -> None:
        check_t_r(self.t_r)
        check_choice("time_axis", self.time_axis, (None, 0, 1))

    def files(self) -> list[Path]:
        return [path for path in (*self.atlas, self.labels, self.outliers) if path]

    def record(self) -> dict[str, Any]:
        """The files are recorded by their content instead."""
        return {k: v for k, v in asdict(self).items() if k not in ("atlas", "labels", "outliers")}


@dataclass(frozen=True)
class Analysis:
    """What to compute. Results of one kind in one folder must agree on these."""

    high_pass: float | None = None  # None: the kind's default; 0: no such edge
    low_pass: float | None = None
    trim: int = 0
    confounds: bool = True
    strategy: str | list[str] | None = None
    global_signal: bool = False
    fd_threshold: float | None = None
    pool_runs: bool = False
    order: int | str = "auto"
    source_order: int | str | None = None
    groups: bool = False
    n_components: int | None = None
    window: str | None = None
    truncation: int | None = None
    test: str = "modified"
    alpha: float = 0.05
    method: str = "bh"

    def check(self, kinds: list[str]) -> None:
        """Refuse bad settings once, before any input is opened."""
        check_choice("test", self.test, TESTS)
        check_choice("method", self.method, METHODS)
        check_share("alpha", self.alpha)
        check_count("trim", self.trim, 0)
        if isinstance(self.strategy, str):
            check_choice("strategy", self.strategy, STRATEGIES)
        for kind in map(KINDS.__getitem__, kinds):
            check_band(*self.band(kind))
            self.model(kind, [] if self.groups else None)

    def band(self, kind: Kind) -> tuple[float | None, float | None]:
        """Filtering biases Granger causality, so it gets only the edges that the user names."""
        high, low = (None, None) if kind.directed else DEFAULT_BAND
        return (
            high if self.high_pass is None else self.high_pass or None,
            low if self.low_pass is None else self.low_pass or None,
        )

    def model(self, kind: Kind, groups: Groups | None) -> Model:
        options = self.n_components, self.window, self.truncation
        return Model(kind, self.order, self.source_order, groups, *options)

    def record(self, kind: Kind) -> dict[str, Any]:
        """List the settings that bear on one kind's results."""
        record = asdict(self)
        record["high_pass"], record["low_pass"] = self.band(kind)
        if not kind.directed:
            del record["order"], record["source_order"]
        return record


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Describe how two records differ; empty if they agree."""
    changed = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    return ", ".join(f"{key} was {old.get(key)}, now {new.get(key)}" for key in changed)
