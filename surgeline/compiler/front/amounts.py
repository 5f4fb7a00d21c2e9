"""Turn each amount of gas, such as "5000 Nm3/h", into a mass. A component cannot, since it learns its gas only here."""

from __future__ import annotations

import dataclasses
from typing import Any

from surgeline.compiler.dae import Quantity
from surgeline.compiler.flat import Flat, Var
from surgeline.compiler.start_rules import is_within
from surgeline.errors import SurgelineError
from surgeline.modeling import Samples
from surgeline.modeling.declarations import check_range
from surgeline.modeling.samples import AmountSamples
from surgeline.modeling.units import to_si


def weigh_amounts(flat: Flat) -> Flat:
    """The only values that are still text, or AmountSamples, are those that need the gas."""
    if not any(map(_is_amount, flat.variables)):
        return flat
    variables = (_weighed(flat, var) if _is_amount(var) else var for var in flat.variables)
    return dataclasses.replace(flat, variables=tuple(variables))


def _is_amount(var: Var) -> bool:
    return isinstance(var.quantity.default if var.guess is None else var.guess, str | AmountSamples)


def _weighed(flat: Flat, var: Var) -> Var:
    if var.guess is not None:
        return dataclasses.replace(var, guess=mass_of(flat, var.guess, var.quantity, var.name))
    default = mass_of(flat, var.quantity.default, var.quantity, var.name)
    return dataclasses.replace(var, quantity=dataclasses.replace(var.quantity, default=default, is_weighed=True))


def mass_of(flat: Flat, amount: Any, quantity: Quantity, name: str) -> float | Samples:
    """The checked mass or mass flow that an amount of gas stands for at `quantity`."""
    molar_mass = molar_mass_at(flat, quantity.component)
    if molar_mass is None:
        raise SurgelineError(
            f"{name} is given as a standard volume or in moles, but it belongs to no one gas of this plant. "
            f"Give it in a unit such as {quantity.unit}."
        )
    if isinstance(amount, AmountSamples):
        return Samples(amount.times, molar_mass * amount.values, hold=amount.hold)
    return check_range(to_si(amount, quantity.unit, name, molar_mass=molar_mass), quantity, name)


def molar_mass_at(flat: Flat, path: str) -> float | None:
    """That of the one gas in a component's ports. A controller has none, and takes that of the System around it."""
    while True:
        media = [medium for port in flat.ports if is_within(port.component, path) for medium in port.media.values()]
        if media or not path:
            break
        path = path.rpartition(".")[0]
    molar_masses = {getattr(medium, "molar_mass", None) for medium in media}
    return molar_masses.pop() if len(molar_masses) == 1 else None
