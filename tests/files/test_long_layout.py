"""Logs with a row for each tag and time."""

import itertools

import numpy as np
import pytest

import surgeline as sl

pytestmark = pytest.mark.filterwarnings("error::surgeline.SurgelineWarning")
nan = np.nan
HISTORIAN = {
    "Tag": ["PT-1", "TT-1", "PT-1", "TT-1"],
    "Timestamp": ["2024-03-01 10:00:00"] * 2 + ["2024-03-01 10:00:01"] * 2,
    "Value": [4.1, 33, 4.2, 34],
}


def assert_holds(record, t, columns):
    assert record.t.tolist() == t
    assert sorted(record.names) == sorted(columns)
    for name, values in columns.items():
        np.testing.assert_allclose(record[name], values, rtol=1e-12)


def text_of(header, columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_each_tag_becomes_a_column(read_columns, step):
    record = read_columns({name: cells[::step] for name, cells in HISTORIAN.items()})
    assert_holds(record, [0, 1], {"PT-1": [4.1, 4.2], "TT-1": [33, 34]})
    assert (str(record.start), record.gaps) == ("2024-03-01 10:00:00", {})


def test_qualities_and_units_have_columns_of_their_own(read_columns):
    record = read_columns(HISTORIAN | {"Quality": ["Good", "Good", "Bad", "Good"], "Unit": ["bar", "degC"] * 2})
    assert_holds(record, [0, 1], {"PT-1": [4.1e5, nan], "TT-1": [306.15, 307.15]})
    assert record.gaps == {"PT-1": {"Bad": 1}}


def test_the_columns_may_come_in_any_order(read_log):
    columns = HISTORIAN | {"Quality": ["Good", "Uncertain", "Good", "Good"]}
    for order in itertools.permutations(columns):
        record = read_log(text_of(",".join(order), [columns[name] for name in order]))
        assert_holds(record, [0, 1], {"PT-1": [4.1, 4.2], "TT-1": [nan, 34]})


@pytest.mark.parametrize(
    "header",
    [
        "TagName,DateTime,Value",
        "NAME,TS,VALUE",
        "_field,_time,_value",
        "tagpath,t_stamp,floatvalue",
        "Point,Time,Reading",
        "Messstelle,Zeitstempel,Wert",
        "which,when,how much",
    ],
)
def test_the_columns_may_have_any_historians_names(read_log, header):
    assert_holds(read_log(text_of(header, HISTORIAN.values())), [0, 1], {"PT-1": [4.1, 4.2], "TT-1": [33, 34]})


@pytest.mark.parametrize("rows", ["01234", "02413", "43210"], ids=["by time", "by tag", "newest first"])
def test_tags_may_have_times_of_their_own(read_log, rows):
    lines = ["A,0,1\n", "B,0.5,10\n", "A,1,2\n", "B,2,20\n", "A,2,3\n"]
    record = read_log("tag,t,value\n" + "".join(lines[int(row)] for row in rows))
    assert_holds(record, [0, 0.5, 1, 2], {"A": [1, nan, 2, 3], "B": [nan, 10, nan, 20]})
    assert record.gaps == {"A": {"": 1}, "B": {"": 2}}
    assert record.samples("B").times.tolist() == [0.5, 2]


def test_rows_in_no_order_are_sorted_aloud(read_log):
    with pytest.warns(sl.SurgelineWarning, match="not in order of time"):
        record = read_log("tag,t,value\nA,2,3\nA,0,1\nB,2,20\nA,1,2\nB,1,10\n")
    assert_holds(record, [0, 1, 2], {"A": [1, 2, 3], "B": [nan, 10, 20]})


def test_a_table_without_a_header_is_known_by_its_cells(read_log):
    record = read_log("A,0,1,Good\nB,1,2,Good\nA,2,3,Bad\nB,3,4,Good\n", time="column 2")
    assert_holds(record, [0, 1, 2, 3], {"A": [1, nan, nan, nan], "B": [nan, 2, nan, 4]})


def test_much_text_in_a_row_does_not_hide_the_separator_or_the_first_row(read_log):
    assert read_log("Unit,Quality,Value,Time,Tag\nkPa,Good,4,2024-03-13 10:00:00,PT\n")["PT"].tolist() == [4000]
    assert_holds(read_log("Tag,t,Value\nA,1,1\nA,2,5\n"), [1, 2], {"A": [1, 5]})


def test_a_time_that_a_tag_repeats_keeps_both_values(read_log):
    record = read_log("tag,t,value\nA,0,1\nB,1,5\nA,1,1\nA,1,2\nB,2,6\n")
    assert_holds(record, [0, 1, 1, 2], {"A": [1, 1, 2, nan], "B": [nan, 5, nan, 6]})


@pytest.mark.parametrize(
    ("name", "good", "bad", "gap"),
    [
        ("Quality", "Good: Non-specific", "Bad_CommunicationError", "Bad_CommunicationError"),
        ("OPCQuality", "192", "0", "OPCQuality 0"),
        ("Quality", "216", "64", "Quality 64"),
        ("StatusCode", "0", "2147483648", "StatusCode 2147483648"),
        ("StatusCode", "0x00000000", "0x40000000", "StatusCode 0x40000000"),
        ("Status", "", "S", "S"),
        ("IsGood", "1", "0", "IsGood 0"),
        ("Questionable", "False", "True", "Questionable True"),
    ],
)
def test_a_value_that_is_not_good_is_a_counted_gap(read_log, name, good, bad, gap):
    record = read_log(f"Tag,Time,Value,{name}\nA,0,1,{bad}\nA,1,2,{good}\nA,2,3,{bad}\nA,3,Comm Fail,{bad}\n")
    assert_holds(record, [0, 1, 2, 3], {"A": [nan, 2, nan, nan]})
    assert record.gaps == {"A": {gap: 2, "Comm Fail": 1}}


def test_codes_of_quality_that_could_mean_either_are_read_with_a_warning(read_log):
    with pytest.warns(sl.SurgelineWarning, match="commonest entry, 0, is taken to mean good"):
        record = read_log("Tag,Time,Value,Quality\nA,0,1,0\nA,1,2,1\nA,2,3,0\n")
    assert_holds(record, [0, 1, 2], {"A": [1, nan, 3]})


def test_a_wide_table_may_have_qualities_too(read_log):
    assert read_log("Time,Value,Quality\n0,1,Good\n1,0,Bad\n").gaps["Value"] == {"Bad": 1}
    assert read_log("Time,p,p Quality,T\n0,1,192,5\n1,0,24,6\n").gaps == {"p": {"p Quality 24": 1}}
    assert read_log("Time,steam,steam quality\n0,1,0.9\n1,2,1\n").gaps == {}


def test_a_tag_may_be_named_like_a_number_or_a_total(read_log):
    rows = "".join(f"{tag},2024-03-01 10:00,{value}\n" for value, tag in enumerate(["007", "101A", "5K", "Total"]))
    assert_holds(read_log("Tag,Time,Value\n" + rows), [0], {"007": [0], "101A": [1], "5K": [2], "Total": [3]})
    assert_holds(read_log("channel,t,value\n1,0,5\n2,0,6\n1,1,7\n2,1,8\n"), [0, 1], {"1": [5, 7], "2": [6, 8]})


def test_two_machines_tags_of_one_name_are_kept_apart(read_log):
    record = read_log("Asset,Tag,Time,Value\nK1,p,0,1\nK2,p,0.5,2\nK1,p,1,3\nK2,p,1.5,4\n")
    assert_holds(record, [0, 0.5, 1, 1.5], {"K1.p": [1, nan, 3, nan], "K2.p": [nan, 2, nan, 4]})
    record = read_log("t,who,p,n\n0,K1,1,5\n0,K2,2,6\n1,K1,3,7\n1,K2,4,8\n")
    assert_holds(record, [0, 1], {"K1.p": [1, 3], "K2.p": [2, 4], "K1.n": [5, 7], "K2.n": [6, 8]})


def test_a_column_of_states_or_row_numbers_does_not_make_a_table_long(read_log):
    assert read_log("t,state,value\n0,off,1\n1,off,2\n2,on,3\n3,on,4\n")["value"].tolist() == [1, 2, 3, 4]
    assert read_log("id,t,value\n1,0,5\n2,1,6\n")["value"].tolist() == [5, 6]
    assert read_log("t,tag,p\n0,start,1\n1,,2\n")["p"].tolist() == [1, 2]


def test_the_caller_states_units_by_tag_or_for_all(read_log):
    text = text_of("Tag,Time,Value", HISTORIAN.values())
    record = read_log(text, units={"Value": "kPa", "TT-1": "degC"})
    assert_holds(record, [0, 1], {"PT-1": [4100, 4200], "TT-1": [306.15, 307.15]})
    with pytest.raises(sl.SurgelineError, match="Did you mean 'PT-1'"):
        read_log(text, units={"PT-2": "bar"})


def test_a_lone_tag_also_answers_to_the_name_of_its_column(read_log):
    record = read_log("Tag,Time,Value\nA,0,1\nA,1,2\n")
    assert record["A"].tolist() == record["Value"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0,1,bar\nA,1,2,kPa\n", "the tag 'A' has several units, bar and kPa"),
        ("A,0,1,\nB,0,1,\nA,1,1,\nB,1,1,\nA,0,1,\n", "line 6: the time of A runs backwards"),
        ("A,0,1,\nA,1,1,\nA,2,1,\n,3,1,\n", "line 5: this row has no tag"),
    ],
)
def test_faults_are_named(read_log, rows, message):
    with pytest.raises(sl.SurgelineError, match=message):
        read_log("Tag,Time,Value,Unit\n" + rows)
