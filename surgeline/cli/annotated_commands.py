"""A Click command from an annotated function. Typer does this too, but takes longer to load than most plants to run."""

from __future__ import annotations

import dataclasses
import inspect
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click


class Option:
    """Marks `Annotated[type, Option(...)]` as an option, which by default is named after the function's argument.

    A bool is a flag, a Literal a choice, and a list may be repeated. Other keywords are Click's, with `min` and `max`
    for numbers.
    """

    def __init__(self, *names: str, **settings: Any) -> None:
        self.names = names
        self.settings = settings


class Argument:
    """Marks `Annotated[type, Argument(...)]` as a positional argument."""

    def __init__(self, *, metavar: str, help: str) -> None:
        self.metavar = metavar
        self.help = help


class _Command(click.Command):
    """Click's help page, with a section for the positional arguments."""

    arguments: list[Argument]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.arguments:
            with formatter.section("Arguments"):
                formatter.write_dl([(argument.metavar.strip("[]"), argument.help) for argument in self.arguments])
        super().format_options(ctx, formatter)


def build(name: str, command: Callable[..., None] | Mapping[str, Callable[..., None]], help: str) -> click.Command:
    """The command for a function; or, with `help`, the group for several by name."""
    if isinstance(command, Mapping):
        return click.Group(name, [build(key, function, "") for key, function in command.items()], help=help)
    function = command
    declared = _declared(function)

    def call(**values: Any) -> None:
        _call(function, values)

    built = _Command(name, callback=call, help=function.__doc__, params=[_parameter(*pair) for pair in declared])
    built.arguments = [mark for _, hint in declared if isinstance(mark := hint.__metadata__[0], Argument)]
    return built


def _declared(function: Callable[..., Any]) -> list[tuple[inspect.Parameter, Any]]:
    """Each argument with its annotation. One whose type is a dataclass stands for its fields, which commands share."""
    hints = typing.get_type_hints(function, include_extras=True)
    declared = []
    for name, argument in inspect.signature(function).parameters.items():
        if dataclasses.is_dataclass(hints[name]):
            declared += _declared(hints[name])
        else:
            declared.append((argument, hints[name]))
    return declared


def _call(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call a command, or make one of its dataclasses, with what Click has read."""
    hints = typing.get_type_hints(function, include_extras=True)
    arguments = {}
    for name in inspect.signature(function).parameters:
        if dataclasses.is_dataclass(hints[name]):
            arguments[name] = _call(hints[name], values)
        elif _kind(hints[name])[1]:
            arguments[name] = list(values[name]) or None
        else:
            arguments[name] = values[name]
    return function(**arguments)


def _kind(hint: Any) -> tuple[Any, bool]:
    """The type of one value, and whether several may be given."""
    kind = typing.get_args(hint)[0]
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        kind = typing.get_args(kind)[0]
    return (typing.get_args(kind)[0], True) if typing.get_origin(kind) is list else (kind, False)


def _parameter(argument: inspect.Parameter, hint: Any) -> click.Parameter:
    mark = hint.__metadata__[0]
    kind, several = _kind(hint)
    required = argument.default is argument.empty
    shared: dict[str, Any] = {
        "required": required,
        "type": click.Path(readable=False, path_type=Path) if kind is Path else kind,
    }
    if not required and argument.default is not None:
        shared["default"] = argument.default
    if isinstance(mark, Argument):
        return click.Argument([argument.name], nargs=-1 if several else 1, metavar=mark.metavar, **shared)
    settings = {"show_default": kind is not bool, **mark.settings}
    if bounds := {key: settings.pop(key) for key in ("min", "max") if key in settings}:
        shared["type"] = (click.IntRange if kind is int else click.FloatRange)(**bounds)
    if typing.get_origin(kind) is typing.Literal:
        shared["type"] = click.Choice(typing.get_args(kind))
    if kind is bool:
        shared["is_flag"] = True
    names = mark.names or ["--" + argument.name.replace("_", "-")]
    return click.Option([*names, argument.name], multiple=several, **shared, **settings)
