import math

import pytest

from surgeline.cli import main

TABLE = "Speed [rpm];Flow;PR;Eff [%]\n9000;1,5;2,1;78\n9000;2;1,8;\n12000;2;3,1;77\n12000;2,6;2,5;74\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "map.csv").write_text(TABLE)
    return str(tmp_path / "map.csv")


def test_csv_is_the_points_as_read_in_si_and_nothing_else(file, capsys):
    assert main(["map", file, "--flow-unit", "t/h", "--csv"]) == 0
    header, first, second, *rest = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert header == ["speed", "flow", "pressure_ratio", "efficiency"]
    assert list(map(float, first)) == pytest.approx([300 * math.pi, 1.5 / 3.6, 2.1, 0.78], rel=1e-14)
    assert (second[3], len(rest)) == ("", 2)


def test_a_missing_unit_is_asked_for(file, capsys):
    assert main(["map", file, "--csv"]) == 1
    output = capsys.readouterr()
    assert (output.out, "--flow-unit" in output.err) == ("", True)


def test_the_summary_lists_the_lines_and_the_plot_is_written(file, tmp_path, capsys):
    assert main(["map", file, "--flow-unit", "kg/s", "--plot", str(tmp_path / "map.svg")]) == 0
    output = capsys.readouterr().out
    assert "4 points on 2 speed lines" in output
    assert "No efficiency on line 3" in output
    assert all(text in (tmp_path / "map.svg").read_text() for text in ("12000 rpm", "Surge line", "Efficiency"))


def test_a_map_in_field_units_can_be_checked_in_them(tmp_path, capsys):
    rows = "".join(f"9000,{flow},{head},x\n" for flow, head in ((2000, 30000), (2500, 28000), (3000, 24000)))
    (tmp_path / "map.csv").write_text(f"speed [rpm],flow [ACFM],head [ft lbf/lbm],remark\n{rows}")
    assert main(["map", str(tmp_path / "map.csv"), "--units", "field"]) == 0
    printed = capsys.readouterr().out
    assert "2000 to 3000" in printed
    assert "24000 to 30000" in printed
    assert "Not used: remark." in printed


def test_curves_of_efficiency_can_be_looked_at_alone(tmp_path, capsys):
    (tmp_path / "a-eff.csv").write_text("x,0.9\n1,0.7\n2,0.8\n")
    arguments = ["--flow-unit", "kg/s", "--speed-unit", "relative", "--csv", "--plot", str(tmp_path / "a.png")]
    assert main(["map", str(tmp_path / "a-eff.csv"), *arguments]) == 0
    output = capsys.readouterr()
    assert output.out == "speed,flow,efficiency\n0.9,1,0.7\n0.9,2,0.8\n"
    assert "speeds are relative" in output.err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_never_replaces_the_map(tmp_path, capsys):
    (path := tmp_path / "map.svg").write_text(TABLE)
    assert main(["map", str(path), "--flow-unit", "kg/s", "--plot", str(path)]) == 1
    assert path.read_text() == TABLE
