"""`CommonVolatility`: one GARCH factor that scales every asset along a path.

Separate recursions would let a hedge drift apart and one asset explode. A common one keeps the forecast
covariance in every period, and still gives the clusters of losses that make a bad month.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from portopt.core.arrays import Array
from portopt.models.garch.arma_garch import ArmaGarch

_GREATEST_VARIANCE = 25.0
# Nearer to 1, nearly every long path dies down, and a few explosions carry the mean.
_GREATEST_PERSISTENCE = 0.98


class CommonVolatility(NamedTuple):
    """The GJR-GARCH weights of the market, which is the assets' first principal component.

    `holdings` is the market as a portfolio of the risky assets.
    """

    alpha: float
    gamma: float
    beta: float
    holdings: Sequence[float]

    @classmethod
    def fit(cls, returns: Array) -> Self:
        """From the returns of the risky assets, of which there may be none."""
        if not returns.size:
            return cls(0.0, 0.0, 0.0, ())
        standardised = (returns - returns.mean(axis=0)) / returns.std(axis=0)
        axis = np.linalg.eigh(standardised.T @ standardised)[1][:, -1]
        # The market rises with most assets or, if they are evenly split, with the first.
        axis *= np.sign(np.sign(axis).sum() or axis[0])
        found = ArmaGarch().fit(0.01 * standardised @ axis).params
        alpha, gamma, beta = (float(found.get(name, 0.0)) for name in ("alpha1", "gamma1", "beta1"))
        return cls(alpha, gamma, beta, (axis / returns.std(axis=0)).tolist())

    def news(self, deviations: Array, covariance: Array) -> Array:
        """What each row of `deviations`, which have this `covariance`, adds to a variance of 1."""
        holdings = np.array(self.holdings)
        moves = deviations @ holdings / (np.sqrt(max(holdings @ covariance @ holdings, 0.0)) or np.inf)
        return (self.alpha + self.gamma * (moves < 0)) * moves**2

    def advanced(self, variances: Array, news: Array, mean_news: float) -> Array:
        """The next period's variances, as multiples of the forecast, whose mean stays 1."""
        persistence = self.beta + mean_news
        excess = max(persistence / _GREATEST_PERSISTENCE, 1.0)
        following = 1 + (variances * (self.beta + news) - persistence) / excess
        return np.minimum(following, _GREATEST_VARIANCE)
