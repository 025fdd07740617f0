"""Orders are open until they are filled, cancelled, expired or replaced."""

import json
import sys

import pandas as pd
import pytest

from portopt.errors import ConfigError, DataError
from portopt.rebalancing import read_ledger
from portopt.rebalancing.checks import sessions
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, SATURDAY, TUESDAY, WEDNESDAY


def statuses(desk):
    return read_ledger(desk.ledger).orders().groupby("run")["status"].agg(set).to_dict()


def test_the_remainder_is_reported_on_every_run(desk, portopt):
    first = desk.run(FRIDAY)
    desk.trade(first.orders["asset"][0], 1, FRIDAY)
    for day in (MONDAY, "2024-03-20"):
        result = desk.run(day)
        assert list(result.open_orders["remaining"]) == list(first.orders["shares"] - [1, 0, 0])
        assert list(result.open_orders["status"]) == ["partly_filled", "open", "open"]
        assert "still open" in result.warnings[0]
    assert portopt(*desk.arguments("2024-03-21"))[0] == 0
    assert list(pd.read_csv(desk.out / "open-orders.csv")["id"]) == list(first.orders["id"])
    assert (desk.orders.exists(), first.orders["id"][0] in (desk.out / "report.html").read_text()) == (
        False,
        True,
    )
    code, _, errors = portopt(*desk.arguments("2025-01-01"))
    assert (code, len(desk.summary()["open_orders"]), "were open when last checked" in errors) == (5, 3, True)


def test_working_orders_hold_a_trigger_back_until_they_are_filled(desk):
    desk.configure(triggers={"drift": 0.05})
    first = desk.fill(desk.run(FRIDAY), 0.3)
    held_back = desk.run(MONDAY)
    assert (held_back.outcome, held_back.reason, len(held_back.orders)) == ("not_due", "open_orders", 0)
    desk.fill(first, 0.7)
    assert (desk.run(TUESDAY).reason, statuses(desk)) == ("waiting", {1: {"filled"}})


def test_an_old_remainder_is_replaced_in_so_many_words(desk, portopt):
    first = desk.fill(desk.run(FRIDAY), 0.3).orders.set_index("asset")
    code, _, errors = portopt(*desk.arguments(APRIL))
    assert (code, "replace those of run 1" in errors) == (0, True)
    assert pd.read_csv(desk.orders).set_index("asset")["replaces"].to_dict() == first["id"].to_dict()
    assert list(pd.read_csv(desk.out / "cancel.csv")["id"]) == list(first["id"])
    assert statuses(desk) == {1: {"replaced"}, 2: {"open"}}


@pytest.mark.parametrize("way_out", ["cancel", "redo"])
def test_orders_of_a_holiday_stay_open_and_lock_nothing(desk, way_out):
    desk.quote(desk.prices.drop(pd.Timestamp(MONDAY)))
    first = desk.run(MONDAY)
    for day in (TUESDAY, WEDNESDAY):
        assert list(desk.run(day).open_orders["id"]) == list(first.orders["id"])
    refusal = desk.refusal(APRIL)
    if way_out == "cancel":
        desk.follow(refusal, "cancel")
    result = desk.run(APRIL, redo=way_out == "redo")
    assert (len(result.orders), statuses(desk)[1]) == (
        3,
        {"cancelled" if way_out == "cancel" else "replaced"},
    )


def test_cancelled_orders_are_not_given_again_under_their_ids(desk):
    first = desk.run(FRIDAY)
    desk.record("cancel")
    again = desk.run(FRIDAY, redo=True)
    assert list(again.orders["shares"]) == list(first.orders["shares"])
    assert set(again.orders["id"]).isdisjoint(first.orders["id"])


def test_filled_orders_are_not_given_again_for_an_old_export(desk):
    desk.fill(desk.run(FRIDAY))
    desk.run(FRIDAY)
    desk.hold(CASH=100_000)
    assert "old export" in desk.refusal(FRIDAY).finding


def test_a_cancellation_takes_what_the_fills_leave(desk):
    desk.fill(desk.run(FRIDAY), 0.5)
    desk.record("cancel", "B")
    orders = desk.run(MONDAY).earlier_orders.set_index("asset")
    assert orders["status"].to_dict() == {"A": "partly_filled", "B": "cancelled", "C": "partly_filled"}
    assert orders.loc["B", "filled"] == orders.loc["B", "shares"] / 2


def test_day_orders_expire_after_their_session_and_not_over_a_weekend(desk):
    desk.configure(rebalance={"order_days": 1})
    desk.run(FRIDAY)
    assert [set(desk.run(day).earlier_orders["status"]) for day in (SATURDAY, MONDAY)] == [
        {"open"},
        {"expired"},
    ]


def test_an_order_has_its_limit_and_says_how_much_closes_a_position(desk):
    short = [{"type": "bounds", "lower": -0.2, "upper": -0.2, "assets": ["B"]}]
    desk.configure(constraints=short, rebalance={"limit_margin": 0.01})
    desk.hold(B=300, CASH=100_000)
    orders = desk.run(FRIDAY).orders.set_index("asset")
    assert orders["closing_shares"].to_dict() == {"B": 300, "A": 0, "C": 0}
    margins = (orders["limit_price"] - orders["price"]) * orders["side"].map({"buy": 1, "sell": -1})
    assert (orders["price"] / 100 - margins).between(0, 0.01).all()


def test_the_calendar_dates_orders_and_excuses_a_closure(desk):
    desk.configure(rebalance={"calendar": "XNYS", "guards": {"max_price_age_days": 1}})
    desk.quote(desk.prices.loc[:"2024-03-28"])
    assert set(desk.run("2024-03-29").orders["date"]) == {APRIL}  # Good Friday
    assert desk.run(APRIL).outcome == "not_due"
    assert "days before" in desk.refusal("2024-04-02").finding
    assert (
        "XNYS was open on 2024-04-01"
        in desk.run("2024-04-02", "rebalance.guards.max_price_age_days=5").warnings[0]
    )


def test_a_calendar_that_is_unknown_or_not_installed_is_named(desk, monkeypatch):
    with pytest.raises(ConfigError, match="did you mean 'XNYS'"):
        desk.run(FRIDAY, "rebalance.calendar=XNYSE")
    sessions._year.cache_clear()
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    with pytest.raises(ConfigError, match=r"portopt-cvar\[calendars\]"):
        desk.run(FRIDAY, "rebalance.calendar=XNYS")


def test_facts_are_checked_listed_and_undone(desk, portopt):
    desk.fill(desk.run(FRIDAY))
    for words in (
        "split a 2",
        "split A 1",
        "split A",
        "flow nan",
        "cancel 7",
        "undo 1",
        "move A soon",
        "flow 5 --dat",
        "merge",
    ):
        assert portopt("record", desk.config, *words.split())[0] == 2, words
    assert portopt("record", desk.config, "transfer", "A", "-100", "--note", "a gift")[0] == 0
    desk.refusal(MONDAY)
    desk.record("undo", 1)
    assert desk.run(MONDAY).outcome == "not_due"
    facts = json.loads(portopt("history", desk.config, "--json")[1])["facts"]
    assert [fact["text"] for fact in facts] == [
        "-100 shares of A were transferred (a gift)",
        "fact 1 is withdrawn",
    ]
    with pytest.raises(DataError, match="no order is open"):
        desk.record("cancel")


def test_a_fact_for_a_later_day_waits_for_it(desk):
    desk.fill(desk.run(FRIDAY))
    desk.record("transfer", "A", 50, date=TUESDAY)
    assert "fact" not in set(desk.run(MONDAY).changes["kind"])
    desk.hold(**desk.holdings | {"A": desk.holdings["A"] + 50})
    assert [list(desk.run(day).changes["kind"]) for day in (TUESDAY, WEDNESDAY)] == [["fact"], []]


@pytest.mark.parametrize("way_out", ["cancel", "fills"])
def test_day_orders_are_not_given_again_for_an_export_that_was_not_refreshed(desk, way_out):
    desk.configure(rebalance={"order_days": 1})
    first = desk.run(FRIDAY)
    assert set(desk.run(MONDAY).earlier_orders["status"]) == {"expired"}
    refusal = desk.refusal(APRIL)
    if way_out == "cancel":
        desk.follow(refusal, "cancel")
    else:
        desk.fill(first)
    assert (desk.run(APRIL).turnover > 0.9) == (way_out == "cancel")


def test_one_cancellation_does_not_vouch_for_the_other_orders(desk):
    desk.run(FRIDAY)
    desk.record("cancel", "B")
    desk.run(MONDAY)
    desk.follow(desk.refusal(APRIL), "cancel")
    assert len(desk.run(APRIL).orders) == 3
