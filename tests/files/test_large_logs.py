"""A text file reads the same wherever its head and its blocks end, and whether Arrow or Python splits its lines."""

import datetime
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surgeline as sl
from surgeline.files.cells import read_numbers
from surgeline.files.records import rows
from surgeline.files.records.number_reader import NumberReader
from surgeline.files.records.strings import from_list

START = datetime.datetime(2024, 1, 31, 23, 59, 50)
STYLES = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %X"]
ODD_CELLS = [
    *("Bad", "Comm Fail", "", " ", "NaN", "inf", "#N/A", "-", "1e999", "1-2", "0x10", "1_0", "Störung", "Total"),
    *("1,234,567", "1,23,456.7", "12,345,678.9", ",123.4", "1,234.", "1.234.567,8"),
    *("1.234", "1,234", "0,5", "2.5", " 7 ", "+3", "1e3", "1,234.5", "1.234,5", "1 234", "(4)", "5 bar", "6 kPa", "7%"),
    *('"8"', ' "9"', '"a;b,c"', '"a""b"', '6" pipe', '"two\nlines"', '"open'),
]
ODD_LINES = [
    "",
    "  ",
    "# note",
    '"# a, b";;',
    '# 6" valve',
    "{header}",
    "Total{s}1{s}2",
    "Page 2",
    "{s}{s}",
    "End{s}{s}",
]


def outcome(path, **settings):
    """All that a user could see of a file, read with these of the module's settings."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, value in settings.items():
            patch.setattr(rows, name, value)
        try:
            record = sl.read_measurements(path)
        except sl.SurgelineError:
            # Of two faults in one file, the size of the blocks decides which is met first.
            return "refused"
    values = {name: repr(column.tolist()) for name, column in record._values.items()}
    return record.t.tolist(), record.start, values, record.units, record.gaps, [str(each.message) for each in caught]


@st.composite
def logs(draw):
    separator = draw(st.sampled_from([",", ";", "\t", "|", " "]))
    style = None if separator == " " else draw(st.sampled_from([None, *STYLES]))
    mark = "." if separator in ", " else draw(st.sampled_from(".,"))
    is_long = draw(st.booleans())
    header = separator.join(["Tag", "Time", "Value"] if is_long else ["Time", "p[bar]", "T[°C]"])
    # Numbers such as 1.234 leave the decimal mark open.
    number = (
        st.floats(1, 900).map(f"{{:.{draw(st.sampled_from([0, 2, 3]))}f}}".format).map(lambda x: x.replace(".", mark))
    )
    odd_cell = st.sampled_from(draw(st.lists(st.sampled_from(ODD_CELLS), min_size=1, max_size=3)))
    lines = [header]
    for second in range(draw(st.integers(12, 30))):
        cell = number if second < 10 else number | odd_cell
        time = (START + datetime.timedelta(seconds=second)).strftime(style) if style else str(second)
        cells = [f"PT-{second % 2}", time, draw(cell)] if is_long else [time, draw(cell), draw(cell)]
        lines.append(separator.join(cells))
        if second >= 10 and draw(st.integers(0, 5)) == 0:
            lines.append(draw(st.sampled_from(ODD_LINES)).format(header=header, s=separator))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join([*lines, ""])
    return text[: len(text) - draw(st.integers(0, 12))].encode(draw(st.sampled_from(["utf-8-sig", "cp1252", "utf-16"])))


def check_sizes(folder, data, block_bytes):
    (path := folder / "log.csv").write_bytes(data)
    small = outcome(path, can_split=lambda *_: False)
    assert outcome(path) == small
    assert outcome(path, HEAD_LINES=8, BLOCK_BYTES=block_bytes, COLUMN_BYTES=0) == small


@settings(max_examples=12)
@given(logs(), st.integers(1, 300))
def test_a_file_reads_the_same_whatever_its_size(tmp_path, data, block_bytes):
    check_sizes(tmp_path, data, block_bytes)


@pytest.mark.slow
@settings(max_examples=300)
@given(logs(), st.integers(1, 300))
def test_many_files_read_the_same_whatever_their_size(tmp_path, data, block_bytes):
    check_sizes(tmp_path, data, block_bytes)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads 50 plain rows and then some more, with a head and blocks of a few rows."""
    monkeypatch.setattr(rows, "HEAD_LINES", 8)
    monkeypatch.setattr(rows, "BLOCK_BYTES", 100)
    monkeypatch.setattr(rows, "COLUMN_BYTES", 0)

    def read(cell, more):
        (tmp_path / "log.csv").write_text("t;p\n" + "".join(f"{row};{cell}\n" for row in range(50)) + more)
        return sl.read_measurements(tmp_path / "log.csv")

    return read


def test_a_decimal_mark_that_shows_late_holds_for_the_rows_before(read):
    assert read("1.234", "50;0,5\n")["p"][[0, -1]].tolist() == [1234, 0.5]
    assert read("1,234", "50;0.5\n")["p"][[0, -1]].tolist() == [1234, 0.5]
    assert read("1,234", "50;0,5\n")["p"][[0, -1]].tolist() == [1.234, 0.5]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("# note\n\nsoon;1 bar\n", "line 54: 'soon' is not a time"),
        ("50;1 kPa\n", "line 52: this column changes its unit from bar to kPa"),
        ("50;1;2\n", "line 52: 3 values under 2 column names"),
        ('50;"1\n51;2\n', "line 52: a quotation mark is never closed"),
    ],
)
def test_a_fault_far_below_the_head_is_named_with_its_line(read, more, message):
    with pytest.raises(sl.SurgelineError, match=message):
        read("1 bar", more)


def test_a_last_row_that_is_cut_inside_quotation_marks_is_left_out_aloud(read):
    with pytest.warns(sl.SurgelineWarning, match="line 52: the file ends in the middle of this row"):
        assert read('"1.5"', '50;"1.')["p"].tolist() == [1.5] * 50


@given(st.lists(st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2060, 1, 1)), min_size=1), st.data())
def test_timestamps_of_any_style_agree_with_pythons_own_reading(tmp_path, stamps, data):
    style = data.draw(st.sampled_from([*STYLES, "%Y%m%dT%H%M%S", "%Y%m%dT%H%M+05:30", "%d.%m.%Y %H:%M:%S,%f"]))
    texts = [stamp.strftime(style) for stamp in sorted(stamps)]
    (tmp_path / "log.csv").write_text("time;p\n" + "".join(f"{text};1\n" for text in texts))
    read = [datetime.datetime.strptime(text, style) for text in texts]
    record = sl.read_measurements(tmp_path / "log.csv", date_order="mdy" if "%p" in style else None)
    np.testing.assert_allclose(record.t, [(stamp - read[0]).total_seconds() for stamp in read], rtol=1e-15)


@given(st.lists(st.text("0123.,-+e ", max_size=9) | st.sampled_from(ODD_CELLS[:26]), min_size=1), st.sampled_from(".,"))
def test_arrow_reads_each_number_as_the_rules_for_one_cell_do(cells, mark):
    reader = NumberReader("log.csv", mark)
    reader.add(from_list(cells), np.arange(len(cells)))
    alone = [read_numbers([cell], mark, [1], "log.csv").values[0] for cell in cells]
    np.testing.assert_array_equal(reader.finish("p", "").values, alone)


@pytest.mark.slow
def test_reading_a_text_file_does_not_load_pandas(tmp_path):
    (tmp_path / "log.csv").write_text('Tag,Time,Value\nA,2024-01-01 10:00,"1,234.5"\n# note\nB,2024-01-01 10:00,Bad\n')
    code = "import sys, surgeline; surgeline.read_measurements(sys.argv[1]); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "log.csv"]).returncode == 0
