"""`TrackingErrors`: the spreads between assets that are nearly the same, such as a fund and its inverse.

Such a spread comes from fees, rounding and stale quotes. It does not follow the market's turbulence, so it
has a volatility filter of its own.
"""

from typing import NamedTuple, Self

import numpy as np

from portopt.core.arrays import Array, Integers
from portopt.models.checks.history import is_constant
from portopt.models.covariance.level import LevelFilter
from portopt.models.covariance.matrices import split

_CLOSE = 0.99


class TrackingErrors(NamedTuple):
    """Each of the `followers` has a row of `spreads`: the weights of itself, hedged with its leader."""

    followers: Integers
    spreads: Array
    filters: tuple[LevelFilter, ...]

    @classmethod
    def fit(cls, returns: Array, per_year: float) -> Self:
        """Fit to risky assets. An asset's leader is the first with which it correlates beyond ±0.99."""
        covariance = np.atleast_2d(np.cov(returns.T))
        is_close = np.abs(np.tril(split(covariance)[1], -1)) > _CLOSE
        followers = np.flatnonzero(is_close.any(axis=1))
        leaders, unit = [row.argmax() for row in is_close[followers]], np.eye(len(covariance))
        betas = covariance[followers, leaders] / covariance[leaders, leaders]
        spreads = unit[followers] - betas[:, None] * unit[leaders]
        moving = ~is_constant(returns @ spreads.T)
        filters = (LevelFilter.fit(returns @ spread[:, None], per_year) for spread in spreads[moving])
        return cls(followers[moving], spreads[moving], tuple(filters))

    def variances(self, later: Array) -> list[Array]:
        """Each spread's variance after the fitted rows, and after each of the `later` ones."""
        return [
            own.forecasts((np.ascontiguousarray(later) * spread).sum(axis=1, keepdims=True))[:, 0]
            for own, spread in zip(self.filters, self.spreads, strict=True)
        ]

    def imposed(self, covariance: Array, variances: Array, assets: Integers) -> Array:
        """The covariance of some assets, with each follower's spread scaled to have these `variances`.

        The `assets` must include all that are in a spread.
        """
        if not self.filters:
            return covariance
        spreads, followers = self.spreads[:, assets], assets.searchsorted(self.followers)
        found = (spreads @ covariance * spreads).sum(axis=1)
        changes = (np.sqrt(variances / np.where(found > 0, found, variances)) - 1)[:, None] * spreads
        covariance = covariance.copy()
        covariance[followers] += changes @ covariance
        covariance[:, followers] += covariance @ changes.T
        return covariance
