"""How well the scenarios forecast the risk of many kinds of portfolio: over a day, months, years and shocks.

Each market gives its first 15 assets and its last 5,000 days. The window is 1,000 days, refitted yearly.
"""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import portopt as po
from benchmarks.harness import print_table
from benchmarks.markets_portfolio_filter import portfolio_filter
from portopt.core.arrays import Array
from portopt.models import FittedModel
from portopt.strategy.calendar.fits import FitRequest

ASSETS, DAYS, WINDOW, YEAR, MONTH = 15, 5_000, 1_000, 252, 21
TAILS = np.array([0.05, 0.01])
SCENARIOS, WORST_DAYS = 4_000, 5
KINDS = ("minimum variance", "equal", "short", "single", "hedged")

Years = list[tuple[FittedModel, pd.DataFrame]]
"""Each yearly fit, with the rest of the market's returns."""


def yearly_fits(returns: pd.DataFrame, cache: Path | None) -> Years:
    returns, years = returns.iloc[-DAYS:, :ASSETS].dropna(), []
    for end in range(WINDOW, len(returns), YEAR):
        request = FitRequest(po.DynamicVine(), returns.iloc[end - WINDOW : end])
        path = cache and cache / f"{request.key}.json"
        fitted = po.load_model(path) if path and path.exists() else request.fit()
        if path and not path.exists():
            fitted.save(path)
        years.append((fitted, returns.iloc[end:]))
    return years


def portfolios(window: pd.DataFrame, turn: int) -> Array:
    """A row of weights for each of the `KINDS`. The single and the hedged asset change with `turn`."""
    count = window.shape[1]
    asset, covariance, unit = turn % count, window.cov().to_numpy(), np.eye(count)
    peer = np.argsort(window.corr().abs().to_numpy()[asset])[-2]
    hedged = unit[asset] - covariance[asset, peer] / covariance[peer, peer] * unit[peer]
    least = po.optimize(window, po.MinRisk(po.Variance())).weights.to_numpy()
    return np.array([least, np.full(count, 1 / count), np.full(count, -1 / count), unit[asset], hedged])


def months(fitted: FittedModel, later: pd.DataFrame) -> Iterator[tuple[int, Array]]:
    """The start of each month of a fit's year, and the portfolios chosen then."""
    known = pd.concat([fitted.history, later])
    for start in range(0, min(YEAR, len(later)), MONTH):
        yield start, portfolios(known.iloc[start : start + WINDOW], (len(later) - start) // MONTH)


def scored(realised: Array, own: Array, rival: Array) -> Iterator[dict[str, float]]:
    """For each tail: the quantile losses of both forecasts, and the model's exceedances."""
    for place, tail in enumerate(TAILS):
        errors = realised - np.array([own[place], rival[place]])
        loss, rivals = (errors * (tail - (errors < 0))).reshape(2, -1).sum(axis=1)
        yield {
            "tail": tail,
            "loss": loss,
            "rival": rivals,
            "exceeded": np.sum(errors[0] < 0),
            "count": realised.size,
        }


def next_day(years: Years) -> Iterator[dict[str, object]]:
    for fitted, rest in years:
        later = rest.iloc[:YEAR]
        chosen = np.repeat([weights for _, weights in months(fitted, rest)], MONTH, axis=0)[: len(later)]
        for kind, weights in zip(KINDS, chosen.swapaxes(0, 1), strict=True):
            own = fitted.forecast_portfolio(later.iloc[:-1], weights, SCENARIOS, 0)
            rival = portfolio_filter(fitted.history.to_numpy(), later.to_numpy()[:-1], weights)
            quantiles = (np.quantile(each, TAILS, axis=1) for each in (own, rival))
            for score in scored((later.to_numpy() * weights).sum(axis=1), *quantiles):
                yield {"horizon": 1, "kind": kind, **score}


def months_ahead(years: Years) -> Iterator[dict[str, object]]:
    """The rival is a t(5) with the scenarios' own mean and variance."""
    unit = stats.t.ppf(TAILS, 5) / stats.t.std(5)
    for fitted, later in years:
        for (start, weights), horizon in itertools.product(months(fitted, later), (MONTH, 3 * MONTH)):
            if start + horizon > len(later):
                continue
            outcomes = (
                fitted.update(later.iloc[:start]).simulate(SCENARIOS, horizon).returns.to_numpy() @ weights.T
            )
            earned = weights @ ((1 + later.iloc[start : start + horizon]).prod() - 1).to_numpy()
            for kind, outcome, realised in zip(KINDS, outcomes.T, earned, strict=True):
                for score in scored(
                    realised, np.quantile(outcome, TAILS), outcome.mean() + outcome.std() * unit
                ):
                    yield {"horizon": horizon, "kind": kind, **score}


def print_scores(title: str, rival: str, scores: Mapping[str, Iterator[dict[str, object]]]) -> None:
    table = pd.DataFrame({"market": market, **row} for market, rows in scores.items() for row in rows)
    sums = table.groupby(["horizon", "kind", "market", "tail"]).sum()

    def row(name: str, part: pd.DataFrame) -> list[str]:
        rates = part.groupby("tail")[["exceeded", "count"]].sum().eval("exceeded / count")
        return [
            name,
            f"{(part['loss'] / part['rival']).mean() - 1:+.1%}",
            *(f"{rates[t]:.2%}" for t in TAILS),
        ]

    rows = []
    for horizon, part in sums.groupby("horizon"):
        rows += [row(f"{horizon}, {kind}", each) for kind, each in part.groupby("kind")]
        rows.append(row(f"**{horizon}, all**", part))
    header = ["days, portfolio", f"quantile loss against {rival}", "95% VaR exceeded", "99% VaR exceeded"]
    print_table(title, header, rows)


def long_run_row(market: str, returns: pd.DataFrame) -> list[str]:
    """The worst errors in the last five of thirty simulated years, on daily and on monthly data."""
    daily = returns.iloc[:, :ASSETS].dropna()
    monthly, cells = (1 + daily).resample("ME").prod() - 1, [market]
    for history, per_year, count in ((daily.iloc[-WINDOW:], YEAR, 200), (monthly, 12, 2_000)):
        paths = po.DynamicVine().fit(history).simulate(count, 30 * per_year, paths=True).paths
        last = pd.DataFrame(paths[:, -5 * per_year :].reshape(-1, history.shape[1]), columns=history.columns)
        cells.append(f"{(last.std() / history.std() - 1).abs().max():.1%}")
        cells.append(f"{(last.corr() - history.corr()).abs().max(axis=None):.3f}")
    return cells


def shock_row(market: str, years: Years) -> list[str]:
    """On each year's worst days, the asset that is closest to the market is shocked by its real return."""
    errors, departures = [], []
    for (fitted, later), rank in itertools.product(years, range(WORST_DAYS)):
        row = int(later.iloc[:YEAR].mean(axis=1).argsort().iloc[rank])
        model, real = fitted.update(later.iloc[:row]), later.iloc[row]
        window = model.history.iloc[-WINDOW:]
        asset = window.corrwith(window.mean(axis=1)).idxmax()
        betas = window.cov()[asset] / window[asset].var()
        response = model.simulate_given({asset: real[asset]}).expected_returns
        errors.append([((guess - real) ** 2).mean() for guess in (response, betas * real[asset])])
        own_betas = model.covariance[asset] / model.covariance.at[asset, asset]
        linear = np.maximum(-0.3 * own_betas, -1.0)  # No asset can lose more than everything.
        departures.append((model.simulate_given({asset: -0.3}).expected_returns - linear).abs().max() / 0.3)
    pairs = (np.sqrt(np.mean(days, axis=0)) for days in (errors, errors[::WORST_DAYS]))
    return [market, *(f"{own / by_betas:.3f}" for own, by_betas in pairs), f"{max(departures):.3f}"]


def print_parts(markets: Mapping[str, pd.DataFrame], parts: set[str], cache: Path | None) -> None:
    needs_fits = parts & {"day", "months", "shocks"}
    fits = {market: yearly_fits(returns, cache) for market, returns in markets.items() if needs_fits}
    if "day" in parts:
        print_scores("The next day", "the portfolio filter", {m: next_day(each) for m, each in fits.items()})
    if "months" in parts:
        print_scores("21 and 63 days", "a t(5)", {m: months_ahead(each) for m, each in fits.items()})
    if "years" in parts:
        header = ["market", "daily: volatility", "correlation", "monthly: volatility", "correlation"]
        print_table(
            "The largest gap to the history after 30 years",
            header,
            itertools.starmap(long_run_row, markets.items()),
        )
    if "shocks" in parts:
        header = [
            "market",
            f"error on each year's {WORST_DAYS} worst days / that of the window's betas",
            "on its worst day alone",
            "largest gap to its betas at -30%",
        ]
        print_table("Shocks", header, itertools.starmap(shock_row, fits.items()))
