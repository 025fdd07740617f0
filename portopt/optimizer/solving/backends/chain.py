"""Drawdowns on one history, within the dense interior-point method.

Each date has a drawdown d >= 0, and a row d >= yesterday's d + today's loss, with a slack s. The multipliers
of d and s are z and y. Each row links only two neighbouring dates, hence the name "chain". A tridiagonal
solve therefore eliminates all these variables from the Newton system.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Chain, Expansion

_FIRST_DRAWDOWN, _FIRST_SLACK = 1.5, 0.5  # in typical returns


class ChainForm:
    """The parts of a chain that stay the same between iterations.

    `first_slacks` holds the starting values of d, s and any slacks of a `_Tail`. They need not be feasible.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, dates = chain, len(chain.slopes)
        self.first_slacks = np.repeat([_FIRST_DRAWDOWN, _FIRST_SLACK], dates)
        if not callable(chain.measure):
            self.first_slacks = np.concatenate(
                [self.first_slacks, 1 / (dates * chain.measure), np.ones(dates)]
            )
        self._length = int(np.ceil(dates**0.5))
        self._slopes = np.ascontiguousarray(self._in_blocks(chain.slopes))
        self._buffer = np.empty_like(self._slopes)

    def _in_blocks(self, rows: Array) -> Array:
        """The rows, padded with zeros and indexed by their place in a block, and then by the block."""
        padded = np.concatenate([rows, np.zeros((-len(rows) % self._length, rows.shape[1]))])
        return padded.reshape(-1, self._length, rows.shape[1]).swapaxes(0, 1)

    def gram(self, stiffness: Array, diagonal: Array) -> Array:
        """The chain's Hessian in the weights: S' (1 / stiffness + R (1 / diagonal) R')^-1 S.

        S holds the slopes of the losses, and R takes first differences. The inner matrix is tridiagonal, so
        applying its inverse Cholesky factor is a recursion over the dates. To vectorise the recursion, the
        dates are cut into blocks. The value that enters each block is computed first, and then all blocks run
        together.
        """
        pivots, carried = [], 0.0
        for row, own in zip((1 / stiffness).tolist(), (1 / diagonal).tolist(), strict=True):
            pivots.append(pivot := row + carried + own)
            carried = (row + carried) * own / pivot  # LAPACK's recursion subtracts here, and loses digits
        gains = self._in_blocks(np.append(0.0, 1 / (diagonal * pivots)[:-1])[:, None])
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


class _Tail:
    """The CVaR of the drawdowns d: the least t + costs @ u, with u >= 0 and slacks r = u + t - d >= 0.

    The threshold t, u and r are eliminated from the Newton system. What remains acts like a smooth measure
    with this `expansion`. `pull` is the multiplier of r.
    """

    def __init__(self, costs: Array, d: Array, slacks: Array, prices: Array, price: float) -> None:
        (u, r), (on_u, self.pull) = slacks, prices
        self._costs, self._prices, self._ratios = costs, prices, slacks / prices
        self._stiffness = stiffness = 1 / self._ratios.sum(axis=0)
        threshold, total = float(np.mean(d + r - u)), stiffness.sum()
        self.residuals = price * costs - on_u - self.pull, d + r - u - threshold, [price - self.pull.sum()]
        paid = stiffness * self._ratios[0] * costs
        self._unpaid = (1 - paid.sum()) / total
        self.corner = float(paid @ (costs * self._ratios[1]) + self._unpaid**2 * total)
        gradient, low_rank = paid + self._unpaid * stiffness, stiffness[:, None] / (price * total) ** 0.5
        self.expansion = Expansion(threshold + costs @ u, gradient, stiffness / price, low_rank)

    def step(self, wanted: Array, d: Array | float, price: float) -> tuple[Array, float, Array]:
        """The steps of `pull`, of the value, and of u and r, given those of d and of the price."""
        (for_u, for_r), (of_u, of_r), stiffness = wanted / self._prices, self._ratios, self._stiffness
        dual, primal, [unpriced] = self.residuals
        u = for_u - of_u * (dual + self._costs * price)
        strain = d + primal + for_r - u
        threshold = (stiffness @ strain - price - unpriced) / stiffness.sum()
        pull = stiffness * (strain - threshold)
        u += of_u * pull
        return pull, threshold + self._costs @ u, np.concatenate([u, for_r - of_r * pull])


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
        self._form, self._price, (slopes, intercepts, measure) = form, price, form.chain
        slacks, prices = slacks.reshape(-1, len(slopes)), prices.reshape(-1, len(slopes))
        (self._d, self._s), (self._z, self._y), self._tail = slacks[:2], prices[:2], None
        if callable(measure):
            self._expansion = measure(self._d)
        else:
            self._tail = _Tail(measure, self._d, slacks[2:], prices[2:], price)
            self._expansion = self._tail.expansion
        self.value, self.gradient = self._expansion.value, self._y @ slopes
        pull = self._tail.pull if self._tail else price * self._expansion.gradient
        self._dual_residual = pull - _falls(self._y) - self._z
        self._row_residual = slopes @ weights + intercepts - _rises(self._d) + self._s
        others = self._tail.residuals if self._tail else ()
        self.error = np.abs(np.concatenate([self._dual_residual, self._row_residual, *others])).max()

    def linearised(self) -> tuple[Array, Array, float, Callable[[Array], ChainStep]]:
        """The chain's terms in the Newton system, once its own variables are eliminated.

        They are the Hessian in the weights, the gradient and the diagonal entry of its link, and a function
        that gives the right-hand side.
        """
        from scipy.linalg.lapack import dpttrf, dpttrs

        slopes, stiffness, gradient = self._form.chain.slopes, self._y / self._s, self._expansion.gradient
        diagonal, tail = self._price * self._expansion.diagonal + self._z / self._d, self._tail
        *factors, failed = dpttrf(diagonal + stiffness + np.append(stiffness[1:], 0.0), -stiffness[1:])
        if failed:
            raise np.linalg.LinAlgError
        # The Hessian in d is that tridiagonal matrix less one of low rank, so Woodbury's identity solves it.
        low_rank = self._price**0.5 * self._expansion.low_rank
        solved = dpttrs(*factors, low_rank)[0] if low_rank.size else low_rank
        middle = np.linalg.inv(np.eye(low_rank.shape[1]) - low_rank.T @ solved)

        def solve(right: Array) -> Array:
            return dpttrs(*factors, right)[0] + solved @ (middle @ (right @ solved))

        def step(wanted: Array) -> ChainStep:
            wanted = wanted.reshape(-1, len(slopes))
            tail_pull, rise, _ = tail.step(wanted[2:], 0.0, 0.0) if tail else (0.0, 0.0, None)
            pull = wanted[1] / self._s + stiffness * self._row_residual
            drift = solve(_falls(pull) + wanted[0] / self._d - self._dual_residual - tail_pull)

            def finish(weights: Array, price: float) -> Array:
                losses = slopes @ weights
                d = drift + solve(_falls(stiffness * losses) - price * gradient)
                others = tail.step(wanted[2:], d, price)[2] if tail else d[:0]
                return np.concatenate([d, _rises(d) - losses - self._row_residual, others])

            link_miss = float(gradient @ drift) + rise
            return ChainStep((pull - stiffness * _rises(drift)) @ slopes, link_miss, finish)

        by_price = solve(gradient)
        coupled = (stiffness[:, None] * _rises(np.column_stack([by_price, solved]))).T @ slopes
        hessian = self._form.gram(stiffness, diagonal) - coupled[1:].T @ middle @ coupled[1:]
        return hessian, coupled[0], float(gradient @ by_price) + (tail.corner if tail else 0.0), step


def _rises(values: Array) -> Array:
    """Each row less the one before."""
    return np.concatenate([values[:1], values[1:] - values[:-1]])


def _falls(values: Array) -> Array:
    """Each row less the one after: the transpose of `_rises`."""
    return np.concatenate([values[:-1] - values[1:], values[-1:]])
