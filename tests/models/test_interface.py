"""What every scenario model promises."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from portopt.core.labels import without_assets
from portopt.core.limits import Limits
from portopt.core.units import Annual
from portopt.errors import ConfigError, DataError, PortoptWarning
from portopt.models import (
    EWMA,
    BlendedEWMA,
    BlockBootstrap,
    DynamicVine,
    FactorModel,
    FilteredHistorical,
    Historical,
    MultivariateNormal,
    MultivariateT,
    Rescaled,
    ScenarioModel,
    VineGarch,
    model_from_json,
)
from portopt.models.draws import Request
from portopt.models.means.estimators import shrunk_means

MODELS = [
    VineGarch(),
    DynamicVine(),
    FactorModel(),
    Rescaled(MultivariateT()),
    FilteredHistorical(),
    Historical(),
    BlockBootstrap(),
    MultivariateNormal(),
    MultivariateT(),
]


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: model.kind)
def model(request):
    return request.param


@pytest.fixture(scope="module")
def window(sample_returns):
    return sample_returns[["JPM", "BAC", "KO"]].iloc[-420:-20]


@pytest.fixture(scope="module")
def later(sample_returns):
    return sample_returns.iloc[-20:]


@pytest.fixture(scope="module")
def fitted(model, window):
    return model.fit(window)


@pytest.mark.parametrize("horizon", [1, 21])
@pytest.mark.parametrize(
    "choice", ["historical", "zero", "shrunk", {"KO": 0.003, "BAC": -0.001, "JPM": 0.002}]
)
def test_scenarios_are_centred_exactly(fitted, window, choice, horizon):
    named = {
        "historical": window.mean(),
        "zero": 0 * window.mean(),
        "shrunk": shrunk_means(window.to_numpy()),
    }
    means = named[choice] if isinstance(choice, str) else pd.Series(choice)[window.columns]
    centred = fitted.with_model(fitted.spec.replace(expected_returns=choice))
    found = centred.simulate(700, horizon).expected_returns
    np.testing.assert_allclose(found, (1 + means) ** horizon - 1, atol=1e-13)


def test_the_models_own_forecast_is_the_mean_of_its_uncentred_scenarios(fitted):
    own = fitted.with_model(fitted.spec.replace(expected_returns="model"))
    uncentred = own.draw_growth(Request(100_000, 3, seed=0)).growth - 1
    np.testing.assert_allclose(own.simulate(10, 3).expected_returns, uncentred.mean(axis=0), atol=3e-4)


def test_shrunk_means_follow_jorions_formula(window):
    precision, means = np.linalg.inv(window.cov()), window.mean().to_numpy()
    target = precision.sum(axis=0) @ means / precision.sum()
    weight = 5 / (5 + len(window) * (means - target) @ precision @ (means - target))
    found = shrunk_means(window.assign(cash=1e-4).to_numpy())
    np.testing.assert_allclose(found, [*((1 - weight) * means + weight * target), 1e-4])


@pytest.mark.parametrize("horizon", [1, 7])
def test_paths_compound_to_the_returns_and_are_kept_only_on_request(fitted, horizon):
    plain, kept = fitted.simulate(2000, horizon), fitted.simulate(2000, horizon, paths=True)
    assert plain.paths is None and plain.returns.equals(kept.returns) and plain.horizon == horizon
    np.testing.assert_allclose(np.prod(1 + kept.paths, axis=1) - 1, kept.returns, atol=1e-13)


def test_no_return_falls_below_total_loss(model, three_assets):
    wild = (25 * three_assets).clip(lower=-0.95).reset_index(drop=True)
    scenarios = model.replace(expected_returns=-0.05).fit(wild).simulate(5000, 6, paths=True)
    assert scenarios.paths.min() >= -1 and scenarios.returns.min(axis=None) >= -1
    np.testing.assert_allclose(scenarios.expected_returns, 0.95**6 - 1)


def test_results_depend_on_the_seed_and_not_on_the_threads(model, window):
    one, many = (model.fit(window, threads=n).simulate(3000, 5, 7, threads=n).returns for n in (1, 3))
    assert one.equals(many)
    assert model.fit(window).simulate(3000, 5, 8).returns.equals(one) == isinstance(model, Historical)


def test_updates_add_up_and_change_nothing_in_place(fitted, later):
    before = fitted.simulate(200, 2).returns
    at_once = fitted.update(later).simulate(200, 2).returns
    in_steps = fitted.update(later[:5]).update(later[:0]).update(later.iloc[5]).update(later[6:])
    assert in_steps.simulate(200, 2).returns.equals(at_once)
    assert in_steps.summary()["as_of"] == "2022-12-28"
    assert fitted.simulate(200, 2).returns.equals(before)


def test_a_fit_does_not_follow_later_changes_to_its_input(model, window):
    values = window.to_numpy().copy()
    fitted = model.fit(values)
    values[:] = 0.0
    np.testing.assert_array_equal(fitted.simulate(100).returns, model.fit(window).simulate(100).returns)


def test_saved_and_pickled_models_give_the_same_scenarios(fitted, later):
    moved = fitted.update(later[:10])
    expected = moved.update(later[10:]).simulate(300, 3).returns
    for copy in (model_from_json(moved.to_json()), pickle.loads(pickle.dumps(moved))):
        assert copy.summary() == moved.summary() and copy.spec == moved.spec
        assert copy.update(later[10:]).simulate(300, 3).returns.equals(expected)


@pytest.mark.parametrize("choice", ["model", "shrunk"])
def test_forecasts_do_not_see_later_rows(fitted, later, choice):
    fitted = fitted.with_model(fitted.spec.replace(expected_returns=choice))
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 21)
    full = fitted.forecast_portfolio(later, weights, 1001, 3)
    crashed = later.copy()
    crashed.iloc[8:] = -0.2
    np.testing.assert_array_equal(fitted.forecast_portfolio(crashed, weights, 1001, 3)[:9], full[:9])
    for rows in (0, 8):
        short = fitted.forecast_portfolio(later[:rows], weights[: rows + 1], 1001, 3)
        np.testing.assert_array_equal(short, full[: rows + 1])


def test_forecasts_agree_with_updating_and_simulating(fitted, later):
    if isinstance(
        fitted.spec, FactorModel
    ):  # a forecast ignores volatility shrinkage, which it has by default
        unshrunk = fitted.spec.dynamics.replace(volatility_shrinkage=0)
        fitted = fitted.spec.replace(dynamics=unshrunk).fit(fitted.history)
    weights = np.array([0.7, -0.2, 0.5])
    labelled = pd.DataFrame([weights] * 21, columns=fitted.assets).iloc[:, ::-1]
    forecast = fitted.forecast_portfolio(later, labelled, 50_000, 1)[-1]
    simulated = fitted.update(later).simulate(50_000, 1, 2).returns @ weights
    assert forecast.mean() == pytest.approx(simulated.mean(), abs=1e-12)
    # DynamicVine forecasts one portfolio by a filter of its own, so the two are separate estimates.
    tolerance = 0.15 if isinstance(fitted.spec, DynamicVine) else 0.05
    np.testing.assert_allclose(
        np.quantile(forecast, [0.05, 0.9]), np.quantile(simulated, [0.05, 0.9]), rtol=tolerance
    )


def test_a_tree_has_the_law_of_a_simulation_as_long(fitted):
    leaves = fitted.simulate_tree((2000, 3, 2), horizon=2, seed=1)
    assert leaves.shape == (2000, 3, 2, 3)
    np.testing.assert_array_equal(leaves, fitted.simulate_tree([2000, 3, 2], 2, 1, threads=2))
    flat = fitted.simulate(20_000, 6)
    np.testing.assert_allclose(leaves.mean(axis=(0, 1, 2)), flat.expected_returns, atol=1e-13)
    np.testing.assert_allclose(leaves.std(axis=(0, 1, 2)), flat.returns.std(), rtol=0.12)


def test_a_shock_moves_the_other_assets_by_their_betas(fitted):
    covariance = fitted.simulate(20_000).returns.cov()
    first = fitted.simulate_given({"JPM": -0.1}, 2_000, "1w", paths=True).paths[:, 0]
    np.testing.assert_allclose(first[:, 0], -0.1)
    betas = covariance["JPM"] / covariance.at["JPM", "JPM"]
    np.testing.assert_allclose(first.mean(axis=0), -0.1 * betas, atol=0.03 if fitted.asset_models else 0.006)


def test_yearly_means_serve_shocks_and_daily_forecasts(fitted, later):
    model = fitted.with_model(fitted.spec.replace(expected_returns=Annual(0.252)))
    outcomes = model.forecast_portfolio(later, np.tile([1.0, 0, 0], (21, 1)), 1_000, 0)
    np.testing.assert_allclose(outcomes.mean(axis=1), 0.001, rtol=0.01)
    assert model.simulate_given({"KO": -0.05}, 100, 3, paths=True).paths[:, 0, 2] == pytest.approx(-0.05)


@pytest.mark.parametrize(
    "spans, rows",
    [
        (BlockBootstrap(block_length="1m"), BlockBootstrap(block_length=21)),
        (Rescaled(covariance=EWMA("3m")), Rescaled(covariance=EWMA(63))),
        (Rescaled(covariance=BlendedEWMA(("2w", "3m", 1000))), Rescaled()),
    ],
)
def test_options_in_rows_take_spans(window, spans, rows):
    found = model_from_json(spans.fit(window).to_json())
    assert found.spec == spans
    assert found.simulate(100, 5).returns.equals(rows.fit(window).simulate(100, 5).returns)


def test_a_constant_column_is_riskless(model, window):
    prices = 100 * 1.0001 ** np.arange(len(window) + 1)
    fitted = model.fit(window.assign(cash=prices[1:] / prices[:-1] - 1))
    scenarios = fitted.simulate(300, 4, paths=True)
    np.testing.assert_allclose(scenarios.returns["cash"], 1.0001**4 - 1, atol=1e-13)
    np.testing.assert_allclose(scenarios.paths[:, :, -1], 1e-4, atol=1e-13)
    assert any("riskless" in note and "cash" in note for note in scenarios.notes)


def test_a_duplicated_asset_has_the_same_scenarios(model, window):
    returns = (
        model.replace(expected_returns="shrunk")
        .fit(window.assign(twin=window["JPM"]))
        .simulate(300, 3)
        .returns
    )
    np.testing.assert_allclose(returns["twin"], returns["JPM"], atol=1e-10)


def test_an_asset_and_its_inverse_hedge_each_other(model, window):
    pair = pd.DataFrame({"long": window["KO"], "short": -window["KO"]})
    returns = model.replace(expected_returns="shrunk").fit(pair).simulate(2000).returns
    assert returns.corr().iloc[0, 1] < -0.98 and returns.mean().abs().max() < 0.001


@pytest.mark.parametrize("columns", [[0], [0, 1], [3], [3, 0], [3, 3]])
def test_tiny_universes_of_numpy_columns_work(model, window, columns):
    values = window.assign(cash=0.0).to_numpy()[:, columns]
    fitted = model_from_json(model.fit(values[:-2]).to_json()).update(values[-2:])
    returns = fitted.simulate(6000, 2).returns
    assert list(returns.columns) == list(range(len(columns)))
    np.testing.assert_allclose(returns.std(), 2**0.5 * values.std(axis=0), rtol=0.35)
    assert np.isfinite(fitted.forecast_portfolio(values[:1], np.ones((2, len(columns))), 50, 0)).all()


def test_monthly_returns_work(model, sample_prices):
    monthly = sample_prices.iloc[:, :7].resample("ME").last().pct_change().iloc[-137:]
    returns = model.fit(monthly).simulate(5000).returns
    assert (returns.std() / monthly.std()).between(0.5, 2).all()
    assert np.abs(returns.corr() - monthly.corr()).mean(axis=None) < 0.12


def test_options_survive_plain_values_and_the_loss_of_an_asset(model):
    spec = model.replace(expected_returns={"A": 0.001, "B": 0.002})
    assert ScenarioModel.from_dict(spec.to_dict()) == spec
    assert without_assets(spec, {"B"}).expected_returns == {"A": 0.001}
    assert spec.estimation() == model


def test_bad_histories_are_refused(model, window):
    holed = window.copy()
    holed.iloc[3] = np.nan
    with pytest.raises(DataError, match=r"JPM in row 2021.*portopt\.data\.complete_rows"):
        model.fit(holed)
    for bad, message in [
        (window[:1], "at least"),
        (window[::-1], "oldest first"),
        (window[["KO", "KO"]], "KO"),
    ]:
        with pytest.raises(DataError, match=message):
            model.fit(bad)


def test_percentages_and_prices_are_refused(window, sample_prices):
    with pytest.raises(DataError, match="divide by 100"):
        MultivariateNormal().fit(100 * window)
    with pytest.raises(DataError, match="to_returns"):
        Historical().fit(sample_prices[-100:])
    one_bad_row = window.copy()
    one_bad_row.iloc[5, 0] = -1.5
    with pytest.warns(PortoptWarning, match="below -100%"):
        Historical().fit(one_bad_row)


def test_bad_updates_are_refused(fitted, window, later):
    cases = [(window[-3:], "already ends on"), (later[["KO"]], "JPM, BAC"), (np.zeros((2, 5)), "3 columns")]
    for bad, message in [*cases, (later * np.nan, "complete_rows")]:
        with pytest.raises(DataError, match=message):
            fitted.update(bad)
    with pytest.raises(DataError, match="one row more"):
        fitted.forecast_portfolio(later, np.ones((20, 3)), 100, 0)


@pytest.mark.parametrize("options", [{"scenarios": 0}, {"horizon": 1.5}, {"seed": -1}, {"threads": 0}])
def test_bad_requests_are_refused(fitted, options):
    with pytest.raises(ConfigError, match=f"^{next(iter(options))}: "):
        fitted.simulate(**options)


def test_sizes_are_checked_before_anything_is_drawn(fitted):
    with pytest.raises(ConfigError, match="scenario_cells"):
        fitted.simulate(1000, 10, limits=Limits(scenario_cells=5000))
    with pytest.raises(ConfigError, match="scenario_cells"):
        fitted.simulate_tree((10**4,) * 5)
    with pytest.raises(ConfigError, match="branches"):
        fitted.simulate_tree((3, 0))


@pytest.mark.parametrize(
    "choice, message",
    [
        ("shrunken", "did you mean 'shrunk'"),
        ({"JPM": 0.0}, "BAC, KO"),
        ({"JMP": 0.0}, "JMP"),
        (-1.5, "above -100%"),
    ],
)
def test_bad_expected_returns_are_refused(window, choice, message):
    with pytest.raises(ConfigError, match=message):
        MultivariateNormal(expected_returns=choice).fit(window)


def test_a_fit_cannot_be_passed_off_as_another_model(window):
    with pytest.raises(ConfigError, match="fit again"):
        MultivariateT(nu=4).fit(window).with_model(MultivariateT(nu=5))


def test_heavy_libraries_are_loaded_only_when_needed(root):
    program = """
import sys, numpy, portopt.models as models
returns = numpy.random.default_rng(0).normal(0, 0.01, (100, 2))
models.Historical().fit(returns).simulate()
assert not {"numba", "pyvinecopulib", "scipy.stats"} & set(sys.modules)
models.VineGarch().fit(returns).simulate(100, 2)
assert not {"arch", "statsmodels"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=root, check=True)
