"""The accounting: positions drift with their returns, and trading costs are paid out of the portfolio."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portopt.core.arrays import Array
from portopt.strategy.execution.orders import value_after_fees, within_capacity


@dataclass(frozen=True, eq=False)
class Balance:
    """The money in each asset, at its last price, and in cash."""

    positions: Array
    cash: float

    @cached_property
    def value(self) -> float:
        return float(self.positions.sum() + self.cash)

    @property
    def weights(self) -> Array:
        return self.positions / self.value

    def grown(self, returns: Array, cash_return: float, fees: float = 0.0) -> "Balance":
        """The balance one period later."""
        return Balance(self.positions * (1 + returns), self.cash * (1 + cash_return) - fees)

    def closed(self, assets: np.ndarray) -> "Balance":
        """The balance with the chosen positions turned into cash."""
        return Balance(np.where(assets, 0.0, self.positions), self.cash + self.positions[assets].sum())

    def traded(
        self,
        target: Array,
        quoted: np.ndarray,
        charges: Callable[[Array], Array],
        capacity: Array,
        market_values: Array,
    ) -> "Balance":
        """The balance at the target weights, which hold after costs. An asset with no quote cannot trade."""
        most = capacity * self.value

        def positions_for(value: float) -> Array:
            positions = self._reachable(target * value, quoted, market_values)
            if (np.abs(positions - self.positions) <= most).all():
                return positions
            return self.positions + within_capacity(positions - self.positions, most, market_values)

        def fees_at(value: float) -> float:
            return self.value * float(charges((positions_for(value) - self.positions) / self.value).sum())

        value = value_after_fees(self.value, fees_at)
        positions = positions_for(value)
        return Balance(positions, self.value - fees_at(value) - positions.sum())

    def _reachable(self, wanted: Array, quoted: np.ndarray, market_values: Array) -> Array:
        """The positions within reach. If a halt blocks a sale, purchases shrink to avoid borrowing."""
        unsold, paid = ((self.positions - wanted) * market_values)[~quoted].sum(), wanted * market_values
        longs = quoted & (paid > 0)
        if unsold > 0 and longs.any():
            wanted = np.where(longs, wanted * max(1 - unsold / paid[longs].sum(), 0.0), wanted)
        return np.where(quoted, wanted, self.positions)
