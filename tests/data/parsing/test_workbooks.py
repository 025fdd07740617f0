"""Old workbooks, number formats, and reading from several threads."""

import datetime
import warnings
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest
import xlwt

import portopt as po


def test_an_old_workbook(tmp_path, capsys):
    book = xlwt.Workbook()
    book.add_sheet("Cover").write(0, 0, "Prepared for the committee")
    sheet = book.add_sheet("Returns")
    rows = [("Date", 700), (datetime.date(2024, 3, 8), 0.0125), (datetime.date(2024, 3, 11), -0.02)]
    for row, (cells, formats) in enumerate(
        zip(rows, [("@", "0000"), *2 * [("D-MMM-YY", "0.00%")]], strict=True)
    ):
        for column in (0, 1):
            sheet.write(row, column, cells[column], xlwt.easyxf(num_format_str=formats[column]))
    book.save(path := tmp_path / "book.xls")
    returns = po.read_returns(path, unit="percent")
    assert returns["0700"].rename(lambda date: date.date()).to_dict() == dict(rows[1:])
    assert capsys.readouterr().out == ""


def test_number_formats_show_currencies(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "KO", "SAP"])
    book.active.append([datetime.date(2024, 3, 8), 60.5, 170])
    book.active["B2"].number_format, book.active["C2"].number_format = '"$"#,##0.00', "#,##0.00 [$€-407]"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(po.DataError, match=r"KO in \$, SAP in €"):
        po.read_prices(tmp_path / "book.xlsx")


def test_a_table_away_from_the_corner_keeps_its_formats_and_places(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Date", "KO"), ("2024-03-08", 0.0125), ("2024-03-11", "1.2x")]:
        book.active.append([None, None, *row])
    book.active["D2"].number_format = "0.00%"
    book.save(path := tmp_path / "book.xlsx")
    assert po.read_returns(path, unit="percent", end="2024-03-08")["KO"].tolist() == [0.0125]
    with pytest.raises(po.DataError, match="row 3, column 4"):
        po.read_returns(path)


def test_threads_leave_the_warning_filters_as_they_were(tmp_path, prices):
    prices.to_excel(path := tmp_path / "prices.xlsx")
    po.read_prices(path)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert {table.shape for table in pool.map(po.read_prices, [path] * 12)} == {prices.shape}
    assert warnings.filters == before


def test_months_written_as_decimals(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Date", "P"), (2021.01, 3793.7), (2021.09, 4445.5), (2021.1, 4460.7), (2021.11, 4667.4)]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert po.DataSource(tmp_path / "book.xlsx").load().prices.index.month.tolist() == [1, 9, 10, 11]


def test_a_sheet_is_measured_before_its_cells_are_laid_out(tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 20):
        book.active.cell(row, 16_000, 1.5)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(po.ConfigError, match=r"cells of.*limits.file_bytes"):
        po.read_prices(tmp_path / "book.xlsx", limits=po.Limits(file_bytes=1_000_000))
