"""Numbers and units as people write them in the cells of a table."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.modeling.spellings import PLACEHOLDERS
from surgeline.modeling.units import is_unit

LONGEST_CELL = 200

_DIGITS = r"(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_DIGITS}|\({_DIGITS}\)|{_DIGITS}-)(?: ?([^\d\s.,:/+-].*))?", re.A)
_IN_BRACKETS = re.compile(r"[\[(].*[\])]")
_STAMP = re.compile(r"\d{1,4}([-/. ])(?:\d\d?|[^\W\d]{3,9})\1\d{1,4}\b|\d+:\d\d|[^\W\d]{3,9}\.? \d\d?,? \d{4}|\d{8}T\d")
# NFKC would make an o of the masculine ordinal, which is often typed for a degree sign.
_TYPOGRAPHY = str.maketrans({"º": "°", "˚": "°", "\u2013": "-", "\u2019": "'", "\ufeff": ""})
# Signs of the decimal mark: it is followed by other than three digits, or cannot be a thousands mark where it stands.
_EVIDENCE = {
    mark: re.compile(
        rf"^ *[-+(\u2212]?(?:\d*[{mark}](?:\d\d?|\d{{4,}}|\d+[eE][-+]?\d+)|(?:0|\d{{4,}})?[{mark}]\d+"
        rf"|\d{{1,3}}(?:[{other}' \xa0\u202f]\d{{3}})+[{mark}]\d+|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})(?![\d.,:/])",
        re.M,
    )
    for mark, other in (".,", ",.")
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def plain(text: str) -> str:
    """Text without typography: full-width letters, raised digits, odd spaces, minus signs and control codes."""
    text = text[: 10 * LONGEST_CELL]
    if not text.isascii():
        # 10³ must not become 103.
        text = re.sub(r"(?<=[0-9])(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "^", text).translate(_TYPOGRAPHY)
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", text).split())


@functools.lru_cache(maxsize=4096)
def looks_like_unit(text: str) -> bool:
    """Whether a cell could be a unit, or a placeholder for none, rather than a name."""
    text = plain(text)
    if _IN_BRACKETS.fullmatch(text):
        return True
    return bool(text) and (_is_placeholder(text) or is_unit(text))


def bare_unit(text: str) -> str:
    """A unit without its brackets; "" for a placeholder."""
    text = plain(text)
    if _IN_BRACKETS.fullmatch(text) and not re.fullmatch(r"\([^()]*\).+", text):
        text = text[1:-1].strip()
    return "" if _is_placeholder(text) else text


def _is_placeholder(text: str) -> bool:
    return not text.strip("-:=_ ") or text.lower() in PLACEHOLDERS


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time."""
    text = plain(cell[:LONGEST_CELL])
    number = _NUMBER.fullmatch(text)
    return bool((number and (not number[2] or looks_like_unit(number[2]))) or _STAMP.match(text))


def decimal_marks(cells: Iterable[str]) -> str:
    """The decimal marks that these cells are seen to use: none, one or both."""
    text = "\n".join(cells)
    return "".join(mark for mark in ".," if mark in text and _EVIDENCE[mark].search(text))


@dataclass(frozen=True)
class Numbers:
    """A column's values, with NaN for each cell that is not a finite number, and the unit typed beside them."""

    values: np.ndarray
    unit: str = ""


def read_numbers(cells: Sequence[str], mark: str | None, lines: Sequence[int], name: str) -> Numbers:
    """Read cells with this decimal mark. With None, a cell such as 1,234 is refused. `name` is the file's."""
    if mark:
        try:
            text = "\n".join(cells)
            if (mark == "," and "." in text) or "_" in text:
                raise ValueError
            values = np.array(text.replace(",", ".").split("\n") if mark == "," else cells, dtype=float)
            if len(values) == len(cells):
                return Numbers(np.where(np.isfinite(values), values, np.nan))
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    units: dict[str, int] = {}
    known: dict[str, tuple[float, str]] = {}
    for row, cell in enumerate(cells):
        if cell not in known:
            try:
                known[cell] = _number(cell, mark)
            except SurgelineError as error:
                raise SurgelineError(f"{name}, line {lines[row]}: {error}") from None
        values[row], unit = known[cell]
        if unit:
            units.setdefault(unit, row)
    if len(units) > 1:
        (first, _), (second, row) = list(units.items())[:2]
        raise SurgelineError(f"{name}, line {lines[row]}: this column changes its unit from {first} to {second}.")
    return Numbers(np.where(np.isfinite(values), values, np.nan), next(iter(units), ""))


def _number(cell: str, mark: str | None) -> tuple[float, str]:
    if mark == "." and "_" not in cell:
        try:
            return float(cell), ""
        except ValueError:
            pass
    found = _NUMBER.fullmatch(plain(cell)) if len(cell) <= LONGEST_CELL else None
    if not found or (found[2] and not looks_like_unit(found[2])):
        return np.nan, ""
    sign = -1 if found[1][0] in "(-" or found[1][-1] == "-" else 1
    text = found[1].strip("()+-").replace("'", "").replace(" ", "").lower().replace("d", "e")
    if not _AMBIGUOUS.fullmatch(text):
        mark = decimal_marks([text]) or "."
    elif mark is None:
        raise SurgelineError(
            f"{cell.strip()} may be {text.replace(',', '').replace('.', '')} or {text.replace(',', '.')}. "
            "State the decimal mark with --decimal (decimal= in Python or a plant file)."
        )
    try:
        return sign * float(text.replace("," if mark == "." else ".", "").replace(",", ".")), found[2] or ""
    except ValueError:
        return np.nan, ""
