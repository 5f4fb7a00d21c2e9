"""What users read when something is wrong."""

import math

import casadi as ca
import pytest

import surgeline as sl
from surgeline import Discrete, Input, Output, Parameter, Variable, der, every, when
from surgeline.atomic import write_files
from surgeline.components import Duct, Plenum, Reservoir, Spool, Step
from tests.domains import Capacitor, Resistor, build, component, rc_circuit


def compiled(equations=None, events=None, **declarations):
    return sl.compile(sl.System(part=component(equations, events, **{"x": Variable(), **declarations})))


def rate(s):
    return [der(s.x) == 1]


def without(name):
    plant = rc_circuit()
    setattr(plant, name, Resistor())
    return plant


def twice():
    resistor = Resistor(resistance=1)
    return build("a.a b.b", "a.b b.a", a=resistor, b=resistor)


def ungrounded():
    return build("r.a c.a", "r.b c.b", r=Resistor(resistance=1), c=Capacitor())


BUILDING = {
    r"Plenum has no parameter 'volum'\. Did you mean 'volume'\?": lambda: Plenum(volum=1),
    r"Plenum\.volume = '2 kg' has a wrong unit": lambda: Plenum(volume="2 kg"),
    r"Plenum\.volume = -1 m\^3 is out of range: it must be above 0": lambda: Plenum(volume=-1),
    r"Plenum\.volume = nan is not a finite": lambda: Plenum(volume=math.nan),
    r"'resistr\.a'\. Did you mean 'resistor\.a'": lambda: rc_circuit().connect("resistr.a", "c1.a"),
    r"a GasPort\) to b\.shaft \(a ShaftPort\).*different kinds": lambda: build(
        "a.port b.shaft", a=Reservoir(), b=Spool()
    ),
    r"a\.port \(a GasPort\) to b\.y \(a signal\)": lambda: build("a.port b.y", a=Reservoir(), b=Step()),
    r"whole component\. Name one of its ports: c1\.a, c1\.b": lambda: rc_circuit().connect("c1", "resistor.a"),
    r"two or more different ends": lambda: rc_circuit().connect("c1.a"),
    r"Add its component first": lambda: rc_circuit().connect("c1.a", Resistor().a),
    r"Write Duct\(\.\.\.\)": lambda: sl.System(duct=Duct),
    r"'a\.b' cannot be a name": lambda: sl.System(**{"a.b": Step()}),
    r"only inside a component's equations": lambda: der(Step().y),
    r"parameter resistor\.resistance has no value": lambda: sl.compile(without("resistor")),
    r"ports r\.a and r\.b are not connected": lambda: sl.compile(sl.System(r=Resistor(resistance=1))),
    r"a and b are the same object": lambda: sl.compile(twice()),
    r"voltage level of the loop r -> c is undetermined.*ground": lambda: sl.compile(ungrounded()),
    r"a\.y and b\.y are connected.*one source": lambda: sl.compile(build("a.y b.y", a=Step(), b=Step())),
    r"a\.y, in Pa, to b\.u, in K": lambda: sl.compile(build("a.y b.u", a=Step("Pa"), b=component(u=Input(unit="K")))),
    r"under-determined: part\.y .*part has 1 equation too few": lambda: compiled(rate, y=Output()),
    r"over-determined.*part\.x.*test_errors\.py:\d+.*1 equation too many": lambda: compiled(
        lambda s: [s.x == 1, s.x == 2]
    ),
    r"not an equation.*part": lambda: compiled(lambda s: [s.x - 1]),
    r"always true.*part": lambda: compiled(lambda s: [s.x == s.x]),
    r"must yield its equations": lambda: compiled(lambda s: s.x == 1),
    r"Write `yield from`": lambda: compiled(lambda s: [iter([s.x == 1])]),
    r"no attribute 'xx'\. Did you mean 'x'|no attribute 'xx'\. The choices are x": lambda: compiled(
        lambda s: [s.xx == 1]
    ),
    r"Use casadi\.if_else": lambda: compiled(lambda s: [s.x == (1 if sl.time > 1 else 0)]),
    r"holds a NaN.*math module": lambda: compiled(lambda s: [der(s.x) == s.x + math.nan]),
    r"x has no value yet.*math module": lambda: compiled(lambda s: [der(s.x) == math.sin(s.x)]),
    r"symbol stray belongs to no component": lambda: compiled(lambda s: [s.x == ca.SX.sym("stray")]),
    r"no variable 'cont'\. Did you mean 'count'": lambda: compiled(
        rate, lambda s: [every(1, cont=1)], count=Discrete()
    ),
    r"state or a Discrete, and k is neither": lambda: compiled(rate, lambda s: [every(1, k=1)], k=Parameter(1)),
    r"the equations determine part\.x": lambda: compiled(lambda s: [s.x == sl.time], lambda s: [when(s.x > 1, x=0)]),
    r"period in part may depend only on": lambda: compiled(rate, lambda s: [every(s.x, x=0)]),
    r"delayed signal fixes a state": lambda: compiled(
        lambda s: [s.x == sl.delay(sl.time, 1), s.y == der(s.x)], y=Output()
    ),
    r"input part\.u has no source and no default": lambda: compiled(rate, u=Input()).simulate(1),
}

RUNNING = {
    r"'c1\.capacitence'\. Did you mean 'c1\.capacitance'": {"parameters": {"c1.capacitence": 1}},
    r"c1\.capacitance = -1 F is out of range": {"parameters": {"c1.capacitance": -1}},
    r"c1\.capacitance = inf is not a finite": {"parameters": {"c1.capacitance": math.inf}},
    r"c1\.v cannot be set: it is a variable": {"parameters": {"c1.v": 1}},
    r"`parameters` must be a dict": {"parameters": [1]},
    r"no variable 'c2\.v'\. Did you mean 'c1\.v'": {"initial": {"c2.v": 1}},
    r"c1\.capacitance takes no initial value": {"initial": {"c1.capacitance": 1}},
    r"'stedy'\. Did you mean 'steady'": {"initial": "stedy"},
    r"is a parameter, not an input": {"inputs": {"c1.capacitance": 1}},
    r"source\.voltage: Time runs backwards": {"inputs": {"source.voltage": ([0, 2, 1], [1, 1, 1])}},
    r"source\.voltage takes a number or Samples": {"inputs": {"source.voltage": math.sin}},
    r"'nativ'\. Did you mean 'native'": {"solver": "nativ"},
    r"no variable 'c1\.vv'": {"outputs": ["c1.vv"]},
    r"rtol must be": {"rtol": 0},
    r"must be after the start": {"start": 2},
}


@pytest.mark.parametrize("message", BUILDING)
def test_a_faulty_plant_is_explained(message):
    with pytest.raises(sl.SurgelineError, match=f"(?s){message}"):
        BUILDING[message]()


@pytest.fixture(scope="module")
def circuit():
    return sl.compile(rc_circuit())


@pytest.mark.parametrize("message", RUNNING)
def test_a_faulty_request_is_explained(circuit, message):
    with pytest.raises(sl.SurgelineError, match=message):
        circuit.simulate(1, **RUNNING[message])


@pytest.mark.parametrize("times", [[], [1, 1], [0, math.nan], [[0, 1]], "soon", None, -1])
def test_senseless_times_are_refused(circuit, times):
    with pytest.raises(sl.SurgelineError, match="time"):
        circuit.simulate(times)


def test_a_result_names_near_matches_and_what_it_did_not_record(circuit):
    with pytest.raises(sl.SurgelineError, match=r"Did you mean 'resistor\.a\.i'"):
        circuit.simulate(1)["resistr.a.i"]
    with pytest.raises(sl.SurgelineError, match=r"no recorded variable 'resistor\.v'"):
        circuit.simulate(1, outputs=["c1.v"])["resistor.v"]


def test_a_failed_write_leaves_every_earlier_file_whole(tmp_path):
    first, blocker = tmp_path / "first.csv", tmp_path / "blocker"
    first.write_text("old")
    blocker.write_text("a file, not a folder")
    with pytest.raises(sl.SurgelineError, match="Cannot write"):
        write_files({first: "new", blocker / "second.png": b"new"})
    with pytest.raises(sl.SurgelineError, match="an input of this job"):
        write_files({first: "new"}, inputs=[tmp_path / "." / "first.csv"])
    assert first.read_text() == "old"
    assert sorted(tmp_path.iterdir()) == [blocker, first]
