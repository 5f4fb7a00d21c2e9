"""A sensor's offset, gain and drift, known and unknown."""

import numpy as np
import pytest

import surgeline as sl
from tests.identification import plants
from tests.identification.plants import compiled
from tests.identification.test_strategy import assert_found, noisy, surge_record

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(2, 7, 80)
CHARGE = 1 - np.exp(-T / 3)
CAPACITANCE = {"capacitance": sl.Unknown(1)}


class Oven(sl.Component):
    rate = sl.Parameter(1.0, unit="K/s")
    temperature = sl.Variable(unit="K", guess=300.0)
    p = sl.Variable(unit="Pa")

    def equations(self):
        yield sl.der(self.temperature) == self.rate
        yield self.p == 1000 * self.temperature


def test_the_three_terms_have_the_figures_of_linear_regression():
    reading = noisy(1.2 * CHARGE + 0.3 - 0.02 * (T - 2))
    unknown = {"v": sl.Unknown()}
    experiment = sl.Experiment(T, {"v": reading}, offset=unknown, gain=unknown, drift=unknown)
    fit = sl.fit(compiled(plants.Lag), experiment, parameters={"capacitance": 1.5})

    design = np.column_stack([np.ones_like(T), CHARGE, T - 2])
    expected, (squares,), *_ = np.linalg.lstsq(design, reading)
    assert list(fit.values) == ["offset(v)", "gain(v)", "drift(v)"]
    np.testing.assert_allclose(list(fit.values.values()), expected, rtol=1e-4)
    np.testing.assert_allclose(fit.covariance, squares / 77 * np.linalg.inv(design.T @ design), rtol=1e-3)
    np.testing.assert_allclose(fit.comparisons[0].fitted, design @ expected, rtol=1e-5)
    assert fit.interval(method="profile")["drift(v)"] == pytest.approx(fit.interval()["drift(v)"], rel=1e-3)
    assert fit.parameters == {}
    assert "V/s" in str(fit)


def test_known_terms_take_units_and_are_differences():
    temperature = 300 + 0.5 * T
    measured = {"temperature": temperature + 2 + (T - 2) / 60, "p": 0.98 * 1000 * temperature + 1e4}
    offsets = {"temperature": "2 degC", "p": "0.1 barg"}
    experiment = sl.Experiment(T, measured, offset=offsets, gain={"p": "98 %"}, drift={"temperature": "1 degC/min"})
    fit = sl.fit(compiled(Oven), experiment, {"rate": sl.Unknown()})
    assert fit.values == pytest.approx({"rate": 0.5})


def test_each_experiment_has_its_own_sensor_and_so_has_a_validation():
    def experiment(offset, name=""):
        return sl.Experiment(T, {"v": CHARGE + offset}, offset={"v": sl.Unknown(0)}, name=name)

    fit = sl.fit(compiled(plants.Lag), [experiment(0.1, "cold"), experiment(-0.2)], CAPACITANCE)
    assert fit.values == pytest.approx({"capacitance": 1.5, "offset(v)[cold]": 0.1, "offset(v)[1]": -0.2}, rel=1e-5)
    assert list(fit.parameters) == ["capacitance"]
    assert fit.validate(experiment(0.4)).values == pytest.approx({"offset(v)": 0.4}, rel=1e-5)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
def test_surge_cycles_are_fitted_through_a_sensor_with_offset_and_gain(shooting):
    t, pressure = surge_record()
    reading = noisy(2 * pressure + 0.06, 0.05)
    experiment = sl.Experiment(t, {"psi": reading}, offset={"psi": sl.Unknown()}, gain={"psi": sl.Unknown(1.8)})
    estimate = {"B": sl.Unknown(1.4), "gain": sl.Unknown(0.5)}
    fit = sl.fit(compiled(plants.Greitzer), experiment, estimate, shooting=shooting)
    assert_found(fit, {"B": 1.8, "gain": 0.61, "gain(psi)": 2, "offset(psi)": 0.06}, 0.05)


def test_operating_points_have_an_offset_and_a_gain():
    supply = np.array([1.0, 2, np.nan, 4, 5])
    points = sl.OperatingPoints(
        {"v": 3 * supply - 7}, inputs={"supply": supply}, offset={"v": sl.Unknown()}, gain={"v": sl.Unknown()}
    )
    assert sl.fit(compiled(plants.Lag), points).values == pytest.approx({"offset(v)": -7, "gain(v)": 3})


def test_a_gain_of_the_sensor_cannot_be_told_from_one_of_the_plant():
    experiment = sl.Experiment(T, {"v": noisy(CHARGE)}, gain={"v": sl.Unknown()})
    with pytest.warns(sl.SurgelineWarning, match=r"cannot separate gain and gain\(v\)"):
        sl.fit(compiled(plants.Lag), experiment, {**CAPACITANCE, "gain": sl.Unknown()})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"offset": {"i": 1}}, "`offset` names what the experiment lacks"),
        ({"offset": {"v": "1 bar"}}, "The offset of v = '1 bar' has a wrong unit"),
        ({"drift": {"v": sl.Unknown("1 V")}}, r"The start of drift\(v\) = '1 V' has a wrong unit"),
        ({"gain": {"v": sl.Unknown(0)}}, "The gain of v cannot be 0"),
        ({"gain": 2}, "gain"),
    ],
)
def test_a_wrong_term_is_refused(keywords, message):
    with pytest.raises(sl.SurgelineError, match=message):
        sl.fit(compiled(plants.Lag), sl.Experiment(T, {"v": CHARGE}, **keywords), CAPACITANCE)
