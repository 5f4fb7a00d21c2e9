"""Constants of a machine, taken from its library parts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import surgeline as sl
from surgeline import analysis
from surgeline.components import Duct, Plenum, Plug, Reservoir
from surgeline.systems.assembly import in_series
from validation.recipe import compiled


def evaluated(part: sl.Component, formula: Callable[[Any], Any]) -> Any:
    """The value of an expression, or of each in a tuple, in the Parameters of a part."""
    expressions = formula(part)
    several = isinstance(expressions, tuple)
    holder = sl.System(part=part)
    for index, expression in enumerate(expressions if several else [expressions]):
        setattr(holder, f"value{index}", sl.Parameter())
        setattr(holder, f"value{index}", expression)
    model = sl.compile(holder)
    result = model.simulate([0.0], inputs={name: 1.0 for name, default in model.inputs.items() if default is None})
    return [result[f"value{index}"][0] for index in range(len(expressions))] if several else result["value0"][0]


def resonator() -> sl.System:
    plant = sl.System(ambient=Reservoir(), duct=Duct(length=1, area=1), plenum=Plenum(volume=1), plug=Plug())
    in_series(plant, "ambient", "duct", "plenum")
    plant.connect("plenum.outlet", "plug.port")
    return plant


def helmholtz_frequency(length: float, area: float, volume: float, sound_speed: float) -> float:
    """In rad/s."""
    sizes = {"duct.length": length, "duct.area": area, "plenum.volume": volume, "plenum.sound_speed": sound_speed}
    return analysis.equilibrium(compiled(resonator), parameters=sizes).eigenvalues.imag.max()
