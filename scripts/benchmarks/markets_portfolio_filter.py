"""A rival for the next day's VaR: GJR-GARCH filters of what one portfolio's weights would have returned.

It is hard to beat, as it sees every correlation that matters to that portfolio. It gives no scenarios.
"""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.models.covariance.moving import recursion
from portopt.models.means.estimators import shrunk_means

_LARGEST_SQUARE = 100.0
_SURPRISE_NU = 7.0
# Likelihoods are tempered, so that the filters share the weight unless one is far better.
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


def portfolio_filter(window: Array, later: Array, weights: Array) -> Array:
    """Equally likely next returns of each row of `weights`, as the window rolls over the `later` rows."""
    known = np.vstack([window, later])
    turbulent, means = turbulence(known, window.std(axis=0)), shrunk_means(window)
    spans = (slice(row, row + len(window)) for row in range(len(weights)))
    pairs = zip(weights, spans, strict=True)
    return np.array([means @ held + next_deviations(known[at] @ held, turbulent[at]) for held, at in pairs])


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
