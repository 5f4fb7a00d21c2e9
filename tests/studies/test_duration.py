"""Runs that end too early. A level moves in a straight line from `trip_time` on, and stops after `lasting`."""

import math
import warnings

import casadi as ca
import pytest

import surgeline as sl


class Drain(sl.Component):
    trip_time = sl.Parameter(0.0, unit="s")
    lasting = sl.Parameter(math.inf, unit="s")
    slope = sl.Parameter(-1.0)
    easing = sl.Parameter(0.0, unit="1/s")
    level = sl.Variable(guess=10)

    def equations(self):
        is_moving = ca.logic_and(sl.time >= self.trip_time, sl.time - self.trip_time < self.lasting)
        yield sl.der(self.level) == ca.if_else(is_moving, self.slope, 0) * ca.exp(-self.easing * sl.time)


def doubts(requirements, cases=None, solver="idas", **values):
    plant = sl.System(drain=Drain(**values))
    plant.settings = {"stop": 2}
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert sl.study(plant, requirements=requirements, cases=cases, solver=solver).passed
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("solver", ["idas", "auto"])
def test_a_figure_that_is_heading_for_its_limit_at_the_end_gives_a_warning(solver):
    # The level is 8 at the end, and would be 6 in a run twice as long.
    (text,) = doubts({"min(drain.level)": {"min": 6.1}}, solver=solver)
    assert "drain.level is still falling" in text
    assert "min(drain.level, 0, 2)" in text
    assert doubts({"min(drain.level)": {"min": 5.9}}, solver=solver) == []


def test_a_variable_that_levels_off_is_continued_as_it_would_go_on():
    at_twice_the_time = 9 + math.exp(-4)
    assert doubts({"min(drain.level)": {"min": at_twice_the_time - 0.005}}, easing=1) == []
    assert len(doubts({"min(drain.level)": {"min": at_twice_the_time + 0.005}}, easing=1)) == 1


def test_a_rising_figure_gives_it_too():
    (text,) = doubts({"max(drain.level, 1)": {"max": 13}}, slope=1)
    assert "drain.level is still rising" in text


@pytest.mark.parametrize(
    ("requirements", "values"),
    [
        ({"min(drain.level, 0, 2)": {"min": 7}}, {}),
        ({"final(drain.level)": {"min": 7}}, {}),
        ({"max(drain.level)": {"min": 9.9, "max": 10.1}}, {}),
        ({"min(drain.level)": {"min": 8.4}}, {"lasting": 1.5}),
    ],
)
def test_a_stated_time_an_earlier_extreme_and_a_settled_run_give_none(requirements, values):
    assert doubts(requirements, **values) == []


def test_a_trip_after_the_end_of_every_case_gives_a_warning():
    limits = {"min(drain.level)": {"min": 0}}
    assert doubts(limits, trip_time=10) == [
        "No case lasts until the trip: drain.trip_time is 10 s, but the run ends at 2 s."
    ]
    assert doubts(limits, {"quiet": {}, "trip": {"parameters": {"drain.trip_time": 1}}}, trip_time=10) == []
    assert doubts(limits, {"quiet": {"parameters": {"drain.trip_time": 10}}, "trip": {}}, trip_time=1) == []
