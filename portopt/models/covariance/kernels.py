"""The compiled loops of the moving averages. It loads numba, so it is imported on first use."""

import math

import numpy as np

from portopt.core.arrays import Array
from portopt.models.compiled import compiled, subroutine

_OPENING_ROWS = 60
_FLOOR = 1e-4


@compiled
def clipped_volatilities(squares: Array, decay: float, ceiling: float, known: int) -> Array:
    """Roots of the moving averages of `squares`, each counted up to `ceiling` times the average before it.

    Row t is known before period t, so there is a row more than in `squares`. NaN changes nothing.
    The starting value and the floor come from the first `known` rows.
    """
    rows, assets = squares.shape
    floors, variances = _means(squares, known), _means(squares, min(known, _OPENING_ROWS))
    volatilities = np.empty((rows + 1, assets))
    for asset in range(assets):
        floors[asset] *= _FLOOR
        variances[asset] = max(variances[asset], floors[asset])
        volatilities[0, asset] = math.sqrt(variances[asset])
    for t in range(rows):
        for asset in range(assets):
            variance, square = variances[asset], squares[t, asset]
            if not np.isnan(square):
                variance = decay * variance + (1 - decay) * min(
                    max(square, floors[asset]), ceiling * variance
                )
            variances[asset], volatilities[t + 1, asset] = variance, math.sqrt(variance)
    return volatilities


@subroutine
def _means(squares: Array, rows: int) -> Array:
    """The mean of each column's first rows, ignoring NaN; 0 if all are NaN."""
    totals, counts = np.zeros(squares.shape[1]), np.zeros(squares.shape[1])
    for t in range(rows):
        for asset in range(len(totals)):
            known = not np.isnan(squares[t, asset])
            totals[asset] += squares[t, asset] if known else 0.0
            counts[asset] += known
    for asset in range(len(totals)):
        totals[asset] /= max(counts[asset], 1.0)
    return totals


@compiled
def accumulate(rows: Array, memory: float) -> None:
    """Add to each row `memory` times the row before it, from the top down."""
    for t in range(1, len(rows)):
        for column in range(rows.shape[1]):
            rows[t, column] += memory * rows[t - 1, column]
