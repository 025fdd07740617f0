"""`LevelFilter`: how turbulent the market is, as one factor on every asset's variance.

A common factor leaves correlations and relative volatilities as they are, so hedges stay intact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from portopt.core.arrays import Array
from portopt.models.covariance.matrices import leading_axes, typical
from portopt.models.covariance.moving import recursion

# Each row is a GJR-GARCH. The last is the anchor alone, for data whose volatility does not cluster.
_FILTERS = ((0.02, 0.26, 0.83, 0.5), (0.1, 0.2, 0.76, 0.2), (0.05, 0.02, 0.935, 0.0), (0.0, 0.0, 0.0, 0.0))
_ALPHA, _GAMMA, _BETA, _ = np.array(_FILTERS).T
_REACTION = _ALPHA + _GAMMA / 2
_LARGEST_SQUARE = 100.0
_LARGEST_LASTING_SQUARE = 25.0
_ANCHOR_DECAY = 0.5 ** (1 / 250)
# The log odds of clustering that each fitted row of daily data adds. Coarser data adds less, in proportion.
_PRIOR_PER_DAILY_ROW = 0.018
_NEGLIGIBLE_RESPONSE = 1e-3


@dataclass(frozen=True, eq=False)
class LevelFilter:
    """A weighted mean of fixed GJR-GARCH filters, whose asymmetry follows the market.

    z is an asset's return in standard deviations of the fitted rows. The anchor a is a slow moving average of
    z^2, and b is the mean of z^2 / a over the assets. d is 1 if their first principal component, `market`,
    fell. Each filter's variance of z is::

        v' = (1 - alpha - gamma / 2 - beta) a + (alpha + gamma d) ((1 - breadth) z^2 + breadth b a) + beta v

    The filters' mean is mixed with the anchor by the `log_odds` that volatility clusters. `scales` turn the
    result into variances of returns, which are unbiased on the fitted rows. `last` holds each filter's v
    after those rows.
    """

    means: Array
    deviations: Array
    market: Array
    last: Array
    log_odds: float
    scales: Array

    @classmethod
    def fit(cls, returns: Array, per_year: float) -> Self:
        """Fit to the risky assets' returns.

        Volatility clusters strongly in daily returns and weakly in monthly ones, so the prior odds depend on
        the rows `per_year`.
        """
        means, deviations = returns.mean(axis=0), returns.std(axis=0)
        moves = (returns - means) / deviations
        market = leading_axes(moves.T @ moves, 1)[1][:, 0]
        # The market rises with most assets or, if they are evenly split, with the first.
        market *= np.sign(np.sign(market).sum() or market[0])
        level = cls(means, deviations, market, np.ones(len(_FILTERS)), np.inf, deviations**2)
        variances, last = np.split(level.variances(returns), [-1], axis=1)
        evidence = _log_likelihood(moves, level.mean_of(variances)) - _log_likelihood(moves, variances[-1])
        prior = _PRIOR_PER_DAILY_ROW * len(returns) * min(per_year / 252, 1)
        level = replace(level, last=last[:, 0].copy(), log_odds=evidence + prior)
        bias = np.minimum(moves**2 / level.mean_of(variances), _LARGEST_LASTING_SQUARE).mean(axis=0)
        return replace(level, scales=bias * level.scales)

    def variances(self, returns: Array, *, after_fit: bool = False) -> Array:
        """Each filter's v before each row and after the last, with shape (filters, rows + 1, assets).

        The `returns` start with the fitted rows or, with `after_fit`, follow them.
        """
        *starts, anchor = self.last if after_fit else np.ones(len(_FILTERS))
        moves = np.ascontiguousarray((returns - self.means) / self.deviations)
        squares, variances = np.minimum(moves**2, _LARGEST_SQUARE), []
        lasting = (1 - _ANCHOR_DECAY) * np.minimum(squares, _LARGEST_LASTING_SQUARE)
        anchor = recursion(anchor, lasting, _ANCHOR_DECAY)
        fell, broad = (each[:, None] for each in self._news(moves / np.sqrt(anchor[:-1])))
        for start, (alpha, gamma, beta, breadth) in zip(starts, _FILTERS[:-1], strict=True):
            news = (alpha + gamma * fell) * ((1 - breadth) * squares + breadth * broad * anchor[:-1])
            variances.append(recursion(start, (1 - alpha - gamma / 2 - beta) * anchor[1:] + news, beta))
        return np.array([*variances, anchor])

    def forecasts(self, later: Array) -> Array:
        """Each asset's variance after the fitted rows, and after each of the `later` ones.

        Later rows add to the odds of clustering, so a steady history does not hide a rise in volatility.
        """
        variances = self.variances(later, after_fit=True) * self.scales
        both = np.array([variances[:-1].mean(axis=0), variances[-1]])
        squares = np.ascontiguousarray((later - self.means) ** 2)
        costs = np.log(both[:, :-1]) + np.minimum(squares / both[:, :-1], _LARGEST_LASTING_SQUARE)
        shares = _probability(self.log_odds + np.cumsum([0.0, *(costs[1] - costs[0]).mean(axis=1) / 2]))
        return both[1] + shares[:, None] * (both[0] - both[1])

    @cached_property
    def weights(self) -> Array:
        """The weight of each filter on the fitted rows. The last is the anchor's."""
        share = _probability(self.log_odds)
        return np.array([share / 3, share / 3, share / 3, 1 - share])

    def mean_of(self, by_filter: Array) -> Array:
        """The weighted mean over the first axis."""
        return np.sum([weight * each for weight, each in zip(self.weights, by_filter, strict=True)], axis=0)

    def expected(self, variances: Array, horizon: int) -> Array:
        """The expected level in each coming period, as a multiple of the anchor. It tends to 1."""
        return 1 + self._responses(typical(variances[:, -1] / variances[-1, -1]) - 1, horizon)

    def surprises(self, moves: Array) -> Array:
        """The logarithm of the factor by which each row of standardised `moves` changes the next level."""
        fell, broad = self._news(moves)
        news = (self.weights @ _ALPHA + self.weights @ _GAMMA * fell) * broad
        logarithms = np.log1p(news - news.mean())
        return logarithms - logarithms.mean()

    def advanced(self, states: Array, surprises: Array) -> Array:
        """Each filter's log level (a row) on each path (a column), one period later."""
        return self._transition @ states + np.outer(self._impulse, surprises)

    def log_means(self, surprises: Array, horizon: int) -> Array:
        """For each period, the log of the mean level on paths that start at 0 and draw from `surprises`."""
        terms = [
            np.log(np.exp(response * surprises).mean()) if response > _NEGLIGIBLE_RESPONSE else 0.0
            for response in self._responses(self._impulse, horizon - 1)
        ]
        return np.cumsum([0.0, *terms])

    def log_spreads(self, surprises: Array, horizon: int) -> Array:
        """For each period, the standard deviation of the log level on those paths."""
        return surprises.std() * np.sqrt(np.cumsum([0.0, *self._responses(self._impulse, horizon - 1) ** 2]))

    @property
    def _transition(self) -> Array:
        return np.outer(_REACTION, self.weights) + np.diag(_BETA)

    @property
    def _impulse(self) -> Array:
        return _REACTION / (self.weights @ _REACTION or np.inf)

    def _responses(self, state: Array, horizon: int) -> Array:
        responses, transition = np.empty(horizon), self._transition
        for period in range(horizon):
            responses[period], state = self.weights @ state, transition @ state
        return responses

    def _news(self, moves: Array) -> tuple[Array, Array]:
        """For each row, whether the market fell (d), and the assets' mean squared move (b)."""
        return (moves * self.market).sum(axis=1) < 0, np.minimum(moves**2, _LARGEST_SQUARE).mean(axis=1)


def _probability(log_odds: Array | float) -> Array:
    return (1 + np.tanh(log_odds / 2)) / 2


def _log_likelihood(moves: Array, variances: Array) -> float:
    """The normal log-likelihood at the best scale. It is averaged over the assets, as they are dependent."""
    scales = np.minimum(moves**2 / variances, _LARGEST_LASTING_SQUARE).mean(axis=0)
    return float(-(np.log(variances).sum(axis=0) + len(moves) * np.log(scales)).mean() / 2)
