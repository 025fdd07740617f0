"""Do the options name known assets, and can the job trade the derivatives?"""

import datetime
from collections.abc import Iterator

import pandas as pd

from portopt.core.labels import align, require_known
from portopt.errors import ConfigError, DataError, listing
from portopt.rebalancing.checks.sessions import next_session
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.replay.known_account import DUST

# The variation margin of one bad day, as a fraction of the futures' exposure.
_LEAST_CASH = 0.05


def check_names(options: RebalanceOptions, assets: pd.Index, as_of: datetime.date) -> None:
    """Refuse options that name an unknown asset or calendar."""
    align(options.lot_size, assets, "rebalance.lot_size", default=1.0)
    require_known(options.do_not_trade, assets, "rebalance.do_not_trade")
    next_session(options.calendar, as_of)


def check_contracts(inputs: Inputs) -> None:
    """Refuse partly paid derivatives, futures with no multiplier, and fractions of a contract."""
    require_known(inputs.options.contracts, inputs.universe.map(str), "rebalance.contract_size")
    if partly_paid := listing(inputs.shares.index[~inputs.market_values.isin((0, 1))]):
        raise ConfigError(
            f"the live job needs a market value of 0 or 1 to work out the price at which to trade "
            f"{partly_paid}; for an option, give its premium as its price, leave it out of the derivatives, "
            "and set rebalance.contract_size",
            ("constraints",),
        )
    if unsized := listing(asset for asset in inputs.futures if asset not in inputs.options.contracts):
        raise ConfigError(
            f"give the multiplier of {unsized}, even if it is 1; without it, the orders for a future would "
            "be many times too large",
            ("rebalance", "contract_size"),
        )
    counts = {asset: inputs.held.get(asset, 0.0) for asset in inputs.options.contracts}
    if broken := listing(f"{n:,.10g} {asset}" for asset, n in counts.items() if abs(n - round(n)) > DUST):
        raise DataError(
            f"the holdings have {broken}, but what rebalance.contract_size names is held in whole contracts; "
            "look for a misplaced point, or a quantity in other units"
        )


def margin_warnings(inputs: Inputs, shares: pd.Series, cash: float) -> Iterator[str]:
    """Yield a warning if the cash might not cover a day's variation margin."""
    exposure = float((shares * inputs.prices)[inputs.market_values == 0].abs().sum())
    if exposure and cash < _LEAST_CASH * exposure:
        yield (
            f"Cash of {cash:z,.2f} is under {_LEAST_CASH:.0%} of the futures' exposure of {exposure:,.2f}, "
            "and must pay their margin; set rebalance.cash_buffer."
        )
