"""The `surgeline` command: one module a subcommand, and one way to fail."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

import click

import surgeline
from surgeline.cli.annotated_commands import build
from surgeline.cli.printing import complain
from surgeline.errors import SurgelineError

#: Each is a module of this package whose `command` is a function, or a dict of them for subcommands.
COMMANDS: list[str] = [
    # One a line, in the order of the help page.
    "demo",
    "run",
    "check",
    "analyze",
    "sweep",
    "study",
    "fit",
    "export",
    "map",
    "monitor",
    "components",
]
#: Python looks for cycles after every 700 new objects. Imports and compiling make many, and hardly any garbage.
_OBJECTS_A_COLLECTION = 100_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    The status is 0, 1 for a failed job, 2 for wrong usage, 3 for a study that does not pass, or 130 after Ctrl-C.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        atexit.register(gc.freeze)  # Searching all that was loaded for cycles, only to exit, takes as long as a run.
        gc.set_threshold(_OBJECTS_A_COLLECTION)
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


def program(names: Sequence[str]) -> click.Group:
    """The command with these subcommands."""
    modules = {name: importlib.import_module(f"surgeline.cli.{name}") for name in names}
    group = _Program(
        "surgeline",
        [build(name, module.command, (module.__doc__ or "").partition(": ")[2]) for name, module in modules.items()],
        help="Model, simulate, control and identify compression systems. Begin with `surgeline demo`.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    return click.version_option(surgeline.__version__, message="surgeline %(version)s")(group)


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _dispatch(words: list[str]) -> int:
    group = program(words[:1] if words and words[0] in COMMANDS else COMMANDS)
    try:
        with group.make_context("surgeline", words or ["--help"]) as context:
            group.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    complain(f"Warning: {message}")


def _drop_output() -> None:
    """Keep Python from failing once more, aloud, when it flushes a closed or full standard output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
