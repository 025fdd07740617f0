"""What a plan does with its inputs, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.planning.assumptions import PlanSection, market_of
from portopt.planning.study import _on_blocks

SURE = pd.DataFrame({"cash": [0.03, 0.03]})


def test_flows_spending_fee_and_inflation_follow_the_closed_form():
    flows = [{"amount": 10, "first": 0, "last": 5}, {"amount": -30, "first": 5}]
    options = {"flows": flows, "spending": 2, "fee": 0.01, "inflation": 0.02, "steps_per_year": 4}
    found = po.plan(SURE, 0, 8, po.LeastRuin(), **options)
    growth = 1.03 * (0.99 / 1.02) ** 0.25
    net = np.array([10, 10, 10, 10, 10, -20, 0, 0]) - 2
    assert found.simulate(3).wealth[8].tolist() == pytest.approx([net @ growth ** np.arange(8, 0, -1)] * 3)


def test_spending_the_last_cent_is_not_ruin_and_a_later_inflow_does_not_undo_ruin():
    flat = 0 * SURE
    assert po.plan(flat, 0.3, 3, po.LeastRuin(), flows=-0.1).ruin == 0
    with pytest.warns(po.PortoptWarning, match="cannot be reached"):
        assert po.plan(flat, 10, 2, po.ReachGoal(50), flows=[-11, 100]).value == 0


def test_a_goal_that_cannot_be_reached_says_so(year):
    with pytest.warns(po.PortoptWarning, match="goal of 1,000,000,000 cannot be reached"):
        found = po.plan(year, 100, 5, po.ReachGoal(1e9))
    assert found.value == 0 and "cannot be reached" in repr(found)


def test_the_default_menu_obeys_the_constraints_and_the_plan_beats_simpler_ones(year):
    found = po.plan(year, 100, 10, po.ReachGoal(140), constraints=[po.Bounds(0, 0.7)])
    assert found.policy[["stocks", "bonds"]].max().tolist() == pytest.approx([0.7, 0.7], abs=1e-6)
    assert all(found.value > other.value + 0.01 for other in found.alternatives().values())


def test_the_policy_table_alone_gives_the_reported_figures(year):
    found = po.plan(year, 100, 6, po.MeanCVaR(0.9, 2, reserve=10), spending=(10, 25))
    random, wealth, spent = np.random.default_rng(5), np.full(40_000, 100.0), 0
    for step in range(6):
        rows = found.policy.loc[step].reindex(wealth, method="nearest")
        spending = np.minimum(rows["spending"].to_numpy(), np.maximum(wealth, 10))
        returns = year.to_numpy()[random.integers(len(year), size=len(wealth))]
        wealth, spent = (
            (wealth - spending) * (1 + (rows[year.columns] * returns).sum(axis=1).to_numpy()),
            spent + spending,
        )
    assert found.value == pytest.approx(spent.mean() + 2 * np.sort(wealth)[:4000].mean(), rel=0.003)
    assert found.policy["spending"].between(10, 25).all()


def test_a_plan_that_spends_its_way_into_debt_warns_and_a_reserve_stops_it(year):
    options = {"spending": (5, 9), "mixes": [[0.2, 0.8], [0.5, 0.5]]}
    with pytest.warns(po.PortoptWarning, match="reserve"):
        reckless = po.plan(year, 100, 20, po.MeanCVaR(aversion=0.2), **options)
    guarded = po.plan(year, 100, 20, po.MeanCVaR(aversion=0.2, reserve=0), **options)
    assert guarded.ruin < reckless.ruin / 2


def test_assets_are_matched_by_label(year):
    found = po.plan(year, 100, 3, po.ReachGoal(120), mixes=pd.DataFrame({"bonds": [0, 1], "stocks": [1, 0]}))
    assert found.mixes["stocks"].tolist() == [0, 1]
    assert found.simulate(scenarios=year[["bonds", "stocks"]]).figures.equals(found.figures)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spending": (6, 4)}, "floor of 6 is above the ceiling of 4"),
        ({"flows": [1, 2, 3]}, "3 values for 5 steps"),
        ({"flows": [{"amount": 1, "first": 5}]}, "the last step"),
        ({"mixes": [[0.5, 0.4]]}, "adds up to 90.0%"),
        ({"mixes": [{"stonks": 1}]}, "did you mean 'stocks'"),
        ({"mixes": [[1, 0]], "constraints": [po.Bounds(0, 0.5)]}, "either mixes"),
        ({"inflation": 2.5}, "inflation"),
        ({"wealth": 0}, "nothing to invest"),
        ({"steps": 10**7}, "steps"),
    ],
)
def test_bad_options_are_refused(year, options, message):
    with pytest.raises(po.ConfigError, match=message):
        po.plan(year, **{"wealth": 100, "steps": 5, "objective": po.LeastRuin(), **options})


def test_scenarios_must_span_a_step(sample_returns):
    daily = sample_returns[["KO", "PG"]]
    model = po.BlockBootstrap().fit(daily)
    for short in (daily, model.simulate(500), model.simulate(500, 21)):
        with pytest.raises(po.DataError, match="do not span one step"):
            po.plan(short, 100, 5, po.LeastRuin())
    assert po.plan(model.simulate(500, 21), 100, 5, po.LeastRuin(), steps_per_year=12).ruin == 0
    assert po.plan(po.Historical().fit(daily).simulate(horizon=252), 100, 5, po.LeastRuin()).ruin == 0


@pytest.mark.parametrize("assets", [["KO"], ["AAPL", "AMD", "KO", "PG", "XOM"]])
def test_months_without_dates_do_not_pass_as_years(sample_prices, assets):
    prices = sample_prices[assets]
    months, years = (prices.resample(rule).last().pct_change().dropna().to_numpy() for rule in ("ME", "YE"))
    with pytest.raises(po.DataError, match="12 if they are monthly"):
        po.plan(months, 100, 2, po.LeastRuin())
    assert po.plan(months, 100, 2, po.LeastRuin(), steps_per_year=12).ruin == 0
    assert po.plan(years, 100, 2, po.LeastRuin()).ruin == 0


def test_twelve_days_do_not_pass_as_twelve_months(sample_returns):
    with pytest.raises(po.DataError, match="21 of them make a year"):
        po.plan(po.BlockBootstrap().fit(sample_returns[["KO"]]).simulate(100, 12), 100, 5, po.LeastRuin())


def test_yearly_figures_may_say_that_they_are_yearly():
    said = {"expected_return": "6.5% a year", "volatility": po.Annual(0.1)}
    assert section(assets={"A": said}, fee="1% a year", inflation=po.Annual(0.02)) == section(
        assets={"A": {"expected_return": 0.065, "volatility": 0.1}}, fee=0.01, inflation=0.02
    )


def section(**options):
    return PlanSection(**{"wealth": 1, "steps": 3, "objective": po.LeastRuin(), **options})


def test_scenarios_have_the_assumed_moments(sample_returns):
    assets = {
        "stocks": {"expected_return": 0.06, "volatility": 0.3, "history": ["KO", "GE"]},
        "bonds": {"expected_return": 0.03, "volatility": 0.05},
    }
    market = market_of(section(assets=assets, correlations={"bonds": {"stocks": -0.4}}), sample_returns, 252)
    returns = market.returns(market.historical_growth(20_000), pd.Series(), 0).returns
    assert returns.mean().tolist() == pytest.approx([0.06, 0.03])
    assert returns.std().tolist() == pytest.approx([0.3, 0.05], rel=1e-3)
    assert np.log1p(returns).corr().iat[0, 1] == pytest.approx(-0.4, abs=0.02)


def test_each_year_is_deflated_by_its_own_inflation():
    prices = np.linspace(0, 0.1, 10)
    market = market_of(
        section(inflation_column="cpi"), pd.DataFrame({"A": 1.02 * (1 + prices) - 1, "cpi": prices}), 1
    )
    assert market.section.real_growth(market.history["A"].to_numpy()) == pytest.approx(1.02)


def test_blocks_of_history_keep_the_order_of_years():
    past = po.Scenarios(pd.DataFrame({"A": [0.1, -0.1] * 5}))
    growth = _on_blocks(po.plan(past, 1, 2, po.LeastRuin()), past, 1).wealth[2]
    assert np.isclose(growth, 0.99).mean() == pytest.approx(0.8 + 0.2 / 2, abs=0.01)
