import math
import shutil
import warnings
from pathlib import Path

import casadi as ca
import pytest

import surgeline as sl
from surgeline.compiler import pipeline
from surgeline.compiler.events import watching
from surgeline.simulation.model import shelved_model
from surgeline.simulation.native import driver
from surgeline.simulation.shelf import NO_SHELF, Shelf, expanded


class Decay(sl.Component):
    rate = sl.Parameter(1.0)
    x = sl.Variable(guess=1.0)

    def __init__(self, law=lambda x: x, **values):
        self.law = law
        super().__init__(**values)

    def equations(self):
        yield sl.der(self.x) == -self.rate * self.law(self.x) * (1 + sl.time)

    def events(self):
        yield sl.expect(self.x > 0.5, "less than half is left")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("surgeline.cache.cache_folder", lambda: tmp_path)
    return tmp_path


def remaining(component, solver="idas"):
    """After one second, which is exp(-1.5 rate) for a law that changes nothing."""
    with pytest.warns(sl.SurgelineWarning, match="less than half"):
        return shelved_model(component).simulate(1, solver=solver, summaries=["min(x)"])["min(x)"]


def test_an_unchanged_plant_is_not_compiled_again(folder, monkeypatch, solver):
    first = remaining(Decay(), solver)
    monkeypatch.delattr(pipeline, "reduce")
    monkeypatch.delattr(watching, "watch")
    monkeypatch.delattr(driver, "LoopSource")
    assert remaining(Decay(), solver) == first == pytest.approx(math.exp(-1.5), rel=1e-4)


def test_a_changed_value_equation_or_table_is_seen(folder):
    def line(slope):
        return ca.interpolant("line", "linear", [[0, 2]], [0, 2 * slope])

    changes = [(Decay(), 1), (Decay(rate=2), 2), (Decay(lambda x: 3 * x), 3), (Decay(line(1)), 1), (Decay(line(2)), 2)]
    for component, rate in changes:
        assert remaining(component) == pytest.approx(math.exp(-1.5 * rate), rel=1e-3)


def test_a_plant_from_the_library_is_not_even_written_again_unless_its_map_changes(folder, monkeypatch):
    examples = Path(__file__).parents[2] / "examples"
    for name in ("trip_small_valve.toml", "gas_map.csv"):
        shutil.copy(examples / name, folder)

    def read():
        return expanded(sl.load(folder / "trip_small_valve.toml"), True)

    first, first_shelf = read()
    with monkeypatch.context() as patch:
        patch.delattr(pipeline, "expand")
        second, second_shelf = read()
    assert second_shelf == first_shelf
    assert second.origins == first.origins
    assert ca.depends_on(second.other_expressions(), sl.time)
    table = folder / "gas_map.csv"
    table.write_text(table.read_text().rstrip() + "1\n")
    assert read()[1] != first_shelf


def test_a_damaged_entry_is_made_again(folder):
    first = remaining(Decay())
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert remaining(Decay()) == first


def test_a_plant_that_calls_python_is_not_kept(folder):
    class Doubling(ca.Callback):
        def __init__(self):
            super().__init__()
            self.construct("doubling", {"enable_fd": True})

        def eval(self, arguments):
            return [2 * arguments[0]]

    assert expanded(Decay(Doubling()), False)[1] is NO_SHELF


def test_a_value_comes_back_with_its_warnings(folder):
    def doubtful():
        warnings.warn("a doubt", sl.SurgelineWarning, stacklevel=1)
        return 1

    for make in (doubtful, lambda: 2):
        with pytest.warns(sl.SurgelineWarning, match="a doubt"):
            assert Shelf(("key",)).value("label", make) == 1
    assert Shelf(("key",)).under("variant").value("label", lambda: 3) == 3
