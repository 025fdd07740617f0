"""The two concentration bounds that cut a sub-Gaussian distribution off at a radius, tuned on a grid.

Every feasible choice of the tuning parameters gives a valid bound, so the grid costs sharpness only. The
error of an estimate does not change with the distribution's mean or unit, so the work is done for a centred
distribution with transport constant 1. Such a distribution has E exp(beta X^2) <= (1 - 2 beta)^(-1/2), so
that is no extra assumption.
"""

import math

import numpy as np

from portopt.core.arrays import Array
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.tail import CVaR, Distortion
from portopt.risk.uncertainty.concentration import TransportBound, bounded_failure, spectrum_norm

_BETAS = (1 - np.geomspace(0.001, 0.4, 8)) / 2
_RADII = np.geomspace(1.5, 12, 60)
_OUTSIDE_SHARES = np.geomspace(1e-6, 0.7, 20)
_BALL_SHARES = np.linspace(0.1, 0.8, 8)
_LARGEST_MASS_OUTSIDE = 0.7968


def mass_outside(beta: Array, radius: Array) -> Array:
    """Chebyshev's limit on the probability beyond the radius."""
    return np.exp(-beta * radius**2) / np.sqrt(1 - 2 * beta)


def outside_rate(beta: Array, radius: Array, allowance: Array, tilt: Array | None = None) -> Array:
    """The exponential rate, per scenario, of the chance that draws beyond the radius exceed `allowance`."""
    mass = mass_outside(beta, radius)
    if tilt is None:
        tilt = np.clip(np.log(allowance / (2 * radius * mass)) / radius**2, 0, beta * (1 - 1e-9))
    return tilt * radius * allowance / 2 - mass * np.exp(tilt * radius**2)


def inside_rate(beta: Array, radius: Array, distance: Array, constant: Array | None = None) -> Array:
    """The same rate for the draws within the radius to be a Wasserstein `distance` from the truth."""
    mass = mass_outside(beta, radius)
    moment = 1 / np.sqrt(1 - 2 * beta)
    if constant is None:
        constant = np.clip(1 - 2 * radius * np.sqrt(mass * moment) / distance, 0, 1 - 1e-12)
    return constant * distance**2 / 2 - mass * (2 * constant * moment * radius**2 / (1 - constant) + 2)


def log_covering(radius: Array, ball: Array) -> Array:
    """The logarithm of the number of Wasserstein balls that cover the distributions within the radius."""
    return 2 * radius / ball * np.log(16 * math.e * radius / ball)


class SubGaussian(TransportBound):
    """Olivero Quinteros's two-sided bound for CVaR of a continuous distribution. Over 50 times too wide."""

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        tail = 1 - self._require(measure, CVaR).confidence
        error *= math.sqrt(self.transport)
        beta, radius, outside = np.ix_(_BETAS, _RADII, _OUTSIDE_SHARES)
        inside_error = (1 - outside) * error - 2 * radius * mass_outside(beta, radius) / tail
        rate = np.maximum(outside_rate(beta, radius, outside * tail * error), 0)
        inside = bounded_failure(tail, np.maximum(inside_error, 0), 2 * radius, size)
        return float((inside + np.exp(-size * rate)).min())


class Wasserstein(TransportBound):
    """Bolley, Guillin and Villani's two-sided bound, for any distortion with a bounded spectrum."""

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        norm = spectrum_norm(self._require(measure, Distortion), math.inf)
        allowed = error * math.sqrt(self.transport) / norm
        beta, radius, outside, ball_share = np.ix_(_BETAS, _RADII, _OUTSIDE_SHARES, _BALL_SHARES)
        mass = mass_outside(beta, radius)
        ball = np.minimum(ball_share * (1 - outside) * allowed, 0.99 * radius)
        distance = (1 - outside) * allowed - ball - 2 * radius * mass
        feasible = (distance > 0) & (mass <= _LARGEST_MASS_OUTSIDE)
        rate = inside_rate(beta, radius, np.where(feasible, distance, 1.0))
        # The proof covers with balls of half the size, so those are the ones counted.
        inside = np.exp(np.minimum(log_covering(radius, ball / 2) - size * np.maximum(rate, 0), 0))
        beyond = np.exp(-size * np.maximum(outside_rate(beta, radius, outside * allowed), 0))
        return float(np.where(feasible, inside + beyond, 1.0).min())
