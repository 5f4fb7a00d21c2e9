"""A tank whose level is x(t) = x0 exp(-rate t) + feed (1 - exp(-rate t)) / rate, so every figure has a formula."""

import math
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import surgeline as sl
from surgeline.files.plants.toml_text import laid_out


class Tank(sl.Component):
    rate = sl.Parameter(1.0, unit="1/s")
    feed = sl.Input(0.0, unit="Pa/s")
    p = sl.Variable(unit="Pa", guess=2e5, max=1e6)

    def equations(self):
        yield sl.der(self.p) == self.feed - self.rate * self.p

    def events(self):
        yield sl.expect(self.p > 100, "It is nearly empty")


PLANT = """
[components.tank]
type = "Tank"

[simulation]
stop = "1 s"
solver = "idas"
"""
STUDY = """
[cases.design]

[cases.quick]
description = "It drains twice as fast."
parameters = { tank.rate = 2 }

[cases.long]
stop = "2 s"
initial = { "tank.p" = "3 bar" }
requirements = { "final(tank.p)" = { max = "0.5 bar" } }

[cases.both]
based_on = ["quick", "long"]

[cases.filled]
inputs = { "tank.feed" = { times = [0, "0.5 s"], values = [0, "4 bar/s"], hold = true } }

[requirements]
"min(tank.p)" = { min = "0.3 bar" }
"""


@pytest.fixture
def load(tmp_path):
    def loaded(tables):
        (tmp_path / "plant.toml").write_text(PLANT + tables)
        return sl.load(tmp_path / "plant.toml", components=[Tank])

    return loaded


@pytest.mark.filterwarnings("ignore:.*is still falling")
def test_each_case_is_judged_by_the_shared_requirements_and_its_own(load):
    outcome = sl.study(load(STUDY))
    least = {name: case.figures["min(tank.p)"] for name, case in outcome.cases.items()}
    assert least == pytest.approx(
        {
            "design": 2e5 * math.exp(-1),
            "quick": 2e5 * math.exp(-2),
            "long": 3e5 * math.exp(-2),
            "both": 3e5 * math.exp(-4),
            "filled": 2e5 * math.exp(-0.5),
        },
        rel=1e-6,
    )
    assert [name for name, case in outcome.cases.items() if not case.passed] == ["quick", "both"]
    assert list(outcome.cases["both"].figures) == ["min(tank.p)", "final(tank.p)"]
    assert not outcome.passed and outcome.size is None


def test_a_case_cannot_loosen_a_shared_requirement(load):
    cases = {"lenient": {"requirements": {"min(tank.p)": {"min": 0}}}}
    assert not sl.study(load(""), cases=cases, requirements={"min(tank.p)": {"min": "1 bar"}}).passed


def test_shared_parameters_give_way_to_those_of_a_case(load):
    outcome = sl.study(load(STUDY), parameters={"tank.rate": 0.5})
    assert outcome.cases["design"].figures["min(tank.p)"] == pytest.approx(2e5 * math.exp(-0.5), rel=1e-6)
    assert outcome.cases["quick"].figures["min(tank.p)"] == pytest.approx(2e5 * math.exp(-2), rel=1e-6)


def test_a_case_that_fails_to_run_does_not_pass_even_if_its_figures_held_so_far(load):
    cases = {"design": {}, "bursts": {"parameters": {"tank.rate": -3}}}
    with pytest.warns(sl.SurgelineWarning, match="'bursts' failed to run.*rose above"):
        outcome = sl.study(load(""), cases=cases, requirements={"min(tank.p)": {"min": 0}})
    assert outcome.cases["design"].passed and not outcome.cases["bursts"].passed and not outcome.passed
    assert math.isnan(outcome.cases["bursts"].figures["min(tank.p)"])


def test_the_warnings_of_a_run_stay_with_its_case(load):
    with pytest.warns(sl.SurgelineWarning, match="'long'.*nearly empty"):
        outcome = sl.study(load('[cases.short]\n[cases.long]\nstop = 10\n[requirements]\n"min(tank.p)" = { min = 0 }'))
    assert outcome.passed and not outcome.cases["short"].warnings and len(outcome.cases["long"].warnings) == 1


def test_a_figure_that_does_not_exist_meets_no_requirement(load):
    assert not sl.study(load('[requirements]\n"period(tank.p)" = { min = "1 ms" }')).passed


def test_a_study_without_requirements_says_that_it_judged_nothing(load):
    with pytest.warns(sl.SurgelineWarning, match="No requirement applies to 'base'"):
        sl.study(load(""))


def test_the_size_is_at_the_edge_of_the_window_and_passes(load, solver):
    limits = {"final(tank.p)": {"min": 2e5 * math.exp(-1.8), "max": 2e5 * math.exp(-0.7)}}
    cases = {"short": {}, "long": {"stop": 2}}
    outcome = sl.study(load(""), cases=cases, requirements=limits, size={"tank.rate": (0.1, 3)}, solver=solver)
    ((least, greatest),) = outcome.passing
    assert outcome.passed and outcome.size == least
    assert 0.7 <= least < 0.701 and 0.899 < greatest <= 0.9
    assert outcome.cases["long"].figures["final(tank.p)"] == pytest.approx(2e5 * math.exp(-2 * least), rel=1e-6)


@pytest.mark.parametrize(
    ("limits", "ends", "size", "message"),
    [
        ({"max": "0.1 bar"}, (1, 2), None, "No value of tank.rate"),
        ({"min": "0.1 bar"}, (1, 2), 1, "only the lower end"),
        ({"min": "0.1 bar"}, (-3, 1), pytest.approx(-math.log(5), rel=2e-3), "No requirement sets the size"),
    ],
)
def test_a_size_that_no_requirement_sets_comes_with_a_warning(load, limits, ends, size, message):
    with pytest.warns(sl.SurgelineWarning, match=message):
        outcome = sl.study(load(""), requirements={"final(tank.p)": limits}, size={"tank.rate": ends})
    assert outcome.size == size and outcome.passed == (size is not None)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[cases.a]\nparameter = {}", "The case 'a'.*Did you mean 'parameters'"),
        ("[cases.a]\nparameters = { tank.rat = 1 }", "The case 'a'.*Did you mean 'tank.rate'"),
        ("[cases.a]\nparameters = { tank.rate = [1, 2] }", "tank.rate must be a number"),
        ("[cases.a]\nparameters = { tank.rate = '2 bar' }", "wrong unit"),
        ("[cases.a]\ninputs = { tank.rate = 1 }", "is a parameter, not an input"),
        ("[cases.a]\ninitial = { tank.p = '20 bar' }", "The case 'a'.*tank.p"),
        ("[cases.a]\nstop = -1", "above zero"),
        ("[cases.a]\nbased_on = 'b'\n[cases.b]", "no earlier case 'b'"),
        ("[cases]\na = 1", "must be a table"),
        ("[requirements]\n'min(tank.p)' = '1 bar'", "needs its limits"),
        ("[requirements]\n'min(tank.p)' = { least = 1 }", "no key 'least'"),
        ("[requirements]\n'min(tank.q)' = { min = 1 }", "Did you mean 'tank.p'"),
        ("[requirements]\n'tank.p' = { min = 1 }", "not of the form"),
        ("[requirements]\n'min(tank.p)' = { min = '3 K' }", "wrong unit"),
        ("[requirements]\n'min(tank.p)' = { min = 2, max = 1 }", "is above its max"),
        ("[requirements]\n'min(tank.p)' = { min = nan }", "not a finite number"),
        ("[requirements]\n'min(tank.p, 5, 6)' = { min = 1 }", "window"),
        ("".join(f"[cases.c{number}]\n" for number in range(1001)), "at most 1000"),
    ],
    ids=lambda text: text[:40],
)
def test_a_slip_in_the_tables_is_an_error_and_no_verdict(load, tables, message):
    with pytest.raises(sl.SurgelineError, match=message):
        sl.study(load(tables))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"size": {"tank.rate": (1, 2)}}, "set by 'quick' and 'both'"),
        ({"size": {"tank.feed": (2, 1)}}, "must rise"),
        ({"size": {"tank.feed": 1}}, "one parameter with its range"),
        ({"size": {"tank.p": (1, 2)}}, "it is a variable"),
        ({"size": {"tank.feed": (1, 2)}, "parameters": {"tank.feed": 1}}, "both sized and set"),
        ({"size": {"tank.feed": (1, 2)}, "cases": {}, "requirements": {}}, "no requirement to size"),
        ({"solver": "euler"}, "no solver 'euler'"),
    ],
)
def test_a_slip_in_the_keywords_is_an_error(load, keywords, message):
    with pytest.raises(sl.SurgelineError, match=message):
        sl.study(load(STUDY), **keywords)


@pytest.mark.filterwarnings("ignore:.*is still falling")
def test_a_saved_plant_keeps_its_study(load, tmp_path):
    plant = load(STUDY)
    sl.save(plant, tmp_path / "copy.toml")
    copy = sl.load(tmp_path / "copy.toml", components=[Tank])
    figures = [{name: case.figures for name, case in sl.study(each).cases.items()} for each in (plant, copy)]
    assert figures[0] == figures[1]


KEYS = st.sampled_from(
    [*"description based_on parameters inputs initial stop requirements min max times values a".split(), "min(tank.p)"]  # noqa: SIM905
)
VALUES = st.recursive(
    st.booleans() | st.integers(-2, 2) | st.sampled_from(["steady", "a", "1 bar", ""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS | st.just("tank.feed"), inner, max_size=3),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_table_of_a_case_gives_a_verdict_or_our_own_error(load, case):
    text = laid_out({"cases": {"b": case}})
    assert tomllib.loads(text) == {"cases": {"b": case}}
    try:
        outcome = sl.study(load(text))
    except sl.SurgelineError as error:
        assert "'b'" in str(error)
    else:
        assert list(outcome.cases) == ["b"]
