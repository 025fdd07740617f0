"""One asset's gap, halt, late listing or frozen price must not change what is known of the others."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.backtesting.fits import plan
from portopt.models.gaps.fill import filled
from portopt.models.gaps.rows import periods_of, without_frozen_prices
from portopt.strategy.options import timeline_of
from portopt.strategy.risk_forecast import forecast_risk

HELD = {"JPM": 0.4, "KO": 0.3, "XOM": 0.3}
MODELS = [po.Historical(), po.DynamicVine()]


@pytest.fixture(scope="module")
def prices(sample_prices):
    return sample_prices.loc["2016":"2020", [*HELD, "PG", "BAC"]]


def without(prices, asset, start, end):
    prices = prices.copy()
    prices.loc[start:end, asset] = np.nan
    return po.to_returns(prices)


def cvars(strategy, returns, weights, days=1, timeline=None):
    timeline = timeline or timeline_of(strategy, returns)
    held = np.tile(pd.Series(weights).reindex(timeline.returns.columns, fill_value=0.0), (days, 1))
    return forecast_risk(strategy, timeline, range(len(returns) - days, len(returns)), held, [0.99])[:, 0, 1]


@pytest.mark.parametrize("model", MODELS)
def test_an_unquoted_asset_does_not_stop_the_forecasts_of_the_others(prices, model):
    strategy, crash = po.Strategy(500, model, scenarios=4000), prices[:"2020-03-16"]
    found = cvars(strategy, without(crash, "BAC", "2020-02-24", None), HELD, 16)
    np.testing.assert_allclose(found, cvars(strategy, po.to_returns(crash), HELD, 16), rtol=0.15)
    assert found[-1] > 1.8 * found[0]


@pytest.mark.parametrize("gap", [("2020-02-24", "2020-04-09"), (None, "2018-12-03")])
def test_a_halt_or_a_late_listing_costs_the_others_no_row(prices, gap):
    whole, strategy = po.to_returns(prices), po.Strategy(1000, po.Historical(), schedule="daily")
    outlook = strategy.outlook(without(prices, "BAC", *gap))
    returns = outlook.scenarios.returns
    pd.testing.assert_frame_equal(returns.drop(columns="BAC"), whole[-1000:].drop(columns="BAC"), atol=1e-15)
    assert returns["BAC"].std() == pytest.approx(whole["BAC"][-1000:].std(), rel=0.2)
    assert returns["BAC"].corr(returns["JPM"]) > 0.85 and returns["BAC"].min() > -0.22
    assert any("BAC are filled in" in note for note in outlook.notes)


def test_a_holiday_is_compounded_into_the_next_row(prices):
    found = periods_of(without(prices, "BAC", "2020-07-06", "2020-07-07"))
    expected = po.to_returns(prices.drop(prices["2020-07-06":"2020-07-07"].index))
    pd.testing.assert_frame_equal(found, expected, check_freq=False)


@pytest.mark.parametrize("model", MODELS)
def test_later_rows_change_no_earlier_forecast(prices, model):
    ragged = prices[:"2020-02-14"].copy()
    ragged.loc["2020-01-02", "KO"] = ragged.loc["2020-01-08":"2020-01-10", "PG"] = np.nan
    ragged.loc["2020-01-15":"2020-02-03", "XOM"] = np.nan
    strategy, returns = po.Strategy(250, model, scenarios=1000), po.to_returns(ragged)
    whole = cvars(strategy, returns, HELD, 33)
    for cut in (1, 8, 15, 21, 25, 26, 30):
        np.testing.assert_array_equal(cvars(strategy, returns[:-cut], HELD, 33 - cut), whole[:-cut])


def test_assets_that_list_together_keep_their_correlation():
    random = np.random.default_rng(0)
    returns = pd.DataFrame(0.01 * (random.normal(size=(1000, 1)) + random.normal(size=(1000, 8))))
    returns[0] = random.normal(0, 0.003, 1000)
    returns.iloc[:600, 1:] = np.nan
    early = filled(returns).iloc[:600, 1:]
    assert early.mean(axis=1).std() == pytest.approx(0.01 * np.sqrt(1 + 1 / 7), rel=0.15)


@pytest.mark.parametrize("model, days", [(po.DynamicVine(), 60), (po.FactorModel(2), 250)])
def test_a_frozen_price_is_a_gap_and_cash_is_not(prices, model, days):
    returns = po.to_returns(prices).assign(cash=0.0)
    returns.loc[returns.index[-days:], "BAC"] = 0.0
    outlook = po.Strategy(500, model, scenarios=1000).outlook(returns)
    assert list(outlook.excluded) == ["BAC"] and "frozen" in outlook.excluded["BAC"]
    assert (outlook.scenarios.returns["cash"] == 0).all()
    assert cvars(outlook.strategy, returns, {"BAC": 1.0})[0] > 0.02


def test_an_asset_that_seldom_trades_is_not_frozen(prices):
    returns = po.to_returns(prices.assign(KO=prices["KO"][::21]).ffill())[100:]
    assert without_frozen_prices(returns).notna().all(axis=None)


def test_a_replay_moves_an_unlisted_asset_by_its_betas(prices):
    whole, replay = po.to_returns(prices), po.Replay("2018-12-03", "2018-12-24")
    found = replay.scenarios(without(prices, "BAC", None, "2019-06-01"), 1)
    true = replay.scenarios(whole, 1).returns
    pd.testing.assert_frame_equal(found.returns.drop(columns="BAC"), true.drop(columns="BAC"))
    assert found.returns["BAC"].sum() == pytest.approx(true["BAC"].sum(), rel=0.25)
    assert "BAC" in found.notes[0]


@pytest.mark.parametrize("model", [*MODELS, po.Historical(expected_returns=[0.0] * 5)])
def test_whatever_is_held_is_in_the_forecast(prices, model):
    strategy, whole = po.Strategy(500, model, scenarios=4000), po.to_returns(prices)
    young, book = without(prices, "BAC", None, "2020-04-30"), {"BAC": 0.82, "KO": 0.18}
    assert "BAC" in strategy.outlook(young).excluded
    assert cvars(strategy, young, book) == pytest.approx(cvars(strategy, whole, book), rel=0.3)

    euros = pd.DataFrame({"CASH.EUR": np.random.default_rng(0).normal(0, 0.004, len(whole))}, whole.index)
    timeline = timeline_of(strategy, whole).with_columns(euros)
    assert cvars(strategy, whole, {"CASH.EUR": 1.0}, 1, timeline) == pytest.approx(2.67 * 0.004, rel=0.3)
    assert "CASH.EUR" not in timeline.assets(-1)


def test_a_backtest_plans_its_fits_without_filling_gaps(prices, monkeypatch):
    timeline = timeline_of(po.Strategy(500), returns := without(prices, "BAC", None, "2018-06"))
    with monkeypatch.context() as patch:
        patch.delattr("portopt.strategy.calendar.fits.filled")
        [need] = plan(timeline, range(len(returns) - 20, len(returns)))
    request = timeline.sample(len(returns) - 1).request
    assert need.key == request.key
    assert request.history.notna().all(axis=None)
