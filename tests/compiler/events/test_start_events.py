"""A run that gives a variable's start value needs no second compilation to keep `initially` from overwriting it."""

import casadi as ca
import pytest

import surgeline as sl
from surgeline.compiler.events.start_events import without_start_events
from surgeline.compiler.pipeline import expand, reduce


class Lags(sl.Component):
    a = sl.Variable()
    b = sl.Variable()
    c = sl.Variable()

    def equations(self):
        for state in (self.a, self.b, self.c):
            yield sl.der(state) == -state

    def events(self):
        yield sl.initially(a=1)
        yield sl.initially(b=2, c=3)


class WithInitialEquation(Lags):
    d = sl.Variable()

    def equations(self):
        yield from super().equations()
        yield sl.der(self.d) == -self.d

    def initial_equations(self):
        yield self.d == self.a


class OfOneLine(Lags):
    def events(self):
        for name in "ab":
            yield sl.initially(**{name: 1})


def shortened(component, given):
    written = expand(component)
    return without_start_events(written, reduce(written), given)


@pytest.mark.parametrize(("given", "expected"), [("a", [7, 2, 3]), ("bc", [1, 8, 9])])
def test_the_events_of_given_variables_do_nothing(given, expected):
    dae = shortened(Lags(), set(given))
    update = ca.Function("update", [dae.x, dae.fired], list(dae.updates))
    assert update([7, 8, 9], 1).elements() == expected


def test_no_update_is_left_once_all_are_given():
    assert shortened(Lags(), set("abc")).updates == ()


@pytest.mark.parametrize(("component", "given"), [(Lags, "b"), (WithInitialEquation, "a"), (OfOneLine, "a")])
def test_anything_but_whole_events_is_left_to_the_compiler(component, given):
    assert shortened(component(), set(given)) is None
