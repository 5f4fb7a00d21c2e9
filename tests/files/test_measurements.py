import datetime
import io
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surgeline as sl


@pytest.fixture
def read(read_log):
    return read_log


def test_a_result_file_reads_back(read):
    record = read("# surgeline result, format 1\ntime [s],plenum.p [Pa],pipe.p[3] [Pa],x[0],cell[1].T [K]\n0,1,2,3,4\n")
    assert record.units == {"plenum.p": "Pa", "pipe.p[3]": "Pa", "x[0]": "", "cell[1].T": "K"}
    assert (record.t.tolist(), record["pipe.p[3]"].tolist()) == ([0], [2])


def test_units_in_headers_become_si(read):
    record = read(
        "Zeit (min);p [barg];T (°C);n [1/min];q, m³/h;dp [kPa];force [kN];Pressure (suction);opening [%]\n"
        "0,5;1,5;20;3000;7200;2;3;4;50\n"
    )
    assert record.t.tolist() == [30]
    values = [record[name][0] for name in record.names]
    assert values == pytest.approx([251325, 293.15, 100 * np.pi, 2, 2000, 3000, 4, 0.5])
    assert record.column("T", "K", difference=True) == pytest.approx([20])
    with pytest.raises(sl.SurgelineError, match=r"column 'p': bar cannot be converted to kg/s"):
        record.column("p", "kg/s")
    with pytest.raises(sl.SurgelineError, match="Did you mean 'opening'"):
        record["openin"]


def test_the_caller_can_state_units(read):
    text = "t,PIT,FIT [furlongs per fortnight?]\n0,2,3\n"
    with pytest.raises(sl.SurgelineError, match=r"column 'FIT'.*not a known unit.*--unit"):
        read(text)["FIT"]
    record = read(text, units={"PIT": "kPa", "FIT": "kg/h", "t": "ms"})
    assert (record["PIT"][0], record["FIT"][0]) == pytest.approx((2000, 3 / 3600))


def test_a_unit_is_never_lost_in_silence(read):
    assert read("t,p,n\n# [min], [bar], [-]\n1,2,3\n")["p"].tolist() == [2e5]
    assert read("s,bar\nTime,pressure\n0,2\n")["pressure"].tolist() == [2e5]
    for units in (",cubits", "s,cubits"):
        with pytest.raises(sl.SurgelineError, match=r"column 'p'.*cubits.*--unit"):
            read(f"Time,p\n{units}\n0,1\n")["p"]
    with pytest.warns(sl.SurgelineWarning, match=r"column 'p_barg': its name ends in barg"):
        read("t,p_barg\n0,1\n")["p_barg"]
    with pytest.warns(sl.SurgelineWarning, match=r"time column 'age_ms'"):
        read("age_ms,p\n0,1\n", time="age_ms")


def test_a_standard_volume_becomes_a_mass_where_the_gas_is_known(read):
    # A mole of ideal gas takes 22.414 litres at 0 degC and 1 atm.
    flow = read("t,q [Nm3/h]\n0,3600\n").column("q", "kg/s", molar_mass=0.028)
    assert flow == pytest.approx([28 / 22.414], rel=1e-5)


def test_a_format_that_holds_no_table_is_refused_as_that(read):
    with pytest.raises(sl.SurgelineError, match="is JSON, a format that is not read"):
        read('{"t": [0, 1], "p": [1, 2]}')


def test_historian_text_becomes_counted_gaps(read):
    record = read("t,a,b\n0,Bad,Comm Fail\n1,1,2\n2,Bad,\n3,Out of Serv,4\n4,5,inf\n")
    assert record.gaps == {"a": {"Bad": 2, "Out of Serv": 1}, "b": {"Comm Fail": 1, "": 1, "inf": 1}}
    np.testing.assert_array_equal(record["a"], [np.nan, 1, np.nan, np.nan, 5])
    assert record.samples("b").times.tolist() == [1, 3]
    assert "a; gaps: 2 Bad and 1 Out of Serv" in str(record)


def test_a_row_of_nothing_but_gaps_keeps_its_place_in_time(read):
    assert read("a,b\n1,2\nBad,Bad\n3,4\n", period=2).samples("a").times.tolist() == [0, 4]


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-01-31 23:00:00", "2024-02-01 00:00:30"),
        ("2024-01-31T23:00", "2024-02-01T00:00:30.000"),
        ("2024-01-31T23:00:00Z", "2024-02-01T05:30:30+05:30"),
        ("31/01/2024 23:00", "01/02/2024 00:00:30"),
        ("1/31/2024 11:00:00 PM", "2/1/2024 12:00:30 AM"),
        ("31.01.24 23:00", "01.02.24 00:00:30"),
        ("31-Jan-24 23:00:00", "01-Feb-24 00:00:30"),
        ('"Jan 31, 2024 23:00"', '"Feb 1, 2024 0:00:30"'),
        ("20240131T230000", "20240201T000030"),
        ("1706742000", "1706745630"),
        ("1706742000000", "1706745630000"),
        ("45322.958333333336", "45323.00034722222"),
    ],
    ids=lambda stamps: stamps[0],
)
def test_timestamps_become_seconds_from_the_first(read, stamps):
    record = read("Timestamp,p\n{},1\n{},2\n".format(*stamps))
    assert record.t.tolist() == [0, 3630]
    assert record.start.replace(tzinfo=None) == datetime.datetime(2024, 1, 31, 23)


def test_date_and_time_in_two_columns_or_split_by_spaces(read):
    assert read("Date;Time;p\n31.01.2024;23:59:59,5;1\n01.02.2024;00:00:01;2\n").t.tolist() == [0, 1.5]
    assert read("stamp p\n2024-01-31 23:59:59 1\n2024-02-01 00:00:01 2\n").t.tolist() == [0, 2]
    assert read("date time p\n2024-01-31 23:59:59 1\n2024-02-01 00:00:01 2\n").t.tolist() == [0, 2]
    assert read("clock,p\n10:00:00,1\n10:01:00,2\n").t.tolist() == [0, 60]


def test_an_ambiguous_date_order_is_named(read):
    text = "time,p\n01/01/2024,1\n02/01/2024,2\n"
    with pytest.raises(
        sl.SurgelineError, match=r"line 3: '02/01/2024' may have the day or the month first.*--date-order"
    ):
        read(text)
    assert read(text, date_order="dmy").t[1] == 86400
    assert read(text, date_order="mdy").t[1] == 31 * 86400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,p\n0,1\n2,1\n1,1\n", "line 4: time runs backwards, from 2 to 1"),
        ("time,p\n2024-10-27 02:59,1\n2024-10-27 02:00,1\n", "line 3: time runs backwards.*clock changed"),
        ("time,p\n2024-01-01 00:00,1\nsoon,2\n", "line 3: 'soon' is not a date or time"),
        ("time,p\n2024-02-29 00:00,1\n2024-02-30 00:00,2\n", "line 3: '2024-02-30 00:00' is not a date"),
        ("time,p\n2024-01-01 00:00Z,1\n2024-01-01 01:00,2\n", "line 3: .*only one states its offset"),
        ("t,p\n0,1\n,2\n", "line 3: '' is not a time"),
        ("t [bar],p\n0,1\n", "time column 't': bar cannot be converted to s"),
        ("t,p\n0,Bad\n", "no column of measured numbers"),
    ],
)
def test_faults_of_time_are_named_with_their_line(read, text, message):
    with pytest.raises(sl.SurgelineError, match=message):
        read(text)


def test_without_a_time_column_the_period_is_asked_for(read):
    text = "u,T\n1,300\n2,301\n3,302\n4,303\n"
    assert read(text)["T"][0] == 300
    with pytest.raises(sl.SurgelineError, match=r"no time column among u and T.*--period"):
        _ = read(text).t
    assert read(text, period="2 ms").t.tolist() == pytest.approx([0, 0.002, 0.004, 0.006])
    assert read(text, time="u").t.tolist() == [1, 2, 3, 4]
    record = read('"u","Ts",\n1,4,\n2,,\n3,,\n4,,\n\n')
    assert (record.names, record.constants, record.t.tolist()) == (["u"], {"Ts": 4}, [0, 4, 8, 12])


def test_a_file_that_is_still_being_written_loses_its_broken_row_aloud(read):
    with pytest.warns(sl.SurgelineWarning, match="line 4: the file ends in the middle of this row"):
        assert read("t,a,b\n0,10,20\n1,11,21\n2,1")["a"].tolist() == [10, 11]


def test_workbook(read):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.append(["Exported by", "a historian"])
    page = book.create_sheet("Data")
    page.append(["When", "p [kPa]"])
    for minute, value in enumerate([1.234, "Bad", 3]):
        page.append([datetime.datetime(2024, 1, 2, 0, minute), value])
    book.save(stream := io.BytesIO())
    record = read(stream.getvalue(), "a.xlsx")
    assert (record.t.tolist(), record["p"][0], record.gaps) == ([0, 60, 120], 1234, {"p": {"Bad": 1}})


def test_parquet(read, tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    index = pandas.date_range("2024-01-02", periods=3, freq="2s", tz="UTC")
    pandas.DataFrame({"p [bar]": [1.0, None, 3], "n": ["1.5", "Bad", None]}, index).to_parquet(tmp_path / "a.parquet")
    record = sl.read_measurements(tmp_path / "a.parquet")
    assert (record.t.tolist(), record["p"][2], record["n"][0]) == ([0, 2, 4], 3e5, 1.5)
    assert record.gaps == {"p": {"NaN": 1}, "n": {"Bad": 1, "": 1}}
    with pytest.raises(sl.SurgelineError, match="as Parquet"):
        read((tmp_path / "a.parquet").read_bytes()[:-20])


@pytest.mark.parametrize("options", [{"do_compression": True}, {"format": "4"}])
def test_matlab(read, options):
    from scipy.io import savemat

    variables = {"t": np.arange(3.0), "y": np.arange(6.0).reshape(3, 2), "gain": 2.5}
    savemat(stream := io.BytesIO(), variables | ({} if "format" in options else {"s": {"u": [7, 8, 9]}}), **options)
    record = read(stream.getvalue(), "a.mat")
    assert (record.t.tolist(), record["y[1]"].tolist(), record.constants) == ([0, 1, 2], [1, 3, 5], {"gain": 2.5})
    assert "format" in options or record["s.u"].tolist() == [7, 8, 9]
    with pytest.raises(sl.SurgelineError, match="as a MATLAB file"):
        read(stream.getvalue()[:-9], "a.mat")


@given(
    values=st.lists(st.floats(-1e12, 1e12) | st.sampled_from(["Bad", "Comm Fail"]), min_size=1, max_size=12),
    separator=st.sampled_from([",", ";", "\t"]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_values_survive_any_separator_mark_and_encoding(tmp_path, values, separator, comma, encoding):
    values = [0.5, *values]
    rows = "".join(f"{row}{separator}{value}\n" for row, value in enumerate(values))
    text = f"Prüfstand 4\n\ntime [s]{separator}y\n" + (rows.replace(".", ",") if comma and separator != "," else rows)
    (tmp_path / "a").write_bytes(text.encode(encoding))
    record = sl.read_measurements(tmp_path / "a")
    np.testing.assert_array_equal(record["y"], [np.nan if isinstance(value, str) else value for value in values])


@pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")
@given(st.text('0123.,;:/- \n"tTe[]', max_size=60))
def test_any_text_gives_a_record_or_our_error(tmp_path, text):
    (tmp_path / "a").write_text(f"time,p\n{text}")
    try:
        record = sl.read_measurements(tmp_path / "a")
        assert np.all(np.diff(record.t) >= 0)
    except sl.SurgelineError:
        pass


def test_public_records(shared_data):
    def read(pattern):
        return sl.read_measurements(next((shared_data / "measured").glob(pattern)))

    fast = read("ccp/*_1s.csv")
    assert (fast.t[-1], fast["UTGCA_1231_PIT_203_A"][0], fast["UTGCA_1231_FIT_201_A"][-1]) == (3600, 3779.688, 5449.387)
    slow = read("ccp/*_12h")
    assert (len(slow.t), slow.t[1], slow["UTGCA_1231_SE_02_S_A"][-1]) == (1421, 43200, 9329.67)
    gaps = sum(map(Counter, slow.gaps.values()), Counter())
    assert gaps == {"Configure": 4956, "Comm Fail": 267, "Bad": 226, "Out of Serv": 10}
    tanks = read("cascaded_tanks/*.csv")
    assert (tanks.t[-1], tanks["uEst"][0], tanks["yVal"][-1]) == (4 * 1023, 3.2567, 3.7179)
    emps = read("emps/DATA_EMPS.mat")
    assert (len(emps.t), emps.constants["gtau"], emps["vir"][0]) == pytest.approx((24841, 35.15065188, 2.53862809))
    assert read("emps/*PULSES.mat")["pulses_N"][-1] == 5
