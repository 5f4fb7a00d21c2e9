"""Published problems: the Bari/CWI Test Set for IVP Solvers, MEBDFDAE, and the Modelica Standard Library 4.0.0."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipk

import surgeline as sl
from surgeline import Component, Flow, Parameter, Port, Potential, Variable, der
from surgeline.components import Sine
from tests.domains import (
    Battery,
    Capacitor,
    Gear,
    Ground,
    Housing,
    Inertia,
    Pendulum,
    Resistor,
    Shaker,
    SpringDamper,
    Transistor,
    build,
    component,
)

AMPLIFIER = [
    -0.5562145012262709e-2,
    3.006522471903042,
    2.849958788608128,
    2.926422536206241,
    2.704617865010554,
    2.761837778393145,
    4.770927631616772,
    1.236995868091548,
]


def final(result, names):
    return [result[name][-1] for name in names]


def test_transistor_amplifier_from_components(solver):
    plant = build(
        "signal.y ue.voltage",
        "ue.a r0.a",
        "r0.b c1.a",
        "c1.b r1.a r2.a t1.base",
        "t1.emitter r3.a c2.a",
        "t1.collector r4.a c3.a",
        "c3.b r5.a r6.a t2.base",
        "t2.emitter r7.a c4.a",
        "t2.collector r8.a c5.a",
        "c5.b r9.a",
        "ub.a r2.b r4.b r6.b r8.b",
        "ground.pin ue.b ub.b r1.b r3.b r5.b r7.b r9.b c2.b c4.b",
        signal=Sine(amplitude=0.1, frequency=100),
        ue=Battery(),
        ub=Battery(voltage=6),
        ground=Ground(),
        t1=Transistor(),
        t2=Transistor(),
        **{f"r{k}": Resistor(resistance=9000 if k else 1000) for k in range(10)},
        **{f"c{k}": Capacitor(capacitance=k * 1e-6) for k in range(1, 6)},
    )
    nodes = ["c1.a.v", "c1.b.v", "c2.a.v", "c3.a.v", "c3.b.v", "c4.a.v", "c5.a.v", "c5.b.v"]
    initial = dict(zip(nodes, [0, 3, 3, 6, 3, 3, 6, 0], strict=True))
    result = sl.compile(plant).simulate(0.2, initial=initial, solver=solver, rtol=1e-9)
    assert_allclose(final(result, nodes), AMPLIFIER, rtol=1e-5)


def test_transistor_amplifier_with_its_singular_mass_matrix(solver):
    def equations(s):
        y1, y2, y3, y4, y5, y6, y7, y8 = s.y
        ga, gb = (1e-6 * (ca.exp(v / 0.026) - 1) for v in (y2 - y3, y5 - y6))
        yield s.c * (der(y2) - der(y1)) == (y1 - 0.1 * ca.sin(200 * np.pi * sl.time)) / 1000
        yield s.c * (der(y1) - der(y2)) == y2 / 9000 + (y2 - 6) / 9000 + 0.01 * ga
        yield -2 * s.c * der(y3) == y3 / 9000 - ga
        yield 3 * s.c * (der(y5) - der(y4)) == (y4 - 6) / 9000 + 0.99 * ga
        yield 3 * s.c * (der(y4) - der(y5)) == y5 / 9000 + (y5 - 6) / 9000 + 0.01 * gb
        yield -4 * s.c * der(y6) == y6 / 9000 - gb
        yield 5 * s.c * (der(y8) - der(y7)) == (y7 - 6) / 9000 + 0.99 * gb
        yield 5 * s.c * (der(y7) - der(y8)) == y8 / 9000

    part = component(equations, c=Parameter(1e-6), y=[Variable(guess=v) for v in (0, 3, 3, 6, 3, 3, 6, 0)])
    result = sl.compile(part).simulate(0.2, solver=solver, rtol=1e-9)
    assert_allclose(final(result, [f"y[{k}]" for k in range(8)]), AMPLIFIER, rtol=1e-5)


def test_chemical_akzo_nobel(solver):
    def equations(s):
        y1, y2, y3, y4, y5, y6 = s.y
        r1, r2, r3 = 18.7 * y1**4 * ca.sqrt(y2), 0.58 * y3 * y4, 0.58 / 34.4 * y1 * y5
        r4, r5 = 0.09 * y1 * y4**2, 0.42 * y6**2 * ca.sqrt(y2)
        yield der(y1) == -2 * r1 + r2 - r3 - r4
        yield der(y2) == -r1 / 2 - r4 - r5 / 2 + 3.3 * (0.9 / 737 - y2)
        yield der(y3) == r1 - r2 + r3
        yield der(y4) == -r2 + r3 - 2 * r4
        yield der(y5) == r2 - r3 + r5
        yield 0 == 115.83 * y1 * y4 - y6

    names = [f"y[{k}]" for k in range(6)]
    initial = dict(zip(names, [0.444, 0.00123, 0, 0.007, 0, 115.83 * 0.444 * 0.007], strict=True))
    result = sl.compile(component(equations, y=[Variable() for _ in names])).simulate(
        180, initial=initial, solver=solver
    )
    published = [0.11507949206617, 0.12038314715677e-2, 0.16115628874080, 0.36561564212493e-3, 0.17080108852644e-1]
    assert_allclose(final(result, names), [*published, 0.48735313103075e-2], rtol=1e-5)


@pytest.mark.parametrize("index", [0, 1])
def test_robertson(solver, index):
    def equations(s):
        yield der(s.a) == -0.04 * s.a + 1e4 * s.b * s.c
        yield der(s.b) == 0.04 * s.a - 1e4 * s.b * s.c - 3e7 * s.b**2
        yield s.a + s.b + s.c == 1 if index else der(s.c) == 3e7 * s.b**2

    part = component(equations, a=Variable(guess=1, nominal=1e-6), b=Variable(nominal=1e-11), c=Variable())
    result = sl.compile(part).simulate(1e11, solver=solver)
    assert_allclose(
        final(result, "abc"), [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050], rtol=1e-5
    )


@pytest.fixture(scope="module")
def pendulum():
    return sl.compile(Pendulum())


def test_pendulum_of_index_three(pendulum, solver):
    result = pendulum.simulate(1, initial={"x": 1, "y": 0, "u": 0, "v": 1, "lam": 1}, solver=solver)
    published = [0.867348640604, 0.497701050476, -0.337480180330e-1, 0.588130114661e-1, -0.493103151528]
    assert_allclose(final(result, ["x", "y", "u", "v", "lam"]), published, rtol=1e-5)


def test_pendulum_keeps_its_length_over_100_turns(pendulum, solver):
    speed = 3.0
    turn = 4 / speed * ellipk(4 / speed**2)
    result = pendulum.simulate(np.linspace(0, 100 * turn, 2001), initial={"x": 0, "y": -1, "u": speed}, solver=solver)
    assert np.abs(np.hypot(result["x"], result["y"]) - 1).max() < 1e-7
    angle = np.unwrap(np.arctan2(result["x"], -result["y"]))
    assert angle[-1] / (2 * np.pi) == pytest.approx(100, abs=0.01)
    assert result.events == []


def test_first(solver):
    plant = build(
        "torque.flange inertia1.flange gear.a",
        "gear.b inertia2.flange spring.a damper.a",
        "spring.b inertia3.flange",
        "damper.b housing.flange",
        torque=Shaker(),
        inertia1=Inertia(inertia=0.1),
        gear=Gear(ratio=10),
        inertia2=Inertia(inertia=2),
        spring=SpringDamper(stiffness=1e4),
        inertia3=Inertia(inertia=2),
        damper=SpringDamper(damping=10),
        housing=Housing(),
    )
    model = sl.compile(plant)
    result = model.simulate([0.1, 0.25, 0.5, 0.75, 1], solver=solver)
    published = {
        "damper.phi_rel": [-0.02214329, -0.04517152, -0.09581282, -0.1390332, -0.1623282],
        "damper.w_rel": [-0.4296179, -0.1875817, -0.3720169, -0.1228104, 0.1122186],
        "inertia3.phi": [0.02289884, 0.0436539, 0.09620012, 0.1412266, 0.16286],
        "inertia3.w": [0.4946729, 0.2402011, 0.4719308, 0.1595173, -0.1383324],
    }
    for name, values in published.items():
        assert_allclose(result[name], values, atol=1e-3 * np.ptp(values), rtol=0)
    assert (len(model.states), model.algebraics) == (4, [])


def test_two_masses_in_a_new_domain(solver):
    class HeatPort(Port):
        T = Potential(unit="K")
        Q = Flow(unit="W")

    class Mass(Component):
        capacity = Parameter(15.0, unit="J/K")
        T = Variable(unit="K")
        port = HeatPort()

        def equations(self):
            yield self.T == self.port.T
            yield self.capacity * der(self.T) == self.port.Q

    class Conductor(Component):
        conductance = Parameter(10.0, unit="W/K")
        a = HeatPort()
        b = HeatPort()

        def equations(self):
            yield self.a.Q + self.b.Q == 0
            yield self.a.Q == self.conductance * (self.a.T - self.b.T)

    plant = build("mass1.port wall.a", "wall.b mass2.port", mass1=Mass(), wall=Conductor(), mass2=Mass())
    result = sl.compile(plant).simulate(
        [0.25, 0.5, 1], initial={"mass1.T": "100 degC", "mass2.T": 273.15}, solver=solver
    )
    assert_allclose(result["mass1.T"], [358.9761, 348.8204, 336.3296], atol=2e-3, rtol=0)
    assert_allclose(result["mass2.T"], [287.3239, 297.4796, 309.9704], atol=2e-3, rtol=0)
