import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import portopt as po
from portopt.errors import ConfigError
from portopt.instruments import Instrument
from portopt.models.views import MeanView
from tests.instruments import oracle

TODAY = "2024-12-31"
QUICK = {"window": 250, "model": po.MultivariateNormal(), "scenarios": 2_000}
PUT = po.Option("SPY", "put", strike=550, expiry="2025-03-21", volatility=0.19)


def strategy(instruments, **options):
    return po.Strategy(**{**QUICK, **options}, instruments=instruments)


@pytest.fixture(scope="module")
def both(history):
    bond = po.Bond(coupon=0.04, maturity="2034-01-15", yields=history["ten_year"])
    return {"put": PUT.replace(volatility=history["vix"], rate=0.04, dividend_yield=0.02), "bond": bond}


def test_a_replay_reprices_in_full_with_time_decay_and_coupons(market, history, both):
    start, end = history.loc["2024-05-31"], history.loc["2024-06-28"]
    replay, now = po.Replay("2024-06-03", "2024-06-28"), history.iloc[-1]
    outlook = strategy(both, horizon=20, views=[replay]).outlook(market)
    [(put, bond)] = outlook.scenarios.returns[["put", "bond"]].to_numpy()
    spot, vix = (now * end / start)[["SPY", "vix"]]
    spot *= np.exp(-0.02 * 28 / 365)
    later = oracle.option("put", spot, 550, "2025-01-28", "2025-03-21", vix, 0.04, 0.02)["price"]
    assert put == pytest.approx(later / outlook.prices["put"] - 1)
    later = oracle.bond(0.04, "2034-01-15", "2025-01-28", (now + end - start)["ten_year"])["price"]
    assert bond == pytest.approx((later + 2) / outlook.prices["bond"] - 1, abs=2e-4)


def test_an_option_that_expires_within_the_horizon_pays_on_that_day(market, history):
    call = po.Option("SPY", "call", strike=570, expiry="2025-01-07", volatility=0.19)
    outlook = strategy({"call": call}, model=po.Historical(), horizon=21).outlook(market)
    spots = 580 * (history["SPY"].shift(-5) / history["SPY"]).to_numpy()[-251:-21]
    expected = np.maximum(spots - 570, 0) / outlook.prices["call"] - 1
    np.testing.assert_allclose(outlook.scenarios.returns["call"], expected, atol=1e-10)
    assert outlook.scenarios.paths is None


@pytest.mark.parametrize(
    "model",
    [
        "historical",
        "block_bootstrap",
        "filtered_historical",
        "multivariate_t",
        "rescaled",
        "vine_garch",
        "dynamic_vine",
        {"type": "factor_model", "factors": 1},
    ],
    ids=str,
)
def test_every_model_takes_risk_factors_which_cannot_be_held(market, both, model):
    decision = strategy(both, model=model, horizon=5, scenarios=500).decide(market)
    outlook = decision.outlook
    assert (
        outlook.scenarios.assets.tolist() == decision.weights.index.tolist() == ["SPY", "XYZ", "put", "bond"]
    )
    assert outlook.scenarios.returns.corr().loc["put", "SPY"] < -0.7
    means = outlook.model.simulate(500, 5).expected_returns
    assert means[["put.volatility", "bond.yields"]].abs().max() < 1e-12
    if outlook.scenarios.loadings is not None:
        assert outlook.scenarios.loadings.loc[["put", "SPY"]].prod().item() < 0


def test_risk_factors_leave_the_assets_means_alone(market, both):
    plain, hedged = (strategy(each).outlook(market).scenarios.expected_returns for each in ({}, both))
    pd.testing.assert_series_equal(hedged[plain.index], plain)


def test_options_earn_nothing_from_drift(market):
    """At the scenarios' own volatility and no expected return, an option at the money is a fair bet."""
    volatility = market.returns["SPY"][-250:].std() * np.sqrt(261)
    put = po.Option("SPY", "put", moneyness=1, tenor="6m", volatility=volatility)
    model = po.MultivariateNormal(expected_returns="zero")
    scenarios = strategy({"put": put}, model=model, scenarios=50_000, horizon=21).outlook(market).scenarios
    assert abs(scenarios.expected_returns["put"]) < 0.02  # the volatility's response adds a little convexity


def test_put_call_parity_holds_in_every_scenario_with_dividends(market):
    put = PUT.replace(dividend_yield=0.05, skew=-2)
    outlook = strategy({"put": put, "call": put.replace(right="call")}, horizon=10).outlook(market)
    returns = outlook.scenarios.returns
    gains = (returns[["call", "put"]] * outlook.prices) @ pd.Series({"call": 1, "put": -1})
    np.testing.assert_allclose(gains, 580 * np.exp(-0.05 * 80 / 365) * returns["SPY"], atol=1e-9)


def test_a_stated_volatility_moves_against_the_underlying_and_by_itself(market):
    outlook = strategy({"put": PUT}, horizon=21).outlook(market)
    spots, premiums = (
        (1 + outlook.scenarios.returns[["SPY", "put"]]).mul([580, outlook.prices["put"]]).T.values
    )
    grid = np.linspace(0.05, 0.5, 901)[:, None] * np.sqrt(51 / 365)
    d1 = np.log(spots / 550) / grid + grid / 2
    implied = 0.05 + 0.0005 * np.abs(550 * ndtr(grid - d1) - spots * ndtr(-d1) - premiums).argmin(axis=0)
    assert implied.mean() == pytest.approx(0.19, abs=0.002)
    assert -0.8 < np.corrcoef(implied, spots)[0, 1] < -0.5


@pytest.mark.parametrize("fall", [0.1, 0.2])
def test_a_shock_to_an_underlying_outside_the_universe_reaches_the_put(market, fall):
    views = [po.Shock({"SPY": -fall})]
    outlook = strategy({"put": PUT}, model=po.Rescaled(), views=views, universe=["XYZ"]).outlook(market)
    least, most = (
        oracle.option("put", 580 * (1 - fall), 550, "2025-01-01", "2025-03-21", v) for v in (0.19, 0.35)
    )
    assert outlook.scenarios.assets.tolist() == ["XYZ", "put"]
    assert (
        least["price"]
        < outlook.prices["put"] * (1 + outlook.scenarios.expected_returns["put"])
        < most["price"]
    )


def test_views_are_on_underlyings_and_risk_factors(market, both):
    def mean(*views):
        return strategy(both, views=views).outlook(market).scenarios.expected_returns

    assert mean(MeanView("put.volatility", 0.02))["put"] > mean()["put"] + 0.05
    assert mean(MeanView("bond.yields", 0.0002))["bond"] < mean()["bond"] - 0.001
    with pytest.raises(ConfigError, match="views: put not among"):
        mean(MeanView("put", 0.02))


def test_paths_add_up_and_history_can_be_blended(market, both):
    options = {"horizon": 5, "objective": po.MinRisk(po.CDaR()), "history_share": 0.3, "scenarios": 200}
    scenarios = strategy(both, **options).outlook(market).scenarios
    np.testing.assert_allclose(
        scenarios.paths[..., 2:].sum(axis=1), scenarios.returns[["put", "bond"]], atol=1e-12
    )


def test_the_default_objective_is_plain_cvar():
    assert strategy({"put": PUT}).objective == po.Strategy().replace(instruments={"put": PUT}).objective
    assert strategy({"put": PUT}).objective == po.MinRisk(po.CVaR(0.95))
    assert po.Strategy.from_dict(strategy({"put": PUT}).to_dict()) == strategy({"put": PUT})


def test_an_ill_posed_book_is_refused_until_it_has_a_cost_or_a_cap(market):
    puts = {f"put{strike}": PUT.replace(strike=strike) for strike in (540, 560, 580)}
    free = strategy(puts, constraints=[po.Bounds(None)], scenarios=500)
    with pytest.raises(ConfigError, match="put540, put560, put580 can be sold without limit"):
        free.decide(market)
    free.replace(constraints=[po.Bounds(None), po.Leverage(2)]).decide(market)
    free.replace(instruments={name: put.replace(spread=0.05) for name, put in puts.items()}).decide(market)


def test_a_worthless_option_is_no_free_hedge(market):
    decision = strategy({"put": PUT.replace(strike=400, expiry="2025-01-31")}, horizon=10).decide(market)
    assert decision.weights["put"] == 0


class Forward(Instrument):
    underlying: str
    expiry: datetime.date
    rate: float

    def value(self, at):
        return at["spot"] * np.exp(at["rate"] * at["years"])


def test_a_user_adds_a_kind_with_one_class(market):
    returns = strategy({"it": Forward("XYZ", "2025-06-30", 0.0365)}).outlook(market).scenarios.returns
    np.testing.assert_allclose(1 + returns["it"], (1 + returns["XYZ"]) * np.exp(-0.0001))


def test_yaml_gives_what_python_gives(market, history, both, tmp_path):
    history[["SPY", "XYZ"]].to_csv(tmp_path / "prices.csv", index_label="date")
    (100 * history[["vix", "ten_year"]]).to_csv(tmp_path / "levels.csv", index_label="date")
    (tmp_path / "config.yaml").write_text(
        """
        data: {path: prices.csv}
        window: 250
        model: multivariate_normal
        scenarios: 2000
        instruments:
          put:
            {type: option, underlying: SPY, right: put, strike: 550, expiry: 2025-03-21, rate: 4%,
             dividend_yield: 2%, volatility: {file: levels.csv, assets: [vix], unit: percent}}
          bond:
            {type: bond, coupon: 4%, maturity: 2034-01-15,
             yields: {file: levels.csv, assets: [ten_year], unit: percent}}
        """
    )
    config = po.load_config(tmp_path / "config.yaml")
    found, expected = config.decide(config.load_data()), strategy(both).decide(market)
    pd.testing.assert_series_equal(found.weights, expected.weights, atol=1e-6)
