"""The ways in which a log gives its time."""

import datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import surgeline as sl

pytestmark = pytest.mark.filterwarnings("error::surgeline.SurgelineWarning")
NOON = datetime.datetime(2024, 1, 31, 12)
#: The same moment as Unix, a spreadsheet and MATLAB count it.
UNIX, SPREADSHEET, MATLAB = 1706702400, 45322.5, 739282.5


def midnight(stamp):
    return stamp.replace(hour=0, minute=0, second=0)


def since_midnight(stamp):
    return stamp - midnight(stamp)


@pytest.fixture
def read_parquet(tmp_path):
    def read(columns, **options):
        pq.write_table(pa.table(columns), tmp_path / "a.parquet")
        return sl.read_measurements(tmp_path / "a.parquet", **options)

    return read


@pytest.mark.parametrize("a_second", [1, 10**3, 10**6, 10**9])
def test_unix_times_in_any_unit(read_columns, a_second):
    record = read_columns({"time": [(UNIX + second) * a_second for second in (0, 1, 3)], "p": [1, 2, 3]})
    assert (record.t.tolist(), record.start) == ([0, 1, 3], NOON)


def test_nanoseconds_survive(read_log, read_parquet):
    counts = [UNIX * 10**9 + step for step in (1, 26, 51)]
    records = [
        read_log("ts,p\n" + "".join(f"{count},1\n" for count in counts)),
        read_log("time,p\n" + "".join(f"2024-01-31 12:00:00.{count % 10**9:09},1\n" for count in counts)),
        read_parquet({"timestamp_ns": counts, "p": [1, 2, 3]}),
        read_parquet({"when": pa.array(counts, pa.timestamp("ns")), "p": [1, 2, 3]}),
    ]
    assert [record.t.tolist() for record in records] == [[0, 25e-9, 50e-9]] * 4


@pytest.mark.parametrize("name", ["t", "datenum"])
def test_matlab_day_numbers(read_columns, name):
    record = read_columns({name: [MATLAB + second / 86400 for second in (0, 1, 2.5)], "p": [1, 2, 3]})
    assert (record.t.tolist(), record.start) == ([0, 1, 2.5], NOON)


def test_day_numbers_keep_steps_below_a_millisecond(read_columns):
    record = read_columns({"timestamp": [SPREADSHEET + step / 4000 / 86400 for step in range(5)], "p": [1] * 5})
    # A double holds such a number to 0.6 microseconds.
    np.testing.assert_allclose(record.t, np.arange(5) / 4000, rtol=0, atol=1.1e-6)


def test_numbers_that_may_be_days_or_seconds_name_the_option(read_log):
    text = f"t,p\n{MATLAB},1\n{MATLAB + 0.5},2\n"
    with pytest.warns(sl.SurgelineWarning, match=r"read as seconds. If it holds MATLAB's dates.*--unit"):
        assert np.diff(read_log(text).t) == 0.5
    assert np.diff(read_log(text, units={"t": "s"}).t) == 0.5
    record = read_log(text, units={"t": "day"})
    assert (record.t.tolist(), record.start) == ([0, 43200], NOON)


@pytest.mark.parametrize("date", [datetime.datetime.date, midnight])
@pytest.mark.parametrize("clock", [datetime.datetime.time, "{:%X}".format, since_midnight])
def test_a_date_and_a_time_column_in_parquet(read_parquet, date, clock):
    stamps = [datetime.datetime(2024, 1, 31, 23, 59, 58) + datetime.timedelta(seconds=step) for step in range(4)]
    columns = {"date": list(map(date, stamps)), "time": list(map(clock, stamps)), "p": [1] * 4}
    for record in (read_parquet(columns), read_parquet(columns, time="date")):
        assert (record.t.tolist(), record.start, record.names) == ([0, 1, 2, 3], stamps[0], ["p"])


def test_a_time_in_several_columns(read_columns):
    record = read_columns({"Date": ["2024-01-31"] * 2, "Time": ["12:00:00"] * 2, "Millitm": [0, 250], "p": [1, 2]})
    assert (record.t.tolist(), record.start) == ([0, 0.25], NOON)
    record = read_columns({"Date": [45322, 45323], "Time": [0.5, 0.25], "p": [1, 2]})
    assert (record.t.tolist(), record.start) == ([0, 64800], NOON)


@pytest.mark.parametrize("times", [[UNIX + 3, UNIX + 1, UNIX], [f"2024-01-31 12:00:0{second}" for second in (3, 1, 0)]])
def test_a_log_with_its_newest_row_first_is_turned_round(read_columns, times):
    record = read_columns({"time": times, "p": [30, 10, 0]})
    assert (record.t.tolist(), record["p"].tolist(), record.start) == ([0, 1, 3], [0, 10, 30], NOON)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("5 4 3 4 1", "line 5: time runs forwards in a log that has its newest row first"),
        ("23:59:59 00:00:01", "line 3: time runs backwards"),
    ],
)
def test_what_only_looks_like_newest_first_is_refused(read_log, times, message):
    with pytest.raises(sl.SurgelineError, match=message):
        read_log("time,p\n" + "".join(f"{time},1\n" for time in times.split()))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,p\n638423424000000000,1\n", {}, "too large for that and are no Unix times.*--unit"),
        ("Time,A,Time,B\n10:00,1,10:01,5\n10:02,2,10:03,6\n", {}, r"'B' may have its own in 'Time \(2\)'.*--time"),
        ("t,A,t,B\n0,1,1,5\n2,2,3,6\n", {}, "'B' may have its own"),
        ("a,b\n1,2\n3,4\n,\n5,6\n", {"period": 1}, "line 4: this is not counted as a row"),
    ],
)
def test_doubtful_times_come_with_a_warning(read_log, text, options, message):
    with pytest.warns(sl.SurgelineWarning, match=message):
        read_log(text, **options)


def test_parquet_may_hold_columns_that_are_no_numbers(read_parquet):
    record = read_parquet({"t": [0, 1], "list": [[1], [2]], "none": [None, None], "p": ["1,5", "2"]})
    assert (record["p"].tolist(), record.gaps["none"]) == ([1.5, 2], {"": 2})


def test_a_lone_column_as_pandas_writes_it(read_log, tmp_path):
    pandas = pytest.importorskip("pandas")
    for index in (pandas.date_range(NOON, periods=3, freq="2s"), pandas.timedelta_range(0, periods=3, freq="2s")):
        series = pandas.Series([1, None, 3], index, name="p [bar]")
        for record in (read_log(series.to_csv()), read_log(series.to_frame().to_parquet())):
            assert record.t.tolist() == [0, 2, 4]
            np.testing.assert_array_equal(record["p"], [1e5, np.nan, 3e5])
    assert read_log(series.to_csv(index=False), period=2).samples("p").times.tolist() == [0, 4]
    assert read_log(series.rename(None).to_csv())["0"][2] == 3
