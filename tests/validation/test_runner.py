import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation import runner

ROOT = Path(__file__).parents[2]
CIRCLE = {"design": {"K1": 8, "K2": 2, "alpha": 0, "beta": 10}}


def write(folder, cases, name="backi-2016.json", encoding="utf-8"):
    path = folder / name
    path.write_text(cases if isinstance(cases, str) else json.dumps(cases), encoding=encoding)
    return str(path)


def circle(**expected):
    return {"circle-criterion": {"parameters": CIRCLE, "initial": {}, "expected": expected}}


def test_json_holds_the_values_and_nothing_else(tmp_path):
    path = write(tmp_path, circle(design_spr={"value": None}, design_beta_max=None))
    command = [sys.executable, "-m", "validation", path, "--json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == {"circle-criterion": {"design_spr": True, "design_beta_max": (3 + 2) ** 2 - 9}}
    assert json.loads(done.stdout)["circle-criterion"]["design_spr"] is True


@pytest.mark.parametrize(
    ("entry", "status"),
    [
        ({"value": 16.1, "rtol": 0.01}, 0),
        ({"value": 16.1, "atol": 0.2}, 0),
        ({"value": 16.1, "rtol": 0.001}, 1),
        ({"value": [16, 16], "atol": 1}, 1),
    ],
)
def test_expected_values_are_only_compared(tmp_path, capsys, entry, status):
    assert runner.main([write(tmp_path, circle(design_beta_max=entry)), "--json"]) == status
    printed = capsys.readouterr()
    assert json.loads(printed.out)["circle-criterion"]["design_beta_max"] == 16
    assert ("design_beta_max: is 16.0, but" in printed.err) == bool(status)


def test_an_unknown_name_or_case_fails_and_spares_the_others(tmp_path, capsys):
    cases = circle(colour=None, other_spr=None, design_spr=None) | {"nonsense": {"expected": {"B": None}}}
    assert runner.main([write(tmp_path, cases), "--json"]) == 1
    printed = capsys.readouterr()
    values = {"colour": None, "other_spr": None, "design_spr": True}
    assert json.loads(printed.out) == {"circle-criterion": values, "nonsense": {"B": None}}
    for words in ("no quantity 'colour'", "no value for 'other'", "no recipe for the case 'nonsense'"):
        assert words in printed.err


@pytest.mark.parametrize(("expected", "status"), [(None, 0), (7.0, 1)])
def test_a_run_that_settles_has_no_period(tmp_path, capsys, expected, status):
    parameters, initial = {"B": 0.8, "phi0": 0.6, "t_end": 20}, {"psi": 0.61104, "phi": 0.6}
    wanted = {"period": {"value": expected, "rtol": 1}}
    path = write(tmp_path, {"open-loop-surge": {"parameters": parameters, "initial": initial, "expected": wanted}})
    assert runner.main([path, "--json"]) == status
    assert json.loads(capsys.readouterr().out) == {"open-loop-surge": {"period": None}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, capsys, encoding):
    assert runner.main([write(tmp_path, circle(design_spr={"value": True}), encoding=encoding)]) == 0
    assert "1 of 1 cases pass" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("{", "backi-2016.json", "is not JSON"),
        ("[]", "backi-2016.json", "one entry for each case"),
        ('{"fig5": {}}', "backi-2016.json", "the case 'fig5' needs"),
        ("{}", "backi-2061.json", "Did you mean 'backi-2016'"),
    ],
)
def test_an_unusable_file_is_refused(tmp_path, capsys, text, name, words):
    assert runner.main([write(tmp_path, text, name), "--json"]) == 2
    printed = capsys.readouterr()
    assert words in printed.err
    assert not printed.out


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["value", "rtol"]), inner),
    max_leaves=4,
)


@given(design=st.fixed_dictionaries(dict.fromkeys(CIRCLE["design"], st.floats(0.1, 50) | JUNK)) | JUNK, entry=JUNK)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_entries_give_a_finite_value_or_none(design, entry):
    case = {"parameters": {"design": design}, "expected": {"design_beta_max": entry}}
    (outcome,) = runner.run_case(runner.PAPERS["backi-2016"], "circle-criterion", case, "idas").values()
    assert outcome.value is None or math.isfinite(outcome.value)
