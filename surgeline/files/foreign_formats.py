"""Text files that are no tables at all, which are refused by the name of their format."""

from __future__ import annotations

import re

from surgeline.errors import SurgelineError

#: This much of a file shows what it is.
_HEAD = 1 << 16
_MOST_LINES = 200
_LONGEST_LINE = 300
#: A table may have a few titles that look like settings or code. A file of this share of them has no table.
_LEAST_SHARE = 0.3

#: Formats that their first characters give away.
_OPENINGS = {
    "HTML": r"(?i)(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)?<(?:!doctype html|html|head|body|table|div|meta)\b",
    "XML": r"<\?xml|<!--|<!DOCTYPE|<[A-Za-z][\w:.-]*(?:\s+[\w:.-]+\s*=[^<>]*)?>\s*<[A-Za-z!]",
    "JSON": r'\{\s*"[^"\n]*"\s*:|\[\s*\{\s*"|\[\s*\[\s*[-\d"]|\[\s*-?\d[\d.eE+-]*\s*,',
    "PDF": r"%PDF-",
    "rich text": r"\{\\rtf",
    "source code": r"#!/",
    "YAML": r"%YAML",
}
#: Formats that are known by many lines of their kind.
_LINES = {
    "source code": re.compile(
        r"\s*(?:import \w|from [\w.]+ import |def \w+\(|class \w+|return\b|function\b|end\b[ \w]*;?$"
        r"|#include\b|#define\b|[{}];?$|(?:if|for|while|elif|else)\b.*[:{]$"
        r"|(?:model|package|within|parameter|subroutine|program|void|double|float|int|const|static|let|var) \w"
        r"|[\w.]+\(.*\);?$|[\w.\[\]()]+ *(?:[-+*/:]?=|<-) *(?:.*;$|[\w.]+\())"
    ),
    "TOML or INI": re.compile(r"\s*(?:\[\[?[\w. \"-]+\]\]?\s*$|[\w.\"-]+ *= *\S)"),
    "YAML": re.compile(r"---\s*$|\s*(?:- )?[A-Za-z_\"'][\w \"'./()\[\]-]*:(?:\s+\S|\s*$)|\s*- +\S"),
}
_COMMENT = re.compile(r"\s*(?:#(?!include|define)|//|/?\*|%|!|$)")
# A row of a table holds a number, and none of the signs of a setting, a list or a statement.
_ROW = re.compile(r'(?!\s*- |.*(?:[=\[\]{}]|: ))(?:.*[\s,;|])?["(]?[-+]?[.,]?\d[^=]*')


def refuse_foreign(text: str, name: str, wanted: str) -> None:
    """Refuse JSON, YAML, XML, source code and the like. `wanted` is what the file should be, as in "a table"."""
    if kind := foreign_format(text):
        raise SurgelineError(
            f"{name} is {kind}, a format that is not read as {wanted}. "
            "Save its numbers as a CSV file or a workbook, with one column for each quantity."
        )


def foreign_format(text: str) -> str:
    """The name of a text's format, if it is one that holds no table; else ""."""
    head = text[:_HEAD].lstrip("\ufeff \t\r\n")
    for kind, opening in _OPENINGS.items():
        if re.match(opening, head, re.S):
            return kind
    lines = [line[:_LONGEST_LINE].rstrip() for line in head.splitlines() if not _COMMENT.match(line)]
    if len(text) > _HEAD:
        # A preamble may be longer than the head, so the end is looked at too.
        lines += text[-_LONGEST_LINE * _MOST_LINES :].splitlines()[1:]
    if _has_rows(lines):
        return ""
    lines = lines[:_MOST_LINES]
    counts = {kind: sum(bool(pattern.match(line)) for line in lines) for kind, pattern in _LINES.items()}
    # Code has assignments too, so two lines that only code has decide.
    kind = "source code" if counts["source code"] >= 2 else max(counts, key=counts.__getitem__)
    assignments = counts["TOML or INI"] if kind == "source code" else 0
    return kind if counts[kind] and counts[kind] + assignments >= _LEAST_SHARE * len(lines) else ""


def _has_rows(lines: list[str]) -> bool:
    """Whether the last line is a row of numbers, or two such follow each other outside the brackets of an array."""
    depth = 0
    rows = 0
    for line in lines:
        line = line[:_LONGEST_LINE]
        is_row = depth == 0 and _ROW.fullmatch(line) and not _LINES["source code"].match(line)
        rows = rows + 1 if is_row else 0
        if rows == 2:
            return True
        if depth or re.search(r"[=:] *[\w.(]*[\[{]", line):
            depth = max(0, depth + sum(map(line.count, "[{")) - sum(map(line.count, "]}")))
    return rows > 0
