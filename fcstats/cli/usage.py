"""How flags are read and shown, where that differs from Typer's own way."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

from fcstats._messages import name_some, printable


def _untyped(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if isinstance(parameter, TyperArgument) or parameter.is_flag:
            vars(parameter)["display_type_rich"] = lambda ctx: ""
    return parameters


def _one_label_each(arguments: list[str]) -> list[str]:
    """Turn --participant-label 01 02 into --participant-label 01 --participant-label 02."""
    flag = "--participant-label"
    spelled: list[str] = []
    for word in arguments:
        if spelled[-2:-1] == [flag] and re.fullmatch(r"\w[\w+-]*", word):
            spelled.append(flag)
        spelled.append(flag if word == "--participant_label" else word)
    return spelled


def _overruled(parameters: list[Any], arguments: list[str]) -> Iterator[str]:
    """Name each flag that takes one value and was given several, of which only the last counts."""
    single = {
        flag
        for parameter in parameters
        if not isinstance(parameter, TyperArgument)
        and not (parameter.multiple or parameter.is_flag)
        for flag in parameter.opts
    }
    values = defaultdict(list)
    for word, following in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        if flag in single:
            values[flag].append(value if equals else following)
    for flag, (*earlier, last) in values.items():
        if unused := [repr(value) for value in earlier if value != last]:
            yield f"{flag} takes one value, so {last!r} is used, and not {name_some(unused)}."


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args = _one_label_each(args)
        for text in _overruled(self.params, args):
            print(f"Warning: {printable(text)}", file=sys.stderr)
        return super().parse_args(ctx, args)

    def get_params(self, ctx: Any) -> list[Any]:
        return _untyped(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _untyped(super().get_params(ctx))
