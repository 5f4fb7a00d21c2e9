"""Mistakes that are easily made in a part's use of its gas."""

import pytest

import surgeline as sl
from surgeline.gases import AIR


def weighing(second_argument):
    class Bottle(sl.Component):
        temperature = sl.Parameter(300, unit="K")
        h = sl.Parameter(3e5, unit="J/kg")
        density = sl.Variable(unit="kg/m^3")

        def equations(self):
            yield self.density == AIR.density(1e5, second_argument(self))

    return Bottle()


def test_a_temperature_in_the_place_of_an_enthalpy_is_refused():
    with pytest.raises(sl.SurgelineError, match=r"gas.density\(p, gas.enthalpy\(p, temperature\)\)"):
        sl.compile(weighing(lambda part: part.temperature))


def test_a_number_that_looks_like_a_temperature_gives_a_warning():
    with pytest.warns(sl.SurgelineWarning, match="300 J/kg looks like a temperature"):
        sl.compile(weighing(lambda part: 300))


@pytest.mark.parametrize("h", [lambda part: 3e5, lambda part: part.h])
def test_an_enthalpy_is_taken(h):
    assert sl.compile(weighing(h)).simulate(1, solver="idas")["density"][-1] == pytest.approx(3.5 * 1e5 / 3e5)
