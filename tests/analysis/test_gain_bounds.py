import math

import numpy as np
import pytest
import sympy

import surgeline as sl
from surgeline import analysis
from surgeline.analysis import gain_bounds
from surgeline.maps import CubicCharacteristic


def test_the_cubic_is_steepest_at_its_inflection():
    assert gain_bounds.valve_gain(CubicCharacteristic(), 1) == pytest.approx(1.5 * 0.18 / 0.25)


def test_the_speed_law_needs_about_its_bound():
    model = sl.compile(sl.systems.grong("speed"))
    point = analysis.equilibrium(model)
    curve = sl.systems.grong().compressor.characteristic
    least = gain_bounds.speed_gain(
        curve, point["duct.m_flow"], point["drive.speed"], pressure="1 bar", temperature=303.35
    )
    # The bound is sufficient: the throttle adds a little damping of its own.
    assert 0.98 * least < point["surge_law.gain"] * analysis.margins(point, "surge_law.m_flow").gain[0] < least


@pytest.mark.parametrize(("form", "sign"), [("cancel", -1), ("dominate", 1)])
def test_the_linearising_gain_just_makes_the_model_error_monotonic(form, sign):
    def slope(height, width, flow):
        return 1.5 * height / width * ((flow / width - 1) ** 2 - 1)

    flows = np.linspace(-1, 1, 200_001)
    steepest = (slope(0.18, 0.25, flows) + sign * slope(0.1, 0.35, flows)).min()
    assert gain_bounds.linearising_gain(0.18, 0.25, 0.1, 0.35, form) == pytest.approx(-steepest)


def test_no_gain_makes_up_for_a_model_that_is_too_steep():
    with pytest.raises(sl.SurgelineError, match="No gain will do"):
        gain_bounds.linearising_gain(0.18, 0.25, 0.3, 0.25)


@pytest.mark.parametrize("high", [0.05, 10, 40])
def test_the_circle_criterion_agrees_with_the_frequency_response(high):
    s = 1j * np.r_[0, np.geomspace(1e-2, 1e4, 200_000)]
    least = ((s**2 + 4 * s + 4 + high) / (s**2 + 4 * s + 4.1)).real.min()
    circle = gain_bounds.circle_criterion(3, 4, 0.1, high)
    assert circle.least_real_part == pytest.approx(least, abs=1e-6)
    assert circle.holds == (least > 0) == (high < circle.highest_slope)


def test_an_empty_interval_of_stall_gains_is_not_a_number():
    assert all(map(math.isnan, gain_bounds.stall_gains(1, 0.34, largest_stall=400).at_choke))


def test_the_projection_of_the_cubic_is_moore_and_greitzers():
    x, a = sympy.symbols("x A")
    mean, slope = gain_bounds.stall_projection(1 + (3 * x - x**3) / 2, x, a)
    assert sympy.expand(mean - (1 + (3 * x - x**3) / 2 - 3 * x * a**2 / 4)) == 0
    assert sympy.expand(slope - 3 * (1 - x**2 - a**2 / 4) / 2) == 0
    with pytest.raises(sl.SurgelineError, match="polynomial"):
        gain_bounds.stall_projection(sympy.tanh(x), x, a)
