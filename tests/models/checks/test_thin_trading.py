"""Assets whose prices often stand still, against the distributions that made them."""

import json

import numpy as np
import pandas as pd
import pytest

from portopt.models import FilteredHistorical, MultivariateT, VineGarch, model_from_json
from portopt.models.checks.thin_trading import StalePrices


def cvar(returns):
    return -np.sort(returns)[: len(returns) // 20].mean()


def topics(result):
    return [getattr(note, "topic", None) for note in result.notes]


def thinly_traded(share, pattern="random", rows=1000, seed=0):
    """Normal returns of 1.5%, of which `share` are not seen: lost, or caught up on at the next trade."""
    random = np.random.default_rng(seed)
    returns = random.normal(0, 0.015, rows)
    run = 8 if pattern == "runs" else 1
    still = np.repeat(random.random(rows // run) < share, run)
    if pattern == "catch-up":
        return pd.Series(np.cumsum(returns)).mask(still).ffill().diff().fillna(0).to_numpy()
    return np.where(still, 0.0, returns)


@pytest.mark.parametrize("pattern", ["random", "runs", "catch-up"])
@pytest.mark.parametrize("share", [0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.85])
def test_cvar_is_near_the_truth_at_every_share_of_zeros(share, pattern):
    returns = pd.DataFrame({"thin": thinly_traded(share, pattern), "liquid": thinly_traded(0, seed=1)})
    truth = cvar(thinly_traded(share, pattern, rows=200_000))
    for model, tolerance in [(VineGarch(), 0.25), (FilteredHistorical(), 0.25), (MultivariateT(), 0.3)]:
        scenarios = model.fit(returns, threads=1).simulate()
        assert cvar(scenarios.returns["thin"]) == pytest.approx(truth, rel=tolerance)
        assert share < 0.4 or "thin_trading" in topics(scenarios)


@pytest.mark.parametrize("model", [VineGarch(), VineGarch(uniforms="fitted"), MultivariateT()])
@pytest.mark.parametrize("seed", range(3))
def test_shared_zeros_invent_no_dependence(model, seed):
    random = np.random.default_rng(seed)
    returns = 0.01 * random.standard_t(5, (101_000, 2)) * (random.random((101_000, 1)) > 0.7)
    simulated = model.fit(returns[:1000], threads=1).simulate().returns
    assert abs(simulated.corr().iloc[0, 1]) < 0.15
    assert cvar(simulated.mean(axis=1)) == pytest.approx(cvar(returns.mean(axis=1)), rel=0.25)


def test_shared_zeros_hide_no_dependence():
    random = np.random.default_rng(0)
    returns = 0.01 * random.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 1000)
    simulated = VineGarch().fit(returns * (random.random((1000, 1)) > 0.8)).simulate().returns
    assert simulated.corr().iloc[0, 1] == pytest.approx(0.6, abs=0.12)


def test_volatility_still_clusters_and_is_held_through_a_halt(sample_returns):
    liquid = sample_returns.loc[:"2020-03-20", ["JPM"]].iloc[-1000:]
    thin = liquid.mask(np.random.default_rng(0).random((1000, 1)) < 0.4, 0.0)
    fitted = VineGarch().fit(thin)
    forecast = fitted.marginals["JPM"].forecast()["volatility"][1]
    assert forecast > 2 * thin["JPM"].std()
    halted = fitted.update(pd.DataFrame({"JPM": 0.0}, pd.bdate_range("2020-03-23", periods=30)))
    assert halted.marginals["JPM"].forecast()["volatility"][1] == forecast


def test_an_asset_that_now_trades_daily_has_its_full_risk():
    returns = np.r_[np.zeros(600), thinly_traded(0, rows=400)]
    simulated = VineGarch().fit(returns).simulate().returns[0]
    assert cvar(simulated) == pytest.approx(0.015 * 2.063, rel=0.12)


@pytest.mark.parametrize("accrual, rounding", [(0.0002, 0), (0, 1e-7)])
def test_a_price_can_stand_still_without_an_exact_zero(accrual, rounding):
    exact = thinly_traded(0.6)
    returns = exact + accrual + np.random.default_rng(5).normal(0, rounding, 1000)
    simulated = VineGarch().fit(returns).simulate().returns[0]
    assert cvar(simulated) == pytest.approx(cvar(exact), rel=0.1)


@pytest.mark.parametrize("trades", [1, 2, 5])
def test_a_handful_of_trades_is_enough(trades):
    returns = np.zeros(300)
    returns[10 : 10 + trades] = [-0.02, 0.03, 0.01, -0.01, 0.02][:trades]
    fitted = VineGarch().fit(returns)
    assert fitted.marginals[0].forecast()["volatility"][1] == pytest.approx(returns.std(), rel=0.01)


def test_copies_and_mirror_images_stay_twins():
    thin = thinly_traded(0.6)
    fitted = VineGarch().fit(pd.DataFrame({"A": thin, "B": thin, "C": -thin}))
    assert fitted.vine is None
    np.testing.assert_allclose(fitted.simulate().returns.corr()["A"], [1, 1, -1], atol=1e-3)


def test_the_zeros_of_a_coarse_tick_are_not_thin_trading(sample_returns):
    returns = sample_returns[["AMD", "PEP"]].iloc[:1000]
    assert ((returns == 0).mean() > 0.1).all()
    assert "thin_trading" not in topics(FilteredHistorical().fit(returns))


def test_a_thin_fit_is_saved_and_an_older_file_keeps_its_plain_one(monkeypatch):
    returns = pd.DataFrame({"thin": thinly_traded(0.6), "liquid": thinly_traded(0, seed=1)})
    fitted = VineGarch().fit(returns)
    with monkeypatch.context() as patch:
        patch.setattr(StalePrices, "is_thin", lambda *_, **__: False)
        plain = VineGarch().fit(returns)
    assert json.loads(plain.to_json())["estimates"]["marginals"][0].keys() == {"chosen", "candidates"}
    for model in (fitted, plain):
        assert (
            model_from_json(model.to_json()).simulate(500, 3).returns.equals(model.simulate(500, 3).returns)
        )
