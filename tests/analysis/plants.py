"""Small plants whose equilibria, poles and cycles are known in closed form. Each is compiled once."""

import functools

import casadi as ca
import numpy as np
from scipy.optimize import brentq

import surgeline as sl
from surgeline import components as parts
from surgeline import systems


def cubic(flow):
    return 0.3 + 0.18 * (1 + 1.5 * (4 * flow - 1) - 0.5 * (4 * flow - 1) ** 3)


def cubic_slope(flow):
    return 0.18 * 6 * (1 - (4 * flow - 1) ** 2)


def greitzer_flow(gain):
    return brentq(lambda flow: flow**2 - gain**2 * cubic(flow), 0, 0.8, xtol=1e-15)


def greitzer_jacobian(flow, b=1.8):
    """In flow and pressure, with the throttle that gives this flow."""
    return np.array([[cubic_slope(flow), -1], [1 / (4 * b**2), -flow / (8 * b**2 * cubic(flow))]]) / (10 + 1 / 0.3)


def greitzer_hopf_gain(b=1.8):
    flow = brentq(lambda flow: np.trace(greitzer_jacobian(flow, b)), 0.3, 0.5, xtol=1e-15)
    return flow / np.sqrt(cubic(flow))


@functools.cache
def greitzer():
    return sl.compile(systems.greitzer())


class Stall(sl.Component):
    """Liaw and Huang's model, in the amplitude of the stall wave or in its square."""

    gamma = sl.Parameter(1.3, positive=True)
    m = sl.Variable(guess=2.1)
    p = sl.Variable(guess=2.5)

    def __init__(self, squared):
        self.squared = squared
        self.a = sl.Variable(min=0 if squared else None)
        super().__init__()

    def equations(self):
        s, square = self.m - 1, self.a if self.squared else self.a**2
        yield sl.der(self.a) == 0.4114 * self.a * (1.5 - 1.5 * s**2 - 3 * square / 8)
        yield sl.der(self.m) == 1.56 + 1.5 * s - 0.5 * s**3 - 0.75 * s * square - self.p
        yield 0.64 * sl.der(self.p) == self.m - self.gamma * ca.sqrt(self.p)


@functools.cache
def stall(squared=False):
    return sl.compile(Stall(squared))


def stalled_gamma(flow):
    return flow / np.sqrt(1.56 - 1.5 * (flow - 1) + 2.5 * (flow - 1) ** 3)


def ode(rates, k=1.0, **guesses):
    """A model with a state for each keyword, whose rates are `rates(k, *states)`."""

    class Plant(sl.Component):
        def equations(self):
            states = [getattr(self, name) for name in guesses]
            for state, rate in zip(states, rates(self.k, *states), strict=True):
                yield sl.der(state) == rate

    plant = Plant()
    plant.k = sl.Parameter(k)
    for name, guess in guesses.items():
        setattr(plant, name, sl.Variable(guess=guess))
    return sl.compile(plant)


def loop(numerator, denominator, gain=1.0, **between):
    """A transfer function under negative feedback through the parts `between`, and then a gain."""
    plant = sl.System(plant=parts.TransferFunction(numerator, denominator), **between, gain=parts.Gain(gain=-gain))
    names = ["plant", *between, "gain"]
    for source, reader in zip(names, [*names[1:], "plant"], strict=True):
        plant.connect(f"{source}.y", f"{reader}.u")
    return sl.compile(plant)
