"""Transaction costs: one object that the optimiser weighs, and that backtests and live orders pay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import ByAsset, PerAsset, align, require_not_negative, without_assets
from portopt.errors import ConfigError
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.terms import Terms


@dataclass(frozen=True, eq=False)
class Trades:
    """What is traded at one close.

    Attributes
    ----------
    assets, amounts
        The assets, and the signed share of the portfolio that is bought of each.
    date
        The close.
    """

    assets: pd.Index
    amounts: Array
    date: pd.Timestamp


class Cost(Constraint):
    """A transaction cost. The optimiser weighs it by `cost`, and trades pay it by `charges`."""

    _needs_every_cell = True

    @property
    def needs_holdings(self) -> bool:
        return True

    def charges(self, trades: Trades) -> Array:
        """What each asset's trade costs, as a share of the portfolio."""
        raise ConfigError(f"{type(self).__name__} is a Cost, which trades pay; define its charges(trades)")

    def capacity(self, trades: Trades) -> Array:
        """The most that can be traded of each asset in the trades, as a share of the portfolio."""
        return np.full(len(trades.assets), np.inf)

    def annual_fees(self, assets: pd.Index, weights: Array) -> Array:
        """What holding each position costs a year, as a share of the portfolio."""
        return np.zeros(len(assets))

    @property
    def accrues(self) -> bool:
        """Whether it has `annual_fees` of its own."""
        return type(self).annual_fees is not Cost.annual_fees

    @property
    def label(self) -> str:
        """The kind of cost that a backtest reports it under."""
        return self.kind or type(self).__name__

    @classmethod
    def untyped(cls) -> type[Cost] | None:
        return Costs if issubclass(Costs, cls) else None


def figures_for(values: PerAsset, assets: pd.Index, needed: np.ndarray | bool, what: str) -> Array:
    """Values in the order of the assets. A missing one is an error if it is `needed`, and otherwise 0."""
    figures = align(values, assets, what, default=np.nan)
    if (missing := np.isnan(figures) & needed).any():
        align(without_assets(values, assets[~missing].tolist()), assets[missing], what)  # raises, naming them
    return np.nan_to_num(figures)


class Costs(Cost, kind="trading_costs"):
    """Linear transaction costs: the sum of bps / 10,000 x |weight - holding|.

    A strategy pays them in backtests and live orders, and weighs them over its holding period. Among the
    constraints of `optimize`, they are lost in every scenario. `TradingCosts` is another name for this class.

    Parameters
    ----------
    bps
        Basis points of the value bought or sold, such as half the bid-ask spread plus commission: one figure,
        or one per asset by label.
    holdings
        The weights that the optimiser measures trades from, 0 for assets left out. By default, the
        `holdings` given to `optimize`.

    References
    ----------
    Lobo, M. S., Fazel, M. and Boyd, S. (2007). Portfolio optimization with linear and fixed transaction
        costs. Annals of Operations Research 152(1), 341-365.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> switch = po.evaluate(scenarios, {"bonds": 1}, constraints=[po.Costs(bps=5)], holdings={"stocks": 1})
    >>> round(switch.costs, 6)
    0.001
    """

    bps: PerAsset = 0.0
    holdings: PerAsset | None = None

    def _validate(self) -> None:
        require_not_negative(self, "bps")

    @property
    def needs_holdings(self) -> bool:
        return self.holdings is None

    def rates(self, assets: pd.Index) -> Array:
        """The cost of each asset as a fraction of the value traded."""
        return align(self.bps, assets, "costs.bps") / 10_000

    def charges(self, trades: Trades) -> Array:
        sizes = np.abs(trades.amounts)
        if isinstance(self.bps, ByAsset) and self.bps.origin:  # a dated row is blank before an asset lists
            return figures_for(self.bps, trades.assets, sizes > 0, "costs.bps") / 10_000 * sizes
        return self.rates(trades.assets) * sizes

    def cost(self, problem: Terms) -> Affine:
        return self.rates(problem.assets) @ problem.distances(problem.current(self.holdings, "Costs"))


TradingCosts = Costs
