"""Standard volumes as mass flows. The expected values use the handbook's 22.414 m^3/kmol."""

import warnings

import pytest

import surgeline as sl
from surgeline.components import FlowSource, Lag, Plenum, Plug, Step
from surgeline.gases import IdealGas

METHANE = IdealGas(molar_mass="16 g/mol", kappa=1.3, compressibility=0.9)
#: 22.414 Nm3/h of it, in kg/s.
KILOMOLE_AN_HOUR = pytest.approx(16 / 3600, rel=1e-5)

PLANT = """
connections = [["feed.port", "tank.inlet"], ["tank.outlet", "plug.port"]]
[gas]
type = "IdealGas"
molar_mass = "16 g/mol"
[components]
tank = {type = "Plenum", volume = 1}
plug = {type = "Plug"}
feed = {type = "FlowSource", m_flow = %s}
%s
"""


def tank(feed, **parts):
    plant = sl.System(feed=feed, tank=Plenum(volume=1), plug=Plug(), **parts)
    plant.connect("feed.port", "tank.inlet")
    plant.connect("tank.outlet", "plug.port")
    return plant


def flow(plant, **keywords):
    return sl.compile(plant).simulate(1.0, solver="idas", **keywords)["feed.m_flow"][-1]


def test_a_component_s_value_takes_the_gas_that_it_inherits():
    assert flow(tank(FlowSource(m_flow="22.414 Nm3/h"), gas=METHANE)) == KILOMOLE_AN_HOUR
    assert flow(tank(FlowSource(m_flow="1 kmol/h"))) == pytest.approx(28.9647 / 3600)


@pytest.mark.parametrize("keyword", ["parameters", "inputs"])
def test_a_run_s_value_takes_it_too(keyword):
    assert flow(tank(FlowSource(), gas=METHANE), **{keyword: {"feed.m_flow": "22.414 Nm3/h"}}) == KILOMOLE_AN_HOUR


def test_a_signal_takes_the_gas_of_its_plant():
    plant = tank(FlowSource(), gas=METHANE, step=Step(unit="kg/s", height="22.414 Nm3/h", start=0.5))
    plant.connect("step.y", "feed.m_flow")
    assert flow(plant) == KILOMOLE_AN_HOUR


def test_a_value_between_two_gases_is_refused():
    demand = sl.Parameter("5 MMSCFD", unit="kg/s")
    plant = sl.System(a=tank(FlowSource(m_flow=1), gas=METHANE), b=tank(FlowSource(m_flow=1)), demand=demand)
    with pytest.raises(sl.SurgelineError, match=r"demand is given as a standard volume.*no one gas"):
        sl.compile(plant)


def test_a_run_with_another_gas_warns_until_it_sets_the_flow_too():
    plant = tank(FlowSource(m_flow="22.414 Nm3/h"), gas=METHANE)
    with pytest.warns(sl.SurgelineWarning, match="sets gas.molar_mass.*feed.m_flow"):
        flow(plant, parameters={"gas.molar_mass": 0.02})
    with warnings.catch_warnings(action="error", category=sl.SurgelineWarning):
        assert flow(plant, parameters={"gas.molar_mass": 0.02, "feed.m_flow": 0.01}) == 0.01


def test_an_initial_amount_warns_of_another_gas():
    plant = tank(FlowSource(m_flow=0), gas=METHANE, lag=Lag(time_constant=1, u=0, unit="kg/s"))
    with pytest.warns(sl.SurgelineWarning, match="sets gas.molar_mass.*lag.y"):
        flow(plant, parameters={"gas.molar_mass": 0.02}, initial={"lag.y": "22.414 Nm3/h"})


@pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")
def test_a_case_with_another_gas_warns_of_an_amount_that_the_study_sets():
    cases = {"stated": {"stop": 1}, "heavy": {"stop": 1, "parameters": {"gas.molar_mass": 0.02}}}
    outcome = sl.study(
        tank(FlowSource(), gas=METHANE),
        cases=cases,
        requirements={"final(feed.m_flow)": {"min": 0}},
        parameters={"feed.m_flow": "22.414 Nm3/h"},
        solver="idas",
    )
    assert outcome.cases["stated"].figures["final(feed.m_flow)"] == KILOMOLE_AN_HOUR
    assert not outcome.cases["stated"].warnings
    assert "feed.m_flow became a mass" in outcome.cases["heavy"].warnings[0]


@pytest.mark.parametrize(
    ("value", "tables"),
    [
        ('"22.414 Nm3/h"', ""),
        ('"= demand"', '[parameters]\ndemand = "22.414 Nm3/h"'),
        ('{times = [0, 0.5], values = [0, "22.414 Nm3/h"]}', ""),
        ('{file = "log.csv", column = "Feed"}', ""),
    ],
)
def test_a_plant_file_reads_them_and_keeps_them(tmp_path, value, tables):
    (tmp_path / "log.csv").write_text("t,Feed [Nm3/h]\n0,0\n0.5,22.414\n")
    (tmp_path / "plant.toml").write_text(PLANT % (value, tables))
    sl.save(sl.load(tmp_path / "plant.toml"), tmp_path / "copy.toml")
    copy = sl.load(tmp_path / "copy.toml")
    assert flow(copy) == KILOMOLE_AN_HOUR
    copy.gas = IdealGas(molar_mass="32 g/mol")
    assert flow(copy) / 2 == KILOMOLE_AN_HOUR
