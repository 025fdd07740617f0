"""The drawdowns of one history within the dense interior-point method.

Each date has a variable d >= 0, and a row d >= yesterday's d + today's loss with a slack s. The rows link
only neighbouring dates, so a tridiagonal system eliminates all of them from Newton's system.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Chain

_FIRST_DRAWDOWN, _FIRST_SLACK = 1.5, 0.5  # in typical returns


def first_slacks(chain: Chain) -> Array:
    """The drawdowns and the rows' slacks to start from. They need not meet the rows."""
    return np.repeat([_FIRST_DRAWDOWN, _FIRST_SLACK], len(chain.slopes))


class ChainStep(NamedTuple):
    """What a chain adds to the right-hand side of Newton's system. `finish` gives its slacks' step."""

    pull: Array
    link_miss: float
    finish: Callable[[Array, float], Array]


class ChainPoint:
    """A chain at one iterate. `slacks` holds d and then s, and `prices` their multipliers.

    `price` is the multiplier of the link that holds the measure of the drawdowns.
    """

    def __init__(self, chain: Chain, weights: Array, slacks: Array, prices: Array, price: float) -> None:
        self._chain, self._price = chain, price
        (self._d, self._s), (self._z, self._y) = np.split(slacks, 2), np.split(prices, 2)
        self._expansion = chain.expand(self._d)
        self.value, self.gradient = self._expansion.value, self._y @ chain.slopes
        self._dual_residual = price * self._expansion.gradient - _falls(self._y) - self._z
        self._row_residual = chain.slopes @ weights + chain.intercepts - _rises(self._d) + self._s
        self.residuals = np.concatenate([self._dual_residual, self._row_residual])

    def linearised(self) -> tuple[Array, Array, float, Callable[[Array], ChainStep]]:
        """The chain's terms in the Hessian, the link's gradient and its corner, and in each step."""
        slopes, stiffness, gradient = self._chain.slopes, self._y / self._s, self._expansion.gradient
        solve, stiff_slopes = self._solver(stiffness), stiffness[:, None] * slopes
        coupling = _falls(stiff_slopes)
        by_weight, by_price = solve(coupling), solve(gradient)

        def step(wanted: Array) -> ChainStep:
            for_d, for_s = np.split(wanted, 2)
            pull = for_s / self._s + stiffness * self._row_residual
            drift = solve(_falls(pull) + for_d / self._d - self._dual_residual)

            def finish(weights: Array, price: float) -> Array:
                drawdowns = drift + by_weight @ weights - by_price * price
                return np.concatenate([drawdowns, _rises(drawdowns) - slopes @ weights - self._row_residual])

            return ChainStep(pull @ slopes - drift @ coupling, float(gradient @ drift), finish)

        hessian = slopes.T @ stiff_slopes - coupling.T @ by_weight
        return hessian, by_price @ coupling, float(gradient @ by_price), step

    def _solver(self, stiffness: Array) -> Callable[[Array], Array]:
        """Solves with the Hessian in d: a tridiagonal matrix less one of low rank (Woodbury's identity)."""
        from scipy.linalg import solveh_banded

        beside = np.append(stiffness[1:], 0.0)
        diagonal = self._price * self._expansion.diagonal + self._z / self._d + stiffness + beside
        low_rank = self._price**0.5 * self._expansion.low_rank

        def banded(right: Array) -> Array:
            return solveh_banded([diagonal, -beside], right, lower=True, check_finite=False)

        if not low_rank.size:
            return banded
        solved = banded(low_rank)
        update = solved @ np.linalg.inv(np.eye(low_rank.shape[1]) - low_rank.T @ solved)
        return lambda right: banded(right) + np.dot(right.T @ solved, update.T).T


def _rises(values: Array) -> Array:
    """Each value less the one before."""
    return np.diff(values, prepend=0.0)


def _falls(values: Array) -> Array:
    """Each row less the one after: the transpose of `_rises`."""
    falls = values.copy(order="K")
    falls[:-1] -= values[1:]
    return falls
