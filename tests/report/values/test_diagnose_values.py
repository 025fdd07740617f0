"""The figures of ``portopt diagnose``, against SciPy, statsmodels and pyvinecopulib."""

import itertools

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import integrate, special, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import portopt.cli.diagnose
from portopt.diagnostics import diagnose
from tests.report.values.printed import About, tail_risk

KEYS = {
    "window": 300,
    "model": {
        "type": "vine_garch",
        "marginals": [{"volatility": "constant", "distribution": name} for name in ("normal", "t")],
        "families": ["gaussian", "clayton"],
        "rotations": False,
        "structure": "c",
    },
    "diagnose": {
        "lags": [1, 5],
        "top_assets": 1,
        "top_pairs": 1,
        "structures": ["c", "d"],
        "path_length": 2000,
        "stress_start": "2018-10-01",
        "stress_end": "2018-12-31",
    },
}
SIZE = 300


def memory(series):
    return min(2 * acorr_ljungbox(series, [1, 5])["lb_pvalue"].min(), 1)


def description(x):
    moments = 252 * x.mean(), 252**0.5 * x.std(), stats.skew(x), stats.kurtosis(x, fisher=False)
    return [*moments, x.min(), stats.jarque_bera(x).pvalue, memory(x), memory(x**2)]


def criteria(log_likelihood, parameters):
    return [2 * parameters - 2 * log_likelihood, np.log(SIZE) * parameters - 2 * log_likelihood]


def log_densities(params, percents):
    mean, variance, *nu = params
    if not nu:
        return stats.norm.logpdf(percents, mean, variance**0.5)
    return stats.t.logpdf(percents, nu[0], mean, (variance * (nu[0] - 2) / nu[0]) ** 0.5)


def marginal(series, student):
    """The row of a candidate, and its estimates with p-values from the sandwich formula."""
    percents = 100 * series.to_numpy()
    params = np.array([percents.mean(), percents.var()])
    if student:
        nu, mean, scale = stats.t.fit(percents)
        params = np.array([mean, scale**2 * nu / (nu - 2), nu])
    scores = approx_fprime(params, log_densities, args=(percents,), centered=True)
    inverse = np.linalg.inv(approx_hess(params, lambda each: log_densities(each, percents).sum()))
    p_values = 2 * stats.norm.sf(np.abs(params) / np.diag(inverse @ scores.T @ scores @ inverse) ** 0.5)
    fit = log_densities(params, percents).sum() + SIZE * np.log(100)
    residuals, estimates = percents - params[0], params * [1e-2, 1e-4, 1][: len(params)]
    checks = [About(memory(each), 1e-3) for each in (residuals, residuals**2)]
    coefficients = [
        [About(x, 2e-3 * abs(x)), About(p, 3e-3)] for x, p in zip(estimates, p_values, strict=True)
    ]
    return [fit, *criteria(fit, len(params))], checks, coefficients


def dependence(first, second):
    tau, depth = stats.kendalltau(first, second).statistic, round(SIZE**0.5)
    tails = [
        len(set((s * first).nsmallest(depth).index) & set((s * second).nsmallest(depth).index))
        for s in (1, -1)
    ]
    p_value = 2 * stats.norm.sf(abs(tau) * (9 * SIZE * (SIZE - 1) / (2 * (2 * SIZE + 5))) ** 0.5)
    return [stats.spearmanr(first, second).statistic, tau, *np.divide(tails, depth), p_value]


def vuong_and_clarke(gaps):
    statistic, wins = gaps.mean() / stats.sem(gaps), int((gaps > 0).sum())
    return [statistic, 2 * stats.norm.sf(abs(statistic)), wins, stats.binomtest(wins, SIZE).pvalue]


def families(pair):
    uniforms = np.asfortranarray(pair.rank() / (SIZE + 1))
    fits = {
        "Gaussian": pv.Bicop(family=pv.BicopFamily.gaussian),
        "Clayton": pv.Bicop(family=pv.BicopFamily.clayton),
        "Clayton 180°": pv.Bicop(family=pv.BicopFamily.clayton, rotation=180),
    }
    for copula in fits.values():
        copula.fit(uniforms)
    rows = {}
    for name, copula in sorted(fits.items(), key=lambda item: -item[1].loglik(uniforms)):
        ratios = [
            copula.pdf(uniforms) / other.pdf(uniforms) for other in fits.values() if other is not copula
        ]
        statistic, vuong_p, wins, clarke_p = np.transpose([vuong_and_clarke(np.log(each)) for each in ratios])
        scores = np.sign(statistic) @ (vuong_p < 0.05), np.sign(wins - SIZE / 2) @ (clarke_p < 0.05)
        theta = copula.parameters.item()
        tails = [2 ** (-1 / theta) * (name == each) for each in ("Clayton", "Clayton 180°")]
        rows[name] = [theta, copula.tau, *tails, *criteria(copula.loglik(uniforms), 1), *scores]
    return rows


def anderson_darling_p(first, second):
    """Anderson and Darling's own series for the limit, at SciPy's statistic."""
    z = 1 + stats.anderson_ksamp([first, second]).statistic * np.sqrt(2 * np.pi**2 / 3 - 6)

    def term(j):
        rate = ((4 * j + 1) * np.pi) ** 2 / (8 * z)
        area = integrate.quad(lambda w: np.exp(z / (8 * (w * w + 1)) - rate * (w * w + 1)), 0, np.inf)[0]
        return special.binom(-0.5, j) * (4 * j + 1) * area

    return 1 - np.sqrt(2 * np.pi) / z * sum(map(term, range(12)))


@pytest.fixture
def diagnosed(command, sample_returns, monkeypatch):
    """The simulated path and the vines' parameters are printed nowhere, so the result itself is kept."""
    results = []
    monkeypatch.setattr(
        portopt.cli.diagnose, "diagnose", lambda *a, **k: results.append(diagnose(*a, **k)) or results[0]
    )
    returns = sample_returns.loc[:"2019-06", ["JPM", "BAC", "XOM", "CVX"]].tail(SIZE)
    return returns, *command("diagnose", returns, KEYS)[1:], results[0]


@pytest.mark.filterwarnings("ignore:p-value", "ignore:Parameter `variant`")
def test_every_figure(diagnosed):
    returns, page, terminal, result = diagnosed
    described = {asset: description(x) for asset, x in returns.items()}
    page.table("The returns", described)
    for rows in (returns, returns["2018-10-01":"2018-12-31"]):
        tests = [stats.pearsonr(rows[a], rows[b]) for a, b in itertools.combinations(rows, 2)]
        mean, significant = (
            np.mean([each.statistic for each in tests]),
            sum(each.pvalue < 0.05 for each in tests),
        )
        page.line(f"From {rows.index[0]:%Y-%m-%d} to {rows.index[-1]:%Y-%m-%d}:", mean, significant, 6)

    fits = {asset: [marginal(x, student) for student in (False, True)] for asset, x in returns.items()}
    chosen = {asset: min(both, key=lambda fit: fit[0][2]) for asset, both in fits.items()}
    page.table("Each asset's model", {asset: [*fit[1], *fit[0]] for asset, fit in chosen.items()})
    simulation = {}
    for asset, x in returns.items():
        path = result.simulated[asset]
        alike = stats.ks_2samp(x, path, method="asymp").pvalue, anderson_darling_p(x, path)
        simulation[asset] = [
            x.std(),
            path.std(),
            tail_risk(x)[1],
            tail_risk(path)[1],
            *alike,
        ]
    page.table("Simulation against history", simulation)
    checks = {asset: [*chosen[asset][1], About(simulation[asset][-1], 0)] for asset in returns}
    terminal.table("Tests of the simulation", simulation)
    terminal.table("Tests of the residuals", {asset: [*fit[1], *fit[0]] for asset, fit in chosen.items()})
    normal, student = fits[min(checks, key=lambda asset: min(checks[asset]))]
    labels = [fit.label for fit in result.fitted.candidates["JPM"]]
    page.table(
        "Candidates", {label: [*f[0], *f[1]] for label, f in zip(labels, (normal, student), strict=True)}
    )
    cells = itertools.zip_longest(normal[2], student[2], fillvalue=[])
    page.table(
        "Coefficients", {name: a + b for name, (a, b) in zip(("mu", "omega", "nu"), cells, strict=True)}
    )
    passed = pd.DataFrame({asset: [each.value >= 0.05 for each in row] for asset, row in checks.items()})
    page.line("Not normal |", sum(row[5] < 0.05 for row in described.values()), 4)
    page.line("Clean residuals |", passed[:2].all().sum(), 4)
    page.line("Simulation matches |", passed.loc[2].sum(), 4)

    pairs = {(a, b): dependence(returns[a], returns[b]) for a, b in itertools.combinations(returns, 2)}
    page.line("After each asset's own volatility", sum(row[-1] < 0.05 for row in pairs.values()), 6)
    page.table("The most dependent pairs", {" and ".join(pair): row for pair, row in pairs.items()})
    page.table("Copula families", families(returns[list(max(pairs, key=lambda pair: pairs[pair][1]))]))

    uniforms = np.asfortranarray(returns.rank() / (SIZE + 1))
    vines = {f"{name.upper()}-vine": vine.to_pyvinecopulib() for name, vine in result.vines.items()}
    structures = {
        n: [v.loglik(uniforms), v.npars, *criteria(v.loglik(uniforms), v.npars)] for n, v in vines.items()
    }
    page.table("Structures", structures)
    terminal.table("Structures", structures)
    first, second = vines.values()
    page.line("Dependence |", first.npars)
    gaps, extra = np.log(first.pdf(uniforms) / second.pdf(uniforms)), (first.npars - second.npars) / SIZE
    for correction, cost in {"none": 0, "AIC": 1, "BIC": np.log(SIZE) / 2}.items():
        page.line(f"C against D | {correction}", *vuong_and_clarke(gaps - cost * extra))
    assert page.unchecked == terminal.unchecked == []
