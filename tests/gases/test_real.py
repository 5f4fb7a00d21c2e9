import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from surgeline import SurgelineError, SurgelineWarning
from surgeline.gases import RealGas
from surgeline.gases.coolprop import checked_composition
from surgeline.gases.slopes import gas_state

CoolProp = pytest.importorskip("CoolProp.CoolProp")

CASES = {
    "HEOS::Nitrogen[0.96]&Oxygen[0.04]": ({"N2": 96, "O2": 4}, ("10 bar", "60 bar"), ("0 degC", "250 degC")),
    "HEOS::Methane[0.9]&Ethane[0.1]": ({"methane": 0.9, "ethane": 0.1}, ("20 bar", "150 bar"), ("5 degC", "180 degC")),
    "CO2": ("CO2", ("1 bar", "40 bar"), ("20 degC", "200 degC")),
}


@pytest.fixture
def gas():
    return RealGas(*CASES["CO2"])


@pytest.mark.parametrize("fluid", CASES)
def test_it_agrees_with_coolprop_between_the_fitted_points_as_well_as_it_says(fluid):
    gas, random = RealGas(*CASES[fluid]), np.random.default_rng(1)
    p, temperature = random.uniform(*gas.pressure_range, 12), random.uniform(*gas.temperature_range, 12)
    # The phase is stated, since older versions of CoolProp fail to find that of a mixture.
    density, h, sound = (CoolProp.PropsSI(key, "P|gas", p, "T", temperature, fluid) for key in "DHA")
    own = gas.enthalpy(p, temperature)
    rise = np.ptp(gas.enthalpy(np.mean(gas.pressure_range), np.array(gas.temperature_range)))
    assert max(gas.error.values()) < 1e-3
    assert gas.density(p, own) == pytest.approx(density, rel=gas.error["density"])
    assert gas.isentropic_exponent(p, own) == pytest.approx(
        sound**2 * density / p, rel=gas.error["isentropic_exponent"]
    )
    assert np.ptp(own - h) < 2 * gas.error["enthalpy"] * rise
    assert gas.temperature(p, own) == pytest.approx(temperature, abs=1e-5)


def test_the_molar_mass_of_a_mixture_is_the_mean_of_its_fluids():
    gas = RealGas(*CASES["HEOS::Nitrogen[0.96]&Oxygen[0.04]"])
    assert gas.molar_mass == pytest.approx(0.96 * 28.0134e-3 + 0.04 * 31.9988e-3, rel=1e-5)


def test_far_outside_its_range_it_is_still_a_gas(gas):
    p, temperature = np.meshgrid(np.geomspace(1, 1e9, 200), np.linspace(20, 2000, 300))
    h = gas.enthalpy(p, temperature)
    density = gas.density(p, h)
    assert (density > 0).all() and (np.diff(density, axis=1) > 0).all() and (np.diff(h, axis=0) > 0).all()
    assert gas.temperature(p, h) == pytest.approx(temperature, abs=0.5)
    assert gas.off_range(20e5, 350) == 0
    assert gas.off_range(79e5, 350) == pytest.approx(1)


def test_symbols_give_plain_expressions_with_finite_slopes(gas):
    x = ca.SX.sym("x", 2)
    methods = gas.enthalpy, gas.temperature, gas.density, gas.isentropic_exponent
    values = ca.vertcat(*(method(x[0], x[1]) for method in methods))
    function = ca.Function("gas", [x], [values, ca.jacobian(values, x)])
    assert ca.OP_CALL not in {function.instruction_id(k) for k in range(function.n_instructions())}
    for point in [(0, 0), (-1e5, -1e5), (1e12, 1e9), (1e5, 3e5), (40e5, 3e5)]:
        got, slopes = function(point)
        assert got.full().ravel() == pytest.approx([method(*point) for method in methods])
        assert np.isfinite(slopes.full()).all()


def test_one_gas_is_equal_however_it_is_written_and_after_pickling():
    first = RealGas({"N2": 96, "O2": 4, "argon": 0}, ("10 bar", "60 bar"), ("0 degC", "250 degC"))
    second = RealGas({"oxygen": "4 %", "Nitrogen": 0.96}, [1e6, 6e6], first.temperature_range)
    assert first == second == pickle.loads(pickle.dumps(first))
    assert first == RealGas(first.composition, first.pressure_range, first.temperature_range)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"composition": "methan"}, "no fluid 'methan'. Did you mean 'Methane'"),
        ({"composition": "REFPROP::methane"}, "no fluid"),
        ({"composition": {"N2": 0.5, "O2": 0.2}}, "add up to 0.7"),
        ({"composition": {"N2": 1.2, "O2": -0.2}}, "O2 .* is negative"),
        ({"composition": {"N2": 0.5, "nitrogen": 0.5}}, "Nitrogen twice"),
        ({"composition": 3}, "must be a name"),
        ({"pressure_range": "5 bar"}, "lowest and the highest"),
        ({"pressure_range": ["5 bar", "1 bar"]}, "must rise"),
        ({"temperature_range": ["5 bar", 400]}, "wrong unit"),
        ({"pressure_range": ["1 bar", "80 bar"]}, "is a liquid at 80 bar"),
        ({"temperature_range": [20, 200]}, "no gas of CarbonDioxide at 1 bar and 20 K"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"composition": "CO2", "pressure_range": [1e5, 1e6], "temperature_range": [290, 400]}
    with pytest.raises(SurgelineError, match=message):
        RealGas(**given | change)


def test_a_poor_fit_and_a_wet_mixture_are_warned_of():
    with pytest.warns(SurgelineWarning, match="misses CoolProp's"):
        RealGas("CO2", ("60 bar", "200 bar"), ("60 degC", "200 degC"))
    with pytest.warns(SurgelineWarning, match="condenses at 50 bar and 270 K"):
        RealGas({"methane": 0.7, "propane": 0.3}, (1e5, 5e6), (270, 400))


def test_without_coolprop_the_library_imports_and_the_error_names_the_extra():
    script = (
        "import sys; sys.modules['CoolProp'] = None\n"
        "from surgeline.gases import RealGas\n"
        "RealGas('N2', [1e5, 1e6], [290, 400])"
    )
    assert "surgeline[gas]" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


@pytest.mark.parametrize(("p", "temperature"), [(20e5, 380.0), (0.2e5, 280.0), (45e5, 480.0), (90e5, 150.0)])
def test_the_slopes_for_a_volume_are_those_of_its_properties_also_off_the_ranges(gas, p, temperature):
    def slope(function, at):
        return (function(at * (1 + 1e-6)) - function(at * (1 - 1e-6))) / (2e-6 * at)

    h = gas.enthalpy(p, temperature)
    expected = [
        h,
        slope(lambda p: gas.enthalpy(p, temperature), p),
        slope(lambda temperature: gas.enthalpy(p, temperature), temperature),
        gas.density(p, h),
        slope(lambda p: gas.density(p, h), p),
        slope(lambda h: gas.density(p, h), h),
    ]
    symbols = [ca.SX.sym("p"), ca.SX.sym("temperature")]
    state = ca.Function("state", symbols, list(gas_state(gas, *symbols)))(p, temperature)
    assert list(map(float, state)) == pytest.approx(expected, rel=1e-6, abs=1e-10)


def test_a_gas_analysis_may_count_carbon_atoms():
    analysis = ["C1", "C2", "C3", "iC4", *(f"nC{count}" for count in range(4, 11))]
    for name, carbons in zip(analysis, [1, 2, 3, 4, *range(4, 11)], strict=True):
        ((fluid, _),) = checked_composition(name)
        assert CoolProp.PropsSI("M", fluid) == pytest.approx(14.027e-3 * carbons + 2.016e-3, rel=1e-3)
