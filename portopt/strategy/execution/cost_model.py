"""`CostModel`: the costs that a strategy pays at one close, in a backtest or a live job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.resolving import at_close
from portopt.errors import ConfigError
from portopt.optimizer.constraints.costs import Cost, Costs, Trades
from portopt.optimizer.constraints.situation import Situation

_MOST_BPS = 1_000


@dataclass(frozen=True, eq=False)
class CostModel:
    """Amounts, charges and capacities are shares of the portfolio, in the order of `assets`."""

    costs: tuple[Cost, ...]
    assets: pd.Index
    date: pd.Timestamp

    @classmethod
    def after(cls, costs: Cost | tuple[Cost, ...], history: pd.DataFrame, value: float | None) -> Self:
        """The cost model at the last close of some returns, for a portfolio worth `value`, if known."""
        assets, date, situation = history.columns, history.index[-1], Situation(history, value)
        in_force = as_costs(at_close(costs, history, -1, "costs"))
        return cls(tuple(each.situated(situation) for each in in_force), assets, date)

    def itemised(self, amounts: Array) -> list[tuple[str, Array]]:
        """Each cost's label, and what it charges for each trade."""
        return [(each.label, each.charges(Trades(self.assets, amounts, self.date))) for each in self.costs]

    def charges(self, amounts: Array) -> Array:
        return sum((charged for _, charged in self.itemised(amounts)), np.zeros(len(amounts)))

    def capacity(self, amounts: Array) -> Array:
        """The most that can be traded of each asset. Only the traded assets need a volume."""
        caps = [each.capacity(Trades(self.assets, amounts, self.date)) for each in self.costs]
        return np.min([np.full(len(amounts), np.inf), *caps], axis=0)


def as_costs(costs: Cost | tuple[Cost, ...]) -> tuple[Cost, ...]:
    return costs if isinstance(costs, tuple) else (costs,)


def require_payable(costs: Cost | tuple[Cost, ...]) -> None:
    """Refuse a linear cost that is too large to be a spread or a commission."""
    for bps in (each.bps for each in as_costs(costs) if isinstance(each, Costs)):
        figures = list(bps.values()) if isinstance(bps, Mapping) else bps
        if isinstance(figures, float | list | tuple) and np.max(figures, initial=0.0) > _MOST_BPS:
            raise ConfigError(f"should be between 0 and {_MOST_BPS:,} basis points", ("costs", "bps"))
