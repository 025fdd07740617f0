"""`Setup`: the inputs of a backtest, resolved and checked before anything is fitted."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.backtesting.execution import lot_prices
from portopt.backtesting.period import require_dated_rows, require_no_foresight, tested_rows
from portopt.backtesting.rules import (
    cash_returns,
    delisting_rows,
    period_lengths,
    require_borrowing_rate,
    with_rules,
)
from portopt.backtesting.runs import MAIN, Grid, Run, all_runs, with_tables
from portopt.backtesting.selection import Selector
from portopt.core.arrays import Array
from portopt.data import MarketData
from portopt.errors import ConfigError
from portopt.optimizer.constraints.groups import Groups, group_of_each
from portopt.strategy.checks import in_periods_of, prepared
from portopt.strategy.instruments import require_backtestable, with_instruments


@dataclass(frozen=True, eq=False)
class Setup:
    """The runs of a backtest, and the market data up to its last date.

    `swept` holds the settings of the runs that come from the sweep. `rows` go from the first decision to the
    last return, and `years` are the lengths of the periods. The last three fields have an entry for each run.
    """

    runs: Mapping[str, Run]
    swept: Mapping[str, Mapping[str, str]]
    selector: Selector | None
    groups: Mapping[Hashable, Hashable] | None
    returns: pd.DataFrame
    quoted: np.ndarray
    rows: range
    years: pd.Series
    cash_returns: Mapping[str, Array]
    delistings: Mapping[str, np.ndarray]
    lot_prices: Mapping[str, Array | None]


def set_up(market: MarketData, main: Run, sweep: Grid) -> Setup:
    """The setup of a backtest, after every check that needs no fit."""
    # The default comparisons depend on the budget, which a file may hold.
    runs, swept = all_runs(main.for_job(), sweep)
    runs = with_tables(runs)
    rows = tested_rows(market.returns.index, in_periods_of(runs[MAIN], market))
    runs, market = _with_instruments(runs, market, rows)
    runs = {name: with_rules(prepared(run, market, rows), market) for name, run in runs.items()}
    returns = market.returns.iloc[: rows.stop]
    years = period_lengths(market, returns.index[rows.start]).iloc[: rows.stop]
    for run in runs.values():
        require_borrowing_rate(run)
        require_no_foresight(run, returns.index[rows.start])
    require_dated_rows(runs.values(), returns, rows)
    select = main.backtest.select
    return Setup(
        runs=runs,
        swept=swept,
        selector=Selector(select, list(swept), years, rows) if select else None,
        groups=_groups(main, returns.columns),
        returns=returns,
        quoted=market.quoted.to_numpy(),
        rows=rows,
        years=years,
        cash_returns={name: cash_returns(run, years, rows) for name, run in runs.items()},
        delistings={name: delisting_rows(run, market.returns, rows) for name, run in runs.items()},
        lot_prices={name: lot_prices(market, run.backtest) for name, run in runs.items()},
    )


def _with_instruments(
    runs: Mapping[str, Run], market: MarketData, rows: range
) -> tuple[dict[str, Run], MarketData]:
    """Price the instruments. All runs share the main run's instruments and roll dates."""
    main, market = with_instruments(runs[MAIN], market, rows.start)
    require_backtestable(main, market.returns.index[rows.start], market.returns.index[rows[-1]])
    for name, run in runs.items():
        if not run.instruments.items() <= main.instruments.items():
            reason = f"{name!r} may drop instruments, but not add or change one; run a second backtest"
            raise ConfigError(reason, ("instruments",))
    return {name: _priced_like(main, run) for name, run in runs.items()}, market


def _priced_like(main: Run, run: Run) -> Run:
    if not main.instruments:
        return run
    *rules, stated = run.backtest.live_rules
    sizes = {name: each.contract_size for name, each in main.instruments.items()} | dict(stated or {})
    return run.replace(_pricing=main._pricing, backtest=run.backtest.replace(live_rules=(*rules, sizes)))


def _groups(main: Run, assets: pd.Index) -> dict[Hashable, Hashable] | None:
    """Each asset's group in the attribution. A constraint need not cover the assets outside the universe."""
    if main.backtest.groups is not None:
        return dict(zip(assets, group_of_each(main.backtest.groups, assets), strict=True))
    limit = next((each for each in main.constraints if isinstance(each, Groups)), None)
    return None if limit is None else {asset: limit.groups.get(asset) for asset in assets}
