"""Invented files in the shapes that vendors and spreadsheets give. All hold the same three days."""

import bz2
import datetime
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po
from portopt.core.files import csv_text

pytestmark = pytest.mark.filterwarnings("error::portopt.errors.PortoptWarning")

DATES = pd.DatetimeIndex(["2024-03-08", "2024-03-11", "2024-03-13"], name="date").as_unit("us")
BOTH = pd.DataFrame({"KO": [1060.5, 1061.25, 1059.0], "NA": [np.nan, 20.5, 21.0]}, DATES)

ONE_ASSET = {
    "yahoo": """
        Date,Open,High,Low,Close,Adj Close,Volume
        2024-03-08,1,2,1,1100,1060.5,900
        2024-03-11,1,2,1,1101,1061.25,900
        2024-03-12,null,null,null,null,null,null
        2024-03-13,1,2,1,1102,1059,900""",
    "summer time": """
        Date,Open,High,Low,Close,Volume,Dividends,Stock Splits
        2024-03-08 00:00:00+09:00,1,2,1,1060.5,900,0,0
        2024-03-11 23:00:00-05:00,1,2,1,1061.25,900,0,0
        2024-03-13T00:00:00-04:00,1,2,1,1059,900,0,0""",
    "stooq bulk": """
        <TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>
        KO,D,20240308,000000,1,2,1,1060.5,20240101,0
        KO,D,20240311,000000,1,2,1,1061.25,20240102,0
        KO,D,20240313,000000,1,2,1,1059,20240103,0""",
    "investing": '''\ufeff"Date","Price","Open","Vol.","Change %"
"03/13/2024","1,059.00","1,001.00","1.2M","-0.21%"
"03/11/2024","1,061.25","1,001.00","","0.07%"
"03/08/2024","1,060.50","1,001.00","3.4K","0.10%"''',
    "nasdaq": """
        Date,Close/Last,Volume,Open,High,Low
        03/13/2024,$1059.00,45000,$1,$2,$1
        03/11/2024,$1061.25,45001,$1,$2,$1
        03/08/2024,$1060.50,45002,$1,$2,$1""",
    "fred": "DATE,KO\n2024-03-08,1060.5\n2024-03-11,1061.25\n2024-03-12,.\n2024-03-13,1059\n",
    "no header": "2024-03-08,1060.5\n2024-03-11,1061.25\n2024-03-13,1059\n",
    "german": """
        Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke
        8. März 2024;1;2;1;1.060,50 €;5
        11. März 2024;1;2;1;1.061,25 €;5
        13. März 2024;1;2;1;1.059,00 €;5""",
    "title with figures": """
        Exported,2024-03-14,by,7
        Rows,3

        Date,Close
        2024-03-08,1060.5
        2024-03-11,1061.25
        2024-03-13,1059
        Total,3180.75
        Source: an exchange, 2024""",
    "an index provider": "As of:,14 Mar 2024\n,\nEffective date ,KO (USD)\n2024-03-08,1060.5\n"
    "2024-03-11,1061.25\n2024-03-13,1059\nA sentence of disclaimer.,\n",
    "unix time": "timestamp,close\n1709856000,1060.5\n1710115200,1061.25\n1710288000,1059\n",
    "a year column": "Year,Month,Date,NAV\n2024,3,2024-03-08,1060.5\n2024,3,2024-03-11,1061.25\n"
    "2024,3,2024-03-13,1059\n",
    "bloomberg": """
        Security,KO
        Start Date,3/8/2024
        End Date,3/13/2024
        Period,D

        Date,PX_LAST,PX_VOLUME
        3/13/2024,1059,1
        3/11/2024,1061.25,1
        3/8/2024,1060.5,1""",
}

TWO_ASSETS = {
    "blank first heading": ",KO,NA\n2024-03-08,1060.5,\n2024-03-11,1061.25,20.5\n2024-03-13,1059,21\n",
    "row numbers": ",Date,KO,NA\n0,2024-03-08,1060.5,\n1,2024-03-11,1061.25,20.5\n2,2024-03-13,1059,21\n",
    "from R": '"KO" "NA"\n"2024-03-08" 1060.5 NA\n"2024-03-11" 1061.25 20.5\n"2024-03-13" 1059 21\n',
    "units": "Date,KO,NA\n,EUR,EUR\n2024-03-08,1060.5,\n2024-03-11,1061.25,20.5\n2024-03-13,1059,21\n",
    "each line quoted": '",KO,NA"\n"2024-03-08,1060.5,"\n"2024-03-11,1061.25,20.5"\n"2024-03-13,1059,21"',
    "pages": """
        # prices
        Date,KO,NA
        2024-03-08,1060.5,

        Page 2
        Date,KO,NA
        2024-03-11,1061.25,20.5
        # checked, twice
        2024-03-13,1059,21""",
    "field first": """
        Price,Adj Close,Adj Close,Close,Close
        Ticker,KO,NA,KO,NA
        Date,,,,
        2024-03-08,1060.5,,1,
        2024-03-11,1061.25,20.5,1,1
        2024-03-13,1059,21,1,1""",
    "ticker first": """
        Ticker,KO,KO,NA,NA
        Price,Open,Close,Open,Close
        Date,,,,
        2024-03-08,1,1060.5,,
        2024-03-11,1,1061.25,1,20.5
        2024-03-13,1,1059,1,21""",
    "joined headings": """
        Index,KO.Close,KO.Adjusted,NA.Close,NA.Adjusted
        2024-03-08,1,1060.5,NA,NA
        2024-03-11,1,1061.25,1,20.5
        2024-03-13,1,1059,1,21""",
    "one date column": """
        Start Date,3/8/2024
        End Date,3/13/2024

        ,KO,NA
        ,Last Price,Last Price
        Dates,PX_LAST,PX_LAST
        45359,1060.5,#N/A N/A
        45362,1061.25,20.5
        45364,1059,21""",
    "blocks": """
        Prices for the desk,,,,
        KO,,,NA,
        Date,PX_LAST,,Date,PX_LAST
        45359,1060.5,,45362,20.5
        45362,1061.25,,45364,21
        45364,1059,,,""",
    "blocks without fields": """
        Date,KO,,NA
        2024-03-08,1060.5,2024-03-11,20.5
        2024-03-11,1061.25,2024-03-13,21
        2024-03-13,1059,,""",
    "rows of attributes": """
        Name,Cola,Bank
        Ticker,KO,NA
        Currency,USD,USD
        2024-03-08,1060.5,
        2024-03-11,1061.25,20.5
        2024-03-13,1059,21""",
    "long": """
        volume,price,name,date,ticker,updated
        1,1059,Cola,2024-03-13,KO,2024-04-01
        1,20.5,Bank,2024-03-11,NA,2024-04-01
        1,1060.5,Cola,2024-03-08,KO,2024-04-01
        1,21,Bank,2024-03-13,NA,2024-04-01
        1,1061.25,Cola,2024-03-11,KO,2024-04-01""",
    "funds under titles, with empty columns": """
        Scheme Code;Scheme Name;ISIN Growth;Repurchase Price;Bewertung;Adj Close;Date

        Open Ended Schemes ( Equity )

        KO;Cola Fund - Growth;IN01;;1060.50;;08-Mar-2024
        KO;Cola Fund - Growth;IN01;;1061.25;;11-Mar-2024
        KO;Cola Fund - Growth;IN01;;1059.00;;13-Mar-2024

        Bank Mutual Fund

        NA;Bank Fund - Growth;IN02;;20.50;;11-Mar-2024
        NA;Bank Fund - Growth;IN02;;21.00;;13-Mar-2024""",
    "long without a header": """
        KO,2024-03-08,1060.5
        KO,2024-03-11,1061.25
        KO,2024-03-13,1059
        NA,2024-03-11,20.5
        NA,2024-03-13,21""",
}


@pytest.mark.parametrize("shape", ONE_ASSET)
def test_one_asset(write, shape):
    assert_frame_equal(po.read_prices(write(ONE_ASSET[shape])), BOTH[["KO"]])


@pytest.mark.parametrize("shape", TWO_ASSETS)
def test_two_assets(write, shape):
    assert_frame_equal(po.read_prices(write(TWO_ASSETS[shape], "prices.csv")), BOTH)


@pytest.mark.parametrize(
    "names",
    [
        ["0700", "7203"],
        ["2020", "43831"],
        ["NO", "ON"],
        ["LOW", "OPEN"],
        ["NAV", "AAPL"],
        ["CLOSE", "AAPL"],
        ["Value", "Growth"],
        ["Small Value", "Large Value"],
        ["High Yield", "Low Vol"],
        ["DAY", "TIME"],
        ["ID", "NAME"],
    ],
)
@pytest.mark.parametrize("first", ["Date", ""])
def test_tickers_stay_text_whatever_they_look_like(tmp_path, names, first):
    table = (BOTH * 40).set_axis(names, axis=1)
    table.to_csv(tmp_path / "wide.csv", index_label=first)
    table.stack().dropna().rename_axis(["date", "ticker"]).rename("close").to_csv(tmp_path / "long.csv")
    assert_frame_equal(po.read_prices(tmp_path / "wide.csv"), table)
    assert_frame_equal(po.read_prices(tmp_path / "long.csv"), table)


def test_names_made_inert_for_a_spreadsheet_come_back(write):
    table = BOTH.set_axis(["=cmd()", "-X"], axis=1)
    assert_frame_equal(po.read_prices(write(csv_text(table.reset_index()))), table)


def test_a_folder_a_glob_and_a_list_of_mixed_vendors(write, tmp_path):
    paths = [write(ONE_ASSET[shape], f"{name}.csv") for name, shape in [("A", "yahoo"), ("B", "german")]]
    paths.append(write(gzip.compress(ONE_ASSET["investing"].encode()), "BRK.B.csv.gz"))
    write("notes", "README.txt")
    write("lock", "~$A.csv")
    expected = pd.DataFrame(dict.fromkeys(["A", "B", "BRK.B"], BOTH["KO"]))
    for source in (tmp_path, tmp_path / "*.csv*", paths):
        assert_frame_equal(po.read_prices(source), expected)
    assert list(po.read_prices(tmp_path, assets=["B", "A"])) == ["B", "A"]


@pytest.mark.parametrize("compression", [gzip, bz2, lzma])
def test_compression_is_told_by_content(write, compression):
    assert_frame_equal(po.read_prices(write(compression.compress(BOTH.to_csv().encode()))), BOTH)


def test_a_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "prices.zip", "w") as archive:
        archive.writestr("prices.csv", BOTH.to_csv())
    assert_frame_equal(po.read_prices(tmp_path / "prices.zip"), BOTH)


@pytest.mark.parametrize("save", ["to_excel", "to_parquet"])
@pytest.mark.parametrize("form", ["wide", "long", "field first", "ticker first"])
def test_typed_formats(tmp_path, save, form):
    fields = pd.concat({"Open": BOTH + 1, "Close": BOTH}, axis=1)
    table = {
        "wide": BOTH,
        "long": BOTH.melt(var_name="ticker", value_name="price", ignore_index=False).reset_index(),
        "field first": fields,
        "ticker first": fields.swaplevel(axis=1).sort_index(axis=1),
    }[form]
    path = tmp_path / ("prices.xlsx" if save == "to_excel" else "prices.parquet")
    getattr(table, save)(path)
    assert_frame_equal(po.read_prices(path), BOTH)


def test_a_missing_ticker_in_parquet_is_treated_as_in_text(tmp_path):
    table = pd.DataFrame({"ticker": ["KO", None, "KO"], "close": BOTH["KO"]})
    table.to_csv(tmp_path / "prices.csv")
    table.to_parquet(tmp_path / "prices.parquet")
    for name in ("prices.csv", "prices.parquet"):
        with pytest.raises(po.DataError, match="row 3"):
            po.read_prices(tmp_path / name)


def test_parquet_keeps_local_dates_and_every_digit(tmp_path):
    (BOTH / 7).tz_localize("Asia/Tokyo").to_parquet(tmp_path / "prices.parquet")
    assert_frame_equal(po.read_prices(tmp_path / "prices.parquet"), BOTH / 7, check_exact=True)


def test_a_workbook_with_a_cover_sheet_and_padded_tickers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Prepared for the committee"])
    sheet = book.create_sheet("Prices")
    for row in (["Date", 700], [datetime.date(2024, 3, 8), 1.234], [45362, "1.235"]):
        sheet.append(row)
    sheet["B1"].number_format = "0000"
    book.save(path := tmp_path / "book.xlsx")
    assert po.read_prices(path).to_dict("list") == {"0700": [1.234, 1.235]}
    with pytest.raises(po.DataError, match="did you mean 'Prices'"):
        po.read_prices(path, sheet="Price")


LIBRARY = """
    This file holds returns for 2 portfolios, made in 2001.
    Missing data are indicated by -99.99 or -999.

      Value Weighted Returns -- Monthly
    ,Farm ,Mine
    200001,   2.50, -99.99
    200002,  -3.25,   0.50
    200003,   0.75,  -1.50

      {title}
    ,Farm ,Mine
    {date},   9.00,   9.00

    Copyright 2001 A. Professor"""


@pytest.mark.parametrize(("title", "date"), [("Equal Weighted", "200001"), ("Annual", "  2000")])
def test_a_research_library(write, title, date):
    path = write(LIBRARY.format(title=title, date=date))
    dates = pd.DatetimeIndex(["2000-01-31", "2000-02-29", "2000-03-31"], name="date").as_unit("us")
    expected = pd.DataFrame({"Farm": [0.025, -0.0325, 0.0075], "Mine": [np.nan, 0.005, -0.015]}, dates)
    assert_frame_equal(po.read_returns(path), expected)
    market = po.DataSource(path).load()
    assert_frame_equal(market.returns, expected)
    assert market.prices is None
    assert all(any(part in note for note in market.notes) for part in ("as returns", "percent", "first"))
    with pytest.raises(po.DataError, match="read_returns"):
        po.read_prices(path)


@pytest.mark.parametrize(
    "between", [",,\n,SMB,RF\n", ",SMB,RF\n", ",,\n Annual: January-December,,\n,SMB,RF\n", "Annual,,\n"]
)
def test_a_library_file_saved_again_by_a_spreadsheet(write, between):
    months = "Made from the CRSP database,,\n,,\n,SMB,RF\n200001,2.5,0.4\n200002,-3.25,0.4\n"
    returns = po.read_returns(write(months + between + "2000,9,5\n2001,-9,4\n,,\nCopyright 2001,,\n"))
    assert returns["SMB"].tolist() == [0.025, -0.0325]


def test_long_returns_among_prices(write):
    path = write("date,permno,prc,ret\n20240308,10107,5,0.01\n20240308,14593,6,-0.02\n20240311,10107,5,0.03")
    assert po.read_returns(path).iloc[0].to_dict() == {"10107": 0.01, "14593": -0.02}


def test_log_returns_are_converted(write):
    path = write("date,ticker,log_return\n2024-03-08,A,0.1\n2024-03-11,A,-0.02\n")
    np.testing.assert_allclose(po.read_returns(path)["A"], np.exp([0.1, -0.02]) - 1)


def test_a_yield_is_a_rate_and_not_a_price(write):
    path = write("observation_date,DGS3MO\n2015-12-23,0.20\n2015-12-24,\n2015-12-28,0.25\n")
    assert po.read_rates(path).tolist() == [0.002, 0.0025]
    with pytest.warns(po.PortoptWarning, match="read_rates"):
        po.read_prices(path)


def test_rates_of_unknown_unit_or_in_several_columns(write):
    path = write("date,euro,yen\n2015-12-23,0.02,-0.001\n2015-12-24,0,-0.001\n")
    with pytest.raises(po.DataError, match="`unit`"):
        po.read_rates(path)
    with pytest.raises(po.DataError, match="`column`"):
        po.read_rates(path, unit="fraction")
    assert po.read_rates(path, unit="fraction", column="euro").tolist() == [0.02, 0]


def test_column_and_layout_override_the_choice(write):
    assert po.read_prices(write(ONE_ASSET["yahoo"]), column="close")["KO"].tolist() == [1100, 1101, 1102]
    path = write("Date,Price,Benchmark\n2024-03-08,1.5,2\n2024-03-11,1.6,2.1\n")
    with pytest.warns(po.PortoptWarning, match="left out Benchmark"):
        po.read_prices(path)
    assert list(po.read_prices(path, layout="wide")) == ["Price", "Benchmark"]


def test_blocks_share_one_order_of_day_and_month(write):
    prices = po.read_prices(write("Date,A,Date,B\n1/12/2024,1,1/11/2024,2\n1/16/2024,1.1,1/12/2024,2.1\n"))
    assert prices["B"].first_valid_index() == pd.Timestamp("2024-01-11")


@pytest.mark.parametrize(
    ("read", "heading", "keys"),
    [
        (po.read_returns, "Return (%)", ["2024-03-08", "2024-03-11"]),
        (po.read_rates, "Rate (%)", ["2024-03-08", "2024-03-11"]),
        (po.read_weights, "Weight (%)", ["A", "B"]),
    ],
)
def test_cells_formatted_as_percent_are_already_fractions(tmp_path, read, heading, keys):
    book = openpyxl.Workbook()
    for row in [("", heading), *zip(keys, [0.02, 0.03], strict=True)]:
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = "0.00%"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx").to_numpy().ravel().tolist() == [0.02, 0.03]
