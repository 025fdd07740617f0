"""What is checked on a day with nothing due, by the job and by ``check``, and what can be done about it."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize

from portopt.errors import ConfigError
from portopt.rebalancing.sizing.funding import spread_cash
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, TUESDAY

BAN = [{"type": "bounds", "upper": 0, "assets": ["B"]}]


@pytest.fixture
def invested(desk):
    desk.fill(desk.run(FRIDAY))
    return desk


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda desk: desk.configure(constraints=BAN), "weight of B is"),
        (lambda desk: desk.configure(data={"assets": ["A", "C"]}), "next rebalance: B"),
        (lambda desk: desk.configure(universe=["A", "C"]), "next rebalance: B"),
        (lambda desk: desk.deposit(100_000), "is idle"),
    ],
)
def test_a_ban_or_a_deposit_draws_a_warning(invested, portopt, change, words):
    change(invested)
    assert words in invested.run(MONDAY).warnings[0]
    invested.quote(invested.prices.loc[:MONDAY])
    code, _, errors = portopt("check", invested.config)
    assert (code, words in errors) == (0, True)


def test_drift_over_a_cap_is_only_a_note(desk):
    desk.configure(constraints=[{"type": "bounds", "upper": 0.334}])
    desk.fill(desk.run(FRIDAY))
    calm = desk.run("2024-03-08")
    assert (calm.warnings, "beyond a limit" in calm.notes[-1]) == ((), True)


@pytest.mark.parametrize("option", ["lot_size={Z: 10}", "do_not_trade=[Z]"])
def test_an_unknown_asset_in_an_option_is_an_error(invested, portopt, option):
    with pytest.raises(ConfigError, match="Z not among the assets"):
        invested.run(MONDAY, f"rebalance.{option}")
    assert portopt("check", invested.config, "--set", f"rebalance.{option}")[0] == 2


def test_check_shows_the_account_and_a_refusal_and_writes_nothing(desk, portopt):
    desk.quote(desk.prices.loc[:MONDAY])
    desk.fill(desk.run(FRIDAY), 0.5)
    ledger = desk.ledger.read_bytes()
    account = json.loads(portopt("check", desk.config, "--json")[1])["account"]
    assert (len(account["open_orders"]), account["refusal"], desk.ledger.read_bytes()) == (3, None, ledger)
    assert account["value"] == desk.run(MONDAY).value
    desk.hold(**desk.holdings | {"A": 0})
    code, out, errors = portopt("check", desk.config)
    assert (code, "Positions" in out, f"portopt record {desk.config} transfer A -180" in errors) == (
        0,
        True,
        True,
    )


@pytest.mark.parametrize(("amount", "side"), [(500, "buy"), (-500, "sell")])
def test_a_flow_is_met_with_few_trades_of_one_side(invested, amount, side):
    invested.scale("B", 0.92 if amount > 0 else 1.08, MONDAY)
    invested.pay_in(amount)
    result = invested.run(MONDAY, cash_only=True)
    assert (result.reason, result.orders[["asset", "side"]].to_numpy().tolist()) == ("cash", [["B", side]])
    assert 0 <= result.cash_after < result.orders["price"][0] * 1.01


def test_the_cash_trigger_does_so_unasked_and_leaves_the_schedule_alone(invested):
    invested.configure(rebalance={"cash_trigger": 0.02})
    invested.deposit(30_000)
    assert [invested.fill(invested.run(day)).reason for day in (MONDAY, TUESDAY, APRIL)] == [
        "cash",
        "waiting",
        "schedule",
    ]


@pytest.mark.parametrize("ban", [{"constraints": BAN}, {"data": {"assets": ["A", "C"]}}])
def test_a_deposit_does_not_buy_a_banned_asset(invested, ban):
    invested.configure(**ban)
    invested.deposit(100_000)
    assert set(invested.run(MONDAY, cash_only=True).orders["asset"]) == {"A", "C"}


@pytest.mark.parametrize("spare", [0.02, 0.3, -0.05])
def test_spread_cash_has_the_least_squared_error(spare):
    rng = np.random.default_rng(0)
    aim, weights = rng.dirichlet(np.ones(6)), rng.dirichlet(np.ones(6)) * (1 - spare)
    best = minimize(
        lambda change: np.sum((weights + change - aim) ** 2),
        np.zeros(6),
        bounds=[(0, None) if spare > 0 else (None, 0)] * 6,
        constraints={"type": "eq", "fun": lambda change: change.sum() - spare},
        tol=1e-14,
    )
    assert spread_cash(weights, aim, np.ones(6, bool)) == pytest.approx(best.x, abs=1e-6)


def test_the_strategy_works_around_an_asset_that_is_not_to_be_traded(desk):
    desk.configure(constraints=[{"type": "bounds", "upper": 0.4}], rebalance={"do_not_trade": ["A"]})
    desk.hold(A=500, CASH=50_000)
    result = desk.run(FRIDAY)
    assert set(result.orders["asset"]) == {"B", "C"}
    assert result.weights.loc["A", "target"] == pytest.approx(result.weights.loc["A", "before"])
    assert 0 <= result.cash_after < 300


def test_a_halted_asset_is_frozen_on_the_record(invested):
    invested.scale("B", np.nan, MONDAY)
    invested.follow(invested.refusal("2024-03-15"), "freeze")
    assert "B" not in set(invested.run(APRIL).orders["asset"])
    invested.record("unfreeze", "B")
    assert "no price" in invested.refusal("2024-04-02").finding


def test_a_frozen_asset_that_cannot_be_chosen_keeps_no_trigger_firing(invested):
    invested.configure(triggers={"drift": 0.05}, rebalance={"cash_trigger": 0.02, "do_not_trade": ["B"]})
    invested.scale("B", np.nan, MONDAY)
    weights = invested.fill(invested.run(APRIL)).weights
    assert weights["target"].tolist() == pytest.approx(weights["after"].tolist(), abs=0.003)
    assert invested.run("2024-04-02").reason == "waiting"


def test_an_overdraft_beyond_the_volume_cap_is_cleared_day_by_day(desk):
    cap = {"type": "participation", "volumes": 100_000, "limit": 0.05}
    desk.configure(costs=[cap], rebalance={"cash_trigger": 0.01})
    desk.hold(A=300, B=600, C=150, CASH=-20_000)
    first = desk.fill(desk.run(FRIDAY))
    assert set(first.orders["side"]) == {"sell"} and first.orders["value"].between(4700, 5000).all()
    assert f"still {-first.cash_after:,.2f} short" in " ".join(first.warnings)
    assert "overdrawn" in desk.run(MONDAY, "rebalance.cash_trigger=null").warnings[0]
    assert desk.run(MONDAY).cash_after >= 0


def test_a_partly_paid_derivative_is_refused_by_the_job_and_check_says_so(desk, portopt):
    desk.configure(constraints=[{"type": "derivatives", "market_values": {"A": 0.1}}])
    assert portopt(*desk.arguments(FRIDAY))[0] == 2
    code, _, errors = portopt("check", desk.config)
    assert (code, "market value of 0 or 1" in errors) == (0, True)
