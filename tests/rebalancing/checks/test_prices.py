"""Orders are sized on the prices that trade, and are in each asset's currency."""

import pandas as pd
import pytest

from portopt.errors import DataError
from tests.rebalancing.helpers import FRIDAY, MONDAY, TUESDAY

USD, GBP = 0.9, 1.2  # in euros


def with_closes(desk, closes):
    long = pd.DataFrame({"Close": closes.stack(), "Adj Close": desk.prices.stack()})
    long.rename_axis(["Date", "Symbol"]).to_csv(desk.folder / "prices.csv")


def test_orders_are_sized_on_the_close_and_modelled_on_the_adjusted_price(desk):
    target = desk.run(FRIDAY, dry_run=True).weights["target"]
    closes = desk.prices.assign(A=desk.prices["A"] / 0.9)
    with_closes(desk, closes)
    result = desk.run(FRIDAY)
    orders = result.orders.set_index("asset")
    assert orders["price"].to_dict() == pytest.approx(closes.loc[FRIDAY, list("ABC")].to_dict())
    assert 0 <= 100_000 - 1.001 * (orders["shares"] * closes.loc[FRIDAY]).sum() < 300
    assert result.weights["target"].tolist() == pytest.approx(list(target))


def test_a_split_in_the_closes_and_the_holdings_needs_no_command(desk):
    closes = desk.prices.copy()
    closes.loc[:MONDAY, "A"] *= 2
    with_closes(desk, closes)
    desk.fill(desk.run(FRIDAY))
    desk.hold(**desk.holdings | {"A": 2 * desk.holdings["A"]})
    assert list(desk.run(TUESDAY).changes["kind"]) == ["split", "fill", "fill", "fill"]


@pytest.mark.parametrize(
    "quotes", ["asset,price\nA,115.5\nB,{b}\n", f"date,A,B\n{FRIDAY},115.5,{{b}}\n{MONDAY},1,1\n"]
)
def test_a_file_of_quotes_prices_the_orders(desk, quotes):
    quotes = quotes.format(b=(price := round(desk.prices.B[FRIDAY] + 0.1, 2)))
    (desk.folder / "quotes.csv").write_text(quotes)
    desk.configure(rebalance={"quotes": "quotes.csv"})
    result = desk.run(FRIDAY)
    assert result.orders.set_index("asset")["price"].to_dict() == {
        "A": 115.5,
        "B": price,
        "C": desk.prices.C[FRIDAY],
    }
    assert "no price of C" in result.warnings[0]
    (desk.folder / "quotes.csv").write_text(quotes.replace("115.5", "116"))
    assert "the prices have changed" in desk.refusal(FRIDAY).finding


@pytest.mark.parametrize(
    ("quotes", "words"),
    [("asset,price\nA,12050\n", "from the last close"), ("date,A\n2024-02-28,120\n", "no price of any")],
)
def test_quotes_in_another_unit_or_of_an_earlier_day_are_refused(desk, quotes, words):
    (desk.folder / "quotes.csv").write_text(quotes)
    assert words in desk.refusal(FRIDAY, "rebalance.quotes=quotes.csv").finding


@pytest.fixture
def abroad(desk):
    pd.DataFrame({"USDEUR": USD, "GBPEUR": GBP}, desk.prices.index).to_csv(desk.folder / "fx.csv")
    desk.configure(
        data={"base_currency": "EUR", "currencies": {"A": "USD", "B": "GBp", "C": "EUR"}, "fx": "fx.csv"}
    )
    desk.hold(**{"CASH": 80_000, "CASH.USD": 10_000})
    return desk


def test_orders_are_in_their_currency_and_the_conversions_overdraw_none(abroad):
    result = abroad.run(FRIDAY)
    orders, rates = result.orders.set_index("asset"), pd.Series({"A": USD, "B": GBP / 100, "C": 1})
    assert orders["currency"].to_dict() == {"A": "USD", "B": "GBp", "C": "EUR"}
    assert orders["price"].to_dict() == pytest.approx(abroad.prices.loc[FRIDAY, list("ABC")].to_dict())
    assert result.value == pytest.approx(89_000)
    assert result.turnover == pytest.approx((orders["value"] * rates).sum() / 89_000)
    spent = 1.001 * orders["value"]
    cash = {"EUR": 80_000 - spent["C"], "USD": 10_000 - spent["A"], "GBP": -spent["B"] / 100}
    abroad.hold(**orders["shares"], **{f"CASH.{code}": money for code, money in cash.items()})
    assert sum("is overdrawn" in each for each in abroad.run(MONDAY).warnings) == 2
    for each in result.conversions.itertuples():
        cash[each.sell] -= each.sell_amount
        cash[each.buy] += each.buy_amount
    assert cash == pytest.approx({"EUR": result.cash_after, "USD": 0, "GBP": 0}, abs=1e-6)
    assert sum("Convert about" in each for each in result.notes) == 2
    abroad.hold(**orders["shares"], CASH=round(cash["EUR"] - 20, 2))
    calm = abroad.run(TUESDAY)
    assert (calm.warnings, "exchange" in set(calm.changes["kind"])) == ((), True)


def test_the_only_cash_may_be_foreign(abroad):
    abroad.hold(**{"CASH.USD": 10_000})
    result, rates = abroad.run(FRIDAY), {"EUR": 1, "USD": USD, "GBP": GBP}
    assert (result.value, set(result.conversions["sell"])) == (pytest.approx(9000), {"USD"})
    for each in result.conversions.itertuples():
        assert each.sell_amount * USD == pytest.approx(each.buy_amount * rates[each.buy])


def test_currencies_that_cannot_be_converted_are_errors(abroad):
    abroad.hold(**{"CASH": 5, "CASH.JPY": 10_000})
    with pytest.raises(DataError, match="no rate of JPY"):
        abroad.run(FRIDAY)
    abroad.configure()
    with pytest.raises(DataError, match="several currencies"):
        abroad.run(FRIDAY)
    marked = abroad.prices[list("ABC")].astype(str).radd(["$", "¥", "£"])
    abroad.quote(marked)
    with pytest.raises(DataError, match="mixed"):
        abroad.run(FRIDAY)


@pytest.mark.parametrize("row", ["CASH.GBp", "CASH.GBX"])
def test_cash_in_pence_is_a_hundredth_and_needs_no_conversion(desk, row):
    desk.configure(data={"currencies": "GBp"})
    desk.hold(**{row: 100_000})
    result = desk.run(FRIDAY)
    assert (result.value, len(result.conversions)) == (1000, 0)


def test_cash_in_pounds_is_not_set_against_prices_in_pence(desk):
    long = desk.prices.stack().rename("Close").rename_axis(["Date", "Symbol"]).to_frame()
    long.assign(Currency="GBp").to_csv(desk.folder / "prices.csv")
    desk.hold(CASH="£1000")
    with pytest.raises(DataError, match="hundredfold"):
        desk.run(FRIDAY)
    assert 99_000 < desk.run(FRIDAY, "data.base_currency=GBP").orders["value"].sum() < 100_000
