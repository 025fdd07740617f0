import numpy as np
import pandas as pd
import pytest

import portopt as po

# He and Litterman (1999), in percent a year.
COUNTRIES = ["AU", "CA", "FR", "DE", "JP", "UK", "US"]
VOLATILITIES = np.array([16.0, 20.3, 24.8, 27.1, 21.0, 20.0, 18.7]) / 100
MARKET = dict(zip(COUNTRIES, [1.6, 2.2, 5.2, 5.5, 11.6, 12.4, 61.5], strict=True))
CORRELATIONS = [
    *(0.488, 0.478, 0.515, 0.439, 0.512, 0.491),
    *(0.664, 0.655, 0.310, 0.608, 0.779),
    *(0.861, 0.355, 0.783, 0.668),
    *(0.354, 0.777, 0.653),
    *(0.405, 0.306),
    0.652,
]


@pytest.fixture(scope="module")
def history():
    """Monthly returns with exactly the paper's covariance."""
    upper = np.zeros((7, 7))
    upper[np.triu_indices(7, 1)] = CORRELATIONS
    covariance = (upper + upper.T + np.eye(7)) * np.outer(VOLATILITIES, VOLATILITIES) / 12
    noise = np.random.default_rng(0).normal(size=(120, 7))
    white = noise @ np.linalg.inv(np.linalg.cholesky(np.cov(noise.T))).T
    dates = pd.date_range("2010-01-31", periods=120, freq="ME")
    return pd.DataFrame(white @ np.linalg.cholesky(covariance).T, dates, COUNTRIES)


def yearly(history, *views, market=MARKET, **options):
    return 12 * po.BlackLitterman(market, views, periods_per_year=12, **options).means(history)


def test_he_and_littermans_tables(history):
    np.testing.assert_allclose(100 * yearly(history), [3.9, 6.9, 8.4, 9.0, 4.3, 6.8, 7.6], atol=0.06)
    # Their first view weighs France and the UK by market value, so that basket is given as an asset.
    history = history.assign(rest=(5.2 * history["FR"] + 12.4 * history["UK"]) / 17.6)
    germany, canada = (
        po.MeanView("DE", equals=0.05, versus="rest"),
        po.MeanView("CA", equals=0.03, versus="US"),
    )
    one, two = (100 * yearly(history, *views)[:7] for views in ([germany], [germany, canada]))
    np.testing.assert_allclose(one, [4.3, 7.6, 9.3, 11.0, 4.5, 7.0, 8.1], atol=0.06)
    np.testing.assert_allclose(two, [4.4, 8.7, 9.5, 11.2, 4.6, 7.0, 7.5], atol=0.06)


def test_deviations_follow_bayes_rule_in_either_unit(history):
    covariance, weights = history.cov().to_numpy(), np.array(list(MARKET.values())) / 100
    picks = np.array([[0, 0, 0, 0, 1, 0, 0], [0.5, 0.5, 0, 0, 0, 0, -1]])
    prior, own = np.linalg.inv(0.1 * covariance), picks.T / np.array([0.002, 0.001]) ** 2
    evidence = prior @ (0.001 + 3 * covariance @ weights) + own @ [0.01, -0.002]
    for unit in (1, 12):
        views = [
            po.MeanView("JP", equals=0.01 * unit, deviation=0.002 * unit),
            po.MeanView(["AU", "CA"], -0.002 * unit, versus="US", average=True, deviation=0.001 * unit),
        ]
        options = {"risk_aversion": 3, "tau": 0.1, "risk_free": 0.001 * unit, "periods_per_year": unit}
        found = po.BlackLitterman(MARKET, views, **options).means(history)
        np.testing.assert_allclose(found, np.linalg.solve(prior + own @ picks, evidence))


@pytest.mark.parametrize("confidence", [0, 0.25, 1])
def test_a_confidence_is_the_share_of_the_way_here_and_in_entropy_pooling(history, confidence):
    view, prior = po.MeanView("JP", equals=0.01, confidence=confidence), yearly(history)["JP"]
    assert yearly(history, view)["JP"] == pytest.approx(prior + confidence * (0.01 - prior))
    mean = history["JP"].mean()
    pooled = po.reweight(history, [view]).expected_returns["JP"]
    assert pooled == pytest.approx(mean + confidence * (0.01 - mean), abs=1e-7)


def test_an_excluded_asset_leaves_the_market_and_takes_its_views_along(history):
    views = [po.MeanView("DE", equals=0.05, versus="FR"), po.MeanView("JP", equals=0.1)]
    model = po.Historical(expected_returns=po.BlackLitterman(MARKET, views, periods_per_year=12))
    outlook = po.Strategy(model=model).outlook(history.assign(FR=history["FR"][-3:]))
    rest = {name: value for name, value in MARKET.items() if name != "FR"}
    expected = yearly(history.drop(columns="FR"), views[1], market=rest)
    np.testing.assert_allclose(12 * outlook.scenarios.expected_returns, expected)


@pytest.mark.parametrize(
    "views, options, message",
    [
        ([po.MeanView("JP", at_least=0)], {}, r"views.*'equals'"),
        ([po.MeanView("JPN", equals=0)], {}, "did you mean 'JP'"),
        ([po.MeanView("JP", equals=value, confidence=1) for value in (0, 0.1)], {}, "JP is 0%.*JP is 10%"),
        ([po.MeanView("JP", equals=0.1, versus="JP")], {}, "JP less JP"),
        ([], {"market": {"USA": 1}}, "market_weights: USA"),
        ([], {"market": {"US": -1}}, "market_weights: the value for US"),
        ([], {"market": 0}, "market_weights: there is no weight"),
    ],
)
def test_bad_input_is_named(history, views, options, message):
    with pytest.raises(po.ConfigError, match=message):
        yearly(history, *views, **options)


def test_entropy_pooling_refuses_a_deviation(history):
    with pytest.raises(po.ConfigError, match="only BlackLitterman"):
        po.reweight(history, [po.MeanView("JP", equals=0, deviation=0.01)])


@pytest.mark.parametrize("horizon", [1, 21, 252])
@pytest.mark.parametrize("model", [po.DynamicVine, po.Historical, po.FactorModel])
def test_with_no_views_the_market_has_the_best_ratio(sample_returns, model, horizon):
    market = {"JPM": 0.4, "KO": 0.3, "MSFT": 0.2, "XOM": 0.1}
    fitted = model(expected_returns=po.BlackLitterman(market)).fit(sample_returns[list(market)][-1000:])
    best = po.optimize(fitted.simulate(2000, horizon), po.MaxRatio(po.Variance()))
    assert best.weights.to_dict() == pytest.approx(market, abs=0.01)


def test_a_count_of_periods_that_the_dates_contradict_is_refused(history):
    with pytest.raises(po.ConfigError, match="is 252, but the data has about 12 periods a year"):
        po.BlackLitterman(MARKET, periods_per_year=252).means(history)
