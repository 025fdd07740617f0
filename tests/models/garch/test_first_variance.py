import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import portopt as po
from portopt.models import model_from_json
from tests.models import garch_reference as reference

# Bollerslev and Ghysels's DEM/GBP returns. gretl ships them under the GPL, so they are not copied here.
DEM_GBP = Path("/usr/share/gretl/data/misc/b-g.gdt")
SAMPLE_START = po.ArmaGarch(first_variance="sample")


@pytest.mark.skipif(not (DEM_GBP.exists() or os.environ.get("CI")), reason="needs Debian's gretl-data")
def test_the_benchmark_of_fiorentini_calzolari_and_panattoni():
    returns = np.array([float(row.text.split()[0]) for row in ElementTree.parse(DEM_GBP).iter("obs")])
    spec = po.ArmaGarch(volatility="garch", distribution="normal")
    fit = spec.replace(first_variance="sample").fit(returns)
    assert fit.params.tolist() == pytest.approx([-0.006190, 0.010761, 0.153134, 0.805974], abs=2e-6)
    assert fit.std_errors.tolist() == pytest.approx([0.009189, 0.006493, 0.053532, 0.072461], abs=3e-6)
    assert fit.log_likelihood == pytest.approx(-1106.608, abs=1e-3)
    assert spec.fit(returns).params.tolist()[1:] == pytest.approx([0.009914, 0.145478, 0.816846], abs=2e-6)


def test_the_recursion_starts_from_the_mean_squared_residual(sample_returns):
    returns = sample_returns["JPM"].iloc[-300:].to_numpy()
    fit = SAMPLE_START.replace(ar=1, ma=1).fit(returns)
    p = fit.params.to_dict()
    mean, residuals = p["mu"] + p["ar1"] * returns.mean(), []
    for value in returns:
        residuals.append(value - mean)
        mean = reference.step(p, value, residuals[-1], 0.0)[0]
    variances = [p["omega"] + (p["alpha1"] + p["gamma1"] / 2 + p["beta1"]) * np.mean(np.square(residuals))]
    for residual in residuals[:-1]:
        variances.append(reference.step(p, 0.0, residual, variances[-1])[1])
    np.testing.assert_allclose(fit.volatility**2, variances)
    scales = np.sqrt(np.array(variances) * (p["nu"] - 2) / p["nu"])
    assert fit.log_likelihood == pytest.approx(stats.t.logpdf(residuals, p["nu"], scale=scales).sum())


@pytest.mark.parametrize("volatility", ["gjr", "egarch"])
def test_later_returns_leave_the_start_alone_even_after_saving(sample_returns, volatility):
    returns = sample_returns[["JPM", "KO"]].iloc[-300:]
    spec = SAMPLE_START.replace(volatility=volatility)
    fitted = po.FilteredHistorical(marginals=spec).fit(returns[:250])
    updated = fitted.update(5 * returns[250:])
    loaded = model_from_json(updated.to_json())
    for model in (updated, loaded):
        assert model.marginals["KO"].spec == spec
        assert model.marginals["KO"].volatility[:250].equals(fitted.marginals["KO"].volatility)
    assert loaded.simulate(300).returns.equals(updated.simulate(300).returns)


def test_a_backtest_caches_each_start_apart_and_sees_no_later_return(sample_returns, tmp_path):
    returns = sample_returns.loc["2017":"2018-04", ["JPM", "KO", "XOM"]]

    def weights(data, marginal, **options):
        strategy = po.Strategy(120, po.FilteredHistorical(marginals=marginal), scenarios=300)
        strategy = strategy.replace(refit={"marginals": "quarterly"})
        alone = po.BacktestOptions("2018-01-01", compare=())
        return po.backtest(data, strategy, alone, workers=1, **options).weights

    usual, first = (weights(returns, each, cache=tmp_path) for each in (po.ArmaGarch(), SAMPLE_START))
    assert not first.equals(usual)
    assert first.equals(weights(returns, SAMPLE_START, cache=tmp_path))
    changed = returns.copy()
    changed.loc["2018-03-05":] *= -3
    early = "date < '2018-03-05'"
    assert weights(changed, SAMPLE_START).query(early).equals(first.query(early))


def test_the_start_survives_plain_values():
    assert po.ArmaGarch.from_dict(SAMPLE_START.to_dict()) == SAMPLE_START
