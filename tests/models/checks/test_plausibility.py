"""The checks on every simulation, on models with planted faults and on sound ones; and exploding paths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.diagnostics import RiskReviewOptions, review_risk
from portopt.models import FittedModel, ScenarioModel
from portopt.models.draws import Draw, compound


class Planted(ScenarioModel):
    """Resampled rows with their deviations times `scale`, of which a share is `shuffled` in each column."""

    scale: float = 1.0
    shuffled: float = 0.0
    explosion: float = 1.0

    def fit(self, returns, *, threads=None):
        history, notes = self.checked_history(returns, threads)
        return FittedPlanted(self, history, len(history), notes)


@dataclass(frozen=True, eq=False, repr=False)
class FittedPlanted(FittedModel):
    def draw_growth(self, request):
        random, past = np.random.default_rng(request.seed), self.history.to_numpy()

        def period():
            rows = random.integers(len(past), size=(request.scenarios, 1))
            strays = random.integers(len(past), size=(request.scenarios, past.shape[1]))
            rows = np.where(random.random(rows.shape) < self.spec.shuffled, strays, rows)
            return self.spec.scale * np.take_along_axis(past, rows, axis=0)

        growth, paths, *_ = compound((period() for _ in range(request.horizon)), request)
        growth[0, 0] *= self.spec.explosion
        if paths is not None:
            paths[0, 0, 0] += (1 + paths[0, 0, 0]) * (self.spec.explosion - 1)
        return Draw(growth, paths)


def correlated(rho, assets=2):
    noise = np.random.default_rng(0).normal(0, 0.01, (1000, assets + 1))
    values = np.sqrt(rho) * noise[:, :1] + np.sqrt(1 - rho) * noise[:, 1:]
    return pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=1000)).add_prefix("A")


def topics(result):
    return {getattr(note, "topic", note) for note in result.notes}


@pytest.mark.parametrize("horizon", [1, 21])
@pytest.mark.parametrize(
    "model, rho, assets, found",
    [
        (Planted(), 0.7, 5, set()),
        (Planted(scale=1.5), 0.7, 5, set()),
        (Planted(), 0.9999, 2, set()),
        (Planted(scale=0.3), 0.7, 2, {"implausible_risk"}),
        (Planted(scale=4), 0.7, 2, {"implausible_risk"}),
        (Planted(shuffled=1), 0.7, 2, {"implausible_correlation"}),
        (Planted(shuffled=0.02), 0.995, 2, {"implausible_hedge"}),
        (Planted(shuffled=1), 0.15, 100, {"implausible_diversification"}),
    ],
)
def test_each_planted_fault_draws_its_own_note(model, rho, assets, found, horizon):
    assert topics(model.fit(correlated(rho, assets)).simulate(2000, horizon)) == found


def test_a_note_states_the_ratio_and_reaches_the_decision():
    notes = po.Strategy(model=Planted(scale=0.2)).decide(correlated(0.5)).notes
    assert [note.asset for note in notes] == ["A0", "A1"]
    assert float(notes[0].split(" times")[0].split()[-1]) == pytest.approx(0.2, abs=0.015)


def test_a_risk_review_counts_it_among_its_warnings():
    returns, options = correlated(0.5), RiskReviewOptions(falls=(), branches=(5, 20))
    review = review_risk(Planted(scale=0.2).fit(returns), {"A0": 1}, returns, options, scenarios=2000)
    assert "implausible_risk" in {getattr(warning, "topic", None) for warning in review.warnings}


@pytest.mark.parametrize("date", ["2008-10-10", "2017-10-31", "2020-03-16", "2020-06-30"])
def test_crises_and_calms_raise_no_alarm(sample_returns, date):
    window = sample_returns.loc[:date, ["JPM", "BAC", "KO", "XOM"]].iloc[-1000:]
    for model in (po.VineGarch(), po.MultivariateT(), po.BlockBootstrap()):
        assert model.fit(window, threads=1).simulate(2000).notes == ()


def test_exact_copies_and_cash_raise_no_alarm():
    returns = correlated(0.5).assign(copy=lambda table: table["A0"], cash=1e-4)
    for model in (po.VineGarch(), po.MultivariateNormal()):
        fitted = model.fit(returns, threads=1)
        assert fitted.simulate().notes == fitted.notes


def test_a_stock_and_its_inverse_are_noted_where_the_hedge_is_wrong(sample_returns):
    stock = sample_returns["AAPL"].iloc[-1000:]
    returns = pd.DataFrame({"long": stock, "inverse": np.random.default_rng(0).normal(0, 2e-4, 1000) - stock})
    wrong, right = (model.fit(returns) for model in (po.VineGarch(), po.BlockBootstrap()))
    assert wrong.simulate().returns.sum(axis=1).std() > 1.5 * 2e-4
    assert "implausible_hedge" in topics(wrong.simulate())
    assert right.simulate().notes == right.simulate(2000, 21).notes == ()


@pytest.mark.parametrize("price", [10, 100, 1000])
@pytest.mark.parametrize("model", [po.VineGarch(), po.FilteredHistorical(), po.MultivariateNormal()])
def test_a_money_market_fund_has_no_losses_or_a_note(model, price):
    returns = pd.Series((price * 1.0001 ** np.arange(1001)).round(2)).pct_change().dropna()
    scenarios = model.fit(returns).simulate()
    assert ((scenarios.returns[0] < 0).mean() > 0.003) == ("invented_losses" in topics(scenarios))
    assert isinstance(model, po.MultivariateNormal) or scenarios.returns[0].min() > -2e-5


def test_an_exploding_path_leaves_the_others_in_place():
    sound, exploded = (
        Planted(explosion=size).fit(correlated(0.5)).simulate(2000, 21, paths=True) for size in (1, 1e6)
    )
    assert "exploding_paths" in topics(exploded)
    np.testing.assert_allclose(exploded.returns.iloc[1:], sound.returns.iloc[1:], atol=0.006)
    np.testing.assert_allclose(exploded.expected_returns, sound.expected_returns, atol=1e-12)
    np.testing.assert_allclose((1 + exploded.paths).prod(axis=1) - 1, exploded.returns, atol=1e-9)


def test_an_exploding_leaf_leaves_the_tree_in_place():
    sound = Planted().fit(correlated(0.5)).simulate_tree([2000])
    with pytest.warns(po.PortoptWarning, match="1 of 2,000 paths exploded"):
        exploded = Planted(explosion=1e6).fit(correlated(0.5)).simulate_tree([2000])
    np.testing.assert_allclose(np.median(exploded, axis=0), np.median(sound, axis=0), atol=0.006)


def test_seeds_agree_on_a_marginal_that_explodes_and_it_is_noted(sample_returns):
    fitted = po.FilteredHistorical(innovations="fitted").fit(sample_returns.loc[:"2016-04-22", "AMD"][-1000:])
    assert "implausible_risk" in topics(fitted.simulate())
    paths = (fitted.simulate(2000, 252, seed, paths=True).paths for seed in range(20))
    falls = [(np.cumprod(1 + each, axis=1).min(axis=1) < 0.8).mean() for each in paths]
    assert np.std(falls) < 1.5 * np.sqrt(0.8 * 0.2 / 2000)
