"""The native loop's own duties. tests/simulation compares both solvers on hybrid behaviour."""

import _thread
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline import der
from surgeline.codegen.loop_source import LoopSource
from surgeline.codegen.toolchain import require_compiler
from surgeline.compiler.pipeline import to_dae


class Ball(sl.Component):
    restitution = sl.Parameter(0.5)
    floor = sl.Parameter(0.0)
    height = sl.Variable()
    speed = sl.Variable()

    def equations(self):
        yield der(self.height) == self.speed
        yield der(self.speed) == -2

    def events(self):
        yield sl.when(self.height < self.floor, speed=-self.restitution * self.speed)


class Late(sl.Component):
    lag = sl.Parameter(1.0, min=0)
    x = sl.Variable(guess=1)

    def equations(self):
        yield der(self.x) == -sl.delay(self.x, self.lag)


@pytest.fixture(scope="module")
def ball():
    return sl.compile(Ball())


@pytest.fixture(scope="module")
def late():
    return sl.compile(Late())


@pytest.mark.parametrize("floor", [0, 1, 1000])
@pytest.mark.parametrize("restitution", [0.02, 0.3, 0.9])
def test_a_ball_never_drops_through_its_floor(ball, restitution, floor):
    with pytest.raises(sl.SurgelineError, match="events of Ball") as caught:
        parameters = {"restitution": restitution, "floor": floor}
        ball.simulate(30, parameters=parameters, initial={"height": floor + 1}, solver="native")
    events = caught.value.result.events
    assert events[-1].time == pytest.approx((1 + restitution) / (1 - restitution), rel=1e-4)
    assert events[0].time == pytest.approx(1, abs=1e-12)


def test_no_narrow_crossing_is_missed_on_a_plant_whose_steps_could_be_long():
    class Wheel(sl.Component):
        angle = sl.Variable()
        turns = sl.Discrete(0.0)

        def equations(self):
            yield der(self.angle) == 1

        def events(self):
            yield sl.when(ca.sin(self.angle) > 1 - 1e-9, turns=self.turns + 1)

    result = sl.compile(Wheel()).simulate([2000 * np.pi], solver="native")
    times = np.array([event.time for event in result.events])
    np.testing.assert_allclose(times, np.arcsin(1 - 1e-9) + 2 * np.pi * np.arange(1000), atol=1e-7)


def test_a_smooth_pulse_on_a_plant_at_rest_is_not_stepped_over():
    class Tank(sl.Component):
        centre = sl.Parameter(1.0)
        x = sl.Variable()

        def equations(self):
            yield der(self.x) == ca.exp(-((sl.time - self.centre) ** 2))

    runs = sl.compile(Tank()).sweep([1000], parameters={"centre": np.linspace(50, 950, 40)}, solver="native")
    np.testing.assert_allclose(runs["x"], np.sqrt(np.pi), rtol=1e-7)


def test_a_limit_that_is_passed_briefly_between_outputs_is_seen():
    class Swing(sl.Component):
        x = sl.Variable(max=0.9999)
        v = sl.Variable(guess=1)

        def equations(self):
            yield der(self.x) == self.v
            yield der(self.v) == -self.x

    with pytest.raises(sl.SurgelineError, match=r"t = 1\.5566.*x in Swing"):
        sl.compile(Swing()).simulate([10], solver="native")


@pytest.mark.parametrize("lag", [1e-2, 1e-7, 1e-20, 0])
def test_a_short_delay_does_not_set_the_step(late, lag):
    from scipy.special import lambertw

    result = late.simulate([5, 10], parameters={"lag": lag}, solver="native", rtol=1e-10, atol=1e-14)
    rate = lambertw(-lag).real / lag if lag else -1
    assert result["x"][1] / result["x"][0] == pytest.approx(np.exp(5 * rate), rel=1e-7)
    assert result.statistics["steps"] < 200


def test_a_delay_remembers_no_more_than_its_own_length(late):
    result = late.simulate(3000, parameters={"lag": np.pi / 2}, solver="native")
    (history,) = result._ending.state.histories
    assert result.statistics["steps"] > 2000
    assert len(history.values) < 20
    assert history.edges[0] <= 3000 - np.pi / 2


def test_threads_may_share_a_model(late):
    def end(lag):
        return late.simulate(300, parameters={"lag": lag}, solver="native")["x"].tolist()

    lags = np.linspace(1.4, 1.57, 24).tolist()
    expected = list(map(end, lags))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(end, lags)) == expected


def test_ctrl_c_stops_a_run_and_leaves_the_model_usable(late):
    expected = late.simulate(5, solver="native")["x"]
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        late.simulate(1e8, parameters={"lag": np.pi / 2}, solver="native")
    np.testing.assert_array_equal(late.simulate(5, solver="native")["x"], expected)


def test_a_c_program_can_step_change_and_copy_a_run(tmp_path):
    class Plant(sl.Component):
        gain = sl.Parameter(1.0)
        u = sl.Input(0.0)
        x = sl.Variable()
        z = sl.Variable()
        y = sl.Variable()
        ticks = sl.Discrete(0.0)

        def equations(self):
            yield der(self.x) == self.gain * self.u
            yield ca.sinh(self.z) + self.z == ca.sinh(self.x) + self.x
            yield der(self.y) == sl.delay(self.z, 0.5)

        def events(self):
            yield sl.every(0.5, ticks=self.ticks + 1)

    dae = to_dae(Plant())
    files = LoopSource(dae, ca.vertcat(*map(dae.expression, ("z", "y", "ticks")))).files()
    files["main.c"] = Path(__file__).with_name("stepwise.c").read_text()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    sources = [name for name in files if name.endswith(".c")]
    subprocess.run(
        [*require_compiler().command, "-Wall", "-Werror", *sources, "-o", "main", "-lm"], cwd=tmp_path, check=True
    )
    printed = np.loadtxt(subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout.splitlines())

    t = np.arange(1, 17) / 4
    ramps = np.maximum(t[:, None] - [1, 3], 0)
    expected = [ramps.sum(axis=1), (np.maximum(ramps - 0.5, 0) ** 2 / 2).sum(axis=1), t // 0.5 + 1]
    np.testing.assert_allclose(printed[:16].T, expected, atol=1e-9)
    np.testing.assert_array_equal(printed[16:], printed[8:16])
