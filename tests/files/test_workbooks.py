"""What a workbook shows beyond its stored values, and workbooks that would not fit in memory."""

import datetime
import io
import zipfile

import numpy as np
import pytest
import xlsxwriter

import surgeline as sl

pytestmark = pytest.mark.filterwarnings("error::surgeline.SurgelineWarning")


def xlsx(rows, formats=(), merged=(), stray=None):
    """`formats` are the columns' number formats, and `merged` pairs of a range and its contents."""
    with xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True}) as book:
        page = book.add_worksheet("Log")
        for column, code in enumerate(formats):
            page.set_column(column, column, None, book.add_format({"num_format": code}))
        for number, row in enumerate(rows):
            page.write_row(number, 0, row)
        for cells, contents in merged:
            page.merge_range(cells, contents)
        if stray:
            page.write(stray, "note")
    return stream.getvalue()


def ods(*rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Log">'
            + "".join(rows)
            + "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return stream.getvalue()


def ods_row(*cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(cells)}</table:table-row>'


def ods_cell(value, kind="float", more=""):
    if isinstance(value, str):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{value}</text:p></table:table-cell>'
    return f'<table:table-cell office:value-type="{kind}" office:value="{value}" {more}/>'


def rewritten(data, change):
    """The workbook with `change` applied to each of its parts."""
    source = zipfile.ZipFile(io.BytesIO(data))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(name, change(source.read(name)))
    return stream.getvalue()


@pytest.mark.parametrize("header", ["opening", "opening [%]"])
@pytest.mark.parametrize("code", ["0%", "0.0 %;[Red]-0.0 %"])
def test_cells_that_are_shown_as_per_cent(read_log, header, code):
    assert read_log(xlsx([["t", header], [0, 0.07]], ["General", code]))["opening"] == pytest.approx([0.07])


def test_a_per_cent_sign_that_is_only_text_does_not_scale(read_log):
    assert read_log(xlsx([["t", "opening [%]"], [0, 7]], ["General", '0" %"']))["opening"] == pytest.approx([0.07])


def test_per_cent_among_bare_numbers_is_read_with_a_warning(read_log):
    assert read_log("t,opening [%]\n0,50%\n1,60\n")["opening"] == pytest.approx([0.5, 0.6])
    with pytest.warns(sl.SurgelineWarning, match="only some cells are in per cent"):
        read_log("t,opening\n0,50%\n1,0.6\n")


@pytest.mark.parametrize(
    ("header", "merged"),
    [
        ([["t", "p1", "p2"], ["s"]], [("B2:C2", "barg")]),
        ([[], ["t", "p1", "p2"]], [("B1:C1", "Pressure [barg]")]),
        ([[], ["", "p1", "p2"]], [("A1:A2", "t"), ("B1:C1", "Pressure (barg)")]),
        ([["t", "p1", "p2"], []], [("A1:A2", "t"), ("B2:C2", "[barg]")]),
    ],
)
def test_a_merged_unit_holds_for_all_its_columns(read_log, header, merged):
    record = read_log(xlsx([*header, [0, 1, 2], [1, 1, 2]], merged=merged))
    assert (record.t.tolist(), record["p1"][0], record["p2"][0]) == ([0, 1], 201325, 301325)


def test_a_merged_tag_holds_for_all_its_rows(read_log):
    rows = [["Tag", "Time", "Value"], ["", 0, 1], ["", 1, 2], ["", 0, 3], ["", 1, 4]]
    record = read_log(xlsx(rows, merged=[("A2:A3", "PT-1"), ("A4:A5", "PT-2")]))
    assert (record["PT-1"].tolist(), record["PT-2"].tolist()) == ([1, 2], [3, 4])


def test_ods_has_per_cent_and_merged_cells_too(read_log):
    record = read_log(
        ods(
            ods_row(*map(ods_cell, ["t", "p1", "p2", "opening [%]"])),
            ods_row(
                ods_cell("s"), ods_cell("kPa", more='table:number-columns-spanned="2"'), "<table:covered-table-cell/>"
            ),
            ods_row(ods_cell(0), ods_cell(2, more='table:number-columns-repeated="2"'), ods_cell(0.5, "percentage")),
            ods_row('<table:table-cell table:number-columns-repeated="1024"/>', repeats=1_048_000),
        )
    )
    assert [record[name][0] for name in record.names] == [2000, 2000, 0.5]


@pytest.mark.parametrize(
    ("first", "code"),
    [(45322.5, "yyyy-mm-dd hh:mm:ss.000"), (45322, "d.m.yy h:mm"), (0.5, "hh:mm:ss"), (2, "[h]:mm:ss")],
)
def test_times_keep_their_steps_below_a_millisecond(read_log, first, code):
    record = read_log(xlsx([["Time", "p"], *([first + step / 4000 / 86400, 1] for step in range(9))], [code]))
    # The file holds 16 digits of a date, which is 0.9 microseconds.
    np.testing.assert_allclose(record.t, np.arange(9) / 4000, rtol=0, atol=1.1e-6)


def test_whole_seconds_stay_whole(read_log):
    record = read_log(
        xlsx([["Time", "p"], *([round(45322.5 + step / 86400, 10), 1] for step in range(9))], ["d/m/y h:mm"])
    )
    assert (record.t.tolist(), record.start) == (list(range(9)), datetime.datetime(2024, 1, 31, 12))


@pytest.mark.parametrize(
    ("cell", "reach"), [("XFD1048576", "1048576 and column XFD"), ("AZ500000", "500000 and column AZ")]
)
def test_a_stray_far_cell_is_refused_with_its_place(read_log, cell, reach):
    with pytest.raises(sl.SurgelineError, match=f"sheet 'Log' is nearly empty, but reaches to row {reach}"):
        read_log(xlsx([["t", "p"], [0, 1]], stray=cell))


def test_cells_that_an_ods_file_repeats_by_the_million_are_refused(read_log):
    with pytest.raises(sl.SurgelineError, match="nearly empty"):
        read_log(ods(ods_row(ods_cell(1, more='table:number-columns-repeated="1000"'), repeats=50_000)))


def test_sizes_that_are_only_declared_do_no_harm(read_log):
    def inflate(part):
        part = part.replace(b'dimension ref="A1:B2"', b'dimension ref="A1:XFD1048576"')
        return part.replace(b'uniqueCount="2"', b'uniqueCount="2000000000"')

    assert read_log(rewritten(xlsx([["t", "p"], [0, 1]]), inflate))["p"].tolist() == [1]


def test_files_that_unpack_out_of_all_proportion_are_refused(read_log, monkeypatch):
    import pyarrow as pa
    import pyarrow.parquet as pq
    from scipy.io import savemat

    monkeypatch.setattr("surgeline.files.text.SMALL_UNPACKED", 1 << 20)
    zeros = np.zeros(1 << 19)
    workbook = rewritten(xlsx([["t", "p"], [0, 1]]), lambda part: part + b" " * (1 << 20))
    savemat(matlab := io.BytesIO(), {"p": zeros}, do_compression=True)
    pq.write_table(pa.table({"p": zeros}), parquet := io.BytesIO())
    for data in (workbook, matlab.getvalue(), parquet.getvalue()):
        with pytest.raises(sl.SurgelineError, match="unpacked, it is larger than"):
            read_log(data)
