"""The next period's return of one portfolio, from what its weights would have returned in the past.

A forecast for all portfolios at once has to pin down every correlation. For one portfolio its own history
holds them all, with their rise in a crisis, so a filter of that one series reacts sooner.
"""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.models.covariance.moving import recursion

_LARGEST_SQUARE = 100.0
_SURPRISE_NU = 7.0
# Likelihoods are tempered, so that the filters share the say unless one is far better.
_TEMPER = 0.1
_ROUNDING = 1e-12


class _Filter(NamedTuple):
    """GJR-GARCH, in whose news the assets' mean squared move takes the share `breadth`."""

    alpha: float
    gamma: float
    beta: float
    breadth: float


_FILTERS = (
    _Filter(0.02, 0.26, 0.83, 0.5),
    _Filter(0.1, 0.2, 0.76, 0.2),
    _Filter(0.05, 0.02, 0.935, 0.0),
    _Filter(0.0, 0.0, 0.0, 0.0),
)


def turbulence(returns: Array, volatilities: Array) -> Array:
    """The mean squared move of the risky assets in each row, in their `volatilities`."""
    risky = volatilities > _ROUNDING
    squares = np.minimum((returns[:, risky] / volatilities[risky]) ** 2, _LARGEST_SQUARE)
    return np.ascontiguousarray(squares).sum(axis=1) / max(risky.sum(), 1)


def next_deviations(past: Array, turbulent: Array) -> Array:
    """The next return less its mean: an equally likely outcome for each of the `past` returns."""
    surprises = past - past.mean()
    if surprises.std() <= _ROUNDING:
        return np.zeros(len(past))
    volatilities = _volatilities(surprises, turbulent)
    residuals = surprises / volatilities[:-1]
    return volatilities[-1] * (residuals - residuals.mean())


def _volatilities(surprises: Array, turbulent: Array) -> Array:
    """Before each period and after the last: the mean of the filters, weighted by their likelihoods."""
    squares, fell = surprises**2, surprises < 0
    long_run = squares.mean()
    broad = turbulent * (long_run / (turbulent.mean() or 1.0))
    variances = np.empty((len(_FILTERS), len(squares) + 1))
    for row, (alpha, gamma, beta, breadth) in enumerate(_FILTERS):
        news = (alpha + gamma * fell) * (squares + breadth * (broad - squares))
        variances[row] = recursion(long_run, (1 - alpha - gamma / 2 - beta) * long_run + news, beta)
    before = variances[:, :-1]
    costs = np.log(before) + (_SURPRISE_NU + 1) * np.log1p(squares / before / (_SURPRISE_NU - 2))
    scores = -_TEMPER / 2 * costs.sum(axis=1)
    weights = np.exp(scores - scores.max())
    return np.sqrt(np.einsum("f,ft->t", weights / weights.sum(), variances))
