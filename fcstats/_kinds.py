"""The kinds of connectivity. Light enough for the command line to import at start-up."""

from dataclasses import dataclass

from fcstats._messages import check_choice


@dataclass(frozen=True)
class Kind:
    name: str
    measure: str  # "correlation", "information" or "granger"
    conditional: bool

    @property
    def directed(self) -> bool:
        return self.measure == "granger"

    @property
    def title(self) -> str:
        """The name as it stands in a sentence."""
        return self.name.replace("granger", "Granger")


KINDS = {
    kind.name: kind
    for kind in (
        Kind("correlation", "correlation", False),
        Kind("partial correlation", "correlation", True),
        Kind("mutual information", "information", False),
        Kind("conditional mutual information", "information", True),
        Kind("granger causality", "granger", False),
        Kind("conditional granger causality", "granger", True),
    )
}
DEFAULT_KINDS = ("mutual information", "granger causality")


def get_kind(name: str) -> Kind:
    check_choice("kind", name, KINDS)
    return KINDS[name]
