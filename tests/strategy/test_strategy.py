import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.diagnostics.comparison import compare
from portopt.strategy.calendar.schedule import is_period_start
from portopt.strategy.checks import data_warnings

QUICK = po.Strategy(window=200, scenarios=500, model=po.MultivariateNormal())
VINE = QUICK.replace(model=po.VineGarch(structure="r"), window=300)


@pytest.fixture
def returns(sample_returns):
    return sample_returns.loc["2016":"2018", ["KO", "JPM", "XOM"]].copy()


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        ("weekly", ["2020-12-28", "2021-01-04"]),
        ("monthly", ["2020-12-28", "2021-01-04"]),
        ("daily", ["2020-12-28", "2020-12-31", "2021-01-04", "2021-01-05"]),
    ],
)
def test_a_period_starts_on_its_first_trading_date(period, expected):
    dates = pd.to_datetime(["2020-12-28", "2020-12-31", "2021-01-04", "2021-01-05"])
    assert dates[is_period_start(dates, period)].equals(pd.to_datetime(expected))


def test_one_seed_gives_each_date_its_own_draws(returns):
    first, again, other = (
        QUICK.outlook(returns, as_of=day) for day in ("2018-03-05", "2018-03-05", "2018-03-06")
    )
    assert first.scenarios.returns.equals(again.scenarios.returns)
    assert abs(first.scenarios.returns["KO"].corr(other.scenarios.returns["KO"])) < 0.2
    assert abs(first.scenarios.returns["KO"].corr(first.draw("validation").returns["KO"])) < 0.2


def test_a_decision_does_not_depend_on_where_the_file_starts(returns, sample_returns):
    longer = sample_returns.loc["2010":, returns.columns]
    assert VINE.decide(returns, as_of="2018-06-13").weights.equals(
        VINE.decide(longer, as_of="2018-06-13").weights
    )


def test_marginals_and_vine_are_fitted_on_their_own_dates(returns):
    outlook = VINE.replace(refit=po.Refit("monthly", "quarterly")).outlook(returns, as_of="2018-06-13")
    marginals = VINE.model.fit(returns.loc[:"2018-06-01"].tail(300))
    vine = VINE.model.fit(returns.loc[:"2018-04-02"].tail(300)).vine
    assert outlook.model.marginals["KO"].params.equals(marginals.marginals["KO"].params)
    assert outlook.model.vine.to_dict() == vine.to_dict() != marginals.vine.to_dict()


def test_volatility_follows_a_crash_between_refits(returns):
    crashed = returns.copy()
    crashed.loc["2018-06-13"] = -0.10
    calm, shaken = (VINE.outlook(data, as_of="2018-06-13") for data in (returns, crashed))
    assert shaken.model.marginals["JPM"].params.equals(calm.model.marginals["JPM"].params)
    assert shaken.scenarios.returns["JPM"].std() > 2 * calm.scenarios.returns["JPM"].std()


def test_a_new_listing_is_left_out_with_its_limits_and_a_note(returns):
    returns.loc[:"2018-10-31", "XOM"] = np.nan
    decision = QUICK.replace(constraints=[po.Bounds(0.1, {"KO": 0.6, "JPM": 0.6, "XOM": 0.6})]).decide(
        returns
    )
    assert decision.weights.to_dict() == pytest.approx({"KO": 0.6, "JPM": 0.4, "XOM": 0.0})
    assert "XOM is left out: it has 40 returns" in decision.notes[0]


def test_a_turnover_limit_binds_from_holdings_but_not_on_the_first_purchase(returns):
    limited = QUICK.replace(constraints=[po.Turnover(0.1)])
    assert limited.decide(returns).weights.equals(QUICK.decide(returns).weights)
    assert limited.decide(returns, {"XOM": 1.0}).weights["XOM"] == pytest.approx(0.9)


@pytest.mark.parametrize(("horizon", "half_life"), [(1, None), (1, 50), (5, 50)])
def test_history_joins_the_scenarios_with_its_share_and_their_mean(returns, horizon, half_life):
    alone = QUICK.replace(horizon=horizon).outlook(returns).scenarios
    blend = (
        QUICK.replace(horizon=horizon, history_share=0.3, history_half_life=half_life)
        .outlook(returns)
        .scenarios
    )
    runs = (1 + returns["KO"].tail(200)).rolling(horizon).apply(np.prod).dropna()
    assert np.array_equal(blend.returns[:500], alone.returns)
    assert np.corrcoef(blend.returns["KO"][500:], runs)[0, 1] == pytest.approx(1)
    assert blend.probabilities[500:].sum() == pytest.approx(0.3)
    assert blend.probabilities.iloc[-1] / blend.probabilities.iloc[-51] == pytest.approx(
        2 if half_life else 1
    )
    assert blend.expected_returns.tolist() == pytest.approx(alone.expected_returns.tolist())


def test_only_warnings_about_the_rows_in_use_are_kept(sample_prices):
    prices = sample_prices[["KO", "RRC"]].copy()
    prices.iloc[:100, 0] *= 4
    market = po.MarketData.from_prices(prices)
    assert data_warnings(QUICK, market) == ()
    assert data_warnings(QUICK.replace(window="expanding"), market) == market.warnings != ()


def test_an_oversized_simulation_is_refused_before_any_fit(returns, monkeypatch):
    monkeypatch.delattr(po.VineGarch, "fit")
    with pytest.raises(po.ConfigError, match=r"limits\.scenario_cells"):
        po.Strategy(scenarios=10**9, horizon=21).decide(returns)


@pytest.mark.filterwarnings("ignore:The interval for CVaR")
def test_a_turnover_limit_is_widened_only_when_cash_leaves_no_other_way(returns):
    limited = QUICK.replace(constraints=[po.Turnover(0.1)])
    assert limited.decide(returns, {"XOM": 0.95}).weights["XOM"] == pytest.approx(0.9)
    decision = limited.decide(returns, {"XOM": 0.7})
    assert decision.weights["XOM"] == pytest.approx(0.6)
    assert "widened by 30.00%" in decision.notes[0]
    assert compare(decision, {"XOM": 0.7}, points=2).markowitz is not None
    capped = limited.replace(constraints=[po.Turnover(0.1), po.Bounds(0, 0.5)], gives_way="neither")
    with pytest.raises(po.InfeasibleError):
        capped.decide(returns, {"XOM": 1.0})


def test_a_long_halt_is_not_taken_for_one_periods_return(returns):
    returns["KO"] = 0.01 + returns["KO"] / 100
    returns.loc["2018-06":"2018-08", "XOM"] = np.nan
    outlook = QUICK.outlook(returns)
    assert outlook.model.history["KO"].max() < 0.011
    assert "XOM are filled in" in outlook.notes[0]


def test_a_late_listing_is_filled_in_and_noted(returns):
    assert not QUICK.outlook(returns[-150:]).notes
    returns.loc[:"2018-05-31", "XOM"] = np.nan
    assert "XOM has 147 of the 218" in QUICK.outlook(returns).notes[0]


def test_a_benchmark_may_name_a_new_listing_or_be_a_return_for_each_date(returns):
    def tracking(benchmark):
        return QUICK.replace(
            model=po.Historical(), objective=po.MinRisk(po.Relative(po.Variance(), benchmark))
        )

    assert tracking(returns["KO"]).decide(returns).weights["KO"] == pytest.approx(1, abs=1e-4)
    returns.loc[:"2018-10-31", "XOM"] = np.nan
    assert "weight in XOM counts as cash" in tracking({"KO": 0.5, "XOM": 0.5}).decide(returns).notes[1]


def test_a_drawdown_over_one_simulated_period_is_refused_with_the_key(returns):
    with pytest.raises(po.ConfigError, match=r"^horizon: a drawdown needs"):
        QUICK.replace(objective=po.MinRisk(po.MaxDrawdown())).decide(returns)


@pytest.mark.filterwarnings("ignore:The interval for CVaR")
def test_results_show_their_date_and_notes_as_text_and_in_a_notebook(returns):
    returns["<new>"] = np.nan
    decision = QUICK.replace(constraints=[po.Turnover(0.1)]).decide(returns)
    comparison = compare(decision, points=2)
    for result in (decision, decision.outlook, comparison):
        assert f"{type(result).__name__} of 2018-12-31" in repr(result)
        assert "<new> is left out" in repr(result)
        assert "&lt;new&gt; is left out" in result._repr_html_()
    assert f"{comparison.markowitz.cvar:.3%}" in repr(comparison)
    assert "Nothing is held yet" in repr(comparison)
