"""Summaries are those of the solution itself. Each run here has output times that show none of it."""

import math
import pickle
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline import der
from surgeline.codegen.cache import source_files
from surgeline.simulation.following import followed_run, when_of
from surgeline.simulation.summaries import rules, single

SOLVERS = ["idas", "native"]
END = 20.0
SPIKE_WIDTH = 1e-4


class Swing(sl.Component):
    """x = cos(w t) and v = -w sin(w t), with outputs that these states do not feel."""

    w = sl.Parameter(1.0)
    edge = sl.Parameter(0.5)
    x = sl.Variable(guess=1)
    v = sl.Variable(guess=0)
    spike = sl.Variable()
    wave = sl.Variable()
    pulse = sl.Variable()
    square = sl.Variable()
    peaked = sl.Variable()
    ramp = sl.Variable()
    root = sl.Variable()
    rising = sl.Variable()
    gated = sl.Variable(counts_while="rising")

    def equations(self):
        yield der(self.x) == self.v
        yield der(self.v) == -(self.w**2) * self.x
        yield self.spike == ca.exp(-(((sl.time - 17.3) / SPIKE_WIDTH) ** 2))
        yield self.wave == 2 + ca.sin(50 * sl.time)
        yield self.pulse == ca.if_else(self.v > 0.99999, 2, 0)
        yield self.square == ca.sign(self.x - 0.2)
        yield self.peaked == 1 - ca.fabs(self.x - 0.3)
        yield self.ramp == ca.if_else(sl.time < 3, sl.time, -1)
        yield self.root == ca.sqrt(self.x + 0.99999)
        yield self.rising == self.v - self.edge
        yield self.gated == self.x


CLOSED_FORMS = {
    "max(v)": 1,
    "min(x)": -1,
    "mean(x)": math.sin(END) / END,
    "period(x)": 2 * math.pi,
    "final(x)": math.cos(END),
    # The ends of windows.
    "min(x, 1, 2)": math.cos(2),
    "max(x, 1 s, 2000 ms)": math.cos(1),
    "mean(x, 1, 2)": math.sin(2) - math.sin(1),
    "mean(x, 2, 2)": math.cos(2),
    "final(x, 0, 7)": math.cos(7),
    "max(x, 19, 99)": math.cos(19),
    # What no state feels.
    "max(spike)": 1,
    "max(pulse)": 2,
    "max(peaked)": 1,
    "min(wave, 5, 5.2)": 1,
    "mean(wave, 0, 2)": 2 + (1 - math.cos(100)) / 100,
    "period(wave, 19)": 2 * math.pi / 50,
    "period(square)": 2 * math.pi,
    # Both sides of a jump count, but a window begins after it.
    "max(ramp)": 3,
    "min(ramp, 0, 3)": -1,
    "max(ramp, 3)": -1,
    "final(ramp, 0, 3)": -1,
    "mean(ramp, 0, 4)": (4.5 - 1) / 4,
    # v is above 1/2 from 7/6 pi to 11/6 pi, so the extremes are on the edges.
    "min(gated)": -math.sqrt(3) / 2,
    "max(gated)": math.sqrt(3) / 2,
    "mean(gated, 0, 5)": (math.sin(5) + 0.5) / (5 - 7 * math.pi / 6),
    "final(gated)": math.cos(END),
}
LABELS = [*CLOSED_FORMS, "mean(spike)"]
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


@pytest.fixture(scope="module")
def swing():
    return sl.compile(Swing())


@pytest.fixture(scope="module", params=SOLVERS)
def swung(request, swing):
    return swing.simulate([END], solver=request.param, summaries=LABELS, **TIGHT)


@pytest.mark.parametrize("label", CLOSED_FORMS)
def test_a_summary_has_its_closed_form(swung, label):
    assert swung[label] == pytest.approx(CLOSED_FORMS[label], abs=2e-8)


def test_a_narrow_spike_has_its_area_and_its_time(swung):
    assert swung["mean(spike)"] == pytest.approx(SPIKE_WIDTH * math.sqrt(math.pi) / END, rel=1e-8)
    assert when_of(swung, "max(spike)") == pytest.approx(17.3, abs=1e-3 * SPIKE_WIDTH)
    assert when_of(swung, "max(ramp)") == pytest.approx(3, abs=1e-11)


class Comb(sl.Component):
    """Narrow teeth along x = t, which no state feels. A few steps pass them all, and each has three corners."""

    x = sl.Variable(guess=0)
    teeth = sl.Variable()

    def equations(self):
        yield der(self.x) == 1
        yield self.teeth == sum(ca.fmax(0, 1 - ca.fabs(self.x**2 - (5 + k / 10) ** 2) / 1e-4) for k in range(30))


def test_every_corner_within_one_step_is_visited():
    # A tooth at x is 1e-4 / x wide at its foot.
    area = sum(1e-4 / (2 * (5 + k / 10)) for k in range(30))
    run = sl.compile(Comb()).simulate(10, solver="native", summaries=["mean(teeth)", "max(teeth)"])
    assert run["mean(teeth)"] == pytest.approx(area / 10, rel=1e-5)
    assert run["max(teeth)"] == pytest.approx(1, abs=1e-2)


def test_summaries_leave_the_steps_as_they_are(swing, swung):
    plain = swing.simulate([END], solver=swung.solver, **TIGHT)
    assert plain.statistics == swung.statistics
    assert plain["x"].tolist() == swung["x"].tolist()


def test_lanes_give_what_single_runs_do_whatever_their_neighbours(swing):
    rates = np.linspace(1, 1.5, 40)
    runs = swing.sweep([END], parameters={"w": rates}, summaries=LABELS, **TIGHT)
    threaded = swing.sweep(END, parameters={"w": rates[::-3]}, summaries=LABELS, threads=2, **TIGHT)
    alone = swing.simulate(END, parameters={"w": rates[17]}, summaries=LABELS, solver="native", **TIGHT)
    for label in LABELS:
        assert runs[label][17] == pytest.approx(alone[label], abs=1e-9), label
        assert threaded[label].tolist() == runs[label][::-3].tolist(), label
    assert runs["period(x)"] == pytest.approx(2 * np.pi / rates, abs=1e-8)
    assert runs["max(v)"] == pytest.approx(rates, abs=1e-8)


def test_a_variable_that_never_counts_has_no_extremes_and_says_why(swing, swung):
    with pytest.warns(sl.SurgelineWarning, match="gated counts only while rising is above zero"):
        result = swing.simulate(END, parameters={"edge": 2}, solver=swung.solver, summaries=LABELS)
    assert result["min(gated)"] == math.inf
    assert result["max(gated)"] == -math.inf
    assert math.isnan(result["mean(gated, 0, 5)"])
    assert len(result.warnings) == 3


def test_a_sweep_says_which_runs_never_count_also_from_an_executor(swing):
    with ThreadPoolExecutor(1) as pool, pytest.warns(sl.SurgelineWarning, match="1 of 2 runs"):
        runs = swing.sweep(5, parameters={"edge": [0.5, 2]}, summaries=["min(gated)"], solver="idas", executor=pool)
    assert runs["min(gated)"] == pytest.approx([-math.sqrt(3) / 2, math.inf], abs=1e-6)
    assert list(runs.warnings) == [1]


def test_a_variable_that_is_briefly_not_a_number_has_no_maximum(swing):
    with pytest.warns(sl.SurgelineWarning, match="at times root is not a number"):
        result = swing.simulate([5.0], summaries=["max(root)"])
    assert math.isnan(result["max(root)"])


def test_summaries_are_kept_by_pickles_and_archives(swung, tmp_path):
    sl.save(swung, tmp_path / "run.npz")
    for copy in (pickle.loads(pickle.dumps(swung)), sl.load_result(tmp_path / "run.npz")):
        assert [copy[label] for label in LABELS] == [swung[label] for label in LABELS]
        assert when_of(copy, "max(v)") == when_of(swung, "max(v)")
        assert copy.unit("period(x)") == "s"
        assert "max(v)" in copy
        assert "max(v)" not in list(copy)


@pytest.mark.parametrize(
    ("label", "message"),
    [("max(x, 2, 1)", "ends before it begins"), ("max(x, 30)", "outside the run"), ("top(x)", "no kind of summary")],
)
def test_a_bad_summary_is_explained(swing, label, message):
    with pytest.raises(sl.SurgelineError, match=message):
        swing.simulate(END, summaries=[label])


def test_a_summary_that_was_not_asked_for_is_explained(swung):
    with pytest.raises(sl.SurgelineError, match=r"no summary 'min\(v\)'.*under `summaries`"):
        swung["min(v)"]


def test_counts_while_must_name_a_variable_of_the_component():
    class Misnamed(Swing):
        gated = sl.Variable(counts_while="risng")

    with pytest.raises(sl.SurgelineError, match=r"gated has `counts_while`.*Did you mean 'rising'"):
        sl.compile(Misnamed())


def test_windows_are_on_the_users_clock_and_on_that_of_a_continued_run(swing):
    start = 1.7e9
    label = f"min(x, {start + 1}, {start + 2})"
    late = swing.simulate(start + 5, start=start, summaries=[label])
    assert late[label] == pytest.approx(math.cos(2), abs=1e-6)
    assert when_of(late, label) == start + 2
    continued = swing.simulate(2, initial=swing.simulate(1), summaries=["max(x)"])
    assert continued["max(x)"] == pytest.approx(math.cos(1), abs=1e-6)


class Kept:
    def __init__(self, *names):
        self.names = names
        self.stretches = []

    def take(self, stretch):
        self.stretches.append(stretch)

    def joined(self, name):
        return np.concatenate([stretch[name] for stretch in self.stretches])

    @property
    def t(self):
        return np.concatenate([stretch.t for stretch in self.stretches])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_follower_is_shown_lines_that_are_close_to_the_solution(swing, solver):
    kept = Kept("wave", "spike", "ramp")
    followed_run(swing, [END], [kept], solver=solver)
    t = kept.t
    assert (t[0], t[-1]) == (0, END)
    assert np.all(np.diff(t) >= 0)
    assert len(kept.stretches) > 1
    assert max(len(stretch.t) for stretch in kept.stretches) == single.STRETCH_ROWS
    assert kept.stretches[0].t[-1] == kept.stretches[1].t[0]

    between = (t[1:] + t[:-1]) / 2
    assert np.interp(between, t, kept.joined("wave")) == pytest.approx(2 + np.sin(50 * between), abs=2e-3)
    bell = np.exp(-(((between - 17.3) / SPIKE_WIDTH) ** 2))
    assert np.interp(between, t, kept.joined("spike")) == pytest.approx(bell, abs=1e-3)
    assert kept.joined("spike").max() > 0.999
    assert kept.joined("ramp")[np.abs(t - 3) < 1e-9][:2] == pytest.approx([3, -1])
    assert kept.joined("x") == pytest.approx(np.cos(t), abs=1e-6)


class Hybrid(sl.Component):
    """A ball that bounces, an algebraic loop, a table, and a short blip that comes out of a delay long afterwards."""

    u = sl.Input(0.0)
    floor = sl.Parameter(-1.0)
    h = sl.Variable(guess=5)
    v = sl.Variable(guess=0, min=floor)
    z = sl.Variable(guess=1)
    late = sl.Variable()
    seen = sl.Variable()

    def equations(self):
        yield der(self.h) == self.v
        yield der(self.v) == ca.if_else(sl.time < 2.5, -10, 0)
        yield self.z**3 + self.z == 2 * ca.exp(-(((sl.time - 700) / 0.01) ** 2))
        yield self.late == sl.delay(self.u, 333)
        yield self.seen == self.u * (1 - self.u)

    def events(self):
        yield sl.when(self.h < 0, v=-0.5 * self.v)


HYBRID_FORMS = {
    "min(v)": -10,
    "max(v)": 5,
    "max(h, 1, 2)": 1.25,
    "max(z)": 1,
    "max(late)": 1,
    "mean(late)": 0.01 / 1200,
    "max(seen)": 0.25,
}
BLIP = {"u": sl.Samples([500, 500.01, 500.02], [0, 1, 0])}


@pytest.fixture(scope="module")
def hybrid():
    return sl.compile(Hybrid())


@pytest.mark.parametrize("solver", SOLVERS)
def test_events_loops_tables_and_delays_hide_nothing_in_a_long_run(hybrid, solver):
    keywords = {"inputs": BLIP, "solver": solver, "summaries": list(HYBRID_FORMS)}
    result = hybrid.simulate("20 min", parameters={"floor": -20}, **keywords)
    runs = hybrid.sweep("20 min", parameters={"floor": [-20, -8]}, **keywords)
    for label, value in HYBRID_FORMS.items():
        assert result[label] == pytest.approx(value, rel=1e-6), label
        assert runs[label] == pytest.approx([value, math.nan], rel=1e-6, nan_ok=True), label
    assert when_of(result, "max(late)") == pytest.approx(833.01, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_run_that_fails_delivers_what_it_had(hybrid, solver):
    kept = Kept("v")
    with pytest.raises(sl.SurgelineError, match="fell below") as failure:
        followed_run(hybrid, 9, [kept], parameters={"floor": -8}, inputs=BLIP, solver=solver, summaries=["min(v)"])
    assert kept.t[-1] == pytest.approx(0.8, abs=1e-5)
    assert failure.value.result["min(v)"] == pytest.approx(-8, abs=1e-4)


class Echo(sl.Component):
    """A narrow pulse in a state that moves steadily, delayed."""

    x = sl.Variable(guess=0)
    late = sl.Variable()

    def equations(self):
        yield der(self.x) == 1
        yield self.late == sl.delay(ca.exp(-(((self.x - 500.3) / 0.01) ** 2)), 100)


def test_a_delay_on_idas_carries_a_pulse_that_lies_between_its_samples():
    result = sl.compile(Echo()).simulate(1200, summaries=["max(late)", "mean(late)"])
    assert result["max(late)"] == pytest.approx(1, abs=1e-6)
    assert result["mean(late)"] == pytest.approx(0.01 * math.sqrt(math.pi) / 1200, rel=1e-6)


class Thrown(sl.Component):
    """It rises to 5 at t = 1, on a parabola that any step follows exactly."""

    h = sl.Variable(guess=0, max=4.99)
    v = sl.Variable(guess=10)

    def equations(self):
        yield der(self.h) == self.v
        yield der(self.v) == -10


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_that_is_passed_only_inside_a_step_ends_the_run(solver):
    with pytest.raises(sl.SurgelineError, match=r"t = 0\.95527\d+ s: h in Thrown rose above"):
        sl.compile(Thrown()).simulate([4.0], solver=solver)


def test_a_variable_that_cannot_be_followed_is_reported(swing, monkeypatch):
    monkeypatch.setattr(rules, "MOST_INTERVALS", 4)
    with pytest.warns(sl.SurgelineWarning, match=r"max\(spike\) may be wrong: spike.*max_step"):
        swing.simulate(END, summaries=["max(spike)"])


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_longer_run_takes_no_more_memory(swing, solver):
    class Forgetful:
        names = ("x",)

        def take(self, stretch):
            pass

    def peak_bytes(end):
        tracemalloc.start()
        result = followed_run(swing, [end], [Forgetful()], solver=solver, summaries=["min(x)", "period(x)"])
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result["min(x)"] == pytest.approx(-1, abs=1e-6)
        assert result["period(x)"] == pytest.approx(2 * math.pi, abs=1e-6)
        return peak

    peak_bytes(END)
    assert peak_bytes(6000.0) < 1.2 * peak_bytes(1500.0)


def test_the_native_loop_has_the_same_numbers():
    defined = re.findall(r"#define SL_(\w+) ([\d.e-]+)\n", source_files()["tally_rules.h"].read_text())
    assert len(defined) > 10
    assert {name: float(number) for name, number in defined} == {name: getattr(rules, name) for name, _ in defined}


def test_late_output_times_are_the_window_unless_they_are_merely_sparse():
    model = sl.compile(sl.components.Integrator(u=1))
    assert model.simulate([5, 10], summaries=["min(y)"])["min(y)"] == 0
    with pytest.warns(sl.SurgelineWarning, match=r"begin only at 8 s.*as in min\(y, 8\)"):
        runs = model.sweep([8, 9, 10], parameters={"u": [1, 2]}, summaries=["min(y)", "min(y, 0)"], solver="idas")
    assert runs["min(y)"] == pytest.approx([8, 16]) and not runs["min(y, 0)"].any()
