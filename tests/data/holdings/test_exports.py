"""Exports in the layouts of brokers. All names and values are invented."""

import warnings
from pathlib import Path

import pytest

import portopt as po
from portopt.data.holdings import HoldingsOptions, load_holdings

EXPORTS = Path(__file__).parent / "exports"
BOTH = {"ALFA": 40, "BRVO": 12.5}
LONG_SHORT = {"ALFA": 40, "BRVO": -12}
EXPECTED = {
    "avanza": {"ALFA B": 40, "BRVO": 12, "CASH": 0},
    "boursorama": {"FR0000000011": 40, "FR0000000022": 12, "CASH": 0},
    "chase": {"ALFA": 40, "CASH": 822.83},
    "comdirect": {"DE0000000011": 1040, "US0000000022": 12, "CASH": 1310.55},
    "degiro": {"NL0000000011": 40, "DE0000000022": 12, "CASH": 310.55},
    "degiro_currencies": {"US0000000011": 40, "GB0000000022": 120, "CASH.EUR": 310.55, "CASH.USD": 100},
    "etrade": BOTH | {"CASH": 500},
    "fidelity_positions": BOTH | {"CASH": 2650.40},
    "fidelity_statement": BOTH | {"CASH": 812.33},
    "hargreaves_lansdown": {"ALFA": 4000, "BRVO": 25, "CASH": 250.10},
    "ibkr_activity": LONG_SHORT | {"CASH": 0},
    "ibkr_cash": {"CASH.EUR": 300, "CASH.USD": 500},
    "ibkr_margin": {"ALFA": 1000, "BRVO": 10, "CASH": -30_009},
    "sbi": {"1001": 100, "200A": 400, "CASH": 0},
    "tiaa": {"AAAIX": 100.5, "BBBIX": 40, "CASH": 0},
    "ibkr_currencies": {"ALFA": 40, "BRVO": 12, "CASH.EUR": 300, "CASH.USD": 500},
    "ibkr_flex": LONG_SHORT | {"CASH.EUR": 3000, "CASH.USD": 500},
    "ing": {"DE0000000011": 40, "US0000000022": 12, "CASH": 0},
    "merrill": {"ALFA": 1040, "BRVO": -12, "CASH": 774},
    "questrade": {"ALFA.TO": 40, "CASH.TO": 10, "BRVO": 12, "CASH.CAD": 100.25, "CASH.USD": -20.5},
    "rakuten": {"1001": 1100, "1002": 100, "CASH": 0},
    "robinhood": {"ALFA": 40, "TEXM": 0.123456, "CASH": 0},
    "saxo": {"ALFA:xnas": 40, "BRVO:xetr": -12, "CHRL:xcse": 100, "CASH": 0},
    "sections": LONG_SHORT | {"CASH": 3000},
    "trading212": BOTH | {"CASH": 0},
    "vanguard": BOTH | {"CASH": 0},
    "yahoo_lots": BOTH | {"CASH": 0},
    "zerodha": {"ALFA": 4000, "BRVO": 12, "CASH": 0},
}


def load(name, **options):
    return load_holdings(EXPORTS / f"{name}.csv", HoldingsOptions(**options))


@pytest.mark.parametrize("name", EXPECTED)
def test_exports_are_read_without_options_or_warnings(name):
    statement = load(name)
    assert statement.shares.to_dict() == EXPECTED[name]
    assert statement.remarks.warnings == []


@pytest.mark.parametrize(
    ("name", "account", "currency", "prices"),
    [
        ("fidelity_positions", "Z00000001", "$", {"ALFA": (61.2, "$"), "BRVO": (204.5, "$")}),
        (
            "hargreaves_lansdown",
            None,
            "GBP",
            {"ALFA": (0.612, "GBP"), "BRVO": (22.33, "GBP")},
        ),
        ("ibkr_currencies", "U0000001", None, {"ALFA": (61.2, "USD"), "BRVO": (204.5, "EUR")}),
        ("comdirect", None, "EUR", {"DE0000000011": (61.2, "EUR"), "US0000000022": (204.5, "USD")}),
        ("trading212", None, None, {}),
    ],
)
def test_a_statement_keeps_its_account_currency_and_prices(name, account, currency, prices):
    statement = load(name)
    assert (statement.account, statement.cash_currency) == (account, currency)
    assert statement.prices == pytest.approx({asset: price for asset, (price, _) in prices.items()})
    assert statement.price_currencies == {asset: code for asset, (_, code) in prices.items()}


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("fidelity_positions", "Pending activity, -100.00"),
        ("yahoo_lots", "2 lots"),
        ("vanguard", "transactions"),
    ],
)
def test_what_was_done_is_noted(name, note):
    assert any(note in each for each in load(name).remarks.notes)


@pytest.mark.parametrize(
    ("account", "name", "expected"),
    [
        ("Individual ...111", "Individual ...111", LONG_SHORT | {"CASH": 3006}),
        (222, "Roth IRA ...222", {"ALFA": 5, "CASH": 50}),
        (["111", "roth"], "Individual ...111 + Roth IRA ...222", {"ALFA": 45, "BRVO": -12, "CASH": 3056}),
    ],
)
def test_accounts_are_chosen_or_added_up(account, name, expected):
    statement = load("schwab_accounts", account=account)
    assert (statement.account, statement.shares.to_dict()) == (name, expected)


@pytest.mark.parametrize("account", [None, "22", "Joint"])
def test_accounts_are_not_guessed(account):
    with pytest.raises(po.DataError, match=r"'Individual ...111', 'Roth IRA ...222'") as raised:
        load("schwab_accounts", account=account)
    assert raised.value.option == "account"


def test_companies_that_share_a_ticker_or_have_none_are_kept_apart():
    with warnings.catch_warnings(record=True, action="always") as caught:
        weights = po.read_weights(EXPORTS / "ishares_weights.csv")
    assert weights.to_dict() == pytest.approx(
        {
            "ALFA": 0.5,
            "BRV (BRAVO FOODS SA)": 0.3,
            "BRV (BANCO BRAVIO SA)": 0.199,
            "DELTA LABS WARRANTS": 0.0006,
            "ECHO LABS CVR": 0.0004,
        }
    )
    assert ["kept apart" in str(each.message) for each in caught] == [True]


def test_the_weights_of_one_account():
    weights = po.read_weights(EXPORTS / "schwab_accounts.csv", account="Roth")
    assert weights.to_dict() == {"ALFA": 0.86, "CASH": 0.14}


def test_the_live_job_takes_these_options():
    assert po.RebalanceOptions(holdings_format={"account": 222}).holdings_format.account == "222"


def test_a_japanese_export_in_shift_jis(write):
    path = write((EXPORTS / "sbi.csv").read_text(encoding="utf-8").encode("cp932"))
    assert po.read_holdings(path).to_dict() == EXPECTED["sbi"]


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("Open Positions", r"total is 32,600, but the rows add up to -30,009"),
        ("Data,Cash", "total is 32,600"),
    ],
)
def test_the_net_asset_value_reveals_what_a_statement_lacks(write, cut, message):
    lines = (EXPORTS / "ibkr_margin.csv").read_text().splitlines()
    with pytest.raises(po.DataError, match=message):
        po.read_holdings(write("\n".join(line for line in lines if cut not in line)))


def test_positions_in_an_unknown_section_are_not_taken_for_none(write):
    text = (EXPORTS / "ibkr_currencies.csv").read_text().replace("Open Positions", "Atvertas")
    with pytest.raises(po.DataError, match=r"holdings|shares"):
        po.read_holdings(write(text))


def test_a_total_in_one_currency_is_not_checked_against_the_cash_of_all(write):
    lines = (EXPORTS / "questrade.csv").read_text().splitlines()[:3]
    lines += ["", "Currency,Cash,Total Equity", "CAD,100,3048.5", "USD,20,20", "Combined in CAD,128,3076.5"]
    held = po.read_holdings(write("\n".join(lines)))
    assert held.to_dict() == {"ALFA.TO": 40, "CASH.TO": 10, "CASH.CAD": 100, "CASH.USD": 20}
