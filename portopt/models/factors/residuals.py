"""The residuals of the factor regression, which are divided by their volatility and then resampled."""

import math
from typing import NamedTuple, Self

import numpy as np

from portopt.core.arrays import Array
from portopt.models.covariance.moving import recursion
from portopt.models.factors.loadings import standardised

_DECAY = 0.5 ** (1 / 40)
_LONG_RUN_SHARE = 0.3
_LARGEST_SQUARE = 25.0
_GREATEST_COUPLING = 0.8
_CLOSE = 0.5


def relative_volatilities(moves: Array) -> Array:
    """The volatility before each row of `moves` and after the last, as a multiple of the long run's."""
    recent = recursion(1.0, (1 - _DECAY) * np.minimum(moves**2, _LARGEST_SQUARE), _DECAY)
    return np.sqrt(_LONG_RUN_SHARE + (1 - _LONG_RUN_SHARE) * recent)


def turbulence(rows: Array) -> Array:
    """The mean squared move in each row, as a multiple of that of all rows."""
    squares = np.minimum(standardised(np.asfortranarray(rows))[0] ** 2, _LARGEST_SQUARE).mean(axis=1)
    return squares / squares.mean() if squares.any() else np.ones(len(rows))


class Dependence(NamedTuple):
    """The dependence between the residuals of different assets.

    `coupling` is the share of their variance that follows the factors' turbulence. `shrinkage` is the share
    of draws in which each of the `clusters` takes its own past row. In the others, all take the same row.
    """

    coupling: float
    shrinkage: float
    clusters: list[int]

    @classmethod
    def fit(cls, filtered: Array, factors: Array) -> Self:
        """Estimate it from the `filtered` residuals and the factors' returns."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        moves = standardised(factors)[0]
        common = turbulence(moves / relative_volatilities(moves)[:-1]) - 1
        slope = common @ turbulence(filtered) / (common @ common or np.inf)
        coupling = float(np.clip(slope, 0, _GREATEST_COUPLING))
        units = standardised(filtered / np.sqrt(1 + coupling * common)[:, None])[0]
        rows, count = len(units), int(units.any(axis=0).sum())
        squares = (units.T @ units / rows) ** 2
        by_chance = 4 * (math.log(max(count, 1)) + 1) / rows
        clusters = connected_components(csr_array(squares > max(_CLOSE**2, by_chance)), directed=False)[1]
        # The share of the squared correlations between clusters that independent assets would show too.
        between = squares[clusters[:, None] != clusters]
        shrinkage = np.count_nonzero(between) / rows / (between.sum() or np.inf)
        return cls(coupling, float(min(shrinkage, 1.0)), clusters.tolist())

    def scales(self, factors: Array) -> Array:
        """The multiplier of the residuals for each row of `factors`. The mean square is 1."""
        return np.sqrt(1 + self.coupling * (turbulence(factors) - 1))

    def pool(self, filtered: Array, factors: Array) -> Array:
        """The residuals with the factors' turbulence taken out and their variance kept, a row per asset."""
        moves = standardised(factors)[0]
        calm = filtered / self.scales(moves / relative_volatilities(moves)[:-1])[:, None]
        return np.ascontiguousarray((standardised(calm)[0] * filtered.std(axis=0)).T)

    def covariance(self, pool: Array) -> Array:
        """The covariance of the residuals that `draw` takes from the `pool`."""
        apart = np.not_equal.outer(self.clusters, self.clusters)
        return pool @ pool.T / pool.shape[1] * (1 - self.shrinkage * apart)

    def draw(self, pool: Array, count: int, random: np.random.Generator) -> Array:
        """`count` rows of residuals from the `pool`."""
        rows = random.integers(pool.shape[1], size=(max(self.clusters) + 1, count))
        np.copyto(rows[1:], rows[0], where=random.random(count) >= self.shrinkage)
        drawn = np.empty((len(pool), count))
        for asset, cluster in enumerate(self.clusters):
            pool[asset].take(rows[cluster], out=drawn[asset], mode="clip")
        return drawn.T
