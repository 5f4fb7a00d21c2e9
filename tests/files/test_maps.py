import contextlib
import io
import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surgeline as sl
from surgeline.files.maps import from_entry, read_points, source_files, to_entry
from surgeline.maps import LossModel, PolynomialCharacteristic

RPM, POUND = math.pi / 30, 0.45359237
ROWS = [
    (9000, 1250.5, 41.25, 0.78),
    (9000, 1500.0, 39.5, 0.81),
    (9000, 1800.25, 33.125, 0.75),
    (11000, 1530.0, 61.5, 0.77),
    (11000, 1850.75, 59.0, 0.8),
    (11000, 2200.0, 49.375, 0.74),
]
SI = np.array(ROWS) * [RPM, 1 / 3600, 1000, 1]
HEADER = "speed [rpm],flow [m^3/h],head [kJ/kg],efficiency"
UNITS = {"flow_unit": "m3/h", "head_unit": "kJ/kg", "speed_unit": "rpm"}


def body(separator=",", decimal=".", rows=ROWS):
    return "".join(separator.join(str(value).replace(".", decimal) for value in row) + "\n" for row in rows)


CLEAN = f"{HEADER}\n{body()}"
ENGAUGE = "x,9000\n" + body(rows=[r[1:3] for r in ROWS[:3]]) + "\nx,11000\n" + body(rows=[r[1:3] for r in ROWS[3:]])
GASTURB = """99 A map of our own
Reynolds: RNI=0.1 f=1 RNI=1 f=1
Mass Flow
  3.004 0.0 0.5
  1.0
  0.8 9.0 8.5 7.0
  1.0 12.0 12.0 11.0

Efficiency
  3.004 0.0 0.5 1.0
  0.8 0.70 0.82 0.78
  1.0 0.68 0.83 0.80

Pressure Ratio
  3.004 0.0 0.5 1.0
  0.8 1.8 2.4 2.6
  1.0 2.5 3.4 4.0

Surge Line
  2.003 7.75 11.0
  1.0 2.5 4.0
"""
NPSS = "// A map of our own\nSubelement CompressorRlineMap S_map {\n RlineStall = 1.5; /* alphaMapDes = 9; */\n"
for title, low, high in [
    ("TB_Wc", "7, 8.5, 9", "11, 12, 12"),
    ("TB_eff", ".78, .82, .7", ".8, .83, .68"),
    ("TB_PR", "2.6, 2.4, 1.8", "4, 3.4, 2.5"),
]:
    NPSS += f"""Table {title}(real ALPHA, real SPED, real R) {{
  ALPHA = 0 {{
    SPED = .8 {{ R = {{ 1, 2, 3 }}
      V = {{ {low} }} }}
    SPED = 1 {{ R = *;
      V = {{ {high} }} }}
  }}
  ALPHA = 9 {{ SPED = .9 {{ R = *; V = {{ {low} }} }} }}
  SPED.interp = "lagrange2";
}}
"""
NPSS += "}\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="map.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sl.read_map(tmp_path / name, **options)

    return read


def numbers(points):
    columns = (points.speed, points.flow, points.head, points.pressure_ratio, points.efficiency)
    return np.array([column for column in columns if column is not None]).T


def percent(rows=ROWS):
    return [(*row[:3], round(100 * row[3], 6)) for row in rows]


LAYOUTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": f"{HEADER.replace(',', ';')}\n{body(';', ',')}",
    "quoted decimal commas": HEADER + "\n" + "".join(f'"{line}"\n' for line in body('","', ",").splitlines()),
    "spaces": f"Speed (rpm)  Inlet volume flow (m³/h)  Polytropic head (kJ/kg)  Efficiency\n{body('  ')}",
    "single spaces, decimal commas": f"N [1/min] Q [m3/h] Hp [kJ/kg] eta [-]\n{body(' ', ',')}",
    "padded with tabs": "speed [rpm]\tflow [m3/h]\thead [kJ/kg]\teff\n" + body("\t\t"),
    "commented header": f"# A stage\n#---\n# N Q H ETA\n# RPM M3/H KJ/KG ---\n{body(chr(9))}",
    "commented header, saved by a spreadsheet": f'"% N  Q  H  ETA ",,,\n% RPM  M3/H  KJ/KG  -- ,,,\n{body()}',
    "title and details": f"Stage 1, rev. 2\n\nGas,methane\nSuction,38.7,bar,11\nDate,2024-01-31\n{CLEAN}",
    "title of full width": f"Curves,of,stage,two\n{CLEAN}\nSource: the vendor\n",
    "units row, per cent": f"SPEED,FLOW,HEAD,EFFICIENCY\nmin-1,m³/h,kJ/kg,%\n{body(rows=percent())}",
    "units row with 1": f"speed,flow,head,efficiency\n1/min,m3/h,kJ/kg,1\n{body()}",
    "units in names": f"speed_rpm,flow_m3_h,head_kJ_per_kg,eff_pct\n{body(rows=percent())}",
    "units run together": f"rpm,Q_m3h,HeadKJkg,EtaPoly\n{body()}",
    "units after commas": f'"Speed, rpm","Capacity, m3/h","Head, kJ/kg","Efficiency, %"\n{body(rows=percent())}',
    "units in cells": "speed,flow,head,eff\n"
    + "".join(f"{n} rpm,{q} m3/h,{h} kJ/kg,{e}%\n" for n, q, h, e in percent()),
    "German": f"Drehzahl [U/min];Volumenstrom [m³/h];Förderhöhe [kJ/kg];Wirkungsgrad\n{body(';', ',')}",
    "thousands": HEADER + "\n" + "".join(f'"{n:,}","{q:,}",{h},{e}\n' for n, q, h, e in ROWS),
    "other columns": "no,surge margin [%],tip speed [m/s]," + HEADER + "\n" + body(rows=[(1, 2, 3, *r) for r in ROWS]),
    "speed once a line": HEADER + "\n" + body(rows=[r if i % 3 == 0 else ("", *r[1:]) for i, r in enumerate(ROWS)]),
    "repeated header": f"{HEADER}\n{body(rows=ROWS[:3])}\n{HEADER}\n{body(rows=ROWS[3:])}",
    "captions": "".join(
        f"Speed: {rows[0][0]} rpm\n{HEADER[12:]}\n{body(rows=[row[1:] for row in rows])}\n"
        for rows in (ROWS[:3], ROWS[3:])
    ),
    "side by side": f"Stage 1\n9000 rpm,,,,N = 11000 rpm\n{HEADER[12:]},,{HEADER[12:]}\n"
    + body(rows=[(*left[1:], "", *right[1:]) for left, right in zip(ROWS[:3], ROWS[3:], strict=True)]),
    "side by side with speeds": f"{HEADER},{HEADER}\n"
    + body(rows=[left + right for left, right in zip(ROWS[:3], ROWS[3:], strict=True)]),
    "numbers of rows and lines": "n,Speed line,Machine speed [rpm],Q [m3/h],H [kJ/kg],Polytropic eff.\n"
    + body(rows=[(1, 2, *row) for row in ROWS]),
    "markdown": f"| {HEADER.replace(',', ' | ')} |\n|---|---|---|---|\n"
    + "".join(f"| {line} |\n" for line in body(" | ").splitlines()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables_as_people_save_them_give_the_same_points(read, layout):
    points = read(LAYOUTS[layout]).points
    np.testing.assert_allclose(numbers(points), SI, rtol=1e-14)
    assert points.flow_kind == "volume"


@given(
    separator=st.sampled_from([",", ";", "\t", "  "]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from(["", "Kennfeld für K-101\n\n", "# rev 3, 2024\n"]),
    order=st.permutations(range(4)),
    rows=st.permutations(range(6)),
)
def test_any_mix_of_habits_gives_the_same_map(tmp_path, separator, comma, encoding, newline, case, title, order, rows):
    header = separator.join(case(HEADER.replace("^3", "³").split(",")[index]) for index in order)
    cells = [[ROWS[row][index] for index in order] for row in rows]
    text = f"{title}{header}\n\n" + body(separator, "," if comma and separator != "," else ".", cells)
    (tmp_path / "map.txt").write_bytes(text.replace("\n", newline).encode(encoding))
    table = sl.read_map(tmp_path / "map.txt")
    np.testing.assert_allclose(numbers(table.points), SI[list(rows)], rtol=1e-14)
    np.testing.assert_allclose(table.speed_line("9000 rpm", SI[:3, 1]).head, SI[:3, 2], rtol=1e-12)


def test_a_workbook_is_searched_for_the_sheet_with_the_map(read):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.append(["Notes on revision", 3])
    page = book.create_sheet("Stage 1")
    # A cell formatted as per cent holds a fraction, and 33.125 must not be taken for thousands.
    for row in [[], ["", "Curves"], ["", *HEADER.split(",")[:3], "Efficiency [%]"], *(["", *row] for row in ROWS)]:
        page.append(row)
    book.save(stream := io.BytesIO())
    np.testing.assert_allclose(numbers(read(stream.getvalue(), "a.xlsx").points), SI, rtol=1e-14)
    with pytest.raises(sl.SurgelineError, match="as a workbook"):
        read(stream.getvalue()[:900], "a.xlsx")
    book.copy_worksheet(page).title = "Stage 2"
    book.save(stream := io.BytesIO())
    with pytest.raises(sl.SurgelineError, match=r"'Stage 1' and .*'Stage 2' hold a map.*--sheet"):
        read(stream.getvalue(), "a.xlsx")
    assert len(read(stream.getvalue(), "a.xlsx", sheet="Stage 2").points) == 6


def test_a_workbook_in_the_old_binary_format():
    points = sl.read_map(Path(__file__).with_name("map.xls")).points
    np.testing.assert_allclose(numbers(points), SI, rtol=1e-14)


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"flow_unit": "LBM/S", "head_unit": "ft"}, (POUND, 0.3048 * 9.80665)),
        ({"flow_unit": "t/h", "head_unit": "m"}, (1 / 3.6, 9.80665)),
        ({"flow_unit": "ACFM", "head_unit": "ft-lbf/lbm"}, (0.3048**3 / 60, 2.98906692)),
        ({"flow_unit": "1000 m³/h", "head_unit": "kN·m/kg"}, (1 / 3.6, 1000)),
        ({"flow_unit": "gallon/minute", "head_unit": "Btu/lb"}, (3.785411784e-3 / 60, 2326)),
    ],
)
def test_units_of_flow_and_head(read, options, sizes):
    points = read(f"speed,flow,head,eff\n{body()}", speed_unit="rad/s", **options).points
    np.testing.assert_allclose(numbers(points)[0, :3], [9000, 1250.5 * sizes[0], 41.25 * sizes[1]], rtol=1e-9)


def test_a_unit_is_asked_for_and_never_guessed_or_overruled(read):
    with pytest.raises(sl.SurgelineError, match=r"--speed-unit.*--flow-unit.*--head-unit"):
        read(f"speed,flow,head,eff\n{body()}")
    with pytest.raises(sl.SurgelineError, match=r"gives its flow in m\^3/h, but --flow-unit says kg/h"):
        read(CLEAN, flow_unit="kg/h")
    with pytest.raises(sl.SurgelineError, match="standard conditions"):
        read(CLEAN.replace("m^3/h", "Nm3/h"))
    with pytest.raises(sl.SurgelineError, match="'bar' is not a known unit of head"):
        read(ENGAUGE, **UNITS | {"head_unit": "bar"})
    np.testing.assert_allclose(numbers(read(CLEAN, **UNITS).points), SI)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("speed [% nom.]", "10000 rpm"),
        ("speed [%]", "% of 10000 rpm"),
        ("speed", "% of 10000 rpm"),
        ("Speed (% of design)", "10000 rpm"),
    ],
)
def test_per_cent_speeds_take_the_speed_they_refer_to(read, name, unit):
    text = f"{name}{HEADER[11:]}\n" + body(rows=[(row[0] / 100, *row[1:]) for row in ROWS])
    np.testing.assert_allclose(read(text, speed_unit=unit).points.speed, SI[:, 0])


@pytest.mark.parametrize("name", ["flow x1000 [m3/h]", "Flow (1000 m3/h)", "flow_1000_m3_h", "Flow [10^3 m3/h]"])
def test_a_multiplier_in_a_header_is_never_dropped(read, name):
    text = CLEAN.replace("flow [m^3/h]", name)
    assert read(text, flow_unit="1000 m3/h").points.flow[0] == pytest.approx(1250.5 / 3.6)
    with contextlib.suppress(sl.SurgelineError):
        assert read(text).points.flow[0] == pytest.approx(1250.5 / 3.6)


@pytest.mark.parametrize("name", ["flow_scfm", "Standard flow [m3/h]", "Flow [Sm³/h]", "FLOW (MMSCFD)"])
def test_a_standard_volume_is_not_taken_for_an_actual_one(read, name):
    with pytest.raises(sl.SurgelineError, match="standard conditions"):
        read(CLEAN.replace("flow [m^3/h]", name))


def test_power_in_a_name_keeps_its_prefix(read):
    assert read(CLEAN.replace("efficiency", "power_kW")).points.power[0] == 780


def test_columns_can_be_named(read):
    text = f"SE-1,FT-2,Y-3,Z-4\n{body()}"
    with pytest.raises(sl.SurgelineError, match=r"line 1: this is not a compressor map.*FT-2.*--column"):
        read(text, **UNITS)
    columns = {"speed": "SE-1", "flow": "ft-2", "head": "Y-3", "efficiency": "Z-4"}
    np.testing.assert_allclose(numbers(read(text, columns=columns, **UNITS).points), SI)


def test_a_comma_that_may_be_either_mark_is_asked_about(read):
    text = f'{HEADER}\n9000,"1,250",41,78\n9000,"1,500",39,81\n'
    with pytest.raises(sl.SurgelineError, match=r"line 2: 1,250 may be 1250 or 1\.250.*--decimal"):
        read(text)
    assert read(text, decimal=".").points.flow[0] == pytest.approx(1250 / 3600)


def test_engauge_curves_with_a_second_file(read, tmp_path):
    (tmp_path / "eff.csv").write_text("x,9000\n1200,78\n1900,74\nx,11000\n1500,77\n2200,73\n")
    table = read(ENGAUGE, efficiency_file=tmp_path / "eff.csv", **UNITS)
    np.testing.assert_allclose(numbers(table.points), SI[:, :3])
    assert table.speed_line("11000 rpm", 1850 / 3600).efficiency == pytest.approx(0.75)
    (tmp_path / "power.csv").write_text('x,9000, 32\n1200,"500,5"\n1900,600\n')
    table = read(ENGAUGE, power_file=tmp_path / "power.csv", power_unit="kW", **UNITS)
    assert to_entry(table, tmp_path)["mechanical_loss"] == pytest.approx(32e3 * (11 / 9) ** 2.5)
    assert table.speed_line("9000 rpm", [1200 / 3600, 1900 / 3600]).power == pytest.approx([500.5e3, 600e3])
    with pytest.raises(sl.SurgelineError, match=r"no head or pressure ratio.*efficiency_file"):
        sl.read_map(tmp_path / "eff.csv", **UNITS)


def test_engauge_curves_side_by_side(read):
    points = read("x,9000,11000\n1,40,60\n2,38,\n3,30,55\n", **UNITS).points
    assert points.head.tolist() == [40e3, 60e3, 38e3, 30e3, 55e3]


def test_gasturb_tables_are_read_by_tokens(read):
    points = read(GASTURB, flow_unit="kg/s").points
    assert numbers(points)[[0, 5]].tolist() == [[0.8, 9, 1.8, 0.7], [1, 11, 4, 0.8]]
    assert (points.flow_kind, points.relative_speed) == ("corrected", True)
    assert points.surge_flow[3] == 11
    assert points.surge_flow[0] == pytest.approx(7.75)
    again = read(GASTURB.upper().replace(".", ","), flow_unit="kg/s", speed_unit="10000 rpm").points
    np.testing.assert_allclose(numbers(again), numbers(points) * [10000 * RPM, 1, 1, 1])


def test_npss_tables(read):
    points = read(NPSS, flow_unit="lbm/s").points
    np.testing.assert_allclose(numbers(points)[[0, 5]], [[0.8, 7 * POUND, 2.6, 0.78], [1, 12 * POUND, 2.5, 0.68]])
    assert points.surge_flow[[0, 5]] == pytest.approx([7.75 * POUND, 11.5 * POUND])
    assert read(NPSS, flow_unit="lbm/s", alpha=9).points.speed.tolist() == [0.9] * 3
    with pytest.raises(sl.SurgelineError, match="no alpha 5; it has 0 and 9"):
        read(NPSS, flow_unit="lbm/s", alpha=5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the file holds no table"),
        ("Dear colleague,\nhere is no map.\n", "line 2: the file ends without a row of numbers"),
        ("time,pressure\n1,2\n3,4\n", "line 1: this is not a compressor map"),
        (CLEAN[:-10], "line 7: the file ends in the middle of this row"),
        (CLEAN[:-13] + "\n", "line 7: the column 'head' has no value. Is the file cut short"),
        (CLEAN[: CLEAN.index("11000")] + "110", "line 5: the file ends in the middle"),
        (CLEAN.replace("39.5", "3g.5"), "line 3: the column 'head' holds '3g.5'"),
        (CLEAN.replace("39.5", "39,5"), "line 3: 5 values under 4 column names"),
        (CLEAN.replace("0.81", "81"), "line 3: the efficiency cannot be 81"),
        (CLEAN + "12000,2000,70,0.8\n", "line 8: the speed line at 12000 rpm has only one point"),
        (ENGAUGE + "x,12000\n", "line 10: this speed line has no points"),
        (ENGAUGE[:-8], "line 9: a point is a flow and a value"),
        (ENGAUGE + '"2300,5","41', "line 10: a quotation mark is never closed"),
        (ENGAUGE.replace("9000", "Curve1"), "line 1: 'Curve1' is no speed"),
        (GASTURB[: GASTURB.index("0.83")], "line 12: the Efficiency table has 10 numbers.*takes 12.*cut short"),
        (GASTURB[: GASTURB.index("Pressure")], "line 12: the file ends without a Pressure Ratio table"),
        (GASTURB.replace("8.5", "8.x"), "line 6: '8.x' is not a number"),
        (NPSS[: NPSS.index(".83")], "line 19: the file ends inside a table"),
        (NPSS.replace("11, 12, 12", "11, 12"), "line 9: a speed needs a list of R-lines and a list of as many"),
    ],
    ids=lambda value: value[:30].partition("\n")[0],
)
def test_a_file_that_is_no_map_or_is_cut_short_gets_an_error_with_its_line(read, text, message):
    with pytest.raises(sl.SurgelineError, match=message):
        read(text, **UNITS)


@pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")
@given(st.sampled_from([*LAYOUTS.values(), ENGAUGE, GASTURB, NPSS]), st.data())
def test_a_damaged_file_gives_a_finite_map_or_our_error(tmp_path, text, data):
    start = data.draw(st.integers(0, len(text)))
    stop = data.draw(st.sampled_from([start, start + 1, start + 9, len(text)]))
    (tmp_path / "map").write_text(text[:start] + data.draw(st.text('0.,;"-e \n{x', max_size=3)) + text[stop:], "utf-8")
    try:
        table = sl.read_map(tmp_path / "map", **UNITS)
    except sl.SurgelineError:
        return
    assert np.isfinite(table.speed_line(table.points.speed.mean()).flow).all()


def test_an_entry_of_a_plant_file_is_written_back_relative_to_another_folder(tmp_path, monkeypatch):
    (tmp_path / "map.csv").write_text(ENGAUGE)
    monkeypatch.chdir(tmp_path)
    entry = {"file": "map.csv", "representation": "polynomial", "shutoff": 0.6, **UNITS}
    fitted = from_entry(entry, Path())
    monkeypatch.chdir(os.sep)
    assert isinstance(fitted, PolynomialCharacteristic)
    assert source_files(fitted) == [tmp_path / "map.csv"]
    assert to_entry(fitted, tmp_path / "out") == entry | {"file": "../map.csv"}
    assert (to_entry(LossModel(), tmp_path), source_files(LossModel())) == (None, [])
    with pytest.raises(sl.SurgelineError, match="Did you mean 'flow_unit'"):
        from_entry({"file": "map.csv", "flow_units": "kg/s"}, tmp_path)


@pytest.mark.parametrize(
    ("file", "units", "count", "spots"),
    [
        ("ccp/normal-head.csv", ("kg/h", "kJ/kg"), 61, [(11373 * RPM, 94529 / 3600, 148586)]),
        ("ccp/normal-head.csv", ("kg/h", "kJ/kg"), 61, [(9300 * RPM, 141860 / 3600, 58863)]),
        ("ccp/normal-eff.csv", ("kg/h", None), 70, [(11373 * RPM, 94088 / 3600, 0.7515)]),
        ("ccp/normal-eff.csv", ("kg/h", "%"), 70, [(9300 * RPM, 145226 / 3600, 0.716758)]),
        ("ccp/p78-main-N2-head.csv", ("m³/min", "kJ/kg"), 70, [(13588 * RPM, 153.823 / 60, 165362)]),
        ("ccp/p78-main-N2-head.csv", ("m³/min", "kJ/kg"), 70, [(9059 * RPM, 118.662 / 60, 58112)]),
        ("ccp/p78-main-N2-power_shaft.csv", ("m³/min", "kW"), 47, [(13588 * RPM, 153.933 / 60, 9559.8e3)]),
        ("ccp/p78-main-N2-power_shaft.csv", ("m³/min", "kW"), 47, [(9059 * RPM, 119.259 / 60, 2717.8e3)]),
        ("gspy/compmap.map", ("kg/s", None), 126, [(RPM, 19.9, 5.8, 0.84), (0.45 * RPM, 8.2, 0.9397, 0.62)]),
        ("npss/HPC.map", ("lbm/s", None), 143, [(RPM, 206 * POUND, 22.9999, 0.852), (RPM / 2, 22.7411 * POUND)]),
        (
            "hecc/HECCvanedData_12MilExitClearance.csv",
            ("lbm/s", None),
            92,
            [(15251.7 * RPM, 6.39156 * POUND, 1.91589, 0.63202), (22847.55 * RPM, 11.59767 * POUND, 5.34139, 0.81744)],
        ),
        (
            "turbocharger/SampleCMAP.txt",
            (None, None),
            51,
            [(50415.7143 * RPM, 0.0435, 1.3167, 0.5839), (133135.5 * RPM, 0.3787, 2.2873, 0.5763)],
        ),
    ],
)
def test_public_maps_give_their_spot_values(shared_data, file, units, count, spots):
    options = {"file": shared_data / "maps" / file, "flow_unit": units[0], "head_unit": units[1], "speed_unit": "rpm"}
    points = read_points(options)[0]
    table = numbers(points) if points.power is None else np.c_[numbers(points), points.power]
    assert len(table) == count
    for spot in spots:
        assert np.isclose(table[:, : len(spot)], spot, rtol=1e-5).all(axis=1).any()
    if "gspy" in file:
        assert points.surge_flow[0] == pytest.approx(5.37436, rel=1e-3)
