import datetime

import numpy as np
import pytest

from portopt.errors import GuardError
from portopt.rebalancing import read_ledger
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY


def change(desk, asset, dates, factor):
    prices = desk.prices.copy()
    prices.loc[dates, asset] *= factor
    desk.quote(prices)


def all_in_one(desk):
    for asset, shares in {"A": 500, "B": -desk.holdings["B"], "C": -desk.holdings["C"]}.items():
        desk.trade(asset, shares, APRIL)


@pytest.mark.parametrize(
    ("guard", "limit", "spoil", "words"),
    [
        ("max_price_age_days", 5, lambda desk: desk.quote(desk.prices.loc[:"2024-03-26"]), "6 days before"),
        ("missing_price", True, lambda desk: change(desk, "B", APRIL, np.nan), r"for B \(held"),
        ("max_move", 0.3, lambda desk: change(desk, "C", slice(APRIL, None), 0.6), r"C moved -\d\d.\d% on"),
        ("max_turnover", 0.5, all_in_one, "turnover would be"),
        ("max_order_value", 45_000, all_in_one, "sell A for"),
        ("unfilled", True, lambda desk: desk.hold(CASH=100_003), "never filled"),
    ],
)
def test_a_guard_refuses_is_recorded_and_can_be_turned_off(desk, guard, limit, spoil, words):
    desk.fill(desk.run(FRIDAY))
    desk.configure(rebalance={"guards": {guard: limit}})
    spoil(desk)
    with pytest.raises(GuardError, match=f"{words}.*rebalance.guards.{guard}") as refusal:
        desk.run(APRIL, force=True)
    recorded = read_ledger(desk.ledger).run(2)
    assert (recorded.outcome, recorded.message, len(recorded.orders)) == ("refused", str(refusal.value), 0)
    off = "false" if limit is True else "null"
    assert desk.run(APRIL, f"rebalance.guards.{guard}={off}", force=True).outcome == "rebalanced"


def test_age_is_measured_against_today_by_default(desk):
    with pytest.raises(GuardError, match=f"days before {datetime.date.today().year}"):
        desk.run(None)
    assert desk.run("2024-06-04").outcome == "rebalanced"


def test_a_dead_feed_is_not_taken_for_a_long_holiday(desk):
    desk.quote(desk.prices.loc[:FRIDAY])
    desk.fill(desk.run(FRIDAY))
    with pytest.raises(GuardError, match="last prices are of 2024-03-01"):
        desk.run("2024-03-07")


@pytest.mark.parametrize("gaps", ["keep", "fill", "drop"])
def test_no_gap_policy_hides_a_missing_price(desk, gaps):
    change(desk, "B", FRIDAY, np.nan)
    with pytest.raises(GuardError, match=r"no price on 2024-03-01 for B \(last quoted on 2024-02-29"):
        desk.run(FRIDAY, f"data.gaps={gaps}")


@pytest.mark.parametrize(("asset", "words"), [("a", "did you mean 'A'"), ("ZZZ", "no usable prices")])
def test_a_held_asset_with_no_prices_is_named(desk, asset, words):
    desk.hold(**{asset: 5}, CASH=1000)
    with pytest.raises(GuardError, match=f"for {asset} .*{words}"):
        desk.run(FRIDAY)
    result = desk.run(FRIDAY, "rebalance.guards.missing_price=false")
    assert (result.value, f"risk: {asset}" in " ".join(result.notes)) == (1000, True)


def test_a_delisted_asset_that_is_not_held_is_no_obstacle(desk):
    change(desk, "B", slice("2024-02-01", None), np.nan)
    assert set(desk.run(FRIDAY).orders["asset"]) == {"A", "C"}


def test_without_the_guard_a_halted_asset_is_valued_but_not_traded(desk):
    change(desk, "B", FRIDAY, np.nan)
    desk.hold(B=2000, CASH=10_000)
    result = desk.run(FRIDAY, "rebalance.guards.missing_price=false")
    assert result.value == pytest.approx(2000 * desk.prices.loc["2024-02-29", "B"] + 10_000)
    assert "B" not in set(result.orders["asset"])
    assert 0 <= result.cash_after < 300
    assert "No price on 2024-03-01, so not traded: B." in result.warnings


@pytest.mark.parametrize("has_run", [True, False])
def test_a_split_stays_refused_until_someone_accepts_it(desk, has_run):
    if has_run:
        desk.fill(desk.run(FRIDAY))
    change(desk, "A", slice(MONDAY, None), 0.6)
    for day in (MONDAY, "2024-03-05"):
        with pytest.raises(GuardError, match=f"A moved .* on {MONDAY}"):
            desk.run(day)
    desk.fill(desk.run("2024-03-05", "rebalance.guards.max_move=0.6"))
    assert [desk.run(day).outcome for day in ("2024-03-05", "2024-03-06")] == ["not_due"] * 2


def test_a_fall_that_looks_like_a_plain_split_needs_one_confirmation(desk):
    desk.fill(desk.run(FRIDAY))
    change(desk, "A", slice(MONDAY, None), 0.5)
    desk.follow(desk.refusal(APRIL), "move")
    assert desk.run(APRIL).outcome == "rebalanced"


def test_prices_adjusted_for_a_split_need_holdings_that_are_too(desk):
    desk.fill(desk.run(FRIDAY))
    change(desk, "A", slice(None), 0.25)
    with pytest.raises(GuardError, match="A was restated"):
        desk.run(MONDAY)
    desk.hold(**desk.holdings | {"A": 4 * desk.holdings["A"]})
    assert desk.run(MONDAY).outcome == "not_due"


def test_a_rebalance_that_needed_no_orders_is_not_unfilled(desk):
    desk.configure(rebalance={"min_trade": 1e6})
    assert [len(desk.run(day).orders) for day in (FRIDAY, APRIL)] == [0, 0]
    assert desk.outcomes() == ["rebalanced"] * 2
