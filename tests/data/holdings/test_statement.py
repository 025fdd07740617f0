"""The prices, values and date that a broker states stay with the holdings."""

from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import portopt as po
from portopt.data.holdings import Statement

EXPORTS = Path(__file__).parent / "exports"
PLAIN = "asset,shares\nA,40\n"


def read(path):
    return Statement.from_series(po.read_holdings(path))


def test_the_figures_survive_read_holdings():
    statement = read(EXPORTS / "ibkr_margin.csv")
    assert statement.prices == {"ALFA": 61.2, "BRVO": 140.9}
    assert statement.values == {"ALFA": 61_200, "BRVO": 1409}
    assert statement.price_currencies == statement.value_currencies == {"ALFA": "USD", "BRVO": "USD"}
    assert statement.cash_currency == "USD"
    assert (statement.account, statement.dates) == ("U0000001", (date(2025, 1, 31),))


def test_a_cash_only_statement_keeps_its_account():
    for options in ({}, {"account": "U0000001"}):
        shares = po.read_holdings(EXPORTS / "ibkr_cash.csv", **options)
        assert (Statement.from_series(shares).account, shares["CASH.EUR"]) == ("U0000001", 300)


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ('"Positions for account 1 as of 09:15 AM ET, 2020/08/02"\n' + PLAIN, [(2020, 8, 2)]),
        ("Holdings 31 Jan 2025\n" + PLAIN, [(2025, 1, 31)]),
        ("As of,02/03/2025\n" + PLAIN, [(2025, 2, 3), (2025, 3, 2)]),
        ("Depotübersicht vom 31.01.2025\n" + PLAIN, [(2025, 1, 31)]),
        (PLAIN + "\nDate downloaded Feb-03-2025 9:15 a.m ET", [(2025, 2, 3)]),
        ("Report date,Symbol,Quantity\n20250203,A,40", [(2025, 2, 3)]),
        ("Account created,2015-01-05\n" + PLAIN, []),
        (PLAIN + "\nThe fees of this account are those in force as of 2015-01-05.", []),
        ("Account opened,2015-01-05\n" + PLAIN, []),
        ("Date,Symbol,Quantity\n2015-01-05,A,40", []),
    ],
)
def test_the_date_of_an_export(write, text, dates):
    assert read(write(text)).dates == tuple(date(*each) for each in dates)


def test_three_decimals_add_up_and_are_reported(write):
    statement = read(write("Symbol,Quantity,Price,Value\nA,0.012,5000.00,61.11\nB,7.5,2.00,15.00"))
    assert (statement.shares["A"], statement.decimals) == (0.012, 3)


def test_the_figures_of_rows_that_were_changed_are_dropped():
    shares = po.read_holdings(EXPORTS / "ibkr_margin.csv")
    shares["ALFA"] = 500
    statement = Statement.from_series(shares)
    assert (statement.values, statement.dates, statement.prices["ALFA"]) == ({"BRVO": 1409}, (), 61.2)


def test_the_holdings_are_still_an_ordinary_series(tmp_path):
    one, other = (po.read_holdings(EXPORTS / name) for name in ("ibkr_margin.csv", "etrade.csv"))
    assert len(pd.concat([one, other])) == 6
    one.to_frame().to_parquet(tmp_path / "held.parquet")
    assert po.read_holdings(tmp_path / "held.parquet").equals(one)
    assert Statement.from_series(pd.Series({"A": 1.0})).prices == {}
