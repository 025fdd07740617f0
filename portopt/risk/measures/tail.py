"""Measures read from the ranked losses: VaR, CVaR, the worst loss, and the base of all distortions."""

import math
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError, DataError
from portopt.risk.cautions import FEWEST_FOR_TAIL_INDEX, hill_index, infinite_risk_notes
from portopt.risk.measures.base import AtConfidence, RiskMeasure, as_losses

# Sums of probabilities carry rounding: 1 - 0.95 is above 50 / 1000 in floating point.
_PROBABILITY_TOLERANCE = 1e-12
_TIE = 1e-6  # relative to the largest loss; at an optimum, many losses equal the VaR up to rounding


def value_at_risk(losses: Array, probabilities: Array, confidence: float) -> float:
    """The least z with P(loss <= z) >= confidence."""
    if probabilities.min() == probabilities.max():
        rank = max(math.ceil(len(losses) * (confidence - _PROBABILITY_TOLERANCE)), 1) - 1
        return float(np.partition(losses, rank)[rank])
    possible = probabilities > 0
    worst_first = np.argsort(-losses[possible])
    beyond = np.cumsum(probabilities[possible][worst_first])
    position = np.searchsorted(beyond, 1 - confidence + _PROBABILITY_TOLERANCE, side="right")
    return float(losses[possible][worst_first[min(int(position), len(beyond) - 1)]])


def upper_value_at_risk(losses: Array, probabilities: Array, confidence: float) -> float:
    """The least z with P(loss <= z) > confidence."""
    return -value_at_risk(-losses, probabilities, 1 - confidence)


def tail_index(returns: Any, probabilities: Any = None) -> float:
    """Hill's estimate of a in P(loss > x) ~ x^-a, from the worst 2 sqrt(n) losses, taken from the median.

    Moments below order a exist. Daily share returns give about 3; a normal sample of 2,500 gives about 5.

    Parameters
    ----------
    returns, probabilities
        One portfolio's returns, and their probabilities, which are equal by default.
    """
    index = hill_index(*as_losses(returns, probabilities))
    if math.isnan(index):
        raise DataError(
            f"a tail index needs {FEWEST_FOR_TAIL_INDEX} returns or more, with few ties in the tail"
        )
    return index


def var_and_cvar(losses: Array, probabilities: Array, confidence: float) -> tuple[float, float]:
    """VaR and CVaR at one level, from one pass over the losses."""
    var = value_at_risk(losses, probabilities, confidence)
    return var, var + float(probabilities @ np.maximum(losses - var, 0)) / (1 - confidence)


def with_ties(losses: Array, level: float) -> Array:
    """The losses, with those that are within rounding of `level` set to it."""
    return np.where(np.abs(losses - level) <= _TIE * max(losses.max(), -losses.min()), level, losses)


def cvar_at(confidence: float) -> "CVaR":
    """CVaR at a level that has been checked already."""
    return CVaR(confidence, allow_low_confidence=True)


def _share_among(chosen: np.ndarray, probabilities: Array) -> Array:
    shares = probabilities * chosen
    return shares / shares.sum()


class VaR(AtConfidence, kind="var"):
    """Value at risk: the least z with P(loss <= z) >= confidence, never interpolated. It is not convex.

    References
    ----------
    McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management: Concepts, Techniques and
        Tools, revised edition. Princeton University Press.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.VaR(0.75)([0.02, -0.01, -0.03, 0.04]), 6)
    0.01
    """

    convex = False

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return value_at_risk(losses, probabilities, self.confidence)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return _share_among(losses == self.of_losses(losses, probabilities), probabilities)

    def attribution(self, losses: Array, probabilities: Array) -> Array:
        return self.gradient(with_ties(losses, self.of_losses(losses, probabilities)), probabilities)


class UpperVaR(VaR, kind="upper_var"):
    """The upper value at risk: the least z with P(loss <= z) > confidence. It is not convex.

    It exceeds `VaR` only where P(loss <= VaR) is exactly the confidence, as at 95% of 1,000 equally likely
    scenarios; it is then the next worse loss. Every z between the two minimises the formula of `CVaR`.

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2002). Conditional value-at-risk for general loss distributions.
        Journal of Banking & Finance 26(7), 1443-1471.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.UpperVaR(0.75)([0.02, -0.01, -0.03, 0.04]), 6)
    0.03
    """

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return upper_value_at_risk(losses, probabilities, self.confidence)


class Distortion(RiskMeasure):
    """A spectral, or distortion, measure: the mean loss with each tail probability u replaced by psi(u)."""

    def distort(self, tail_probability: Array) -> Array:
        """psi, which is concave and rises from psi(0) = 0 to psi(1) = 1."""
        raise NotImplementedError

    @property
    def robustness_index(self) -> float:
        """The index of qualitative robustness: c, where psi(u) behaves like u^c near 0.

        Under a loss tail P(loss > x) ~ x^-a the measure is finite only if a x c > 1.
        """
        return 1.0

    def _validate(self) -> None:
        curve = self.distort(np.linspace(0, 1, 65))
        steps = np.diff(curve)
        ends_fit = abs(curve[0]) < 1e-9 and abs(curve[-1] - 1) < 1e-9
        if not (ends_fit and (steps > -1e-9).all() and (np.diff(steps) < 1e-9).all()):
            raise ConfigError(
                f"{type(self).__name__} is not coherent: its distortion must be concave and rise from 0 to 1"
            )

    def cautions(self, losses: Array, probabilities: Array) -> tuple[str, ...]:
        return infinite_risk_notes(self.label, self.robustness_index, hill_index(losses, probabilities))

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(self.gradient(losses, probabilities) @ losses)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        worst_first = np.argsort(-losses)
        beyond = np.cumsum(probabilities[worst_first])
        weights = np.empty(len(losses))
        weights[worst_first] = np.diff(self.distort(beyond / beyond[-1]), prepend=0.0)
        return weights


class CVaR(AtConfidence, Distortion, kind="cvar"):
    """Conditional value at risk, or expected shortfall: the mean of the worst 1 - confidence of the losses.

    It is the minimum over z of z + E max(loss - z, 0) / (1 - confidence).

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2002). Conditional value-at-risk for general loss distributions.
        Journal of Banking & Finance 26(7), 1443-1471.
    Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of Banking & Finance
        26(7), 1487-1503.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.CVaR(0.5)([0.02, -0.01, -0.03, 0.04]), 6)
    0.02
    """

    def distort(self, tail_probability: Array) -> Array:
        return np.minimum(tail_probability / (1 - self.confidence), 1.0)

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return var_and_cvar(losses, probabilities, self.confidence)[1]

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        var = value_at_risk(losses, probabilities, self.confidence)
        beyond = probabilities * (losses > var) / (1 - self.confidence)
        return beyond + max(1 - beyond.sum(), 0.0) * _share_among(losses == var, probabilities)

    def attribution(self, losses: Array, probabilities: Array) -> Array:
        return self.gradient(
            with_ties(losses, value_at_risk(losses, probabilities, self.confidence)), probabilities
        )


class WorstLoss(Distortion, kind="worst_loss"):
    """The largest loss that has any probability."""

    def distort(self, tail_probability: Array) -> Array:
        return (tail_probability > 0).astype(float)

    @property
    def robustness_index(self) -> float:
        return 0.0

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(losses[probabilities > 0].max())

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return _share_among(losses == losses[probabilities > 0].max(), probabilities)

    def attribution(self, losses: Array, probabilities: Array) -> Array:
        return self.gradient(with_ties(losses, losses[probabilities > 0].max()), probabilities)
