"""The default rules under which a backtest does not flatter."""

import numpy as np
import pandas as pd
import pytest

import portopt as po

DATES = pd.bdate_range("2020-01-01", "2021-12-31")
RETURNS = pd.DataFrame(np.random.default_rng(3).normal(0, 0.01, (len(DATES), 3)), DATES, list("ABC"))
EQUAL = po.Strategy(60, po.Historical(), objective=po.EqualWeight(), costs=po.Costs(0))


class NeverFitted(po.Historical):
    def fit(self, returns, *, threads=None):
        raise AssertionError("the refusal should have come first")


def run(data, strategy=EQUAL, start="2021-01-01", **options):
    return po.backtest(data, strategy, po.BacktestOptions(start, **{"compare": ()} | options), workers=1)


def growth(result):
    return (1 + result.returns["strategy"]).prod()


def flat_prices():
    return pd.DataFrame(100.0, DATES, list("ABCDE"))


def test_a_daily_decision_cannot_trade_at_the_close_that_it_has_seen():
    def winner(history, holdings):
        return {history.iloc[-1].idxmax(): 1}

    chaser = EQUAL.replace(objective=po.TargetWeights(function=winner), schedule="daily")
    picks = pd.get_dummies(RETURNS.idxmax(axis=1), dtype=float)["2021-12":]
    for lag, wait in ((None, 2), (0, 1)):
        earned = run(RETURNS, chaser, "2021-12-01", lag=lag).returns["strategy"]
        np.testing.assert_allclose(
            earned, (picks.shift(wait) * RETURNS["2021-12":]).sum(axis=1)[1:], atol=1e-15
        )


def test_monthly_data_and_dated_targets_trade_at_once():
    monthly = RETURNS[:48].set_axis(pd.date_range("2018-01-31", periods=48, freq="ME"))
    result = run(monthly, EQUAL.replace(window=24), risk_free=0.12)
    assert (result.lag, result.trades["date"].iloc[0]) == (0, pd.Timestamp("2021-01-31"))
    np.testing.assert_allclose(result.cash_returns, 1.12 ** (1 / 12) - 1)
    replay = po.TargetWeights(pd.DataFrame({"A": [1.0]}, pd.to_datetime(["2021-01-01"])))
    trades = run(RETURNS, compare=[{"name": "desk", "objective": replay}], end="2021-01-08").trades
    assert trades.groupby("strategy")["date"].first().dt.day.to_dict() == {"desk": 1, "strategy": 4}


@pytest.mark.parametrize(
    "borrowing",
    [
        {"constraints": [po.Budget(2)]},
        {"constraints": [po.Budget((0.5, 1.2))]},
        {"constraints": [po.Budget(pd.Series([1, 1.5], DATES[[0, -30]]))]},
        {"constraints": [po.Books(1.6, 0.3)]},
        {"objective": po.TargetWeights({"A": 1, "B": 0.5})},
    ],
)
def test_borrowing_needs_a_rate_before_anything_is_fitted(borrowing):
    with pytest.raises(po.ConfigError, match=r"backtest\.risk_free: the weights may add up to"):
        run(RETURNS, EQUAL.replace(model=NeverFitted(), **borrowing))


def test_a_function_that_borrows_needs_a_rate_too_and_pays_it():
    levered = EQUAL.replace(objective=po.TargetWeights(function=lambda history, holdings: {"A": 2}))
    market = po.MarketData.from_prices(flat_prices())
    with pytest.raises(po.ConfigError, match="add up to 200%"):
        run(market, levered)
    result = run(market, levered.replace(schedule="yearly"), risk_free=0.05, lag=0)
    assert growth(result) == pytest.approx(2 - 1.05 ** (364 / 365.25))


@pytest.mark.parametrize("options", [{}, {"delisting_return": 0}])
def test_the_loss_after_a_long_halt_is_booked(options):
    prices = flat_prices()
    prices.loc["2021-03-10":"2021-05-12", "A"] = np.nan
    prices.loc["2021-05-13":, "A"] = 20
    result = run(po.MarketData.from_prices(prices), **options)
    assert growth(result) == pytest.approx(1 - 0.8 / 5)
    assert not result.warnings


def test_a_delisting_needs_its_return_unless_it_cannot_be_held():
    prices = flat_prices()
    prices.loc["2021-03-10":, "A"] = np.nan
    market = po.MarketData.from_prices(prices)
    with pytest.raises(po.ConfigError, match=r"delisting_return: the prices of A \(2021-03-09\) stop"):
        run(market, EQUAL.replace(model=NeverFitted()))
    assert growth(run(market, delisting_return=-0.3)) == pytest.approx(1 - 0.3 / 5)
    unaffected = [
        run(market, end="2021-02-26"),
        run(market, start="2021-11-01"),
        run(market, EQUAL.replace(universe=["B", "C"]), end="2021-05-01"),
    ]
    assert [growth(each) for each in unaffected] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("days_a_year", [242, 261])
def test_yearly_figures_follow_the_calendar(days_a_year):
    dates = DATES[np.linspace(0, len(DATES) - 1, 2 * days_a_year).round().astype(int)]
    prices = pd.DataFrame({"A": 1.1 ** ((dates - dates[0]).days / 365.25)}, dates)
    yearly = EQUAL.replace(schedule="yearly")
    result = run(po.MarketData.from_prices(prices), yearly, compare=["cash"], risk_free=0.05, lag=0)
    assert result.metrics["annual_return"].tolist() == pytest.approx([0.1, 0.05], abs=1e-12)
    assert result.periods_per_year == pytest.approx(days_a_year, abs=2)


def test_the_rate_may_be_a_file_of_monthly_returns_beside_the_configuration(tmp_path):
    months = pd.date_range("2020-01-31", "2021-12-31", freq="ME", name="date")
    pd.Series(0.4, months, name="RF").to_csv(tmp_path / "rates.csv")
    (tmp_path / "config.yaml").write_text(
        "data: {path: prices.csv}\nbacktest: {risk_free: {path: rates.csv, unit: percent, per: period}}"
    )
    rates = po.load_config(tmp_path / "config.yaml").backtest.risk_free
    result = run(RETURNS, start="2021-11-01", compare=["cash"], risk_free=rates)
    assert result.metrics.loc["cash", "annual_return"] == pytest.approx(1.004**12 - 1)


def test_forecasts_that_fail_every_test_get_one_note_and_no_warning():
    result = run(RETURNS.mul(np.where(DATES > "2021-09", 5, 1), axis=0), EQUAL.replace(window=250))
    assert (result.forecast_tests[["kupiec_p", "acerbi_szekely_p"]] < 0.05).all(axis=None)
    assert (result.warnings, len(result.notes)) == ((), 1)
    assert "Kupiec" in result.notes[0]


@pytest.mark.parametrize(
    ("mandate", "rivals"),
    [
        ({}, ["equal_weight", "min_variance", "historical_cvar"]),
        ({"constraints": [po.Bounds(-1, 1), po.Budget(0)]}, ["cash"]),
        ({"constraints": [po.Books(1, 1)]}, ["cash"]),
        ({"objective": po.TargetWeights({"A": 0.5, "B": -0.5})}, ["cash"]),
        ({"constraints": [po.Budget((0, 1))]}, ["equal_weight", "cash"]),
    ],
)
def test_the_default_rivals_suit_the_mandate(mandate, rivals):
    strategy = EQUAL.replace(**{"objective": po.MaxReturn()} | mandate)
    result = run(RETURNS, strategy, "2021-12-20", compare=None)
    assert (result.compared, result.warnings) == (["strategy", *rivals], ())


def test_the_cache_keeps_the_fits_last_used_within_its_limit_and_other_files_too(tmp_path):
    def fits(returns, **limit):
        strategy, options = (
            EQUAL.replace(model=po.FilteredHistorical()),
            po.BacktestOptions("2021-11-01", compare=()),
        )
        return po.backtest(returns, strategy, options.replace(**limit), cache=tmp_path, workers=1).fits

    fits(RETURNS)
    limit = int(1.2 * sum(path.stat().st_size for path in tmp_path.iterdir()))
    (tmp_path / "mine.gz").write_text("kept")
    assert fits(RETURNS * 1.01, cache_bytes=limit)["reused"] == 0
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= limit
    assert fits(RETURNS * 1.01, cache_bytes=limit)["computed"] == 0
    assert (tmp_path / "mine.gz").read_text() == "kept"
