"""Numbers and units as people write them in the cells of a table."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError

LONGEST_CELL = 200

_DIGITS = r"(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_DIGITS}|\({_DIGITS}\)|{_DIGITS}-)(?: ?([^\d\s.,:/+-].*))?", re.A)
_STAMP = re.compile(r"\d{1,4}([-/. ])(?:\d\d?|[^\W\d]{3,9})\1\d{1,4}\b|\d+:\d\d|[^\W\d]{3,9}\.? \d\d?,? \d{4}|\d{8}T\d")
_UNIT_WORDS = """
    s ms us μs sec secs second seconds min minute minutes h hr hrs hour hours d day days hz khz rpm rps rev r u tr rad
    pa kpa mpa hpa bar mbar barg bara psi psia psig psid kpag kpaa mpag atm mmhg inh2o mmh2o
    k c f °c °f °r ° deg degc degf degr kg g t lb lbm lbs lbf kgf m mm cm km ft in l ml am sm nm
    acfm icfm cfm scfm mmscfd kn n knm j kj mj btu w kw mw hp kwh
    v mv kv a ma ka ohm mol kmol ppm % pct percent fraction ratio abs gauge tt ts none
"""
_UNITS = frozenset(_UNIT_WORDS.split())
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
        text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-", 0x2019: "'", 0xFEFF: ""})
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", text).split())


def looks_like_unit(text: str) -> bool:
    """Whether a cell could be a unit, or a placeholder for none, rather than a name."""
    text = plain(text).lower()
    if re.fullmatch(r"[\[(].*[\])]|[-:=_ ]+|1|t-[ts]", text):
        return True
    words = re.split(r"[\s/*·.()^-]+", re.sub(r"(?<=[a-z])\^?-?[1-3]\b|^1(?=/)", "", text))
    return any(words) and all(word in _UNITS for word in words if word)


def bare_unit(text: str) -> str:
    """A unit without its brackets; "" for a placeholder."""
    text = plain(text)
    text = text[1:-1].strip() if re.fullmatch(r"[\[(].*[\])]", text) else text
    return "" if re.fullmatch(r"[-:=_ ]*|1|none|t-?[ts]", text, re.I) else text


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
