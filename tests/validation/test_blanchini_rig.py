import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from validation import blanchini_rig
from validation.traces import mean_period

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"


def test_the_assumed_air_gives_the_papers_b():
    sound_speed = math.sqrt(1.4 * 287.05 * blanchini_rig.TEMPERATURE)
    tip_speed = math.pi * blanchini_rig.IMPELLER_DIAMETER * 2000 / 60
    shape = blanchini_rig.PLENUM_VOLUME / (blanchini_rig.DUCT_AREA * blanchini_rig.DUCT_LENGTH)
    assert tip_speed / (2 * sound_speed) * math.sqrt(shape) == pytest.approx(0.304, abs=5e-4)


@pytest.mark.slow
def test_the_page_shows_what_the_rig_does():
    assert "\n".join(blanchini_rig.table()) in PAGE.read_text(encoding="utf-8")


def papers_model(drop, angle, start):
    """The flow over that at the peak, by the paper's equations 1, 3 and 4 at 2500 rpm, and the times in seconds."""
    b, helmholtz, top = 0.304 * 2500 / 2000, 5.927, 2 * 4 * 0.5 * 1.1

    def area(degrees):
        return math.pi / 4 * 0.101**2 * (1 - math.cos(math.radians(degrees))) / 0.01227

    peak = area(27.5) * math.sqrt(top)

    def smoothstep(x):
        x = min(max(x, 0), 1)
        return x * x * (3 - 2 * x)

    def curve(phi):
        x = phi / peak
        if x > 1:
            return top * (1 - 0.1 / 1.1 * ((x - 1) * 0.7 / 0.3) ** 2)
        stalled = 0.75 + (0.25 - drop * smoothstep((1 - x) / 0.05)) * smoothstep(x)
        return top * (stalled + 3 * (min(x, 0) * 0.7 / 1.3) ** 2)

    def rates(_, state):
        phi, plenum, lagged = state
        return b * (lagged - plenum), (phi - area(angle) * math.sqrt(max(plenum, 0))) / b, (curve(phi) - lagged) / 4

    tau = np.linspace(400, 500, 2001)
    initial = [start * peak, curve(start * peak), curve(start * peak)]
    return tau / helmholtz, solve_ivp(rates, (0, 500), initial, t_eval=tau, rtol=1e-6, atol=1e-9).y[0] / peak


@pytest.mark.slow
def test_the_rig_surges_as_the_papers_incompressible_equations_do():
    t, expected = papers_model(0.1, 15, start=1)
    flow, rise = blanchini_rig.peak(2500)
    setting = {"drive.speed": "2500 rpm", "valve.opening": blanchini_rig.opening(15)}
    result = blanchini_rig.rig(lagged=True).simulate(
        t,
        parameters={**setting, "compressor.characteristic.stall_drop": 0.1},
        initial={"duct.m_flow": flow, "plenum.p": 101325 + rise},
    )
    found = result["duct.m_flow"] / flow
    # The air is compressed by a tenth, which the paper's equations leave out.
    assert mean_period(t, found) == pytest.approx(mean_period(t, expected), rel=0.02)
    assert (found.min(), found.max()) == pytest.approx((expected.min(), expected.max()), abs=0.05)


@pytest.mark.slow
def test_the_papers_equations_also_have_a_stable_point_beside_deep_surge_with_the_largest_drop():
    from_the_peak, from_nearby = (papers_model(0.3, 22.5, start)[1] for start in (1, 0.6))
    assert from_the_peak.min() < 0
    assert np.ptp(from_nearby) < 1e-3
