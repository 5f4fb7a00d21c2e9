"""`surgeline fit`, on a vessel that blows down: sqrt(p - p_out) falls in a straight line."""

import functools

import numpy as np
import pytest

import surgeline as sl
from surgeline.cli import main
from surgeline.components import Plenum, Plug, Reservoir, Throttle

T = np.linspace(0, 1.5, 60)
GAIN, VOLUME = 4e-4, 0.21


def pressure(first=3e5, opened=T):
    noise = 100 * np.random.default_rng(int(first)).standard_normal(len(T))
    return 1e5 + (np.sqrt(first - 1e5) - GAIN * 340**2 / VOLUME / 2 * opened) ** 2 + noise


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = sl.System(plug=Plug(), plenum=Plenum(volume=0.3), throttle=Throttle(gain=GAIN), air=Reservoir(pressure=1e5))
    plant.connect("plug.port", "plenum.inlet")
    plant.connect("plenum.outlet", "throttle.inlet")
    plant.connect("throttle.outlet", "air.port")
    plant.initial = {"plenum.p": 3e5}
    sl.save(plant, "plant.toml")
    write("a.csv", "time [s],plenum.p [bar]", T, pressure() / 1e5)


def fit(*words):
    return main(["fit", "plant.toml", *words])


def volume_in(path):
    return sl.compile(sl.load(path)).parameters["plenum.volume"]


def test_the_fitted_plant_a_figure_and_a_report_are_written(tmp_path, capsys):
    write("b.csv", "time,plenum.p", T, pressure(2.5e5))
    before = (tmp_path / "plant.toml").read_text()
    outputs = "--out", "fitted.toml", "--plot", "fit.png", "--report", "fit.html"
    assert fit("a.csv", "--estimate", "plenum.volume,plenum.p", "--validate", "b.csv", "--profile", *outputs) == 0
    printed = capsys.readouterr()
    assert all(text in printed.out for text in ("Converged", "95 % interval", "profile", "Validation on b.csv"))
    assert printed.err == ""
    assert volume_in("fitted.toml") == pytest.approx(VOLUME, rel=2e-3)
    first = sl.compile(sl.load("fitted.toml")).simulate(0.1)["plenum.p"][0]
    assert 0 < abs(first - 3e5) < 100
    assert (tmp_path / "plant.toml").read_text() == before
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "fit.html").read_text()
    assert all(f"<h2>{title}</h2>" in page for title in ("Estimates", "Validation", "Correlations", "Traces"))


def test_a_historian_export_is_mapped_to_the_plants_names(tmp_path, capsys):
    opening = np.where(T < T[20], 0.5, 1.0)
    rows = zip(T, pressure(opened=np.r_[0, np.cumsum(opening[:-1] * np.diff(T))]) / 1e3, opening, strict=True)
    lines = [f"{t:.9f};{p:.3f};{u};7".replace(".", ",") if k != 9 else f"{t:.9f};Bad;{u};7".replace(".", ",")
             for k, (t, p, u) in enumerate(rows)]  # fmt: skip
    (tmp_path / "log.csv").write_text("\n".join(["Zeit;PIT_1;ZT_1;other", *lines]))
    names = "--measured", "plenum.p=PIT_1", "--input", "throttle.opening=ZT_1", "--unit", "PIT_1=kPa", "--hold"
    assert fit("log.csv", "--estimate", "plenum.volume=100 L:0.05:1", *names, "--out", "fitted.toml") == 0
    assert volume_in("fitted.toml") == pytest.approx(VOLUME, rel=2e-3)
    printed = capsys.readouterr().out
    assert "gaps in PIT_1: 1 Bad" in printed
    assert "not used: other" in printed


def test_each_file_has_its_own_initial_value(capsys):
    write("b.csv", "time,plenum.p", T, pressure(2.5e5))
    assert fit("a.csv", "b.csv", "--estimate", "plenum.volume", "--estimate", "plenum.p", "--report", "r.html") == 0
    rows = {
        line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if "[" in line and "to" in line
    }
    assert [float(rows[f"plenum.p[{name}]"][2]) for name in "ab"] == pytest.approx([3e5, 2.5e5], rel=1e-3)


def test_rows_can_be_steady_points():
    plant = sl.System(supply=Reservoir(), throttle=Throttle(gain=1e-3), air=Reservoir(pressure=1e5))
    plant.connect("supply.port", "throttle.inlet")
    plant.connect("throttle.outlet", "air.port")
    sl.save(plant, "plant.toml")
    supply = np.linspace(1.5e5, 3e5, 6)
    write("points.csv", "supply.pressure,throttle.m_flow", supply, GAIN * np.sqrt(supply - 1e5))
    assert fit("points.csv", "--steady", "--estimate", "throttle.gain", "--out", "f.toml", "--report", "r.html") == 0
    assert sl.compile(sl.load("f.toml")).parameters["throttle.gain"] == pytest.approx(GAIN)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Say what to estimate"),
        (["--estimate", "plenum.volum"], "Did you mean 'plenum.volume'"),
        (["--estimate", "plenum.volume=1:2:3:4"], "NAME[=START[:MIN:MAX]]"),
        (["--estimate", "plenum.volume", "--out", "plant.toml"], "is an input"),
        (["--estimate", "plenum.volume", "--out", "fit.csv"], "must end in .toml"),
        (["--estimate", "plenum.volume", "--measured", "plenum.p=P"], "no column 'P'"),
        (["--estimate", "plenum.volume", "--measured", "throttle.m_flow=plenum.p"], "--unit"),
    ],
)
def test_slips_are_named(words, message, capsys):
    assert fit("a.csv", *words) == 1
    assert message in capsys.readouterr().err


def test_a_file_that_names_no_variable_is_explained(capsys):
    write("a.csv", "time,PIT", T, T)
    assert fit("a.csv", "--estimate", "plenum.volume") == 1
    assert "--measured plenum.p=COLUMN" in capsys.readouterr().err


def test_a_fit_that_does_not_converge_fails_and_writes_no_plant(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sl.identification, "fit", functools.partial(sl.fit, max_iterations=1))
    assert fit("a.csv", "--estimate", "plenum.volume=50", "--shooting", "single", "--out", "fitted.toml") == 1
    assert "fitted.toml was not written" in capsys.readouterr().err
    assert not (tmp_path / "fitted.toml").exists()


def test_doubts_go_into_the_fitted_plant(tmp_path):
    assert fit("a.csv", "--estimate", "plenum.volume,throttle.gain", "--out", "fitted.toml") == 0
    assert "# Warning of the fit: The data cannot separate plenum.volume" in (tmp_path / "fitted.toml").read_text()
    assert volume_in("fitted.toml") > 0


def estimate_of(name, printed):
    """From the row of the table that begins with this name."""
    return float(next(line for line in printed.splitlines() if line.startswith(name)).split()[2])


def test_a_sensors_terms_are_estimated_or_stated(tmp_path, capsys):
    write("b.csv", "time,plenum.p", T, 1.02 * pressure() + 5000 + 200 * T)
    sensor = "--offset", "plenum.p=0 bar:-1 bar:1 bar", "--gain", "plenum.p==102 %", "--drift", "plenum.p==0.12 bar/min"
    assert fit("b.csv", "--estimate", "plenum.volume", *sensor, "--out", "fitted.toml", "--report", "fit.html") == 0
    assert estimate_of("offset(plenum.p)", capsys.readouterr().out) == pytest.approx(5000, abs=100)
    assert volume_in("fitted.toml") == pytest.approx(VOLUME, rel=2e-3)
    assert "offset(plenum.p)" in (tmp_path / "fit.html").read_text()


def test_the_tables_can_be_in_other_units(capsys):
    write("b.csv", "time,plenum.p", T, pressure() + 5000)
    words = "--estimate", "plenum.volume", "--offset", "plenum.p", "--units", "field", "--plot", "fit.png"
    assert fit("b.csv", *words) == 0
    printed = capsys.readouterr().out
    assert estimate_of("plenum.volume", printed) == pytest.approx(VOLUME / 0.3048**3, rel=2e-3)
    assert estimate_of("offset(plenum.p)", printed) == pytest.approx(5000 / 6894.76, rel=0.02)
    # That row holds the rms error.
    assert estimate_of("plenum.p ", printed) == pytest.approx(100 / 6894.76, rel=0.25)


@pytest.mark.slow
def test_a_process_noise_is_estimated_and_the_validation_is_by_predictions(tmp_path, capsys):
    # The vessel forgets little within the record, so a disturbance is nearly a random walk.
    walk = 5000 * np.sqrt(T[1]) * np.random.default_rng(0).standard_normal(len(T) - 1)
    write("b.csv", "time,plenum.p", T, pressure() + np.r_[0, np.cumsum(walk)])
    words = "--estimate", "plenum.volume", "--process-noise", "plenum.p", "--validate", "a.csv", "--report", "fit.html"
    assert fit("b.csv", *words) == 0
    printed = capsys.readouterr().out
    assert estimate_of("process_noise(plenum.p)", printed) == pytest.approx(5000, rel=0.25)
    assert "Compared with 60 samples, by prediction errors." in printed
    assert "process_noise(plenum.p)" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--offset", "plenum.p", "--offset", "plenum.p==0"], "--offset both states and estimates plenum.p"),
        (["--gain", "plenum.p=1:2:3:4"], "--gain takes NAME[=START[:MIN:MAX]]"),
        (["--drift", "plenum.p", "--steady"], "--drift cannot go with --steady"),
        (["--offset", "plenum.p==0"], "nothing to estimate"),
    ],
)
def test_a_wrong_word_about_a_sensor_is_refused(words, message, capsys):
    assert fit("a.csv", *words) == 1
    assert message in capsys.readouterr().err
