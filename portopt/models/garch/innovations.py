"""The distributions of the standardised innovations: the maps between the unit interval and residuals."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from portopt.core.arrays import Array

Innovations = Literal["fitted", "empirical", "pareto"]

SMALLEST_PROBABILITY = 1e-10
_TAIL_SHARE = 0.1
_HEAVIEST_PARETO_TAIL = 0.45
_NODES = 256


class Distribution(Protocol):
    """A continuous distribution."""

    def quantile(self, probabilities: Array) -> Array:
        """The inverse of `cdf`."""

    def cdf(self, values: Array) -> Array:
        """The probability of an innovation at or below each value."""


def distribution_of(kind: Innovations, shape: tuple[float, ...], residuals: Array) -> Distribution:
    """The fitted distribution with this `shape` (nothing, nu, or nu and lambda), or the residuals' own."""
    if kind == "fitted":
        return SkewedT(*shape) if shape else Normal()
    empirical = Empirical(np.sort(residuals) - residuals.mean())
    return ParetoTails(empirical) if kind == "pareto" else empirical


def ranks(values: Array) -> Array:
    """Ranks divided by n + 1; ties share their mean rank."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[group] / (len(values) + 1)


def inside(probabilities: Array) -> Array:
    """Clip probabilities as vinecopulib does, because the quantiles at 0 and 1 are infinite."""
    return np.clip(probabilities, SMALLEST_PROBABILITY, 1 - SMALLEST_PROBABILITY)


class Normal:
    """The standard normal distribution."""

    def quantile(self, probabilities: Array) -> Array:
        from scipy.special import ndtri

        return ndtri(inside(probabilities))

    def cdf(self, values: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(values)


@dataclass(frozen=True)
class SkewedT:
    """Hansen's skewed t with mean 0 and variance 1: two halves of Student's t, stretched by 1 -+ skew."""

    nu: float
    skew: float = 0.0

    def quantile(self, probabilities: Array) -> Array:
        probabilities, (shift, scale) = inside(probabilities), self._standardisation
        if not self.skew:
            distance = self._distance(np.minimum(probabilities, 1 - probabilities))
            return np.copysign(distance, probabilities - 0.5)
        side = np.where(probabilities < (1 - self.skew) / 2, -1.0, 1.0)
        stretch = 1 + side * self.skew
        tail = np.where(side < 0, probabilities, 1 - probabilities) / stretch
        return (side * stretch * self._distance(tail) - shift) / scale

    def cdf(self, values: Array) -> Array:
        from scipy.special import stdtr

        shift, scale = self._standardisation
        from_mode = scale * values + shift
        stretch = 1 + np.sign(from_mode) * self.skew
        tail = stdtr(self.nu, -np.abs(from_mode) / stretch * math.sqrt(self.nu / (self.nu - 2)))
        return np.where(from_mode < 0, (1 - self.skew) * tail, 1 - (1 + self.skew) * tail)

    @cached_property
    def _standardisation(self) -> tuple[float, float]:
        nu = self.nu
        peak = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * (nu - 2))
        shift = 4 * self.skew * peak * (nu - 2) / (nu - 1)
        return shift, math.sqrt(1 + 3 * self.skew**2 - shift**2)

    def _distance(self, tail: Array) -> Array:
        """The upper quantile of the unit-variance t, from a table: exact quantiles cost 20 times more."""
        position = _table_position(tail)
        cell = np.minimum(position.astype(np.intp), _NODES - 2)
        offset = position - cell
        constant, linear, square, cube = (terms.take(cell) for terms in self._cubics)
        return constant + offset * (linear + offset * (square + offset * cube))

    @cached_property
    def _cubics(self) -> tuple[Array, Array, Array, Array]:
        """The Hermite cubic of each cell of the table, good to about seven digits."""
        from scipy.special import stdtrit

        nu, roots = self.nu, 1 + _TABLE_STEP * np.arange(_NODES)
        tails = 0.5 * np.exp(1 - roots**2)
        values = -stdtrit(nu, tails)
        log_peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * nu)
        densities = np.exp(log_peak - (nu + 1) / 2 * np.log1p(values**2 / nu))
        unit = math.sqrt((nu - 2) / nu)
        values, slopes = unit * values, unit * 2 * _TABLE_STEP * roots * tails / densities
        rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
        return values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise


_TABLE_STEP = (math.sqrt(1 - math.log(SMALLEST_PROBABILITY)) - 1) / (_NODES - 1)


def _table_position(tail: Array) -> Array:
    return (np.sqrt(1 - np.log(2 * tail)) - 1) / _TABLE_STEP


@dataclass(frozen=True, eq=False)
class Empirical:
    """Straight lines through the sorted residuals at i / (n + 1). It never goes beyond the extremes."""

    values: Array

    def quantile(self, probabilities: Array) -> Array:
        position = np.clip(probabilities * (len(self.values) + 1) - 1, 0, len(self.values) - 1)
        cell = np.minimum(position.astype(np.intp), len(self.values) - 2)
        return self.values[cell] + (position - cell) * np.diff(self.values)[cell]

    def cdf(self, values: Array) -> Array:
        return np.interp(values, self.values, np.arange(1, len(self.values) + 1) / (len(self.values) + 1))


@dataclass(frozen=True, eq=False)
class ParetoTails:
    """An empirical centre, with a generalised Pareto distribution for the outer tenth on each side."""

    centre: Empirical

    def quantile(self, probabilities: Array) -> Array:
        from scipy.special import boxcox

        probabilities = inside(probabilities)
        values = self.centre.quantile(probabilities)
        for side, threshold, shape, scale in self._tails:
            tail = probabilities if side < 0 else 1 - probabilities
            beyond = tail < _TAIL_SHARE
            values[beyond] = threshold + side * scale * boxcox(_TAIL_SHARE / tail[beyond], shape)
        return values

    def cdf(self, values: Array) -> Array:
        from scipy.special import inv_boxcox

        probabilities = self.centre.cdf(values)
        for side, threshold, shape, scale in self._tails:
            beyond = side * (values - threshold) > 0
            tail = _TAIL_SHARE / inv_boxcox(side * (values[beyond] - threshold) / scale, shape)
            probabilities[beyond] = tail if side < 0 else 1 - tail
        return probabilities

    @cached_property
    def _tails(self) -> list[tuple[float, float, float, float]]:
        thresholds = self.centre.quantile(np.array([_TAIL_SHARE, 1 - _TAIL_SHARE]))
        return [
            (side, threshold, *_pareto_fit(side * (self.centre.values - threshold)))
            for side, threshold in zip((-1.0, 1.0), thresholds, strict=True)
        ]


def _pareto_fit(distances: Array) -> tuple[float, float]:
    """The shape and scale of the positive distances, by Hosking and Wallis's probability-weighted moments.

    The shape is kept in [0, 0.45], so that the tail is unbounded and has a finite variance.
    """
    excesses = np.sort(distances[distances > 0])
    if len(excesses) < 2:
        return 0.0, max(float(excesses.sum()), SMALLEST_PROBABILITY)
    mean, weighted = excesses.mean(), (excesses * np.linspace(1, 0, len(excesses))).mean()
    spread = max(mean - 2 * weighted, SMALLEST_PROBABILITY * mean)
    shape = float(np.clip(2 - mean / spread, 0, _HEAVIEST_PARETO_TAIL))
    return shape, float(mean * (1 - shape))
