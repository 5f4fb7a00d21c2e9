import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surgeline import SurgelineError
from surgeline.files.cells import looks_like_unit
from surgeline.files.column_units import split_unit, to_unit, unread_unit


def one(unit, wanted=None, **keywords):
    return to_unit(np.ones(1), unit, wanted, False, **keywords)[0]


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("T (ºC)", "T", 274.15),
        ("T (deg F)", "T", (1 + 459.67) / 1.8),
        ("p (kg/cm2g)", "p", 98066.5 + 101325),
        ("p (bar(g))", "p", 201325),
        ("p kPa(g)", "p", 102325),
        ("p in bar (a)", "p", 1e5),
        ("p [bar] g", "p", 201325),
        ("Inlet p (kg/cm2) (gauge)", "Inlet p", 98066.5 + 101325),
        ("m (klb/h)", "m", 453.59237 / 3600),
        ("m, T/H", "m", 1 / 3.6),
        ("n / min⁻¹", "n", math.pi / 30),
        ("Torque in Nm", "Torque", 1),
        ("Q (10³ m³/h)", "Q", 1000 / 3600),
        ("Q [1000 m3/h]", "Q", 1000 / 3600),
        ("p [bar] mean", "p [bar] mean", 1e5),
        ("(kPa) Suction", "(kPa) Suction", 1e3),
        ("P [TW]", "P", 1e12),
        ("p {psi}", "p {psi}", 6894.757293),
        ("p <mbar>", "p <mbar>", 100),
    ],
)
def test_a_header_s_unit_is_read(header, name, value):
    found, unit = split_unit(header)
    assert found == name
    assert one(unit) == pytest.approx(value)


@pytest.mark.parametrize(
    "header",
    [
        *("p (furlongs)", "p(barx)", "p, atmo", "p / xyz", "p in furlongs", "p {xyz}", "p [xyz] mean", "p (0-10 bar)"),
        *("Flow (water)", "Opening (CV)", "Valve (cycle)", "Pressure (g)"),
        *("p_barg", "Speed rpm", "p/kPa", "flow_kg_h", "flow_m3h", "TempC", "T_F", "T°C", "Opening%", "p - bar"),
        *(
            "gas_Nm3_h",
            "Gas MMSCFD",
            "Feed mt/h",
            "PowerKW",
            "RPM",
            "p|bar",
            "p [bar",
            "p [bar] gauge, mean",
            "q [m3/h] x 1000",
        ),
    ],
)
def test_a_unit_that_is_not_read_raises_a_doubt(header):
    name, unit = split_unit(header)
    assert not unit
    assert "taken to be in SI" in unread_unit(name, None)


@pytest.mark.parametrize(
    "name",
    [
        *("p", "plenum.p", "duct.m_flow", "p_in", "T_min", "p_Pa", "flow_kg_s", "T_K", "x[3]", "p (2)", "der(x)"),
        *(
            "PT-101",
            "FIC_101.PV",
            "min(compressor.surge_margin)",
            "pressure_ratio",
            "Train C",
            "column 3",
            "port.h",
            "psi",
        ),
    ],
)
def test_a_plain_name_raises_none(name):
    assert unread_unit(name, None) == ""


@pytest.mark.parametrize("name", ["FT-12", "MT-101", "N2", "Mt Isa", "Water"])
def test_a_name_does_not_look_like_a_unit(name):
    assert not looks_like_unit(name)


@given(st.text("pT_ /,([{)]}-^gbar1°", max_size=24))
def test_any_header_gives_numbers_or_our_error(header):
    name, unit = split_unit(header)
    assert isinstance(unread_unit(name, None), str)
    with contextlib.suppress(SurgelineError):
        assert np.isfinite(one(unit))


def test_the_end_of_a_name_must_suit_the_quantity_that_is_wanted():
    assert unread_unit("flow_hp", "kg/s") == ""
    assert "hp" in unread_unit("shaft_hp", "W")


@pytest.mark.parametrize(
    ("unit", "reason"),
    [
        ("blorps", "not a known unit"),
        ("PV", "not a known unit"),
        ("c", "not a known unit"),
        ("m3h", "not a known unit"),
        ("G", "not a known unit"),
        ("10 min", "not a known unit"),
        ("mt/h", "may mean"),
        ("C", "temperature or an electrical unit"),
        ("Nm3/h", "standard conditions.*molar mass"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(unit, reason):
    with pytest.raises(SurgelineError, match=reason):
        one(unit)


def test_a_standard_volume_becomes_a_mass_flow_with_its_gas():
    # Air weighs 1.293 kg a normal cubic metre.
    assert one("Nm³/h", molar_mass=0.02897) == pytest.approx(1.293 / 3600, rel=1e-3)
    assert one("kmol/h", "kg/s", molar_mass=0.018) == pytest.approx(0.005)
    assert one("kmol/h") == pytest.approx(1 / 3.6)


def test_one_per_minute_is_a_speed_unless_a_rate_is_wanted():
    assert one("1/min", "rad/s") == pytest.approx(math.pi / 30)
    assert one("1/min", "Hz") == pytest.approx(1 / 60)
