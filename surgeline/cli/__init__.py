"""The `surgeline` command: one module a subcommand, and one way to fail."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import surgeline
from surgeline.cli.printing import complain
from surgeline.errors import SurgelineError

#: Each is a module of this package whose `command` is a function, or a Typer if it has subcommands.
COMMANDS: list[str] = [
    # One a line, in the order of the help page.
    "demo",
    "run",
    "check",
    "map",
    "components",
]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 0, 1 for a failed job, 2 for wrong usage, or 130 after Ctrl-C."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console may lack the letters of a user's names.
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = _dispatch(words)
        sys.stdout.flush()
        return status
    except SurgelineError as error:
        complain(f"Error: {error}")
    except KeyboardInterrupt:
        complain("Interrupted.")
        return 130
    except MemoryError:
        complain("Error: There is not enough memory for this job. Ask for fewer points or outputs.")
    except BrokenPipeError:
        _drop_output()
    except OSError as error:
        complain(f"Error: {error}.")
        _drop_output()
    return 1


def _dispatch(words: list[str]) -> int:
    # Without rich, help and usage errors are plain text, so brackets in them are never taken for markup.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_program)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        command = importlib.import_module(f"surgeline.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    try:
        typer.main.get_command(app).main(words, prog_name="surgeline")
    except SystemExit as stop:
        if stop.code == 130:
            raise KeyboardInterrupt from None
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    return 0


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"surgeline {surgeline.__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Model, simulate, control and identify compression systems. Begin with `surgeline demo`."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    complain(f"Warning: {message}")


def _drop_output() -> None:
    """Keep Python from failing once more, aloud, when it flushes a closed or full standard output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
