"""Physical domains that the library does not have, written as a user would."""

import math

import casadi as ca

import surgeline as sl
from surgeline import Component, Flow, Input, Parameter, Port, Potential, Variable, der, time


def build(*connections, **parts):
    """A System of the parts. Each connection is a string of names."""
    plant = sl.System(**parts)
    for connection in connections:
        plant.connect(*connection.split())
    return plant


class Pin(Port):
    v = Potential(unit="V")
    i = Flow(unit="A")


class TwoPin(Component):
    v = Variable(unit="V")
    a = Pin()
    b = Pin()

    def equations(self):
        yield self.v == self.a.v - self.b.v
        yield self.a.i + self.b.i == 0
        yield self.law(self.v, self.a.i)


class Resistor(TwoPin):
    resistance = Parameter(unit="ohm", min=0)

    def law(self, v, i):
        return v == self.resistance * i


class Capacitor(TwoPin):
    capacitance = Parameter(1.0, unit="F", min=0)

    def law(self, v, i):
        return self.capacitance * der(v) == i


class Inductor(TwoPin):
    inductance = Parameter(1.0, unit="H", min=0)

    def law(self, v, i):
        return self.inductance * der(i) == v


class Battery(TwoPin):
    voltage = Input(1.0, unit="V")

    def law(self, v, i):
        return v == self.voltage


class Ground(Component):
    pin = Pin()

    def equations(self):
        yield self.pin.v == 0


class Transistor(Component):
    base = Pin()
    collector = Pin()
    emitter = Pin()

    def equations(self):
        current = 1e-6 * (ca.exp((self.base.v - self.emitter.v) / 0.026) - 1)
        yield self.base.i == 0.01 * current
        yield self.collector.i == 0.99 * current
        yield self.emitter.i == -current


def rc_circuit():
    return build(
        "source.a resistor.a",
        "resistor.b c1.a",
        "c1.b source.b ground.pin",
        source=Battery(),
        resistor=Resistor(resistance="1 kohm"),
        c1=Capacitor(capacitance="2 mF"),
        ground=Ground(),
    )


class Flange(Port):
    phi = Potential(unit="rad")
    tau = Flow(unit="N m")


class Inertia(Component):
    inertia = Parameter(unit="kg m^2", min=0)
    phi = Variable(unit="rad")
    w = Variable(unit="rad/s")
    flange = Flange()

    def equations(self):
        yield self.phi == self.flange.phi
        yield self.w == der(self.phi)
        yield self.inertia * der(self.w) == self.flange.tau


class Gear(Component):
    ratio = Parameter()
    a = Flange()
    b = Flange()

    def equations(self):
        yield self.a.phi == self.ratio * self.b.phi
        yield self.ratio * self.a.tau + self.b.tau == 0


class SpringDamper(Component):
    stiffness = Parameter(0.0)
    damping = Parameter(0.0)
    phi_rel = Variable(unit="rad")
    w_rel = Variable(unit="rad/s")
    a = Flange()
    b = Flange()

    def equations(self):
        yield self.phi_rel == self.b.phi - self.a.phi
        yield self.w_rel == der(self.phi_rel)
        yield self.b.tau == self.stiffness * self.phi_rel + self.damping * self.w_rel
        yield self.a.tau + self.b.tau == 0


class Housing(Component):
    flange = Flange()

    def equations(self):
        yield self.flange.phi == 0


class Shaker(Component):
    flange = Flange()

    def equations(self):
        yield self.flange.tau == -10 * ca.sin(2 * math.pi * 5 * time)


class Pendulum(Component):
    """Unit length, mass and gravity, in the index-3 form."""

    x = Variable(guess=1.0)
    y = Variable()
    u = Variable()
    v = Variable()
    lam = Variable()

    def equations(self):
        yield der(self.x) == self.u
        yield der(self.y) == self.v
        yield der(self.u) == -self.lam * self.x
        yield der(self.v) == -self.lam * self.y - 1
        yield self.x**2 + self.y**2 == 1


def component(equations=None, events=None, **declarations):
    """A one-off component from functions that return lists."""
    methods = {name: method for name, method in {"equations": equations, "events": events}.items() if method}
    return type("Part", (Component,), {**declarations, **methods})()
