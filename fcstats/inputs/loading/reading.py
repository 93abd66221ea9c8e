"""What the user says about an input. Each field that is set wins over the producer's record."""

from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from fcstats._messages import check_choice, check_count, option
from fcstats.inputs.producers.motion_conventions import CONVENTIONS
from fcstats.series.cleaning import CLEANING_ORDERS, Cleaning
from fcstats.series.events import EventColumns
from fcstats.series.filtering import check_band
from fcstats.stats.arguments import check_t_r

MAX_RADIUS = 100  # mm
_MAX_LEAD_IN = 1000  # volumes, by which a series may start before its events' clock


def cut_off(asked: float | None, default: float | None) -> float | None:
    """Read one edge of a filter as the user states it: None for the default, and 0 for none."""
    if asked is None:
        return default
    if asked == 0:
        return None
    return asked


def check_radius(radius: Any) -> None:
    is_number = isinstance(radius, Real) and not isinstance(radius, bool)
    if not (is_number and 0 <= float(radius) <= MAX_RADIUS):
        raise ValueError(f"{option('radius')} must be from 0 to {MAX_RADIUS} mm; got {radius!r}.")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    t_r: float | None = None
    time_axis: int | None = None
    variable: str | None = None
    run_lengths: tuple[int, ...] | None = None
    atlas: tuple[Any, ...] = ()  # paths; in Python, loaded images too
    seeds: tuple[Path | str | tuple[float, ...], ...] = ()  # as the command line gives them
    radius: float | None = None
    names: tuple[str, ...] | None = None  # of the regions
    label_files: tuple[Path, ...] = ()
    surfaces: tuple[Path, ...] = ()
    outliers: Path | None = None
    censor_value: int | None = None
    confounds: Path | None = None
    motion_format: str | None = None
    events: tuple[Path, ...] | None = None  # None: look for them
    events_column: str | None = None
    events_weights: tuple[str, ...] = ()
    dropped_volumes: int | None = None  # from its start, which the events still count
    # What was done before; 0 says that it was not.
    high_pass: float | None = None
    low_pass: float | None = None
    n_confounds: int | None = None
    cleaning_order: str | None = None

    def __post_init__(self) -> None:
        check_t_r(self.t_r)
        if self.radius is not None:
            check_radius(self.radius)
        check_band(self.high_pass or None, self.low_pass or None)
        for name, allowed in (
            ("time_axis", (0, 1)),
            ("censor_value", (0, 1)),
            ("motion_format", CONVENTIONS),
            ("cleaning_order", CLEANING_ORDERS),
        ):
            if getattr(self, name) is not None:
                check_choice(option(name), getattr(self, name), allowed)
        if self.n_confounds is not None:
            check_count(option("n_confounds"), self.n_confounds, 0)
        if self.dropped_volumes is not None:
            check_count(option("dropped_volumes"), self.dropped_volumes, -_MAX_LEAD_IN)

    @property
    def event_columns(self) -> EventColumns:
        return EventColumns(self.events_column, self.events_weights)

    def overrule(self, recorded: Cleaning) -> Cleaning:
        return replace(
            recorded.with_count(self.n_confounds),
            high_pass=cut_off(self.high_pass, recorded.high_pass),
            low_pass=cut_off(self.low_pass, recorded.low_pass),
            cleaning_order=self.cleaning_order or recorded.cleaning_order,
        )

    def files(self) -> list[Path]:
        named = (self.confounds, *self.atlas, *self.label_files, self.outliers, *self.surfaces)
        return [path for path in (*named, *self.seeds) if isinstance(path, Path)]
