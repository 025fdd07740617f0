"""What is ambiguous or damaged stops the reader, with the place and the remedy."""

import gzip

import pandas as pd
import pytest

import portopt as po

GOOD = "Date,A,B\n2024-01-02,10.5,20\n2024-01-03,10.6,21\n2024-01-04,10.7,22\n2024-01-05,10.8,23\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.6", "abc", r"row 3, column 2 \(A\): 'abc' is not a number"),
        ("10.6", "inf", "row 3, column 2"),
        ("10.6", "1e999", "row 3, column 2"),
        ("10.6", "TRUE", "row 3, column 2"),
        ("10.6", "#DIV/0!", "row 3, column 2"),
        ("10.6", "10.6\u00b9", "row 3, column 2"),
        ("10.6", '"10,6"', "row 3, column 2.*decimal mark"),
        ("10.6", "10.6%", "row 3, column 2.*% sign"),
        ("10.6", "-1", r"row 3, column 2 \(A\): the price on 2024-01-03 is -1"),
        ("10.6", "0", "row 3, column 2.*above zero"),
        ("10.6", "1,010.6", "row 3: 4 cells"),
        ("10.6,", "", "row 3: 2 cells"),
        ("10.8,23\n", "1", "row 5: 2 cells"),
        ("10.6", '"10.6', "row 3: a quotation mark"),
        ("2024-01-02", "oops", "row 2, column 1: 'oops' is not a date"),
        ("2024-01-03", "oops", "row 3, column 1: 'oops' is not a date"),
        ("2024-01-05", "oops", "row 5, column 1: 'oops' is not a date"),
        ("2024-01-05", "not a date", "row 5, column 1"),
        ("2024-01-02", "", "row 2, column 1: the date is missing"),
        ("2024-01-05", "", "row 5, column 1: the date is missing"),
        ("2024-01-03", "2024-02-30", "row 3, column 1.*not a valid date"),
        ("2024-01-03", "0224-01-03", "row 3, column 1.*not a valid date"),
        ("2024-01-03", "2024-01", "row 3, column 1.*unlike"),
        ("2024-01-03,10.6,21", "2024-01-03;10.6;21", "row 3"),
        ("2024-01-03", "2024-01-02", "A has conflicting values on 2024-01-02.*row 2.*row 3"),
        ("A,B", "A,A", "A has conflicting.*column 2.*column 3"),
        ("A,B", "A,", "column 3: these values have no heading"),
        ("Date,A,B\n", "", "no heading"),
        (GOOD, "", "empty"),
        (GOOD, "Date,A,B\n", "no row with a date"),
        (GOOD, "A,B\n10.5,20\n10.6,21\n", "no column of dates"),
        (GOOD, "A,B\n45000,1\n45010,2\n44000,3\n", "no column of dates"),
        (GOOD, "Date,A\n02-Jan,1\n03-Jan,2\n", "no column of dates"),
        (GOOD, "date,ticker,close\n2/1/202,LOW,1.5\n2024-01-03,LOW,1.6\n", "row 2, column 1"),
        (GOOD, ",Close,Clse,Volume,Volume\n,A,B,A,B\nDate,,,,\n2024-01-03,1,2,3,4\n", "'Close' for B"),
        (GOOD, "code,day,a,b\n600901,2025-01-13,20.1,20.4\n600901,2025-01-14,20.5,20.8\n", "which column"),
        (GOOD, "<!DOCTYPE html><p>Too many requests", "HTML"),
        (GOOD, "asset,2024-01-02,2024-01-03,2024-01-04\nA,1,2,3\n", "transpose"),
    ],
)
def test_damage_is_reported_with_its_place(write, old, new, message):
    with pytest.raises(po.DataError, match=f"KO.csv.*{message}|{message}.*KO.csv|^{message}"):
        po.read_prices(write(GOOD.replace(old, new)))


def test_rows_are_counted_as_in_an_editor(write):
    with pytest.raises(po.DataError, match="row 7, column 2"):
        po.read_prices(write('"A title\nin two lines"\n\n' + GOOD.replace("10.7", "x")))


def test_cells_that_are_not_asked_for_are_not_read(write):
    path = write(GOOD.replace("10.8", "-37.6"))
    assert po.read_prices(path, assets=["B"]).shape == (4, 1)
    assert po.read_prices(path, end="2024-01-04").shape == (3, 2)


def test_exact_duplicates_are_dropped_with_a_note(write):
    market = po.DataSource(write(GOOD + "2024-01-03,10.60,21\n")).load()
    assert market.prices["B"].tolist() == [20, 21, 22, 23]
    assert "row 6: dropped an exact duplicate" in market.notes[0]


def test_day_or_month_first(write):
    path = write("Date,A\n01/02/2024,1.5\n01/03/2024,1.6\n")
    with pytest.raises(po.DataError, match=r"ambiguous.*`dayfirst`"):
        po.read_prices(path)
    assert po.read_prices(path, dayfirst=True).index[1] == pd.Timestamp("2024-03-01")
    assert po.read_prices(path, dayfirst=False).index[1] == pd.Timestamp("2024-01-03")
    with pytest.raises(po.DataError, match=r"row 4.*not a valid date"):
        po.read_prices(write("Date,A\n13/02/2024,1.5\n14/02/2024,1.6\n02/15/2024,1.6\n"))


def test_a_short_year_may_come_first(write):
    path = write("Date,A\n24-01-15,1.5\n24-01-16,1.6\n")
    with pytest.raises(po.DataError, match=r"ambiguous.*`date_format`"):
        po.read_prices(path)
    assert po.read_prices(path, date_format="%y-%m-%d").index[1] == pd.Timestamp("2024-01-16")


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("Friday, March 8th, 2024", "2024-03-08"),
        ("08-MAR-24", "2024-03-08"),
        ("08mar1968", "1968-03-08"),
        ("8 août 2024", "2024-08-08"),
        ("2024年3月8日", "2024-03-08"),
        ("3/18/2024 4:00:00 PM", "2024-03-18"),
        ("2024-03-08T00:00:00.000Z", "2024-03-08"),
        ("45359.0", "2024-03-08"),
        ("113/03/08", "2024-03-08"),
        ("2024.02", "2024-02-29"),
        ("2024.1", "2024-10-31"),
        ("Feb 2024", "2024-02-29"),
        ("2024M02", "2024-02-29"),
        ("2024-Q1", "2024-03-31"),
        ("2024", "2024-12-31"),
    ],
)
def test_forms_of_dates(write, text, date):
    assert po.read_prices(write(f"Date\tA\n{text}\t1.5\n")).index[0] == pd.Timestamp(date)


@pytest.mark.parametrize(
    ("rows", "point", "comma"),
    [
        ('Date,A\n2024-01-02,"1,234"\n2024-01-03,"1,250"', 1234, 1.234),
        ("Date;A\n2024-01-02;1,234\n2024-01-03;1,250", 1234, 1.234),
        ("Date;A\n2024-01-02;1.234\n2024-01-03;1.250", 1.234, 1234),
    ],
)
def test_a_decimal_mark_or_a_thousands_separator(write, rows, point, comma):
    with pytest.raises(po.DataError, match=r"row 2, column 2.*ambiguous.*`decimal`"):
        po.read_prices(write(rows))
    assert po.read_prices(write(rows), decimal=".").iat[0, 0] == point
    assert po.read_prices(write(rows), decimal=",").iat[0, 0] == comma


def test_one_plain_number_settles_the_decimal_mark_for_the_file(write):
    assert po.read_prices(write("Date;A;B\n2024-01-02;1.234;5\n2024-01-03;1.250;5,1")).iat[0, 0] == 1234


@pytest.mark.parametrize("values", [(1.2, -2.5, 0.3, 0.4), (0.5, -0.7, 0.3, 0.9)])
def test_percent_or_fractions(write, values):
    def file(heading, sign):
        return write(
            f"Date,{heading}\n" + "".join(f"2024-01-0{d},{v}{sign}\n" for d, v in enumerate(values, 2))
        )

    with pytest.raises(po.DataError, match=r"percent.*`unit`"):
        po.read_returns(file("A", ""))
    expected = pytest.approx([value / 100 for value in values])
    assert po.read_returns(file("A", ""), unit="percent")["A"].tolist() == expected
    assert po.read_returns(file("A", "%"))["A"].tolist() == expected
    assert po.read_returns(file("A", "%"), unit="percent")["A"].tolist() == expected
    assert po.read_returns(file("Return (%)", ""))["KO"].tolist() == expected


def test_one_column_in_percent_among_fractions(tmp_path, three_assets):
    (three_assets * [1, 1, 15]).clip(-0.9).to_csv(tmp_path / "returns.csv")
    with pytest.raises(po.DataError, match=r"\(C\).*`unit`"):
        po.read_returns(tmp_path / "returns.csv")


def test_returns_and_prices_are_not_taken_for_each_other(tmp_path, three_assets, prices):
    three_assets.to_csv(tmp_path / "returns.csv")
    prices.to_csv(tmp_path / "prices.csv")
    (1 + three_assets).to_csv(tmp_path / "gross.csv")
    with pytest.raises(po.DataError, match=r"looks like returns.*`kind`"):
        po.DataSource(tmp_path / "returns.csv").load()
    for name in ("prices.csv", "gross.csv"):
        with pytest.raises(po.DataError, match="looks like prices or gross returns"):
            po.read_returns(tmp_path / name)
    with pytest.raises(po.DataError, match="gross returns"):
        po.DataSource(tmp_path / "gross.csv").load()


def test_an_asset_without_the_chosen_field_is_not_dropped(write):
    path = write(",A,A,B\nDate,Close,Adj Close,Close\n2024-01-02,1.5,1.4,2\n")
    with pytest.raises(po.DataError, match="'Adj Close' for B"):
        po.read_prices(path)


def test_unknown_names_get_a_suggestion(write, tmp_path):
    path = write(GOOD.replace("A,B", "AAPL,B"))
    with pytest.raises(po.DataError, match=r"did you mean 'KO.csv'"):
        po.read_prices(tmp_path / "K0.csv")
    with pytest.raises(po.DataError, match="did you mean 'AAPL'"):
        po.read_prices(path, assets=["APPL"])
    with pytest.raises(po.ConfigError, match="did you mean 'dayfirst'"):
        po.read_prices(path, day_first=True)
    with pytest.raises(po.DataError, match=r"no values .* from 2030-01-01"):
        po.read_prices(path, start=2030)


def test_limits(write):
    with pytest.raises(po.ConfigError, match=r"limits.file_bytes"):
        po.read_prices(write(GOOD), limits=po.Limits(file_bytes=50))
    with pytest.raises(po.ConfigError, match=r"unpacked.*limits.file_bytes"):
        po.read_prices(write(gzip.compress(GOOD.encode() * 1000)), limits=po.Limits(file_bytes=5000))
    with pytest.raises(po.ConfigError, match=r"limits.assets"):
        po.read_prices(write(GOOD), limits=po.Limits(assets=1))


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(GOOD.encode(), mtime=0)[:30],
        b"PK\x03\x04oops",
        b"PAR1\0oops",
        b"\xd0\xcf\x11\xe0",
        b"\0\0\1\1",
    ],
)
def test_damaged_containers(write, content):
    with pytest.raises(po.DataError, match=r"KO.csv"):
        po.read_prices(write(content))
