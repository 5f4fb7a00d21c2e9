"""Head, pressure ratio, power and the correction for suction, against the textbook's formulas."""

import math

import numpy as np
import pytest

import surgeline as sl
from surgeline.gases import IdealGas
from surgeline.maps import MapPoints, TableCharacteristic
from tests.maps.samples import efficiency_of, evaluator, fan_points, head_of

GAS = IdealGas(molar_mass=0.02, kappa=1.3, compressibility=0.9)
R = 0.9 * 8.314462618 / 0.02
SIGMA = 0.3 / 1.3
REFERENCE = {"reference_pressure": 2e5, "reference_temperature": 280}
HEAD, EFFICIENCY = head_of(1.3, 1000), efficiency_of(1.3, 1000)


@pytest.mark.parametrize(("process", "exponent"), [("polytropic", SIGMA / EFFICIENCY), ("isentropic", SIGMA)])
@pytest.mark.parametrize("kind", ["volume", "mass"])
def test_head_holds_at_equal_volume_flow_whatever_the_suction(process, exponent, kind):
    p, temperature = 30e5, 330.0
    points = fan_points(process=process)
    if kind == "mass":
        columns = {"head": points.head, "efficiency": points.efficiency, "process": process}
        points = MapPoints(points.speed, points.flow * 2e5 / (R * 280), **columns)
    m_flow = 1.3 * p / (R * temperature)
    point = evaluator(TableCharacteristic(points, **REFERENCE), GAS)(m_flow, 1000, p, temperature)
    ratio = (1 + exponent * HEAD / (R * temperature)) ** (1 / exponent)
    assert point["pressure_rise"] == pytest.approx(p * (ratio - 1), rel=1e-9)
    assert (point["head"][0], point["efficiency"][0], point["off_map"][0]) == pytest.approx((HEAD, EFFICIENCY, 0))
    assert point["torque"] == pytest.approx(m_flow * HEAD / EFFICIENCY / 1000)
    assert point["surge_flow"] == pytest.approx(m_flow / 1.3)


@pytest.mark.parametrize("process", ["isentropic", "polytropic"])
def test_a_pressure_ratio_holds_at_equal_corrected_flow_and_speed(process):
    points = MapPoints(
        0.9, [4, 5, 6], [3.2, 3, 2], efficiency=0.8, flow_kind="corrected", process=process, relative_speed=True
    )
    p, temperature = 0.6e5, 250.0
    root = math.sqrt(temperature / 288.15)
    evaluate = evaluator(TableCharacteristic(points, design_speed=2000), GAS)
    point = evaluate(5 * p / 101325 / root, 1800 * root, p, temperature)
    heating = (3**SIGMA - 1) / 0.8 if process == "isentropic" else 3 ** (SIGMA / 0.8) - 1
    assert point["pressure_rise"] == pytest.approx(2 * p)
    assert point["work"] == pytest.approx(R / SIGMA * temperature * heating, rel=1e-7)


def test_shaft_power_less_its_mechanical_loss_goes_into_the_gas():
    points = fan_points()
    gas_power = 2e5 / (R * 280) * points.flow * points.head / points.efficiency
    loss = 5e3 * (points.speed / 1000) ** 2.5
    table = TableCharacteristic(
        fan_points(efficiency=None, power=gas_power + loss), mechanical_loss="5 kW", **REFERENCE
    )
    m_flow = 1.3 * 0.8 * 7e5 / (R * 300)
    point = evaluator(table, GAS)(m_flow, 800, 7e5, 300.0)
    assert point["efficiency"] == pytest.approx(EFFICIENCY)
    assert point["torque"] * 800 == pytest.approx(m_flow * 0.64 * HEAD / EFFICIENCY + 5e3 * 0.8**2.5)


def test_energy_is_conserved_and_never_gained_from_the_gas_off_the_map():
    flow, speed = (grid.ravel() for grid in np.meshgrid(np.linspace(-2, 3, 41), [0, 0.1, 50, 700, 1200]))
    point = evaluator(TableCharacteristic(fan_points()))(flow, speed)
    np.testing.assert_allclose(point["torque"] * speed, np.abs(flow) * point["work"], rtol=1e-12)
    assert np.all(point["work"] >= np.where(flow > 0, point["head"], 0))
    assert np.all(point["work"][speed == 0] == 0)


def test_a_map_without_efficiency_says_what_it_assumes():
    with pytest.warns(sl.SurgelineWarning, match=r"0\.8 is assumed"):
        evaluator(TableCharacteristic(fan_points(efficiency=None)))
    point = evaluator(TableCharacteristic(fan_points(efficiency=None), efficiency=0.5))(1.4, 1000)
    assert point["work"] == pytest.approx(2 * point["head"])
