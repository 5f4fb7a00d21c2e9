import json
import math
from pathlib import Path

import pytest

from surgeline.cli import main

PLANT = """
[components.level]
type = "Lag"
time_constant = "1 s"
u = 1

[initial]
"level.y" = 0

[simulation]
stop = "1 s"
solver = "idas"

[requirements]
"max(level.y)" = { max = "80 %" }

[cases.short]

[cases."=long"]
stop = "2 s"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(PLANT)


def study(*words):
    return main(["study", "plant.toml", *words])


def test_json_is_all_that_is_printed_and_the_status_tells_the_verdict(capsys):
    assert study("--json") == 3
    printed = json.loads(capsys.readouterr().out)
    (warning,) = printed["cases"]["short"].pop("warnings")
    assert "level.y is still rising" in warning  # The long case shows where it is heading.
    assert printed == {
        "passed": False,
        "cases": {
            "short": {"passed": True, "figures": {"max(level.y)": pytest.approx(1 - math.exp(-1))}},
            "=long": {"passed": False, "figures": {"max(level.y)": pytest.approx(1 - math.exp(-2))}},
        },
    }
    assert study("--set", "level.time_constant=2 s") == 0
    assert "All 2 cases pass" in capsys.readouterr().out


def test_the_size_is_printed_in_si(capsys):
    assert study("--json", "--size", "level.time_constant=500 ms:4 s") == 0
    printed = json.loads(capsys.readouterr().out)
    assert 1 <= printed["size"] / (2 / math.log(5)) <= 1.001
    assert printed["passing"] == [[printed["size"], 4]]


def test_without_a_size_that_passes_the_study_does_not(capsys):
    assert study("--json", "--size", "level.time_constant=0.1:1") == 3
    printed = capsys.readouterr()
    assert json.loads(printed.out)["size"] is None and "No value of level.time_constant" in printed.err


def test_a_case_that_fails_to_run_has_no_figures_and_says_why(capsys):
    Path("plant.toml").write_text(PLANT + 'initial = { "level.y" = 0, "der(level.y)" = 5 }')
    assert study("--json", "--set", "level.time_constant=2 s") == 3
    printed = capsys.readouterr()
    case = json.loads(printed.out)["cases"]["=long"]
    assert case["figures"] == {"max(level.y)": None} and not case["passed"] and case["error"] in printed.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--size level.time_constant", "NAME=VALUE"),
        ("--size level.time_constant=1", "LOW:HIGH"),
        ("--size level.time_constant=2:1", "must rise"),
        ("--size level.tau=1:2", "no parameter or input 'level.tau'"),
        ("--out tables.csv", "ends in .xlsx"),
        ("--report plant.toml", "it is an input"),
    ],
)
def test_a_slip_is_an_error_and_writes_nothing(capsys, words, message):
    assert study(*words.split()) == 1
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out
    assert [path.name for path in Path().iterdir()] == ["plant.toml"] and Path("plant.toml").read_text() == PLANT
