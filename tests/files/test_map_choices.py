"""Which columns of a map's table are taken, which split it, and which numbers are asked about."""

import math

import numpy as np
import pytest

import surgeline as sl
from surgeline.cli import main

RPM = math.pi / 30
HEADER = "speed [rpm],flow [m3/h],head [kJ/kg]"
LINE = [(8000, 3000, 50), (8000, 3600, 47), (8000, 4200, 38)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "map.csv").write_text(text, "utf-8")
        return sl.read_map(tmp_path / "map.csv", **options).points

    return read


def table(header, points):
    return "\n".join([header, *(",".join(map(str, point)) for point in points)]) + "\n"


def labelled(points, labels):
    return [(*point, label) for point, label in zip(points, labels, strict=True)]


def test_the_columns_that_are_not_used_are_listed(read, tmp_path, capsys):
    points = [(*point, 3100, 80 + k, 7000 + k, "", "note") for k, point in enumerate(LINE)]
    found = read(table(f"{HEADER},Surge flow,Discharge temperature [degC],Head [m],Spare,Remark", points))
    assert found.unused_columns == ("Discharge temperature", "Head", "Remark")
    assert main(["map", str(tmp_path / "map.csv")]) == 0
    output = capsys.readouterr().out
    assert "Not used: Discharge temperature, Head and Remark." in output
    assert "3000 to 4200" in output


@pytest.mark.parametrize("name", ["Etamech", "eta_m", "Mech. efficiency", "Efficiency (mechanical)", "Gearbox eff"])
def test_a_mechanical_efficiency_is_not_the_compression_s(read, name):
    points = [(*point, 0.55, efficiency) for point, efficiency in zip(LINE, (0.73, 0.81, 0.7), strict=True)]
    found = read(table(f"speed,flow,head,{name},ETAis\n[rpm],[m3/h],[kJ/kg],*ETAis,[-]", points))
    assert found.efficiency.tolist() == [0.73, 0.81, 0.7]
    assert found.unused_columns == (name,)


def test_a_rate_is_a_flow_and_units_may_stand_in_a_comment(read):
    found = read(
        "RATE, HEAD, EFFICIENCY, SPEED\n# [m3/h], [m], [frac], [rpm]\n1800, 6000, 0.7, 7500\n2700, 5000, 0.75, 7500\n"
    )
    np.testing.assert_allclose(found.flow, [0.5, 0.75])
    np.testing.assert_allclose(found.head, [6000 * 9.80665, 5000 * 9.80665])
    np.testing.assert_allclose(found.speed, 7500 * RPM)


@pytest.mark.parametrize(
    "text",
    [
        "speed [rpm];flow [m3/h];head [kJ/kg]\n8.000;3.600;50\n8.000;7.200;40\n",
        "speed [rpm]\tflow [m3/h]\thead [kJ/kg]\n8000\t3.600\t50\n8000\t7.200\t40\n",
        "8.000 rpm\nflow [m3/h];head [kJ/kg]\n3600;50\n7200;40\n",
    ],
)
def test_a_point_that_may_mark_thousands_is_asked_about(read, text):
    with pytest.raises(sl.SurgelineError, match=r"\.[06]00 may be [38][06]00 or .*--decimal"):
        read(text)
    found = read(text, decimal=",")
    np.testing.assert_allclose(found.flow, [1, 2])
    np.testing.assert_allclose(found.speed, 8000 * RPM)


def test_a_pressure_ratio_shows_that_the_point_is_the_decimal_mark(read):
    assert read("speed [rpm];flow [kg/s];PR\n8000;1.250;2.105\n8000;1.500;1.875\n").flow.tolist() == [1.25, 1.5]


def test_a_speed_of_a_few_rpm_warns(read):
    with pytest.warns(sl.SurgelineWarning, match="only 8 rpm.*thousands"):
        read(f"{HEADER}\n8.000,3000,50.5\n8.000,4000,40.5\n")


SCATTERED = [19.8, 20.1, 20.3, 39.7, 40.0, 40.2]
SPLITS = {
    "no flow in common": labelled([*LINE, (8000, 1200, 52), (8000, 1500, 48), (8000, 1800, 39)], "aaabbb"),
    "curves that cross": labelled([*LINE, (8000, 3000, 58), (8000, 3600, 46), (8000, 4200, 25)], "111222"),
    "two of three are equal": labelled([*LINE, *LINE, *((n, q, 0.9 * h) for n, q, h in LINE)], "111222333"),
    "a lone point beside them": labelled([*LINE, *((n, q, 0.9 * h) for n, q, h in LINE), LINE[1]], "aaabbbc"),
    "a measured column": labelled([*LINE, *((n, q, 0.9 * h) for n, q, h in LINE)], SCATTERED),
    "speeds of their own": [
        (speed, q * speed / n, h * (speed / n) ** 2, label)
        for speed, label in zip((8000, 8500, 9000, 9500), "abab", strict=True)
        for n, q, h in LINE
    ],
}


@pytest.mark.parametrize("points", SPLITS.values(), ids=SPLITS)
@pytest.mark.filterwarnings("ignore:.*only row of")
def test_lines_that_a_column_separates_are_never_merged(read, points):
    text = table(f"{HEADER},Tag", points)
    with pytest.raises(sl.SurgelineError, match="column 'Tag' splits the points"):
        read(text)
    np.testing.assert_allclose(read(text, select={"Tag": points[0][-1]}).head[:3], [50e3, 47e3, 38e3])
    assert len(read(text, select={"Tag": points[0][-1]})) in (3, 6)


def test_a_name_for_each_speed_line_splits_nothing(read):
    points = [(speed, q, h, name) for speed, name in ((7000, "x"), (8000, "design"), (9000, "x")) for _, q, h in LINE]
    points = [(speed, q * speed / 8000, h * (speed / 8000) ** 2, name) for speed, q, h, name in points]
    assert len(read(table(f"{HEADER},Curve", points))) == 9


STANDARD = table(HEADER.replace("m3/h", "Nm3/h"), [(8000, 22414, 50), (8000, 44828, 40)])
SUCTION = {"reference_pressure": "20 bar", "reference_temperature": 300}


def test_standard_volumes_become_mass_flows_with_the_gas(read):
    found = read(STANDARD, molar_mass="18 g/mol", **SUCTION)
    np.testing.assert_allclose(found.flow, [5, 10], rtol=1e-5)
    assert "(0 °C and 1.01325 bar)" in found.notes[-1]
    with pytest.raises(sl.SurgelineError, match=r"standard conditions.*--molar-mass"):
        read(STANDARD)
    with pytest.raises(sl.SurgelineError, match="in Nm3/h, but --flow-unit says kg/h"):
        read(STANDARD, flow_unit="kg/h")
    with pytest.raises(sl.SurgelineError, match="Mscfd may mean kscfd or MMscfd"):
        read(STANDARD.replace("Nm3/h", "Mscfd"), molar_mass="18 g/mol")


@pytest.mark.parametrize("holder", ["gas", "components.machine.gas"])
def test_a_plant_file_gives_the_map_its_gas(tmp_path, holder):
    (tmp_path / "map.csv").write_text(STANDARD)
    (tmp_path / "plant.toml").write_text(
        f'[components.machine]\ntype = "Compressor"\ncharacteristic = "map.csv"\n'
        f'[{holder}]\ntype = "IdealGas"\nmolar_mass = "18 g/mol"\n'
    )
    sl.save(sl.load(tmp_path / "plant.toml"), tmp_path / "copy.toml")
    np.testing.assert_allclose(sl.load(tmp_path / "copy.toml").machine.characteristic.points.flow, [5, 10], rtol=1e-5)


def test_an_actual_flow_goes_before_a_standard_one(read):
    points = [(n, 20 * q, q / 1000, 1 + h / 100) for n, q, h in LINE]
    assert read(table("speed [rpm],Flow [Sm3/h],Mass flow [kg/s],PR", points)).unused_columns == ("Flow",)
