import math
import subprocess
import sys

import numpy as np
import pint
import pytest

from surgeline import SurgelineError
from surgeline.formatting import display_units
from surgeline.formatting.display_units import DisplayUnits, is_share, number_text

METRIC = DisplayUnits("metric")
FIELD = DisplayUnits("field")


@pytest.mark.parametrize(
    ("value", "unit", "metric", "field"),
    [
        (3368751.0, "W", "3369 kW", "4518 hp"),
        (101325.0, "Pa", "1.013 bara", "14.7 psia"),
        (233.15, "K", "-40.0 °C", "-40.0 °F"),
        (373.15, "K", "100.0 °C", "212.0 °F"),
        (400 * math.pi, "rad/s", "12000 rpm", "12000 rpm"),
        (1.0, "m**3/s", "3600 m³/h", "2119 ft³/min"),
        (0.016043, "kg/mol", "16.04 kg/kmol", "16.04 lb/lbmol"),
        (2.5, "V", "2.5 V", "2.5 V"),
        (800.0, "", "800", "800"),
    ],
)
def test_values_read_as_on_a_data_sheet(value, unit, metric, field):
    assert METRIC.text(value, unit) == metric
    assert FIELD.text(value, unit) == field


def test_a_difference_is_not_absolute_and_has_no_offset():
    assert METRIC.text(2e5, "Pa", difference=True) == "2 bar"
    assert METRIC.text(10.0, "K", difference=True) == "10 K"
    assert FIELD.text(10.0, "K", difference=True) == "18 °R"


def test_shares_are_in_per_cent_and_keep_their_sign():
    assert is_share("min(compressor.surge_margin)")
    assert not is_share("valve.opening_time")
    assert not is_share("gas.composition")
    assert METRIC.text(0.2841, "", share=True) == "28.4 %"
    assert METRIC.text(-1e-5, "", share=True) == "-0.0 %"
    assert METRIC.text(0.25, "m", share=True) == "0.25 m"


@pytest.mark.parametrize(
    ("value", "text"), [(9999.7, "10000"), (-0.0, "0"), (1.5e12, "1.5e+12"), (math.inf, "inf"), (math.nan, "nan")]
)
def test_numbers_at_the_edges(value, text):
    assert number_text(value) == text


@pytest.mark.parametrize("system", ["metric", "field"])
def test_every_conversion_agrees_with_pint(system):
    spellings = {"bara": "bar", "psia": "psi", "lb/lbmol": "g/mol", "Btu": "Btu_it"}
    values = np.array([0.0, 300.0])
    for si, unit in display_units._UNITS[system].items():
        label = unit.label if si == "K" else unit.label.replace("°F", "degR")
        for ours, theirs in spellings.items():
            label = label.replace(ours, theirs)
        assert unit.convert(values) == pytest.approx(pint.Quantity(values, si).to(label).magnitude, rel=1e-12)


def test_a_dimensionless_study_keeps_its_numbers():
    assert METRIC.suited_to(0.66).text(0.66, "Pa") == "0.66 Pa"
    assert FIELD.suited_to(1e5) == FIELD


def test_an_unknown_system_is_refused():
    with pytest.raises(SurgelineError, match="'metric', 'field' or 'si', not 'imperial'"):
        DisplayUnits("imperial")


def test_pint_is_not_loaded():
    program = (
        "import sys; from surgeline.formatting.display_units import DisplayUnits;"
        "DisplayUnits('field').text(1.0, 'Pa'); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
