"""Say once what many inputs have to say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fcstats._messages import name_some
from fcstats.pipeline.job import Job
from fcstats.pipeline.summary import Outcome

WARNING = "warning"


@dataclass
class Message:
    status: str
    texts: dict[str, str] = field(default_factory=dict)  # by input; they differ only in detail

    @property
    def names(self) -> list[str]:
        return list(self.texts)

    @property
    def text(self) -> str:
        return next(iter(self.texts.values()))

    @property
    def alike(self) -> bool:
        return len(set(self.texts.values())) == 1

    def line(self, most: int) -> str:
        if self.alike:
            return f"{name_some(self.names, most)}: {self.text}"
        return f"{self.names[0]}: {self.text} Likewise: {name_some(self.names[1:], most)}."


def gist_of(text: str, name: str, files: list[Path]) -> str:
    """Take out of a message what differs from one input to the next."""
    for path in files:
        text = text.replace(str(path), "").replace(path.name, "")
    if len(name) > 3:  # a shorter one also occurs inside words
        text = text.replace(name, "")
    return re.sub(r"[\d.,-]*\d(, [\d.,]*\d)*( and \d+ more)?", "#", text)


def gather(outcomes: Sequence[Outcome], jobs: Sequence[Job]) -> list[Message]:
    """Put together the messages that differ only in their files and numbers."""
    files = {job.name: job.files() for job in jobs}
    gathered: dict[tuple[str, str], Message] = {}
    for outcome in outcomes:
        said = [(outcome.status, outcome.message)] if outcome.message else []
        for status, text in [*said, *((WARNING, notice) for notice in outcome.notices)]:
            gist = gist_of(text, outcome.name, files.get(outcome.name, []))
            message = gathered.setdefault((status, gist), Message(status))
            if message.texts.setdefault(outcome.name, text) != text:  # one input, twice
                gathered.setdefault((status, text), Message(status)).texts[outcome.name] = text
    return list(gathered.values())
