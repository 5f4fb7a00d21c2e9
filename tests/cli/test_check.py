import pytest

import surgeline as sl
from surgeline.cli import main
from surgeline.components import Lag, Reservoir, Step, Throttle


@pytest.fixture
def check(tmp_path, capsys):
    def checked(plant, *words):
        sl.save(plant, tmp_path / "plant.toml")
        status = main(["check", str(tmp_path / "plant.toml"), *words])
        out, error = capsys.readouterr()
        return status, [" ".join(line.split()) for line in (out + error).splitlines()]

    return checked


def test_the_greitzer_plant_has_two_states_and_no_loop(check):
    status, lines = check(sl.systems.greitzer(), "--initial", "plenum.p=0.4", "--parameters", "--equations")
    assert status == 0
    assert {
        "States: 2, with their start values",
        "plenum.p 0.4 Pa Pressure",
        "Algebraic loops: none",
        "Unused parts: none",
    } <= set(lines)
    assert "B 1.8 Greitzer's stability parameter" in lines
    assert "volume*der(p)/sound_speed^2 = inlet.m_flow + outlet.m_flow" in lines


def test_two_throttles_in_series_make_a_loop(check):
    plant = sl.System(high=Reservoir(pressure=2e5), a=Throttle(gain=1), b=Throttle(gain=2), low=Reservoir())
    for ends in (("high.port", "a.inlet"), ("a.outlet", "b.inlet"), ("b.outlet", "low.port")):
        plant.connect(*ends)
    status, lines = check(plant)
    loop = lines[lines.index("Algebraic loops: 1") + 1]
    assert status == 0
    assert "iterated on" in loop
    assert "of a and b" in loop or "of b and a" in loop


def test_unused_parts_are_named_with_the_reason(check):
    plant = sl.systems.greitzer()
    plant.spare, plant.step, plant.forgotten, plant.shown = (
        sl.Parameter(1),
        Step(),
        Lag(time_constant=1),
        Lag(time_constant=1),
    )
    plant.connect("plenum.p", "forgotten.u", "shown.u")
    plant.settings = {"outputs": ["shown.y"]}
    status, lines = check(plant)
    assert (status, lines[-4:]) == (
        0,
        [
            "Unused parts: 3",
            "spare no formula uses this parameter",
            "step not connected",
            "forgotten nothing reads it, and it is not among the outputs",
        ],
    )


def test_an_input_without_a_value_is_shown_and_is_no_failure(check):
    status, lines = check(sl.System(lag=Lag(time_constant=1)))
    assert status == 0
    assert any(line.startswith("lag.u needs a value") for line in lines)


def test_a_start_that_cannot_be_found_fails_after_the_listing(check):
    status, lines = check(sl.systems.greitzer(), "--initial", "plenum.p=1", "--initial", "plenum.inlet.p=2")
    assert status == 1
    assert "States: 2" in lines
    assert any(line.startswith("Error:") for line in lines)


def test_a_steady_start_is_shown_with_what_is_wrong_with_it(check):
    status, lines = check(sl.systems.centrifugal(), "--initial", "steady")
    assert status == 0
    assert lines[lines.index("Start") + 1].startswith("compressor ")
    assert "Warning: In compressor, at the steady start: The machine is left of its surge line." in lines
    assert any(line.startswith("Warning: The steady start is unstable") for line in lines)


@pytest.mark.parametrize(("words", "shown"), [((), "6.89476 bara"), (("--units", "field"), "100 psia")])
def test_values_are_shown_in_the_chosen_units(check, words, shown):
    plant = sl.System(high=Reservoir(pressure="100 psi"), throttle=Throttle(gain=1), low=Reservoir())
    plant.connect("high.port", "throttle.inlet")
    plant.connect("throttle.outlet", "low.port")
    _, lines = check(plant, *words)
    assert f"high.pressure {shown} Pressure of the gas" in lines
