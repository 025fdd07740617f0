"""Repricing: its speed and memory, and its forecasts of a real index of written options.

    scripts/benchmark instruments -- FOLDER

FOLDER holds spx_vix_put.csv.gz, with the columns SPX, VIX, IRX (in percent) and PUT: Cboe's index of bills
and a short at-the-money put, rolled on each third Friday. Without FOLDER, the speed is measured.
"""

import argparse
import itertools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import portopt as po
from benchmarks.harness import ROOT, duration, print_table
from portopt.models.base import FittedModel
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.decision import outlook_at
from portopt.strategy.instruments import with_instruments
from portopt.strategy.options import timeline_of

OPTIONS, SCENARIOS, LEVELS = 200, 100_000, (0.95, 0.99)
# A common rule of thumb for the S&P 500, which is not fitted to any index.
AT_THE_MONEY, SKEW, DIVIDENDS = 0.88, -2.5 / 0.88, 0.02


def cpu_time(run: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def speed(has_history: bool) -> list[str]:
    market = po.DataSource(str(ROOT / "data/us_stocks.csv"), assets=["AAPL", "JPM", "KO", "XOM"]).load()
    assets, strikes = (
        np.repeat(market.returns.columns, OPTIONS // 4),
        np.tile(np.linspace(0.8, 1.2, OPTIONS // 4), 4),
    )
    volatility = 16 * market.returns["JPM"].ewm(span=60).std().dropna() if has_history else 0.3
    puts = {
        f"{asset} {ratio}": po.Option(asset, "put", moneyness=ratio, tenor="3m", volatility=volatility)
        for asset, ratio in zip(assets, strikes, strict=True)
    }
    strategy = po.Strategy(model=po.MultivariateNormal(), scenarios=SCENARIOS, instruments=puts)
    outlook = strategy.outlook(market)
    modelled = outlook.model.simulate(SCENARIOS)
    spots = 1 + modelled.returns[assets].to_numpy()

    def bare() -> np.ndarray:
        d1 = np.log(spots / strikes) / 0.15 + 0.075
        return strikes * ndtr(0.15 - d1) - spots * ndtr(-d1)

    runs = lambda: outlook.repricing(modelled, 0), lambda: strategy.outlook(market).scenarios
    row, yardstick = ["a history" if has_history else "a number"], cpu_time(bare)
    for run in runs:
        seconds = cpu_time(run)
        tracemalloc.start()
        size = run().returns.to_numpy().nbytes
        row += [f"{seconds / yardstick:.1f}", f"{tracemalloc.get_traced_memory()[1] / size:.2f}"]
        tracemalloc.stop()
    return [*row, duration(yardstick)]


def forecasts(
    strategy: po.Strategy, market: po.MarketData, dates: pd.Index, fits: dict
) -> Iterator[po.Outlook]:
    """The outlook of each date. Fits are shared, as in a backtest."""

    def fitter(request: FitRequest) -> FittedModel:
        if request.key not in fits:
            fits[request.key] = request.fit(fitter)
        return fits[request.key]

    strategy, market = with_instruments(strategy, market)
    timeline = timeline_of(strategy, market.returns)
    for row in market.returns.index.get_indexer(dates):
        yield outlook_at(strategy, timeline, row, fitter)


def written_options(table: pd.DataFrame, arguments: argparse.Namespace) -> pd.DataFrame:
    """For each day but those of a roll: the repriced position's return, and both methods' VaR."""
    dates, spot, rates = table.index, table["SPX"], table["IRX"] / 100
    fridays = pd.date_range(arguments.start, dates[-1], freq="WOM-3FRI")
    rolls = dates[dates.searchsorted(fridays, side="right") - 1]
    index, asset = (po.MarketData.from_prices(table[[name]]) for name in ("SPX", arguments.index))
    plain, fits, rows = po.Strategy(scenarios=arguments.scenarios), {}, []
    for struck, expiry in list(itertools.pairwise(rolls))[:: arguments.every]:
        days, strike = dates[(dates >= struck) & (dates < expiry)], spot[struck]
        terms = {"volatility": AT_THE_MONEY * table["VIX"] / 100, "skew": SKEW, "dividend_yield": DIVIDENDS}
        option = po.Option("SPX", arguments.right, strike=strike, expiry=expiry.date(), rate=rates, **terms)
        outlooks = list(forecasts(plain.replace(instruments={"it": option}), index, days, fits))
        others = forecasts(plain, asset, days, fits)
        for today, tomorrow, other in zip(outlooks, outlooks[1:], others, strict=False):
            date, premium, returns = today.date, today.prices["it"], today.scenarios.returns
            years = (tomorrow.date - date).days / 365
            # A put is covered by bills, and a call by the shares.
            if arguments.right == "put":
                cover, income, moves, move = strike, rates[date] * years, 0.0, 0.0
            else:
                cover, income = spot[date], DIVIDENDS * years
                moves, move = returns["SPX"], spot[tomorrow.date] / spot[date] - 1
            outcomes = (cover * (income + moves) - premium * returns["it"]) / (cover - premium)
            repriced = (cover * (income + move) + premium - tomorrow.prices["it"]) / (cover - premium)
            real = table[arguments.index][tomorrow.date] / table[arguments.index][date] - 1
            tails = 1 - np.array(LEVELS)
            rows.append(
                [real, repriced, *np.quantile(outcomes, tails), *np.quantile(other.scenarios.returns, tails)]
            )
    return pd.DataFrame(rows, columns=["real", "repriced", *range(2 * len(LEVELS))])


def scores(days: pd.DataFrame) -> list[list[str]]:
    rows = []
    for at, level in enumerate(LEVELS):
        errors = [days["real"] - days[column] for column in (at, at + len(LEVELS))]
        losses = [(error * (1 - level - (error < 0))).mean() for error in errors]
        figures = *(f"{1e5 * loss:.1f}" for loss in losses), f"{losses[0] / losses[1] - 1:+.1%}"
        rows.append([f"{level:.0%}", *figures, *(f"{(error < 0).mean():.1%}" for error in errors)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--file", default="spx_vix_put.csv.gz")
    parser.add_argument("--index", default="PUT", help="the column of the index")
    parser.add_argument("--right", default="put", help="call for a buy-write index")
    parser.add_argument("--start", default="1994")
    parser.add_argument("--every", type=int, default=1, help="use one contract in so many")
    parser.add_argument("--scenarios", type=int, default=10_000)
    arguments = parser.parse_args()
    if arguments.folder is None:
        header = [
            "volatility",
            "repricing / bare",
            "peak / result",
            "outlook / bare",
            "peak / result",
            "bare",
        ]
        print_table(
            f"{OPTIONS} options on {SCENARIOS:,} scenarios, CPU time", header, map(speed, (False, True))
        )
        return
    table = pd.read_csv(arguments.folder / arguments.file, index_col=0, parse_dates=True)
    days = written_options(table[["SPX", "VIX", "IRX", arguments.index]].ffill().dropna(), arguments)
    title = (
        f"{len(days):,} days; the returns correlate {days['real'].corr(days['repriced']):.3f} with the index"
    )
    header = ["level", "quantile loss x 1e5", "as an asset", "change", "VaR exceeded", "as an asset"]
    print_table(title, header, scores(days))


if __name__ == "__main__":
    main()
