"""The default strategy, costs that are stated once, units, and the refusal of unadjusted splits."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.strategy.options import costs_in_words

HELD = {"JPM": 0.4, "KO": 0.3, "XOM": 0.3}
PLAIN = po.Strategy(250, po.Historical())
DECEMBER = po.BacktestOptions("2018-11-01", compare=())


@pytest.fixture
def returns(sample_returns):
    return sample_returns.loc["2017":"2018", list(HELD)]


def weights(returns, **options):
    return PLAIN.replace(**options).decide(returns, HELD).weights.tolist()


def test_the_shipped_backtest_is_the_default_strategy(root):
    strategy = po.load_config(root / "configs/backtest.yaml").strategy
    assert strategy == po.Strategy() == po.Strategy.from_dict(po.Strategy().to_dict())
    assert (strategy.model, strategy.gives_way) == (po.DynamicVine(), "weight_limits")


def test_the_penalty_stays_until_it_is_turned_off_or_another_objective_is_stated(returns, tmp_path):
    smoothed = po.MinRisk(po.SmoothedCVaR())
    with_penalty = weights(returns, objective=smoothed, constraints=[po.TradingPenalty()])
    without = weights(returns, objective=smoothed)
    assert without != pytest.approx(with_penalty, abs=1e-3)
    assert weights(returns) == pytest.approx(with_penalty)
    assert weights(returns, constraints=[po.Bounds(0, 0.99)]) == pytest.approx(with_penalty, abs=1e-6)
    assert weights(returns, constraints=[po.TradingPenalty(0)]) == pytest.approx(without, abs=1e-6)
    (tmp_path / "c.yaml").write_text("{data: {path: p.csv}, window: 250, model: historical}")
    changed = po.load_config(tmp_path / "c.yaml", ["objective.risk.confidence=0.99"])
    assert po.TradingPenalty() in changed.decide(returns, HELD).constraints


def test_a_limit_on_the_number_of_holdings_gets_a_proved_optimum_of_plain_cvar(returns):
    decision = PLAIN.replace(constraints=[po.MaxHoldings(2)]).decide(returns, HELD)
    assert (decision.portfolio.measure, decision.portfolio.optimal) == (po.CVaR(), True)
    assert po.TradingPenalty() in decision.constraints


@pytest.mark.parametrize(
    ("options", "bps"),
    [
        ({}, 20 / 21),
        ({"schedule": "weekly"}, 20 / 5),
        ({"horizon": 21}, 20),
        ({"horizon": 63}, 20),
        ({"cost_aversion": 3}, 60 / 21),
        ({"cost_aversion": 0}, 0),
    ],
)
def test_a_cost_is_weighed_over_the_holding_period(returns, options, bps):
    strategy = PLAIN.replace(objective=po.MaxUtility(po.Variance(), 20), costs=po.Costs(20), **options)
    decision = strategy.decide(returns, HELD)
    expected = po.optimize(decision.outlook.scenarios, strategy.objective, [po.Costs(bps)], holdings=HELD)
    assert decision.weights.tolist() == pytest.approx(expected.weights.tolist(), abs=1e-6)


def test_a_holding_fee_counts_in_full_in_each_horizon(returns):
    decision = PLAIN.replace(costs=po.HoldingCosts(long_fee=0.0252)).decide(returns, HELD)
    assert decision.portfolio.costs == pytest.approx(0.0001)


@pytest.mark.parametrize(
    ("options", "bps"),
    [
        ({}, 5),
        ({"costs": po.Costs(20)}, 20),
        ({"constraints": [po.Costs(20)]}, 20),
        ({"constraints": [po.TradingCosts(20)], "costs": po.Costs(20)}, 20),
        ({"constraints": [po.Participation(1e9, portfolio_value=1)]}, 5),
        ({"costs": po.Costs(0)}, 0),
    ],
)
def test_a_cost_is_paid_once_wherever_it_is_stated_and_by_the_rivals_too(returns, options, bps):
    strategy = PLAIN.replace(**options)
    assert po.Strategy.from_dict(strategy.to_dict()) == strategy
    assert costs_in_words(strategy) == f"costs of {bps} bps a trade"
    desk = {"name": "desk", "objective": po.TargetWeights(HELD)}
    rivals = ["min_variance", desk, {"name": "free", "constraints": []}]
    trades = po.backtest(returns, strategy, DECEMBER.replace(compare=rivals), workers=1).trades
    assert trades["strategy"].nunique() == 4
    np.testing.assert_allclose(trades["cost"], trades["trade"].abs() * bps / 10_000, atol=1e-15)


def test_the_built_in_rivals_do_not_weigh_costs(returns):
    options = DECEMBER.replace(compare=["historical_cvar"])
    free, dear = (
        po.backtest(returns, PLAIN.replace(costs=po.Costs(bps)), options, workers=1).weights
        for bps in (0, 900)
    )
    assert dear.query("strategy != 'strategy'").equals(free.query("strategy != 'strategy'"))
    assert not dear.equals(free)


def test_two_figures_for_one_kind_of_cost_are_refused():
    with pytest.raises(po.ConfigError, match="cost_aversion"):
        po.Strategy(costs=po.Costs(5), constraints=[po.Costs(20)])


def test_spans_and_figures_a_year_follow_the_datas_calendar(returns):
    timed = po.Strategy("1y", po.Historical(), horizon="1m", min_history="6m", history_half_life="1y")
    timed = timed.replace(objective=po.MaxReturn(po.Volatility(), po.Annual(0.15)))
    plain = po.Strategy(252, po.Historical(), horizon=21, min_history=126, history_half_life=252)
    plain = plain.replace(objective=po.MaxReturn(po.Volatility(), 0.15 / 12**0.5))
    expected = plain.decide(returns, as_of="2018-11-01").weights.tolist()
    assert timed.decide(returns, as_of="2018-11-01").weights.tolist() == pytest.approx(expected, abs=1e-6)
    options = DECEMBER.replace(risk_free=po.Annual(0.02), recalibrate="1y")
    result = po.backtest(returns, timed, options, sweep={"window": ["6m", 126]}, workers=1)
    assert result.weights["weight"][:3].tolist() == pytest.approx(expected, abs=1e-6)
    assert result.returns["window=6m"].equals(result.returns["window=126"])
    assert po.Strategy.from_dict(timed.to_dict()) == timed


@pytest.mark.parametrize(("frequency", "periods"), [("ME", 12), ("W", 52), ("D", 365)])
def test_a_year_has_the_periods_of_the_data(returns, frequency, periods):
    dated = returns.set_axis(pd.date_range("1980-01-01", periods=len(returns), freq=frequency))
    assert len(PLAIN.replace(window="1y").outlook(dated).sample.window) == periods


def test_an_unadjusted_split_is_refused_only_among_the_rows_in_use(sample_prices):
    prices = sample_prices.loc["2015":"2018", list(HELD)].copy()
    prices.loc[:"2016-06-14", "KO"] *= 4
    returns = prices.pct_change().iloc[1:]
    PLAIN.decide(returns)
    PLAIN.replace(universe=["JPM", "XOM"]).decide(returns, as_of="2016-12-01")
    with pytest.raises(po.DataError, match="KO"):
        PLAIN.decide(returns, as_of="2016-12-01")
    with pytest.raises(po.DataError, match="KO"):
        po.backtest(returns, PLAIN, po.BacktestOptions("2016-03-01"))
