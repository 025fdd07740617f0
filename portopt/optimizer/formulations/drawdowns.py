"""The measures of drawdown, on one history or on simulated paths."""

from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.formulations.entropic import evar_curvature, evar_in_cvxpy
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.solving.convex.blocks import MeanOfTerms
from portopt.optimizer.solving.programme.model import Indices
from portopt.optimizer.solving.programme.outcomes import Outcomes, keeping_latest
from portopt.optimizer.solving.programme.variables import Atom
from portopt.risk.measures.deviation import second_moments
from portopt.risk.measures.drawdown import AverageDrawdown, Drawdown, EDaR, UlcerIndex
from portopt.risk.measures.tail import CVaR

_KERNEL_WIDTH = 0.5


class _Walk(NamedTuple):
    """For each date of each path: the fall from the peak so far, and from the peak before that date.

    A peak is a position among all paths' dates, with each path's start as one more.
    """

    drawdowns: Array
    peaks: Indices
    margins: Array
    earlier_peaks: Indices


class _Drawdown(Formulation, of=Drawdown):
    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure, exposure)
        self.outcomes, self._paths = exposure.through_time(measure.label)
        # One history has few kinks, which cutting planes find; a mean over many paths is nearly smooth.
        self.curved = self._paths > 1 and isinstance(measure.tail, CVaR)

    def value(self, weights: Array) -> float:
        losses = self.outcomes.losses(weights).reshape(self._paths, -1)
        return self.measure.of_losses(losses, self.outcomes.probabilities)

    def sensitivities(self, losses: Array) -> Array:
        return super().sensitivities(losses.reshape(self._paths, -1)).ravel()

    def attribution(self, losses: Array) -> Array:
        return super().attribution(losses.reshape(self._paths, -1)).ravel()

    def in_cvxpy(self, losses: Any, bound: Any, root: bool) -> list[Any]:
        import cvxpy as cp

        count = len(self.outcomes)
        drawdowns, dates = cp.Variable(count, nonneg=True), np.arange(count)
        carried = cp.multiply(dates % (count // self._paths) > 0, drawdowns[dates - 1])
        return [drawdowns >= carried + losses, *self._tail_in_cvxpy(drawdowns, bound)]

    def _tail_in_cvxpy(self, drawdowns: Any, bound: Any) -> list[Any]:
        import cvxpy as cp

        probabilities, tail, threshold = self.outcomes.probabilities, self.measure.tail, cp.Variable()
        if isinstance(tail, CVaR):
            return [
                threshold + probabilities @ cp.pos(drawdowns - threshold) / (1 - tail.confidence) <= bound
            ]
        return [drawdowns[probabilities > 0] <= bound]

    def _walk(self, weights: Array) -> _Walk:
        losses = self.outcomes.losses(weights).reshape(self._paths, -1)
        levels = np.cumsum(np.pad(losses, ((0, 0), (1, 0))), axis=1)
        lows, positions = np.minimum.accumulate(levels, axis=1), np.arange(levels.size).reshape(levels.shape)
        peaks = np.maximum.accumulate(np.where(levels == lows, positions, 0), axis=1)
        parts = (levels - lows)[:, 1:], peaks[:, 1:], levels[:, 1:] - lows[:, :-1], peaks[:, :-1]
        return _Walk(*(part.ravel() for part in parts))

    def _returns_since(self, peaks: Indices) -> Array:
        """Each asset's summed return from a peak to each date."""
        totals, assets = self._totals, self._totals.shape[2]
        return totals[:, 1:].reshape(-1, assets) - totals.reshape(-1, assets)[peaks]

    @cached_property
    def _totals(self) -> Array:
        returns = self.outcomes.returns
        paths = returns.reshape(self._paths, -1, returns.shape[1])
        return np.cumsum(np.pad(paths, ((0, 0), (1, 0), (0, 0))), axis=1)


class _AverageDrawdown(_Drawdown, of=AverageDrawdown):
    """Every date counts, so one history has too many kinks for one cutting plane a round."""

    _order: ClassVar[int] = 1

    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure, exposure)
        self.curved = self._paths > 1

    def atom(self, root: bool) -> Atom:
        whole = super().atom(root)
        if self.curved:
            return whole
        walk, scale = keeping_latest(self._walk), self.outcomes.scale
        return MeanOfTerms(
            lambda weights: walk(weights).drawdowns / scale,
            lambda weights: self._returns_since(walk(weights).peaks) / -scale,
            self.outcomes.probabilities,
            self._order,
            whole,
        )

    def _tail_in_cvxpy(self, drawdowns: Any, bound: Any) -> list[Any]:
        return [self.outcomes.probabilities @ drawdowns <= bound]


class _UlcerIndex(_AverageDrawdown, of=UlcerIndex):
    _order = 2

    def _tail_in_cvxpy(self, drawdowns: Any, bound: Any) -> list[Any]:
        import cvxpy as cp

        return [cp.norm(cp.multiply(np.sqrt(self.outcomes.probabilities), drawdowns)) <= bound]


class _EDaR(_Drawdown, of=EDaR):
    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure, exposure)
        self.curved = True

    def curvature(self, weights: Array) -> Array:
        """EVaR's with the peaks held where they are, and that which comes of their moving.

        A date that ends near the last peak is a kink, which moves the drawdowns from there to the next peak.
        """
        walk, probabilities = self._walk(weights), self.outcomes.probabilities
        tilted = self.measure.tail.gradient(walk.drawdowns, probabilities)
        width = _KERNEL_WIDTH * np.abs(self.outcomes.losses(weights)).mean()
        near, so_far = np.flatnonzero(np.abs(walk.margins) < width), np.append(0.0, np.cumsum(tilted))
        moved = so_far[np.searchsorted(walk.peaks, walk.peaks[near], side="right")] - so_far[near]
        rows = self._returns_since(walk.earlier_peaks)[near]
        kinks = second_moments(rows, moved / (2 * width or 1.0), np.zeros(len(weights)))
        fixed = Outcomes(self._returns_since(walk.peaks), probabilities)
        return kinks + evar_curvature(fixed, walk.drawdowns, tilted)

    def _tail_in_cvxpy(self, drawdowns: Any, bound: Any) -> list[Any]:
        return evar_in_cvxpy(self.outcomes, self.measure.confidence, drawdowns, bound)
