"""Slips in a request are answered in the user's names."""

import numpy as np
import pytest

import surgeline as sl
from tests.identification import plants
from tests.identification.plants import compiled

T = np.linspace(0, 1, 5)
V = {"v": 1 - np.exp(-T)}


@pytest.mark.parametrize(
    ("t", "measured", "keywords", "message"),
    [
        (T[::-1], V, {}, "backwards at sample 2"),
        ([0, np.nan], V, {}, "Sample time 2"),
        (np.array(["2024-01-01"], "M8[s]"), V, {}, "real numbers"),
        (T, {"v": [1, 2]}, {}, "v has 2 values, but there are 5"),
        (T, {"v": ["a"] * 5}, {}, "values of v must be real numbers"),
        (T, {"v": [np.nan] * 5}, {}, "no samples"),
        (T, {"v": [0, np.inf, 0, 0, 0]}, {}, "Value 2 of v is infinite"),
        (T, {}, {}, "at least one variable"),
        (T, V["v"], {}, "must be a dict"),
        (T, V, {"noise": {"w": 1}}, "no measured variable 'w'"),
        (T, V, {"noise": {"v": 0}}, "above 0"),
        (T, {"vv": T}, {}, "Did you mean|choices are"),
        (T + 1.7e9, V, {}, "far from 0"),
        (T, V, {"inputs": {"supply": [1, 2, 3]}}, "3 values for 5 times"),
        (T, V, {"initial": {"resistance": sl.Unknown(1)}}, "under `estimate`"),
        (T, V, {"parameters": {"v": sl.Unknown(1)}}, "under `initial`"),
        (T, V, {"parameters": {"capacitance": 1}}, "also be given by an experiment"),
        (T, V, {"initial": {"v": sl.Unknown()}}, "no value to start from"),
    ],
)
def test_a_faulty_experiment(t, measured, keywords, message):
    with pytest.raises(sl.SurgelineError, match=message):
        sl.fit(compiled(plants.Lag), sl.Experiment(t, measured, **keywords), {"capacitance": sl.Unknown(1)})


@pytest.mark.parametrize(
    ("estimate", "keywords", "message"),
    [
        ({}, {}, "nothing to estimate"),
        ({"capacitence": sl.Unknown(1)}, {}, "Did you mean 'capacitance'"),
        ({"capacitance": 1.0}, {}, r"give sl\.Unknown"),
        ({"capacitance": sl.Unknown(5, max=2)}, {}, "outside its bounds"),
        ({"capacitance": sl.Unknown(-1)}, {}, "outside its bounds"),
        ({"capacitance": sl.Unknown(1, min=2, max=1)}, {}, "leave no room"),
        ({"capacitance": sl.Unknown("1 m")}, {}, "start of capacitance"),
        ({"capacitance": sl.Unknown(np.nan)}, {}, "start of capacitance"),
        ({"capacitance": sl.Unknown(1, prior=3)}, {}, "must be a pair"),
        ({"capacitance": sl.Unknown(1)}, {"loss": "hubert"}, "Did you mean 'huber'"),
        ({"capacitance": sl.Unknown(1)}, {"starts": 0}, "`starts` must be"),
    ],
)
def test_a_faulty_request(estimate, keywords, message):
    with pytest.raises(sl.SurgelineError, match=message):
        sl.fit(compiled(plants.Lag), sl.Experiment(T, V), estimate, **keywords)


def test_a_plant_must_be_compiled_first():
    with pytest.raises(sl.SurgelineError, match=r"sl\.compile"):
        sl.fit(plants.Lag(), sl.Experiment(T, V), {"capacitance": sl.Unknown(1)})


def test_initial_values_hold_at_the_start_that_is_given():
    experiment = sl.Experiment(T + 1e6, V, start=1e6, initial={"v": 0})
    fit = sl.fit(compiled(plants.Lag), experiment, {"capacitance": sl.Unknown(1, min=0, max=np.inf)})
    assert fit.values["capacitance"] == pytest.approx(0.5)
