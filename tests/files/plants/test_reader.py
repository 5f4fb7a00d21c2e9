import codecs
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surgeline as sl
from surgeline.files.plants.comparison import PlantDifference
from surgeline.files.plants.reader import read_plant
from surgeline.modeling.scope import slots_of

STORED = Path(__file__).parents[1] / "stored" / "plant-format-1.toml"
TEXT = STORED.read_text(encoding="utf-8")
MAP = "speed [rpm],flow [kg/s],pressure ratio\n9000,1,2.0\n9000,2,1.9\n9000,3,1.5\n"
PARTS = '''
import surgeline as sl

class Decay(sl.Component):
    """Dies away."""
    rate = sl.Parameter(unit="1/s")
    x = sl.Variable(guess=1.0)

    def equations(self):
        yield sl.der(self.x) == -self.rate * self.x
'''


@pytest.fixture
def load(tmp_path):
    def loaded(text, **options):
        path = tmp_path / "plant.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return sl.load(path, **options)

    return loaded


def same(first, second):
    comparison = PlantDifference(first, second)
    return not comparison.structure and not comparison.values


def test_the_stored_file_of_format_1_fills_its_vessel_as_the_formula_says():
    plant = sl.load(STORED)
    result = sl.compile(plant).simulate(plant.settings["stop"])
    # d(drop)/dt = -k sqrt(drop), so the root of the drop falls in a straight line.
    k = 100**2 / 0.25 * 1e-3
    expected = 2e5 - (math.sqrt(1e5) - k / 2 * np.maximum(result.t - 0.1, 0)) ** 2
    np.testing.assert_allclose(result["tank.plenum.p"], expected, rtol=1e-6)
    assert result["supply.port.h"][0] == pytest.approx(1.3 / 0.3 * 8.314462618 / 0.016 * 293.15)
    assert plant.tank.plenum.description == "The vessel"


def test_a_formula_follows_its_parameter_without_a_new_compile():
    result = sl.compile(sl.load(STORED)).simulate(0.01, parameters={"size": "2 m^3"})
    assert result["tank.plenum.volume"][0] == 1.0


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
    ],
    ids=["bom", "utf-16", "utf-16 without a mark", "crlf", "code page"],
)
def test_a_file_loads_the_same_however_it_was_saved(load, data):
    assert same(load(data), sl.load(STORED))
    assert "20 °C" in load(data).description


@pytest.mark.parametrize("name", [r"'maps\table.csv'", r'"maps\\table.csv"', r'"maps\table.csv"', '"maps/table.csv"'])
@pytest.mark.parametrize("form", ["characteristic = {}", "characteristic = {{ file = {}, shutoff = 0.5 }}"])
def test_a_map_is_found_beside_the_plant_file_with_either_slash(tmp_path, name, form):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / "table.csv").write_text(MAP)
    (tmp_path / "plant.toml").write_text(f'[components.c]\ntype = "Compressor"\n{form.format(name)}')
    plant, files = read_plant(tmp_path / "plant.toml")
    assert files == [tmp_path / "maps" / "table.csv"]
    assert list(plant.c.characteristic.points.flow) == [1, 2, 3]


def test_an_input_is_read_from_a_column_of_a_file(load, tmp_path):
    (tmp_path / "log.csv").write_text("time [s],p [bar]\n0,1\n1,\n2,3\n")
    plant = load('[components.s]\ntype = "Reservoir"\n[inputs]\ns.pressure = { file = "log.csv", column = "p" }')
    samples = slots_of(plant.s)["pressure"].value
    assert (list(samples.times), list(samples.values)) == ([0, 2], [1e5, 3e5])


def test_own_components_come_only_from_what_the_caller_offers(load, tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    text = '[components.d]\ntype = "Decay"\nrate = 2'
    with pytest.raises(sl.SurgelineError, match=r"no type 'Decay'.*--components"):
        load(text)
    plant = load(text, components=tmp_path / "parts.py")
    assert sl.compile(plant).simulate(1)["d.x"][-1] == pytest.approx(math.exp(-2), rel=1e-6)
    assert type(load(text, components=[type(plant.d)]).d) is type(plant.d)
    assert type(load(text.replace("Decay", "Plenum"), components={"Plenum": type(plant.d)}).d) is type(plant.d)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = (", r"parts.py, line 1"),
        ("import surgeline\n1/0", r"parts.py, line 2: ZeroDivisionError"),
        ("from surgeline.components import Plenum", "defines no component"),
    ],
)
def test_a_fault_in_the_users_python_names_its_line(load, tmp_path, source, message):
    (tmp_path / "parts.py").write_text(source)
    with pytest.raises(sl.SurgelineError, match=message):
        load(TEXT, components=tmp_path / "parts.py")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "has format 2, and this version .* up to format 1"),
        ("format = 1", "format = 7\n<new syntax>", "has format 7"),
        ("format = 1", 'format = "1"', "format must be a whole number"),
        ("[simulation]", "[simulaton]", "no key 'simulaton'. Did you mean 'simulation'"),
        ('"Throttle"', '"Throtle"', "component tank.throttle: .* Did you mean 'Throttle'"),
        ('"Throttle"', '"os.system"', "no type 'os.system'"),
        ('type = "Plug"', "", "component plug: It needs a type"),
        ("gain = 1e-3", "gian = 1e-3", "component tank.throttle: .* Did you mean 'gain'"),
        ("gain = 1e-3", "gain = -1", "component tank.throttle: .*out of range"),
        ("gain = 1e-3", "gain = nan", "not a finite number"),
        ("gain = 1e-3", "gain = true", "gain must be a number.* not true"),
        ("gain = 1e-3", "gain = 0,001", r"not valid TOML.*line \d+[\s\S]*decimal point"),
        ('"100 ms"', "100 ms", r"not valid TOML[\s\S]*go in quotes"),
        ('"100 ms"', '"100 kg"', "component step: .*wrong unit"),
        ('"tank.inlet"', '"tank.inlt"', "connections: .*Did you mean 'tank.inlet'"),
        ('"plug.port"', '"step.y"', "different kinds"),
        ('["tank.outlet", "plug.port"]', '"tank.outlet"', "Each connection is a list of names"),
        ("size * share", "size * shar", "component tank.plenum: .*Did you mean 'share'"),
        ("size * share", "__import__('os').getcwd()", "no function '__import__'"),
        ('"tank.plenum.p" =', '"tank.plenum.pp" =', r"\[initial\]: .*Did you mean 'tank.plenum.p'"),
        ('"tank.plenum.p" =', '"tank.plenum.volume" =', "is a parameter and takes no initial value"),
        ('"supply.pressure"', '"tank.plenum.p"', "is not an input"),
        ('"supply.pressure" = "2 bar"', '"tank.throttle.opening" = 1', "is connected to step.y"),
        ('[0, "1 min"]', "[5, 1]", "supply.temperature: Time runs backwards"),
        ('"idas"', '"ida"', "Did you mean 'idas'"),
        ("points = 11", "points = 1e3", "points must be a whole number"),
        ("points = 11", 'initial = "steady"', r"stands under \[simulation\]"),
        ('stop = "1 s"', "stop = 0", "stop must be above zero"),
        ('["tank.plenum.p"]', '["plenum.p"]', "Did you mean 'tank.plenum.p'"),
        ("kappa = 1.3", "kapa = 1.3", r"\[gas\]: .*Did you mean 'kappa'"),
        ("[components.plug]", "[components.size]", "'size' is used twice"),
        ("[components.plug]", '[components."a b"]', "cannot be a name"),
        ('"Plug"', '"Compressor"', "Compressor needs characteristic"),
        ('"Plug"', '"LossModel"\nchoke = "false"', "choke must be true or false"),
    ],
)
def test_a_slip_gives_one_error_that_names_the_file_and_the_place(load, old, new, message):
    assert old in TEXT
    with pytest.raises(sl.SurgelineError, match=message) as caught:
        load(TEXT.replace(old, new, 1))
    assert "plant.toml" in str(caught.value)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "a" + ".a" * 100_000 + " = 1", "a = " + "{a = " * 120 + "1" + "}" * 120],
    ids=["lists", "key", "tables"],
)
def test_nesting_past_the_limit_is_refused(load, text):
    with pytest.raises(sl.SurgelineError, match="nested more than 100 deep"):
        load(text)


def test_a_share_of_shares_is_refused(load):
    text = '[components]\na.type = "System"\nb.type = "System"\nb.components.x.same_as = "a"\nc.same_as = "b"'
    with pytest.raises(sl.SurgelineError, match="b holds a same_as itself"):
        load(text)


LINES = [index for index, line in enumerate(TEXT.split("\n")) if " = " in line and not line.endswith("[")]
VALUES = [
    "true",
    "-1",
    "inf",
    '""',
    '"="',
    '"= 1/0"',
    "[]",
    "[[1]]",
    "{}",
    "{a = 1}",
    "{type = 3}",
    "[{}]",
    "2020-01-01",
]
VALUES += [
    '{type = "Plenum"}',
    '{file = ""}',
    "{times = 1, values = 2}",
    "{same_as = []}",
    "{value = []}",
    '"AIR"',
    "9" * 400,
]


@given(
    st.lists(st.tuples(st.sampled_from(LINES), st.sampled_from(VALUES)), min_size=1, max_size=2), st.integers(0, 400)
)
def test_any_value_in_any_place_loads_or_is_refused(tmp_path_factory, changes, cut):
    lines = TEXT.split("\n")
    for index, value in changes:
        lines[index] = f"{lines[index].partition(' = ')[0]} = {value}"
    path = tmp_path_factory.getbasetemp() / "changed.toml"
    path.write_text("\n".join(lines)[: len(TEXT) - cut], encoding="utf-8")
    try:
        assert isinstance(sl.load(path), sl.System)
    except sl.SurgelineError as error:
        assert "changed.toml" in str(error)


def test_a_plant_does_not_depend_on_the_working_folder(tmp_path, monkeypatch):
    shutil.copy(STORED, tmp_path / "é plant.toml")
    monkeypatch.chdir(tmp_path)
    assert same(sl.load("é plant.toml"), sl.load(STORED))


def test_a_part_cannot_take_a_name_that_every_python_object_has(tmp_path):
    (tmp_path / "a.toml").write_text('[components.__class__]\ntype = "Constant"\nvalue = 1\n')
    with pytest.raises(sl.SurgelineError, match="'__class__' cannot name a part"):
        sl.load(tmp_path / "a.toml")
