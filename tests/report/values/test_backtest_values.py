"""The figures of ``portopt backtest``, from its daily returns, weights, trades and forecasts."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from tests.report.values.printed import About, Printed, tail_risk

KEYS = {
    "window": 120,
    "model": "historical",
    "objective": {"type": "min_risk", "risk": "cvar"},
    "costs": {"bps": 20},
    "schedule": "quarterly",
    "backtest": {
        "start": "2018-01-01",
        "compare": ["equal_weight"],
        "splits": ["2018-07-03"],
        "risk_free": 0.03,
        "lag": 0,
    },
    "sweep": {"window": [60]},
}
NAMES = {"strategy": "Strategy", "equal_weight": "Equal weight"}
COMPARED = ["Return a year", "Volatility a year", "Sharpe ratio a year", "CVaR 95%, 1 day"]


def cash_returns(dates):
    """For the period that ends on each date but the first."""
    return 1.03 ** (np.diff(dates) / np.timedelta64(1, "D") / 365.25) - 1


def headline(earned, cash, years):
    excess, root = earned - cash, (len(earned) / years) ** 0.5
    growth, sharpe = np.prod(1 + earned) ** (1 / years) - 1, np.mean(excess) / np.std(excess, ddof=1) * root
    return np.array([growth, np.std(earned, ddof=1) * root, sharpe, tail_risk(earned)[1]])


def metrics(files, returns, name, first="2018", last="2019"):
    earned = files["returns"].loc[first:last, name]
    opening = returns.index[returns.index.get_loc(earned.index[0]) - 1]
    trades, targets, forecasts = (
        files[key][files[key]["strategy"] == name] for key in ("trades", "weights", "forecasts")
    )
    trades, forecasts = trades[opening : earned.index[-2]], forecasts[earned.index[0] : earned.index[-1]]
    wealth, years = np.cumprod([1, *(1 + earned)]), (earned.index[-1] - opening).days / 365.25
    cash = cash_returns(earned.index.insert(0, opening))
    levels = (1 + returns).cumprod()
    shares = (targets.pivot(columns="asset", values="weight") / levels).ffill()
    money = (shares * levels).shift().loc[earned.index]
    traded = trades.query("reason != 'start'")["trade"].groupby("date")
    breached = (-forecasts["realised_return"] > forecasts["var"]).groupby(forecasts["confidence"]).mean()
    return dict(zip(COMPARED, headline(earned, cash, years), strict=True)) | {
        "Sortino ratio a year": (earned - cash).mean()
        * (len(earned) / years / ((earned - cash).clip(upper=0) ** 2).mean()) ** 0.5,
        "Worst drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
        "VaR 95%, 1 day": tail_risk(earned)[0],
        "VaR 99%, 1 day": tail_risk(earned, 0.99)[0],
        "CVaR 99%, 1 day": tail_risk(earned, 0.99)[1],
        "Turnover a year": sum(max(each.clip(0).sum(), -each.clip(upper=0).sum()) for _, each in traded)
        / years,
        "Costs a year": 0.002 * trades["trade"].abs().sum() / years,
        "Effective assets": (money.sum(axis=1) ** 2 / (money**2).sum(axis=1)).mean(),
        "Rebalances": trades.index.nunique(),
        "Failed rebalances": 0,
        "VaR 95% breached": breached[0.95],
        "VaR 99% breached": breached[0.99],
    }


def differences(own, rival, dates):
    """By Politis and Romano's stationary bootstrap, with other random numbers."""
    random, size = np.random.default_rng(0), len(own)
    rows = random.integers(size, size=(1500, size))
    for at in range(1, size):
        goes_on = random.random(len(rows)) > 1 / round(size**0.5)
        rows[goes_on, at] = (rows[goes_on, at - 1] + 1) % size
    cash, years = cash_returns(dates), (dates[-1] - dates[0]).days / 365.25

    def gaps(chosen):
        return headline(own[chosen], cash[chosen], years) - headline(rival[chosen], cash[chosen], years)

    lower, upper = np.quantile([gaps(each) for each in rows], [0.025, 0.975], axis=0)
    return {
        name: [gap, About(low, 0.1 * (high - low)), About(high, 0.1 * (high - low))]
        for name, gap, low, high in zip(COMPARED, gaps(slice(None)), lower, upper, strict=True)
    }


def forecast_tests(rows, tail):
    losses, var, cvar = (-rows["realised_return"]).to_numpy(), rows["var"].to_numpy(), rows["cvar"].to_numpy()
    hits, size = losses > var, len(rows)
    counts = np.array([hits.sum(), size - hits.sum()])
    kupiec = 2 * special.xlogy(counts, counts / size / [tail, 1 - tail]).sum()
    runs = pd.crosstab(hits[:-1], hits[1:])
    christoffersen = stats.chi2_contingency(runs, correction=False, lambda_="log-likelihood").pvalue
    random, dispersion = np.random.default_rng(0), 2 * np.mean((1 - var / cvar) ** 2)
    totals = random.gamma(random.binomial(size, tail, 100_000) / dispersion, dispersion)
    zone = ["green", "yellow", "red"][
        np.digitize(stats.binom.cdf(hits[-250:].sum(), 250, tail), [0.95, 0.9999])
    ]
    score = np.mean(hits * (losses - var) / (tail * cvar) + var / cvar + np.log(cvar) - 1)
    severity = About(np.mean(totals >= (hits * losses / cvar).sum()), 0.005)
    return [hits.mean(), stats.chi2.sf(kupiec, 1), christoffersen, severity, zone, score]


def by_asset(files, returns):
    """Each asset's gain in money and its mean loss in the tail, with the costs as what is left."""
    earned = files["returns"]["strategy"]
    value = pd.Series(np.cumprod([1, *(1 + earned)]), returns["2018":].index)
    paid = files["trades"].query("strategy == 'strategy'")["cost"].groupby("date").sum()
    targets = files["weights"].query("strategy == 'strategy'").pivot(columns="asset", values="weight")
    levels = (1 + returns["2018":]).cumprod()
    gains = ((targets.mul(value * (1 - paid), axis=0) / levels).ffill().shift() * levels.diff())[1:]
    gains = gains.assign(cash=0.0, costs=value.diff() - gains.sum(axis=1))
    size = 0.05 * len(earned)
    tail = (size + 1 - earned.rank()).clip(0, 1) / size
    return pd.DataFrame({"return": gains.sum(), "cvar": -gains.mul(tail / value.shift(), axis=0).sum()})


def test_every_figure(command, sample_returns, tmp_path):
    returns = sample_returns.loc["2017-06":"2019-01", ["JPM", "KO", "XOM"]]
    _, page, terminal = command("backtest", returns, KEYS, "--workers", "1")
    files = {
        name: pd.read_csv(tmp_path / "out" / f"{name}.csv", index_col="date", parse_dates=True)
        for name in ("returns", "weights", "trades", "forecasts")
    }
    for first, last in [
        ("2018-01-03", "2019-01-31"),
        ("2018-01-03", "2018-07-02"),
        ("2018-07-03", "2019-01-31"),
    ]:
        rows = dict(pd.DataFrame([metrics(files, returns, name, first, last) for name in NAMES]).items())
        title = "The whole period" if (first[5:7], last[:4]) == ("01", "2019") else f"{first} to {last}"
        for printed in (page, terminal):
            printed.table(title, rows)

    own = metrics(files, returns, "strategy")
    growth, spread, sharpe, cvar = (own[name] for name in COMPARED)
    breaches = own["VaR 95% breached"], 0.95, own["VaR 99% breached"], 0.99
    for printed in (page, terminal):
        verb = "earned" if growth > 0 else "lost"
        printed.line(f"strategy {verb}", abs(growth), own["Worst drawdown"], 0.05, cvar, *breaches)
        printed.line("The risk forecasts fail", 0.05, *breaches)
    key_figures = {
        "Return": [growth],
        "Volatility": [spread],
        "Sharpe ratio": [sharpe],
        "CVaR 95%": [cvar, 1],
    }
    key_figures |= {"Worst drawdown": [own["Worst drawdown"]], "Turnover": [own["Turnover a year"]]}
    page.table("Backtest", key_figures)

    gaps = differences(*(files["returns"][name].to_numpy() for name in NAMES), returns["2018":].index)
    page.table("Against equal weight", gaps)
    for level, rows in files["forecasts"].groupby("confidence"):
        tests = {
            title: forecast_tests(rows[rows["strategy"] == name], 1 - level) for name, title in NAMES.items()
        }
        page.table(f"Tests of the {level:.0%} forecasts", tests)
    parts = by_asset(files, returns)
    page.table("By asset", {**parts.T, "Total": parts.sum()})
    swept = metrics(files, returns, "window=60")
    row = [swept[name] for name in (*COMPARED, "Turnover a year", "VaR 95% breached", "VaR 99% breached")]
    for printed in (page, terminal):
        printed.table("Each setting", {"60": row})
    assert page.unchecked == terminal.unchecked == []


def test_costs_by_kind(command, sample_returns, tmp_path):
    returns = sample_returns.loc["2017-06":"2018-02", ["JPM", "KO"]]
    keys = {
        "window": 120,
        "model": "historical",
        "objective": {"type": "min_risk", "risk": "cvar"},
        "costs": [{"bps": 20}, {"type": "holding_costs", "long_fee": 0.01}],
        "schedule": "daily",  # so that the weights that pay the fee add up to 1
        "backtest": {"start": "2018-01-01", "compare": [], "lag": 0},
    }
    _, page, terminal = command("backtest", returns, keys, "--workers", "1")
    dates = returns.loc["2018":].index
    years = (dates[-1] - dates[0]).days / 365.25
    spread = 0.002 * pd.read_csv(tmp_path / "out/trades.csv")["trade"].abs().sum() / years
    fees = 0.01
    expected = {"": spread + fees, ": trading costs": spread, ": holding costs": fees}
    for printed in (page, terminal):
        for heading, cost in expected.items():
            printed.line(f"Costs a year{heading} ", cost)


def test_a_neutral_fund_with_a_sweep(command, sample_returns, tmp_path):
    returns = sample_returns.loc["2017-06":"2018-06", ["JPM", "KO", "XOM"]]
    long_short = [{"JPM": 0.5, "KO": -0.5}, {"KO": 0.5, "XOM": -0.5}]
    benchmark = {"name": "benchmark", "objective": "equal_weight"}
    keys = {
        "window": 120,
        "model": "historical",
        "objective": {"type": "target_weights", "weights": long_short[0]},
        "costs": {"bps": 20},
        "backtest": {
            "start": "2018-01-01",
            "compare": ["cash", benchmark],
            "groups": {"JPM": "banks", "KO": "others", "XOM": "others"},
            "select": {"train": 40, "every": "quarterly"},
        },
        "sweep": {"objective.weights": long_short},
    }
    _, page, _ = command("backtest", returns, keys, "--workers", "1")
    earned, parts, active, chosen = (
        pd.read_csv(tmp_path / f"out/{name}.csv", index_col=0)
        for name in ("returns", "attribution", "active_return", "selections")
    )
    growth = (1 + earned).prod()
    sides = parts.loc["strategy"].query("by == 'side'").set_index("part")[["return", "cvar"]]
    page.table("By side", {**sides.T, "Total": [growth["strategy"] - 1, tail_risk(earned["strategy"])[1]]})
    page.table("Active return", dict(active.T))
    assert active.sum().sum() == pytest.approx(growth["strategy"] - growth["benchmark"])
    page.line(f"2018-04-02 | {chosen['setting'].item()}")
    later = earned.loc["2018-04-03":, ["selected", "strategy"]]
    years = (returns.index[-1] - pd.Timestamp("2018-04-02")).days / 365.25
    figures = [headline(later[name], 0, years)[at] for name in later for at in (0, 2)]
    text = "\n".join(page.lines)
    Printed(text.replace(". ", ".\n")).line("From 2018-04-02, walk-forward selection", *figures)
    assert all(
        words in text for words in ("Largest shorts", "Exposure over time", "probability of overfitting")
    )
    assert "never invested" not in text
