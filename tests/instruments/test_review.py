import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.diagnostics import RiskReviewOptions, review_risk
from portopt.report import risk_report
from tests.instruments import oracle

TODAY = pd.Timestamp("2024-12-31")
WEIGHTS = {"SPY": 0.6, "put": 0.01, "bond": 0.39}
OPTIONS = RiskReviewOptions(horizons=(1, "1m"), value=2e6, paths=100, fall_horizon="3m", branches=(10, 20))


@pytest.fixture(scope="module")
def outlook(market, history):
    put = po.Option("SPY", "put", moneyness=1, tenor="2w", volatility=history["vix"], spread=0.04)
    bond = po.Bond(coupon=0.04, maturity="2034-11-15", yields=history["ten_year"])
    model = po.Rescaled(po.MultivariateNormal())
    return po.Strategy(250, model, instruments={"put": put, "bond": bond}).outlook(market)


def reviewed(outlook, weights, **options):
    arguments = outlook.model, weights, outlook.sample.quoted, OPTIONS.replace(**options)
    return review_risk(*arguments, repricing=outlook.repricing, scenarios=1_000, horizon=2)


def test_parts_add_up_and_sensitivities_are_those_of_the_positions(outlook, history):
    review, (vix, rate) = reviewed(outlook, WEIGHTS), history[["vix", "ten_year"]].iloc[-1]
    totals = pd.concat([review.shocks["expected_loss"], review.replays["loss"]])
    np.testing.assert_allclose(review.stress_parts["loss"].groupby("stress").sum()[totals.index], totals)
    assert [label.split()[:2] for label in review.shocks.index] == [
        ["SPY", "falls"],
        ["bond.yields", "rises"],
    ]
    put, bond = (
        oracle.option("put", 580, 580, TODAY, "2025-01-14", vix),
        oracle.bond(0.04, "2034-11-15", TODAY, rate),
    )
    table, puts = review.tables()["sensitivities"].set_index("asset"), 20_000 / put["price"]
    assert table.loc["put", "delta_exposure_amount"] == pytest.approx(puts * put["delta"] * 580)
    assert table.loc["put", "vega_gain_amount"] == pytest.approx(puts * put["vega"] / 100)
    assert table.loc["bond", "yield_gain"] == pytest.approx(-0.39 * bond["duration"] / 100)
    assert review.horizons.index.tolist() == [1, 2, 21] and review.horizons["cvar"].is_monotonic_increasing
    assert f"({2e6 * review.portfolio.cvar:,.0f})" in risk_report(review).html()


def test_a_replay_rolls_an_option_that_expires(outlook, history):
    review = reviewed(outlook, {"put": 1}, stresses=[po.Replay("2024-06-03", "2024-06-21")], falls=())
    path = history.loc["2024-05-31":"2024-06-21", ["SPY", "vix"]]
    path = (path / path.iloc[0] * history.iloc[-1][path.columns]).set_axis(pd.bdate_range(TODAY, periods=16))

    def price(date, struck):
        expiry = pd.Timestamp(struck) + pd.Timedelta(days=14)
        return oracle.option("put", path["SPY"][date], path["SPY"][struck], date, expiry, path["vix"][date])[
            "price"
        ]

    roll, end = "2025-01-14", "2025-01-21"
    gain = price(roll, TODAY) - price(TODAY, TODAY) + price(end, roll) - 1.02 * price(roll, roll)
    assert review.replays["buy_and_hold_loss"].item() == pytest.approx(-gain / price(TODAY, TODAY))


def test_a_hedge_stays_in_proportion_when_the_weights_are_restored(market):
    """A share, a put and a short call are a riskless loan, on every day of any replay."""
    put = po.Option("SPY", "put", strike=580, expiry="2025-12-19", volatility=0.2)
    outlook = po.Strategy(
        250, po.Historical(), instruments={"put": put, "call": put.replace(right="call")}
    ).outlook(market)
    weights = {"SPY": 1, **(outlook.prices * [1, -1] / 580)}
    review = reviewed(outlook, weights, stresses=[po.Replay("2024-03-01", "2024-09-30")], falls=(), trades=0)
    assert review.replays[["loss", "worst_period_loss"]].abs().max(axis=None) < 1e-12


def test_a_hedge_that_is_not_held_is_among_the_best_trades(outlook):
    assert reviewed(outlook, {"XYZ": 1}, stresses=(), falls=()).trades.loc["put", "trade"] > 0
