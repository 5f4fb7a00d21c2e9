import math
import subprocess
import sys

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surgeline import Parameter, SurgelineError, SurgelineWarning
from surgeline.modeling.spellings import AMBIGUOUS, PREFIXES, UNITS
from surgeline.modeling.units import is_unit, rare_units, si_form, strictly, to_si
from surgeline.modeling.units.grammar import readings
from surgeline.modeling.units.vocabulary import entries

POUND = 0.45359237
FOOT = 0.3048


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("3.5 barg", "Pa", 451325),
        ("3.5 bar(g)", "Pa", 451325),
        ("2 bara", "Pa", 2e5),
        ("10 psig", "Pa", 101325 + 68947.57293),
        ("50000 rpm", "rad/s", 50000 * math.pi / 30),
        ("20 degC", "K", 293.15),
        ("-40°F", "K", 233.15),
        ("2 mF", "F", 2e-3),
        ("0.21 m^3", "m^3", 0.21),
        ("0.21 m³", "m^3", 0.21),
        ("36 m3/h", "m^3/s", 0.01),
        ("1 kJ/(kg K)", "J/(kg K)", 1000),
        ("5 %", "", 0.05),
        ("1e3", "Pa", 1000),
        ("36000 Kv", "m^2", 1),
        ("300 deg K", "K", 300),
        ("20 degrees celsius", "K", 293.15),
        ("68 deg F", "K", 293.15),
        ("20 ºC", "K", 293.15),
        ("20 C", "K", 293.15),
        ("20 C", "C", 20),
        ("5 kNm", "N m", 5000),
        ("60 r/min", "rad/s", 2 * math.pi),
        ("60 ACFM", "m^3/s", FOOT**3),
        ("3600 am³/h", "m^3/s", 1),
        ("86.4 t/d", "kg/s", 1),
        ("3600 KG/H", "kg/s", 1),
        ("3.6 klb/h", "kg/s", POUND),
        ("1 kg/cm2g", "Pa", 98066.5 + 101325),
        ("10 mm H2O", "Pa", 98.0665),
        ("3.6 MMBtu/h", "W", 1055055.85262),
        ("1 bbl", "m^3", 0.158987294928),
        ("1 ft-lb/lb", "J/kg", FOOT * 9.80665),
        ("1 lb ft^-3", "kg/m^3", POUND / FOOT**3),
        ("1 lb ft2", "kg m^2", POUND * FOOT**2),
        ("1 Btu/lb-F", "J/(kg K)", 4186.8),
        ("2 kJ/kg K", "J/(kg K)", 2000),
        ("20 g mol⁻¹", "kg/mol", 0.02),
        ("36 cubic metres per hour", "m^3/s", 0.01),
        ("1 kg/s/bar^0.5", "kg^0.5 m^0.5", 1e5**-0.5),
        ("1 N m/rpm", "N m s", 30 / math.pi),
        ("3 Megawatts", "W", 3e6),
        ("88 mol%", "", 0.88),
    ],
)
def test_text_becomes_si(text, unit, value):
    assert to_si(text, unit, "x") == pytest.approx(value, rel=1e-9)


#: Pint takes these for something else: cfm for a centifermi, amps for attometres a second, and so on.
NOT_AS_IN_PINT = """
    centigrade mil mils bbl bbls kbbl barrel barrels kilobarrel kilobarrels kt kts cfm pps
    Nm mNm daNm kNm MNm Nms Pas uPas μPas mPas mK R PS amps pu pct
""".split()  # noqa: SIM905


def test_every_spelling_that_pint_knows_has_pint_s_size():
    registry = pint.get_application_registry()
    compared = 0
    for entry in entries():
        name = entry.spelling.replace(" ", "_")
        if name in NOT_AS_IN_PINT or not name.replace("_", "").isalpha() or name not in registry:
            continue
        ours = strictly(entry.spelling)
        si = ours.in_base_units().replace(" ", "*")
        zero, one = (pint.Quantity(value, name).to(si).magnitude for value in (0.0, 1.0))
        # Pint's Btu is rounded to 1055.056 J.
        assert (ours.size, ours.zero) == pytest.approx((one - zero, zero), rel=5e-6, abs=0), entry.spelling
        compared += 1
    assert compared > 700


#: The names in Pint that are read otherwise, or not at all.
CORRECTIONS = {
    # In this field these are an oil barrel, a newton metre, a Rankine and a thousandth of an inch.
    *("barrel", "bbl", "Nm", "R", "mil"),
    # These have two meanings.
    *("ton", "gr", "grad", "sft", "slm", "slpm"),
    # Levels on a logarithmic scale were taken for multiples of a unit.
    *("dB", "dBW", "dBm", "dBu", "decibel", "decibelwatt", "decibelmilliwatt", "decibelmicrowatt"),
    *("Np", "neper", "decade", "oct", "octave"),
    # Constants with a negative sign or a special letter, and a difference of Réaumur's degrees.
    *("electron_g_factor", "g_e", "µ_0", "µ_B", "µ_N", "\u210e", "Δ°Re"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is taken as")
def test_every_name_in_pint_gives_pint_s_number():
    registry = pint.UnitRegistry()
    differing = set()
    for name in sorted(registry):
        if not name.replace("°", "").replace("_", "").isalnum():
            continue
        expected = registry.Quantity(2.0, name).to_base_units()
        si = f"{expected.units:~C}"
        if any(base in si for base in ("pixel", "AU", "RIU")):
            continue
        try:
            if to_si(f"2 {name}", si, "x") != pytest.approx(expected.magnitude, rel=2e-7, abs=0):
                differing.add(name)
        except SurgelineError:
            differing.add(name)
    assert differing == CORRECTIONS


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("3 angstrom", "m", 3e-10),
        ("5 keV", "J", 5e3 * 1.602176634e-19),
        ("1 TW", "W", 1e12),
        ("10 fF", "F", 1e-14),
        ("2 GN/m^2", "Pa", 2e9),
        ("1 megameter/h", "m/s", 1e6 / 3600),
        ("2 furlongs", "m", 402.3368),
        ("16 degree_Reaumur", "K", 293.15),
    ],
)
def test_a_rare_unit_comes_from_pint(text, unit, value):
    assert to_si(text, unit, "x") == pytest.approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("text", "unit"), [("cft", "m"), ("am", "m"), ("Gm^3", "m^3"), ("Mm", "m"), ("dt", "kg"), ("kgs", "kg"), ("dB", "")]
)
def test_pint_s_accidents_do_not_get_through(text, unit):
    with pytest.raises(SurgelineError, match="not a known unit"):
        to_si(f"1 {text}", unit, "x")


def test_listed_units_load_no_pint():
    program = (
        "import sys; from surgeline.modeling.units import to_si; to_si('1 kg/cm2g', 'Pa', '');"
        "to_si('1 KG/H', 'kg/s', ''); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_pint_that_cannot_be_imported_is_not_reported_as_an_unknown_unit(tmp_path, monkeypatch):
    (tmp_path / "pint.py").write_text("raise TypeError('cannot inherit frozen dataclass')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pint")
    monkeypatch.setattr(rare_units, "_pint", rare_units._pint.__wrapped__)
    with pytest.raises(ImportError, match=r"Pint cannot be imported \(cannot inherit.*pip install"):
        to_si("3 kilofathoms", "m", "length")


def test_every_listed_spelling_is_read():
    texts = [f"m {entry.spelling}" if entry.unit.follows else entry.spelling for entry in entries()]
    assert [text for text in texts if not readings(text)] == []


@pytest.mark.parametrize(
    ("text", "moles"),
    [
        # The molar volumes of an ideal gas, as handbooks give them: 22.414 and 23.645 m^3/kmol, and 379.48 scf/lbmol.
        ("22.414 Nm3/s", 1000),
        ("22.414 nm³/s", 1000),
        ("23.645 Sm3/d", 1000 / 86400),
        ("379.48 MMSCFD", 1e9 * POUND / 86400),
        ("379.48 scfm", 1e3 * POUND / 60),
        ("3.6 kmol/h", 1),
    ],
)
def test_a_standard_volume_is_an_amount_of_gas(text, moles):
    assert to_si(text, "mol/s", "x") == pytest.approx(moles, rel=2e-5)
    assert to_si(text, "kg/s", "x", molar_mass=0.018) == pytest.approx(0.018 * moles, rel=2e-5)


@pytest.mark.parametrize("spelling", [text for texts in AMBIGUOUS for text in texts.split(", ")])
def test_an_ambiguous_spelling_is_refused_with_its_choices(spelling):
    with pytest.raises(SurgelineError, match=r"may mean .* or "):
        to_si(f"1 {spelling}/h", "kg/s", "x")


def test_a_gallon_is_american_and_says_so():
    with pytest.warns(SurgelineWarning, match="taken as USgal.*UKgal"):
        assert to_si("1 gal", "m^3", "x") == pytest.approx(3.785411784e-3)


def test_a_quantity_of_pint_may_have_any_of_its_units():
    assert to_si(pint.Quantity(1, "furlong/fortnight"), "m/s", "x") == pytest.approx(201.168 / 1209600, rel=1e-5)
    assert to_si(pint.Quantity(60, "rpm"), "rad/s", "x") == pytest.approx(2 * math.pi)
    assert to_si(pint.Quantity(20, "degC"), "K", "x") == pytest.approx(293.15)
    assert to_si(pint.Quantity(20, "degC"), "K", "x", difference=True) == pytest.approx(20)
    assert to_si(pint.Quantity(5, "percent"), "", "x") == pytest.approx(0.05)
    with pytest.raises(SurgelineError, match="2 pi"):
        to_si(pint.Quantity(50, "Hz"), "rad/s", "x")


@pytest.mark.parametrize(
    ("unit", "si"),
    [("rpm", "rad/s"), ("barg", "Pa"), ("kPa g", "Pa"), ("degF", "K"), ("km/h", "m/s"), ("V", "V"), ("mA", "A")],
)
def test_a_unit_has_one_si_form(unit, si):
    assert si_form(unit) == si


def test_a_difference_takes_no_offset():
    assert to_si("5 degC", "K", "rise", difference=True) == pytest.approx(5)
    with pytest.raises(SurgelineError, match=r"drop.*gauge unit.*use bar"):
        to_si("1 barg", "Pa", "drop", difference=True)


@pytest.mark.parametrize(
    ("value", "unit", "reason"),
    [
        ("2 kg", "m^3", "kg cannot be converted to m"),
        ("2 blorps", "m", "not a known unit"),
        ("50 Hz", "rad/s", "2 pi"),
        ("1 Hz/s", "rad/s^2", "2 pi"),
        ("5 mm/rev", "m", "2 pi"),
        ("50 %", "rad", "cannot be converted"),
        ("20 deg degC", "K", "2 pi"),
        ("3600 nm^3/h", "m^3/s", r"standard conditions \(0 °C and 1.01325 bar\)"),
        ("60 nl/min", "m^3/s", "standard conditions"),
        ("5 MMSCFD", "kg/s", "60 °F.*gas is not known"),
        ("3.6 km^3/h", "m^3/s", "1000 m3 or 1e9 m3"),
        ("5 mw", "W", "may mean"),
        ("5 Mbar", "Pa", "not a known unit"),
        ("2 500 kg", "kg", "not a known unit"),
        ("1/2 in", "m", "not a known unit"),
        ("0.21 m*99^(99*99*99*99*99)", "m^3", "not a known unit"),
        ("1 ((((((((((Gohm^12)^12)^12)^12)^12)^12)^12)^12)^12)^12)", "m", "not a known unit"),
        ("0,21 m", "m", "not a number with a unit"),
        ("1 m^9^9^9", "m", "not a known unit"),
        ("1 m**(9**(9**9))", "m", "not a known unit"),
        ("1,000 psig", "Pa", "no thousands marks"),
        ("big", "m", "not a number with a unit"),
        (math.nan, "m", "not a finite number"),
        ("inf m", "m", "not a finite number"),
        (10**400, "m", "not a finite number"),
        ([1], "m", "must be a number"),
    ],
)
def test_a_bad_value_is_refused_by_name(value, unit, reason):
    with pytest.raises(SurgelineError, match=f"size.*{reason}"):
        to_si(value, unit, "size")


def test_a_declared_unit_must_be_si():
    with pytest.raises(SurgelineError, match="'bar' is not SI"):
        Parameter(unit="bar")


@given(st.text(alphabet="0123456789 .e-+*/^()%mkgsPabr°C", max_size=16))
def test_any_text_gives_a_finite_number_or_a_clear_error(text):
    try:
        outcome = to_si(f"1 {text}", "Pa", "level")
    except SurgelineError as error:
        outcome = str(error)
    assert "level" in outcome if isinstance(outcome, str) else math.isfinite(outcome)


SYMBOLS = sorted({entry.spelling for entry in entries() if entry.spelling.isalpha() and not entry.unit.follows})
PLAIN = st.sampled_from(["kg", "lb", "t", "ft", "mm", "L", "h", "min", "bar", "psi", "kW", "Btu", "kmol", "K", "degR"])


@given(st.lists(st.tuples(PLAIN, st.integers(-3, 3)), min_size=2, max_size=4), st.sampled_from(["*", "·", " * "]))
def test_a_product_of_powers_agrees_with_pint(factors, times):
    expected = pint.Quantity(1.0, "*".join(f"{unit}**{power}" for unit, power in factors if power)).to_base_units()
    text = times.join(f"{unit}^{power}" for unit, power in factors)
    assert to_si(f"1 {text}", f"{expected.units:~C}", "x") == pytest.approx(expected.magnitude, rel=1e-5)


@given(st.sampled_from([*"afzyEPZY", *PREFIXES]), st.sampled_from(UNITS))
def test_a_prefix_that_is_not_listed_makes_no_unit(prefix, unit):
    text = prefix + (unit.symbols or unit.names).split(",")[0]
    if text.isalpha() and text.lower() not in {symbol.lower() for symbol in SYMBOLS} and is_unit(text):
        # What is left is a pressure with its mark, an idiom, or what is refused as ambiguous.
        assert text.lower() in str(AMBIGUOUS).lower() or si_form(text) in ("Pa", "N m")


@given(st.sampled_from(SYMBOLS), st.sampled_from([str.upper, str.lower, str.capitalize]))
def test_another_letter_case_never_changes_a_size_silently(symbol, recase):
    if recase(symbol) in SYMBOLS or "gal" in symbol or symbol in ("tph", "tpd"):
        return
    # Mw is a megawatt, as it should be.
    if symbol.startswith("m") and recase is str.capitalize:
        return
    right = strictly(symbol)
    try:
        value = to_si(f"1 {recase(symbol)}", right.in_base_units(), "x")
    except SurgelineError:
        return
    assert value == pytest.approx(right.size + right.zero)
