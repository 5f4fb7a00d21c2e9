"""What the ready plants share: joining parts in a row, and choosing among variants."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from typing import Any

from surgeline.components import Reservoir
from surgeline.errors import unknown_name
from surgeline.modeling import System
from surgeline.simulation.model import compile


def in_series(plant: System, *names: str) -> None:
    """Lead the gas through the named parts. Those that this variant of the plant lacks are skipped."""
    present = [name for name in names if name in vars(plant)]
    for pair in itertools.pairwise(present):
        ends = zip(pair, ("outlet", "inlet"), strict=True)
        plant.connect(*(f"{n}.{'port' if isinstance(getattr(plant, n), Reservoir) else port}" for n, port in ends))


def check_choice(what: str, choice: object, choices: Collection[str], optional: bool = True) -> None:
    if not (optional and choice is None) and (not isinstance(choice, str) or choice not in choices):
        raise unknown_name(what, choice, choices)


def steady_values(plant: System, *names: str, parameters: Mapping[str, Any] | None = None) -> list[float]:
    """Variables of the steady state nearest the plant's guesses, from which a set point is taken."""
    result = compile(plant).simulate([0.0], parameters=parameters, initial="steady")
    return [float(result[name][0]) for name in names]
