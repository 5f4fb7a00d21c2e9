"""Every subcommand refuses an output that it could not write, before it compiles anything."""

import shutil
from pathlib import Path

import pytest

from surgeline.cli import main
from surgeline.cli.job import Job

DEMO = Path(__file__).parents[2] / "examples" / "centrifugal_surge.toml"
OUTPUTS = [
    ("run plant.toml --out", "a.csv"),
    ("run plant.toml --plot", "a.png"),
    ("run plant.toml --report", "a.html"),
    ("sweep plant.toml --vary plenum.volume=1,2 --out", "a.csv"),
    ("study plant.toml --out", "a.xlsx"),
    ("study plant.toml --report", "a.html"),
    ("analyze plant.toml --plot", "a.png"),
    ("analyze plant.toml --report", "a.html"),
    ("fit plant.toml log.csv --estimate plenum.volume --out", "a.toml"),
    ("map log.csv --plot", "a.png"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DEMO, "plant.toml")
    Path("log.csv").write_text("t,plenum.p\n0,1\n1,2\n")
    monkeypatch.setattr(Job, "model", property(lambda job: pytest.fail("The plant was compiled.")))


@pytest.mark.parametrize(
    ("command", "name"),
    [*OUTPUTS, ("export plant.toml --out", "a.fmu"), ("export plant.toml --out", "c"), ("demo", "d")],
)
def test_an_output_below_a_file(command, name, capsys):
    assert main([*command.split(), f"log.csv/{name}"]) == 1
    assert "log.csv is a file, not a folder" in capsys.readouterr().err


@pytest.mark.parametrize(("command", "name"), OUTPUTS)
def test_an_output_in_a_format_that_is_not_written(command, name, capsys):
    assert main([*command.split(), "a.docx"]) == 1
    assert Path(name).suffix in capsys.readouterr().err
