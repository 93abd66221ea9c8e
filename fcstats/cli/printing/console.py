"""The terminal: results go to standard output, progress and trouble to standard error."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from rich.console import Console, RenderableType
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)
from rich.text import Text

from fcstats._messages import NoUsableInputError, code_of, collect_notices, counted, printable
from fcstats.report.outcomes import one_line

_MAX_ALIKE = 3  # notices with one code that are all printed
_MAX_LINES = 10


def say(text: str, style: str | None = None, stderr: bool = False) -> None:
    # No markup: labels and file names are the user's text.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    text = printable(text)
    console.print(text.encode(console.encoding, "replace").decode(console.encoding), style=style)


def shown(path: Path | str) -> str:
    return str(path).removeprefix(os.getcwd() + os.sep)


def error(problem: BaseException) -> None:
    if not isinstance(problem, NoUsableInputError):
        errors([one_line(problem)])
        return
    *causes, way_out = problem.args
    errors(causes)
    if way_out:
        say(way_out, "bold", stderr=True)


def warning(text: str) -> None:
    warnings([text])


def warnings(texts: Sequence[str]) -> None:
    _say_some("Warning", _condensed(texts), "yellow")


def errors(texts: Sequence[str]) -> None:
    _say_some("Error", texts, "red")


def _condensed(texts: Sequence[str]) -> list[str]:
    """Let the first of many notices with one code stand for them all."""
    by_code = defaultdict(list)
    for text in texts:
        by_code[getattr(text, "code", text)].append(text)
    lines = []
    for some in by_code.values():
        many = len(some) > _MAX_ALIKE
        lines += [f"{some[0]} (and {len(some) - 1:,} more like it)"] if many else some
    return lines


def _say_some(label: str, texts: Sequence[str], style: str) -> None:
    for text in texts[:_MAX_LINES]:
        say(f"{label}: {text}", style, stderr=True)
    if len(texts) > _MAX_LINES:
        say(f"... and {counted(len(texts) - _MAX_LINES, 'more ' + label.lower())}.", style, True)


@contextmanager
def notices() -> Iterator[None]:
    with collect_notices() as collected:
        try:
            yield
        finally:
            warnings(collected)


class Bars(Progress):
    """One bar for each name that it is called with. Warnings can wait under the bars."""

    def __init__(self) -> None:
        self._bars: dict[str, TaskID] = {}
        self._waiting: dict[str, Text] = {}
        name = TextColumn("{task.description}", markup=False)
        columns = name, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        super().__init__(*columns, console=Console(stderr=True))

    def __call__(self, name: str, done: int, total: int) -> None:
        if name not in self._bars:
            self.start()
            self._bars[name] = self.add_task(printable(name))
        self.update(self._bars[name], completed=done, total=total)

    def hold(self, text: str) -> None:
        """Show a cause while a cohort runs. It is printed for good once its count is known."""
        self._waiting.setdefault(code_of(text), Text(f"Warning: {printable(text)}", "yellow"))

    def get_renderables(self) -> Iterator[RenderableType]:
        yield from super().get_renderables()
        yield from list(self._waiting.values())[:_MAX_LINES]

    def close(self) -> None:
        self._waiting.clear()
        if self._bars:
            self.stop()


def progress_bars() -> closing[Bars]:
    return closing(Bars())
