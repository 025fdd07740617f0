"""Inputs that would give wrong orders are refused by their cause, and ordinary ones pass."""

import json
import sqlite3

import numpy as np
import pandas as pd
import pytest
import yaml

import portopt as po
from portopt.rebalancing.replay.known_account import KnownAccount, TrackedOrder
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, SATURDAY, TUESDAY, WEDNESDAY


@pytest.fixture
def invested(desk):
    desk.fill(desk.run(FRIDAY))
    desk.run(MONDAY)
    return desk


def with_closes(desk, closes):
    long = pd.DataFrame({"Close": closes.stack(), "Adj Close": desk.prices.stack()})
    long.rename_axis(["Date", "Symbol"]).to_csv(desk.folder / "prices.csv")


def export(desk, prices, title=""):
    rows = [f"{a},{n},{prices[a]},{n * prices[a]:.2f}" for a, n in desk.holdings.items() if a != "CASH"]
    lines = [title, "Symbol,Quantity,Price,Market Value", *rows, f"Cash,,,{desk.holdings['CASH']:.2f}"]
    (desk.folder / "holdings.csv").write_text("\n".join(filter(None, lines)))


def in_euros(desk, last=1.0):
    rates = 1.3 * np.cumprod(1 + np.random.default_rng(1).normal(0, 0.004, len(desk.prices)))
    rates = pd.Series(rates, desk.prices.index, name="EURUSD")
    rates[TUESDAY] *= last
    rates.to_csv(desk.folder / "fx.csv")
    desk.configure(data={"base_currency": "USD", "currencies": {"A": "EUR"}, "fx": "fx.csv"})


@pytest.mark.parametrize("since", [FRIDAY, "2024-02-28"])
def test_a_close_that_the_adjusted_price_contradicts_is_refused_on_a_first_run(desk, since):
    closes = desk.prices.copy()
    closes.loc[since:, "B"] /= 100
    with_closes(desk, closes)
    assert "the price of B was restated or is wrong" in desk.refusal(FRIDAY).finding


@pytest.mark.parametrize("factor", [1 / 1.3**2, 1.15, 100])
def test_a_wrong_last_exchange_rate_is_refused(desk, factor):
    in_euros(desk, factor)
    assert "CASH.EUR moved" in desk.refusal(TUESDAY).finding


@pytest.mark.parametrize("factor", [0.01, 0.25, 1.15])
def test_an_export_that_prices_an_asset_otherwise_is_refused(invested, factor):
    export(invested, invested.prices.loc[TUESDAY] * [factor, 1, 1, 1])
    assert "the holdings price A at" in invested.refusal(TUESDAY).finding


def test_a_raised_max_move_does_not_excuse_a_gap_to_the_broker(invested):
    export(invested, invested.prices.loc[TUESDAY] * [1.25, 1, 1, 1])
    assert "the holdings price A at" in invested.refusal(TUESDAY, "rebalance.guards.max_move=0.9").finding


def test_intraday_prices_and_a_fall_that_the_broker_confirms_pass(invested):
    invested.scale("A", 0.6, TUESDAY)
    export(invested, invested.prices.loc[TUESDAY] * [1.03, 0.98, 1.01, 1])
    assert invested.run(TUESDAY, force=True).outcome == "rebalanced"


def test_an_old_export_or_old_quotes_stop_orders(invested):
    export(invested, invested.prices.loc[TUESDAY], "Positions as of 2022-03-25")
    assert "exported on 2022-03-25" in invested.refusal(TUESDAY, force=True).finding
    export(invested, invested.prices.loc[TUESDAY], "Positions as of 2024-01-25")
    assert "exported on 2024-01-25" in invested.refusal(TUESDAY, force=True).finding
    invested.hold(**invested.holdings)
    invested.prices.loc["2024-01-05"].rename("price").rename_axis("asset").to_csv(invested.folder / "q.csv")
    assert "q.csv has" in invested.refusal(TUESDAY, "rebalance.quotes=q.csv", force=True).finding


@pytest.mark.parametrize("repeated", ["", "A", "ABC"])
def test_a_late_or_repeating_feed_stops_orders_only(invested, repeated):
    prices = invested.prices.loc[: "2024-03-07" if repeated else MONDAY].copy()
    prices.loc[TUESDAY:, list(repeated)] = np.nan
    invested.quote(prices.ffill())
    assert MONDAY in invested.refusal("2024-03-07", force=True).finding
    assert "No order is made" in invested.run("2024-03-07").warnings[0]


@pytest.mark.parametrize(("ratio", "start"), [(4 / 3, TUESDAY), (5 / 4, TUESDAY), (1.1, None), (1.4, None)])
def test_a_split_in_the_prices_alone_is_refused(invested, ratio, start):
    invested.scale("A", 1 / ratio, start)
    assert "split" in [remedy.kind for remedy in invested.refusal(TUESDAY).remedies]


def test_swapped_columns_are_refused(invested):
    invested.quote(invested.prices.rename(columns={"A": "B", "B": "A"}))
    assert "restated" in invested.refusal(TUESDAY).finding


def test_a_history_that_is_adjusted_only_for_its_last_weeks_is_refused(invested):
    invested.scale("A", 0.5, "2024-02-20")
    invested.hold(**invested.holdings | {"A": 2 * invested.holdings["A"]})
    assert "on 2024-02-20" in invested.refusal(TUESDAY, force=True).finding


@pytest.mark.parametrize("is_first", [True, False])
def test_no_fact_values_new_shares_at_the_old_price(desk, is_first):
    if is_first:
        desk.hold(A=720, CASH=60_000)
        desk.record("split", "A", "2:1")
    else:
        desk.fill(desk.run(FRIDAY))
        desk.hold(**desk.holdings | {"A": 2 * desk.holdings["A"]})
        desk.record("accept")
    assert "does not show its split" in desk.refusal(MONDAY).finding


def test_a_recorded_split_edits_no_ordinary_return(desk):
    expected = desk.run(APRIL, dry_run=True)
    desk.record("split", "A", "51:50", date=str(desk.prices.A.pct_change()[FRIDAY:APRIL].idxmin().date()))
    pd.testing.assert_frame_equal(desk.run(APRIL).forecasts, expected.forecasts)


@pytest.mark.parametrize("amount", [73_123.5, 987_654.3])
def test_no_order_follows_a_large_flow_until_it_is_recorded(invested, amount):
    invested.pay_in(amount)
    assert invested.run(TUESDAY).unrecorded_flow == pytest.approx(amount)
    invested.follow(invested.refusal(APRIL), "flow")
    assert invested.run(APRIL).turnover > 0.4


def test_orders_are_delivered_once_and_dated_a_weekday(desk):
    sent = []
    for flags in ({"dry_run": True}, {}, {}, {"redo": True}):
        run = desk.run(SATURDAY, deliver=lambda result, market: sent.append(result.run), **flags)
    assert (sent, set(run.orders["date"]), desk.run(SATURDAY).repeated) == ([1], {MONDAY}, True)


def test_a_first_run_sells_a_young_asset_only_once_confirmed(desk):
    desk.quote(desk.prices.assign(B=desk.prices["B"]["2024-02-01":]))
    desk.hold(B=100, CASH=1000)
    desk.follow(desk.refusal(FRIDAY), "sell")
    assert desk.run(FRIDAY).orders.iloc[0, :3].tolist() == ["B", "sell", 100]


def test_late_cash_is_never_spent_twice(desk):
    desk.fill(desk.run(FRIDAY))
    settled = desk.holdings
    desk.hold(**settled | {"CASH": 100_000})
    for day in (MONDAY, TUESDAY, WEDNESDAY):
        assert (run := desk.run(day)).warnings == () and run.cash_before == pytest.approx(settled["CASH"])
    assert desk.run(WEDNESDAY, force=True, dry_run=True).turnover < 0.1
    assert "max_flow" in desk.refusal("2024-03-08", force=True, dry_run=True).finding
    desk.hold(**settled)
    assert (desk.run("2024-03-07").changes.empty, desk.run("2024-03-07").unsettled) == (True, [])


def test_one_venues_holiday_passes_due_or_not(desk):
    in_euros(desk)
    desk.quote(desk.prices.assign(A=desk.prices["A"].drop(pd.Timestamp(FRIDAY))))
    assert "A" in set(desk.run(FRIDAY, dry_run=True).orders["asset"])


@pytest.mark.parametrize("day", [TUESDAY, "2024-03-14"])
def test_a_long_holiday_passes_while_nothing_is_due(invested, day):
    invested.scale("A", np.nan, TUESDAY)
    assert invested.run(day).outcome == "not_due"


def test_a_return_over_a_holiday_is_set_against_the_market_of_all_its_days(desk):
    market = np.cumprod(1 + np.random.default_rng(0).normal(0, 0.03, len(desk.prices)))
    desk.quote(desk.prices.mul(market, axis=0))
    desk.configure(data={"assets": list("ABCD")})
    desk.hold(A=500, CASH=1000)
    desk.fill(desk.run(FRIDAY))
    for asset in "ABCD":
        desk.scale(asset, 0.87, MONDAY)
    desk.quote(desk.prices.assign(A=desk.prices["A"].drop(pd.Timestamp(MONDAY))))
    assert "moved" not in " ".join(desk.run(TUESDAY, force=True).notes)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("Symbol,Size\nA,30000\nB,20000", "column"),
        ("Symbol,Quantity\nA,100\nA,100\nCASH,100", "duplicates"),
        (
            "Symbol,Description,Quantity,Price\nA,A Inc,100,115\nSWVXX,Value Money Fund,20000,1.00",
            "money_funds",
        ),
    ],
)
def test_holdings_that_can_be_read_in_two_ways_give_no_orders(desk, portopt, text, key):
    (desk.folder / "holdings.csv").write_text(text)
    code, _, errors = portopt(*desk.arguments(FRIDAY))
    assert (code, f"`{key}`" in errors, desk.orders.exists()) == (2, True, False)


def test_cash_in_dollars_stays_in_dollars_through_read_holdings(desk):
    pd.DataFrame({"USDEUR": 0.7}, desk.prices.index).to_csv(desk.folder / "fx.csv")
    desk.configure(data={"base_currency": "EUR", "currencies": "USD", "fx": "fx.csv"})
    desk.hold(**{"CASH.USD": 100_000})
    run = desk.run(FRIDAY, holdings=po.read_holdings(desk.folder / "holdings.csv"))
    assert run.value == pytest.approx(70_000) and 99_000 < run.orders["value"].sum() < 100_000


def test_target_weights_in_percent_buy_no_more_than_the_cash(desk):
    (desk.folder / "weights.csv").write_text("date,A,B\n2023-12-29,60,40\n")
    desk.configure(objective={"type": "target_weights", "weights": {"file": "weights.csv"}})
    assert desk.run(FRIDAY).weights["after"].tolist() == pytest.approx([0.6, 0.4, 0], abs=0.002)


def test_a_row_at_eighty_lira_a_dollar_passes(desk):
    pd.DataFrame({"USDTRY": 80.0}, desk.prices.index).to_csv(desk.folder / "fx.csv")
    desk.configure(data={"base_currency": "USD", "currencies": {"A": "TRY"}, "fx": "fx.csv"})
    price = desk.prices.A[FRIDAY]
    rows = f"Symbol,Quantity,Price,Currency,Market Value (USD)\nA,8000,{price},TRY,{100 * price:.2f}"
    (desk.folder / "holdings.csv").write_text(rows)
    assert desk.run(FRIDAY).value == pytest.approx(100 * price)


def test_a_withdrawal_that_equals_a_dead_order_passes(desk):
    order = desk.fill(desk.run(FRIDAY), 0.96).orders
    desk.run(MONDAY)
    desk.pay_in(-0.04 * order["value"].sum())
    assert "withdrawal" in set(desk.run(APRIL).changes["kind"])


def test_a_lost_part_of_a_fill_is_no_withdrawal(desk):
    desk.fill(desk.run(FRIDAY))
    desk.hold(**desk.holdings | {"A": desk.holdings["A"] - 30})
    assert "the shares do not show" in desk.refusal(MONDAY, redo=True).finding


def test_a_merged_stock_needs_no_price(invested):
    invested.trade("B", -invested.holdings["B"], MONDAY)
    invested.scale("B", np.nan, TUESDAY)
    assert set(invested.run(TUESDAY, force=True).orders["asset"]) == {"A", "C"}


@pytest.mark.parametrize(("dividend", "growth"), [(0.03, 1.03), (0, 0.9975)])
def test_a_reinvested_dividend_or_a_fee_in_units_passes(invested, dividend, growth):
    closes = invested.prices.copy()
    closes.loc[TUESDAY:, "A"] *= 1 - dividend
    with_closes(invested, closes)
    invested.hold(**invested.holdings | {"A": invested.holdings["A"] * growth})
    assert (list((run := invested.run(TUESDAY)).changes["kind"]), run.warnings) == (["reinvested"], ())


def test_an_export_with_three_decimals_leaves_no_order_open(desk):
    desk.configure(rebalance={"lot_size": 0})
    desk.fill(desk.run(FRIDAY))
    desk.hold(**{name: np.floor(count * 1000) / 1000 for name, count in desk.holdings.items()})
    assert (run := desk.run(MONDAY)).open_orders.empty and run.warnings == ()


def test_a_reinvested_dividend_that_hides_a_tiny_sale_leaves_no_order_open():
    sale = TrackedOrder("1", 1, FRIDAY, "A", "sell", 0.01, 180.0, 0.0)
    purchase = TrackedOrder("2", 1, FRIDAY, "B", "buy", 50.0, 35.0, 0.0)
    known = KnownAccount({"A": 100.0}, {}, orders=(sale, purchase))
    assert known.moved_to({"A": 100.5, "B": 50.0})[0].open_orders == []
    assert known.moved_to({"A": 100.5})[0].open_orders == [sale, purchase]


def test_rounding_at_a_cap_and_a_new_ledger_draw_no_warning(desk):
    desk.configure(constraints=[{"type": "bounds", "upper": 0.334}])
    assert desk.run(FRIDAY).cautions == ()


def test_a_calendar_that_has_ended_falls_back_to_weekdays(desk):
    desk.quote(desk.prices.set_axis(desk.prices.index + pd.Timedelta(weeks=52 * 30)))
    assert set(desk.run("2054-01-24", "rebalance.calendar=XSHG").orders["date"]) == {"2054-01-26"}


def test_foreign_cash_is_in_the_risk(desk):
    in_euros(desk)
    desk.hold(**{"CASH.EUR": 50_000})
    assert desk.run(FRIDAY).risk.loc["before", "cvar"] == pytest.approx(2.06 * 0.004, rel=0.3)


@pytest.mark.parametrize("way_out", ["pin", "accept"])
def test_a_default_that_an_upgrade_moved_stops_the_job(invested, monkeypatch, way_out):
    assert invested.run(TUESDAY, "horizon=2").outcome == invested.run(WEDNESDAY).outcome == "not_due"
    for kind in (po.Strategy, type(po.load_config(invested.config))):
        monkeypatch.setattr(kind.__dataclass_fields__["max_halt_days"], "default", 9)
    refusal = invested.refusal(APRIL)
    lines = yaml.safe_load(refusal.finding.partition("\n")[2])
    assert lines == {"max_halt_days": 7}
    invested.configure(**lines) if way_out == "pin" else invested.follow(refusal, "settings")
    assert invested.run(APRIL).config["max_halt_days"] == (7 if way_out == "pin" else 9)


def test_the_ledger_is_private_and_needs_no_serialize(desk, monkeypatch):
    plain, connect = type("Plain", (sqlite3.Connection,), {"serialize": None}), sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *values, **keys: connect(*values, **keys, factory=plain))
    desk.run(FRIDAY)
    issued = desk.folder / "ledger.sqlite.issued"
    assert json.loads(issued.read_text())["orders"]
    assert [path.stat().st_mode & 0o777 for path in (desk.ledger, issued)] == [0o600, 0o600]
