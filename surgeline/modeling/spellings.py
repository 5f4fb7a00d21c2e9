"""Every spelling of a unit that values, headers and options may have. Only rarer ones are left to Pint.

A unit takes only the prefixes that its row lists, so `mt` is no millitonne, and `am3` no cubic attometre. One
spelling may stand in several rows, as C does; the quantity that is wanted then decides. A test compares the sizes
with Pint's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

GRAVITY = 9.80665
ATMOSPHERE = 101325.0
MOLAR_GAS_CONSTANT = 8.314462618
_ICE_POINT = 273.15
_RANKINE = 5 / 9
_FAHRENHEIT_ZERO = 459.67 * _RANKINE


@dataclass(frozen=True)
class Unit:
    """`size` times the unit `of`. A base unit is of nothing. Spellings are separated by commas."""

    symbols: str
    #: These may also end in a plural s.
    names: str = ""
    size: float = 1.0
    of: str | None = None
    #: For the first symbol, and written out for each name.
    prefixes: str = ""
    #: Where a thermometer's scale begins, in K.
    zero: float = 0.0
    #: For a standard volume, its reference conditions.
    conditions: str = ""
    #: Whether it is a unit only after another, as in "inches of water".
    follows: bool = False


#: Each prefix's name and size.
PREFIXES = {
    "p": ("pico", 1e-12),
    "n": ("nano", 1e-9),
    "u": ("micro", 1e-6),
    "μ": ("micro", 1e-6),
    "m": ("milli", 1e-3),
    "c": ("centi", 1e-2),
    "d": ("deci", 1e-1),
    "da": ("deca", 1e1),
    "h": ("hecto", 1e2),
    "k": ("kilo", 1e3),
    "M": ("mega", 1e6),
    "G": ("giga", 1e9),
    "T": ("tera", 1e12),
    # The oil industry's million: a thousand thousand.
    "MM": ("million ", 1e6),
}


def _degrees(letter: str, *names: str) -> str:
    """From degC and °C to "degrees Celsius"."""
    marks = ("deg", "deg ", "°", "degree", "degree ", "degrees ")
    return ", ".join([letter, *names, *(mark + scale for mark in marks for scale in (letter, *names))])


def _standard(symbols: str, volume: str, temperature: float, conditions: str, prefixes: str = "") -> Unit:
    """The amount of ideal gas that fills a `volume` at one atmosphere."""
    molar_density = ATMOSPHERE / (MOLAR_GAS_CONSTANT * temperature)
    return Unit(symbols, "", molar_density, f"mol {volume}/m^3", prefixes, conditions=conditions)


UNITS = (
    # Length, area and volume
    Unit("m", "meter, metre", prefixes="p n u μ m c d da h k"),
    Unit("", "micron", 1e-6, "m"),
    Unit("in, inches", "inch", 0.0254, "m"),
    Unit("thou", "mil", 0.001, "in"),
    Unit("ft, foot, feet", "", 0.3048, "m"),
    Unit("yd", "yard", 3, "ft"),
    Unit("mi", "mile", 5280, "ft"),
    Unit("nmi", "nautical mile", 1852, "m"),
    Unit("ha", "hectare", 1e4, "m^2"),
    Unit("L", "liter, litre", 1e-3, "m^3", prefixes="u μ m c d h k"),
    Unit("l, ltr", "", 1, "L"),
    Unit("mm3", "", 1e-9, "m^3"),
    Unit("cc", "", 1e-6, "m^3"),
    Unit("am3, cbm", "", 1, "m^3"),
    Unit("acf, cuft", "", 1, "ft^3"),
    Unit("gal, USgal, US gal, gal(US), gal US", "gallon, US gallon, US liquid gallon", 231, "in^3"),
    Unit("UKgal, UK gal, imp gal, gal(UK), gal UK", "UK gallon, imperial gallon", 4.54609, "L"),
    Unit("bbl, bbls, oil bbl", "barrel, oil barrel", 42, "USgal", prefixes="k MM"),
    # Mass and amount
    Unit("kg, kilo", "kilogram, kilogramme"),
    Unit("g", "gram, gramme", 1e-3, "kg", prefixes="u μ m M"),
    Unit("t, te", "tonne, metric ton, metric tonne", 1e3, "kg", prefixes="k"),
    Unit("lb, lbs, lbm, pound mass", "pound", 0.45359237, "kg", prefixes="k MM"),
    Unit("klbm, klbs", "", 1e3, "lb"),
    Unit("oz", "ounce", 1 / 16, "lb"),
    Unit("", "short ton, US ton", 2000, "lb"),
    Unit("", "long ton, UK ton", 2240, "lb"),
    Unit("", "slug", 1, "lbf s^2/ft"),
    Unit("mol, gmol", "mole", prefixes="u μ m k G"),
    Unit("kgmol, kg-mol, kgmole, kg-mole, kmole", "", 1e3, "mol"),
    Unit("lbmol, lb-mol, lbmole, lb-mole", "", 453.59237, "mol"),
    _standard("Nm3, m3n, m3(n)", "m^3", _ICE_POINT, "0 °C and 1.01325 bar", "k MM"),
    _standard("NL, Nl, Ndm3", "L", _ICE_POINT, "0 °C and 1.01325 bar"),
    _standard("Sm3, scm, std m3, stdm3, m3(s), m3(std)", "m^3", _ICE_POINT + 15, "15 °C and 1.01325 bar", "k MM"),
    _standard("scf, Sft3, std ft3", "ft^3", _FAHRENHEIT_ZERO + 60 * _RANKINE, "60 °F and 14.696 psia", "k MM"),
    # Time, angle and speed
    Unit("s", "second, sec", prefixes="p n u μ m k"),
    Unit("msec, msecs", "", 1e-3, "s"),
    Unit("usec, μsec", "", 1e-6, "s"),
    Unit("min, mins", "minute", 60, "s"),
    Unit("h, hr, hrs", "hour", 3600, "s"),
    Unit("d", "day", 86400, "s"),
    Unit("", "week", 7, "d"),
    Unit("yr", "year", 365.25, "d"),
    Unit("", "month", 1 / 12, "yr"),
    Unit("Hz, cps", "hertz", prefixes="m k M G"),
    Unit("cpm", "", 1 / 60, "Hz"),
    Unit("rad", "radian", prefixes="u μ m k"),
    Unit("deg, °, arcdeg", "degree", math.pi / 180, "rad"),
    Unit("arcmin", "arcminute", 1 / 60, "deg"),
    Unit("arcsec", "arcsecond", 1 / 3600, "deg"),
    Unit("sr", "steradian", 1, "rad^2"),
    Unit("rev, revs", "revolution", 2 * math.pi, "rad"),
    Unit("rpm", "", 1, "rev/min", prefixes="k"),
    Unit("rps", "", 1, "rev/s"),
    Unit("kph", "", 1, "km/h"),
    Unit("mph", "", 1, "mi/h"),
    Unit("fps", "", 1, "ft/s"),
    Unit("fpm", "", 1, "ft/min"),
    Unit("ips", "", 1, "in/s"),
    Unit("mps, ms-1", "", 1, "m/s"),
    Unit("ms-1", "", 1e3, "1/s"),
    Unit("ms-2", "", 1, "m/s^2"),
    Unit("kn, kt, kts", "knot", 1, "nmi/h"),
    Unit("g0", "", GRAVITY, "m/s^2"),
    # Flow
    Unit("cfm, acfm, icfm", "", 1, "ft^3/min"),
    Unit("cfh, acfh", "", 1, "ft^3/h"),
    Unit("cfs, acfs", "", 1, "ft^3/s"),
    Unit("cmh, acmh", "", 1, "m^3/h"),
    Unit("lpm", "", 1, "L/min"),
    Unit("gpm, USgpm, US gpm", "", 1, "USgal/min"),
    Unit("bpd, bopd", "", 1, "bbl/d", prefixes="k"),
    Unit("pps", "", 1, "lb/s"),
    Unit("pph", "", 1, "lb/h", prefixes="k"),
    Unit("tph, mtph", "", 1, "t/h"),
    Unit("tpd, mtpd", "", 1, "t/d"),
    Unit("scfm", "", 1, "scf/min", prefixes="k"),
    Unit("scfh", "", 1, "scf/h", prefixes="k MM"),
    Unit("scfd", "", 1, "scf/d", prefixes="k MM"),
    Unit("scmh", "", 1, "Sm3/h", prefixes="k"),
    Unit("scmd", "", 1, "Sm3/d", prefixes="k MM"),
    Unit("ncmh", "", 1, "Nm3/h", prefixes="k"),
    # A valve's coefficient is an area: mass flow = area * sqrt(density * pressure drop).
    Unit("Kv", "", 1, "m^3/h (t/m^3/bar)^0.5"),
    Unit("Cv", "", 1, "gpm (t/m^3/psi)^0.5"),
    # Force, torque and pressure
    Unit("N", "newton", 1, "kg m/s^2", prefixes="u μ m da k M"),
    Unit("kgf, kp, kilogram force, force kilogram", "kilopond", GRAVITY, "N"),
    Unit("gf, gram force", "", 1e-3, "kgf"),
    Unit("tf, tonne force, metric ton force", "", 1e3, "kgf"),
    Unit("lbf, pound force, pounds force, force pound", "", 1, "lb g0", prefixes="k"),
    Unit("ozf", "", 1, "oz g0"),
    Unit("", "kip", 1e3, "lbf"),
    Unit("pdl", "poundal", 1, "lb ft/s^2"),
    Unit("dyn", "dyne", 1e-5, "N"),
    Unit("Nm", "", 1, "N m", prefixes="m da k M"),
    Unit("Nmm", "", 1, "N mm"),
    Unit("Nms", "", 1, "N m s"),
    Unit("Ns", "", 1, "N s", prefixes="k"),
    Unit("kgm2", "", 1, "kg m^2"),
    Unit("lbft2", "", 1, "lb ft^2"),
    Unit("Pa", "pascal", 1, "N/m^2", prefixes="u μ m da h k M G"),
    Unit("Mpa, MPA, mpa", "", 1, "MPa"),
    Unit("bar", "bar", 1e5, "Pa", prefixes="u μ m c d k"),
    Unit("atm", "atmosphere, standard atmosphere", ATMOSPHERE, "Pa"),
    Unit("at, ksc", "technical atmosphere", 1, "kgf/cm^2"),
    Unit("psi", "", 1, "lbf/in^2", prefixes="k"),
    Unit("ksi", "", 1e3, "psi"),
    Unit("psf", "", 1, "lbf/ft^2"),
    Unit("Torr, torr", "", 1 / 760, "atm", prefixes="m"),
    # The pressure under a column of liquid, for each metre of its height.
    Unit("Hg, mercury, of mercury", "", 13595.1, "kg/m^3 g0", follows=True),
    Unit("H2O, water, of water, WC, w c, WG, w g", "", 1e3, "kg/m^3 g0", follows=True),
    Unit("mmHg", "", 1, "mm Hg"),
    Unit("cmHg", "", 1, "cm Hg"),
    Unit("inHg", "", 1, "in Hg"),
    Unit("mmH2O, mmWC, mmWG, mmWS, mmAq", "", 1, "mm H2O"),
    Unit("cmH2O", "", 1, "cm H2O"),
    Unit("mH2O, mWC, mWS", "", 1, "m H2O"),
    Unit("inH2O, inWC, inWG, iwc", "", 1, "in H2O"),
    Unit("ftH2O", "", 1, "ft H2O"),
    Unit("inH2O 4C", "", 0.999972, "inH2O"),
    Unit("inH2O 60F", "", 0.999001, "inH2O"),
    Unit("Pas", "", 1, "Pa s", prefixes="u μ m"),
    Unit("cP", "centipoise", 1e-3, "Pa s"),
    Unit("", "poise", 0.1, "Pa s"),
    Unit("cSt, centistokes", "", 1e-6, "m^2/s"),
    Unit("stokes", "", 100, "cSt"),
    # Temperature
    Unit(_degrees("K", "Kelvin"), "kelvin", prefixes="m"),
    Unit(_degrees("C", "Celsius", "centigrade") + ", oC, grad C", "", 1, "K", zero=_ICE_POINT),
    Unit(_degrees("F", "Fahrenheit") + ", oF", "", _RANKINE, "K", zero=_FAHRENHEIT_ZERO),
    Unit(_degrees("R", "Rankine"), "", _RANKINE, "K"),
    Unit("delta degC, delta degree Celsius, delta Celsius, ΔdegC, Δ°C", "", 1, "K"),
    Unit("delta degF, delta degree Fahrenheit, delta Fahrenheit, ΔdegF, Δ°F", "", _RANKINE, "K"),
    Unit("kgK", "", 1, "kg K"),
    Unit("mK", "", 1, "m K"),
    Unit("molK", "", 1, "mol K", prefixes="k"),
    # Energy and power
    Unit("J", "joule", 1, "N m", prefixes="u μ m k M G T"),
    Unit("Wh", "watthour, watt hour", 1, "W h", prefixes="m k M G"),
    Unit("Ws", "", 1, "W s", prefixes="k"),
    Unit("cal", "calorie", 4.184, "J", prefixes="k M G"),
    Unit("cal it", "international calorie", 4.1868, "J", prefixes="k"),
    Unit("Btu, Btu it", "british thermal unit", 2326, "J lb/kg", prefixes="k MM"),
    Unit("", "therm", 1e5, "Btu"),
    Unit("", "erg", 1e-7, "J"),
    Unit("W", "watt", 1, "J/s", prefixes="u μ m k M G"),
    Unit("hp, bhp, shp, horsepower", "", 550, "ft lbf/s"),
    Unit("PS, metric horsepower", "", 75, "kgf m/s"),
    Unit("ton of refrigeration", "refrigeration ton", 12000, "Btu/h"),
    # Electricity and light
    Unit("A", "ampere, amp", prefixes="n u μ m k"),
    Unit("V", "volt", 1, "W/A", prefixes="n u μ m k M"),
    Unit("VA", "volt ampere", 1, "V A", prefixes="k M"),
    Unit("ohm", "ohm", 1, "V/A", prefixes="u μ m k M G"),
    Unit("Ohm", "", 1, "ohm", prefixes="u μ m k M G"),
    Unit("Ω", "", 1, "ohm", prefixes="u μ m k M G"),
    Unit("S, siemens", "", 1, "A/V", prefixes="u μ m"),
    Unit("C", "coulomb", 1, "A s", prefixes="n u μ m"),
    Unit("Ah", "ampere hour", 1, "A h", prefixes="m"),
    Unit("F", "farad", 1, "A s/V", prefixes="p n u μ m"),
    Unit("H, henries", "henry", 1, "V s/A", prefixes="n u μ m"),
    Unit("Wb", "weber", 1, "V s", prefixes="u μ m"),
    Unit("T", "tesla", 1, "Wb/m^2", prefixes="u μ m"),
    Unit("cd", "candela"),
    Unit("lm", "lumen", 1, "cd sr"),
    Unit("lx, lux", "", 1, "lm/m^2"),
    # Plain numbers
    Unit("fraction, frac, ratio, pu, p u, dimensionless, unitless", "", 1, "1"),
    Unit("%, pct, percent, per cent, % open, mol %, % mol, vol %, % vol, wt %, % RH", "", 1e-2, "1"),
    Unit("‰, permille, per mille", "", 1e-3, "1"),
    Unit("ppm, ppmv", "", 1e-6, "1"),
    Unit("ppb", "", 1e-9, "1"),
)

#: Whole units that do not mean what their words would, in any letter case: here lb and kg are forces, and r is a turn.
IDIOMS = {
    "kgf/cm^2": "kg/cm2, kg/sq cm",
    "kgf m/kg": "kg m/kg, kgm/kg, kgfm/kg, m kg/kg",
    "psi": "lb/in2, lbs/in2, lb/sq in",
    "ft lbf": "ft lb, ft lbs, lb ft, lbs ft, ftlb, lbft, ftlbf, lbfft, foot pound, foot pounds",
    "in lbf": "in lb, in lbs, lb in",
    "ft lbf/lb": "ft lb/lb, ft lb/lbm, lb ft/lb, ftlb/lb, ftlb/lbm, ftlbf/lb, ftlbf/lbm, lbfft/lb, lbfft/lbm",
    "rpm": "r/min, r min-1, U/min, tr/min, r p m",
    "rps": "r/s, r/sec, U/s, U/sec, tr/s, tr/sec",
    "t/yr": "t/a",
}

#: What is refused, in any letter case, with the spellings that say which is meant.
AMBIGUOUS = {
    "ton, tons": ("tonne", "short ton", "long ton"),
    "mt": ("t (a metric tonne)", "1e6 t"),
    "Mlb, Mlbs": ("klb", "MMlb"),
    "MBtu": ("kBtu", "MMBtu"),
    "Mbbl": ("kbbl", "MMbbl"),
    "Mscf, mcf": ("kscf", "MMscf"),
    "Mscfd, mcfd": ("kscfd", "MMscfd"),
    "Mscfh": ("kscfh", "MMscfh"),
    "mmcfd": ("MMscfd (standard volume)", "1e6 ft3/d (actual volume)"),
    "MSm3, Mscm": ("kSm3", "MMSm3"),
    "Mscmd": ("kscmd", "MMscmd"),
    "MNm3": ("kNm3", "MMNm3"),
    "km3": ("1000 m3", "1e9 m3"),
    "Mm3, MMm3": ("1000 m3", "1e6 m3"),
    "gr": ("g", "grain"),
    "grad": ("deg", "gradian"),
    "sft": ("ft2", "survey_foot"),
    "slm, slpm": ("NL/min (at 0 °C)", "a standard litre at another temperature"),
}

#: What nearly always means one thing. It is read so, with a warning that names the spellings that leave no doubt.
ASSUMED = {
    "gal, gallon, gallons": ("USgal", "UKgal"),
    "tph": ("t/h", "short ton/h"),
    "tpd": ("t/d", "short ton/d"),
}

#: What may follow a pressure's unit, in any letter case. A differential pressure, as an absolute one, has no offset.
GAUGE_MARKS = ("gauge", "gage", "g", "ü")
OTHER_MARKS = ("absolute", "abs", "a", "diff", "d")

#: Read only in tables. A column of speeds is often headed 1/min, which in a value could as well be a rate.
IN_TABLES = {"1/min": "rpm", "k": "K"}
#: Read only for these quantities of a compressor map.
IN_MAPS = {
    "speed": {"Hz": "rps", "relative": "fraction", "rel": "fraction"},
    "head": {"m": "m g0", "ft": "ft g0"},
    "power": {"mW": "MW"},
    "guide_vanes": {"grad": "deg"},
}
#: In a name such as "FIC-101 (MV)", these more likely mean a manipulated variable, a transmitter and so on.
LABELS = ("MV", "CV", "AT", "TE", "PS", "CC", "HA")
#: What stands in a row of units for none. Total-to-total and total-to-static are kinds of ratios and efficiencies.
PLACEHOLDERS = ("1", "none", "tt", "ts", "t-t", "t-s")

#: The SI units that have a usual form. Where no quantity is asked for, a reading that is one of these wins.
USUAL = (
    *("", "rad", "Pa", "K", "m", "m^2", "m^3", "kg", "kg/s", "m^3/s", "m/s", "s", "rad/s", "Hz", "W", "N m", "J/kg"),
    *("N", "m/s^2", "rad/s^2", "kg/m^3", "kg m^2", "Pa s", "Pa/s", "m^2/s", "mol", "mol/s", "kg/mol"),
    *("J/K", "J/(kg K)", "J/(mol K)", "W/K", "W/(m K)", "W/(m^2 K)", "V", "A", "ohm", "S", "C", "F", "H", "T", "Wb"),
)
