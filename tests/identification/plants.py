"""Small plants, written as a user would."""

import functools

import casadi as ca

import surgeline as sl
from surgeline import Component, Discrete, Input, Parameter, Variable, delay, der, every, time, when


class Lag(Component):
    """An RC circuit behind a voltage source."""

    resistance = Parameter(2.0, unit="ohm", positive=True)
    capacitance = Parameter(0.5, unit="F", positive=True)
    gain = Parameter(1.0)
    unused = Parameter(1.0)
    supply = Input(1.0, unit="V")
    v = Variable(unit="V", guess=0.0)
    i = Variable(unit="A")

    def equations(self):
        yield self.resistance * self.i == self.gain * self.supply - self.v
        yield self.capacitance * der(self.v) == self.i


class Ball(Component):
    gravity = Parameter(9.81)
    restitution = Parameter(0.8)
    floor = Parameter(0.1)
    h = Variable(guess=1.0)
    v = Variable(guess=0.0)

    def equations(self):
        yield der(self.h) == self.v
        yield der(self.v) == -self.gravity

    def events(self):
        yield when(self.h < self.floor, v=-self.restitution * self.v)


class Loop(Component):
    """A sampled PI controller acts through a delay on a vessel with a relief valve and an implicit leak."""

    kp = Parameter(1.5)
    ki = Parameter(1.2)
    period = Parameter(0.23, unit="s", positive=True)
    dead_time = Parameter(0.31, unit="s", min=0)
    lag = Parameter(0.8, positive=True)
    opens = Parameter(0.9)
    relief = Parameter(0.9)
    load_time = Parameter(2.17)
    x = Variable(guess=0.0)
    leak = Variable(guess=0.0)
    integral = Discrete(0.0)
    command = Discrete(0.0)
    is_open = Discrete(0.0)

    def equations(self):
        load = ca.if_else(time > self.load_time, 0.4, 0)
        yield self.leak + self.leak**3 == self.x + load
        flow = delay(self.command, self.dead_time) - self.leak - self.relief * self.is_open
        yield self.lag * der(self.x) == flow

    def events(self):
        error = 1 - self.x
        integral = self.integral + self.period * error
        yield every(self.period, integral=integral, command=self.kp * error + self.ki * integral)
        yield when(self.x + 0.1 * self.leak > self.opens, is_open=1)
        yield when(self.x < 0.7, is_open=0)


class Thermostat(Component):
    """The heater's state reaches the room late, and a timer ends the heating."""

    loss = Parameter(0.7, min=0)
    power = Parameter(1.5, min=0)
    low = Parameter(0.6)
    burn = Parameter(0.9, min=0)
    dead_time = Parameter(0.2, min=0)
    temperature = Variable(guess=1.0)
    lit = Discrete(-10.0)

    def equations(self):
        heating = ca.if_else(time < self.lit + self.burn, self.power, 0)
        yield der(self.temperature) == delay(heating, self.dead_time) - self.loss * self.temperature

    def events(self):
        yield when(self.temperature < self.low, lit=time)


class DeadTime(Component):
    gain = Parameter(2.0)
    lag = Parameter(1.5, positive=True)
    dead_time = Parameter(0.73, unit="s", min=0)
    u = Input(0.0)
    y = Variable(guess=0.0)

    def equations(self):
        yield self.lag * der(self.y) == self.gain * delay(self.u, self.dead_time) - self.y


class Hutchinson(Component):
    """Delayed logistic growth, read through a second delay."""

    rate = Parameter(1.8, min=0)
    maturity = Parameter(1.0, positive=True)
    report = Parameter(0.3, min=0)
    n = Variable(guess=0.5)
    seen = Variable()

    def equations(self):
        earlier = delay(self.n, self.maturity)
        yield der(self.n) == self.rate * self.n * (1 - earlier)
        yield self.seen == delay(earlier**2, self.report)


class Tank(Component):
    """It starts empty and runs over, with no event."""

    drain = Parameter(0.3, min=0)
    area = Parameter(2.0, positive=True)
    brim = Parameter(1.0)
    inflow = Input(0.5)
    level = Variable(guess=0.0)

    def equations(self):
        net = self.inflow - self.drain * ca.sqrt(ca.fmax(self.level, 0))
        yield self.area * der(self.level) == ca.if_else(ca.logic_and(self.level > self.brim, net > 0), 0, net)


class Slider(Component):
    """A spring and a mass with Coulomb friction, with no event."""

    stiffness = Parameter(4.0)
    friction = Parameter(0.1)
    exponent = Parameter(3.0)
    x = Variable(guess=1.0)
    v = Variable(guess=0.3)

    def equations(self):
        yield der(self.x) == self.v
        yield der(self.v) == -self.stiffness * self.x - 0.1 * self.x**self.exponent - self.friction * ca.sign(self.v)


class Greitzer(Component):
    B = Parameter(1.8)
    H = Parameter(0.18)
    gain = Parameter(0.61)
    phi = Variable(guess=0.6)
    psi = Variable(guess=0.6)

    def equations(self):
        x, length = self.phi / 0.25 - 1, 13.33
        yield length * der(self.phi) == 0.3 + self.H * (1 + 1.5 * x - 0.5 * x**3) - self.psi
        yield 4 * self.B**2 * length * der(self.psi) == self.phi - self.gain * ca.sqrt(self.psi)


class Pendulum(Component):
    """Upside down, so that any error grows by e^3 a second."""

    stiffness = Parameter(9.0)
    gain = Parameter(2.0)
    torque = Input(0.0)
    angle = Variable(guess=0.0)
    rate = Variable(guess=0.0)

    def equations(self):
        yield der(self.angle) == self.rate
        yield der(self.rate) == self.stiffness * self.angle + self.gain * self.torque


class Hysteresis(Component):
    loss = Parameter(0.3, min=0)
    power = Parameter(1.0, min=0)
    x = Variable(guess=1.5)
    on = Discrete(1.0)

    def equations(self):
        yield der(self.x) == self.power * self.on - self.loss * self.x

    def events(self):
        yield when(self.x > 2, on=0)
        yield when(self.x < 1, on=1)


class Lorenz(Component):
    sigma, rho, beta = Parameter(10.0), Parameter(28.0), Parameter(8 / 3)
    x, y, z = Variable(guess=1.0), Variable(guess=1.0), Variable(guess=20.0)

    def equations(self):
        yield der(self.x) == self.sigma * (self.y - self.x)
        yield der(self.y) == self.x * (self.rho - self.z) - self.y
        yield der(self.z) == self.x * self.y - self.beta * self.z


class Runaway(Component):
    """It has no solution beyond t = 1 / (rate x0)."""

    rate = Parameter(0.45)
    x = Variable(guess=1.0)

    def equations(self):
        yield der(self.x) == self.rate * self.x**2


class Line(Component):
    """Linear in its parameters, so that textbook regression gives every figure of a fit."""

    offset = Parameter(1.0)
    slope = Parameter(2.0)
    y = Variable()
    z = Variable()

    def equations(self):
        yield self.y == self.offset + self.slope * time
        yield self.z == self.slope


@functools.cache
def compiled(plant):
    return sl.compile(plant())
