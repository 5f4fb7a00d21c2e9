import numpy as np
import pytest

import surgeline as sl
from surgeline.gases import AIR
from surgeline.maps import LossModel, PolynomialCharacteristic, Suction, TableCharacteristic
from tests.export.host import Loaded, needs_compiler
from tests.maps.samples import evaluator, fan_points

pytestmark = needs_compiler


class Lookup(sl.Component):
    m_flow = sl.Input()
    speed = sl.Input()
    pressure_rise = sl.Discrete()
    torque = sl.Discrete()

    def __init__(self, characteristic):
        self.characteristic = characteristic

    def events(self):
        point = self.characteristic.performance(self.m_flow, self.speed, Suction(1e5, AIR.enthalpy(1e5, 300), AIR))
        yield sl.every(1.0, pressure_rise=point.pressure_rise, torque=point.torque)


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-12), ("float32", 2e-5)])
@pytest.mark.parametrize(
    ("make", "top_flow", "top_speed"),
    [
        pytest.param(lambda: TableCharacteristic(fan_points()), 2, 1000, id="table"),
        pytest.param(lambda: PolynomialCharacteristic(fan_points()), 2, 1000, id="polynomial"),
        pytest.param(lambda: LossModel(choke=True), 0.6, 5000, id="loss model"),
    ],
)
def test_exported_c_agrees_on_and_off_the_map(tmp_path, make, top_flow, top_speed, precision, tolerance):
    grids = np.meshgrid(np.linspace(-0.4, 1.2, 33) * top_flow, np.linspace(0, 1.1, 12) * top_speed)
    m_flow, speed = (grid.ravel() for grid in grids)
    exported = sl.export_c(Lookup(make()), tmp_path, precision=precision)
    found = Loaded(exported).replay({"m_flow": m_flow, "speed": speed}, len(speed))
    expected = evaluator(make())(m_flow, speed)
    for name in ("pressure_rise", "torque"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=tolerance * np.abs(expected[name]).max())
