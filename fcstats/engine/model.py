"""The arguments of `connectivity` that shape the test."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from fcstats._kinds import Kind
from fcstats._messages import (
    capital,
    check_choice,
    check_count,
    check_flag,
    option,
    python_or_cli_text,
)
from fcstats.engine.templates import check_n_neighbors
from fcstats.results.atlases import Groups
from fcstats.results.neighbors import Neighbors
from fcstats.stats.bartlett import LagWindow
from fcstats.stats.order import order_method
from fcstats.stats.pvalues import GRANGER_TESTS


@dataclass(frozen=True, eq=False)
class Model:
    kind: Kind
    order: int | str = "auto"
    source_order: int | str | None = None
    groups: Groups | None = None
    n_components: int | str | None = None
    window: str | None = None
    truncation: int | None = None
    require_lead: bool = False
    neighbors: int | str | Neighbors | None = None
    adjust_dof: bool = True
    condition: str | None = None
    contrast: str | None = None
    modulator: Any = None

    def __post_init__(self) -> None:
        order_method("order", self.order)
        if self.source_order is not None:
            order_method("source_order", self.source_order)
        LagWindow(self.window, self.truncation)
        check_flag("adjust_dof", self.adjust_dof)
        self._check_task_arguments()
        if self.groups is not None and self.kind.signed:
            raise ValueError(
                f"{option('groups')} does not apply to {self.kind.name}, which relates two single "
                "series. Use mutual information between networks."
            )
        if self.n_components is not None:
            if not (isinstance(self.n_components, str) and self.n_components in ("auto", "all")):
                check_count(f"{option('n_components')}, unless 'auto' or 'all',", self.n_components)
            if self.groups is None:
                raise ValueError(
                    f"{option('n_components')} reduces each network, so it needs "
                    f"{option('groups')}."
                )
        if self.neighbors is not None:
            self._check_neighbors()
        if self.require_lead and not self.can_require_lead:
            raise ValueError(
                f"{option('require_lead')} applies only to pairwise Granger causality between "
                f"regions, or to the conditional kind with {option('neighbors')}, because the lag "
                "test relates two single series. Leave it out."
            )

    @property
    def between_two_regions(self) -> bool:
        """Each test is of two regions, given at most their neighbours."""
        return self.groups is None and not (self.kind.conditional and self.neighbors is None)

    @property
    def can_require_lead(self) -> bool:
        return self.kind.is_granger and self.between_two_regions

    def check_test(self, test: str) -> None:
        check_choice("test", test, GRANGER_TESTS)
        if test != "fast":
            return
        if not self.kind.is_granger:
            raise ValueError(
                f"{option('test', 'fast')} is for Granger causality. For {self.kind.title}, use "
                f"the default, {option('test', 'modified')}."
            )
        if not self.between_two_regions:
            instead = "" if self.groups is not None else f", or give {option('neighbors', 'auto')}"
            raise ValueError(
                f"{option('test', 'fast')} is not offered between networks, or given all other "
                f"regions. Use {option('test', 'modified')}{instead}."
            )

    def _check_task_arguments(self) -> None:
        for name in ("condition", "contrast"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and 0 < len(value.strip()) < 5000):
                raise ValueError(
                    f"{option(name)} must be text that names conditions; got {value!r}."
                )
        given = [name for name in ("contrast", "modulator") if getattr(self, name) is not None]
        if given and not self.kind.arguments:
            raise ValueError(
                f"{option(given[0])} is for {option('kind', 'modulation')}. For {self.kind.title} "
                f"in one condition, give {option('condition')}."
            )
        if self.kind.arguments and len(given) != 1:
            needed = python_or_cli_text(
                " or ".join(self.kind.arguments), option(self.kind.arguments[0])
            )
            raise ValueError(
                f"{capital(self.kind.title)} needs one thing to follow: give {needed}"
                f"{python_or_cli_text(' to connectivity', '')}."
            )
        if self.condition and self.contrast:
            raise ValueError(
                f"{option('contrast')} compares conditions, and {option('condition')} keeps only "
                "one. Ask for each in a call of its own."
            )

    def _check_neighbors(self) -> None:
        if not self.kind.conditional:
            raise ValueError(
                f"{option('neighbors')} is for partial correlation and the conditional kinds, but "
                f"{self.kind.title} conditions on no other region. Leave it out."
            )
        if self.groups is not None:
            raise ValueError(
                f"{option('neighbors')} is for tests between regions, and {option('groups')} for "
                "tests between networks. Give one of them."
            )
        if isinstance(self.neighbors, Neighbors):
            self.neighbors._template(self.kind)
        elif isinstance(self.neighbors, str | Integral) and "json" not in str(self.neighbors):
            check_n_neighbors("neighbors", self.neighbors)
        else:
            raise ValueError(
                "neighbors must be 'auto', a whole number, or what select_neighbors or "
                f"load_neighbors returns; got {self.neighbors!r}."
            )
