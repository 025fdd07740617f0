"""The default strategy against its rivals, on every price file in some folders."""

import argparse
import functools
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import portopt as po
from benchmarks import markets_forecasts as forecasts, markets_scenarios as scenarios
from benchmarks.harness import ROOT, print_table

STRATEGY = po.Strategy()
PARTS = ("risk", "forecasts", "day", "months", "years", "shocks", "cap")
QUICK_DAYS = 1_500
CAP = 0.015
BASE = "min_variance"
RIVALS = {
    "historical_cvar": "historical CVaR",
    "ewma_min_variance": "iterated EWMA",
    "covariance": "covariance alone",
    "strategy": "portopt",
}
COVARIANCE_ALONE = {
    "name": "covariance",
    "model": po.Rescaled(po.Historical(), po.DynamicVine().covariance),
    "objective": po.MinRisk(po.Variance()),
    "constraints": [po.TradingPenalty()],
}
_CVAR = po.CVaR(0.95)
_RESAMPLES = 1_000


def read_markets(paths: list[Path]) -> dict[str, pd.DataFrame]:
    """The returns of each file's assets that are quoted from its first date. The default is the sample."""
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    markets = {}
    for file in files or [ROOT / "data" / "us_stocks.csv"]:
        if file.is_file() and file.suffix not in (".md", "") and not file.name.startswith("."):
            prices = po.read_prices(file)
            markets[file.name.partition(".")[0]] = po.to_returns(prices.loc[:, prices.iloc[0].notna()])
    return markets


def realised_cvar(returns: np.ndarray) -> float:
    return _CVAR.of_losses(-returns, np.full(len(returns), 1 / len(returns)))


def gap(returns: pd.DataFrame, name: str, base: str = BASE) -> float:
    """By what share one strategy's realised CVaR is above another's."""
    return realised_cvar(returns[name].to_numpy()) / realised_cvar(returns[base].to_numpy()) - 1


def interval(results: Mapping[str, po.Backtest], name: str, base: str) -> str:
    """The mean gap with a 95% interval. Calendar years are resampled for all markets at once."""
    tables = [result.returns[[name, base]].dropna() for result in results.values()]
    years = np.unique(np.concatenate([table.index.year for table in tables]))
    counts = np.random.default_rng(0).multinomial(len(years), np.full(len(years), 1 / len(years)), _RESAMPLES)
    gaps = np.full((len(tables), _RESAMPLES), np.nan)
    for row, table in enumerate(tables):
        losses, year = -table.to_numpy().T, np.searchsorted(years, table.index.year)
        for draw, times in enumerate(counts[:, year]):
            if times.any():
                own, other = (_CVAR.of_losses(each, times / times.sum()) for each in losses)
                gaps[row, draw] = own / other - 1
    means = np.nanmean(gaps, axis=0)
    low, high = np.quantile(means, [0.025, 0.975])
    return f"{np.mean([gap(table, name, base) for table in tables]):+.1%} ({low:+.1%} to {high:+.1%})"


def risk_rows(results: Mapping[str, po.Backtest], rivals: list[str]) -> Iterator[list[str]]:
    for market, result in results.items():
        first, last = result.returns.index[[0, -1]]
        gaps = [f"{gap(result.returns, name):+.1%}" for name in rivals]
        turnover = result.metrics.at["strategy", "annual_turnover"]
        yield [market, str(result.holdings.shape[1]), f"{first:%Y}-{last:%Y}", *gaps, f"{turnover:.0%}"]
    means = [np.mean([gap(result.returns, name) for result in results.values()]) for name in rivals]
    yield ["mean", "", "", *(f"{mean:+.1%}" for mean in means), ""]
    metrics = pd.concat(result.metrics for result in results.values()).groupby("strategy").mean()
    yield ["mean turnover", "", "", *(f"{metrics.at[name, 'annual_turnover']:.0%}" for name in rivals), ""]
    excess = metrics["annual_return"] - metrics.at[BASE, "annual_return"]
    yield ["mean extra return a year", "", "", *(f"{excess[name]:+.1%}" for name in rivals), ""]


def print_risk(results: Mapping[str, po.Backtest]) -> None:
    rivals = [name for name in RIVALS if name in next(iter(results.values())).returns]
    header = ["market", "assets", "tested", *map(RIVALS.get, rivals), "its turnover"]
    print_table(
        "Realised daily CVaR 95%, against sample minimum variance's", header, risk_rows(results, rivals)
    )
    others = {BASE: "sample minimum variance"} | {name: RIVALS[name] for name in rivals[:-1]}
    rows = ([label, interval(results, "strategy", name)] for name, label in others.items())
    print_table("portopt's mean gap, with a 95% interval", ["against", "gap"], rows)
    if failed := sum(len(result.failed_rebalances) for result in results.values()):
        print(f"\n{failed} rebalances failed.")


def cap_row(market: str, result: po.Backtest) -> list[str]:
    """While the portfolio is fully invested or all in cash, the cap need not bind."""
    invested = result.weights.groupby("date")["weight"].sum()
    realised = realised_cvar(result.returns["strategy"].to_numpy())
    return [market, f"{realised / CAP:.2f}", f"{invested.between(0.001, 0.999).mean():.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "paths", nargs="*", type=Path, help="folders or files of daily prices, a market a file"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--unbounded", action="store_true", help="allow any weights, short ones too")
    parser.add_argument("--no-rivals", action="store_true", help="compare with sample minimum variance alone")
    parser.add_argument(
        "--quick", action="store_true", help=f"use the last {QUICK_DAYS:,} days of each market"
    )
    parser.add_argument("--lag", type=int, help="days between a decision and its trades; by default 1")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the fits")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", po.PortoptWarning)
    markets, strategy = read_markets(arguments.paths), STRATEGY
    if arguments.quick:
        markets = {market: returns.iloc[-QUICK_DAYS:] for market, returns in markets.items()}
    if arguments.unbounded:
        strategy = strategy.replace(constraints=(*strategy.constraints, po.Bounds(None, None)))
    run = functools.partial(po.backtest, workers=arguments.workers, cache=arguments.cache)

    if {"risk", "forecasts"} & {*arguments.parts}:
        rivals = [] if arguments.no_rivals else ["historical_cvar", "ewma_min_variance", COVARIANCE_ALONE]
        options = po.BacktestOptions(compare=[BASE, *rivals], lag=arguments.lag)
        results = {market: run(returns, strategy, options) for market, returns in markets.items()}
        if "risk" in arguments.parts:
            print_risk(results)
        if "forecasts" in arguments.parts:
            forecasts.print_next_day(markets, results)
    scenarios.print_parts(markets, {*arguments.parts}, arguments.cache)
    if "cap" in arguments.parts:
        capped = strategy.replace(objective=po.MaxReturn(_CVAR, CAP), constraints=[po.Budget((0, 1))])
        alone = po.BacktestOptions(compare=(), lag=arguments.lag)
        rows = (cap_row(market, run(returns, capped, alone)) for market, returns in markets.items())
        header = ["market", "realised CVaR / cap", "months partly in cash"]
        print_table(f"The greatest return under a CVaR cap of {CAP:.1%} a day", header, rows)


if __name__ == "__main__":
    main()
