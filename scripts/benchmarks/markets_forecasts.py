"""The next day's VaR and CVaR of the portfolios that a backtest held, beside those of a plain rival."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import portopt as po
from benchmarks.harness import print_table
from portopt.strategy.calendar.schedule import is_period_start

LEVELS = (0.95, 0.99)
RIVAL_WINDOW = 2_000


def plain_rival(returns: pd.DataFrame, holdings: pd.DataFrame) -> np.ndarray:
    """VaR and CVaR by day and level: GJR-t, fitted monthly to what the weights held would have returned.

    The empirical tail of its residuals is scaled by the next day's volatility.
    """
    values, risks = returns.fillna(0.0).to_numpy(), []
    refits = is_period_start(holdings.index, "monthly")
    for row, weights, refit in zip(
        returns.index.get_indexer(holdings.index), holdings.to_numpy(), refits, strict=True
    ):
        past = values[max(row + 1 - RIVAL_WINDOW, 0) : row + 1] @ weights
        if refit:
            fit = po.ArmaGarch().fit(past).params
            mu, omega, alpha, gamma, beta = (
                fit.get(name, 0.0) for name in ("mu", "omega", "alpha1", "gamma1", "beta1")
            )
        errors = past - mu
        news = np.append(errors[:75].var(), omega + (alpha + gamma * (errors < 0)) * errors**2)
        volatilities = np.sqrt(lfilter([1.0], [1.0, -beta], news))
        losses, equal = -mu - volatilities[-1] * errors / volatilities[:-1], np.full(len(past), 1 / len(past))
        risks.append(
            [[each(level).of_losses(losses, equal) for each in (po.VaR, po.CVaR)] for level in LEVELS]
        )
    return np.array(risks)


def tests_of(markets: Mapping[str, pd.DataFrame], results: Mapping[str, po.Backtest]) -> Iterator[dict]:
    for market, result in results.items():
        rival = plain_rival(markets[market], result.holdings.iloc[:-1])
        for position, level in enumerate(LEVELS):
            own = result.forecasts.query("strategy == 'strategy' and confidence == @level")
            both = {"portopt": own[["var", "cvar"]].to_numpy(), "plain rival": rival[:, position]}
            for name, risks in both.items():
                tests = po.diagnostics.forecast_tests(own["realised_return"].to_numpy(), *risks.T, level)
                yield {"market": market, "forecast": name, **tests.to_dict()}


def print_next_day(markets: Mapping[str, pd.DataFrame], results: Mapping[str, po.Backtest]) -> None:
    tests = pd.DataFrame(tests_of(markets, results))
    losses = tests.pivot(index=["confidence", "market"], columns="forecast", values="fissler_ziegel")
    rows = []
    for (level, name), found in tests.groupby(["confidence", "forecast"]):
        excess = 100 * (losses[name] - losses["plain rival"])[level]
        rate, rejected = (
            found["breaches"].sum() / found["observations"].sum(),
            (found["christoffersen_p"] < 0.05).sum(),
        )
        rows.append(
            [f"{name}, {level:.0%}", f"{excess.mean():+.1f}", (excess < 0).sum(), f"{rate:.2%}", rejected]
        )
    header = [
        "forecast",
        "Fissler-Ziegel loss x 100",
        "markets better",
        "VaR exceeded",
        "independence rejected",
    ]
    print_table(f"The next day, on portopt's portfolios in {len(results)} markets", header, rows)
