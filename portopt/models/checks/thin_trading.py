"""Thin trading: finds the periods with a stale price, and decides whether they would distort a fit.

A Student-t likelihood collapses on repeated returns, a GARCH variance decays through a run of them, and
their ties look like dependence when two assets share them.
"""

import math
import zlib
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.models.checks.history import is_constant

_THIN_SHARE = 1 / 3
_DOUBTFUL_SHARE, _COLLAPSING_NU = 0.1, 3.0
_SHARE_IN_RUNS, _RUN = 0.05, 5
_LEAST_STILL_ROWS = 8
_LEAST_RECENT_ROWS = 60
_BORROWING_TRIES = 30
# Adjusted prices are rounded, so a price that stands still can give a tiny return.
_ROUNDING = 1e-4


class StalePrices(NamedTuple):
    """`level` is the return without a trade: 0, or an accrual. `resumed` means trading is regular now."""

    level: float
    tolerance: float
    resumed: bool = False

    @classmethod
    def of(cls, returns: Array) -> Self:
        values, counts = np.unique(returns.round(12), return_counts=True)
        level = float(values[counts.argmax()]) if counts.max() >= _DOUBTFUL_SHARE * len(returns) else 0.0
        found = cls(level, _ROUNDING * float(np.quantile(np.abs(returns - level), 0.99)) + 1e-12)
        recent = found.still(returns[-max(len(returns) // 4, _LEAST_RECENT_ROWS) :])
        moves = returns[~found.still(returns)]
        varied = len(moves) > 1 and not is_constant(moves)
        return found._replace(resumed=bool(varied and recent.mean() < _SHARE_IN_RUNS))

    def still(self, returns: Array) -> NDArray[np.bool_]:
        """Whether the price stood still in each period."""
        return np.abs(returns - self.level) <= self.tolerance

    def is_thin(self, returns: Array, nu: float = math.inf) -> bool:
        """Whether still periods are common, come in runs, or have dragged down a fitted `nu`."""
        still = self.still(returns)
        if still.sum() < _LEAST_STILL_ROWS:
            return False
        starts = sliding_window_view(still, _RUN).all(axis=1)
        in_runs = np.convolve(starts, np.ones(_RUN)) > 0
        common = still.mean() >= (_DOUBTFUL_SHARE if nu < _COLLAPSING_NU else _THIN_SHARE)
        return bool(common or in_runs.mean() >= _SHARE_IN_RUNS)

    def typical(self, sample: Array) -> NDArray[np.bool_]:
        """The rows to simulate from: all of them, or only those with a trade if trading has resumed."""
        return ~(self.still(sample) & self.resumed)

    def moves(self, returns: Array, sample: Array) -> Array:
        """The returns of the periods with a trade, on the scale of the `sample`'s typical rows."""
        typical, moved = sample[self.typical(sample)], sample[~self.still(sample)]
        if len(moved) < 2 or is_constant(moved):
            return returns
        return typical.mean() + (returns[~self.still(returns)] - moved.mean()) * typical.std() / moved.std()

    def ranks(self, sample: Array, volatilities: Array) -> Array:
        """Ranks over n + 1 of the standardised returns.

        Periods without a trade are tied. Each tie is broken by the move of a random other period. All assets
        use the same random periods, so their ties have the same dependence as their moves. Any remaining tie
        is broken by noise that is seeded by the asset's returns, so that a duplicate gets the same ranks.
        """
        moves = np.where(self.still(sample), 0.0, sample - self.level)
        scores = borrowed = moves / volatilities
        for rows in np.random.default_rng(0).integers(len(moves), size=(_BORROWING_TRIES, len(moves))):
            borrowed = np.where(borrowed == 0, scores[rows], borrowed)
        seed = zlib.crc32(np.argsort(np.abs(moves), kind="stable").astype("<i8").tobytes())
        noise = np.random.default_rng(seed).random(len(moves)) * np.sign(moves[np.abs(moves).argmax()])
        return (np.lexsort((noise, borrowed, scores)).argsort() + 1) / (len(moves) + 1)
