import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import surgeline as sl
from surgeline.maps import MapPoints, PolynomialCharacteristic, TableCharacteristic
from surgeline.maps.spline import slopes
from tests.maps.samples import efficiency_of, evaluator, fan_points, head_of

both = pytest.mark.parametrize("kind", [TableCharacteristic, PolynomialCharacteristic])


def choked_points():
    """Pressure ratios that flatten, then fall vertically at a flow that hardly grows with speed."""
    speed = np.repeat([500.0, 700, 900, 1000, 1050], 7)
    flow = np.tile([0.8, 0.88, 0.95, 0.99, 1, 1, 1], 5) * np.repeat([2, 3.4, 5.2, 5.8, 5.9], 7)
    ratio = 1 + np.tile([1, 0.995, 0.95, 0.85, 0.75, 0.6, 0.4], 5) * (speed / 500) ** 2.6 / 2
    efficiency = np.tile([0.8, 0.83, 0.82, 0.78, 0.72, 0.65, 0.5], 5)
    return MapPoints(speed, flow, pressure_ratio=ratio, efficiency=efficiency, flow_kind="corrected")


def ordinates(table, speeds, flows):
    lines = [table.speed_line(speed, flows) for speed in speeds]
    return np.array([line.pressure_ratio if line.head is None else line.head for line in lines])


@given(st.lists(st.tuples(st.floats(0.01, 5), st.integers(-9, 9)), min_size=2, max_size=8))
def test_slopes_are_those_of_pchip(steps):
    knots, values = np.cumsum([step[0] for step in steps]), np.array([step[1] for step in steps], dtype=float)
    np.testing.assert_allclose(slopes(knots, values), PchipInterpolator(knots, values)(knots, 1), atol=1e-9)


def test_the_table_passes_through_its_points_in_any_order():
    points = fan_points()
    order = np.random.default_rng(0).permutation(len(points))
    columns = {name: getattr(points, name)[order] for name in ("speed", "flow", "head", "efficiency")}
    table = TableCharacteristic(dataclasses.replace(points, **columns))
    for speed in (600, 850, 1000):
        own = points.speed == speed
        line = table.speed_line(speed, points.flow[own])
        np.testing.assert_allclose([line.head, line.efficiency], [points.head[own], points.efficiency[own]], rtol=1e-12)


@pytest.mark.parametrize("speed", [100, 640, 777, 930, 1150])
def test_the_fan_laws_are_kept_between_and_beyond_the_lines(speed):
    flow = np.linspace(1, 1.6, 9) * speed / 1000
    line = TableCharacteristic(fan_points(), rest_resistance=0).speed_line(speed, flow)
    np.testing.assert_allclose([line.head, line.efficiency], [head_of(flow, speed), efficiency_of(flow, speed)], 1e-9)


def test_a_step_in_the_data_is_not_overshot():
    table = TableCharacteristic(MapPoints(100, [1, 2, 3, 3.1, 5, 6], head=[9, 9, 9, 4, 4, 3], flow_kind="volume"))
    head = table.speed_line(100, np.linspace(1, 6, 1001)).head
    assert np.diff(head).max() < 1e-12
    assert (head[0], head[400], head[600]) == pytest.approx((9, 9, 4))


def test_a_vertical_part_is_followed_within_a_thousandth_of_its_flow():
    points = choked_points()
    table = TableCharacteristic(points)
    for speed, flow, ratio in zip(points.speed, points.flow, points.pressure_ratio, strict=True):
        left, right = table.speed_line(speed, [0.999 * flow, 1.001 * flow]).pressure_ratio
        assert right <= ratio <= left * 1.00001


def test_a_surge_point_on_a_vertical_line_is_its_top():
    table = TableCharacteristic(MapPoints(100, [5, 5, 5], pressure_ratio=[2, 4, 3], surge_flow=5))
    assert table.speed_line(100, table.speed_line(100).surge_flow[0]).pressure_ratio == pytest.approx(4)


def test_points_whose_speed_scatters_form_lines_and_are_still_met():
    speed = fan_points().speed * (1 + 0.004 * np.random.default_rng(1).uniform(-1, 1, 36))
    flow = np.tile(np.linspace(1, 1.6, 9), 4) * speed / 1000
    table = TableCharacteristic(MapPoints(speed, flow, head=head_of(flow, speed), flow_kind="volume"))
    assert "on 4 speed lines" in repr(table)
    found = [table.speed_line(*point).head[0] for point in zip(speed, flow, strict=True)]
    np.testing.assert_allclose(found, head_of(flow, speed), rtol=5e-4)


@both
@pytest.mark.parametrize(
    "points", [fan_points(), choked_points(), fan_points([800])], ids=["fan", "choked", "one line"]
)
def test_lines_do_not_cross_from_standstill_to_overspeed_and_from_reverse_flow_to_choke(kind, points):
    speeds, flows = np.linspace(0, 1.2, 61) * points.speed.max(), np.linspace(-0.5, 1.4, 400) * points.flow.max()
    assert np.diff(ordinates(kind(points), speeds, flows), axis=0).min() > 0


def test_a_line_that_stops_early_does_not_dive_through_the_one_below():
    points = fan_points()
    kept = (points.speed < 1000) | (points.flow < 1.2)
    table = TableCharacteristic(MapPoints(points.speed[kept], points.flow[kept], head=points.head[kept]))
    assert np.diff(ordinates(table, np.linspace(800, 1050, 26), np.linspace(0, 2, 300)), axis=0).min() > 0
    assert table.speed_line(1000).flow[-1] == pytest.approx(1.15)


def test_data_that_cross_are_named():
    with pytest.warns(sl.SurgelineWarning, match="lines at 3000 rpm and 6000 rpm cross"):
        TableCharacteristic(MapPoints(np.repeat([100, 200], 2) * math.pi, [1, 2, 1, 2], head=[5, 4, 6, 3]))


@both
def test_slopes_are_continuous_across_knots_lines_and_the_edges_of_the_data(kind):
    uneven = fan_points()
    uneven = dataclasses.replace(uneven, head=uneven.head * (1 + 0.02 * np.sin(9 * uneven.flow)))
    evaluate = evaluator(kind(uneven))
    density = 1e5 / (287.05 * 300)
    knots = np.r_[uneven.flow, uneven.flow * 0.5, uneven.flow * 1.2], np.tile(uneven.speed, 3)
    # A kink would keep its jump as the step shrinks; curvature gives a jump in proportion to the step.
    flow, speed = (
        knots[0] * evaluate(1, 1000)["surge_flow"][0] if kind is TableCharacteristic else knots[0] * density,
        knots[1],
    )
    for along in ((1e-9, 0), (0, 1e-9)):
        before, after = (evaluate(flow * (1 + s * along[0]), speed * (1 + s * along[1]))["slopes"] for s in (-1, 1))
        rows = [0, 1, 7, 8]  # Of pressure rise and work, by flow and by speed.
        assert np.all(np.abs(after - before)[rows].max(axis=1) < 1e-5 * np.abs(after[rows]).max(axis=1))


def test_the_continuations_follow_their_stated_rules():
    table = TableCharacteristic(fan_points(), shutoff=0.6, reverse_resistance=2, choke_resistance=5, rest_resistance=0)
    top_head, top_flow, peak = 60000, 1.6, 0.06 * 700**2
    half, shut, reverse = table.speed_line(700, [0.35, 0, -0.4]).head
    assert (half, shut) == pytest.approx((0.8 * peak, 0.6 * peak))
    assert reverse == pytest.approx(0.6 * peak + 2 * top_head * (0.4 / top_flow) ** 2)
    assert table.speed_line(0, 0.8).head == pytest.approx(-5 * top_head * (0.8 / top_flow) ** 2, rel=1e-5)
    throttled = head_of(1.12, 700) - 5 * top_head * (1.4**2 - 1.12**2) / top_flow**2
    assert table.speed_line(700, 1.4).head == pytest.approx(throttled, abs=0.02 * peak)

    table = TableCharacteristic(fan_points(), flow_exponent=0.5, head_exponent=3, flow_factor=2, head_factor=0.9)
    assert (table.speed_line(1000).flow[0], table.speed_line(1000).head[0]) == pytest.approx((2, 0.9 * top_head))
    double, fourfold = table.speed_line(2000), table.speed_line(4000)
    assert (fourfold.flow[0] / double.flow[0], fourfold.head[0] / double.head[0]) == pytest.approx((2**0.5, 8), 1e-3)


def test_a_line_that_reaches_shut_off_is_kept_and_surges_at_its_peak():
    flow, head = [-0.5, 0, 0.5, 1, 1.5, 2], [8, 7, 8.5, 10, 9, 6]
    line = TableCharacteristic(MapPoints(100, flow, head=head, flow_kind="volume")).speed_line(100, flow)
    np.testing.assert_allclose(line.head, head)
    assert line.surge_flow[0] == pytest.approx(1)


def test_the_polynomial_recovers_the_cubic_of_moore_and_greitzer():
    def cubic(flow, speed):
        x = flow / (0.5 * (speed / 1000) ** 1.2) - 1
        return (speed / 1000) ** 2.1 * (3e4 + 5e3 * (1 + 1.5 * x - 0.5 * x**3))

    speed = np.repeat([600.0, 800, 900, 1000], 6)
    flow = np.tile(np.linspace(1, 1.5, 6), 4) * (speed / 1000) ** 1.2
    fitted = PolynomialCharacteristic(MapPoints(speed, flow, head=cubic(flow, speed)), shutoff=0.75)
    between = np.linspace(0, 1.5, 31) * 0.7**1.2
    np.testing.assert_allclose(fitted.speed_line(700, between).head, cubic(between, 700), rtol=1e-9)


def with_line(speed, flow, head):
    points = fan_points()
    columns = zip((points.speed, points.flow, points.head, points.efficiency), (speed, flow, head, 0), strict=True)
    speed, flow, head, efficiency = (np.r_[old, np.broadcast_to(new, 3)] for old, new in columns)
    return MapPoints(speed, flow, head=head, efficiency=efficiency, flow_kind="volume")


@both
@pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")
@pytest.mark.parametrize(
    "points",
    [
        pytest.param(with_line(0, 0, 0), id="a zero-speed line of zeros"),
        pytest.param(with_line(0, [0, 0.4, 0.8], [0, -2e3, -8e3]), id="a locked rotor"),
        pytest.param(with_line(300, [0, 0.2, 0.4], 0), id="a line without head"),
        pytest.param(fan_points(efficiency=0), id="zero efficiencies"),
        pytest.param(fan_points(efficiency=None, power=0), id="zero powers"),
        pytest.param(fan_points(head=0), id="zero heads"),
        pytest.param(fan_points(head=None, pressure_ratio=0, flow_kind="corrected"), id="zero pressure ratios"),
        pytest.param(choked_points(), id="vertical lines"),
    ],
)
def test_values_and_slopes_are_finite_everywhere(kind, points):
    flow, speed = np.meshgrid([-50, -1, 0, 1e-9, 0.3, 1.3, 6, 50], [-1000, 0, 1e-6, 0.6, 300, 600, 1000, 5000])
    assert all(np.isfinite(values).all() for values in evaluator(kind(points))(flow, speed).values())


def test_a_zero_speed_line_sets_the_resistance_at_rest():
    table = TableCharacteristic(with_line(0, [0, 0.4, 0.8], [0, -2e3, -8e3]), rest_resistance=0)
    np.testing.assert_allclose(table.speed_line(0, [0.4, 0.8]).head, [-2e3, -8e3], rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TableCharacteristic("map.csv"), "use read_map"),
        (lambda: MapPoints([1, 2], [1, 2, 3]), "speed must be a list of numbers, one for each flow"),
        (lambda: MapPoints(1, [1, 2], head=[1, math.nan]), "Point 2: the head is not a finite number"),
        (lambda: TableCharacteristic(MapPoints(0, [1, 2], head=[2, 1])), "no speed line above standstill"),
        (lambda: TableCharacteristic(MapPoints(9, [0, 0], head=[2, 1])), "has no forward flow"),
        (lambda: TableCharacteristic(fan_points(), MapPoints(9, [1, 2], efficiency=0.8)), "same kinds of flow"),
    ],
)
def test_bad_points_are_refused(make, message):
    with pytest.raises(sl.SurgelineError, match=message):
        make()
