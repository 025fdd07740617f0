"""Entropic risk and EVaR. Both are worst cases over reweightings that are limited by relative entropy."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.spec import Positive
from portopt.risk.cautions import warn
from portopt.risk.measures.base import AtConfidence, RiskMeasure, as_losses
from portopt.scenarios import as_table

_FEWEST_EFFECTIVE = 20


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The reweighting q of the scenarios at which a measure's dual form is attained.

    Attributes
    ----------
    risk
        The value of the measure.
    probabilities
        q, by scenario. ``Scenarios(returns, q)`` is a stress test.
    expected_loss
        The mean loss under q.
    relative_entropy
        sum q log(q / p).
    effective_scenarios
        1 / sum q^2: how many scenarios the figure rests on.
    """

    risk: float
    probabilities: pd.Series
    expected_loss: float
    relative_entropy: float
    effective_scenarios: float


def tilt(losses: Array, probabilities: Array, aversion: float) -> tuple[float, Array]:
    """log E exp(aversion x loss) / aversion, and probabilities in proportion to p exp(aversion x loss)."""
    worst = losses[probabilities > 0].max()
    exponents = aversion * np.minimum(losses - worst, 0)
    weights = probabilities * np.exp(exponents)
    total = weights.sum()
    # Near 1, the logarithm of the total would lose the digits that a small aversion needs.
    logarithm = math.log1p(probabilities @ np.expm1(exponents)) if total > 0.5 else math.log(total)
    return float(worst + logarithm / aversion), weights / total


def _relative_entropy(tilted: Array, probabilities: Array) -> float:
    used = tilted > 0
    return float(tilted[used] @ np.log(tilted[used] / probabilities[used]))


class _Tilted(RiskMeasure):
    """A measure whose worst-case probabilities grow exponentially with the loss."""

    def _solve(self, losses: Array, probabilities: Array) -> tuple[float, Array]:
        raise NotImplementedError

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return self._solve(losses, probabilities)[0]

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return self._solve(losses, probabilities)[1]

    @property
    def robustness_index(self) -> float:
        """0: the true value is infinite under any loss tail that falls like a power."""
        return 0.0

    def cautions(self, losses: Array, probabilities: Array) -> tuple[str, ...]:
        if len(losses) < 10 * _FEWEST_EFFECTIVE:
            return ()
        effective = 1 / np.square(self.gradient(losses, probabilities)).sum()
        if effective >= _FEWEST_EFFECTIVE:
            return ()
        return (
            f"{self.label} rests on about {effective:.1f} of {len(losses):,} scenarios. It assumes that the "
            "losses have exponential moments; under a heavy tail it keeps growing with the sample.",
        )

    def worst_case(self, returns: Any, probabilities: Any = None) -> WorstCase:
        """The risk, with the worst-case probabilities of the scenarios."""
        losses, weights = as_losses(returns, probabilities)
        warn(self.cautions(losses, weights))
        risk, tilted = self._solve(losses, weights)
        return WorstCase(
            risk=risk,
            probabilities=pd.Series(tilted, index=as_table(returns).index, name="probability"),
            expected_loss=float(tilted @ losses),
            relative_entropy=_relative_entropy(tilted, weights),
            effective_scenarios=float(1 / (tilted @ tilted)),
        )


class Entropic(_Tilted, kind="entropic"):
    """Entropic risk, log E exp(aversion x loss) / aversion. It is convex and time consistent, not coherent.

    For normal returns the risk is -mean + aversion x variance / 2.

    Parameters
    ----------
    aversion
        The coefficient of absolute risk aversion, for returns as fractions.
    """

    aversion: Positive = 10.0

    def _solve(self, losses: Array, probabilities: Array) -> tuple[float, Array]:
        return tilt(losses, probabilities, self.aversion)

    @property
    def label(self) -> str:
        return f"Entropic {self.aversion:g}"


class EVaR(AtConfidence, _Tilted, kind="evar"):
    """Entropic value at risk: the least over a > 0 of (log E exp(a x loss) - log(1 - confidence)) / a.

    It is coherent, and lies between CVaR and the worst loss.

    References
    ----------
    Ahmadi-Javid, A. (2012). Entropic value-at-risk: a new coherent risk measure. Journal of Optimization
        Theory and Applications 155(3), 1105-1123.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.EVaR(0.5)([0.02, -0.01, -0.03, 0.04]), 6)
    0.023627
    """

    def _solve(self, losses: Array, probabilities: Array) -> tuple[float, Array]:
        from scipy.optimize import brentq

        possible = losses[probabilities > 0]
        worst, spread = float(possible.max()), float(np.ptp(possible))
        at_worst = probabilities * (losses == worst)
        budget = -math.log1p(-self.confidence)

        def unspent(log_aversion: float) -> float:
            _, tilted = tilt(losses, probabilities, math.exp(log_aversion) / spread)
            return budget - _relative_entropy(tilted, probabilities)

        if at_worst.sum() >= (1 - self.confidence) * (1 - 1e-12) or unspent(40) >= 0:
            return worst, at_worst / at_worst.sum()
        aversion = math.exp(brentq(unspent, -40, 40, xtol=1e-13)) / spread
        risk, tilted = tilt(losses, probabilities, aversion)
        return risk + budget / aversion, tilted
