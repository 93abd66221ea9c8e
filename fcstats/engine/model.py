"""The arguments of `connectivity` that shape the test."""

from dataclasses import dataclass

from fcstats._kinds import Kind
from fcstats._messages import check_count, option
from fcstats.engine.nodes import Groups
from fcstats.stats.bartlett import LagWindow
from fcstats.stats.order import order_method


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

    def __post_init__(self) -> None:
        order_method("order", self.order)
        if self.source_order is not None:
            order_method("source_order", self.source_order)
        LagWindow(self.window, self.truncation)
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
        if self.require_lead and (self.groups is not None or not self.kind.can_require_lead):
            raise ValueError(
                f"{option('require_lead')} applies only to pairwise Granger causality between "
                "regions, because the lag test relates two single series. Leave it out."
            )
