"""The figures of ``portopt risk``, on normal returns, for which most have closed forms."""

import json
import re

import numpy as np
import pandas as pd
from scipy import optimize, stats

from tests.report.values.printed import About, cvar_margin, tail_risk

KEYS = {
    "window": 1500,
    "model": {
        "type": "vine_garch",
        "marginals": {"volatility": "constant", "distribution": "normal"},
        "families": ["gaussian"],
    },
    "refit": {"marginals": "daily"},
    "scenarios": 8000,
    "horizon": 2,
    "risk": {"falls": [0.05, 0.1], "fall_horizon": 60, "paths": 1000, "branches": [500, 400]},
}
Z, TAIL = stats.norm.ppf(0.95), stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05


def normal_returns():
    noise = np.random.default_rng(0).standard_normal((1500, 4))
    values = (0.7 * noise[:, :1] + 0.7 * noise[:, 1:]) * [0.010, 0.012, 0.014]
    return pd.DataFrame(
        values - values.mean(axis=0) + 6e-4, pd.bdate_range("2015", periods=1500), list("ABC")
    )


def measures(outcomes):
    rows, worst_first = {}, np.sort(-outcomes)[::-1]
    for level in (0.95, 0.99):
        (var, cvar), margin = tail_risk(outcomes, level), cvar_margin(outcomes, level)
        few, many = stats.binom.ppf([0.025, 0.975], len(outcomes), 1 - level).astype(int)
        needed = len(outcomes) * (margin / (0.01 * cvar)) ** 2
        rows[f"VaR {level:.0%}"] = [var, worst_first[many], worst_first[few - 1]]
        rows[f"CVaR {level:.0%}"] = [cvar, cvar - margin, cvar + margin, float(f"{needed:.2g}")]
    return rows


def shocks(returns, weights, labels):
    """Given one normal return, the others are normal about their regression on it."""
    rows, covariance = {}, returns.cov()
    for label in labels:
        asset, size = re.fullmatch(r"(\w) falls (.*)%", label).groups()
        move, spread = -float(size) / 100, returns[asset].std()
        assert abs((move - 6e-4) / spread - stats.norm.ppf(1 / (4 * 252))) < 0.3
        slope = covariance[asset] @ weights / spread**2
        loss = -6e-4 - slope * (move - 6e-4)
        cvar = loss - 6e-4 + TAIL * (2 * weights @ covariance @ weights - (slope * spread) ** 2) ** 0.5
        rows[label] = [-move * weights[asset], About(loss, 0.03 * loss), About(cvar, 0.04 * cvar)]
    return rows


def replays(returns, weights):
    wealth = (1 + returns @ weights).cumprod()
    peaks = wealth.cummax().clip(lower=1)
    spells = [depth[depth > 0] for _, depth in (1 - wealth / peaks).groupby(peaks)]
    rows = {}
    for depth in sorted(filter(len, spells), key=max, reverse=True)[:3]:
        fall = returns[depth.index[0] : depth.idxmax()]
        label = f"{fall.index[0]:%Y-%m-%d} to {fall.index[-1]:%Y-%m-%d}"
        rows[label] = [depth.max(), (1 - (1 + fall).prod()) @ weights, -(fall @ weights).min()]
    return rows


def falls(past, simulated):
    """By Brownian motion, with Broadie, Glasserman and Kou's shift for closing prices; and by counting."""
    drift, spread, rows = np.log1p(past).mean() * 60, past.std() * 60**0.5, {}
    lowest = np.array([np.cumprod(1 + past[start : start + 60]).min() for start in range(len(past) - 59)])
    for fall, chance in zip((0.05, 0.1), simulated, strict=True):
        level = -np.log1p(-fall) + 0.5826 * past.std()
        below, above = stats.norm.cdf((np.array([-drift, drift]) - level) / spread)
        limits = stats.binomtest(round(1000 * chance), 1000).proportion_ci()
        assert abs(below + np.exp(-2 * drift * level / spread**2) * above - chance) < limits.high - limits.low
        rows[f"Down {fall:.0%}"] = [chance, *limits, np.mean(lowest <= 1 - fall)]
    return rows


def lundberg(past):
    losses = -np.log1p(past)

    def exponent(chances):
        grows = chances @ losses < -1e-6
        return optimize.brentq(lambda w: chances @ np.expm1(w * losses), 1e-3, 500) if grows else 0.0

    exact = exponent(np.full(len(past), 1 / len(past)))
    drawn = np.array([exponent(each) for each in np.random.default_rng(1).dirichlet(np.ones(len(past)), 400)])
    return {
        f"Down {fall:.0%}": [
            np.ceil(1000 * (1 - fall) ** exact) / 1000,
            About(np.mean((1 - fall) ** drawn), 0.04),
        ]
        for fall in (0.05, 0.1)
    }


def ahead(mean, spread):
    multiples = {
        "Today": TAIL * 2**0.5,
        "After a good first half (1 in 10)": TAIL - stats.norm.ppf(0.9),
        "After a typical first half": TAIL,
        "After a bad first half (1 in 10)": TAIL + stats.norm.ppf(0.9),
        "Today, nested": 2 * TAIL,
    }
    return {label: [About(each * spread - 2 * mean, 0.25 * spread)] for label, each in multiples.items()}


def replay_parts(returns, weights, label):
    """Each asset's whole return, and its part of the loss by following the money day by day."""
    fall, value, losses = returns[label[:10] : label[-10:]], 1.0, 0 * weights
    for _, row in fall.iterrows():
        losses, value = losses - value * weights * row, value * (1 + row @ weights)
    return (1 + fall).prod() - 1, losses


def trades(scenarios, weights, cvar):
    """With no short sales and no hedge at hand, the best that a trade can do is to close a position."""
    rows = {}
    for asset, weight in weights.items():
        after = tail_risk(scenarios @ weights - scenarios[asset] * weight)[1] + 5e-4 * weight
        rows[asset] = [-weight, 5e-4 * weight, after, cvar - after]
    return rows


def test_every_figure(command, tmp_path):
    returns = normal_returns()
    config, page, terminal = command("risk", returns, KEYS)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    weights, outlook = pd.Series(summary["weights"]), config.outlook(config.load_data())
    scenarios, past = outlook.draw("validation").returns, (returns @ weights).to_numpy()
    outcomes = (scenarios @ weights).to_numpy()
    mean, spread, (var, cvar) = outcomes.mean(), outcomes.std(), tail_risk(outcomes)

    history = ((1 + returns) * (1 + returns.shift()) - 1).dropna() @ weights
    normal = [Z * spread - mean, TAIL * spread - mean]
    methods = {"This model": [var, cvar], "Normal distribution": normal, "History": tail_risk(history)}
    methods["Stable distribution"] = [About(each, 0.1 * each) for each in normal]
    parts = -scenarios.iloc[np.argsort(outcomes)[:400]].mean() * weights
    shocked = shocks(returns, weights, [each["shock"] for each in summary["shocks"]])
    replayed, fallen = (
        replays(returns, weights),
        falls(past, [each["probability"] for each in summary["falls"]]),
    )
    assert len(shocked) == 3
    stated = pd.DataFrame(summary["stress_parts"]).set_index(["stress", "asset"])["move"]
    sizes = {label: stated[label, label[0]] - returns[label[0]].mean() for label in shocked}
    betas = returns.cov() / returns.var()
    moves = pd.DataFrame({label: returns.mean() + betas[label[0]] * size for label, size in sizes.items()})

    worst, deepest = max(shocked, key=lambda label: shocked[label][1]), next(iter(replayed))
    in_sample, margin = tail_risk(outlook.draw("decision").returns @ weights)[1], cvar_margin(outcomes)
    by_method = [each["cvar"] for each in summary["cross_checks"]]
    answer = [
        ["Over the next", 2, 0.05, cvar, var, cvar - margin, cvar + margin, in_sample],
        [
            "Other models give different figures",
            4,
            min(by_method),
            max(by_method),
            1500,
            1.96 * spread * (2 / 1500) ** 0.5,
        ],
        [worst, shocked[worst][1], deepest, replayed[deepest][0]],
    ]
    answer[-1] += [60, 0.05, fallen["Down 5%"][0], 0.1, fallen["Down 10%"][0]]
    whole, lost = zip(*(replay_parts(returns, weights, label) for label in replayed), strict=True)
    page.line(*(each for sentence in answer for each in sentence))
    for sentence in answer:
        terminal.line(*sentence)
    page.line("CVaR 95% |", cvar, 2)
    page.line("VaR 95% |", var, 2)
    page.line("Volatility |", spread, 2, spread * 126**0.5)
    page.line("Expected return |", mean, 2, mean * 126)
    for printed in (page, terminal):
        printed.table("Risk over 2 days", measures(outcomes))
        printed.table("The same figures by other methods", methods)
        printed.table("By asset", {a: [weights[a], parts[a], parts[a] / cvar] for a in "ABC"})
        printed.table("If the next day brings a shock", shocked)
        by_position = {
            a: [*(About(-weights[a] * each, 3e-3) for each in moves.loc[a]), *(each[a] for each in lost)]
            for a in "ABC"
        }
        printed.table("Each position's part of the loss", by_position)
        printed.table("The best single trades", trades(scenarios, weights, cvar))
        printed.table("If history repeats", replayed)
        printed.table("The chance of a fall within 60 days", fallen)
    moved = {a: [*(About(each, 3e-3) for each in moves.loc[a]), *(each[a] for each in whole)] for a in "ABC"}
    page.table("How each asset moves", moved)
    page.table("The chance of ever being down", lundberg(past))
    page.table("Risk over 4 days, as it may look halfway", ahead(mean, spread))
    assert page.unchecked == terminal.unchecked == []
