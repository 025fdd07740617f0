"""`BlendedEWMA`: fast, medium and slow moving averages together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array, Integers
from portopt.core.recent import Recent
from portopt.core.spec import NonNegative, Share
from portopt.errors import ConfigError
from portopt.models.covariance.base import CovarianceForecast, Estimate, Estimates
from portopt.models.covariance.matrices import joined, typical
from portopt.models.covariance.moving import (
    HalfLife,
    age_weights,
    moving_volatilities,
    recursion,
    second_moments,
)

_NOTABLE_MEAN = 0.1
_CLIP = 4.0
_BREAK = 30.0
_CLIP_HALF_LIVES = (5, 63)
_LEAST_ROW_SCALE = 0.5
_DOWNSIDE_WEIGHT = 2.0
_SPELL_DECAY = 0.9
_SPELL_PERIODS = (1 + _SPELL_DECAY**2) / (1 - _SPELL_DECAY**2)


class BlendedEWMA(CovarianceForecast, kind="blended_ewma"):
    """A forecast for the weeks ahead, from moving covariances at several half-lives.

    Moves are capped at four volatilities, as jumps seldom recur. The part of a move beyond thirty is kept,
    since it marks a break such as the end of a peg. Periods in which the market fell count double.

    Each moving covariance is mixed with the covariance of spells. A spell is a running sum of returns with a
    decay of 0.9, and shows assets that follow each other with a delay. The covariances are scaled to a common
    level before they are averaged, so that the most turbulent one does not dominate.

    Parameters
    ----------
    half_lives
        The ages, in periods or as spans, at which a row counts half as much as the latest.
    volatility_weights, correlation_weights
        The weight of each half-life, on any scale. Volatilities move faster than correlations.
    spell_share
        The weight of the spells beside single periods.
    """

    half_lives: Annotated[tuple[HalfLife, ...], Field(min_length=1)] = (10, 63, 1000)
    volatility_weights: tuple[NonNegative, ...] = (1, 1, 1)
    correlation_weights: tuple[NonNegative, ...] = (1, 2, 4)
    spell_share: Share = 0.3

    def _validate(self) -> None:
        for name in ("volatility_weights", "correlation_weights"):
            weights, count = getattr(self, name), len(self.half_lives)
            if len(weights) != count or not any(weights):
                raise ConfigError(
                    f"should be {count} weights, one for each half-life, and not all 0", (name,)
                )

    def estimate(self, returns: Array, parameters: Mapping[str, Any]) -> Estimate:
        return self._estimates(returns, parameters, len(returns)).among(0, np.arange(returns.shape[1]))

    def _estimates(self, returns: Array, parameters: Mapping[str, Any], first: int) -> Estimates:
        """The moments of the `first` rows are found once. Their axes are periods or spells, and half-life."""
        periods, fell = _without_jumps(returns, first)
        series = np.array([periods, recursion(0.0, periods, _SPELL_DECAY)[1:]])
        emphasis = np.array([np.where(fell, _DOWNSIDE_WEIGHT, 1.0), np.ones(len(fell))])
        decays, squares = np.exp2(-1 / np.array(self.half_lives)), series**2
        weights = emphasis[:, None, :first] * [age_weights(first, life) for life in self.half_lives]
        # What each later row adds, on the scale of the weights so far.
        steps = emphasis[:, first:].T[:, :, None] * (weights[1, :, -1] / decays)
        news = steps[..., None] * squares[:, first:].swapaxes(0, 1)[:, :, None]
        variances = _decayed(weights @ squares[:, :first], news, decays)
        totals = _decayed(weights.sum(axis=2), steps, decays)
        shares, scales, wanted = self._mixing(variances, totals, squares[0, :first].mean(axis=0))
        effective_rows = self._effective_rows(weights[0])
        aged = np.cumprod([np.ones(len(decays)), *[decays] * len(steps)], axis=0)
        recent: Recent[_Moments] = Recent(4)

        def among(days: int, assets: Integers) -> Estimate:
            own = recent.get(assets.tobytes(), lambda: _Moments(series.take(assets, axis=2), weights))
            if days:
                added = (shares[days] * steps[:days] * aged[days:0:-1, None]).sum(axis=2)
                mixed = np.tensordot(shares[days] * aged[days], own.of_first_rows) + own.over(first, added.T)
            else:  # Mixing the weights first takes a third of the products.
                mixed = own.over(0, (shares[0, :, :, None] * weights).sum(axis=1))
            return Estimate(joined(scales[days, assets], mixed), effective_rows)

        return Estimates(wanted.__getitem__, among)

    def _mixing(self, variances: Array, totals: Array, unit: Array) -> tuple[Array, Array, Array]:
        """For each day, each moment's weight in the correlations, and each asset's factor and variance."""
        levels = typical(variances / unit)
        shares = np.array([[1 - self.spell_share], [self.spell_share]]) / levels
        by_volatility, by_correlation = map(_as_shares, (self.volatility_weights, self.correlation_weights))
        wanted, found = (
            ((shares * by)[..., None] * variances).sum(axis=1).sum(axis=1)
            for by in (by_volatility, by_correlation)
        )
        wanted *= (by_volatility * levels[:, 0] / totals[:, 0]).sum(axis=1, keepdims=True)
        return shares * by_correlation, np.sqrt(wanted / np.where(found > 0, found, np.inf)), wanted

    def _effective_rows(self, weights: Array) -> float:
        """Spells overlap, so they hold fewer independent rows than their number."""
        mixed = _as_shares(self.correlation_weights) @ (weights / weights.sum(axis=1, keepdims=True))
        return 1 / ((1 + self.spell_share**2 * (_SPELL_PERIODS - 1)) * np.square(mixed).sum())


@dataclass(frozen=True, eq=False)
class _Moments:
    """Some assets' periods and spells, and the `weights` of their first rows at each half-life."""

    series: Array
    weights: Array

    def over(self, start: int, weights: Array) -> Array:
        """The second moments of the rows from `start`, with a row of weights for periods and for spells."""
        rows = self.series[:, start : start + weights.shape[1]]
        return second_moments(rows.reshape(-1, rows.shape[2]), weights.ravel())

    @cached_property
    def of_first_rows(self) -> Array:
        pairs = zip(self.series[:, : self.weights.shape[2]], self.weights, strict=True)
        return np.array([[second_moments(rows, each) for each in weights] for rows, weights in pairs])


def _as_shares(weights: tuple[float, ...]) -> Array:
    return np.divide(weights, sum(weights))


def _decayed(start: Array, steps: Array, decays: Array) -> Array:
    """x[0] = start, and x[t + 1] = decay x (x[t] + steps[t]). The third axis is that of the `decays`."""
    sums = [recursion(start[:, at], decay * steps[:, :, at], decay) for at, decay in enumerate(decays)]
    return np.stack(sums, axis=2)


def _without_jumps(returns: Array, known: int) -> tuple[Array, Array]:
    """The returns with their jumps cut back, and whether the market fell in each row.

    The mean of the first `known` rows is mostly noise, so it is subtracted only where it is large beside the
    volatility, as for a bill. A return of 0 counts as no trade. The cap follows a fast volatility too, so a
    lasting rise is not taken for jumps. A row is first scaled down as a whole, which keeps hedges intact.
    """
    means, noise = returns[:known].mean(axis=0), _NOTABLE_MEAN * returns[:known].std(axis=0)
    deviations = returns - (means - np.clip(means, -noise, noise))
    squares = np.where(returns == 0, np.nan, deviations**2)
    fast, slow = (moving_volatilities(squares, life, _CLIP, known)[:-1] for life in _CLIP_HALF_LIVES)
    volatilities = np.maximum(fast / 2, slow)
    sizes = deviations / volatilities
    scales = np.maximum(_CLIP / np.maximum(np.abs(sizes).max(axis=1, keepdims=True), _CLIP), _LEAST_ROW_SCALE)
    kept = np.clip(sizes * scales, -_CLIP, _CLIP) + (sizes - np.clip(sizes, -_BREAK, _BREAK))
    return kept * volatilities, sizes.mean(axis=1) < 0
