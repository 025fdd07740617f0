"""The accounting: positions that drift with their returns, and trades that pay for themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portopt.core.arrays import Array
from portopt.strategy.execution.orders import within_capacity

_MOST_COST_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Account:
    """The money in each asset, at its last price, and in cash."""

    positions: Array
    cash: float

    @cached_property
    def value(self) -> float:
        return float(self.positions.sum() + self.cash)

    @property
    def weights(self) -> Array:
        return self.positions / self.value

    def grown(self, returns: Array, cash_return: float, fees: float = 0.0) -> "Account":
        """One period later. An asset with no quote keeps its last price; its next return spans the gap."""
        growth = 1 + np.where(np.isnan(returns), 0.0, returns)
        return Account(self.positions * growth, self.cash * (1 + cash_return) - fees)

    def closed(self, assets: np.ndarray, final_return: float) -> "Account":
        """With the chosen positions turned into cash."""
        proceeds = self.positions[assets].sum() * (1 + final_return)
        return Account(np.where(assets, 0.0, self.positions), self.cash + proceeds)

    def traded(
        self,
        target: Array,
        quoted: np.ndarray,
        charges: Callable[[Array], Array],
        capacity: Array,
        market_values: Array,
    ) -> "Account":
        """Moved to the target weights, which hold after costs are paid. Unquoted assets cannot trade."""
        value, most = self.value, capacity * self.value
        for _ in range(_MOST_COST_ROUNDS):
            positions = self._positions_for(target * value, quoted, market_values)
            if (np.abs(positions - self.positions) > most).any():
                positions = self.positions + within_capacity(positions - self.positions, most, market_values)
            after_costs = self.value * (1 - float(charges((positions - self.positions) / self.value).sum()))
            if after_costs == value:
                break
            value = after_costs
        return Account(positions, value - positions.sum())

    def _positions_for(self, wanted: Array, quoted: np.ndarray, market_values: Array) -> Array:
        """What cannot be sold is made up for by buying less, so that a halt never leads to borrowing."""
        unsold, paid = ((self.positions - wanted) * market_values)[~quoted].sum(), wanted * market_values
        longs = quoted & (paid > 0)
        if unsold > 0 and longs.any():
            wanted = np.where(longs, wanted * max(1 - unsold / paid[longs].sum(), 0.0), wanted)
        return np.where(quoted, wanted, self.positions)
