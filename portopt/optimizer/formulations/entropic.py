"""The measures that rest on an exponential moment."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.solving.convex.cutting_planes import Convex
from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.programme.chains import Chain, EntropicTail
from portopt.optimizer.solving.programme.outcomes import Outcomes, keeping_latest
from portopt.risk.measures import deviation
from portopt.risk.measures.entropic import Entropic, EVaR

_LARGEST_GAIN = 100.0  # in typical returns; if a portfolio gains more, Newton steps replace the chain


class _Entropic(Formulation, of=Entropic):
    def curvature(self, weights: Array) -> Array:
        tilted = self.sensitivities(self.outcomes.losses(weights))
        return self.measure.aversion * deviation.covariance(self.outcomes.returns, tilted)

    def in_cvxpy(self, losses: Any, bound: Any, root: bool) -> list[Any]:
        return _exponential_moment(
            self.outcomes, losses - bound, 1 / (self.measure.aversion * self.outcomes.scale)
        )


class _EVaR(Formulation, of=EVaR):
    def __init__(self, measure: Any, exposure: Exposure) -> None:
        """The value, the gradient and the Hessian share one search for the best aversion."""
        super().__init__(measure, exposure)
        self._solve = keeping_latest(partial(measure._solve, probabilities=self.outcomes.probabilities))

    def value(self, weights: Array) -> float:
        return float(self._solve(self.outcomes.losses(weights))[0])

    def sensitivities(self, losses: Array) -> Array:
        return self._solve(losses)[1]

    def atom(self, root: bool) -> Convex:
        """With fewer scenarios in the tail than assets, the optimum may be that of the worst loss."""
        atom, possible = super().atom(root), self.outcomes.probabilities > 0
        tail_size = (1 - self.measure.confidence) / self.outcomes.probabilities[possible].min()
        if tail_size > self.outcomes.returns.shape[1]:
            return atom
        return replace(atom, ceiling=replace(Excess.worst(self.outcomes, possible), least_spread=tail_size))

    def as_chain(self, root: bool) -> Chain:
        tail = EntropicTail(self.outcomes.probabilities, self.measure.confidence)
        return Chain.of(self.outcomes, tail, lift=_LARGEST_GAIN)

    def curvature(self, weights: Array) -> Array:
        losses = self.outcomes.losses(weights)
        return evar_curvature(self.outcomes, losses, self.sensitivities(losses))

    def in_cvxpy(self, losses: Any, bound: Any, root: bool) -> list[Any]:
        return evar_in_cvxpy(self.outcomes, self.measure.confidence, losses, bound)


def _best_aversion(probabilities: Array, losses: Array, tilted: Array) -> float:
    """The aversion behind EVaR's worst-case probabilities: the slope of log(tilted / p) on the losses."""
    used, deviations = tilted > 0, losses - tilted @ losses
    covariance = (tilted * deviations)[used] @ np.log(tilted[used] / probabilities[used])
    return max(float(covariance / (tilted @ deviations**2 or np.inf)), 0.0)


def evar_curvature(outcomes: Outcomes, losses: Array, tilted: Array) -> Array:
    """The entropic Hessian at the best aversion, corrected for the change in that aversion."""
    probabilities, assets = outcomes.probabilities, outcomes.returns.shape[1]
    deviations = losses - tilted @ losses
    variance = tilted @ deviations**2
    if variance <= 1e-12 * outcomes.scale**2:
        return np.zeros((assets, assets))
    aversion = _best_aversion(probabilities, losses, tilted)
    comovement = outcomes.combined(tilted * deviations)[0]
    tilted_covariance = deviation.covariance(outcomes.returns, tilted)
    return aversion * (tilted_covariance - np.outer(comovement, comovement) / variance)


def evar_in_cvxpy(outcomes: Outcomes, confidence: float, losses: Any, bound: Any) -> list[Any]:
    import cvxpy as cp

    tolerance = cp.Variable(nonneg=True)
    return _exponential_moment(outcomes, losses - bound - tolerance * np.log1p(-confidence), tolerance)


def _exponential_moment(outcomes: Outcomes, excess: Any, tolerance: Any) -> list[Any]:
    """E exp(excess / tolerance) <= 1."""
    import cvxpy as cp

    possible = outcomes.probabilities > 0
    probabilities = outcomes.probabilities[possible]
    moments = cp.Variable(len(probabilities))
    return [
        cp.ExpCone(excess[possible], tolerance * np.ones(len(probabilities)), moments),
        probabilities @ moments <= tolerance,
    ]
