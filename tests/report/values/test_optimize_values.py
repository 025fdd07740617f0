"""The figures of ``portopt optimize``, against the same problems written in cvxpy."""

import itertools
import json

import cvxpy as cp
import numpy as np
import pandas as pd

from tests.report.values.printed import About, cvar_margin, tail_risk

HELD = pd.Series({"JPM": 0.2, "KO": 0.35, "PG": 0.1, "XOM": 0.25})
KEYS = {
    "window": 500,
    "model": "multivariate_t",
    "scenarios": 2000,
    "horizon": 5,
    "schedule": "weekly",
    "objective": "min_risk",
    "constraints": [
        {"type": "bounds", "upper": 0.3},
        {"type": "budget", "total": 0.9, "cash_return": 0.001},
        {"type": "trading_costs", "bps": 10},
    ],
}


def solved(scenarios):
    """The least CVaR with its shadow prices, and the least variance at the same expected return."""
    w, level = cp.Variable(4), cp.Variable()
    net = scenarios @ w + 0.001 * (1 - cp.sum(w))
    costs, limits = 0.001 * cp.norm1(w - HELD.to_numpy()), [w <= 0.3, cp.sum(w) == 0.9, w >= 0]
    cvar = level + cp.mean(cp.pos(-net - level)) / 0.05 + costs
    cp.Problem(cp.Minimize(cvar), limits).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    best, caps, budget = w.value.copy(), -limits[0].dual_value, -limits[1].dual_value
    target = [cp.mean(net) - costs >= (cp.mean(net) - costs).value]
    cp.Problem(cp.Minimize(cp.quad_form(w, 1e4 * np.cov(scenarios.T))), limits + target).solve(cp.CLARABEL)
    return pd.Series(best, HELD.index), pd.Series(w.value, HELD.index), pd.Series(caps, HELD.index), budget


def figures(scenarios, weights):
    costs = 0.001 * (weights - HELD).abs().sum()
    net = scenarios @ weights.to_numpy() + 0.0001 - costs
    mean, deviation, (var, cvar) = net.mean(), net.std(), tail_risk(net)
    yearly = {"annual_mean": mean * 252 / 5, "annual_deviation": deviation * (252 / 5) ** 0.5}
    return pd.Series(
        {"average": mean, "deviation": deviation, "at_risk": var, "cvar": cvar, "costs": costs} | yearly
    )


def tail_means(scenarios, weights, count=100):
    """The optimum leaves a few scenarios tied at the VaR, and any of them may count in the tail."""
    returns = scenarios @ weights.to_numpy()
    gaps = returns - np.sort(returns)[count - 1]
    beyond, tied = scenarios[gaps < -1e-8], scenarios[abs(gaps) <= 1e-8]
    for chosen in itertools.combinations(tied, count - len(beyond)):
        yield np.vstack([beyond, *chosen]).mean(axis=0)


def test_every_figure(command, sample_returns, tmp_path):
    HELD.rename("weight").rename_axis("asset").to_csv(tmp_path / "held.csv")
    returns = sample_returns.loc["2017":"2019", HELD.index]
    config, page, terminal = command("optimize", returns, KEYS, "--weights", str(tmp_path / "held.csv"))
    outlook = config.outlook(config.load_data())
    scenarios = outlook.scenarios.returns.to_numpy()
    best, rival, caps, budget = solved(scenarios)
    own, other = figures(scenarios, best), figures(scenarios, rival)
    both = pd.concat([own, other], axis=1).T

    leaders = [each for asset, weight in best.round(6).nlargest(3).items() for each in (asset, weight)]
    outcome = 0.1, 5, own.average, 0.05, own.cvar, other.cvar, own.cvar, other.deviation, own.deviation
    page.line("The portfolio holds all 4 assets", *leaders, *outcome)
    page.line("At the close of 2019-12-31", 0.95, 2000, 5)
    page.line("Expected return |", own.average, 5, own.annual_mean)
    page.line("CVaR 95% |", own.cvar, 5)
    page.line("VaR 95% |", own.at_risk, 5)
    page.line("Volatility |", own.deviation, 5, own.annual_deviation)

    written = pd.Series(
        json.loads((tmp_path / "out" / "summary.json").read_text())["portfolio"]["contributions"]
    )
    # Scenarios that tie at the VaR share their weight, so each part lies between those of the extreme orders.
    extremes = pd.DataFrame([best * -each for each in tail_means(scenarios, best)])
    assert written.between(extremes.min() - 1e-6, extremes.max() + 1e-6).all()
    shares = written / own.cvar
    page.table("What it holds", {a: [best[a], shares[a], About(rival[a], 1e-4)] for a in HELD.index})
    terminal.table(
        "Weights", {a: [best[a], About(rival[a], 1e-4)] for a in HELD.index} | {"(cash)": [0.1, 0.1]}
    )
    over = {"Expected return": both.average, "VaR 95%": both.at_risk, "CVaR 95%": both.cvar}
    over |= {"Volatility": both.deviation}
    yearly = {"Expected return a year": both.annual_mean, "Volatility a year": both.annual_deviation}
    terminal.table("Over 5 days", over | yearly)
    rest = {
        "Return over volatility, a year": both.annual_mean / both.annual_deviation,
        "Assets held": [(each > 1e-4).sum() for each in (best, rival)],
        "Effective assets": [0.9**2 / (each @ each) for each in (best, rival)],
        "Cash": [0.1, 0.1],
        "Trading costs, 5 days": both.costs,
    }
    page.table("Return and risk", {f"{name}, 5 days": row for name, row in over.items()} | yearly | rest)

    fresh = outlook.draw("validation").returns @ best + 0.0001 - own.costs
    cvar, margin = tail_risk(fresh)[1], cvar_margin(fresh)
    page.line("On fresh scenarios the CVaR is", cvar, 0.95, cvar - margin, cvar + margin)
    terminal.line("On fresh scenarios the CVaR is", cvar, 0.95, cvar - margin, cvar + margin)
    prices = {f"Weight of {asset} ≤ 30%": [caps[asset]] for asset in best.index[best > 0.3 - 1e-7]}
    assert prices
    page.table("Binding constraints", prices | {"Sum of the weights = 90%": [budget]})
    page.line("The strategy has costs of", 10)
    assert page.unchecked == terminal.unchecked == []
