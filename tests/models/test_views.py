import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from portopt.core.labels import without_assets
from portopt.errors import ConfigError, DataError, InfeasibleError, PortoptWarning
from portopt.models import MultivariateNormal, VineGarch
from portopt.models.views import (
    MeanView,
    Replay,
    Shock,
    TailView,
    View,
    VolatilityView,
    reweight,
    scenarios_under,
)
from portopt.risk import CVaR
from portopt.scenarios import Scenarios

COVARIANCE = 1e-4 * np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 4]])


@pytest.fixture(scope="module")
def normal():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 50_000)
    return pd.DataFrame(draws - draws.mean(axis=0), columns=list("ABC"))


@pytest.fixture(scope="module")
def banks(sample_returns):
    return sample_returns[["JPM", "BAC", "KO"]]


@pytest.fixture(scope="module")
def fitted(banks):
    return MultivariateNormal().fit(banks.iloc[-500:])


def volatility(scenarios, asset):
    deviations = scenarios.returns[asset] - scenarios.expected_returns[asset]
    return np.sqrt(scenarios.probabilities @ deviations**2)


def test_a_mean_view_on_normal_returns_has_the_closed_form(normal):
    posterior = reweight(normal, [MeanView("A", equals=0.005)])
    assert posterior.expected_returns["A"] == pytest.approx(0.005, abs=1e-9)
    assert posterior.expected_returns[["B", "C"]].tolist() == pytest.approx([0.003, 0], abs=2e-4)
    assert posterior.effective_size == pytest.approx(50_000 * np.exp(-(0.5**2) / 2), rel=0.005)


def test_views_of_every_kind_hold_together(normal):
    views = [
        VolatilityView("C", equals=0.025),
        MeanView("C", equals=-0.004),
        MeanView("A", at_least=0.002, versus="B"),
        TailView(["A", "B"], loss=0.02, at_least=0.05, average=True),
    ]
    posterior = reweight(normal, views)
    means, crash = posterior.expected_returns, normal[["A", "B"]].mean(axis=1) <= -0.02
    found = volatility(posterior, "C"), means["C"], means["A"] - means["B"], posterior.probabilities @ crash
    assert found == pytest.approx((0.025, -0.004, 0.002, 0.05), abs=1e-7)


def test_a_volatility_view_keeps_the_mean_and_holds_for_each_asset(normal):
    posterior = reweight(normal + 0.01, [VolatilityView(["A", "B"], at_most=0.008)])
    assert [volatility(posterior, asset) for asset in "AB"] == pytest.approx([0.008, 0.008])
    assert posterior.expected_returns[["A", "B"]].tolist() == pytest.approx([0.01, 0.01])


def test_views_that_already_hold_change_nothing(normal):
    views = [MeanView("A", at_least=-0.01, at_most=0.01), VolatilityView("B", at_least=0.001)]
    assert reweight(normal, views).probabilities.to_numpy() == pytest.approx(1 / len(normal))


def test_it_solves_the_primal_problem_from_an_unequal_prior(normal):
    returns, prior = normal.iloc[:12], np.random.default_rng(0).dirichlet(np.full(12, 5))
    limits = [
        optimize.LinearConstraint([np.ones(12), returns["A"]], [1, 0.002], [1, 0.002]),
        optimize.LinearConstraint(returns["C"], ub=-0.004),
    ]
    direct = optimize.minimize(
        lambda q: special.rel_entr(q, prior).sum(),
        prior,
        bounds=[(1e-9, 1)] * 12,
        constraints=limits,
        tol=1e-13,
    )
    posterior = reweight(
        Scenarios(returns, prior), [MeanView("A", equals=0.002), MeanView("C", at_most=-0.004)]
    )
    assert posterior.probabilities.to_numpy() == pytest.approx(direct.x, abs=1e-5)


def test_a_tail_can_be_ruled_out(normal):
    posterior = reweight(normal, [TailView("A", loss=0.02, equals=0)])
    assert posterior.probabilities @ (normal["A"] <= -0.02) < 1e-7


def test_an_unattainable_view_is_singled_out(normal):
    with pytest.raises(InfeasibleError, match="mean return of A is 50%") as error:
        reweight(normal.iloc[:2_000], [MeanView("C", equals=0.001), MeanView("A", equals=0.5)])
    assert len(error.value.conflict) == 1


def test_a_strong_view_is_warned_of(normal):
    with pytest.warns(PortoptWarning, match="effective scenarios"):
        reweight(normal, [MeanView("A", equals=0.03)])


def test_a_view_that_loads_one_outlier_is_warned_of():
    heavy = 0.01 * np.random.default_rng(0).standard_t(3, (20_000, 1))
    with pytest.warns(PortoptWarning, match="one extreme scenario"):
        reweight(heavy, [VolatilityView(0, equals=0.04)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "mean", "assets": "A"}, "give either"),
        ({"type": "mean", "assets": "A", "at_least": 1, "at_most": 0}, "above at_most"),
        ({"type": "tail_probability", "assets": "A", "loss": 0.1, "equals": 5}, "between 0 and 1"),
        ({"type": "tail_probability", "assets": "A", "equals": 0.5}, "loss"),
        ({"type": "shock", "returns": {"A": -10}}, "above -1"),
        ({"type": "shock", "returns": -0.1}, "name the assets"),
        ({"type": "replay", "start": "2020-03-01", "end": "2020-02-01"}, "before the start"),
    ],
)
def test_bad_views(options, message):
    with pytest.raises(ConfigError, match=message):
        View.from_dict(options)


def test_an_unknown_asset_is_named(normal):
    with pytest.raises(ConfigError, match="Z not among"):
        reweight(normal, [MeanView("Z", equals=0)])


def test_a_replay_compounds_the_returns_between_its_dates(sample_prices, banks):
    crash = Replay("2020-02-20", "2020-03-23")
    prices = sample_prices[banks.columns].loc["2020-02-19":"2020-03-23"]
    whole, weeks = crash.scenarios(banks), crash.scenarios(banks, 5, paths=True)
    assert whole.returns.iloc[0].tolist() == pytest.approx((prices.iloc[-1] / prices.iloc[0] - 1).tolist())
    assert weeks.returns.to_numpy() == pytest.approx(prices.pct_change(5).dropna().to_numpy())
    assert weeks.paths[1, 0].tolist() == banks.loc["2020-02-21"].tolist()


def test_a_replay_cannot_see_the_future_or_invent_the_past(fitted, banks):
    crash = Replay("2020-02-20", "2020-03-23")
    with pytest.raises(DataError, match="cannot see the future"):
        scenarios_under(fitted, [crash], banks.loc[:"2020-03-20"])
    with pytest.raises(DataError, match="not covered"):
        crash.scenarios(banks.loc["2020-03-02":])
    with pytest.raises(ConfigError, match="23 periods"):
        crash.scenarios(banks, 30)


def test_a_stress_joins_the_models_scenarios_with_its_probability(fitted, banks):
    day = Replay("2020-03-16", "2020-03-16", probability=0.05)
    mixed = scenarios_under(fitted, [day, MeanView("KO", equals=0.001)], banks, 1_000, paths=True)
    crash = banks.loc["2020-03-16"]
    assert CVaR(0.95)(mixed.returns["JPM"], mixed.probabilities) == pytest.approx(-crash["JPM"])
    assert mixed.expected_returns["KO"] == pytest.approx(0.95 * 0.001 + 0.05 * crash["KO"])
    assert mixed.paths.shape == (1_001, 1, 3)
    with pytest.raises(ConfigError, match=r"add up to 1\.05"):
        scenarios_under(fitted, [day, day.replace(probability=1)], banks)


def test_views_on_absent_assets_lapse_with_a_note(fitted):
    views = without_assets((MeanView("KO", at_least=0.01, versus="NEW"), Shock({"NEW": -0.1})), ["NEW"])
    scenarios = scenarios_under(fitted, views, scenarios=100, seed=3)
    assert scenarios.returns.equals(fitted.simulate(100, seed=3).returns)
    assert scenarios.effective_size == pytest.approx(100)
    assert "2 of the views" in scenarios.notes[-1]


def test_a_shock_spreads_through_the_vine(fitted, banks):
    shock, model = Shock({"JPM": -0.03}), VineGarch().fit(banks.iloc[-750:])
    scenarios = scenarios_under(model, [shock], scenarios=5_000)
    nearby = model.simulate(200_000).returns.query("-0.032 < JPM < -0.028")
    assert scenarios.returns["JPM"].to_numpy() == pytest.approx(-0.03)
    assert scenarios.expected_returns.tolist() == pytest.approx(nearby.mean().tolist(), abs=0.0015)
