"""Plain text for the terminal. Names and descriptions come from users' files, so nothing here is markup."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "") -> None:
    """Print a line of the answer."""
    print(_printable(text))


def complain(text: str) -> None:
    """Print a line on standard error."""
    print(_printable(text), file=sys.stderr)


def say_table(rows: Iterable[Sequence[object]], indent: str = "  ") -> None:
    """Print rows in aligned columns. Floats get six digits."""
    cells = [[f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    columns = max(map(len, cells), default=0)
    widths = [max((len(row[index]) for row in cells if index < len(row) - 1), default=0) for index in range(columns)]
    for row in cells:
        say((indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False))).rstrip())


def _printable(text: str) -> str:
    """Control characters, which a terminal would obey, are shown as escapes."""
    return _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
