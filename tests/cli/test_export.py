"""`surgeline export`."""

import zipfile

import pytest

from surgeline.cli import main
from tests.export.host import build, needs_compiler, run

PLANT = """
format = 1
connections = [["lag.y", "law.measurement"], ["law.command", "lag.u"]]

[components.lag]
type = "Lag"
time_constant = "0.3 s"

[components.law]
type = "PID"
kp = 2
ki = 5
setpoint = 1
"""


@pytest.fixture(autouse=True)
def plant_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my loop.toml").write_text(PLANT)


def export(*words):
    return main(["export", "my loop.toml", *words])


@needs_compiler
def test_a_part_becomes_c_with_the_values_of_the_command_line(tmp_path, capsys):
    assert export("--part", "law", "--out", "c", "--period", "10 ms", "--set", "law.kp=3", "--main", "--vectors") == 0
    assert "law_step every 0.01 s" in capsys.readouterr().out
    assert run(build(tmp_path / "law", "c/main.c", "c/law.c"), input="1 0.5 0\n") == "0 1.5\n"
    assert "steps match" in run(build(tmp_path / "test", "c/law_test.c", "c/law.c"))


def test_a_whole_plant_is_named_after_its_file_and_a_long_period_is_warned_of(tmp_path, capsys):
    assert export("--out", "c", "--period", "1", "--precision", "float32") == 0
    assert "Warning: The period of 1 s is too long" in capsys.readouterr().err
    assert "float law_command;" in (tmp_path / "c" / "my_loop.h").read_text()


@needs_compiler
@pytest.mark.slow
def test_a_name_that_ends_in_fmu_gives_an_fmu():
    assert export("--out", "loop.fmu", "--fmi", "2.0", "--kind", "model-exchange") == 0
    with zipfile.ZipFile("loop.fmu") as archive:
        text = archive.read("modelDescription.xml").decode()
    assert 'fmiVersion="2.0"' in text and "<ModelExchange" in text and "<CoSimulation" not in text


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--out", "c"], "no period of its own"),
        (["--out", "c", "--part", "lwa", "--period", "1"], "no part 'lwa'"),
        (["--out", "c", "--fmi", "2.0"], "--fmi cannot be used here"),
        (["--out", "x.fmu", "--period", "1", "--main"], "--period and --main cannot be used here"),
        (["--out", "my loop.toml", "--period", "0.01"], "Cannot write"),
    ],
)
def test_a_wrong_request_is_explained_and_writes_nothing(tmp_path, capsys, words, said):
    assert export(*words) == 1
    assert said in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == [PLANT]
