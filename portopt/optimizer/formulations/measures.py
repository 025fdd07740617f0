"""How each built-in risk measure is optimised: a small class for each."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError
from portopt.optimizer.formulations import downside, drawdowns, entropic  # noqa: F401  # they register themselves
from portopt.optimizer.formulations.base import Formulation, formulate
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.formulations.ranked import Distorted
from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.integer.choices import Quantile
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.atoms import LargestPosition, Norm
from portopt.optimizer.solving.programme.chains import Chain, PowerMean
from portopt.optimizer.solving.programme.model import Square
from portopt.optimizer.solving.programme.outcomes import Outcomes, keeping_latest
from portopt.optimizer.solving.programme.symmetric import Matrix
from portopt.optimizer.solving.programme.variables import Programme
from portopt.risk.measures import deviation
from portopt.risk.measures.distortions import CVaRMixture
from portopt.risk.measures.robust import RobustCVaR
from portopt.risk.measures.smoothed import SmoothedCVaR
from portopt.risk.measures.tail import CVaR, UpperVaR, VaR, WorstLoss, cvar_at

__all__ = ["Formulation", "formulate"]

_TIE = 1e-6


class _CVaR(Distorted, of=CVaR):
    def expression(self, programme: Programme, root: bool) -> Affine:
        return _cvar(programme, self.outcomes, self.measure)


class _CVaRMixture(Distorted, of=CVaRMixture):
    def expression(self, programme: Programme, root: bool) -> Affine:
        return sum(
            (share * _cvar(programme, self.outcomes, cvar) for share, cvar in self.measure.parts), ZERO
        )


class _SmoothedCVaR(Formulation, of=SmoothedCVaR):
    @cached_property
    def _slope_and_intercept(self) -> Callable[[Array], tuple[Array, float]]:
        # A closure on self would be a reference cycle, which would keep the scenarios in memory.
        outcomes, gradient = self.outcomes, self.measure.gradient
        return keeping_latest(
            lambda w: outcomes.combined(gradient(outcomes.losses(w), outcomes.probabilities))
        )

    def value(self, weights: Array) -> float:
        slope, intercept = self._slope_and_intercept(weights)
        return float(slope @ weights + intercept)

    def gradient(self, weights: Array) -> Array:
        return self._slope_and_intercept(weights)[0]

    def curvature_bound(self, weights: Array) -> float:
        """The risk is convex in the weights and in the volatility of its normal part, and rises with that.

        Its Hessian is therefore at least the Hessian of the volatility, times that slope.
        """
        losses, probabilities = self.outcomes.losses(weights), self.outcomes.probabilities
        whole = self.value(weights) - probabilities @ losses
        return float(self.measure._normal_part(losses, probabilities) / whole) if whole > 0 else 0.0


class _RobustCVaR(_CVaR, of=RobustCVaR):
    """The worst case also moves a benchmark that is given as weights, but not one given as returns."""

    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(cvar_at(measure.confidence), exposure)
        benchmark = exposure.benchmark_weights()
        self._premium: float = measure.premium
        self._largest = LargestPosition(
            np.zeros(len(exposure.scenarios.assets)) if benchmark is None else benchmark
        )

    def value(self, weights: Array) -> float:
        return super().value(weights) + self._premium * self._largest.value(weights)

    def contributions(self, weights: Array) -> Array:
        """Positions that tie for the largest share the premium equally."""
        active = weights - self._largest.origin
        tied = np.abs(active) >= (1 - _TIE) * self._largest.value(weights)
        slope = self._premium * np.sign(active) * tied / tied.sum()
        return super().contributions(weights) + self.split(weights, slope, -slope @ self._largest.origin)

    def expression(self, programme: Programme, root: bool) -> Affine:
        return super().expression(programme, root) + self._premium * programme.add(replace(self._largest))


class _WorstLoss(Distorted, of=WorstLoss):
    def expression(self, programme: Programme, root: bool) -> Affine:
        outcomes = self.outcomes
        return programme.add(Excess.worst(outcomes, outcomes.probabilities > 0)) * outcomes.scale


class _VaR(Formulation, of=VaR):
    def expression(self, programme: Programme, root: bool) -> Affine:
        return programme.add(Quantile(self.outcomes, self.measure.confidence)) * self.outcomes.scale


class _UpperVaR(_VaR, of=UpperVaR):
    def expression(self, programme: Programme, root: bool) -> Affine:
        """The VaR at a level that is higher by a tiny part of one scenario's probability."""
        confidence, sliver = self.measure.confidence, 1e-5 * self.outcomes.probabilities.max() + 1e-11
        higher = min(confidence + sliver, (1 + confidence) / 2)
        return programme.add(Quantile(self.outcomes, higher)) * self.outcomes.scale


class _MeanAbsoluteDeviation(Formulation, of=deviation.MeanAbsoluteDeviation):
    def expression(self, programme: Programme, root: bool) -> Affine:
        outcomes = self.outcomes
        return programme.add(Excess(outcomes, outcomes.probabilities, None)) * 2 * outcomes.scale


class _Variance(Formulation, of=deviation.Variance):
    @cached_property
    def _covariance(self) -> Matrix:
        scenarios = self.exposure.scenarios
        if self.measure.covariance is not None:
            return self.measure.covariance.among(scenarios.assets)
        if self.measure.estimator != "sample":
            return deviation.ledoit_wolf(self.outcomes.returns, self.outcomes.probabilities)
        return scenarios.exact_covariance() if scenarios.exact_covariance else self.outcomes.covariance

    @cached_property
    def _square(self) -> Square:
        outcomes, benchmark = self.outcomes, self.exposure.benchmark_weights()
        if benchmark is not None:
            return Square(self._covariance, benchmark)
        if self.measure.covariance is not None:
            raise ConfigError(
                f"{self.measure.label} with a covariance needs the benchmark as weights, not as returns"
            )
        estimate = deviation.covariance if self.measure.estimator == "sample" else deviation.ledoit_wolf
        joint = estimate(np.c_[outcomes.returns, outcomes.offset], outcomes.probabilities)
        tracker = np.linalg.lstsq(joint[:-1, :-1], joint[:-1, -1])[0].astype(float)
        return Square(joint[:-1, :-1], tracker, max(joint[-1, -1] - joint[-1, :-1] @ tracker, 0.0))

    def value(self, weights: Array) -> float:
        return self._square.value(weights)

    def growth(self, weights: Array) -> float:
        return self.power * self.value(weights)

    def _typical_volatility(self) -> float:
        """The unit of the solver's tolerances. A user's matrix may be on another scale than the scenarios."""
        variances = np.sort(self.covariance.diagonal())
        risky = variances[variances > 0]
        return float(risky[len(risky) // 2]) ** 0.5 if len(risky) else 1.0

    def contributions(self, weights: Array) -> Array:
        slope = self._square.gradient(weights) / 2
        return self.split(weights, slope, self._square.floor - slope @ self._square.centre)

    def expression(self, programme: Programme, root: bool) -> Affine:
        scale = self.outcomes.scale if self.measure.covariance is None else self._typical_volatility()
        return programme.add(Norm(self._square.times(scale**-2), not root)) * scale ** (1 if root else 2)

    def variance(self, programme: Programme) -> Affine:
        return _Variance.expression(self, programme, root=False)


class _Volatility(_Variance, of=deviation.Volatility):
    def value(self, weights: Array) -> float:
        return super().value(weights) ** 0.5

    def contributions(self, weights: Array) -> Array:
        return super().contributions(weights) / (self.value(weights) or 1.0)

    def expression(self, programme: Programme, root: bool) -> Affine:
        return super().expression(programme, root=True)


class _Semivariance(Formulation, of=deviation.Semivariance):
    def as_chain(self, root: bool) -> Chain:
        probabilities = self.outcomes.probabilities
        return Chain.of(self.outcomes, PowerMean(probabilities, 2, root)).centred(probabilities)

    def zero_test(self, programme: Programme, costs: Affine) -> Affine | None:
        outcomes = self.outcomes
        worst = programme.add(Excess.worst(outcomes, outcomes.probabilities > 0)) * outcomes.scale
        slope, intercept = outcomes.combined(outcomes.probabilities)
        return worst - (slope @ Affine.variables(0, programme.assets) + intercept)

    def curvature(self, weights: Array) -> Array:
        returns, probabilities = self.outcomes.returns, self.outcomes.probabilities
        losses = self.outcomes.losses(weights)
        return 2 * deviation.second_moments(
            returns, probabilities * (losses > probabilities @ losses), probabilities @ returns
        )

    def in_cvxpy(self, losses: Any, bound: Any, root: bool) -> list[Any]:
        import cvxpy as cp

        probabilities, mean = self.outcomes.probabilities, cp.Variable()
        shortfalls = cp.multiply(np.sqrt(probabilities), cp.pos(losses - mean))
        return [
            mean == probabilities @ losses,
            (cp.norm(shortfalls) if root else cp.sum_squares(shortfalls)) <= bound,
        ]


def _cvar(programme: Programme, outcomes: Outcomes, cvar: CVaR) -> Affine:
    return programme.add(Excess(outcomes, outcomes.probabilities, 1 - cvar.confidence)) * outcomes.scale
