"""Statistical factors, and the loadings of assets on any factors."""

import numpy as np

from portopt.core.arrays import Array
from portopt.core.memo import remembered
from portopt.models.checks.history import is_constant
from portopt.models.covariance.matrices import leading_axes

_LARGEST_MOVE = 5.0
_RANK_TOLERANCE = 1e-10
_ROWS_PER_FACTOR = 3


def standardised(returns: Array) -> tuple[Array, Array]:
    """The returns less their means, in units of their volatilities; and those units. A constant gives 0."""
    units = np.where(is_constant(returns), np.inf, returns.std(axis=0))
    return (returns - returns.mean(axis=0)) / units, units


@remembered(4)
def principal_portfolios(returns: Array, most: int) -> Array:
    """A column of weights for each of the first principal components of the correlations.

    Each is scaled so that the loadings on it have a mean square of 1 and a positive sum. Without risky
    assets there is one, which holds nothing.
    """
    moves, units = standardised(returns)
    if not moves.any():
        return np.zeros((len(units), 1))
    # One asset's jump must not claim a factor.
    axes = _axes(np.clip(moves, -_LARGEST_MOVE, _LARGEST_MOVE), min(most, len(moves) // _ROWS_PER_FACTOR))
    weights = axes @ _axes(moves @ axes, most) / units[:, None]
    loadings = loadings_on(returns @ weights, returns)[np.isfinite(units)]
    return weights * np.copysign(np.sqrt(np.mean(loadings**2, axis=0)), loadings.sum(axis=0))


def _axes(moves: Array, most: int) -> Array:
    """The leading right singular vectors, from the smaller of the two Gram matrices."""
    wide = moves.shape[1] > len(moves)
    gram = moves @ moves.T if wide else moves.T @ moves
    sizes, vectors = leading_axes(gram, max(most, 1))
    kept = np.flatnonzero(sizes > _RANK_TOLERANCE * sizes[-1])[::-1]
    return moves.T @ vectors[:, kept] / np.sqrt(sizes[kept]) if wide else vectors[:, kept]


def loadings_on(factors: Array, returns: Array) -> Array:
    """The slopes of a least-squares regression with an intercept: a row per asset, a column per factor."""
    moves, units = standardised(factors)
    deviations = np.where(is_constant(returns), 0.0, returns - returns.mean(axis=0))
    return (np.linalg.pinv(moves, rcond=_RANK_TOLERANCE) @ deviations).T / units
