import pytest

import surgeline as sl


@pytest.fixture
def read_log(tmp_path):
    """Reads measurements from a file with this text, or these bytes."""

    def read(content, name="record.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sl.read_measurements(tmp_path / name, **options)

    return read


@pytest.fixture(params=["csv", "xlsx", "parquet", "mat"])
def read_columns(request, tmp_path):
    """Reads measurements from these columns, saved in each format in turn."""

    def read(columns, **options):
        path = tmp_path / f"record.{request.param}"
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        if request.param == "csv":
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
        elif request.param == "xlsx":
            import xlsxwriter

            with xlsxwriter.Workbook(path) as book:
                page = book.add_worksheet()
                for number, row in enumerate(rows):
                    page.write_row(number, 0, row)
        elif request.param == "parquet":
            import pyarrow as pa
            import pyarrow.parquet as pq

            pq.write_table(pa.table(columns), path)
        else:
            from scipy.io import savemat

            savemat(path, columns)
        return sl.read_measurements(path, **options)

    return read
