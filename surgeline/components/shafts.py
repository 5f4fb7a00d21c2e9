"""The spool and the ideal sources that drive it."""

from __future__ import annotations

from collections.abc import Iterator

from surgeline.components.ports import ShaftPort
from surgeline.modeling import Component, Expression, Input, Parameter, Variable, der


class Spool(Component):
    """A rigid rotor (Gravdahl 1998, eq. 5.47). Connect every machine on it to its one shaft port."""

    inertia = Parameter(unit="kg m^2", positive=True, description="Moment of inertia")
    speed = Variable(unit="rad/s", description="Angular speed")
    shaft = ShaftPort()

    def equations(self) -> Iterator[Expression]:
        yield self.shaft.speed == self.speed
        yield self.inertia * der(self.speed) == self.shaft.torque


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
