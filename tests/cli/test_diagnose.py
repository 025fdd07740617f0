import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.cli import main
from portopt.config import load_config
from tests.report.helpers import words_of


def jarque_bera(size, skewness, kurtosis):
    return size / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)


def ljung_box_p(statistic, lag):
    return stats.chi2.sf(statistic, lag - 2)


def criteria(log_likelihood, parameters, size):
    return 2 * parameters - 2 * log_likelihood, np.log(size) * parameters - 2 * log_likelihood


def corrected_vuong(statistic, first, second, size):
    """The statistic under AIC and BIC, from two fits, each a log-likelihood and a count of parameters."""
    gaps = np.subtract(criteria(*second, size), criteria(*first, size)) / 2
    return statistic * gaps / (first[0] - second[0])


def clarke_p(count, size):
    return 2 * stats.binom.cdf(np.minimum(count, size - np.asarray(count)), size, 0.5)


def test_these_formulas_give_the_figures_that_the_study_published():
    assert jarque_bera(137, -1.3047, 9.0811) == pytest.approx(249.96, abs=0.01)
    assert [ljung_box_p(1.258, 5), ljung_box_p(6.314, 10)] == pytest.approx([0.739, 0.612], abs=1e-3)
    assert criteria(49.12565, 1, 136) == pytest.approx((-96.2513, -93.3386), abs=1e-4)
    corrected = corrected_vuong(-0.9266, (290.179, 15), (299.0366, 11), 136)
    assert corrected == pytest.approx([-1.3451, -1.9545], abs=2e-4)
    assert clarke_p([64, 62, 60], 136) == pytest.approx([0.5485, 0.3455, 0.1981], abs=1e-4)


def check_by_the_studys_formulas(folder, prices):
    """Its data are not public, so its formulas are held against the sample's."""
    names = ("statistics", "ljung_box", "families", "vines", "vine_tests")
    described, memory, families, vines, tests = (pd.read_csv(folder / f"{name}.csv") for name in names)
    monthly = prices.loc["2000-07":"2011", described["asset"]].resample("ME").last().pct_change().iloc[1:]
    normality = jarque_bera(137, stats.skew(monthly), stats.kurtosis(monthly, fisher=False))
    np.testing.assert_allclose(described["jarque_bera"], normality)
    np.testing.assert_allclose(described["annual_mean"], 12 * monthly.mean())
    np.testing.assert_allclose(described["annual_volatility"], 12**0.5 * monthly.std())
    residuals = memory.query("series == 'residuals'")
    np.testing.assert_allclose(residuals["p_value"], ljung_box_p(residuals["statistic"], residuals["lag"]))
    assert len(families) == len(families.groupby(["family", "rotation"])) == 17
    parameters = families.filter(like="parameter_").count(axis=1)
    np.testing.assert_allclose(
        families[["aic", "bic"]].T, criteria(families["log_likelihood"], parameters, 137)
    )
    plain, *corrected = tests["vuong"]
    fits = vines[["log_likelihood", "n_parameters"]].to_numpy()
    np.testing.assert_allclose(corrected, corrected_vuong(plain, *fits, 137))
    np.testing.assert_allclose(tests["vuong_p"], 2 * stats.norm.sf(tests["vuong"].abs()))
    np.testing.assert_allclose(tests["clarke_p"], clarke_p(tests["clarke"], 137))


def test_the_pair_copula_study_runs_as_designed(root, tmp_path, capsys, sample_prices):
    path = root / "configs" / "pair_copula_study.yaml"
    fewer_figures = ["--set", "diagnose.top_assets=0", "--set", "diagnose.top_pairs=1"]
    with pytest.raises(SystemExit) as exited:
        main(["diagnose", str(path), "--out", str(tmp_path), *fewer_figures])
    assert exited.value.code == 0
    printed = capsys.readouterr()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["observations"], len(summary["marginals"]), list(summary["vines"])) == (
        137,
        7,
        ["c", "d"],
    )
    # A fit whose variance is only a trend adds a constant one to the four candidates.
    assert (~pd.read_csv(tmp_path / "candidates.csv")["model"].str.contains("constant")).sum() == 7 * 4
    assert len(pd.read_csv(tmp_path / "vine_edges.csv")) == 21
    assert f"{summary['vines']['d']['bic']:,.1f}" in printed.out
    page = words_of((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(warning in page and warning in printed.err for warning in summary["warnings"])
    assert load_config(path).scenarios == 5_000
    check_by_the_studys_formulas(tmp_path, sample_prices)
