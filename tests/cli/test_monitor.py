"""`surgeline monitor` on made-up logs, whose deviations are known from the textbook's formulas."""

import csv
import datetime
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import surgeline as sl
from surgeline.cli import main
from surgeline.cli.monitor.names import candidates

EXAMPLES = Path(__file__).parents[2] / "examples"
MOLAR_MASS, KAPPA = 0.018, 1.28
GAS = ["--gas", "molar_mass=18 g/mol, kappa=1.28"]
R = 8.314462618 / MOLAR_MASS

#: The two lines follow the fan laws, so that other speeds can be worked out by hand. Flows are in m^3/h.
FLOWS, HEADS, EFFICIENCIES = [3000, 4000, 5000, 6000], [100, 94, 82, 60], [0.76, 0.80, 0.82, 0.74]
POINTS = [
    (10000 * n, flow * n, head * n**2, efficiency)
    for n in (0.8, 1)
    for flow, head, efficiency in zip(FLOWS, HEADS, EFFICIENCIES, strict=True)
]
HEADER = "time [s],p1 [bar],T1 [K],p2 [bar],T2 [K],flow [m3/h],speed [rpm]"


def row(flow=4000, head=94, efficiency=0.8, speed=10000, p=20, temperature=300):
    """What the sensors show of a polytropic compression. The head is in kJ/kg."""
    exponent = (KAPPA - 1) / KAPPA / efficiency
    warming = 1 + exponent * 1e3 * head / (R * temperature)
    return [p, temperature, p * warming ** (1 / exponent), temperature * warming, flow, speed]


def varied(count):
    """Rows on the map in which every sensor moves."""
    return [row(flow=4000 + k / 10, p=20 + k / 100, temperature=300 + k / 100) for k in range(count)]


def table(header, rows):
    return "".join(f"{line}\n" for line in (header, *(",".join(map(str, cells)) for cells in rows)))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str
    columns: dict

    def __getitem__(self, start):
        """The numbers of the column whose name this is, without the unit."""
        (cells,) = (cells for name, cells in self.columns.items() if name.partition(" [")[0] == start)
        return np.array([float(cell or "nan") for cell in cells])

    def count(self, label):
        return int(re.search(rf"{label} +(\d+)\n", self.out)[1])


@pytest.fixture
def monitor(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("map.csv").write_text(table("speed [rpm],flow [m3/h],head [kJ/kg],efficiency", POINTS))

    def run(rows, *options, header=HEADER, source="map.csv", gas=GAS, period=3600):
        if not isinstance(rows, Path):
            timed = [[period * k, *cells] for k, cells in enumerate(rows)] if header.startswith("time") else rows
            Path("log.csv").write_text(table(header, timed))
        Path("out.csv").unlink(missing_ok=True)
        log = str(rows) if isinstance(rows, Path) else "log.csv"
        status = main(["monitor", str(source), log, *gas, "--out", "out.csv", *options])
        columns = {}
        if Path("out.csv").exists():
            lines = csv.reader(Path("out.csv").read_text(encoding="utf-8").splitlines())
            columns = {name: cells for name, *cells in zip(*lines, strict=True)}
        return Outcome(status, *capsys.readouterr(), columns)

    return run


def test_known_deviations_and_margins_come_back(monitor):
    found = monitor(
        [
            row(head=94 * 0.97, efficiency=0.78),
            row(flow=4500, head=82 * 0.81 * 1.02, efficiency=0.83, speed=9000, p=35, temperature=280),
            # The head of 5000 m^3/h, with a flow meter that shows 4000.
            row(head=82),
        ]
    )
    assert (found.status, found.err) == (0, "")
    assert found["polytropic head"] == pytest.approx([91.18, 67.7484, 82], rel=1e-6)
    assert found["expected polytropic head"] == pytest.approx([94, 66.42, 94], rel=1e-6)
    assert found["polytropic head deviation"] == pytest.approx([-3, 2, 100 * (82 / 94 - 1)], abs=1e-4)
    assert found["polytropic efficiency"] == pytest.approx([78, 83, 80], abs=1e-4)
    assert found["polytropic efficiency deviation"] == pytest.approx([-2, 1, 0], abs=1e-4)
    assert found["surge margin"] == pytest.approx([100 / 3, 200 / 3, 100 / 3], abs=1e-4)
    assert found["expected surge margin"][2] == pytest.approx(200 / 3, abs=1e-4)
    assert found["mass flow"][0] == pytest.approx(4000 / 3600 * 20e5 / (R * 300), rel=1e-8)
    assert re.search(r"suction pressure +p1 \[bar\] +found by its name", found.out)


@pytest.mark.slow
def test_a_map_of_pressure_ratios_is_read_at_the_corrected_point_with_its_isentropic_head(monitor):
    lines = [
        (n, flow * n / 1e4, 1 + rise * n**2 / 1e8, 0.8) for n in (8000, 10000) for flow, rise in ((2, 1), (3, 0.8))
    ]
    lines += [(n, 4 * n / 1e4, 1 + 0.4 * n**2 / 1e8, 0.7) for n in (8000, 10000)]
    Path("map.csv").write_text(table("corrected speed [rpm],corrected flow [kg/s],pressure ratio,efficiency", lines))
    theta, delta = 320 / 288.15, 0.9 / 1.01325
    warming = 1.8 ** (0.4 / 1.4) - 1
    cells = [0.9, 320, 0.9 * 1.8, 320 * (1 + warming / 0.75), 3 * delta / theta**0.5, 10000 * theta**0.5]
    found = monitor([cells], "--plot", "a.png", header=HEADER.replace("m3/h", "kg/s"), gas=["--gas", "air"])
    assert found["isentropic head"] == pytest.approx(3.5 * 8.314462618 / 28.9647 * 320 * warming, rel=1e-6)
    assert found["isentropic head deviation"] == pytest.approx(0, abs=1e-4)
    assert found["isentropic efficiency deviation"] == pytest.approx(-5, abs=1e-4)
    assert (found["surge margin"], found["expected surge margin"]) == pytest.approx((50, 50), abs=1e-4)


def test_stops_and_gaps_are_left_out_and_counted(monitor):
    stopped = [20, 300, "Bad", 300, 0, 400]
    no_flow = [*row()[:4], "Comm Fail", 10000]
    found = monitor([row(), stopped, stopped, no_flow, [*row()[:5], ""], row()])
    assert found["time"].tolist() == [0, 18000]
    assert [found.count(f"left out: the {why}") for why in ("machine is stopped", "flow has a gap")] == [2, 1]
    assert (found.count("left out: the speed has a gap"), found.err) == (1, "")


def test_rows_off_the_map_are_flagged_and_kept_apart(monitor):
    fast = row(flow=4400, head=94 * 1.21, speed=11000)
    found = monitor([*varied(4), fast, row(flow=2700), row(flow=6600, head=65), row(head=101), row(head=59)])
    assert found.columns["flags"][3:] == [
        "",
        "outside the map's speeds",
        "left of the surge line",
        "beyond the line's end",
        "head above the line's top",
        "head below the line's end",
    ]
    assert found["expected polytropic head"][4:7] == pytest.approx([94 * 1.21, math.nan, math.nan], nan_ok=True)
    assert found["surge margin"][5] == pytest.approx(-10)
    assert np.isnan(found["expected surge margin"][7:]).all()
    assert (found.count("compared: on the map"), found.count("compared: off the map")) == (6, 3)
    assert all(words in found.err for words in ("by the fan laws", "left of the surge line", "beyond the end"))


@pytest.mark.parametrize(
    ("cells", "flag", "warning"),
    [
        (row(efficiency=1.05), "efficiency over 1", "colder than an isentropic"),
        ([20, 300, 36, 290, 4000, 10000], "efficiency over 1", "colder than an isentropic"),
        ([36, 350, 20, 300, 4000, 10000], "no pressure rise", "columns exchanged"),
        (row(flow=0), "no flow", "Has the flow meter failed"),
        (row(speed=-10000), "turning backwards", "speed is negative"),
    ],
)
def test_a_row_that_is_not_physical_is_flagged_and_stays_out_of_the_summary(monitor, cells, flag, warning):
    found = monitor([*varied(2), cells])
    assert flag in found.columns["flags"][2]
    assert warning in found.err
    assert (found.count("compared: on the map"), found.count("compared: doubtful")) == (2, 1)


def test_pressures_that_look_like_gauge_are_warned_of_until_the_unit_says_so(monitor):
    rows = [row(), [0.01, 300, -0.02, 300, 0, 0], [-0.1, *row()[1:]]]
    found = monitor(rows)
    assert "the suction pressure reads about zero in 1 of 1 rows" in found.err
    assert "In 1 row the absolute suction pressure is zero or less" in found.err
    assert monitor(rows[:2], "--unit", "p1=barg", "--measured", "discharge_pressure=p2 [barg]").err == ""


def test_a_frozen_sensor_is_found_but_a_coarse_one_is_not(monitor):
    rows = np.array(varied(100))
    rows[:, 1] = 300 + np.arange(100) // 20
    rows[30:45, 4] = rows[30, 4]
    found = monitor(rows.tolist())
    assert [k for k, flags in enumerate(found.columns["flags"]) if flags] == list(range(30, 45))
    assert found.count("flagged: frozen flow") == 15
    rows[:, 1] = 300
    assert "The suction temperature is exactly the same in every row" in monitor(rows.tolist()).err


def test_rows_just_after_a_change_of_speed_are_not_steady(monitor):
    found = monitor([row(flow=3200, head=94 * 0.64, speed=8000)] * 2 + [row()] * 4, period=30)
    assert found.columns["flags"] == ["", "", "not steady", "not steady", "", ""]


@pytest.mark.parametrize(
    ("wrong", "warning"),
    [
        (("m3/h", "m3/min"), "The flow, typically"),
        (("m3/h", "kg/h"), "The flow, typically"),
        (("rpm", "rad/s"), "The speed, typically 95493 rpm"),
        ((" [rpm]", ""), "the speed in 'speed' has no unit, and is taken to be in rad/s"),
        (("[K]", "[degC]"), "The head typically deviates by +"),
        (("flow", "discharge flow"), "is taken as a volume flow at the suction"),
    ],
)
def test_a_wrong_unit_is_suspected(monitor, wrong, warning):
    assert warning in monitor(varied(3), header=HEADER.replace(*wrong)).err


def test_a_log_with_nothing_to_compare_is_an_error_that_says_why(monitor):
    found = monitor([row(speed=95), row(speed=96)])
    assert (found.status, found.columns) == (1, {})
    assert "in 2 the machine is stopped. A speed of up to 1000 rpm is a stop" in found.err


def test_tags_and_fixed_values_are_given_by_the_user_and_rows_need_no_times(monitor):
    header = "21PT101,21PT102,21TT102,21FT101"
    rows = [[cells[0], *cells[2:5]] for cells in (row(head=90), row(head=91))]
    assert "No column is named like the suction pressure, suction temperature" in monitor(rows, header=header).err
    given = {
        "suction_pressure": "21PT101 [bar]",
        "suction_temperature": "26.85 degC",
        "discharge_pressure": "21pt102 [bar]",
        "discharge_temperature": "21TT102 [K]",
        "flow": "21FT101 [m3/h]",
        "speed": "10000 rpm",
    }

    def run(**changes):
        options = [f"--measured={quantity}={text}" for quantity, text in (given | changes).items()]
        return monitor(rows, *options, "--plot", "rows.svg", header=header)

    found = run()
    assert (found.err, found["row"].tolist()) == ("", [1, 2])
    assert found["polytropic head"] == pytest.approx([90, 91], rel=1e-6)
    assert "no column '21FT11'. Did you mean '21FT101'" in run(flow="21FT11").err
    assert "cannot be the suction pressure and discharge pressure" in run(discharge_pressure="21PT101").err


def test_a_speed_in_per_cent_needs_the_speed_at_100(monitor):
    header = HEADER.replace("rpm", "%")
    assert "--unit 'speed=% of 12000 rpm'" in monitor([row(speed=80)], header=header).err
    found = monitor([row(speed=80)], "--unit", "speed=% of 12500 rpm", header=header)
    assert (found.err, found["speed"]) == ("", pytest.approx(10000))


def test_a_choked_line_is_too_steep_to_be_read_at_a_flow(monitor):
    choked = [(n, 6020 * n / 1e4, 40 * n**2 / 1e8, 0.6) for n in (8000, 10000)]
    Path("map.csv").write_text(table("speed [rpm],flow [m3/h],head [kJ/kg],efficiency", POINTS + choked))
    assert monitor([row(), row(flow=6010, head=50)]).columns["flags"] == ["", "steep speed line"]


def test_tags_with_times_of_their_own_are_interpolated_to_the_flow_but_not_across_an_outage(monitor):
    lines = []
    for hour in range(12):
        for delay, name in enumerate(HEADER.split(",")[1:]):
            # The pressures rise in a straight line, and the flow is read 40 s past the hour.
            time = 3600 * hour + 10 * delay
            value = row(flow=4000 + hour / 1e3, head=90, p=20 + time / 3600, temperature=300 + hour / 1e6)[delay]
            if name != "T2 [K]" or not 4 <= hour <= 7:
                lines.append((time, *(value if column == delay else "" for column in range(6))))
    Path("sparse.csv").write_text(table(HEADER, lines))
    found = monitor(Path("sparse.csv"))
    assert "interpolated to the flow's 12 readings" in found.out
    assert found["time"].tolist() == [3600 * hour + 40 for hour in (1, 2, 8, 9, 10)]
    assert found["polytropic head"] == pytest.approx(90, rel=1e-5)


def test_a_flow_at_standard_conditions_is_converted_with_the_gas(monitor):
    normal = 4000 * (20 / 1.01325) * (273.15 / 300)
    found = monitor([row(flow=normal)], header=HEADER.replace("m3/h", "Nm3/h"))
    assert found["inlet volume flow"] == pytest.approx(4000, rel=1e-6)


@pytest.mark.parametrize(
    ("quantity", "units", "expected"),
    [
        ("suction_pressure", {"Ps": "", "Pd": "", "Ts": ""}, ["Ps"]),
        ("discharge_temperature", {"T_in": "degC", "T_out": "degC", "p_out": "bar"}, ["T_out"]),
        ("suction_pressure", {"K-101 suction": "barg", "K-101 suction T": "degC"}, ["K-101 suction"]),
        ("suction_pressure", {"compressor.inlet.p": "Pa", "compressor.outlet.p": "Pa"}, ["compressor.inlet.p"]),
        ("suction_pressure", {"Stage 1 pressure": "bar", "PT-1": "bar", "Lube oil inlet pressure": "bar"}, []),
        ("suction_pressure", {"Suction p A": "bar", "Suction p B": "bar"}, ["Suction p A", "Suction p B"]),
        ("suction_pressure", {"Inlet filter dP": "mbar", "Suction pressure SP": "bar"}, []),
        ("flow", {"FT-101": "t/h", "Recycle flow": "t/h", "Flow valve": "%"}, ["FT-101"]),
        ("flow", {"FT-101": "t/h", "Mass flow": "t/h"}, ["Mass flow"]),
        ("speed", {"SE-02": "rpm", "N2 content": ""}, ["SE-02"]),
        ("speed", {"Motor speed": "rpm", "N2": ""}, []),
    ],
)  # fmt: skip
def test_columns_are_found_only_by_names_and_units_that_say_so(quantity, units, expected):
    assert candidates(quantity, units) == expected


def test_two_columns_that_fit_are_an_error(monitor):
    found = monitor([[*row(), 1]], header=HEADER.replace("flow", "flow A") + ",flow B [m3/h]")
    assert "The flow could be 'flow A' or 'flow B'" in found.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Name the gas"),
        (["--gas", "molar_mass=18 g/mol"], "needs both constants"),
        (["--gas", "molar_mass=18 g/mol, kapa=1.3"], "Did you mean 'kappa'"),
        ([*GAS, "--set", "head_factr=1"], "Did you mean 'head_factor'"),
        ([*GAS, "--measured", "sped=speed"], "Did you mean 'speed'"),
        ([*GAS, "--compressor", "a"], "for a plant file"),
        ([*GAS, "--out", "log.csv"], "it is an input"),
        ([*GAS, "--out", "rows.json"], "must end in .csv or .xlsx"),
    ],
)
def test_bad_options_are_refused(monitor, options, message):
    found = monitor([row()], *options, gas=[])
    assert (found.status, message in found.err) == (1, True)


def test_a_map_of_mass_flows_needs_its_suction_and_is_converted_from_it(monitor):
    density = 10e5 / (R * 280)
    points = [(speed, flow / 3600 * density, *rest) for speed, flow, *rest in POINTS]
    Path("map.csv").write_text(table("speed [rpm],flow [kg/s],head [kJ/kg],efficiency", points))
    assert "(--reference-pressure) and the suction temperature" in monitor([row()]).err
    Path("plant.toml").write_text(PLANT)
    assert "new needs a value for reference_p" in monitor([row()], "--compressor=new", source="plant.toml", gas=[]).err
    found = monitor([row()], "--reference-pressure", "10 bar", "--reference-temperature", "280 K")
    assert (found["expected polytropic head"], found["surge margin"]) == pytest.approx((94, 100 / 3))


@pytest.mark.slow
def test_the_guide_vanes_of_each_row_are_used(monitor):
    settings = ((0, 1), (40, 0.8))
    points = [(vanes, n, flow * share, head * share, eta) for vanes, share in settings for n, flow, head, eta in POINTS]
    Path("map.csv").write_text(table("guide vanes [deg],speed [rpm],flow [m3/h],head [kJ/kg],efficiency", points))
    assert "No column is named like the guide vanes" in monitor([row()]).err
    found = monitor([[*row(), 0], [*row(), 40], [*row(), 50]], "--plot", "a.png", header=HEADER + ",IGV [deg]")
    assert found["expected polytropic head"][:2] == pytest.approx([94, 0.8 * 82])
    assert "outside the map's speeds or vanes" in found.columns["flags"][2]


PLANT = """
format = 1
[parameters]
wear = 0.05
[gas]
type = "IdealGas"
molar_mass = "18 g/mol"
kappa = 1.28
[components]
new = { type = "Compressor", characteristic = "map.csv" }
worn = { type = "Compressor", characteristic = { file = "map.csv", head_factor = "= 1 - wear" } }
"""


def test_a_plant_file_gives_the_map_and_the_gas(monitor):
    Path("plant.toml").write_text(PLANT)
    assert "new and worn. Choose one" in monitor([row()], source="plant.toml", gas=[]).err
    assert "takes neither --gas" in monitor([row()], source="plant.toml").err
    found = monitor([row()], "--compressor", "worn", source="plant.toml", gas=[])
    assert (found["polytropic head"], found["expected polytropic head"]) == pytest.approx((94, 0.95 * 94))


@pytest.mark.slow
def test_the_example_shows_its_fouling_in_a_workbook_and_a_plot(monitor):
    import openpyxl

    arguments = [EXAMPLES / "station.toml", EXAMPLES / "gas_log.csv", "--compressor", "first", "--units", "field"]
    assert main(["monitor", *map(str, arguments), "--out", "rows.xlsx", "--plot", "log.svg"]) == 0
    book = openpyxl.load_workbook("rows.xlsx")
    assert "Is its sensor frozen?" in book["Summary"]["A2"].value
    header, *rows = book["Rows"].values
    assert len(rows) == 240 - 8 - 3
    assert "polytropic head [ft lbf/lb]" in header
    # On days 38 to 40, the machine has lost 3.9 % of its head.
    last = [cells for cells in rows if datetime.datetime(2024, 4, 8) <= cells[0] < datetime.datetime(2024, 4, 10)]
    deviations = [cells[header.index("polytropic head deviation [%]")] for cells in last]
    assert np.mean(deviations) == pytest.approx(-3.9, abs=0.3)
    assert all(text in Path("log.svg").read_text() for text in ("Surge line", "Log, doubtful", "[ft³/min]"))


@pytest.mark.slow
def test_the_log_of_a_simulated_compressor_has_no_deviation(monitor):
    pytest.importorskip("CoolProp")
    parts = sl.components
    plant = sl.System(
        gas=sl.gases.RealGas("methane", ["15 bar", "60 bar"], [280, 400]),
        suction=parts.Reservoir(pressure="20 bar", temperature=300),
        compressor=parts.Compressor(sl.read_map("map.csv"), m_flow=15),
        throttle=parts.Throttle(gain=0.0085),
        exhaust=parts.Reservoir(pressure="15 bar"),
        drive=parts.SpeedSource(speed="9300 rpm"),
    )
    for pair in ("suction.port compressor.inlet", "compressor.outlet throttle.inlet", "throttle.outlet exhaust.port"):
        plant.connect(*pair.split())
    plant.connect("drive.shaft", "compressor.shaft")
    result = sl.compile(plant).simulate([0.0])
    names = ("inlet.p", "outlet.p", "discharge_temperature", "m_flow", "speed")
    sl.save(result, "run.csv", outputs=[f"compressor.{name}" for name in names])
    found = monitor(Path("run.csv"), "--measured", "suction_temperature=300 K", gas=["--gas", "methane"])
    assert found["polytropic head"] == pytest.approx(result["compressor.head"] / 1e3, rel=1e-3)
    assert found["polytropic efficiency"] == pytest.approx(100 * result["compressor.efficiency"], abs=0.1)
    assert found["surge margin"] == pytest.approx(100 * result["compressor.surge_margin"], abs=0.1)
    assert found["polytropic head deviation"] == pytest.approx(0, abs=0.1)


def polytropic_by_coolprop(composition, p1, t1, p2, t2):
    """The head, the efficiency and the suction's density, by integrating dh = v dp / efficiency on the exact gas."""
    from CoolProp import CoolProp
    from scipy.integrate import solve_ivp
    from scipy.optimize import brentq

    state = CoolProp.AbstractState("HEOS", "&".join(composition))
    state.set_mole_fractions([share / sum(composition.values()) for share in composition.values()])
    state.specify_phase(CoolProp.iphase_gas)

    def at(p, temperature):
        state.update(CoolProp.PT_INPUTS, p, temperature)
        return state

    def warming(p, temperature, efficiency):
        gas = at(p, temperature[0])
        enthalpy_by_p = gas.first_partial_deriv(CoolProp.iHmass, CoolProp.iP, CoolProp.iT)
        return (1 / gas.rhomass() / efficiency - enthalpy_by_p) / gas.cpmass()

    efficiency = brentq(lambda eta: solve_ivp(warming, (p1, p2), [t1], args=(eta,), rtol=1e-8).y[0, -1] - t2, 0.4, 1)
    return efficiency * (at(p2, t2).hmass() - at(p1, t1).hmass()), efficiency, at(p1, t1).rhomass()


@pytest.mark.slow
def test_a_real_gas_agrees_with_coolprop_and_a_wild_reading_is_flagged(monitor):
    pytest.importorskip("CoolProp")
    rows = [[40, 285, 78, 345, 4000, 10000], [38, 290, 70, 350, 4500, 9500], [40, 285, 78, 3276.7, 4000, 10000]]
    found = monitor(rows, gas=["--gas", "methane=90, ethane=10"])
    for k, (p1, t1, p2, t2, flow, _) in enumerate(rows[:2]):
        head, efficiency, density = polytropic_by_coolprop({"Methane": 9, "Ethane": 1}, 1e5 * p1, t1, 1e5 * p2, t2)
        assert found["polytropic head"][k] == pytest.approx(head / 1e3, rel=5e-4)
        assert found["polytropic efficiency"][k] == pytest.approx(100 * efficiency, abs=0.1)
        assert found["mass flow"][k] == pytest.approx(flow / 3600 * density, rel=5e-4)
    assert "outside the gas's range" in found.columns["flags"][2]


@pytest.mark.slow
def test_a_wet_suction_is_flagged(monitor):
    pytest.importorskip("CoolProp")
    # Butane's partial pressure is 2 bar, at which it condenses near 292 K; the methane lowers that by some kelvin.
    rows = [[10, 310, 22, 365, 4000, 10000], [10, 280, 22, 335, 4000, 10000]]
    found = monitor(rows, gas=["--gas", "methane=80, butane=20"])
    assert ["wet gas" in flags for flags in found.columns["flags"]] == [False, True]
    assert "condenses at" not in found.err


@pytest.mark.slow
def test_a_historian_agrees_with_coolprop(monitor, shared_data):
    pytest.importorskip("CoolProp")
    gas = {"Methane": 92.11, "Ethane": 4.94, "Propane": 1.71, "IsoButane": 0.24, "Butane": 0.3, "Isopentane": 0.04}
    gas |= {"Pentane": 0.03, "Hexane": 0.01, "Nitrogen": 0.4, "CO2": 0.22}
    tags = {
        "suction_pressure": "PIT_203_A [kPa]",
        "suction_temperature": "TIT_218_A [degC]",
        "discharge_pressure": "PIT_204_A [kPa]",
        "discharge_temperature": "TIT_202_A [degC]",
        "flow": "FIT_201_A [m3/h]",
        "speed": "SE_02_S_A [rpm]",
    }
    maps = shared_data / "maps" / "ccp"
    found = monitor(
        shared_data / "measured" / "ccp" / "UTGCA_1231_A_1s.csv",
        *(f"--measured={quantity}=UTGCA_1231_{tag}" for quantity, tag in tags.items()),
        *("--flow-unit=kg/h", "--head-unit=kJ/kg", "--speed-unit=rpm", f"--efficiency-file={maps / 'normal-eff.csv'}"),
        *("--reference-pressure=3876 kPa", "--reference-temperature=11 degC"),
        source=maps / "normal-head.csv",
        gas=["--gas", ",".join(f"{name}={share}" for name, share in gas.items())],
    )
    head, efficiency, _ = polytropic_by_coolprop(gas, 3779.688e3, 281.35, 8428e3, 354.80984)
    assert found["polytropic head"][0] == pytest.approx(head / 1e3, rel=5e-4)
    assert found["polytropic efficiency"][0] == pytest.approx(100 * efficiency, abs=0.1)
    # The machine runs 3 % above the map's top speed.
    assert found.count("flagged: outside the map's speeds") == 3601
