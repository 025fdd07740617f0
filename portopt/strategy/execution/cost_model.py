"""A strategy's costs: which it pays, what they charge at one close, and how a decision weighs them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypeGuard

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.resolving import at_close
from portopt.errors import ConfigError
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.constraints.cost_inputs import CostInputs
from portopt.optimizer.constraints.costs import Cost, Costs, Trades
from portopt.optimizer.constraints.liquidity import Participation
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.conditions import Condition
from portopt.optimizer.terms import Terms
from portopt.strategy.defaults import AssumedCosts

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
        assets, date, inputs = history.columns, history.index[-1], CostInputs(history, value)
        in_force = as_costs(at_close(costs, history, -1, "costs"))
        return cls(tuple(each.situated(inputs) for each in in_force), assets, date)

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


def is_charge(constraint: Constraint) -> TypeGuard[Cost]:
    """Whether a constraint costs money. A volume cap does not."""
    return isinstance(constraint, Cost) and not isinstance(constraint, Participation)


def merged_costs(costs: Cost | tuple[Cost, ...], constraints: tuple[Constraint, ...]) -> tuple[Cost, ...]:
    """The costs from both places where a strategy can state them. One that is in both counts once."""
    among = [each for each in constraints if is_charge(each)]
    stated = () if among and costs == AssumedCosts() else as_costs(costs)
    kinds = {each.label for each in stated}
    for kind in kinds:
        own, repeated = ([each for each in place if each.label == kind] for place in (stated, among))
        if repeated and own != repeated:
            raise ConfigError(
                f"{kind} has different values here and under constraints; state it once, under costs, and "
                "set cost_aversion to weigh it more or less than it is paid",
                ("costs",),
            )
    return (*stated, *(each for each in among if each.label not in kinds))


def require_payable(costs: tuple[Cost, ...]) -> None:
    """Refuse a linear cost that is too large to be a spread or a commission."""
    for bps in (each.bps for each in costs if isinstance(each, Costs)):
        figures = list(bps.values()) if isinstance(bps, Mapping) else bps
        if isinstance(figures, float | list | tuple) and np.max(figures, initial=0.0) > _MOST_BPS:
            raise ConfigError(f"should be between 0 and {_MOST_BPS:,} basis points", ("costs", "bps"))


def weighed(cost: Cost, aversion: float, horizons_held: float) -> Cost:
    """The cost per horizon. A trading cost is amortised over the holding period; a holding fee is not."""
    share = aversion if cost.accrues else aversion / horizons_held
    return cost if share == 1 else WeighedCost(cost, share)


class WeighedCost(Cost):
    """A cost that the optimiser multiplies by `share`."""

    paid: Cost
    share: float

    @property
    def needs_holdings(self) -> bool:
        return self.paid.needs_holdings

    @property
    def spares_first_purchase(self) -> bool:
        return self.paid.spares_first_purchase

    def situated(self, inputs: CostInputs) -> Self:
        return self.replace(paid=self.paid.situated(inputs))

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return self.paid.limits(problem)

    def cost(self, problem: Terms) -> Affine:
        return self.share * self.paid.cost(problem)
