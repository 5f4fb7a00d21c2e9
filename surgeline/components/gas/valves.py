"""Process valves for gas, after IEC 60534-2-1 (turbulent flow, no attached fittings)."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca

from surgeline.components.arguments import checked_points
from surgeline.components.ports import Passage
from surgeline.errors import SurgelineError, unknown_name
from surgeline.modeling import (
    Discrete,
    Event,
    Expression,
    Input,
    Parameter,
    Variable,
    delay,
    der,
    in_stream,
    initially,
    when,
)
from surgeline.modeling.scope import slots_of
from surgeline.modeling.smooth import clip, polyline, signed_sqrt, soft_switch
from surgeline.modeling.units import ATMOSPHERE, to_si
from surgeline.symbolic import unwatched
from surgeline.symbolic.marks import marked

_PSI = 0.45359237 * 9.80665 / 0.0254**2
#: One Kv and one Cv as areas in m^2, with mass flow = area * sqrt(density * drop). `spellings.UNITS` has the same.
AREAS = {"kv": math.sqrt(1000 / 1e5) / 3600, "cv": 231 * 0.0254**3 / 60 * math.sqrt(1000 / _PSI)}
TRIMS = ("linear", "equal_percentage", "quick_opening")
#: Below this travel, the curved trims run straight to zero.
SEAT = 0.02


class Valve(Passage):
    """Base of valves: m = area * Y * sqrt(x p1 rho1), with Y = 1 - x / (3 x_choked), in either direction.

    x is the drop over the upstream pressure p1, but at most x_choked, so the flow levels off with no kink.
    """

    smoothing = Parameter(1e-5, positive=True, max=0.1, description="Relative drop below which the flow is laminar")
    position = Variable(description="Travel, from 0 when shut to 1")
    choking = Variable(description="Drop over the drop that chokes; the flow is choked from 1 up")

    def _flowing(self, area: Expression, choked_at: Callable[[Expression], Expression]) -> Iterator[Expression]:
        """`choked_at` gives x_choked from the isentropic exponent."""
        yield from self.balances()
        p = unwatched.fmax(unwatched.fmax(self.inlet.p, self.outlet.p), 1)
        h = ca.if_else(marked(self.dp >= 0), in_stream(self.inlet.h), in_stream(self.outlet.h))
        limit = choked_at(self.gas.isentropic_exponent(p, h))
        x = clip(self.dp / p, -limit, limit)
        expansion = 1 - unwatched.fabs(x) / (3 * limit)
        flux = expansion * signed_sqrt(x, self.smoothing) * ca.sqrt(unwatched.fmax(p * self.gas.density(p, h), 1e-12))
        yield self.m_flow == area * flux
        yield self.choking == unwatched.fabs(self.dp) / (p * limit)


class SizedValve(Valve):
    """Base of valves that have a flow coefficient."""

    kv = Parameter(min=0, description="Kv when fully open, as on a data sheet: m^3/h of water at 1 bar. Or give cv")
    cv = Parameter(min=0, description="Cv when fully open: US gal/min of water at 1 psi. Or give kv")
    xt = Parameter(0.7, positive=True, max=1, description="x_T: the relative drop at which air chokes")
    leakage = Parameter(0.0, min=0, max=1, description="Share of the flow coefficient that is left when shut")

    def __init__(self, **values: Any) -> None:
        if "kv" in values and "cv" in values:
            raise SurgelineError(f"Give a {type(self).__name__} either kv or cv, not both.")
        given, other = ("cv", "kv") if "cv" in values else ("kv", "cv")
        if isinstance(text := values.get(given), str) and not re.fullmatch(r"[-+\d.eE\s]+", text):
            values[given] = _data_sheet_number(text, given, type(self).__name__)
        super().__init__(**values, **{other: getattr(self, given) * (AREAS[given] / AREAS[other])})

    def _passing(self, share: Expression) -> Iterator[Expression]:
        area = self.kv * AREAS["kv"] * (self.leakage + (1 - self.leakage) * share)
        yield from self._flowing(area, lambda exponent: self.xt * exponent / 1.4)


def _data_sheet_number(text: str, scale: str, owner: str) -> float:
    """From "120 Cv", "100 Kv" or an area. Data sheets also write a Kv in m^3/h."""
    for unit in ("m^3/h", "m3/h", "m³/h") if scale == "kv" else ():
        text = text.replace(unit, "Kv")
    number = to_si(text, "m^2", f"{owner}.{scale}") / AREAS[scale]
    return float(f"{number:.13g}")  # So that "20 Cv" is 20 again.


class ControlValve(SizedValve):
    """A control valve after IEC 60534-2-1. Give its size as `kv` or `cv`, a plain number as on the data sheet.

    trim: "linear", "equal_percentage" (rangeability^(travel - 1)), "quick_opening" (sqrt(travel)), or the data
        sheet's pairs of travel and share of the flow coefficient, each from 0 to 1.
    dead_time: before the valve answers its command.
    opening_time, closing_time: for a full stroke at constant speed; one stands for both. Without them the valve
        moves at once. With them it starts at its command, and settles with the time constant `lag`.
    """

    opening = Input(1.0, description="Commanded travel; limited to 0..1")

    def __init__(
        self,
        trim: Any = "linear",
        dead_time: Any = None,
        opening_time: Any = None,
        closing_time: Any = None,
        **values: Any,
    ) -> None:
        self.trim = _checked_trim(trim)
        if self.trim == "equal_percentage":
            self.rangeability = Parameter(50.0, min=1, description="Largest over smallest flow coefficient")
        self.is_late, self.is_slow = dead_time is not None, opening_time is not None or closing_time is not None
        if self.is_late:
            self.dead_time = Parameter(unit="s", min=0, description="Time before the valve answers")
            values["dead_time"] = dead_time
        if self.is_slow:
            self.opening_time = Parameter(unit="s", min=0, description="Time for a full stroke open")
            self.closing_time = Parameter(unit="s", min=0, description="Time for a full stroke shut")
            self.lag = Parameter(0.02, unit="s", positive=True, description="Time constant of small movements")
            values["opening_time"] = self.closing_time if opening_time is None else opening_time
            values["closing_time"] = self.opening_time if closing_time is None else closing_time
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        command = clip(self.opening, 0, 1)
        if self.is_late:
            command = delay(command, self.dead_time)
        if self.is_slow:
            yield der(self.position) == stroke(command - self.position, self.lag, self.opening_time, self.closing_time)
        else:
            yield self.position == command
        yield from self._passing(self._share(clip(self.position, 0, 1)))

    def events(self) -> Iterator[Event]:
        if self.is_slow and not slots_of(self)["position"].given:
            yield initially(position=clip(self.opening, 0, 1))

    def _share(self, travel: Expression) -> Expression:
        if not isinstance(self.trim, str):
            return polyline(travel, self.trim)
        if self.trim == "linear":
            return travel
        lifted = unwatched.fmax(travel, SEAT)
        curve = ca.sqrt(lifted) if self.trim == "quick_opening" else self.rangeability ** (lifted - 1)
        return curve * unwatched.fmin(travel / SEAT, 1)


def stroke(gap: Expression, lag: Expression, opening_time: Expression, closing_time: Expression) -> Expression:
    """The speed at which an actuator closes the `gap` to its command. A stroke time of zero sets no limit."""
    return clip(gap / lag, -1 / ca.fmax(closing_time, 1e-9), 1 / ca.fmax(opening_time, 1e-9))


def _checked_trim(trim: Any) -> str | list[tuple[float, float]]:
    if isinstance(trim, str):
        if trim not in TRIMS:
            raise unknown_name("trim", trim, TRIMS, "ControlValve")
        return trim
    points = checked_points(trim, "ControlValve.trim")
    shares = [share for _, share in points]
    if points[0][0] < 0 or shares[0] < 0 or points[-1][0] != 1 or shares[-1] > 1 or shares != sorted(shares):
        raise SurgelineError(
            "ControlValve.trim must be pairs of travel and share of the flow coefficient, each from 0 to 1 (or as "
            "'50 %'), with shares that do not fall, up to full travel."
        )
    return points if points[0][0] == 0 else [(0.0, 0.0), *points]


class CheckValve(SizedValve):
    """Passes gas from inlet to outlet. Give its size as `kv` or `cv`. Its disc has no mass.

    When shut it passes, in either direction, `leakage` times what it would pass open. Flow rises with the drop
    everywhere, with a finite slope.
    """

    leakage = Parameter(1e-6, min=0, max=1, description="Share of the flow coefficient that is left when shut")
    cracking_drop = Parameter(0.0, unit="Pa", min=0, difference=True, description="Drop at which it begins to open")
    lifting_drop = Parameter(1e3, unit="Pa", positive=True, difference=True, description="Further drop to open fully")

    def equations(self) -> Iterator[Expression]:
        yield self.position == soft_switch((self.dp - self.cracking_drop) / self.lifting_drop)
        yield from self._passing(self.position)


class ReliefValve(Valve):
    """Pops open as its inlet rises above `set_pressure`, whatever the back pressure, and reseats below a lower one.

    It is a nozzle: exact when choked and at small drops, and within 3 % of isentropic flow between them.
    """

    set_pressure = Parameter(unit="Pa", min=ATMOSPHERE, description="Absolute inlet pressure at which it opens")
    area = Parameter(unit="m^2", min=0, description="Area of the orifice")
    discharge_coefficient = Parameter(0.975, positive=True, max=1, description="Flow over that of an ideal nozzle")
    blowdown = Parameter(
        0.07, positive=True, max=1, description="It reseats this share of the gauge set pressure lower"
    )
    lag = Parameter(0.01, unit="s", min=0, description="Time constant of its travel")
    lifted = Discrete(description="1 from popping until reseating")

    def equations(self) -> Iterator[Expression]:
        yield self.lag * der(self.position) == self.lifted - self.position
        area = math.sqrt(2) * self.discharge_coefficient * self.area * clip(self.position, 0, 1)
        yield from self._flowing(area, _nozzle_choked_at)

    def events(self) -> Iterator[Event]:
        high = self.inlet.p > self.set_pressure
        low = self.inlet.p < self.set_pressure - self.blowdown * (self.set_pressure - ATMOSPHERE)
        yield initially(lifted=ca.if_else(high, 1, ca.if_else(low, 0, self.lifted)))
        yield when(ca.logic_and(high, self.lifted == 0), lifted=1)
        yield when(ca.logic_and(low, self.lifted == 1), lifted=0)


def _nozzle_choked_at(exponent: Expression) -> Expression:
    """The x_choked at which the standard's law gives the critical flow of an isentropic nozzle."""
    k = unwatched.fmax(exponent, 1.001)
    return 9 / 8 * exponent * (2 / (k + 1)) ** ((k + 1) / (k - 1))
