"""Exponentially weighted moving averages: the plain one, the iterated one, and what they share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.units import Unit
from portopt.models.covariance.base import CovarianceForecast, Estimate
from portopt.models.covariance.matrices import joined, split

HalfLife = Annotated[float, Field(ge=1), Unit.SPAN]

_ITERATED_CLIP = 4.2


class EWMA(CovarianceForecast, kind="ewma"):
    """The exponentially weighted covariance, as in RiskMetrics: a row of age k counts 2^(-k / half_life).

    Returns are measured from the mean of the whole history.

    Parameters
    ----------
    half_life
        The age, in periods or as a span, at which a row counts half as much as the latest.

    References
    ----------
    J.P. Morgan and Reuters (1996). RiskMetrics: Technical Document, 4th edition.
    """

    half_life: HalfLife = 63

    _pairwise = True

    def estimate(self, returns: Array, parameters: Mapping[str, Any]) -> Estimate:
        weights = age_weights(len(returns), self.half_life)
        return Estimate(second_moments(returns - returns.mean(axis=0), weights), 1 / np.square(weights).sum())


class IteratedEWMA(CovarianceForecast, kind="iterated_ewma"):
    """A moving volatility for each asset, and a slower moving correlation of the returns divided by it.

    Each return is divided by the volatility known the period before, and clipped at 4.2.

    Parameters
    ----------
    volatility_half_life, correlation_half_life
        The age, in periods or as a span, at which a row counts half as much as the latest.

    References
    ----------
    Johansson, Ogut, Pelger, Schmelzer and Boyd (2023). A simple method for predicting covariance matrices
        of financial returns. arXiv 2305.19484.
    """

    volatility_half_life: HalfLife = 63
    correlation_half_life: HalfLife = 125

    _pairwise = True

    def estimate(self, returns: Array, parameters: Mapping[str, Any]) -> Estimate:
        deviations = returns - returns.mean(axis=0)
        volatilities = moving_volatilities(
            deviations**2, self.volatility_half_life, _ITERATED_CLIP, len(returns)
        )
        standardised = np.clip(deviations / volatilities[:-1], -_ITERATED_CLIP, _ITERATED_CLIP)
        weights = age_weights(len(returns), self.correlation_half_life)
        correlations = split(second_moments(standardised, weights))[1]
        return Estimate(joined(volatilities[-1], correlations), 1 / np.square(weights).sum())


def age_weights(rows: int, half_life: float) -> Array:
    """The weight of each row, oldest first. They add up to 1."""
    weights = np.exp2(-np.arange(rows)[::-1] / half_life)
    return weights / weights.sum()


def second_moments(rows: Array, weights: Array) -> Array:
    """The weighted sum of the rows' outer products."""
    scaled = rows * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def moving_volatilities(squares: Array, half_life: float, clip: float, known: int) -> Array:
    """The volatility before each row and after the last, with moves counted up to `clip` times it.

    NaN is skipped. A floor, set from the first `known` rows, lets a volatility recover from stale prices.
    """
    from portopt.models.covariance.kernels import clipped_volatilities

    return clipped_volatilities(np.ascontiguousarray(squares), 0.5 ** (1 / half_life), clip**2, known)


def load_compiler() -> None:
    """Run the smallest kernel. The first kernel in a process waits half a second for numba to load."""
    recursion(0.0, np.zeros((1, 1)), 0.0)


def recursion(start: Any, news: Array, memory: float) -> Array:
    """x[0] = start, and x[t + 1] = news[t] + memory x[t]. SciPy's filter takes a second to import."""
    from portopt.models.covariance.kernels import accumulate

    rows = np.empty((len(news) + 1, *news.shape[1:]))
    rows[0], rows[1:] = start, news
    accumulate(rows.reshape(len(rows), -1), float(memory))
    return rows
