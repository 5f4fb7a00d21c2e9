"""R-line compressor maps of NPSS: the nested tables TB_Wc, TB_PR and TB_eff."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError, listing
from surgeline.files.map_formats.raw import RawMap

_TABLES = {"tb_wc": "flow", "tb_pr": "pressure_ratio", "tb_eff": "efficiency"}
_TOKEN = re.compile(r'//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"\n]*"|[\w.+-]+|[{}()=*;\n]', re.S)


@dataclass
class _Row:
    """The innermost lists of a table, and the line that they end on."""

    rlines: list[float]
    values: list[float]
    line: int


def is_npss(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(Table\s+TB_\w+\s*\(|Subelement\s+Compressor\w*Map\b)", text, re.I | re.M))


class _Tokens:
    def __init__(self, text: str, name: str) -> None:
        self.name, self.position = name, -1
        self.words: list[str] = []
        self.lines: list[int] = []
        line = 1
        for word in _TOKEN.findall(text):
            if word[0] in "/\n":
                line += word.count("\n")
            else:
                self.words.append(word.lower())
                self.lines.append(line)

    def take(self, expected: str | None = None) -> str:
        self.position += 1
        if self.position >= len(self.words):
            raise self.fault("the file ends inside a table. Is it cut short?")
        if expected and self.words[self.position] != expected:
            raise self.fault(f"expected {expected!r}, but found {self.words[self.position][:40]!r}.")
        return self.words[self.position]

    def number(self, word: str) -> float:
        try:
            if np.isfinite(value := float(word)):
                return value
        except ValueError:
            pass
        raise self.fault(f"{word[:40]!r} is not a number.")

    @property
    def line(self) -> int:
        return self.lines[min(self.position, len(self.lines) - 1)] if self.lines else 1

    def fault(self, message: str) -> SurgelineError:
        return SurgelineError(f"{self.name}, line {self.line}: {message}")


def read_npss(text: str, name: str, alpha: float | None) -> RawMap:
    """The map at one `alpha`, the setting of the variable vanes; by default the design's."""
    tokens = _Tokens(text, name)
    tables: dict[str, dict[tuple[float, ...], _Row]] = {}
    settings: dict[str, float] = {}
    depth = 0
    while tokens.position + 1 < len(tokens.words):
        word = tokens.take()
        depth += (word == "{") - (word == "}")
        if word == "table" and (title := tokens.take()) in _TABLES:
            if _TABLES[title] in tables:
                raise tokens.fault(f"a second table {title.upper()}. Give each map its own file.")
            tables[_TABLES[title]] = _table(tokens)
        elif word in ("alphamapdes", "rlinestall") and tokens.take() == "=":
            settings[word] = tokens.number(tokens.take())
    if missing := [
        title
        for title, key in (("TB_Wc", "flow"), ("TB_PR", "pressure_ratio"), ("TB_eff", "efficiency"))
        if key not in tables
    ]:
        raise tokens.fault(f"the file ends without the table {listing(missing)}. Is it cut short, or a turbine's map?")
    if depth:
        raise tokens.fault("the file's braces do not pair up. Is it cut short?")

    alphas = sorted({key[0] for key in tables["flow"]})
    if not alphas:
        raise tokens.fault("the table TB_Wc is empty.")
    design = settings.get("alphamapdes", alphas[0])
    chosen = alpha if alpha is not None else design if design in alphas else alphas[0]
    if chosen not in alphas:
        raise SurgelineError(f"{name} has no alpha {alpha}; it has {listing(f'{value:g}' for value in alphas)}.")
    columns: dict[str, list[float]] = {key: [] for key in ("speed", "surge_flow", *_TABLES.values())}
    rows = []
    for key, row in tables["flow"].items():
        if key[0] != chosen:
            continue
        for quantity, table in tables.items():
            if key not in table or table[key].rlines != row.rlines:
                raise SurgelineError(
                    f"{name}, line {row.line}: the three tables differ in their speeds or R-lines here."
                )
            columns[quantity] += table[key].values
        order = np.argsort(row.rlines)
        stall = settings.get("rlinestall", min(row.rlines))
        surge = float(np.interp(stall, np.take(row.rlines, order), np.take(row.values, order)))
        columns["speed"] += [key[1]] * len(order)
        columns["surge_flow"] += [surge] * len(order)
        rows += [row.line] * len(order)
    raw = RawMap(name, "an NPSS map", {key: np.array(values) for key, values in columns.items()}, rows)
    raw.corrected, raw.process = True, "isentropic"
    raw.units = {"speed": "relative"} if max(columns["speed"]) < 2 else {}
    if len(alphas) > 1:
        raw.notes.append(f"Alpha {chosen:g} of {listing(f'{value:g}' for value in alphas)}; --alpha picks another.")
    return raw


def _table(tokens: _Tokens) -> dict[tuple[float, ...], _Row]:
    """A table's rows by alpha and speed. A table without alpha has alpha 0."""
    tokens.take("(")
    while tokens.take() != ")":
        pass
    tokens.take("{")
    rows: dict[tuple[float, ...], _Row] = {}
    outer: list[float] = []
    lists: list[list[float]] = []
    previous: list[float] = []
    while (word := tokens.take()) != "}" or outer:
        if word == "}":
            if lists:
                if len(lists) != 2 or len(lists[0]) != len(lists[1]) or not lists[0]:
                    raise tokens.fault("a speed needs a list of R-lines and a list of as many values.")
                rows[(0.0, *outer)[-2:]] = _Row(lists[0], lists[1], tokens.line)
                previous, lists = lists[0], []
            outer.pop()
        elif word != ";":
            tokens.take("=")
            value = tokens.take()
            if value == "{":
                if not lists and re.fullmatch(r"nc\w*|sped|speed", word):
                    raise tokens.fault("the speeds are the innermost list here, but the R-lines must be.")
                lists.append([tokens.number(item) for item in iter(tokens.take, "}")])
            elif value == "*":
                lists.append(previous)
            elif tokens.take() == "{":  # Otherwise a setting, such as the kind of interpolation.
                outer.append(tokens.number(value))
                if len(outer) > 2:
                    raise tokens.fault("a compressor's table has at most three levels: alpha, speed and R-line.")
    return rows
