"""The deepest drawdown of a history or of paths, within the dense interior-point method.

It is the least t that is at least the fall from any date to any later one. Few of those falls matter, so each
gets its row, fall + slack = t, only once an iterate brings it near t. That is about four times quicker than
a `ChainForm`, which has variables for every date. The two have the same interface.
"""

from collections.abc import Callable

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.backends.chain import FIRST_GAP, NEW_SLACK, ROUNDING, ChainStep, Gap
from portopt.optimizer.solving.programme.affine import Indices
from portopt.optimizer.solving.programme.chains import Falls, drawdowns_and_peaks
from portopt.risk.measures.deviation import second_moments

_LEAST_BLOCKS = 70
_MARGIN = 0.5  # in typical returns


class FallsForm:
    """The falls that have a row so far. Each holds its slopes in the weights, and then its intercept."""

    def __init__(self, falls: Falls, weights: Array) -> None:
        (outcomes, dates), self.width, point = falls, len(weights), np.append(weights, 1.0)
        self._paths = len(outcomes) // dates
        levels = np.zeros((len(point), self._paths, dates + 1))
        np.cumsum(outcomes.returns.T.reshape(self.width, -1, dates), axis=2, out=levels[:-1, :, 1:])
        levels[-1, :, 1:] = 0.0 if outcomes.offset is None else -outcomes.offset.reshape(-1, dates).cumsum(1)
        levels *= -1 / outcomes.scale
        self._levels = levels.reshape(len(point), -1).T
        self._block = -(-len(outcomes) // max(_LEAST_BLOCKS, len(weights) // 2))
        # The first row keeps t from being negative. The next, one for each asset, keep early steps in bounds.
        edges = np.append(0, np.unique(np.linspace(0, len(self._levels) - 1, len(point), dtype=int)))
        peaks = np.maximum(edges[:-1], edges[1:] - edges[1:] % (dates + 1))  # a fall stays within its path
        self._written, self._falls = set[int](), self._levels[edges[1:]] - self._levels[peaks]
        self._write(self._levels @ point, 0.0)
        sizes = self._falls @ point
        self.first_slacks = sizes.max() + 1 - sizes
        # Drawdowns grow with the root of time. A gap of their size leaves room for the later rows.
        self.first_gap = FIRST_GAP * dates**0.5

    def at(self, weights: Array, slacks: Array, prices: Array, price: float) -> "FallsPoint":
        return FallsPoint(self._falls[: len(slacks)], weights, slacks, prices, price)

    def new_rows(self, weights: Array, slacks: Array, prices: Array, gap: Gap) -> tuple[Array, Array]:
        point, price = np.append(weights, 1.0), prices.sum()
        levels, threshold = self._levels @ point, prices @ (self._falls @ point + slacks) / price
        by_path = levels.reshape(self._paths, -1)
        excess = (by_path - np.minimum.accumulate(by_path, axis=1)).max() - threshold
        if not excess > ROUNDING:
            return slacks[:0], prices[:0]
        sizes = self._write(levels, threshold - _MARGIN)
        room = np.maximum(np.abs(threshold - sizes), NEW_SLACK * gap.total / price)
        return room, gap.each / room

    def _write(self, levels: Array, floor: float) -> Array:
        """Add the deepest fall above `floor` that ends in each block of dates, and that starts in each.

        Return the sizes of those that are new.
        """
        count = len(levels)
        peaks, troughs = self._deepest(levels, floor)
        later_troughs, own_peaks = (count - 1 - dates for dates in self._deepest(-levels[::-1], floor))
        keys = {*(peaks * count + troughs).tolist(), *(own_peaks * count + later_troughs).tolist()}
        peaks, troughs = np.divmod(np.array(sorted(keys - self._written), dtype=int), count)
        self._written |= keys
        self._falls = np.concatenate([self._falls, self._levels[troughs] - self._levels[peaks]])
        return levels[troughs] - levels[peaks]

    def _deepest(self, levels: Array, floor: float) -> tuple[Indices, Indices]:
        drawdowns, peaks = map(np.ravel, drawdowns_and_peaks(levels.reshape(self._paths, -1)))
        blocks = np.append(drawdowns, np.zeros(-len(levels) % self._block)).reshape(-1, self._block)
        troughs = np.arange(0, len(levels), self._block) + blocks.argmax(axis=1)
        troughs = troughs[drawdowns[troughs] > max(floor, 0.0)]
        return peaks[troughs], troughs


class FallsPoint:
    """The falls at one iterate, as a `ChainPoint`. t is eliminated from the Newton system."""

    def __init__(self, falls: Array, weights: Array, slacks: Array, prices: Array, price: float) -> None:
        self._slopes, self._slacks, self._prices = falls[:, :-1], slacks, prices
        heights = falls @ np.append(weights, 1.0) + slacks
        self.value, self.gradient = float(prices @ heights / prices.sum()), prices @ self._slopes
        self._residuals, self._unpriced = heights - self.value, price - prices.sum()
        self.error = max(np.abs(self._residuals).max(), abs(self._unpriced))

    def linearised(self) -> tuple[Array, Array, float, Callable[[Array], ChainStep]]:
        slopes, stiffness = self._slopes, self._prices / self._slacks
        total = stiffness.sum()
        centre = stiffness @ slopes / total

        def step(wanted: Array) -> ChainStep:
            pull = wanted / self._slacks + stiffness * self._residuals
            rise = (pull.sum() - self._unpriced) / total

            def finish(weights: Array, price: float) -> Array:
                return rise + centre @ weights - price / total - slopes @ weights - self._residuals

            return ChainStep(pull @ slopes - centre * (total * rise), rise, finish)

        return second_moments(slopes, stiffness, centre), centre, 1 / total, step
