from pathlib import Path

import surgeline as sl
from surgeline.cli import main


def test_the_list_names_every_component(capsys):
    assert main(["components"]) == 0
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line.startswith("  ")}
    assert {*sl.components.__all__, "LossModel", "IdealGas"} <= listed


def test_a_component_is_explained_with_units_and_equations(capsys):
    assert main(["components", "duct"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"area parameter required m^2 > 0 Flow area", "length*der(m_flow)/area = dp"} <= set(lines)


def test_a_wrong_name_gets_its_near_match(capsys):
    assert main(["components", "Plenun"]) == 1
    assert "Did you mean 'Plenum'" in capsys.readouterr().err


def test_an_own_component_is_explained_even_if_it_cannot_be_made(capsys, tmp_path):
    source = "import surgeline as sl\nclass Mine(sl.Component):\n"
    source += "  k = sl.Parameter(2, unit='N/m')\n  def __init__(self, shape): ..."
    (tmp_path / "parts.py").write_text(source)
    assert main(["components", "Mine", "--components", str(tmp_path / "parts.py")]) == 0
    text = capsys.readouterr().out
    assert "shape (required)" in text
    assert "N/m" in text


def test_the_reference_in_the_docs_is_current(capsys):
    assert main(["components", "--markdown"]) == 0
    current = capsys.readouterr().out == (Path(__file__).parents[2] / "docs/components.md").read_text(encoding="utf-8")
    assert current, "Run: surgeline components --markdown > docs/components.md"
