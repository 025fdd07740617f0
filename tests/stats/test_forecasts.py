import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.diagnostics import acerbi_szekely, fissler_ziegel, forecast_tests
from portopt.errors import ConfigError, DataError

DAYS = 2_000
RUNS = 400


def correct_forecasts(rng, confidence, freedom=5, days=DAYS):
    """Student-t returns whose volatility swings threefold, with their true VaR and CVaR."""
    volatility = 0.01 * np.exp(0.55 * np.sin(np.arange(days) / 40))
    quantile = stats.t.ppf(confidence, freedom)
    mean_beyond = stats.t.pdf(quantile, freedom) * (freedom + quantile**2) / (freedom - 1) / (1 - confidence)
    return volatility * rng.standard_t(freedom, days), volatility * quantile, volatility * mean_beyond


def rejected(results, test):
    return np.mean([getattr(result, test).p_value < 0.05 for result in results])


def with_breaches(count, days=250):
    returns = np.zeros(days)
    returns[np.linspace(0, days - 1, count).astype(int)] = -0.03
    return returns, np.full(days, 0.02), np.full(days, 0.025)


@pytest.mark.parametrize("confidence", [0.95, 0.99])
def test_every_test_holds_its_size(confidence):
    rng = np.random.default_rng(1)
    results = [forecast_tests(*correct_forecasts(rng, confidence), confidence) for _ in range(RUNS)]
    for test in ("kupiec", "acerbi_szekely"):
        assert 0.02 < rejected(results, test) < 0.085
    # With few breaches in a row to count, these two reject less often than their level.
    for test in ("christoffersen", "conditional_coverage"):
        assert 0.003 < rejected(results, test) < 0.085
    assert np.mean([result.traffic_light == "green" for result in results]) > 0.85
    assert np.mean([result.acerbi_szekely.statistic for result in results]) == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("freedom", [3, 1_000])
def test_acerbi_szekely_holds_its_size_from_thin_to_heavy_tails(freedom):
    rng = np.random.default_rng(2)
    samples = (correct_forecasts(rng, 0.975, freedom, days=500) for _ in range(600))
    assert 0.025 < np.mean([acerbi_szekely(*sample, 0.975).p_value < 0.05 for sample in samples]) < 0.08


@pytest.mark.parametrize("confidence", [0.95, 0.99])
def test_understated_forecasts_are_rejected(confidence):
    rng = np.random.default_rng(3)
    samples = [correct_forecasts(rng, confidence) for _ in range(60)]
    results = [forecast_tests(r, 0.7 * var, 0.7 * cvar, confidence) for r, var, cvar in samples]
    for test in ("kupiec", "conditional_coverage", "acerbi_szekely"):
        assert rejected(results, test) > 0.95
    assert np.mean([result.traffic_light != "green" for result in results]) > 0.75
    truths = [fissler_ziegel(*sample, confidence) for sample in samples]
    assert (
        np.mean([result.fissler_ziegel > truth for result, truth in zip(results, truths, strict=True)]) > 0.95
    )


def test_only_acerbi_szekely_sees_a_low_cvar_behind_a_right_var():
    rng = np.random.default_rng(4)
    samples = [correct_forecasts(rng, 0.95, freedom=3) for _ in range(60)]
    results = [forecast_tests(r, var, 0.7 * cvar, 0.95) for r, var, cvar in samples]
    assert rejected(results, "acerbi_szekely") > 0.9
    assert rejected(results, "kupiec") < 0.15


def test_christoffersen_rejects_a_forecast_blind_to_volatility():
    rng = np.random.default_rng(5)
    stormy = np.arange(DAYS) % 200 < 20
    samples = [rng.normal(size=DAYS) * np.where(stormy, 0.04, 0.01) for _ in range(40)]
    limits = [np.full(DAYS, -np.quantile(r, 0.05)) for r in samples]
    results = [forecast_tests(r, var, 2 * var, 0.95) for r, var in zip(samples, limits, strict=True)]
    assert rejected(results, "christoffersen") > 0.9
    assert rejected(results, "kupiec") == 0
    assert "not independent" in " ".join(results[0].failures())


def test_fissler_ziegel_is_least_at_the_true_forecasts():
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    var, cvar = stats.norm.ppf(0.95), stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05

    def loss(a, b):
        return fissler_ziegel(returns, np.full(20_000, a * var), np.full(20_000, b * cvar))

    assert loss(1, 1) == pytest.approx(math.log(cvar), abs=1e-3)
    assert all(loss(1, 1) < loss(*scales) for scales in [(0.95, 1), (1.05, 1), (1, 0.95), (1, 1.05)])


@pytest.mark.parametrize(
    ("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_basel_zones(count, zone):
    result = forecast_tests(*with_breaches(count), 0.99)
    assert (result.breaches, result.traffic_light) == (count, zone)


@pytest.mark.parametrize(("earlier", "latest", "zone"), [(0, 10, "red"), (60, 4, "green")])
def test_the_basel_zone_is_that_of_the_last_250_periods(earlier, latest, zone):
    periods = np.hstack([with_breaches(earlier, days=750), with_breaches(latest)])
    assert forecast_tests(*periods, 0.99).traffic_light == zone


def test_a_short_history_without_a_breach_is_green():
    assert forecast_tests(*with_breaches(0, days=3), 0.99).traffic_light == "green"


def test_a_small_case_in_closed_form():
    result = forecast_tests(*with_breaches(10), 0.99)
    assert result.breach_rate == 0.04
    assert result.kupiec.statistic == pytest.approx(2 * (10 * math.log(4) + 240 * math.log(0.96 / 0.99)))
    assert result.acerbi_szekely.statistic == pytest.approx(1 - 10 * 1.2 / 2.5)
    assert result.to_dict()["kupiec_p"] == pytest.approx(stats.chi2.sf(result.kupiec.statistic, 1))
    assert "breached too often: in 4.00% of periods, against 1% expected" in result.failures()[0]
    assert "red Basel zone" in result.failures()[-1]
    assert forecast_tests(*with_breaches(3), 0.99).failures() == ()


def test_series_are_matched_by_label():
    returns, var, cvar = map(pd.Series, correct_forecasts(np.random.default_rng(6), 0.95))
    assert forecast_tests(returns, var[::-1], cvar[::-1]) == forecast_tests(returns, var, cvar)
    with pytest.raises(DataError, match="realised and var do not match one to one at 0"):
        forecast_tests(returns, var[1:], cvar)


def test_periods_in_cash_are_left_out_of_the_ratios_with_a_note():
    returns, var, cvar = with_breaches(3)
    padded = [np.append(values, np.zeros(50)) for values in (returns, var, cvar)]
    result = forecast_tests(*padded, 0.99)
    assert result.fissler_ziegel == fissler_ziegel(returns, var, cvar, 0.99)
    assert "50 of 300 periods" in result.notes[0]
    assert math.isnan(forecast_tests([0.0], [0.0], [0.0]).acerbi_szekely.p_value)


def test_bad_input_is_explained():
    returns, var, cvar = with_breaches(3)
    with pytest.raises(DataError, match="cvar is below var"):
        forecast_tests(returns, cvar, var)
    with pytest.raises(DataError, match="realised 250, var 249"):
        forecast_tests(returns, var[1:], cvar)
    with pytest.raises(DataError, match="var in row 0 is nan"):
        forecast_tests(returns, var * np.nan, cvar)
    with pytest.raises(ConfigError, match="confidence"):
        forecast_tests(returns, var, cvar, 0.05)


@pytest.mark.parametrize("periods", [2, 40, 250, 900])
@pytest.mark.parametrize("var", [-9, 1, 1.6, 2, 2.3, 9])
def test_the_tests_of_breaches_agree_with_arch(periods, var):
    backtest = pytest.importorskip("arch.univariate.backtest")
    returns, limits = np.random.default_rng(periods).normal(size=periods), np.full(periods, float(var))
    found = forecast_tests(returns, limits, limits + 10, 0.99)
    for own, other in (
        (found.kupiec, backtest.kupiec_pof(returns, limits, 0.01)),
        (found.christoffersen, backtest.christoffersen_independence(returns, limits)),
        (found.conditional_coverage, backtest.christoffersen_conditional_coverage(returns, limits, 0.01)),
    ):
        assert own == pytest.approx((other.stat, other.pval), abs=1e-9)
    assert found.traffic_light == backtest.traffic_light(returns, limits, 0.01, min(periods, 250)).zone
