import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from portopt.core.files import json_text
from portopt.diagnostics import DiagnoseOptions, diagnose, residual_tests
from portopt.errors import ConfigError, DataError
from portopt.models import ArmaGarch, Historical, MultivariateNormal, VineGarch
from portopt.stats.marginals import over_all_lags

QUICK = DiagnoseOptions(top_pairs=1, path_length=4_000)
FAMILIES = ["gaussian", "clayton", "frank"]
NO_FILTER = ArmaGarch(volatility="constant", distribution="normal")
PLAIN = VineGarch(marginals=NO_FILTER, families=FAMILIES)


@pytest.fixture(scope="module")
def history(sample_returns):
    return sample_returns.loc["2007":"2009", ["KO", "PEP", "XOM", "CVX"]]


@pytest.fixture(scope="module")
def result(history):
    return diagnose(history, VineGarch(families=FAMILIES), QUICK)


def test_the_returns_are_described(result, history):
    assert result.statistics.at["KO", "jarque_bera"] == pytest.approx(
        stats.jarque_bera(history["KO"]).statistic
    )
    squares = acorr_ljungbox(history["XOM"] ** 2, [1, 5, 10, 15, 20])["lb_stat"].to_numpy()
    assert result.ljung_box.loc["XOM"].loc["squared_returns", "statistic"].to_numpy() == pytest.approx(
        squares
    )


def test_the_default_stress_period_is_the_worst_year(result, history):
    first, last = result.stress
    assert len(history[first:last]) == 252
    assert last == (1 + history.mean(axis=1)).rolling(252).apply(np.prod, raw=True).idxmin()
    stressed = history[first:last].corr().at["KO", "XOM"]
    assert result.correlations.at[("KO", "XOM"), "stress_correlation"] == pytest.approx(stressed)


def test_every_candidate_is_listed_and_the_best_is_marked(result):
    best = result.candidates.groupby("asset", sort=False)["bic"].min()
    assert result.marginals["bic"].to_dict() == best.to_dict()
    fit = result.fitted.marginals["KO"]
    assert result.coefficients.loc["KO"].loc[fit.label, "estimate"].to_dict() == fit.params.to_dict()
    assert len(result.candidates) == 4 * len(result.fitted.candidates["KO"])


def test_the_closest_pair_and_every_structure_are_examined(result):
    assert list(result.families) == [("XOM", "CVX")]
    assert result.copula(("XOM", "CVX")).tau == pytest.approx(result.pairs["tau"].iloc[0], abs=0.05)
    assert [vine.structure for vine in result.vines.values()] == ["c", "d", "r"]
    assert result.vine_fits.query("used")["bic"].item() == result.vine_fits["bic"].min()
    assert len(result.vine_tests) == 9


def test_tables_and_summary_hold_plain_values(result):
    assert len(result.tables()) == 12
    for table in result.tables().values():
        assert table.head(20).map(pd.api.types.is_scalar).all(axis=None)
    assert json.loads(json_text(result.summary()))["observations"] == 756
    assert "XOM" in repr(result) and "<table" in result._repr_html_()


def test_residual_tests_lose_the_fitted_degrees_of_freedom(history):
    tests = residual_tests(ArmaGarch(ar=1, ma=1).fit(history["KO"]), [10])
    assert tests["p_value"].to_numpy() == pytest.approx(stats.chi2.sf(tests["statistic"], 8))
    assert over_all_lags(pd.Series([np.nan, 0.02, 0.5])) == 0.04


def test_only_the_misfitted_assets_are_named():
    noise = np.random.default_rng(0).normal(scale=0.01, size=(3, 800))
    columns = {
        "fine": noise[0],
        "sluggish": signal.lfilter([1], [1, -0.2], noise[1]),
        "stormy": noise[2] * np.where(np.arange(800) % 200 < 30, 5, 1),
    }
    found = diagnose(pd.DataFrame(columns), PLAIN, QUICK, periods_per_year=252)
    assert found.worst_fitting[-1] == "fine"
    assert found.failures.loc["stormy", ["squared_residuals", "simulation"]].all()
    assert "sluggish" in found.warnings[0] and "autocorrelated" in found.warnings[0]
    assert "simulated returns of stormy differ" in found.warnings[-1]
    assert "fine" not in " ".join(found.warnings)


def test_a_test_that_fails_by_chance_is_a_note():
    noise = pd.DataFrame(np.random.default_rng(0).normal(scale=0.01, size=(200, 20)))
    found = diagnose(
        noise, PLAIN.replace(truncation=None), QUICK.replace(structures=[]), periods_per_year=252
    )
    assert found.failures.any(axis=None)
    assert found.warnings == ()
    assert "can come from chance" in found.summary()["notes"][-1]


def test_two_large_losses_in_a_row_and_a_riskless_asset_are_notes():
    returns = pd.DataFrame({"A": np.random.default_rng(0).normal(scale=0.01, size=800), "cash": 1e-4})
    returns.loc[400:401, "A"] = -0.05
    found = diagnose(returns, PLAIN, QUICK, periods_per_year=252)
    assert found.marginals.at["A", "squared_residuals_p"] < 1e-4
    assert found.warnings == ()
    assert all(word in " ".join(found.summary()["notes"]) for word in ("riskless", "clusters"))


def test_another_model_is_the_one_simulated(history):
    found = diagnose(history.iloc[:, :2], MultivariateNormal(), QUICK.replace(top_pairs=0))
    assert stats.kurtosis(found.simulated["KO"]) == pytest.approx(0, abs=0.3)
    assert found.failures["simulation"].all()
    assert "multivariate_normal model has no vine" in found.notes[0]


def test_a_model_that_replays_history_is_not_compared_with_itself(history):
    found = diagnose(history[["KO"]], Historical(), QUICK)
    assert not found.simulated["KO"].isin(history["KO"]).any()
    assert "estimates nothing" in found.notes[0]


def test_a_short_history_of_one_risky_asset(history):
    found = diagnose(history[["KO"]].head(36).assign(CASH=1e-4), PLAIN, QUICK)
    assert (found.options.lags, found.options.rolling_window) == ((1, 5, 10, 15), 18)
    assert found.notes == ("Lags longer than half of the history are left out: 20.",)
    assert found.pairs.empty and not found.vines and list(found.marginals.index) == ["KO"]
    assert "vines" not in found.tables()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": [["KO", "PEPS"]]}, "did you mean 'PEP'"),
        ({"pairs": [["KO", "CASH"]]}, "CASH is riskless"),
        ({"pairs": [["KO"]]}, "should name two assets"),
        ({"lags": [500]}, "diagnose.lags: should include a lag of at most 378"),
        ({"rolling_window": 756}, "diagnose.rolling_window"),
        ({"stress_start": "2001-01-01"}, "both stress_start and stress_end"),
        ({"stress_start": "2001-01-01", "stress_end": "2001-12-31"}, "run from 2007-01-03 to 2009-12-31"),
    ],
)
def test_bad_options_are_explained(history, options, message):
    with pytest.raises(ConfigError, match=message):
        diagnose(history.assign(CASH=0.0), PLAIN, DiagnoseOptions(**options))


def test_bad_data_is_explained(history):
    with pytest.raises(DataError, match="pass periods_per_year"):
        diagnose(history.to_numpy())
    with pytest.raises(DataError, match="needs 32 periods of returns, and has 20"):
        diagnose(history.head(20))
    with pytest.raises(DataError, match="nothing to diagnose"):
        diagnose(history * 0)
    with pytest.raises(DataError, match="KO in row 2007-01-03 is nan"):
        diagnose(history.shift())
