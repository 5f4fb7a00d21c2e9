"""Files as version 0.2 wrote them. Those of 0.1 are opened by the tests of the readers."""

import math
from pathlib import Path

import pytest

import surgeline as sl

STORED = Path(__file__).parent / "stored"


def test_a_stored_study_gives_the_same_answers():
    plant = sl.load(STORED / "plant-format-1-study.toml")
    cases = sl.study(plant, solver="idas").cases

    assert plant.settings["max_step"] == "100 ms"
    # The machine runs at its design point. The lags have the rates 1 and 2, and their sum is the output.
    assert [case.figures["final(duct.m_flow)"] for case in cases.values()] == pytest.approx([2, 2, 2], rel=1e-5)
    sums = [case.figures["final(lags.y[0])"] for case in cases.values()]
    assert sums == pytest.approx([math.exp(-1) + 3 * math.exp(-2), 1 + 3 * math.exp(-2), 1 - math.exp(-2)], rel=1e-5)
    assert {name: case.passed for name, case in cases.items()} == {"design": True, "driven": False, "longer": True}


def test_a_stored_result_keeps_its_summaries_and_arrays():
    # The plant is x = (sin t, cos t) in metres, with output at 0, 1 and 2 s. The peak lies between two of those.
    result = sl.load_result(STORED / "result-format-1-summaries.npz")

    assert result["max(x[0])"] == pytest.approx(1, abs=1e-6)
    assert result["mean(x[1])"] == pytest.approx(math.sin(2) / 2, abs=1e-6)
    assert result.unit("max(x[0])") == "m"
    assert result["x"][:, -1] == pytest.approx([math.sin(2), math.cos(2)], abs=1e-6)


def test_a_stored_plant_keeps_its_standard_volumes_and_its_choice_from_a_map():
    plant = sl.load(STORED / "plant-format-1-volumes.toml")
    points = plant.machine.characteristic.points
    # A kilomole is 22.414 Nm3, and weighs 18 kg here.
    to_mass = 18 / 22.414 / 3600

    assert sl.compile(plant).inputs["feed.m_flow"] == pytest.approx(2800 * to_mass, rel=1e-5)
    assert sorted(points.flow / to_mass) == pytest.approx([1900, 2241.4, 2400, 2800, 2900, 3400], rel=1e-5)
    assert sorted(set(points.guide_vanes)) == pytest.approx([0, math.radians(30)])
