import copy

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import surgeline as sl
from surgeline import Component, Input, Output, Parameter, Variable, der
from surgeline.components import Compressor, Reservoir, SpeedSource, Throttle
from surgeline.gases import IdealGas
from surgeline.maps import CubicCharacteristic
from tests.domains import Battery, Capacitor, Ground, Pin, Resistor, TwoPin, build, component, rc_circuit


class Divider(Component):
    """Two resistors that share one parameter."""

    total = Parameter(4.0, unit="ohm")
    current = Output(unit="A")
    a = Pin()
    b = Pin()

    def __init__(self, **values):
        super().__init__(**values)
        self.halves = [Resistor(resistance=self.total / 2) for _ in range(2)]
        self.connect(self.a, self.halves[0].a)
        self.connect("halves[0].b", "halves[1].a")
        self.connect(self.halves[1].b, "b")
        self.connect(self.halves[0].a.i, self.current)


def driven(load):
    return build("source.a load.a", "load.b source.b ground.pin", source=Battery(voltage=8), load=load, ground=Ground())


def test_a_parents_parameter_reaches_its_parts_in_every_run():
    model = sl.compile(driven(Divider()))
    result = model.simulate(1, parameters={"load.total": "2 ohm"})
    assert [result[name][0] for name in ("load.current", "load.a.i", "load.halves[1].v")] == [4, 4, 4]
    with pytest.raises(sl.SurgelineError, match=r"computed from load\.total"):
        model.simulate(1, parameters={"load.halves[0].resistance": 1})
    with pytest.raises(sl.SurgelineError, match=r"load\.halves\[0\]\.resistance = -1 ohm is out of range"):
        model.simulate(1, parameters={"load.total": -2})


def test_a_part_declared_in_the_class_is_each_instances_own():
    class Wrapped(Component):
        resistor = Resistor(resistance=2)

        def __init__(self):
            self.a, self.b = self.resistor.a, self.resistor.b

    plant = driven(Wrapped())
    plant.other = Wrapped()
    plant.other.resistor.resistance = 8
    plant.connect("source.a", "other.a")
    plant.connect("source.b", "other.b")
    assert sl.compile(plant).simulate(1)["source.b.i"][0] == 5


def test_a_subsystem_passes_its_input_on_to_several_parts():
    def doubler():
        return component(lambda s: [s.y == 2 * s.u], u=Input(), y=Output())

    inner = build("u first.u second.u", "second.y y", u=Input(3), y=Output(), first=doubler(), second=doubler())
    model = sl.compile(sl.System(inner=inner))
    assert model.inputs == {"inner.u": 3}
    assert model.simulate(1, inputs={"inner.u": 5})["inner.y"][0] == 10


def test_two_compressors_share_one_characteristic():
    shared = CubicCharacteristic()
    plant = build(
        "low.port first.inlet",
        "first.outlet second.inlet",
        "second.outlet throttle.inlet",
        "throttle.outlet low.port",
        "drive.shaft first.shaft second.shaft",
        low=Reservoir(pressure=0),
        first=Compressor(shared),
        second=Compressor(shared),
        throttle=Throttle(gain=0),
        drive=SpeedSource(speed=1),
    )
    result = sl.compile(plant).simulate(1, parameters={"second.characteristic.shutoff": 0.4})
    assert_allclose(result["throttle.dp"], 0.8)


def test_a_gas_is_stated_once_and_two_cannot_meet():
    def plant(first, **system):
        parts = {"a": Reservoir(temperature=300, **first), "valve": Throttle(gain=1), "b": Reservoir()}
        return build("a.port valve.inlet", "valve.outlet b.port", **parts, **system)

    helium = IdealGas(molar_mass="4 g/mol", kappa=5 / 3)
    assert sl.compile(plant({}, gas=helium)).simulate(1)["valve.outlet.h"][0] == pytest.approx(2.5 * 8314.46 / 4 * 300)
    with pytest.raises(sl.SurgelineError, match=r"a\.port and valve\.inlet .* different gas"):
        sl.compile(plant({"gas": helium}))


def test_a_model_is_not_changed_by_later_changes_to_its_plant():
    plant = rc_circuit()
    model = sl.compile(plant)
    plant.c1.capacitance = 1
    assert model.simulate(2)["c1.v"][-1] == pytest.approx(1 - 1 / np.e, rel=1e-6)


def test_vector_equations_and_interpolants_work(solver):
    square = ca.interpolant("square", "bspline", [np.arange(6.0)], np.arange(6.0) ** 2)

    def equations(s):
        yield der(ca.vertcat(*s.x)) == ca.vertcat(1, s.y)
        yield s.y == square(s.x[0])

    part = component(equations, x=[Variable(), Variable()], y=Variable())
    assert sl.compile(part).simulate(3, solver=solver)["x[1]"][-1] == pytest.approx(9, rel=1e-6)


def test_a_subclass_inherits_declarations_and_may_replace_them():
    class Small(Capacitor):
        capacitance = Parameter("1 mF", unit="F")

    assert issubclass(Small, TwoPin)
    plant = rc_circuit()
    plant.c1 = Small()
    assert sl.compile(plant).parameters["c1.capacitance"] == 1e-3


def test_a_deep_copy_is_a_separate_component():
    first = Divider()
    plant = driven(first)
    plant.other = copy.deepcopy(first)
    plant.other.total = 8
    plant.connect("source.a", "other.a")
    plant.connect(plant.source.b, plant.other.b)
    result = sl.compile(plant).simulate(1)
    assert [result["load.current"][0], result["other.current"][0]] == [2, 1]
