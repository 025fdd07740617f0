"""The split of a backtest's return and CVaR."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from tests.backtesting.test_accounting import DATES, EQUAL, steps

DAYS = pd.bdate_range("2021-01-01", "2021-12-31")
RANDOM = np.random.default_rng(2)
FACTORS = pd.DataFrame(RANDOM.normal(0, 0.01, (len(DAYS), 2)), DAYS, ["market", "value"])
LOADINGS = pd.DataFrame([[1.2, 0.5], [0.8, -0.5], [1, 0], [0.5, 1]], list("ABCD"), FACTORS.columns)
RETURNS = FACTORS @ LOADINGS.T + RANDOM.normal(0, 1e-4, (len(DAYS), 4))
SECTORS = {"A": "banks", "B": "banks", "C": "oil", "D": None}
WEIGHTS = {"A": 0.9, "B": -0.4, "C": 0.3, "D": 0.4}


def fixed(weights, refit="weekly", **options):
    return EQUAL.replace(
        objective=po.TargetWeights(weights), schedule="quarterly", refit=po.Refit(refit), **options
    )


def benchmark(weights):
    return [{"name": "benchmark", "objective": po.TargetWeights(weights)}]


def compounded(result, name="strategy"):
    return (1 + result.returns[name]).prod() - 1


@pytest.fixture(scope="module")
def awkward():
    """Shorts, borrowing, a future, lots, three kinds of cost, a halt and a delisting."""
    prices = 100 * (1 + RETURNS).cumprod()
    prices.loc["2021-09-01":"2021-09-03", "A"] = prices.loc["2021-10-12":, "C"] = np.nan
    strategy = fixed(
        WEIGHTS,
        refit="quarterly",
        window=120,
        model=po.FactorModel(FACTORS),
        scenarios=100,
        constraints=[po.Derivatives({"D": 0})],
        costs=[po.Costs(20), po.HoldingCosts(0.03)],
    ).replace(schedule="monthly")
    options = po.BacktestOptions(
        "2021-08-01",
        compare=benchmark({"A": 0.5, "B": 0.5}),
        groups=SECTORS,
        risk_free=0.04,
        delisting_return=-0.5,
        capital=1e6,
        lot_size=10,
        fee_per_order=20,
    )
    return po.backtest(po.MarketData.from_prices(prices), strategy, options, workers=1)


@pytest.mark.parametrize("by", ["asset", "side", "factor", "group", "cost", pd.Series(SECTORS)])
def test_the_parts_add_up(awkward, by):
    for result in (awkward, awkward.between("2021-09-02", "2021-11-30")):
        totals = result.attribution(by).sum()
        assert totals["return"] == pytest.approx(compounded(result), abs=1e-12)
        assert totals["cvar"] == pytest.approx(result.metrics.loc["strategy", "cvar_95"], abs=1e-12)


@pytest.mark.parametrize("by", ["asset", "group"])
def test_allocation_and_selection_add_up_to_the_active_return(awkward, by):
    active = compounded(awkward) - compounded(awkward, "benchmark")
    assert awkward.attribution(by, benchmark="benchmark").sum().sum() == pytest.approx(active, abs=1e-12)


def test_costs_are_one_row_or_one_for_each_kind(awkward):
    kinds = awkward.attribution("cost")["return"].drop(["positions", "cash"])
    assert set(kinds.index) == {"trading_costs", "holding_costs", "order_fees"}
    assert kinds.sum() == pytest.approx(awkward.attribution().loc["costs", "return"])
    assert kinds["order_fees"] == pytest.approx(
        -20 * len(awkward.trades.query("strategy == 'strategy'")) / 1e6
    )


def test_each_part_is_the_money_that_it_made():
    prices = pd.DataFrame({"A": steps((100, 7), (150, 5), (120, 13)), "B": steps((50, 9), (40, 16))}, DATES)
    options = po.BacktestOptions(DATES[5], compare=(), lag=0)
    result = po.backtest(po.MarketData.from_prices(prices), fixed({"A": 1, "B": -0.5}), options, workers=1)
    assert result.attribution()["return"].to_dict() == pytest.approx(
        {"A": 0.2, "B": 0.1, "cash": 0, "costs": 0}
    )
    first_day = result.between(end=DATES[6]).metrics.loc["strategy", "effective_assets"]
    assert first_day == pytest.approx(1 / ((2 / 3) ** 2 + (1 / 3) ** 2))
    sides = result.attribution("side")
    assert sides["return"].to_dict() == pytest.approx({"long": 0.2, "short": 0.1, "cash": 0, "costs": 0})
    # The one bad day lost 0.3 of 1.6, all of it on the long side.
    assert sides["cvar"].tolist() == pytest.approx([0.3 / 1.6, 0, 0, 0])


def test_one_period_gives_the_textbook_allocation_and_selection():
    moves = {"A": 1.10, "B": 1.02, "C": 0.95}
    prices = pd.DataFrame({asset: steps((1, 7), (move, 18)) for asset, move in moves.items()}, DATES)
    options = po.BacktestOptions(DATES[5], compare=benchmark({"A": 0.25, "B": 0.25, "C": 0.5}), lag=0)
    strategy = fixed({"A": 0.6, "B": 0.2, "C": 0.2})
    result = po.backtest(po.MarketData.from_prices(prices), strategy, options, workers=1)
    found = result.attribution({"banks": ["A", "B"], "oil": ["C"]}, benchmark="benchmark")
    # The benchmark's banks earn 6%, its oil -5% and the whole 0.5%. The strategy's banks earn 8%.
    assert found["allocation"].tolist() == pytest.approx([0.3 * (0.06 - 0.005), -0.3 * (-0.05 - 0.005), 0, 0])
    assert found["selection"].tolist() == pytest.approx([0.8 * (0.08 - 0.06), 0, 0, 0])


@pytest.mark.parametrize("outer", [lambda model: model, po.Rescaled], ids=["plain", "rescaled"])
def test_factors_earn_the_true_exposures_times_their_returns(outer):
    model = outer(po.FactorModel(FACTORS))
    strategy = fixed(WEIGHTS, "monthly", window=120, model=model, scenarios=100)
    options = po.BacktestOptions("2021-10-01", compare=(), risk_free=0)
    result = po.backtest(RETURNS, strategy, options, workers=1)
    money = result.holdings.mul(result.values["strategy"], axis=0).shift()
    expected = (money @ LOADINGS * FACTORS).sum()
    found = result.attribution("factor")["return"]
    assert found[["market", "value", "residual"]].tolist() == pytest.approx([*expected, 0], abs=3e-3)
    assert expected.abs().min() > 0.01


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"by": "sides"}, "did you mean 'side'"),
        ({"by": "factor"}, "has no factors"),
        ({"by": "group"}, "set backtest.groups"),
        ({"by": {"A": "banks"}}, "no group for B, C, D"),
        ({"benchmark": "index"}, "'index' is not the strategy or a comparison"),
        ({"by": "side", "benchmark": "cash"}, "split by asset or by groups"),
    ],
)
def test_a_split_that_cannot_be_made_names_its_cause(arguments, cause):
    result = po.backtest(RETURNS, EQUAL, po.BacktestOptions("2021-12-27", compare=["cash"]), workers=1)
    with pytest.raises(po.ConfigError, match=cause):
        result.attribution(**arguments)
