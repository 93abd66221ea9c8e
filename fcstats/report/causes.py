"""Say once what many inputs have to say."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fcstats._messages import code_of, counted
from fcstats.report.outcomes import Outcome

WARNING = "warning"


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
        """Give one example, with its remedy, and the count."""
        names = self.names
        count = f" (in {counted(len(names), noun)})" if len(names) > 1 else ""
        names_its_file = f"/{names[0]}." in f"/{self.text}"
        whose = "" if names_its_file else f"{names[0]}: "
        return f"{whose}{self.text}{count}"


def gather(outcomes: Sequence[Outcome]) -> list[Cause]:
    causes: dict[tuple[str, str], Cause] = {}
    for outcome in outcomes:
        said = [(outcome.status, outcome.message)] if outcome.message else []
        for status, text in [*said, *((WARNING, notice) for notice in outcome.notices)]:
            cause = causes.setdefault((status, code_of(text)), Cause(status, code_of(text)))
            if (outcome.name, text) not in cause.details[-10:]:  # each kind may say the same
                cause.details.append((outcome.name, text))
    return list(causes.values())
