import csv
from pathlib import Path

import numpy as np
import pytest

import surgeline as sl
from surgeline.cli import main

PARTS = """
import surgeline as sl

class Decay(sl.Component):
    rate = sl.Parameter(2.0, unit="1/s")
    x = sl.Variable(unit="m", guess=1.0, max=5)

    def equations(self):
        yield sl.der(self.x) == -self.rate * self.x
"""
PLANT = 'format = 1\n[components.tank]\ntype = "Decay"\n[simulation]\nstop = "1 s"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts.py").write_text(PARTS)
    Path("plant.toml").write_text(PLANT)


def sweep(*words):
    return main(["sweep", "plant.toml", "--components", "parts.py", *words])


def test_a_grid_is_written_with_units_and_reasons(capsys):
    assert sweep("--vary", "tank.rate=-1:1:3", "--vary", "tank.x=50 cm,3", "--out", "runs.csv") == 0
    header, *rows = csv.reader(Path("runs.csv").read_text().splitlines())
    assert header == ["run", "tank.x [m]", "tank.rate [1/s]", "final(tank.x) [m]", "ok", "failure"]
    run, x, rate, final, ok = np.array([row[:5] for row in rows], dtype=float).T
    assert rate.tolist() == [-1, -1, 0, 0, 1, 1] and x.tolist() == [0.5, 3] * 3 and run[ok == 0].tolist() == [1]
    np.testing.assert_allclose(final, np.where(ok, x * np.exp(-rate), np.nan), rtol=1e-7)
    assert "tank.x in tank rose above" in rows[1][5]
    assert "6 runs, 1 failed" in capsys.readouterr().out


def test_random_runs_with_trajectories_go_into_an_archive(capsys):
    words = ["--vary", "tank.rate=1:2", "--samples", "40", "--summary", "min(tank.x, 0, 0.5 s)", "--output", "tank.x"]
    assert sweep(*words, "--out", "runs.npz") == 0
    runs = sl.load_result("runs.npz")
    rates = runs.values["tank.rate"]
    np.testing.assert_allclose(runs["tank.x"], np.exp(-np.outer(rates, runs.t)), rtol=1e-7)
    np.testing.assert_allclose(runs["min(tank.x, 0, 0.5 s)"], np.exp(-rates / 2), rtol=1e-7)
    assert "median" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary tank.rat=1,2", "Did you mean 'tank.rate'"),
        ("--vary tank.rate=1:2", "LOW:HIGH:11"),
        ("--vary tank.rate=1:2:0", "LOW:HIGH:11"),
        ("--vary tank.rate=1,2 --samples 5", "LOW:HIGH"),
        ("--vary tank.rate=1,,2", "not a number"),
        ("--vary tank.rate=1:2:99999999999999", "GB"),
        ("--vary tank.rate=1,2 --set tank.rate=3", "both varied and set"),
        ("--vary tank.x=1,2 --initial steady", "steady start"),
        ("--vary tank.rate=1,2 --output tank.x", ".npz"),
        ("--vary tank.rate=-8,-9", "Every run failed"),
    ],
)
def test_a_bad_request_is_explained_and_writes_nothing(words, message, capsys):
    Path("runs.csv").write_text("earlier")
    assert sweep(*words.split(), "--out", "runs.csv") == 1
    assert message in capsys.readouterr().err
    assert Path("runs.csv").read_text() == "earlier"
