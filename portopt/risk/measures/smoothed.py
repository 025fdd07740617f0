"""`SmoothedCVaR`: expected shortfall with less sampling noise, for choosing weights."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.core.spec import Confidence
from portopt.core.text import level_text
from portopt.risk.measures.base import AtConfidence
from portopt.risk.measures.tail import value_at_risk

# `_normal_mass` is accurate to about 1e-11 while the step times the tail's z-score is below this.
_SHORT_STEP = 0.25


class Kernels(NamedTuple):
    """Each scenario as a normal distribution about its loss.

    `scores` are the losses standardised; `exceedance` and `density` are the standard normal's at the VaR.
    """

    volatility: float
    scores: Array
    exceedance: Array
    density: Array


class SmoothedCVaR(AtConfidence, kind="smoothed_cvar"):
    """The CVaR (expected shortfall) of the loss L, with its shape shrunk towards the normal::

        CVaR of  mean + sqrt(1 - s) (L - mean) + sqrt(s) x volatility x N

    N is standard normal and independent, so the mean and the volatility are kept. Plain CVaR depends on the
    few scenarios in the tail, and an optimiser with many assets overfits them. Here every scenario
    contributes, while skew and heavy tails still count. It is convex and smooth. For a heavy tail it lies
    a little below the CVaR, so use `CVaR` for a cap.

    Parameters
    ----------
    smoothing
        s, the share of the variance that is made normal. Near 0 it is CVaR, and near 1 a normal CVaR.

    References
    ----------
    Scaillet (2004). Nonparametric estimation and sensitivity analysis of expected shortfall. Mathematical
    Finance 14(1).
    """

    smoothing: Confidence = 0.5

    @property
    def label(self) -> str:
        return f"smoothed CVaR {level_text(self.confidence)}"

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(self.gradient(losses, probabilities) @ losses)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        kernels = self._kernels(losses, probabilities)
        if kernels is None:
            return probabilities
        shape = math.sqrt(1 - self.smoothing) * (kernels.exceedance - probabilities @ kernels.exceedance)
        spread = math.sqrt(self.smoothing) * (probabilities @ kernels.density) * kernels.scores
        return probabilities * (1 + (shape + spread) / (1 - self.confidence))

    def _normal_part(self, losses: Array, probabilities: Array) -> float:
        """What the normal term contributes to the risk."""
        kernels = self._kernels(losses, probabilities)
        if kernels is None:
            return 0.0
        tail_mean = float(probabilities @ kernels.density) / (1 - self.confidence)
        return math.sqrt(self.smoothing) * kernels.volatility * tail_mean

    def _kernels(self, losses: Array, probabilities: Array) -> Kernels | None:
        """None if the loss is certain."""
        deviations = losses - probabilities @ losses
        deviations -= probabilities @ deviations  # the mean's rounding matters if the loss is nearly certain
        volatility = math.sqrt(probabilities @ deviations**2)
        if volatility <= 1e-14 * np.abs(losses).max():
            return None
        centres = deviations / volatility * math.sqrt(1 / self.smoothing - 1)
        return Kernels(volatility, deviations / volatility, *_at_var(centres, probabilities, self.confidence))


def _at_var(centres: Array, probabilities: Array, confidence: float) -> tuple[Array, Array]:
    """The tail probability and the density of each unit normal at the VaR of their mixture.

    On the normal scale the mixture's tail is nearly a straight line, so Newton's method takes a few steps.
    Bisection takes over where it leaves the bracket or stalls.
    """
    from scipy.special import ndtr, ndtri

    wanted = ndtri(1 - confidence)
    low, high, step = centres.min() - wanted, centres.max() - wanted, math.inf
    spread = math.sqrt(probabilities @ centres**2)
    level = value_at_risk(centres, probabilities, confidence) - wanted * (math.hypot(1, spread) - spread)
    level = min(max(level, low), high)
    scores = centres - level
    exceedance, density = ndtr(scores), _normal_density(scores)
    while True:
        score = ndtri(np.clip(probabilities @ exceedance, 1e-300, 1 - 1e-16))
        low, high = (level, high) if score > wanted else (low, level)
        newton = (score - wanted) * _normal_density(score) / max(probabilities @ density, 1e-300)
        trusted = low <= level + newton <= high and abs(newton) <= abs(step) / 2
        step = newton if trusted else (low + high) / 2 - level
        if not abs(step) > 1e-13 + 1e-15 * abs(level):
            return exceedance, density
        level += step
        upper, scores = (scores, density), centres - level
        density = _normal_density(scores)
        is_short = abs(step) * (1 + max(abs(score), abs(wanted))) < _SHORT_STEP
        exceedance = exceedance - _normal_mass((scores, density), upper, step) if is_short else ndtr(scores)


def _normal_mass(lower: tuple[Array, Array], upper: tuple[Array, Array], width: float) -> Array:
    """The normal probability between two close z-scores, by Hermite's rule. It is faster than `ndtr`."""
    constant, linear, square = width / 2 - width**3 / 120, width**2 / 10, width**3 / 120
    (low, at_low), (high, at_high) = lower, upper
    return at_low * (constant + low * (square * low - linear)) + at_high * (
        constant + high * (square * high + linear)
    )


def _normal_density(scores: Array) -> Array:
    return np.exp(-0.5 * scores**2 - math.log(2 * math.pi) / 2)
