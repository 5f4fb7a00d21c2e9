"""The spool and the ideal sources that drive it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from surgeline.components.ports import ShaftPort
from surgeline.modeling import (
    Component,
    Expression,
    Input,
    Parameter,
    Variable,
    der,
)
from surgeline.modeling.scope import slots_of
from surgeline.modeling.smooth import clip, signed_square

#: Dry friction takes away the last of the speed with this time constant, in seconds.
STICKING_TIME = 0.01
#: The share of a torque that a stuck spool does not hold. Without it, two stuck spools on one train could share their
#: load in any way, and the equations would be singular. The speed that it leaves is 1e-6 s * torque / inertia.
SLIP = 1e-4

FRICTIONS = {
    "viscous_loss": Parameter(unit="W", min=0, description="At the rated speed; it grows as the speed squared"),
    "windage_loss": Parameter(unit="W", min=0, description="At the rated speed; it grows as the speed cubed"),
    "dry_torque": Parameter(unit="N m", min=0, description="Friction at any speed, and the most that it holds at rest"),
}


class Spool(Component):
    """A rigid rotor (Gravdahl 1998, eq. 5.47). Connect every machine on it to its one shaft port.

    It has no friction unless it is given `viscous_loss`, `windage_loss` or `dry_torque`. The two losses are powers at
    `rated_speed`. Only dry friction brings it to rest. It then stays there until the torque on it exceeds `dry_torque`.
    """

    inertia = Parameter(unit="kg m^2", positive=True, description="Moment of inertia")
    speed = Variable(unit="rad/s", description="Angular speed")
    shaft = ShaftPort()

    _frictions: Collection[str] = ()
    viscous_loss: Expression
    windage_loss: Expression
    dry_torque: Expression

    def __init__(
        self, viscous_loss: Any = None, windage_loss: Any = None, dry_torque: Any = None, **values: Any
    ) -> None:
        named = {"viscous_loss": viscous_loss, "windage_loss": windage_loss, "dry_torque": dry_torque}
        given = {name: value for name, value in named.items() if value is not None}
        # A subclass may have a parameter of its own by one of these names.
        self._frictions = [name for name in given if name not in slots_of(self)]
        for name in self._frictions:
            setattr(self, name, FRICTIONS[name])
        if "viscous_loss" in self._frictions or "windage_loss" in self._frictions:
            self.rated_speed: Expression = Parameter(
                unit="rad/s", positive=True, description="Speed of those losses; give it only with them"
            )
        if self._frictions:
            self.friction: Expression = Variable(unit="N m", description="Torque that friction takes")
            self.lost_power: Expression = Variable(unit="W", description="Power that turns into heat")
        super().__init__(**values, **given)

    def equations(self) -> Iterator[Expression]:
        yield self.shaft.speed == self.speed
        if not self._frictions:
            yield self.inertia * der(self.speed) == self.shaft.torque
            return
        yield self.inertia * der(self.speed) == self.shaft.torque - self.friction
        yield self.friction == sum(self._friction_torques())
        yield self.lost_power == self.friction * self.speed

    def _friction_torques(self) -> Iterator[Expression]:
        if "viscous_loss" in self._frictions:
            yield self.viscous_loss / self.rated_speed**2 * self.speed
        if "windage_loss" in self._frictions:
            yield self.windage_loss / self.rated_speed**3 * signed_square(self.speed)
        if "dry_torque" in self._frictions:
            # Dry friction gives the torque that would stop the rotor and hold it, as far as it can. Unlike
            # sign(speed) this is continuous, so a rotor at rest is a steady state that Newton's method can find.
            stopping = (1 - SLIP) * self.shaft.torque + self.inertia * self.speed / STICKING_TIME
            yield clip(stopping, -self.dry_torque, self.dry_torque)


class TorqueSource(Component):
    """Drives a shaft with a given torque at any speed."""

    torque = Input(unit="N m", description="Driving torque")
    shaft = ShaftPort()

    def equations(self) -> Iterator[Expression]:
        yield self.shaft.torque == -self.torque


class SpeedSource(Component):
    """Holds a shaft at a given speed with any torque."""

    speed = Input(unit="rad/s", description="Angular speed")
    shaft = ShaftPort()

    def equations(self) -> Iterator[Expression]:
        yield self.shaft.speed == self.speed


class Gearbox(Component):
    """Turns its `load` shaft `ratio` times as fast as its `driver` shaft. It is stiff and has no inertia.

    Given a `loss` at the driver's `rated_speed`, it loses power as the square of speed, whichever way the power flows.
    """

    ratio = Parameter(positive=True, description="Speed of the load over that of the driver")
    lost_power = Variable(unit="W", description="Power that turns into heat")
    driver = ShaftPort()
    load = ShaftPort()

    def __init__(self, loss: Any = None, rated_speed: Any = None, **values: Any) -> None:
        self.has_loss = loss is not None or rated_speed is not None
        if self.has_loss:
            self.loss = Parameter(unit="W", min=0, description="Power lost at the rated speed")
            self.rated_speed: Expression = Parameter(unit="rad/s", positive=True, description="Of the driver")
        given = {"loss": loss, "rated_speed": rated_speed}
        super().__init__(**values, **{name: value for name, value in given.items() if value is not None})

    def equations(self) -> Iterator[Expression]:
        drag = self.loss / self.rated_speed**2 * self.driver.speed if self.has_loss else 0
        yield self.load.speed == self.ratio * self.driver.speed
        yield self.driver.torque + self.ratio * self.load.torque == drag
        yield self.lost_power == drag * self.driver.speed
