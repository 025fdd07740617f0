"""Options and bonds in the live job: whole contracts, and coupons, expiries and rolls as ordinary events."""

import pytest

import portopt as po
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, TUESDAY, WEDNESDAY

PUT = {"type": "option", "underlying": "A", "right": "put", "volatility": 0.2}
BOND = {"type": "bond", "coupon": 0.08, "maturity": "2030-03-05", "contract_size": 10}
BOND |= {"yields": {"file": "yields.csv"}}


@pytest.fixture(autouse=True)
def yields(desk):
    (0.05 + desk.prices["D"].rename("ten_year") / 10_000).to_csv(desk.folder / "yields.csv")


def start(desk, instrument, weight, leeway=0):
    bounds = {"type": "bounds", "lower": weight - leeway, "upper": weight, "assets": ["X"]}
    desk.configure(instruments={"X": instrument}, constraints=[bounds], costs={"bps": 0}, scenarios=200)
    desk.hold(CASH=1_000_000)
    run = desk.run(FRIDAY)
    signed = run.orders.set_index("asset")["shares"]
    desk.hold(**signed, CASH=round(run.cash_after, 2))
    return run, signed["X"]


def amounts(run):
    return dict(zip(run.changes["kind"], run.changes["amount"], strict=True))


@pytest.mark.parametrize("still_listed", [False, True])
def test_an_option_is_bought_in_whole_contracts_and_its_expiry_is_ordinary(desk, still_listed):
    first, count = start(desk, PUT | {"strike": 125, "expiry": TUESDAY}, 0.03)
    order = first.orders.set_index("asset").loc["X"]
    assert (count % 1, order["value"]) == (0, pytest.approx(count * 100 * order["price"]))
    assert desk.run(MONDAY).warnings == ()
    payoff = count * 100 * (125 - desk.prices.A[TUESDAY])
    desk.hold(**desk.holdings | {"X": count * still_listed})
    desk.configure(
        instruments={"X": PUT | {"strike": 125, "expiry": TUESDAY}}, costs={"bps": 0}, scenarios=200
    )
    run = desk.run(TUESDAY)
    assert (run.reason, run.warnings, "X" in set(run.orders["asset"])) == ("expiry", (), False)
    assert amounts(run) == {"expiry": pytest.approx(payoff)}
    assert run.cash_before == pytest.approx(desk.holdings["CASH"] + payoff)
    desk.fill(run)
    desk.pay_in(payoff)
    run = desk.run(WEDNESDAY)
    assert (set(run.changes["kind"]), run.unsettled) == ({"fill"}, [])


def test_a_coupon_is_owed_until_the_cash_shows_it(desk):
    _, count = start(desk, BOND, 0.9, leeway=0.1)
    before, run = desk.run(MONDAY), desk.run(TUESDAY)
    assert (amounts(run), run.warnings) == ({"coupon": pytest.approx(count * 10 * 4)}, ())
    assert run.value == pytest.approx(before.value, rel=0.003)
    desk.pay_in(count * 40)
    run = desk.run(WEDNESDAY)
    assert (amounts(run), run.unsettled) == ({}, [])


def test_a_roll_is_asked_for_and_its_cash_is_expected(desk):
    _, count = start(desk, PUT | {"moneyness": 1, "tenor": "3m"}, 0.02)
    desk.run(MONDAY)
    run = desk.run(APRIL)
    assert f"Roll the +{count:g} contracts of X from strike" in " ".join(run.warnings)
    assert run.cash_before == pytest.approx(desk.holdings["CASH"] + amounts(run)["roll"])
    assert any(note.startswith("X is the contract with strike") for note in run.notes)


@pytest.mark.parametrize(("factor", "passes"), [(1.3, True), (0.01, False)])
def test_a_quote_far_from_the_model_is_refused_if_it_matters(desk, factor, passes):
    first, _ = start(desk, PUT | {"strike": 125, "expiry": "2024-06-21"}, 0.03)
    price = factor * first.orders.set_index("asset").loc["X", "price"]
    (desk.folder / "quotes.csv").write_text(f"asset,price\nX,{price:.4f}\n")
    if passes:
        assert desk.run(MONDAY, "rebalance.quotes=quotes.csv", force=True).outcome == "rebalanced"
    else:
        assert "has X -99" in desk.refusal(MONDAY, "rebalance.quotes=quotes.csv", force=True).finding


def test_instruments_need_daily_data(desk):
    desk.configure(data={"frequency": "weekly"}, instruments={"X": BOND})
    with pytest.raises(po.ConfigError, match="prices instruments daily"):
        desk.run(FRIDAY)
