"""The warnings about a steady start."""

import math
import re

import pytest

import surgeline as sl
from surgeline.analysis.steady_states.start_review import review_start
from surgeline.modeling import prefer
from tests.simulation.start.stations import DEAD_HEAD, EXAMPLES, closed_loop


def review(plant, **keywords):
    return review_start(plant, sl.compile(plant), {"initial": "steady", **keywords})


class Oscillator(sl.Component):
    """It has the eigenvalues 0.5 +- 2 pi i, and a chain of lags behind it."""

    x = sl.Variable()
    y = sl.Variable()
    growth = sl.Parameter(0.5)

    def __init__(self, lags):
        self.lagged = [sl.Variable() for _ in range(lags)]
        super().__init__()

    def equations(self):
        yield sl.der(self.x) == self.growth * self.x - math.tau * self.y
        yield sl.der(self.y) == self.growth * self.y + math.tau * self.x
        for ahead, behind in zip([self.x, *self.lagged], self.lagged, strict=False):
            yield sl.der(behind) == 20 * (0.5 * ahead - behind)


@pytest.mark.parametrize("lags", [1, 500])
def test_an_unstable_start_is_reported_with_its_part_frequency_and_growth(lags):
    plant = sl.System(swing=Oscillator(lags))
    model = sl.compile(plant)
    (text,) = review_start(plant, model, {"initial": "steady"})
    assert f"in swing swings at 1 Hz and doubles every {math.log(2) / 0.5:.3g} s" in text
    assert review_start(plant, model, {}) == []


def test_a_stable_start_gives_no_warning():
    assert review(Oscillator(1), parameters={"growth": -0.5}, solver="auto") == []


def test_what_the_check_of_a_large_plant_leaves_out_is_said():
    class Late(sl.Component):
        """Unstable, but only because of its delay."""

        x = sl.Variable()

        def equations(self):
            yield sl.der(self.x) == -sl.delay(self.x, 1.6)

    (text,) = review(sl.System(swing=Oscillator(500), loop=Late()), parameters={"swing.growth": -0.5})
    assert "was not fully checked. The plant has 504 unknowns" in text
    assert "the dead time in loop" in text


def test_a_delay_counts():
    class Late(sl.Component):
        """Stable up to a delay of pi/2."""

        seconds = sl.Parameter(1.5)
        x = sl.Variable()

        def equations(self):
            yield sl.der(self.x) == -sl.delay(self.x, self.seconds)

    assert review(Late()) == []
    assert "unstable" in review(Late(), parameters={"seconds": 1.6})[0]


def test_a_broken_preference_of_any_part_is_named():
    class Tank(sl.Component):
        level = sl.Variable()

        def equations(self):
            yield sl.der(self.level) == 1 - self.level

        def events(self):
            yield prefer(self.level >= 1, "It is below its mark")
            yield prefer(self.level > 2, "It is less than half full")

    assert review(sl.System(tank=Tank())) == ["In tank, at the steady start: It is less than half full."]


def test_a_machine_behind_a_shut_check_valve_delivers_nothing():
    plant = sl.load(DEAD_HEAD)
    model = sl.compile(plant)
    assert review_start(plant, model, {}) == []
    # With a large recycle valve the machine is safe and stable, but cannot reach 20 bar.
    (text,) = review_start(plant, model, {"parameters": {"sink.pressure": "20 bar", "asv.kv": 1000}})
    assert re.match(r"The steady start delivers nothing: k turns, .* open nrv\.", text)
    assert re.search(r"The gas circulates through asv \(\d+ % open\)\.$", text)
    texts = review_start(plant, model, {"parameters": {"sink.pressure": "20 bar"}})
    assert texts[0] == "In k, at the steady start: The machine is left of its surge line."


def test_a_closed_loop_and_a_machine_at_rest_are_no_fault():
    assert review(closed_loop(m_flow=20, kv=300)) == []
    assert review(sl.load(EXAMPLES / "start_up.toml")) == []
