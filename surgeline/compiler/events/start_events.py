"""Take `initially` out of a finished Dae, where that gives what compiling the plant again without it would."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Collection

import casadi as ca

from surgeline.compiler.dae import Dae
from surgeline.compiler.flat import Flat, FlatEvent
from surgeline.symbolic.columns import column, rows_of


def without_start_events(written: Flat, dae: Dae, given: Collection[str]) -> Dae | None:
    """The Dae in which `initially` leaves the `given` variables alone. None if more than whole events would change."""

    def are_given(event: FlatEvent) -> set[bool]:
        return {written.variables[number].name in given for number, _ in event.updates}

    # Initial equations foresee the events' updates.
    if written.start_rules:
        return None
    touched = [event for event in written.events if event.at_start and True in are_given(event)]
    if any(False in are_given(event) for event in touched):
        return None
    origins = Counter(event.origin for event in touched)
    rows = [row for row, event in enumerate(dae.events) if event.at_start and event.origin in origins]
    # An event of a Sampled part has gone into its tick, and one that shares its line of source cannot be told apart.
    if Counter(dae.events[row].origin for row in rows) != origins or any(dae.events[row].opaque for row in rows):
        return None
    updates = ca.substitute(list(dae.updates), [rows_of(dae.fired, rows)], [ca.SX.zeros(len(rows))])
    held = column([dae.x, dae.d])
    return dataclasses.replace(dae, updates=tuple(update for update in updates if not ca.is_equal(update, held)))
