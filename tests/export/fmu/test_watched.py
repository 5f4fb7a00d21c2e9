"""Comparisons, corners, slides, impulses and checks in FMUs, as FMPy runs them."""

import math

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline import Component, Input, Output, der, time
from tests.export.fmu.plants import Cart, driven
from tests.export.host import needs_compiler
from tests.export.parts import AWKWARD, Divider

fmpy = pytest.importorskip("fmpy")
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.simulation import instantiate_fmu  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

pytestmark = needs_compiler
WARNING, ERROR = 1, 3
KINDS = pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
PULSE = ca.interpolant("pulse", "linear", [[0, 20, 20.01, 20.02, 40]], [0, 0, 1, 0, 0])


class CartWithOneComparison(Cart):
    def on_strip(self):
        return (self.x - 105) ** 2 < 25


class Area(Component):
    y = Output()

    def __init__(self, rate):
        self._rate = rate

    def equations(self):
        yield der(self.y) == self._rate(self.y)


def clipped_area(level):
    """Of one period of a sine of 1 Hz, above this level."""
    return (math.sqrt(1 - level**2) - level * math.acos(level)) / math.pi


#: Each plant, the variable to read after 30 s, and its value.
CASES = {
    "cart": (Cart, "v", math.sqrt(10**2 - 2 * 2 * 10)),
    "curved_strip": (CartWithOneComparison, "v", math.sqrt(10**2 - 2 * 2 * 10)),
    "clipped_sine": (lambda: Area(lambda y: ca.fmax(ca.sin(2 * ca.pi * time) - 0.5, 0)), "y", 30 * clipped_area(0.5)),
    "crests": (
        lambda: Area(lambda y: 1e4 * ca.fmax(ca.sin(2 * ca.pi * time) - 0.999, 0)),
        "y",
        3e5 * clipped_area(0.999),
    ),
    "table_pulse": (lambda: Area(lambda y: 100 * PULSE(time)), "y", 1.0),
    "relay": (lambda: Area(lambda y: ca.if_else(y > 0.5, -1, 1)), "y", 0.5),
    # It slides until the load passes 1 at t = 20.
    "overloaded_relay": (lambda: Area(lambda y: time / 20 - ca.sign(y - 0.5)), "y", 0.5 + 10**2 / 40),
    "divider": (Divider, "v1", 0.75),
}


@pytest.fixture(scope="module", params=["3.0", pytest.param("2.0", marks=pytest.mark.slow)])
def version(request):
    return request.param


@pytest.fixture
def driven_fmu(fmu, version):
    return fmu(driven, version)


def run(path, kind, log, stop=2, **settings):
    """`log` gains the status and the text of each message."""

    def logger(*arguments):
        log.append((arguments[-3], arguments[-1].decode()))

    settings = {"output_interval": 0.5, "relative_tolerance": 1e-9, **settings}
    return fmpy.simulate_fmu(path, stop_time=stop, fmi_type=kind, logger=logger, **settings)


def signal(name, *rows):
    return np.array(list(rows), [("time", float), (name, float)])


#: Between them, these have each kind of indicator, and a slide.
ESSENTIAL = ("curved_strip", "crests", "table_pulse", "overloaded_relay")


@pytest.mark.parametrize(
    "case", [case if case in ESSENTIAL else pytest.param(case, marks=pytest.mark.slow) for case in CASES]
)
@pytest.mark.slow
def test_neither_kind_steps_over_anything(tmp_path, version, case):
    make, name, expected = CASES[case]
    path = str(sl.export_fmu(make(), tmp_path / f"{case}.fmu", version=version))
    assert validate_fmu(path) == []
    for kind in ("CoSimulation", "ModelExchange"):
        log = []
        result = run(path, kind, log, stop=30, output_interval=7.5)
        assert result["time"][-1] == pytest.approx(30)
        assert result[name][-1] == pytest.approx(expected, rel=1e-5), kind
        assert not log


@KINDS
def test_an_input_that_the_importer_steps_delivers_its_impulse(driven_fmu, kind):
    log = []
    result = run(driven_fmu, kind, log, input=signal("washout.u", (0, 0), (1, 0), (1, 1), (2, 1)))
    assert result["washout.y"][-1] == pytest.approx(math.exp(-1), rel=1e-6)
    assert not log


def test_model_exchange_follows_a_ramp_in_jumps_and_warns_once(driven_fmu):
    log = []
    ramp = signal("washout.u", (0, 0), (2, 2))
    result = run(driven_fmu, "ModelExchange", log, input=ramp, output_interval=0.01)
    # A geometric series of 200 jumps.
    assert result["washout.y"][-1] == pytest.approx(0.01 * math.expm1(-2) / math.expm1(-0.01), rel=1e-5)
    ((status, text),) = log
    assert status == WARNING and "changed between events" in text


def test_the_description_hides_the_modes_and_knows_that_an_impulse_feeds_through(driven_fmu):
    description = fmpy.read_model_description(driven_fmu)
    names = [variable.name for variable in description.modelVariables if "indicator" not in variable.name]
    states = ["washout.y", "vessel.level", "cart.x", "cart.v"]
    rates = [f"der({state})" for state in states]
    assert set(names) == {"time", "washout.u", "vessel.outflow", "cart.braking", *states, *rates}
    needs = {output.variable.name: output.dependencies for output in description.outputs}
    # Without a list, an output depends on everything.
    assert needs["washout.y"] is None or "washout.u" in [variable.name for variable in needs["washout.y"]]
    assert [variable.name for variable in needs["cart.braking"]] == ["cart.x"]


@KINDS
def test_an_expectation_warns_once_with_its_first_time_and_its_own_text(driven_fmu, version, kind):
    log = []
    result = run(driven_fmu, kind, log, start_values={"vessel.outflow": 0.8})
    assert result["vessel.level"][-1] == pytest.approx(1.4)
    text = AWKWARD.replace("#", "##") if version == "2.0" else AWKWARD
    assert log == [(WARNING, f"At t = 1.25 s: vessel: {text}.")]


def test_only_the_step_that_breaks_an_expectation_returns_a_warning(driven_fmu, version):
    statuses = []

    def note(call):
        if "DoStep" in call:
            statuses.append("WARNING" in call.upper())

    run(driven_fmu, "CoSimulation", [], start_values={"vessel.outflow": 0.8}, fmi_call_logger=note)
    assert statuses == [False, False, True, False]


@KINDS
def test_a_requirement_ends_the_run_with_its_message(driven_fmu, kind):
    log = []
    with pytest.raises(FMICallException):
        run(driven_fmu, kind, log, start_values={"vessel.outflow": 2.5})
    assert [status for status, _ in log] == [WARNING, ERROR]
    assert log[1][1] == "At t = 1.2 s: vessel: The vessel is empty."


FAR = 1.7e9
#: 61 microseconds, which the clock holds exactly. It is a third of 1e-13 of FAR.
BRIEF = 2.0**-14
#: A time in an equation is taken to mean the round decimal that it is closest to.
WIDTH = 6e-5


class Timer(Component):
    """Its jump in time, and the table that feeds it, each give an area of 1."""

    table = Input(0.0)
    u = Input(0.0)
    by_time = Output()
    by_table = Output()

    def equations(self):
        is_on = ca.logic_and(time >= FAR + 0.25, time < FAR + 0.25 + WIDTH)
        yield der(self.by_time) == ca.if_else(is_on, 1 / WIDTH, 0)
        yield der(self.by_table) == self.table


class SampledTimer(Timer):
    total = sl.Discrete()

    def events(self):
        yield sl.every(0.01, total=self.total + self.u)


def started_far_from_zero(plant, kind, folder):
    pulse = sl.Samples([FAR, FAR + 0.5, FAR + 0.5 + BRIEF], [0, 1 / BRIEF, 0], hold=True)
    path = str(sl.export_fmu(plant, folder / "timer.fmu", inputs={"table": pulse}))
    description = fmpy.read_model_description(path)
    instance = instantiate_fmu(fmpy.extract(path, folder / "timer"), description, kind)
    instance.enterInitializationMode(startTime=FAR)
    instance.exitInitializationMode()
    return instance, {variable.name: variable.valueReference for variable in description.modelVariables}


@pytest.mark.parametrize("clock", ["summed", pytest.param("multiplied", marks=pytest.mark.slow)])
def test_far_from_zero_short_pulses_count_and_each_tick_reads_its_own_input(tmp_path, clock):
    instance, references = started_far_from_zero(SampledTimer(), "CoSimulation", tmp_path)
    t = FAR
    for k in range(1, 101):
        end = t + 0.01 if clock == "summed" else FAR + k * 0.01
        instance.doStep(t, 0.01 if clock == "summed" else end - t)
        t = end
        instance.setFloat64([references["u"]], [k])
        assert instance.getFloat64([references["total"]]) == [k * (k + 1) / 2]
    found = instance.getFloat64([references[name] for name in ("by_time", "by_table", "time")])
    assert found[:2] == pytest.approx([1, 1], rel=1e-9)
    assert found[2] == pytest.approx(FAR + 1, abs=1e-6)


def test_far_from_zero_model_exchange_gives_each_time_event_once(tmp_path):
    instance, _ = started_far_from_zero(Timer(), "ModelExchange", tmp_path)
    for expected in (0.25, 0.25 + WIDTH, 0.5, 0.5 + BRIEF):
        *_, has_next, t = instance.updateDiscreteStates()
        assert has_next and t - FAR == pytest.approx(expected, abs=1e-6)
        instance.setTime(t)
    assert not instance.updateDiscreteStates()[-2]


class Slope(Component):
    u = Input(0.0)
    y = Output()

    def equations(self):
        yield self.y == der(self.u)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_an_output_that_reads_the_slope_of_the_importers_input_is_warned_of(tmp_path):
    with pytest.warns(sl.SurgelineWarning, match=r"der\(u\) is 0 in y"):
        sl.export_fmu(Slope(), tmp_path / "held.fmu")
    path = sl.export_fmu(Slope(), tmp_path / "table.fmu", inputs={"u": ([0, 2], [0, 6])})
    np.testing.assert_allclose(fmpy.simulate_fmu(str(path), stop_time=1, output_interval=0.5)["y"], 3)


def test_a_jump_within_rounding_of_a_tick_falls_on_that_tick(tmp_path):
    class Late(Component):
        start = sl.Parameter(1 + 2e-14)
        y = Output()

        def equations(self):
            yield self.y == (time >= self.start)

    plant = sl.Sampled(Late(), period=0.5)
    path = sl.export_fmu(plant, tmp_path / "late.fmu")
    result = fmpy.simulate_fmu(str(path), stop_time=1.25, output_interval=0.25)
    assert result["y"].tolist() == sl.compile(plant).simulate(result["time"])["y"].tolist() == [0, 0, 0, 0, 1, 1]
