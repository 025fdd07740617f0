"""What can be found wrong with a strategy and its data before anything is fitted.

Dated inputs are checked as they stand on the last date.
"""

import numpy as np
import pandas as pd

from portopt.core.labels import named_assets, require_known, restricted
from portopt.core.resolving import at_close, has_dates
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


def check_options(strategy: StrategyOptions, returns: pd.DataFrame) -> None:
    """Refuse a simulation that is too large and names that the data lacks, before anything is fitted."""
    assets, date = returns.columns, returns.index[-1]
    strategy.limits.enforce("assets", len(assets), "the number of assets")
    cells = strategy.scenarios * len(assets) * strategy.horizon
    strategy.limits.enforce("scenario_cells", cells, "scenarios x assets x horizon")
    # A row by date need not cover the assets that cannot be chosen then, nor a limit those of no universe.
    is_partial = has_dates(strategy) or strategy.universe is not None
    strategy = at_close(strategy.for_job(), returns, -1)
    absent = timeline_of(strategy, returns).excluded(-1) if is_partial else {}
    for option, value in strategy_options(strategy).items():
        # A benchmark may be a return for each date.
        names = (name for name in named_assets(value) if not isinstance(name, pd.Timestamp))
        require_known(names, assets, option)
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
    """Refuse an asset outside the base currency that is a derivative on any of the rows, or on the last."""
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


def data_warnings(strategy: StrategyOptions, market: MarketData) -> tuple[str, ...]:
    """The data's warnings, less those about rows too old for the last date's decision to use."""
    if any(isinstance(view, Replay) for view in strategy.views):
        return market.warnings
    try:
        request = timeline_of(strategy, market.returns).sample(len(market.returns) - 1).request
    except DataError:
        return market.warnings
    fits = (request, request.oldest_part)
    return market.warnings_since(min(next(iter(fit.history.index), market.returns.index[0]) for fit in fits))
