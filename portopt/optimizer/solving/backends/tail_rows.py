"""CVaR, the worst loss and measures of ranks, within the dense interior-point method.

A scenario gets its row only once an iterate brings its loss near the threshold. Where most assets are held,
the optimum is far from any guess, and screening would start the method again many times.

Each row has an excess u and a slack r, as in `LinearPoint`. They are stored in turn, so rows can be appended.
A measure that weighs losses by their ranks is a mixture of CVaRs, and has all its rows from the start.
"""

from collections.abc import Callable

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.backends.chain import FIRST_GAP, NEW_SLACK, ROUNDING, ChainStep, Gap
from portopt.optimizer.solving.backends.hinges import central_slacks
from portopt.optimizer.solving.backends.tails import LinearPoint
from portopt.optimizer.solving.programme.affine import Indices
from portopt.optimizer.solving.programme.chains import LinearTail, Ranks, Tail
from portopt.risk.measures.deviation import second_moments

_BATCH = 0.5  # as a share of the rows that an optimum needs: one for each asset and each scenario in the tail
_MARGIN = 0.05  # in typical returns


class TailForm:
    """The scenarios that have a row so far. It has the interface of `ChainForm`."""

    first_gap = 30.0

    def __init__(self, tail: Tail, weights: Array) -> None:
        (self._outcomes, self._costs), self.width = tail, len(weights)
        self._unwritten, self._written = tail.costs > 0, np.zeros(0, dtype=int)
        self._slopes, self._intercepts = np.zeros((0, len(weights))), np.zeros(0)
        losses = self._losses(weights)
        ranked = np.argsort(-losses, kind="stable")
        ranked = ranked[self._unwritten[ranked]]
        count = min(int(np.searchsorted(np.cumsum(tail.costs[ranked]), 1.0)), len(ranked) - 1)
        self._batch = int(_BATCH * (count + len(weights)))
        self._write(first := ranked[: count + 1 + self._batch])
        width = self.first_gap / (2 * (len(first) + len(weights))) / tail.costs[first]
        self.first_slacks = _in_turn(*central_slacks(losses[first] - losses[ranked[count]], width))

    def at(self, weights: Array, slacks: Array, prices: Array, price: float) -> "TailPoint":
        rows = slice(len(slacks) // 2)
        slopes, tail = self._slopes[rows], LinearTail(self._costs[None, self._written[rows]])
        losses = slopes @ weights + self._intercepts[rows]
        return TailPoint(slopes, LinearPoint(tail, losses, _apart(slacks), _apart(prices), price), price)

    def new_rows(self, weights: Array, slacks: Array, prices: Array, gap: Gap) -> tuple[Array, Array]:
        losses, pulls, price = self._losses(weights), prices[1::2], prices[1::2].sum()
        threshold = pulls @ (losses[self._written] + slacks[1::2] - slacks[::2]) / price
        beyond = np.where(self._unwritten, losses - threshold, -np.inf)
        if not beyond.max() > ROUNDING:
            return slacks[:0], prices[:0]
        [rows] = (beyond > -_MARGIN).nonzero()
        self._write(rows := rows[np.argsort(-beyond[rows], kind="stable")[: self._batch]])
        costs = price * self._costs[rows]
        least = np.maximum(NEW_SLACK * gap.total / price, 2 * gap.each / costs)
        room = np.maximum(np.abs(beyond[rows]), least)
        pulls = gap.each / room
        return _in_turn(gap.each / (costs - pulls), room), _in_turn(costs - pulls, pulls)

    def _losses(self, weights: Array) -> Array:
        return self._outcomes.losses(weights) / self._outcomes.scale

    def _write(self, scenarios: Indices) -> None:
        slopes, intercepts = (part / self._outcomes.scale for part in self._outcomes.rows(scenarios))
        self._unwritten[scenarios], self._written = False, np.append(self._written, scenarios)
        self._slopes = np.concatenate([self._slopes, slopes])
        self._intercepts = np.append(self._intercepts, intercepts)


class RanksForm:
    """`Ranks` as a mixture of CVaRs, one for each drop in the multiples. Every scenario has a row in each."""

    first_gap = FIRST_GAP

    def __init__(self, ranks: Ranks) -> None:
        outcomes, multiples = ranks
        drops, self.width = -np.diff(multiples), outcomes.returns.shape[1]
        [lasts] = (drops > ROUNDING * drops.sum()).nonzero()
        costs = np.broadcast_to(drops[lasts, None], (len(lasts), len(outcomes)))
        self._tail = LinearTail(costs, drops[lasts] * (lasts + 1))
        # The least multiple applies to every loss. A constant in all losses adds that term to the CVaRs.
        constant = multiples[-1] / self._tail.shares.sum()
        parts = (part / outcomes.scale for part in outcomes.rows(np.arange(len(outcomes))))
        self._slopes, self._intercepts = (part + constant * part.sum(axis=0) for part in parts)
        self.first_slacks = _in_turn(*np.split(self.first_gap / 2 * LinearPoint.first_slacks(self._tail), 2))

    def at(self, weights: Array, slacks: Array, prices: Array, price: float) -> "TailPoint":
        losses = self._slopes @ weights + self._intercepts
        return TailPoint(
            self._slopes, LinearPoint(self._tail, losses, _apart(slacks), _apart(prices), price), price
        )

    def new_rows(self, weights: Array, slacks: Array, prices: Array, gap: Gap) -> tuple[Array, Array]:
        return slacks[:0], prices[:0]


class TailPoint:
    """The rows at one iterate, as a `ChainPoint`."""

    def __init__(self, slopes: Array, tail: LinearPoint, price: float) -> None:
        self._slopes, self._tail, self._price = slopes, tail, price
        self.value, self.gradient = tail.expansion.value, tail.pull @ slopes
        self.error = max(np.abs(each).max() for each in tail.residuals)

    def linearised(self) -> tuple[Array, Array, float, Callable[[Array], ChainStep]]:
        slopes, tail = self._slopes, self._tail

        def step(wanted: Array) -> ChainStep:
            pull, rise, _ = tail.step(wanted := _apart(wanted), 0.0, 0.0)

            def finish(weights: Array, price: float) -> Array:
                return _in_turn(*tail.step(wanted, slopes @ weights, price)[2].reshape(2, -1))

            return ChainStep(pull @ slopes, rise, finish)

        stiffness = self._price * tail.expansion.diagonal
        centre, low_rank = stiffness @ slopes / stiffness.sum(), tail.expansion.low_rank
        hessian = second_moments(slopes, stiffness, centre)
        if low_rank.shape[1] > 1:  # each CVaR of a mixture has a centre of its own
            between = low_rank.T @ slopes - np.outer(low_rank.sum(axis=0), centre)
            hessian -= self._price * between.T @ between
        return hessian, tail.expansion.gradient @ slopes, tail.corner, step


def _in_turn(first: Array, second: Array) -> Array:
    return np.column_stack([first, second]).ravel()


def _apart(values: Array) -> Array:
    return values.reshape(-1, 2).T.ravel()
