"""What adds up goes ahead with a note, and what does not is refused with a way out."""

import pytest

from portopt.errors import GuardError
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, TUESDAY, WEDNESDAY


@pytest.fixture
def invested(desk):
    desk.configure(triggers={"drift": 0.05})
    desk.fill(desk.run(FRIDAY))
    desk.run(MONDAY)
    return desk


def kinds(result):
    return list(result.changes["kind"])


@pytest.mark.parametrize(
    ("amount", "kind"), [(81.37, "income"), (-12.5, "charge"), (3210.55, "deposit"), (-2000, "withdrawal")]
)
def test_a_change_in_cash_alone_goes_ahead(invested, amount, kind):
    invested.pay_in(amount)
    result = invested.run(TUESDAY, force=True)
    assert (kinds(result), result.changes["amount"][0]) == ([kind], pytest.approx(amount))
    assert f"{abs(amount):,.2f}" in result.notes[-1]


def test_a_manual_trade_that_the_cash_paid_for_goes_ahead(invested):
    invested.trade("A", -20, TUESDAY)
    assert invested.run(TUESDAY).changes.iloc[0, :3].tolist() == ["manual_trade", "A", -20]


def test_a_partial_fill_pays_its_part_of_the_fee(desk):
    bought = desk.run(FRIDAY).orders.assign(shares=lambda orders: orders["shares"] // 3).set_index("asset")
    paid = 1.001 * bought["shares"] * bought["price"]
    desk.hold(**bought["shares"], CASH=100_000 - paid.sum())
    changes = desk.run(MONDAY).changes
    assert set(changes["kind"]) == {"partial_fill"}
    assert changes.set_index("asset")["amount"].to_dict() == pytest.approx((-paid).to_dict())


@pytest.mark.parametrize(
    ("cash", "found"),
    [(0, ["reinvested"]), (-2000, ["reinvested", "withdrawal"]), (-286.25, ["manual_trade"])],
)
def test_a_reinvested_dividend_goes_ahead(invested, cash, found):
    invested.hold(**invested.holdings | {"A": invested.holdings["A"] + 2.5})
    invested.pay_in(cash)
    assert kinds(invested.run(TUESDAY)) == found


def test_a_reinvested_dividend_goes_ahead_beside_purchases(invested):
    invested.deposit(20_000)
    invested.fill(invested.run(TUESDAY, "rebalance.do_not_trade=[A]", cash_only=True))
    invested.hold(**invested.holdings | {"A": invested.holdings["A"] + 2.5})
    assert "reinvested" in kinds(invested.run(APRIL))


@pytest.mark.parametrize("deposit", [4000, -3000])
def test_fills_and_a_small_flow_at_once_go_ahead(desk, deposit):
    desk.fill(desk.run(FRIDAY))
    desk.pay_in(deposit)
    result = desk.run(MONDAY, force=True)
    assert (kinds(result), result.changes["amount"][3]) == (
        ["fill"] * 3 + ["deposit" if deposit > 0 else "withdrawal"],
        pytest.approx(deposit),
    )


def test_cash_without_its_fills_is_refused(desk):
    desk.hold(CASH=desk.run(FRIDAY).cash_after)
    assert "fills of the open orders that the shares do not show" in desk.refusal(MONDAY, redo=True).finding


DAMAGE = {
    "B has 0 shares.*a lost row": lambda held: {name: held[name] for name in held if name != "B"},
    "A has -360 shares": lambda held: held | {"A": -held["A"]},
    "has no row": lambda held: {name: held[name] for name in "ABC"},
    "496,286.01 more.*max_flow": lambda held: held | {"CASH": 501_299},
    "more than the account held": lambda held: held | {"CASH": -777_777.77},
    "an old export": lambda held: {"CASH": 100_000},
}


def test_a_damaged_export_is_refused_and_forgotten(invested):
    invested.hold(**(sound := invested.holdings | {"CASH": 5012.99}))
    invested.run(TUESDAY)
    for words, spoil in DAMAGE.items():
        invested.hold(**spoil(sound))
        with pytest.raises(GuardError, match=words):
            invested.run(APRIL)
    invested.hold(**sound)
    assert kinds(invested.run(APRIL)) == []


def test_a_lost_row_does_not_hide_behind_large_fills(desk):
    desk.configure(rebalance={"outside_universe": "keep"})
    desk.hold(D=100, CASH=100_000)
    desk.fill(desk.run(FRIDAY))
    desk.hold(**desk.holdings | {"D": 0})
    assert "D has 0 shares" in desk.refusal(MONDAY).finding


@pytest.mark.parametrize("kind", ["transfer", "accept"])
def test_shares_from_nowhere_pass_once_they_are_on_the_record(invested, kind):
    invested.hold(**invested.holdings | {"B": invested.holdings["B"] + 77})
    refusal = invested.refusal(TUESDAY)
    assert (
        "77 more than the last known position" in refusal.finding
        and f"{77 * invested.prices.B[TUESDAY]:,.2f}" in refusal.finding
    )
    invested.follow(refusal, kind)
    assert [kinds(invested.run(day)) for day in (TUESDAY, WEDNESDAY)] == [["fact"], []]


def test_the_guard_can_be_off_and_then_warns(invested):
    invested.hold(A=5000, CASH=0)
    assert "Let through" in invested.run(TUESDAY, "rebalance.guards.reconcile=false").warnings[0]


def test_a_flow_beyond_the_limit_must_be_recorded(invested):
    invested.configure(rebalance={"guards": {"max_flow": 0.1}})
    invested.pay_in(-15_000)
    assert "No order is made" in invested.run(TUESDAY).warnings[0]
    invested.follow(invested.refusal(TUESDAY, force=True), "flow")
    assert invested.run(TUESDAY).outcome == "not_due"


def test_a_rename_takes_the_target_and_the_orders_along(desk):
    desk.configure(triggers={"drift": 0.2})
    first = desk.fill(desk.run(FRIDAY), 0.9)
    desk.run(MONDAY)
    desk.quote(desk.prices.rename(columns={"B": "Z"}))
    desk.hold(**{name.replace("B", "Z"): count for name, count in desk.holdings.items()})
    desk.configure(data={"assets": list("AZC")}, triggers={"drift": 0.2})
    desk.follow(desk.refusal(TUESDAY), "rename")
    result = desk.run(TUESDAY)
    assert (result.reason, set(result.open_orders["asset"])) == ("waiting", set("AZC"))
    assert set(result.open_orders["id"]) == set(first.orders["id"])


@pytest.mark.parametrize("fact", [("transfer", "B", 77), ("flow", 20_000)])
def test_the_command_settles_it_though_the_same_fact_is_on_the_record(invested, fact):
    invested.configure(rebalance={"guards": {"max_flow": 0.1}})
    invested.record(*fact)
    row = "B" if "B" in fact else "CASH"
    invested.hold(**invested.holdings | {row: invested.holdings[row] + 2 * fact[-1]})
    invested.follow(invested.refusal(TUESDAY, force=True), fact[0])
    assert kinds(invested.run(TUESDAY)) == ["fact", "fact"]


def test_the_command_of_a_dry_run_can_name_a_new_asset(invested):
    invested.hold(**invested.holdings, SPUN=40)
    invested.follow(invested.refusal(TUESDAY, dry_run=True), "transfer")
    invested.follow(invested.refusal(TUESDAY, dry_run=True), "freeze")
    assert invested.run(TUESDAY).outcome == "not_due"
