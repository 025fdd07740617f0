"""The measures of drawdown, on one history or on simulated paths."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.formulations.entropic import evar_curvature, evar_in_cvxpy
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.solving.convex.blocks import Blocked, Tangents
from portopt.optimizer.solving.convex.cutting_planes import MANY_HELD, Convex
from portopt.optimizer.solving.programme.chains import (
    Chain,
    EntropicTail,
    Falls,
    LinearTail,
    PowerMean,
    drawdowns_and_peaks,
)
from portopt.optimizer.solving.programme.model import Indices
from portopt.optimizer.solving.programme.outcomes import Outcomes, keeping_latest
from portopt.risk.measures.deviation import second_moments
from portopt.risk.measures.drawdown import AverageDrawdown, CDaR, Drawdown, EDaR, MaxDrawdown, UlcerIndex
from portopt.risk.measures.tail import CVaR

_KERNEL_WIDTH = 0.5
_TINY = 1e-300
_BLOCKS = 40
_DATES_PER_ASSET = 3


class _Walk(NamedTuple):
    """For each date of each path: the drawdown and its peak, and the same against the peak before that date.

    A peak is an index into the dates of all paths. The start of each path counts as a date.
    """

    drawdowns: Array
    peaks: Indices
    margins: Array
    earlier_peaks: Indices


class _Drawdown(Formulation, of=Drawdown, general=True):
    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure, exposure)
        self.outcomes, self._paths = exposure.through_time(measure.label)
        self._dates = len(self.outcomes) // self._paths
        # Cutting planes find the few kinks of one history. A mean over many paths is nearly smooth.
        self.curved = self._paths > 1 and isinstance(measure.tail, CVaR)

    def value(self, weights: Array) -> float:
        losses = self.outcomes.losses(weights).reshape(self._paths, -1)
        return self.measure.of_losses(losses, self.outcomes.probabilities)

    def sensitivities(self, losses: Array) -> Array:
        return super().sensitivities(losses.reshape(self._paths, -1)).ravel()

    def attribution(self, losses: Array) -> Array:
        return super().attribution(losses.reshape(self._paths, -1)).ravel()


class _KnownDrawdown(_Drawdown, of=CDaR):
    """A built-in drawdown measure. Its formula gives cutting planes, a chain and a form in cvxpy."""

    _is_polyhedral = True

    def atom(self, root: bool) -> Convex:
        if self._paths > 1:
            return replace(super().atom(root), chain_is_large=True)
        # Beside a benchmark, most assets are held even without short sales.
        holds_many = self.exposure.relative is not None and self.outcomes.returns.shape[1] >= MANY_HELD
        whole = replace(super().atom(root), chain_is_quicker=holds_many or not self._is_polyhedral)
        return whole if self.curved else Blocked(**vars(whole), tangents=keeping_latest(self._tangents))

    def as_chain(self, root: bool) -> Chain:
        probabilities, tail = self.outcomes.probabilities, self.measure.tail
        # The deepest drawdown is the CVaR of a tail that is smaller than any one date.
        share = 1 - tail.confidence if isinstance(tail, CVaR) else probabilities / 2
        return Chain.of(self.outcomes, LinearTail((probabilities / share)[None]), self._dates)

    def _tangents(self, weights: Array) -> Tangents:
        """Cutting planes for each block. With its peak fixed, a drawdown is linear and never overstated."""
        walk, scale = self._walk(weights), self.outcomes.scale
        prices, firsts = self._prices(walk.drawdowns), self._firsts
        slopes = np.add.reduceat(prices[:, None] * self._returns_since(walk.peaks), firsts) / -scale
        intercepts = np.add.reduceat(prices * walk.drawdowns, firsts) / scale - slopes @ weights
        return Tangents(slopes, intercepts, np.add.reduceat(self._rebates(prices), firsts))

    @cached_property
    def _firsts(self) -> Indices:
        """The first date of each block."""
        return np.unique(np.linspace(0, len(self.outcomes), _BLOCKS, endpoint=False).astype(int))

    def _prices(self, drawdowns: Array) -> Array:
        """The slope of each date's term in its drawdown."""
        return self.measure.tail.gradient(drawdowns, self.outcomes.probabilities)

    def _rebates(self, prices: Array) -> Array:
        """Minus the slope of each date's term in z. The term is max(drawdown - z, 0) x its price."""
        return prices

    def in_cvxpy(self, losses: Any, bound: Any, root: bool) -> list[Any]:
        import cvxpy as cp

        count = len(self.outcomes)
        drawdowns, dates = cp.Variable(count, nonneg=True), np.arange(count)
        carried = cp.multiply(dates % self._dates > 0, drawdowns[dates - 1])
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
        drawdowns, peaks = drawdowns_and_peaks(levels)
        parts = drawdowns[:, 1:], peaks[:, 1:], levels[:, 1:] - levels.flat[peaks[:, :-1]], peaks[:, :-1]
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


class _MaxDrawdown(_KnownDrawdown, of=MaxDrawdown):
    def atom(self, root: bool) -> Convex:
        """On few dates, many portfolios never fall, and `Falls` would drift to a very leveraged one."""
        dates, assets = self.outcomes.returns.shape
        falls = Falls(self.outcomes, self._dates) if dates > _DATES_PER_ASSET * assets else None
        return replace(super().atom(root), as_falls=falls)

    def _prices(self, drawdowns: Array) -> Array:
        """The deepest date of every block counts, as any of them may become the deepest of all."""
        possible, prices = (
            np.where(self.outcomes.probabilities > 0, drawdowns, -1.0),
            np.zeros(len(drawdowns)),
        )
        deepest = [
            first + block.argmax()
            for first, block in zip(self._firsts, np.split(possible, self._firsts[1:]), strict=True)
        ]
        prices[deepest] = possible[deepest] >= 0
        return prices


class _AverageDrawdown(_KnownDrawdown, of=AverageDrawdown):
    _is_chainable = True

    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure, exposure)
        self.curved = self._paths > 1

    def as_chain(self, root: bool) -> Chain:
        return Chain.of(self.outcomes, PowerMean(self.outcomes.probabilities, 1), self._dates)

    def _tail_in_cvxpy(self, drawdowns: Any, bound: Any) -> list[Any]:
        return [self.outcomes.probabilities @ drawdowns <= bound]


class _UlcerIndex(_AverageDrawdown, of=UlcerIndex):
    _is_polyhedral = False

    def as_chain(self, root: bool) -> Chain:
        return Chain.of(self.outcomes, PowerMean(self.outcomes.probabilities, 2), self._dates)

    def _rebates(self, prices: Array) -> Array:
        """The term is probability x drawdown^2 / 4z."""
        return prices**2 / np.maximum(self.outcomes.probabilities, _TINY)

    def _tail_in_cvxpy(self, drawdowns: Any, bound: Any) -> list[Any]:
        import cvxpy as cp

        return [cp.norm(cp.multiply(np.sqrt(self.outcomes.probabilities), drawdowns)) <= bound]


class _EDaR(_KnownDrawdown, of=EDaR):
    _is_polyhedral = False

    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure, exposure)
        self.curved = True

    def as_chain(self, root: bool) -> Chain:
        tail = EntropicTail(self.outcomes.probabilities, self.measure.confidence)
        return Chain.of(self.outcomes, tail, self._dates)

    def curvature(self, weights: Array) -> Array:
        """The Hessian of EVaR with the peaks held fixed, plus an estimate of what their movement adds.

        A date that ends near the last peak is a kink. It affects the drawdowns up to the next peak.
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
