"""What the papers' plants do beyond their validation cases."""

import numpy as np
import pytest

import surgeline as sl
from surgeline import analysis, systems


@pytest.mark.parametrize("observer", [None, "reduced", "full"])
@pytest.mark.parametrize("law", ["valve", "speed", "torque"])
def test_a_run_confirms_the_delay_margin(law, observer):
    model = sl.compile(systems.grong(law, observer, delayed=True))
    point = analysis.equilibrium(model, parameters={"delay.delay_time": 0})
    margin = analysis.margins(point, "delay.u").delay
    for factor in (0.9, 1.1):
        start = {"duct.m_flow": point["duct.m_flow"] + 1e-5}
        result = model.simulate(0.3, parameters={"delay.delay_time": factor * margin}, initial=start, rtol=1e-7)
        early, late = (np.ptp(part) for part in np.array_split(result["duct.m_flow"], 3)[1:])
        assert (late > early) == (factor > 1)


@pytest.mark.parametrize("law", ["proportional", "valve", "backstepping", "adaptive"])
def test_greitzers_laws_are_built_for_their_set_point(law):
    point = analysis.equilibrium(sl.compile(systems.greitzer(law)))
    assert point.stable
    # The cases greitzer-surge and greitzer-ccv-drop.
    assert point["duct.m_flow"] == pytest.approx(0.4955341889 if law == "adaptive" else 0.3961663472)
    assert point["surge_law.flow_setpoint"] == pytest.approx(point["duct.m_flow"])


@pytest.mark.parametrize("diffuser", ["annular", "vaned"])
def test_the_centrifugal_law_is_built_for_its_set_point(diffuser):
    point = analysis.equilibrium(sl.compile(systems.centrifugal(diffuser, surge_control=True)))
    assert point.stable
    assert point["surge_law.flow_setpoint"] == pytest.approx(point["duct.m_flow"])


def test_noise_disturbs_backis_loop_but_does_not_defeat_it():
    result = sl.compile(systems.backi(noise=True)).simulate(np.linspace(80, 100, 2001), solver="native")
    assert 1e-5 < result["duct.m_flow"].std() < np.abs(result["duct.m_flow"] - 0.3).max() < 0.01
    assert result["sensor_noise.y"].var() == pytest.approx(1e-7 / 0.01, rel=0.1)


@pytest.mark.parametrize(
    ("plant", "arguments", "stop"),
    [
        (systems.backi, (), 40),
        (systems.blanchini, ("abrupt", "digital"), 5),
        (systems.grong, ("torque", "full", False, True), 0.05),
        (systems.liaw, ("perturbed", "continuous"), 5),
        (systems.moore_greitzer, ("proportional", True), 50),
        (systems.variable_speed, (), 100),
    ],
)
def test_a_plant_survives_a_plant_file(tmp_path, plant, arguments, stop):
    built = plant(*arguments)
    sl.save(built, tmp_path / "plant.toml")
    first, second = (sl.compile(each).simulate(stop) for each in (built, sl.load(tmp_path / "plant.toml")))
    assert second["duct.m_flow"] == pytest.approx(first["duct.m_flow"], abs=1e-6)


@pytest.mark.parametrize(
    ("plant", "keywords", "words"),
    [
        (systems.greitzer, {"law": "backsteping"}, "Did you mean 'backstepping'"),
        (systems.variable_speed, {"modes": "3"}, "whole number"),
        (systems.liaw, {"characteristic": None}, "no characteristic"),
        (systems.grong, {"limits": True}, "need a law that commands a torque"),
        (systems.grong, {"delayed": True}, "needs a law or an observer"),
    ],
)
def test_a_variant_that_does_not_exist_is_refused(plant, keywords, words):
    with pytest.raises(sl.SurgelineError, match=words):
        plant(**keywords)
