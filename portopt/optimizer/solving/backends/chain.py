"""Drawdowns on a history or on paths, within the dense interior-point method.

Each date has a drawdown d >= 0, and a row d >= yesterday's d + today's loss, with a slack s. The multipliers
of d and s are z and y. Each row links only two neighbouring dates, hence the name "chain". A tridiagonal
solve therefore eliminates all these variables from the Newton system. A measure of single losses, such as
semivariance or EVaR, is the case in which nothing is carried from yesterday.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.backends.tails import POINTS
from portopt.optimizer.solving.programme.chains import Chain

_FIRST_DRAWDOWN, _FIRST_SLACK = 1.5, 0.5  # in typical returns
FIRST_GAP, ROUNDING = 3.0, 1e-12
NEW_SLACK = 0.3  # the least slack of a row that joins an iterate, as a share of the duality gap


class Gap(NamedTuple):
    """The duality gap, and the number of slacks that share it."""

    total: float
    slacks: int

    @property
    def each(self) -> float:
        return self.total / self.slacks


class ChainForm:
    """The parts of a chain that stay the same between iterations.

    `first_slacks` holds the starting values of d, s and any slacks of the measure. They need not be feasible.
    The losses depend on the first `width` variables.
    """

    first_gap = FIRST_GAP

    def __init__(self, chain: Chain) -> None:
        self.chain, (dates, self.width) = chain, chain.slopes.shape
        self.first_slacks = np.repeat([_FIRST_DRAWDOWN + chain.lift, _FIRST_SLACK], dates)
        if not callable(chain.measure):
            own = POINTS[type(chain.measure)].first_slacks(chain.measure)
            self.first_slacks = np.concatenate([self.first_slacks, own])
        self.carries = np.arange(1, dates + 1) % chain.dates > 0  # whether a row's path goes on after it
        self._length = int(np.ceil(dates**0.5))
        self._slopes = np.ascontiguousarray(self._in_blocks(chain.slopes))
        self._buffer = np.empty_like(self._slopes)

    def at(self, weights: Array, slacks: Array, prices: Array, price: float) -> "ChainPoint":
        return ChainPoint(self, weights, slacks, prices, price)

    def new_rows(self, weights: Array, slacks: Array, prices: Array, gap: Gap) -> tuple[Array, Array]:
        """The slacks and multipliers of any rows that this iterate shows to be needed. A chain lacks none."""
        return slacks[:0], prices[:0]

    def _in_blocks(self, rows: Array) -> Array:
        """The rows, padded with zeros and indexed by their place in a block, and then by the block."""
        padded = np.concatenate([rows, np.zeros((-len(rows) % self._length, rows.shape[1]))])
        return padded.reshape(-1, self._length, rows.shape[1]).swapaxes(0, 1)

    def rises(self, values: Array) -> Array:
        """Each row less what is carried from the one before."""
        return self._less_neighbours(values, np.s_[:, 1:], np.s_[:, :-1])

    def falls(self, values: Array) -> Array:
        """The transpose of `rises`."""
        return self._less_neighbours(values, np.s_[:, :-1], np.s_[:, 1:])

    def _less_neighbours(self, values: Array, own: tuple[slice, ...], neighbours: tuple[slice, ...]) -> Array:
        """On each path, the values at the `own` dates less those at the `neighbours`."""
        if self.chain.dates == 1:
            return values
        paths = values.reshape(-1, self.chain.dates, *values.shape[1:])
        differences = paths.copy()
        differences[own] -= paths[neighbours]
        return differences.reshape(values.shape)

    def gram(self, stiffness: Array, diagonal: Array) -> Array:
        """The chain's Hessian in the weights: S' (1 / stiffness + R (1 / diagonal) R')^-1 S.

        S holds the slopes of the losses, and R takes first differences. The inner matrix is tridiagonal, so
        applying its inverse Cholesky factor is a recursion over the dates. To vectorise the recursion, the
        dates are cut into blocks. The value that enters each block is computed first, and then all blocks run
        together.
        """
        if self.chain.dates == 1:
            rows = self.chain.slopes / np.sqrt(1 / stiffness + 1 / diagonal)[:, None]
            return rows.T @ rows
        pivots, carried, shared = [], 0.0, self.carries / diagonal
        terms = np.array([1 / stiffness, 1 / diagonal, shared]).tolist()
        for row, own, with_next in zip(*terms, strict=True):
            pivots.append(pivot := row + carried + own)
            carried = (row + carried) * with_next / pivot  # LAPACK subtracts here, and loses digits
        gains = self._in_blocks(np.append(0.0, (shared / pivots)[:-1])[:, None])
        to_end = np.cumprod(gains[::-1], axis=0)[::-1]
        ends = (to_end[1:].transpose(1, 2, 0) @ self._slopes[:-1].swapaxes(0, 1))[:, 0] + self._slopes[-1]
        before = np.zeros_like(ends)
        for block in range(1, len(ends)):
            before[block] = ends[block - 1] + to_end[0, block - 1] * before[block - 1]
        for gain, slopes, found in zip(gains, self._slopes, self._buffer, strict=True):
            before = np.add(np.multiply(gain, before, out=found), slopes, out=found)
        self._buffer *= self._in_blocks(np.array(pivots)[:, None] ** -0.5)
        rows = self._buffer.reshape(-1, ends.shape[1])
        return rows.T @ rows


class ChainStep(NamedTuple):
    """A chain's terms in the Newton system's right-hand side. `finish` recovers the step in its slacks."""

    pull: Array
    link_miss: float
    finish: Callable[[Array, float], Array]


class ChainPoint:
    """A chain at one iterate. `prices` holds the multipliers of the `slacks`.

    `price` is the multiplier of the constraint "measure of the drawdowns <= its variable". `error` is the
    largest residual of the chain's optimality conditions.
    """

    def __init__(self, form: ChainForm, weights: Array, slacks: Array, prices: Array, price: float) -> None:
        self._form, self._price, (slopes, intercepts, measure, _, lift) = form, price, form.chain
        (self._d, self._s, slacks), (self._z, self._y, prices) = self._parts(slacks), self._parts(prices)
        self._tail = None
        if callable(measure):
            self._expansion = measure(self._d)
        else:
            self._tail = POINTS[type(measure)](measure, self._d, slacks, prices, price)
            self._expansion = self._tail.expansion
        self.value, self.gradient = self._expansion.value - lift, self._y @ slopes
        pull = self._tail.pull if self._tail else price * self._expansion.gradient
        self._dual_residual = pull - self._form.falls(self._y) - self._z
        losses = slopes @ weights + intercepts + lift
        self._row_residual = losses - self._form.rises(self._d) + self._s
        others = self._tail.residuals if self._tail else ()
        clipped = np.minimum(losses, 0) if lift else ()
        self.error = np.abs(
            np.concatenate([self._dual_residual, self._row_residual, *others, clipped], axis=None)
        ).max()

    def _parts(self, values: Array) -> tuple[Array, Array, Array]:
        """The entries for d, for s, and for the measure."""
        dates = len(self._form.chain.slopes)
        return values[:dates], values[dates : 2 * dates], values[2 * dates :]

    def linearised(self) -> tuple[Array, Array, float, Callable[[Array], ChainStep]]:
        """The chain's terms in the Newton system, once its own variables are eliminated.

        They are the Hessian in the weights, the gradient and the diagonal entry of its link, and a function
        that gives the right-hand side.
        """
        from scipy.linalg.lapack import dpttrf, dpttrs

        slopes, stiffness, gradient = self._form.chain.slopes, self._y / self._s, self._expansion.gradient
        diagonal, tail = self._price * self._expansion.diagonal + self._z / self._d, self._tail
        links = self._form.carries[:-1] * stiffness[1:]
        *factors, failed = dpttrf(diagonal + stiffness + np.append(links, 0.0), -links)
        if failed:
            raise np.linalg.LinAlgError
        # The Hessian in d is that tridiagonal matrix less one of low rank, so Woodbury's identity solves it.
        low_rank = self._price**0.5 * self._expansion.low_rank
        solved = dpttrs(*factors, low_rank)[0] if low_rank.size else low_rank
        middle = np.linalg.inv(np.eye(low_rank.shape[1]) - low_rank.T @ solved)

        def solve(right: Array) -> Array:
            return dpttrs(*factors, right)[0] + solved @ (middle @ (right @ solved))

        def step(wanted: Array) -> ChainStep:
            for_d, for_s, for_tail = self._parts(wanted)
            tail_pull, rise, _ = tail.step(for_tail, 0.0, 0.0) if tail else (0.0, 0.0, None)
            pull = for_s / self._s + stiffness * self._row_residual
            drift = solve(self._form.falls(pull) + for_d / self._d - self._dual_residual - tail_pull)

            def finish(weights: Array, price: float) -> Array:
                losses = slopes @ weights
                d = drift + solve(self._form.falls(stiffness * losses) - price * gradient)
                others = tail.step(for_tail, d, price)[2] if tail else d[:0]
                return np.concatenate([d, self._form.rises(d) - losses - self._row_residual, others])

            link_miss = float(gradient @ drift) + rise
            return ChainStep((pull - stiffness * self._form.rises(drift)) @ slopes, link_miss, finish)

        by_price = solve(gradient)
        coupled = (stiffness[:, None] * self._form.rises(np.column_stack([by_price, solved]))).T @ slopes
        hessian = self._form.gram(stiffness, diagonal) - (coupled[1:].T @ middle).dot(coupled[1:])
        return hessian, coupled[0], float(gradient @ by_price) + (tail.corner if tail else 0.0), step
