"""Values that are in range, but look as if their unit was left out: `temperature = 25` is 25 K."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from surgeline.compiler.dae import Dae, Quantity
from surgeline.components import ControlValve, Volume
from surgeline.components.control.antisurge import RecycleControl
from surgeline.modeling import Component, Samples
from surgeline.modeling.dotted_names import parts

#: In K. Even liquefied natural gas is warmer, and most temperatures in degC or degF are smaller numbers.
COLDEST = 110.0
#: In Pa. A pressure in bar, and most in psi, are smaller numbers.
THINNEST = 2000.0
#: A control line at twice the surge flow lies beyond the choke of most machines.
WIDEST_MARGIN = 1.0


def forgotten_units(plant: Component, dae: Dae, given: Mapping[str, float | Samples]) -> Iterator[str]:
    """A warning for each such parameter or input. `given` holds the values of one run that replace the plant's."""
    values = {}
    for quantity in (*dae.parameters, *dae.inputs):
        value = given.get(quantity.name, quantity.default)
        if value is not None and not quantity.difference:
            values[quantity.name] = float(np.max(value.values if isinstance(value, Samples) else value))
    temperatures = [name for name in values if _is_a(dae.quantity(name), "temperature", "K")]
    pressures = [name for name in values if _is_a(dae.quantity(name), "pressure", "Pa")]

    # The dimensionless plants of the literature have pressures near 1, and are made of simpler parts than these.
    has_process_parts = any(isinstance(part, Volume | ControlValve) for _, part in parts(plant))
    if has_process_parts or any(values[name] > THINNEST for name in pressures):
        for name in temperatures:
            if values[name] < COLDEST:
                yield _question(name, f"{values[name]:g} K", f"{values[name]:g} degC")
        for name in pressures:
            if 0 < values[name] < THINNEST:
                yield _question(name, f"{values[name]:g} Pa", f"{values[name]:g} bar")

    margins = [f"{name}.margin" for name, part in parts(plant) if isinstance(part, RecycleControl)]
    for name in margins:
        if values.get(name, 0.0) > WIDEST_MARGIN:
            yield _question(name, f"{100 * values[name]:g} %", f"{values[name]:g} %")


def _is_a(quantity: Quantity, word: str, unit: str) -> bool:
    """The unit alone would not tell, since a user's part may hold a difference without declaring it as one."""
    return quantity.unit == unit and quantity.name.endswith(word)


def _question(name: str, read: str, example: str) -> str:
    return f"{name} is {read}. Is its unit missing? A plain number is in SI, so write others as in '{example}'."
