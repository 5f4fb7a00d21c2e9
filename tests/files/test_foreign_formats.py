import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import surgeline as sl
from surgeline.files.foreign_formats import foreign_format

POINTS = {"speed": [9000, 9000], "flow": [4000, 5000], "head": [60, 56]}
FOREIGN = [
    ("JSON", json.dumps(POINTS)),
    ("JSON", json.dumps(POINTS, indent=2)),
    ("JSON", '{"flow": 4000, "head": 60}\n{"flow": 5000, "head": 56}\n'),
    ("JSON", "[\n [9000, 4000, 60],\n [9000, 5000, 56]\n]"),
    ("YAML", "# A map\nunits:\n  flow: m3/h\ncurves:\n  - speed: 9000\n    flow: [4000, 5000]\n    head: [60, 56]\n"),
    ("YAML", "---\nflow:\n- 4000\n- 5000\nhead:\n- 60\n- 56\n"),
    ("XML", '<?xml version="1.0"?>\n<map>\n4000, 60\n5000, 56\n</map>'),
    ("XML", '<map name="a">\n  <point flow="4000" head="60"/>\n</map>'),
    ("HTML", "<!DOCTYPE html>\n<html><body>Not found</body></html>"),
    ("HTML", "<table><tr><td>flow</td></tr></table>"),
    ("TOML or INI", "[map]\nspeed = 9000\nflow = [4000, 5000]\n"),
    ("source code", "import numpy as np\n\nflow = np.array([4000, 5000])\nhead = np.array([60, 56])\n"),
    ("source code", "% A map\nspeed = [9000];\nflow = [\n4000 5000\n4400 5600\n];\nhead = [60 56];\n"),
    ("source code", "#include <math.h>\nstatic const double flow[] = {\n  4000, 5000,\n  4400, 5600\n};\n"),
    ("source code", "model Map\n  parameter Real table[:, :] = [4000, 60; 5000, 56];\nend Map;\n"),
]
TABLES = [
    "t,p\n0,1\n1,2\n",
    "[s],[bar]\n0,1\n1,2\n",
    "<time>,<p>\n0,1\n1,2\n",
    "p\n1\n2\n3\n",
    "Site: north\nUnit: K-101\nOperator: none\nGas: lean\nt;p\n0;1,5\n1;2,5\n",
    "[Header]\nrate = 10\nchannels = 2\n[Data]\nt\tp\n0\t1\n1\t2\n",
    "Site: north\nUnit: K-101\nt,p,\n0,1,\n1,2,\n",
    "Site: north\nUnit: K-101\np\n1.5\n2.5\n",
    "Site: north\nUnit: K-101\ncase,flow,head\nlean,4000,60\nlean,5000,56\n",
    "Site: north\nUnit: K-101\ntag;time;value\nPT-1;2024-01-01 00:00;4,1\nPT-1;2024-01-01 00:01;4,2\n",
    "Speed: 9000 rpm\nflow head\n4000 60\n5000 56\n",
    "Site: north\nt,p\n0,1\n",
    "a: 1\n" * 20_000 + "t,p\n0,1\n1,2\n",
]


@pytest.mark.parametrize(("kind", "text"), FOREIGN)
def test_a_map_in_a_foreign_format_is_refused_as_that(tmp_path, kind, text):
    (path := tmp_path / "map.txt").write_text(text)
    with pytest.raises(sl.SurgelineError, match=f"map.txt is {kind}, a format that is not read as a compressor map"):
        sl.read_map(path)


@pytest.mark.parametrize("text", TABLES, ids=range(len(TABLES)))
def test_a_table_is_not_foreign_whatever_stands_above_it(text):
    assert foreign_format(text) == ""


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9)), min_size=2, max_size=5), st.sampled_from(",;\t ")
)
def test_any_numbers_under_settings_are_a_table(rows, separator):
    preamble = "name: test\nrate = 10\nmodel K101\n"
    assert foreign_format(preamble + "\n".join(f"{a}{separator}{b}" for a, b in rows)) == ""
