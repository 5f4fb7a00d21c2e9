"""The long layout of historians and databases: a row for each value, with its tag, its time and perhaps its quality."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError, listing, warn
from surgeline.files.cells import bare_unit
from surgeline.files.column_units import split_unit
from surgeline.files.records.columns import Layout, Table
from surgeline.files.records.quality import is_quality, mark_gaps, squeezed
from surgeline.files.records.time_axis import TimeAxis

# All are matched with the `squeezed` name.
_TAG = re.compile(r"(?:pi)?tag(?:name|path|id|index)?|(?:pi|data)point(?:name)?|pointname|nodeid|itemid|messstelle")
_LIKE_TAG = re.compile(
    r"(?:point|item|signal|sensor|channel|variable|var|parameter|attribute|field|metric|measurement|series|display)"
    r"(?:name|id)?|name|id|key|path|kanal"
)
_OWNER = re.compile(r"(?:asset|element|equipment|machine|compressor|device|site|station|plant|train)(?:name|id)?")
_VALUE = re.compile(
    r"(?:tag|point|num(?:eric)?|float|double|real|raw|process|measured|v)?val(?:ue)?|reading|(?:mess)?wert|valeur|valor"
)
_UNIT = re.compile(r"(?:eng(?:ineering)?|value)?units?(?:s?ofmeasure|abbreviation)?|uom|egu|eu|einheit|unité")

#: Tags repeat at least this share of the times, if they are sampled together.
_SHARED_TIMES = 1 / 3
#: Rows are in no order, as from a database, if time turns round at this share of the tags' steps.
_SHUFFLED = 0.2


@dataclass
class _Tags:
    names: list[str]
    #: Each row's index among the names.
    indices: np.ndarray


def is_tag_name(key: str) -> bool:
    return bool(_TAG.fullmatch(squeezed(key)))


def value_column(table: Table) -> str | None:
    """The column that is named as a long table's values."""
    named = [key for key in table.columns if _VALUE.fullmatch(squeezed(key))]
    return min(named, key=lambda key: not table.columns[key].has_numbers(), default=None)


def apply_qualities(table: Table) -> None:
    """Make gaps in a wide table's column "p" where "p quality" is not good, and in "Value" where "Quality" is not."""
    for key, quality in table.columns.items():
        named = re.fullmatch(r"(.*?)[ _.:/-]*quality", key, re.I)
        if named and is_quality("quality", quality) and (owner := named[1] or value_column(table)) in table.columns:
            table.columns[owner] = mark_gaps(table.columns[owner], key, quality, table.name)


def pivot(table: Table, axis: TimeAxis | None) -> Layout | None:
    """A column for each tag, or None if the table is not long."""
    value = value_column(table)
    qualities = [key for key, column in table.columns.items() if is_quality(key, column)]
    units = [key for key, column in table.columns.items() if _UNIT.fullmatch(squeezed(key))]
    others = [key for key in table.columns if key not in (value, *qualities, *units)]
    measured = [value] if value else [key for key in others if table.columns[key].has_numbers()]
    if len(measured) == 1 and any(is_tag_name(key) and table.columns[key].is_text() for key in others):
        value = measured[0]
    tags = _tags(table, [key for key in others if key not in measured], axis, value is not None, len(measured) == 1)
    if tags is None:
        return None
    if len(measured) > 1:
        units = []
    # Without times, each tag's first value goes into the first row, and so on.
    times = axis or TimeAxis(np.zeros(len(table.lines)))
    own_rows = _rows_by_tag(table, tags, times)
    t, places = _common_times(times.t, own_rows)
    layout = Layout({}, t if axis else None, len(t))
    unit_labels = table.columns[units[0]].labels() if units else None
    for key in measured:
        column = table.columns[key]
        for quality in qualities:
            column = mark_gaps(column, quality, table.columns[quality], table.name)
        for tag, rows, place in zip(tags.names, own_rows, places, strict=True):
            name, unit = split_unit(tag)
            own = column.take(rows)
            own.unit = (unit_labels and _unit_of(tag, rows, *unit_labels, table)) or unit or column.unit
            name = name if len(measured) == 1 else f"{name}.{key}"
            if name in layout.columns:
                raise SurgelineError(f"{table.name}: two tags have the name {name!r}, one of them as {tag!r}.")
            layout.columns[name] = own
            if len(place) < len(t):
                layout.rows[name] = place
    if len(tags.names) == 1:
        layout.aliases = dict(zip(measured, layout.columns, strict=True))
    return layout


def _tags(table: Table, keys: list[str], axis: TimeAxis | None, has_value: bool, has_one_series: bool) -> _Tags | None:
    """What among these columns tells the series apart: one with a tag's name, or one that behaves like tags."""
    tags = None
    # Names come before numbers, and plain names of tags before doubtful ones.
    ranked = sorted(keys, key=lambda key: (not is_tag_name(key), not _is_like_tag(key), _is_index(key, table)))
    for key in ranked:
        column = table.columns[key]
        is_named = _is_like_tag(key) or bool(tags and _OWNER.fullmatch(squeezed(key)))
        if not column.is_text() and not (is_named and has_value):
            continue
        own = _Tags(*column.labels())
        are_repeated = 2 * len(own.names) <= len(column)
        if tags is None:
            is_plain = is_named and has_value and (are_repeated or column.is_text())
            takes_turns = are_repeated and (is_named or has_one_series) and axis and _take_turns(own, axis)
            if is_plain or takes_turns or (are_repeated and axis and _separates(own, None, axis)):
                _refuse_empty(key, own, table)
                tags = own
        elif are_repeated:
            # Two machines may have tags of the same name.
            both = _combined(own, tags)
            if both is not tags and (is_named or (axis and _separates(both, tags, axis))):
                tags = both
    return tags


def _is_like_tag(key: str) -> bool:
    return is_tag_name(key) or bool(_LIKE_TAG.fullmatch(squeezed(key)))


def _is_index(key: str, table: Table) -> bool:
    return not table.columns[key].is_text() or squeezed(key).endswith(("id", "index"))


def _refuse_empty(key: str, tags: _Tags, table: Table) -> None:
    if "" in tags.names:
        row = int(np.argmax(tags.indices == tags.names.index("")))
        raise table.error(row, f"this row has no tag in column {key!r}.")


def _combined(owners: _Tags, tags: _Tags) -> _Tags:
    """Names such as "owner.tag", or `tags` itself if each tag has one owner."""
    count = len(tags.names)
    # A description beside each tag is common, and is told without sorting.
    owner_of = np.zeros(count, np.int32)
    owner_of[tags.indices] = owners.indices
    if np.array_equal(owner_of[tags.indices], owners.indices):
        return tags
    pairs, indices = np.unique(owners.indices.astype(np.int64) * count + tags.indices, return_inverse=True)
    return _Tags([f"{owners.names[pair // count]}.{tags.names[pair % count]}" for pair in pairs], indices)


def _take_turns(tags: _Tags, axis: TimeAxis) -> bool:
    """Whether the labels change in most rows, or time starts anew with each. A machine's state does neither."""
    changes = np.diff(tags.indices) != 0
    is_back = np.diff(axis.t) < 0
    return bool(changes.mean() > 0.5 or (is_back.any() and changes[is_back].all()))


def _separates(finer: _Tags, coarser: _Tags | None, axis: TimeAxis) -> bool:
    """Whether many rows share their time, and `finer` tells them all apart."""

    def repeats(indices: np.ndarray) -> int:
        order = np.lexsort((axis.t, indices))
        return int(np.sum((np.diff(axis.t[order]) == 0) & (np.diff(indices[order]) == 0)))

    if np.all(np.diff(axis.t) > 0):
        return False
    before = repeats(coarser.indices if coarser else np.zeros(len(axis.t), np.int8))
    return before >= _SHARED_TIMES * len(axis.t) and not repeats(finer.indices)


def _rows_by_tag(table: Table, tags: _Tags, axis: TimeAxis) -> list[np.ndarray]:
    """Each tag's rows, from old to new."""
    # NumPy sorts short integers by radix.
    order = np.argsort(tags.indices.astype(np.min_scalar_type(len(tags.names))), kind="stable").astype(np.int32)
    groups = np.split(order, np.cumsum(np.bincount(tags.indices))[:-1])
    back = forward = 0
    for rows in groups:
        steps = np.diff(axis.t[rows])
        back += int(np.count_nonzero(steps < 0))
        forward += int(np.count_nonzero(steps > 0))
    if not back:
        return groups
    if back > 1 and not forward:
        return [rows[::-1] for rows in groups]
    # With repeated times, sorting could mix the two hours of a clock change.
    is_shuffled = min(back, forward) > _SHUFFLED * (back + forward)
    if is_shuffled and all(len(np.unique(axis.t[rows])) == len(rows) for rows in groups):
        warn(f"{table.name}: its rows are not in order of time, and have been sorted. Was the clock changed?")
        return [rows[np.argsort(axis.t[rows])] for rows in groups]
    for name, rows in zip(tags.names, groups, strict=True):
        axis.check_order(table, rows, f"the time of {name}")
    return groups


def _common_times(t: np.ndarray, own_rows: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """All times in order, and where each tag's stand among them. A time is there as often as any one tag repeats it."""
    if np.all(t[1:] > t[:-1]):
        return t, own_rows
    # Timsort takes linear time on rows that are sorted by time, or by tag and time.
    order = np.argsort(t, kind="stable")
    t = t[order]
    is_new = np.append(True, t[1:] > t[:-1])
    ranks = np.empty(len(t), np.int32)
    ranks[order] = np.cumsum(is_new, dtype=np.int32) - 1
    del order
    t = t[is_new]
    places = [ranks[rows] for rows in own_rows]
    if all(np.diff(own).all() for own in places):
        return t, places
    repeats = [(np.arange(len(own)) - np.searchsorted(own, own)).astype(np.int32) for own in places]
    counts = np.zeros(len(t), np.int32)
    for own, repeat in zip(places, repeats, strict=True):
        np.maximum.at(counts, own, repeat + 1)
    first = np.cumsum(counts, dtype=np.int32) - counts
    return np.repeat(t, counts), [first[own] + repeat for own, repeat in zip(places, repeats, strict=True)]


def _unit_of(tag: str, rows: np.ndarray, labels: list[str], indices: np.ndarray, table: Table) -> str:
    units = {bare_unit(labels[index]) for index in np.flatnonzero(np.bincount(indices[rows]))} - {""}
    if len(units) > 1:
        raise SurgelineError(f"{table.name}: the tag {tag!r} has several units, {listing(sorted(units))}.")
    return next(iter(units), "")
