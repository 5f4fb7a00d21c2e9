"""A plant file's text as nested tables, within the limits of size and depth."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError, unknown_name
from surgeline.files.text import read_text

FORMAT = 1
LARGEST_PLANT = 32 << 20
#: Tables and lists inside each other. A subsystem takes two levels.
DEEPEST = 100

# The TOML parser takes quadratic time over a dotted key, so one that is too deep is refused before it is parsed.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{{0,200}}"|'[^'\n]{{0,200}}')[ \t]*+){{{DEEPEST}}}""")
_FILE_NAME = re.compile(r'(?:(?<=\bfile)|(?<=_file)|(?<=\bcharacteristic))([ \t]*=[ \t]*)("[^"\n]*")')


def read_document(path: PathLike) -> dict[str, Any]:
    """The tables of a plant file whose format this version knows."""
    text = read_text(path, LARGEST_PLANT)
    too_deep = SurgelineError(f"{path}: tables and lists are nested more than {DEEPEST} deep.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        document = tomllib.loads(_with_forward_slashes(text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        _check_format(
            {"format": int(found[1])} if (found := re.search(r"(?m)^format *= *(\d{1,9})$", text)) else {}, path
        )
        raise SurgelineError(f"{path} is not valid TOML: {_explained(error, text)}") from None
    _check_format(document, path)
    level: list[Any] = [document]
    for _ in range(DEEPEST):
        inside = (item for holder in level for item in (holder.values() if isinstance(holder, dict) else holder))
        level = [item for item in inside if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _check_format(document: Mapping[str, Any], path: PathLike) -> None:
    version = document.get("format", FORMAT)
    if type(version) is not int or version < 1:
        raise SurgelineError(f"{path}: format must be a whole number, as in `format = {FORMAT}`, not {version!r}.")
    if version > FORMAT:
        raise SurgelineError(
            f"{path} has format {version}, and this version of surgeline reads only up to format {FORMAT}. "
            "Upgrade surgeline."
        )


def _with_forward_slashes(text: str) -> str:
    """In a file name pasted from Windows, such as "maps\\table.csv", a backslash parts folders and is no escape."""
    if "\\" not in text:
        return text
    return _FILE_NAME.sub(lambda found: found[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", found[2]), text)


def _explained(error: ValueError, text: str) -> str:
    """The parser's message, the line that it points to, and advice for the commonest slips."""
    place = re.search(r"at line (\d+)", str(error))
    if not place:
        return f"{str(error)[:200]}."
    line = text.split("\n")[int(place[1]) - 1].strip()[:120]
    advice = ""
    if re.search(r"[\u2018\u2019\u201c\u201d]", line):
        advice = '\nUse straight quotes: "...".'
    elif re.search(r"[\xa0\u2000-\u200b\u202f\u3000]", text.split("\n")[int(place[1]) - 1]):
        advice = "\nThis line holds a no-break or other special space. Type a plain one."
    elif re.search(r"=\s*-?\d+,\d+\s*$", line):
        advice = "\nWrite the number with a decimal point."
    elif re.search(r"=\s*(True|False)\b", line):
        advice = "\nWrite true and false in lower case."
    elif re.fullmatch(r"""[^=]+=\s*(?:[^\W\d]|-?[\d.]+\s*[^\s\d.#])[^"']*""", line):
        advice = '\nText, and a number with a unit, go in quotes: volume = "0.21 m^3".'
    return f"{error}.\n  {line}{advice}"


def table(value: Any, name: str) -> dict[str, Any]:
    """Refuse a value that is not a table."""
    if not isinstance(value, dict):
        raise SurgelineError(f"{name} must be a table of `name = value` lines, not {shown(value)}.")
    return value


def check_keys(given: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Refuse the first key that is not known."""
    for key in given:
        if key not in known:
            raise unknown_name("key", key, known, where)


def dotted(values: Mapping[str, Any], leaves: Collection[str] = (), prefix: str = "") -> dict[str, Any]:
    """Values by dotted name, whether the names were quoted or not. A table with a key of `leaves` is one value."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        nested = isinstance(value, dict) and value and not _is_leaf(value, leaves)
        for name, item in (dotted(value, leaves, f"{prefix}{key}.") if nested else {prefix + key: value}).items():
            if name in flat:
                raise SurgelineError(f"{name} is given twice.")
            flat[name] = item
    return flat


def _is_leaf(value: Mapping[str, Any], leaves: Collection[str]) -> bool:
    return any(key in leaves and not isinstance(item, dict) for key, item in value.items())


def shown(value: Any) -> str:
    """A value for a message, cut short."""
    return "a table" if isinstance(value, dict) else str(value).lower() if isinstance(value, bool) else repr(value)[:60]
