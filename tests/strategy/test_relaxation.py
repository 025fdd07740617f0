"""Limits on weights against limits on trading."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.extend import Constraint, between
from tests.rebalancing.helpers import FRIDAY, Desk

ASSETS = ["AAPL", "JNJ", "JPM", "KO", "PG", "XOM"]
DRIFTED = pd.Series([0.10, 0.28, 0.10, 0.23, 0.15, 0.14], ASSETS)
CAP = po.Bounds(0, 0.2)


class LargestTrade(Constraint):
    limit: float

    @property
    def needs_holdings(self):
        return True

    def limits(self, problem):
        trades = problem.weights - problem.current()
        return between("trade", trades, -self.limit, self.limit, members=list(problem.assets))


@pytest.fixture
def returns(sample_returns):
    return sample_returns.loc["2019":"2020", ASSETS]


def decide(returns, gives_way, *constraints, holdings=DRIFTED, **options):
    strategy = po.Strategy(250, po.Historical(), constraints=constraints, gives_way=gives_way, **options)
    return strategy.decide(returns, holdings)


def turnover(weights, holdings=DRIFTED):
    trades = weights - holdings
    return (trades.abs().sum() + abs(trades.sum())) / 2


def test_by_default_the_holdings_move_back_towards_the_cap(returns):
    strategy = po.Strategy(250, po.Historical(), constraints=[CAP, po.Turnover(0.01)])
    assert strategy.decide(returns, DRIFTED).weights["JNJ"] == pytest.approx(0.27, abs=1e-4)
    with pytest.raises(po.InfeasibleError, match="turnover"):
        strategy.replace(gives_way="neither").decide(returns, DRIFTED)


@pytest.mark.parametrize(
    "objective", [po.MinRisk(), po.MinRisk(po.Variance()), po.MaxRatio(), po.RiskParity(), po.EqualWeight()]
)
@pytest.mark.parametrize(("limit", "left"), [(0, [0.28, 0.23]), (0.01, [0.27, 0.23]), (0.07, [0.22, 0.22])])
def test_all_the_turnover_goes_to_the_widest_breaches(returns, objective, limit, left):
    decision = decide(returns, "weight_limits", CAP, po.Turnover(limit), objective=objective)
    assert decision.weights[["JNJ", "KO"]].tolist() == pytest.approx(left, abs=1e-4)
    assert turnover(decision.weights) == pytest.approx(limit, abs=1e-6)
    assert decision.weights.sum() == pytest.approx(1)
    assert decision.weights.drop(["JNJ", "KO"]).max() <= 0.2
    assert "weight of JNJ is 2" in decision.notes[-1]
    assert decision.problem.objective == objective


def test_turnover_gives_way_by_the_least_and_the_objective_spends_it(returns):
    decision = decide(returns, "trading_limits", CAP, po.Turnover(0.01), po.TradingCosts(5))
    expected = decide(returns, "neither", CAP, po.Turnover(0.08 + 0.03), po.TradingCosts(5))
    assert decision.weights.tolist() == pytest.approx(expected.weights.tolist(), abs=1e-6)
    assert decision.portfolio.costs == pytest.approx(0.22 * 0.0005 / 21, rel=1e-4)
    assert "turnover is 11%, above its limit of 1%" in decision.notes[-1]
    assert po.compare(decision, points=2).markowitz.weights.max() <= 0.2


@pytest.mark.parametrize(
    "limit",
    [
        po.Group(["JNJ", "KO"], upper=0.4),
        po.Group(["JNJ", "KO"], 0.4, 0.4),
        po.Group(["AAPL", "JPM", "PG", "XOM"], lower=0.6),
        po.Linear({"JNJ": 2, "KO": 2}, upper=0.8),
        po.CvxpyConstraint(lambda w: w[1] + w[3] <= 0.4),
    ],
)
def test_any_limit_on_weights_is_approached_or_met(returns, limit):
    for gives_way, total in (("weight_limits", 0.49), ("trading_limits", 0.4)):
        weights = decide(returns, gives_way, limit, po.Turnover(0.02)).weights
        assert weights[["JNJ", "KO"]].sum() == pytest.approx(total, abs=1e-5)
        assert turnover(weights) == pytest.approx(0.51 - total, abs=1e-5)


def test_a_risk_cap_and_a_count_of_holdings_are_approached(returns):
    risk = po.Variance()
    now, least = (
        (returns.tail(250) @ DRIFTED).var(ddof=0),
        po.optimize(returns.tail(250), po.MinRisk(risk)).risk,
    )
    limits = po.RiskCap(risk, (now + least) / 2), po.Turnover(0.01)
    partly, wholly = (decide(returns, way, *limits) for way in ("weight_limits", "trading_limits"))
    assert wholly.portfolio.volatility**2 == pytest.approx((now + least) / 2, rel=1e-4)
    assert wholly.portfolio.volatility < partly.portfolio.volatility < now**0.5
    weights = decide(returns, "weight_limits", po.MaxHoldings(4), po.Turnover(0.04)).weights
    assert weights[["AAPL", "JPM"]].tolist() == pytest.approx([0.08, 0.08], abs=1e-4)


def test_a_users_limit_on_trading_holds_or_yields_only_where_it_must(returns):
    trades = decide(returns, "weight_limits", CAP, LargestTrade(0.04)).weights - DRIFTED
    assert trades[["JNJ", "KO"]].tolist() == pytest.approx([-0.04, -0.03], abs=1e-4)
    trades = decide(returns, "trading_limits", CAP, LargestTrade(0.04)).weights - DRIFTED
    assert trades["JNJ"] == pytest.approx(-0.08, abs=1e-6)
    assert trades.drop("JNJ").abs().max() <= 0.04 + 1e-6


def test_cash_beyond_the_turnover_limit_is_still_invested(returns):
    holdings = DRIFTED * [0, 1, 1, 1, 1, 1]
    weights = decide(returns, "weight_limits", CAP, po.Turnover(0.01), holdings=holdings).weights
    assert (weights.sum(), weights["JNJ"]) == pytest.approx((1, 0.27), abs=1e-4)


@pytest.mark.parametrize("gives_way", ["weight_limits", "trading_limits"])
def test_nothing_gives_way_without_a_conflict_between_the_two_kinds(returns, gives_way):
    loose = CAP, po.Turnover(0.2)
    assert decide(returns, gives_way, *loose).weights.equals(decide(returns, "neither", *loose).weights)
    with pytest.raises(po.InfeasibleError):
        decide(returns, gives_way, po.Bounds(0, 0.1), po.Turnover(0.01))
    with pytest.raises(po.InfeasibleError):
        decide(returns, gives_way, *loose, objective=po.MinRisk(min_return=0.5))


def test_a_backtest_keeps_rebalancing(returns):
    strategy = po.Strategy(250, po.Historical(), constraints=[CAP, po.Turnover(0.002)], gives_way="neither")
    options, ways = po.BacktestOptions("2020-01-01", compare=(), lag=0), ["weight_limits", "trading_limits"]
    result = po.backtest(returns, strategy, options, sweep={"gives_way": ways}, workers=1)
    assert np.sign(result.metrics["failed_rebalances"]).tolist() == [1, 0, 0]
    trades = result.trades.query("strategy == 'gives_way=weight_limits' and reason != 'start'")
    assert trades["trade"].abs().groupby(trades["date"]).sum().max() / 2 == pytest.approx(0.002, abs=1e-6)
    assert result.weights.query("strategy == 'gives_way=trading_limits'")["weight"].max() <= 0.2


def test_the_live_job_trades_back_towards_the_cap(tmp_path):
    desk = Desk(tmp_path)
    limits = [{"type": "bounds", "upper": 0.4}, {"type": "turnover", "limit": 0.02}]
    desk.configure(constraints=limits, gives_way="weight_limits")
    desk.hold(**(pd.Series({"A": 5e5, "B": 3e5, "C": 2e5}) // desk.prices.loc[FRIDAY, :"C"]), CASH=0)
    run = desk.run(FRIDAY)
    assert run.weights.loc["A", "after"] == pytest.approx(0.48, abs=1e-3)
    assert any("only part of the way" in note for note in run.notes)
