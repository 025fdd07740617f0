"""Checks a strategy against its data before any fit, and converts its units to periods."""

import contextlib
from typing import TypeVar

import numpy as np
import pandas as pd

from portopt.core.labels import named_assets, require_known, restricted
from portopt.core.resolving import at_close, has_dates, has_units, in_periods
from portopt.core.units import Clock
from portopt.data import MarketData
from portopt.data.currencies import major_unit
from portopt.errors import ConfigError, DataError, listing
from portopt.models import Replay
from portopt.optimizer.constraints.mandate import Derivatives, Mandate
from portopt.risk.measures.drawdown import Drawdown
from portopt.strategy.execution.cost_model import CostModel
from portopt.strategy.options import (
    StrategyOptions,
    market_values_on,
    parts_of,
    strategy_options,
    timeline_of,
)

AnyStrategy = TypeVar("AnyStrategy", bound=StrategyOptions)


def prepared(
    strategy: AnyStrategy, market: MarketData, rows: range | None = None, *, check_splits: bool = True
) -> AnyStrategy:
    """The strategy with its files read and its units converted, after every check that needs no fit.

    Every command calls this. `rows` are those of a backtest; by default there is only the last.
    """
    rows = rows or range(len(market.returns))[-1:]
    strategy = in_periods_of(strategy.for_job(), market, rows.start)
    check_options(strategy, market.returns.iloc[: rows.start + 1])
    check_currencies(strategy, market, rows)
    if check_splits:
        require_adjusted(strategy, market, rows)
    return strategy


def in_periods_of(strategy: AnyStrategy, market: MarketData, row: int = -1) -> AnyStrategy:
    """Convert the strategy's spans and annual figures to periods, by the calendar of one row's window."""
    options = strategy_options(strategy)  # The other sections of a configuration have their own clocks.
    if not has_units(stated := StrategyOptions(**options)):
        return strategy
    market = market.until(market.returns.index[row])
    plain = in_periods(stated, Clock(market.periods_per_year))
    with contextlib.suppress(DataError):  # No asset can be chosen yet, which the decision will report.
        sample = timeline_of(plain, market.returns).sample(len(market.returns) - 1)
        plain = in_periods(stated, Clock(sample.periods_per_year(market)))
    return strategy.replace(**strategy_options(plain))


def check_options(strategy: StrategyOptions, returns: pd.DataFrame) -> None:
    """Refuse a simulation that is too large and names that the data lacks, as of the last row."""
    assets, date = returns.columns, returns.index[-1]
    strategy.limits.enforce("assets", len(assets), "the number of assets")
    cells = strategy.scenarios * len(assets) * strategy.horizon
    strategy.limits.enforce("scenario_cells", cells, "scenarios x assets x horizon")
    # With dated inputs or a universe, options need not cover the assets that cannot be chosen.
    is_partial = has_dates(strategy) or strategy.universe is not None
    strategy = at_close(strategy.for_job(), returns, -1)
    absent = timeline_of(strategy, returns).excluded(-1) if is_partial else {}
    # An instrument's return follows from its underlying and its risk factors, so views are stated on those.
    modelled = assets.drop(list(strategy._pricing.tracks)).append(strategy._pricing.factors.columns)
    for option, value in strategy_options(strategy).items():
        # A benchmark may be a return for each date.
        names = (name for name in named_assets(value) if not isinstance(name, pd.Timestamp))
        require_known(names, modelled if option in ("views", "model") else assets, option)
    in_order = not (strategy.model.simulates or strategy.history_share)
    if parts_of(strategy, Drawdown) and strategy.horizon == 1 and not in_order:
        raise ConfigError(
            "a drawdown needs paths of several periods; raise it, or use the historical model with no "
            "history_share",
            ("horizon",),
        )
    CostModel(strategy.paid_costs, assets, date).charges(np.zeros(len(assets)))
    Mandate(restricted(strategy.constraints, assets, absent), assets[~assets.isin(list(absent))])


def check_currencies(strategy: StrategyOptions, market: MarketData, rows: range | None = None) -> None:
    """Refuse a derivative in a foreign currency on any of `rows`; by default, on the last row."""
    base, assets, dates = market.base_currency, market.returns.columns, market.returns.index
    is_foreign = assets.isin([a for a, code in market.currencies.items() if major_unit(code) != base])
    if not (base and is_foreign.any() and parts_of(strategy, Derivatives)):
        return
    strategy = strategy.for_job()
    for row in rows if rows and has_dates(parts_of(strategy, Derivatives)) else [-1]:
        if foreign := listing(assets[is_foreign & (market_values_on(strategy, dates[row], assets) != 1)]):
            raise ConfigError(
                f"derivatives must be in {base}: the returns of {foreign} would be converted as if the whole "
                "exposure were held in another currency, though only the gains are; use a contract in "
                f"{base}, or a portfolio with the contract's currency as its base",
                ("constraints",),
            )


def require_adjusted(strategy: StrategyOptions, market: MarketData, rows: range | None = None) -> None:
    """Refuse an unadjusted split in the returns that the decisions on `rows` use (default: the last)."""
    if not market.jumps:
        return
    dates, assets = market.returns.index, market.returns.columns
    rows = rows or range(len(dates))[-1:]
    if strategy.universe is not None:
        assets = assets[timeline_of(strategy, market.returns).eligible[rows].any(axis=0)]
    market.require_adjusted(_oldest_date(strategy, market, rows.start), dates[rows[-1]], assets)
    for view in strategy.views:
        if isinstance(view, Replay):
            market.require_adjusted(view.start, view.end, assets)


def data_warnings(strategy: StrategyOptions, market: MarketData) -> tuple[str, ...]:
    """The data's warnings, less those about rows too old for the last date's decision to use."""
    if any(isinstance(view, Replay) for view in strategy.views):
        return market.warnings
    strategy = in_periods_of(strategy, market)
    return market.warnings_since(_oldest_date(strategy, market, len(market.returns) - 1))


def _oldest_date(strategy: StrategyOptions, market: MarketData, row: int) -> pd.Timestamp:
    """The date of the first return that the fits of one row see."""
    first = market.returns.index[0]
    try:
        request = timeline_of(strategy, market.returns).request(row)
    except DataError:
        return first
    return min(next(iter(fit.window.index), first) for fit in (request, request.oldest_part))
