"""How the package tells its user about trouble."""

import contextlib
import inspect
import os
import re
import shlex
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

TOO_MANY_REGIONS = "too-many-regions"


class FcstatsWarning(UserWarning):
    """Something that may change how a result should be read.

    See Also
    --------
    warnings.simplefilter

    Examples
    --------
    >>> import warnings, fcstats
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fcstats.FcstatsWarning)  # stop at any doubt
    """


class DeclinedError(ValueError):
    """The input is well formed, but this test would give wrong p-values on it."""


class NoUsableInputError(ValueError):
    """No input would give a result. Its arguments are the causes, and last any way out."""


class TooManyRegionsError(ValueError):
    """The series are too short to condition each pair on all other regions."""


class Notice(str):
    """A warning's text. Its code names the cause, which many inputs' texts may have in common."""

    code: str

    def __new__(cls, text: str, *, code: str = "") -> "Notice":
        notice = super().__new__(cls, text)
        notice.code = code
        return notice


def code_of(text: str) -> str:
    """Results before format 3 saved no codes, so their texts are told apart by their words."""
    return getattr(text, "code", "") or wording_of(text)


def wording_of(text: str) -> str:
    """Leave out of a message its numbers, and the names that it lists."""
    return re.sub(r"\S*\d\S*|:.*", "", text).strip()


def cause_of(error: BaseException) -> str:
    """Errors have one cause if they were first raised on the same line."""
    if isinstance(error, TooManyRegionsError):
        return TOO_MANY_REGIONS
    while error.__cause__:
        error = error.__cause__
    frames = traceback.extract_tb(error.__traceback__)
    return f"{frames[-1].filename}:{frames[-1].lineno}" if frames else code_of(str(error))


_collector: ContextVar[Callable[[str], None] | None] = ContextVar("collector", default=None)


def notify(code: str, message: str) -> None:
    """Warn at the user's line of code, or add to the enclosing `collect_notices`."""
    relay([Notice(message, code=code)])


def relay(notices: Iterable[str]) -> None:
    """Pass on notices that were held back."""
    collect = _collector.get() or _warn
    for notice in list(notices):
        collect(notice)


def _warn(message: str) -> None:
    ours = os.path.dirname(__file__) + os.sep, contextlib.__file__  # which runs our `with` blocks
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), FcstatsWarning, stacklevel=level)


@contextmanager
def collect_notices(echo: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """Gather notices instead of warning. Unlike `warnings.catch_warnings`, safe in threads."""
    collected: list[str] = []

    def collect(message: str) -> None:
        if message not in collected:
            collected.append(message)
            if echo:
                echo(message)

    token = _collector.set(collect)
    try:
        yield collected
    finally:
        _collector.reset(token)


@contextmanager
def holding_notices() -> Iterator[list[str]]:
    """Pass the notices on at the end, even after an error. The caller may put others first."""
    held: list[str] = []
    try:
        with collect_notices() as held:
            yield held
    finally:
        relay(held)


@contextmanager
def recording_notices() -> Iterator[dict[str, str]]:
    """Pass the notices on at once, and also keep the first of each cause, by its code."""
    recorded: dict[str, str] = {}
    pass_on = _collector.get() or _warn

    def record(message: str) -> None:
        recorded.setdefault(code_of(message), str(message))
        pass_on(message)

    token = _collector.set(record)
    try:
        yield recorded
    finally:
        _collector.reset(token)


_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


@contextmanager
def command_line() -> Iterator[None]:
    """Word the messages made inside for the command line, where arguments are flags."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def python_or_cli_text(in_python: str, in_shell: str) -> str:
    """Word a remedy for whoever will read it."""
    return in_shell if _on_command_line.get() else in_python


def option(name: str, value: object = None) -> str:
    """Write an argument as its reader types it: time_axis=1, or --time-axis 1."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return python_or_cli_text(name, flag)
    if value is True:
        return python_or_cli_text(f"{name}=True", flag)
    return python_or_cli_text(f"{name}={value!r}", f"{flag} {shlex.quote(str(value))}")


def printable(text: str) -> str:
    """Spell out the characters that would steer a terminal, or break an SVG file."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def name_some(names: Iterable[object], most: int = 8) -> str:
    """Join the first few names, and count the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def by_majority(texts: Sequence[str], names: Sequence[str], noun: str = "scan") -> str:
    """Write 'filtered in 5 scans, and unfiltered in sub-06'. Give nothing if all are alike."""
    whose = defaultdict(list)
    for text, name in zip(texts, names, strict=True):
        whose[text].append(name)
    if len(whose) < 2:
        return ""
    usual, *others = sorted(whose, key=lambda text: -len(whose[text]))
    rest = "; ".join(f"{text} in {name_some(whose[text], 3)}" for text in others[:3])
    more = f"; and {counted(len(others) - 3, 'other way')}" if len(others) > 3 else ""
    return f"{usual} in {counted(len(whose[usual]), noun)}, and {rest}{more}"


def capital(text: str) -> str:
    return text[0].upper() + text[1:]


def counted(number: int, noun: str) -> str:
    """Write '1 edge' or '1,200 edges'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Describe how two records differ; empty if they agree."""
    changed = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    return ", ".join(f"{key} was {old.get(key)}, now {new.get(key)}" for key in changed)


def check_choice(name: str, value: object, allowed: Collection[Any]) -> None:
    # Only scalars are compared: an array would compare element by element.
    if not (isinstance(value, str | Integral | None) and value in allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not (isinstance(value, bool) or getattr(value, "dtype", None) == "bool"):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_share(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1; got {value!r}.")
    return float(value)
