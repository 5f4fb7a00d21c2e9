"""The quality that a historian gives each value. A value that is not good becomes a gap."""

from __future__ import annotations

import re

import numpy as np

from surgeline.errors import warn
from surgeline.files.records.columns import Column

_NAME = re.compile(
    r"(?:opc|data|value|tag)?(?:qualit(?:y|ät|é)|qual|status)(?:code|flag|text|name)?|flags?|q"
    r"|(?:is)?(?:(?P<good>good|valid)|(?P<bad>bad|questionable))"
)
_GOOD = re.compile(r"(?:good|ok|valid|normal|gut|bon).*|g|", re.I)
_BAD = re.compile(
    r"(?:bad|uncertain|questionable|doubt|suspect|invalid|stale|not |schlecht).*|.*(?:fail|error).*", re.I
)
#: A column of only such words is one of qualities, whatever its name.
_PLAIN_VERDICT = re.compile(r"good|bad|uncertain|questionable", re.I)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
#: OPC DA's codes for a good value. Lower ones, with 0, are uncertain or bad.
_CLASSIC_GOOD = range(192, 256)
#: OPC UA's codes from here on are uncertain or bad. Lower ones, with 0, are good.
_UNIFIED_NOT_GOOD = 1 << 30


def squeezed(key: str) -> str:
    """A column's name in lower case, without a structure's name before it or the signs between its words."""
    return re.sub(r"^\w+\.|[\W_]", "", key).lower()


def is_quality(key: str, column: Column) -> bool:
    name = squeezed(key)
    if column.is_text():
        return bool(_NAME.fullmatch(name)) or all(map(_PLAIN_VERDICT.match, column.texts[1:]))
    # Fractions are a measurement, such as the quality of steam, and so are the numbers of a flow q.
    return bool(_NAME.fullmatch(name)) and name != "q" and not np.any(column.values > np.floor(column.values))


def mark_gaps(column: Column, key: str, quality: Column, file: str) -> Column:
    """`column` with a gap, under the quality's own word, wherever the column `key` says that it is not good."""
    labels, indices = quality.labels()
    is_good = _verdicts(key, labels)
    if not any(is_good) and None in is_good:
        # Historians differ on whether 0 or 1 is good.
        is_open = np.array([verdict is None for verdict in is_good])
        usual = int(np.argmax(np.bincount(indices) * is_open))
        is_good[usual] = True
        # A quality of 0 throughout is good for some, but bad in OPC DA.
        if None in is_good or (labels == ["0"] and "qual" in squeezed(key)):
            warn(
                f"{file}, column {key!r}: its commonest entry, {labels[usual]}, is taken to mean good, and any other "
                "makes a gap. If that is wrong, write Good and Bad in that column."
            )
    # A gap that has a text of its own keeps it.
    is_new_gap = ~np.array(is_good, bool)[indices]
    has_own_text = np.array([text not in ("", "NaN") for text in column.texts])
    codes = np.zeros(len(column), np.uint8) if column.codes is None else column.codes
    is_new_gap &= ~has_own_text[codes]
    texts = column.texts + [f"{key} {label}" if _is_code(label) else label for label in labels]
    codes = codes.astype(np.min_scalar_type(len(texts)))
    codes[is_new_gap] = len(column.texts) + indices[is_new_gap].astype(codes.dtype)
    return Column(np.where(is_new_gap, np.nan, column.values), column.unit, codes, texts)


def _is_code(label: str) -> bool:
    return label.lower() in _TRUTH or _number(label) is not None


def _number(label: str) -> int | None:
    if re.fullmatch(r"0x[\da-f]+", label, re.I):
        return int(label, 16)
    return int(label) if re.fullmatch(r"-?\d+", label) else None


def _verdicts(key: str, labels: list[str]) -> list[bool | None]:
    """Whether each label means good, or None where that is not known."""
    named = _NAME.fullmatch(squeezed(key))
    is_flag = bool(named and (named["good"] or named["bad"]))
    numbers = [number for label in labels if (number := _number(label)) is not None]
    is_unified = any(abs(number) >= _UNIFIED_NOT_GOOD for number in numbers)
    is_classic = any(number in _CLASSIC_GOOD for number in numbers)

    def verdict(label: str) -> bool | None:
        number = _number(label)
        if label.lower() in _TRUTH and (is_flag or number is None):
            return _TRUTH[label.lower()] != bool(named and named["bad"])
        if number is not None and is_unified:
            return 0 <= number < _UNIFIED_NOT_GOOD
        if number is not None and is_classic:
            # The high byte is the vendor's own.
            return number % 256 in _CLASSIC_GOOD
        if _BAD.fullmatch(label):
            return False
        # Beside codes, an empty cell says nothing about which of them is good.
        return True if _GOOD.fullmatch(label) and (label or not numbers) else None

    return [verdict(label) for label in labels]
