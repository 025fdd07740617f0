"""`Formulation`: how a risk measure becomes part of a programme. `measures` holds the special cases."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.solving.convex.cutting_planes import Convex, Shift
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.chains import Chain
from portopt.optimizer.solving.programme.outcomes import Outcomes, keeping_latest
from portopt.optimizer.solving.programme.symmetric import Matrix, Symmetric
from portopt.optimizer.solving.programme.variables import Atom, Programme
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.relative import Relative

_FORMULATIONS: dict[type, type["Formulation"]] = {}
_FORMULA = ("of_losses", "gradient", "tail")
_PATH_NODES = 32
_NO_VARIANCE = 1e-12  # in units of the outcomes' scale
_LEAST_ROUNDS, _SCENARIOS_PER_ROUND = 15, 100


class Formulation:
    """A measure as a function of the weights. This base class serves any convex measure with a gradient.

    A subclass declared with ``of=Measure`` serves that measure, and those derived from it that keep its
    `of_losses` and `gradient`. With ``general=True`` it relies on no formula, and serves all of them.

    Parameters
    ----------
    measure, exposure
        The risk measure, and the scenarios' losses as a function of the weights.

    Attributes
    ----------
    curved
        Whether `curvature` helps to find the optimum.
    in_cvxpy
        Takes cvxpy's losses, a bound and `root`, and gives constraints that state "risk <= bound" in units
        of the outcomes' scale. Without it, the plain programme also uses cutting planes.
    as_chain
        Takes `root`, and gives the measure in a form that the dense interior-point method solves directly.
    """

    curved = general = True
    in_cvxpy: Callable[..., list[Any]] | None = None
    as_chain: Callable[..., Chain] | None = None

    def __init_subclass__(cls, of: type | None = None, general: bool = False) -> None:
        cls.general = general
        if of is not None:
            _FORMULATIONS[of] = cls

    def __init__(self, measure: Any, exposure: Exposure) -> None:
        self.measure = measure
        self.exposure = exposure

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.exposure.at_horizon

    @property
    def degree(self) -> float | None:
        """The measure's degree in the weights."""
        return self.measure.degree

    @property
    def power(self) -> float:
        """The power of a return that the risk is measured in."""
        return self.degree or 1

    def value(self, weights: Array) -> float:
        return float(self.measure.of_losses(self.outcomes.losses(weights), self.outcomes.probabilities))

    def net_value(self, weights: Array, costs: float) -> float:
        """The risk once the costs are taken from every outcome."""
        if self.measure.translation_equivariant is None:
            return self.measure.of_losses(self.outcomes.losses(weights) + costs, self.outcomes.probabilities)
        return self.value(weights) + costs * self.measure.translation_equivariant

    def growth(self, weights: Array) -> float:
        """How fast the risk grows as the deviations of a portfolio's return are scaled up."""
        losses = self.outcomes.losses(weights)
        return abs(float(self.sensitivities(losses) @ (losses - self.outcomes.probabilities @ losses)))

    def sensitivities(self, losses: Array) -> Array:
        """The gradient of the measure in the losses."""
        return self.measure.gradient(losses, self.outcomes.probabilities)

    def attribution(self, losses: Array) -> Array:
        """`sensitivities`, with the weight of tied losses shared among them."""
        return self.measure.attribution(losses, self.outcomes.probabilities)

    def gradient(self, weights: Array) -> Array:
        return self.outcomes.combined(self.sensitivities(self.outcomes.losses(weights)))[0]

    def curvature(self, weights: Array) -> Matrix:
        """The Hessian if the returns were elliptical, so that risk = mean + k x volatility."""
        losses, probabilities = self.outcomes.losses(weights), self.outcomes.probabilities
        mean, variance = probabilities @ losses, self.outcomes.variance(weights)
        if variance <= _NO_VARIANCE * self.outcomes.scale**2:
            return Symmetric.diagonal(np.zeros(len(weights)))
        if self.outcomes.offset is None:
            comovement = self.outcomes.covariance @ weights
        else:
            comovement = self.outcomes.combined(probabilities * (losses - mean))[0]
        spread = abs(self.value(weights) - mean * bool(self.measure.translation_equivariant))
        return (Symmetric.outer(comovement) * (-1 / variance) + self._covariance) * (spread / variance)

    def tip(self, weights: Array) -> Matrix | None:
        """The covariance in units of the scale, if the risk is of degree 1 and the loss is certain."""
        outcomes = self.outcomes
        is_tip = self.degree == 1 and outcomes.variance(weights) <= _NO_VARIANCE * outcomes.scale**2
        return outcomes.covariance * outcomes.scale**-2 if is_tip else None

    def curvature_bound(self, weights: Array) -> float:
        """A number k such that the true Hessian is at least k x `curvature`."""
        return 0.0

    def contributions(self, weights: Array) -> Array:
        """Each asset's risk contribution: weight x marginal risk, averaged over scales from 0 to 1.

        This is the Aumann-Shapley allocation. For a homogeneous measure it equals Euler's rule.
        """
        losses = self.outcomes.losses(weights)
        if self.degree:
            average = self.attribution(losses) / self.degree
        else:
            nodes, shares = np.polynomial.legendre.leggauss(_PATH_NODES)
            steps = zip((nodes + 1) / 2, shares / 2, strict=True)
            # The fraction is u^3, which crowds the nodes near 0, where the gradient turns fastest.
            parts = (share * 3 * u**2 * self.sensitivities(u**3 * losses) for u, share in steps)
            average = sum(parts, np.zeros(len(losses)))
        return self.split(weights, *self.outcomes.combined(average))

    def split(self, weights: Array, slope: Array, intercept: float | Array) -> Array:
        """``slope @ weights + intercept`` by asset. The intercept is split by the shares of the budget."""
        return weights * (slope + intercept * self.exposure.market_values)

    def cautions(self, weights: Array) -> tuple[str, ...]:
        """The measure's warnings about its estimate at these weights."""
        return self.measure.cautions(self.outcomes.losses(weights), self.outcomes.probabilities)

    def expression(self, programme: Programme, root: bool) -> Affine:
        """The risk as an expression; with `root`, in the units of a return even if it is a variance."""
        return self._added(programme, self.atom(root), root)

    def atom(self, root: bool) -> Convex:
        """The risk or its root, in units of the outcomes' scale."""
        unit, in_cvxpy = self.outcomes.scale**self.power, self.in_cvxpy
        atom = Convex(
            keeping_latest(lambda weights: self.value(weights) / unit),
            lambda weights: self.gradient(weights) / unit,
            keeping_latest(lambda weights: self.curvature(weights) * (1 / unit)) if self.curved else None,
            in_cvxpy and (lambda weights, bound: in_cvxpy(self._cvxpy_losses(weights), bound, root)),
            as_chain=partial(self.as_chain, root) if self.as_chain and self._is_chainable else None,
            curvature_bound=self.curvature_bound,
            tip=self.tip,
            rounds_to_stall=self._rounds_to_stall if in_cvxpy else np.inf,
        )
        return atom.root(self.power) if root and self.power > 1 else atom

    def net_expression(self, programme: Programme, root: bool, costs: Affine) -> Affine:
        """`expression`, once the costs are taken from every outcome."""
        equivariant = self.measure.translation_equivariant
        if equivariant is not None or not (costs.varies or costs.constant.any()):
            return self.expression(programme, root) + (costs if equivariant else 0.0)
        atom = self.shifted_atom(Shift.of(programme, costs * (1 / self.outcomes.scale)))
        return self._added(programme, atom.root(self.power) if root and self.power > 1 else atom, root)

    def variance(self, programme: Programme) -> Affine | None:
        """The variance as an expression, if the measure is the variance or the volatility."""
        return None

    def zero_test(self, programme: Programme, costs: Affine) -> Affine | None:
        """A piecewise linear expression that is at most 0 exactly where the risk is 0; None if not needed.

        Newton's method converges very slowly to a risk of 0, so a linear programme looks for one first.
        """
        return None

    def shifted_atom(self, shift: Shift) -> Convex:
        """The risk of the losses plus a cost, for a measure that is not translation equivariant."""
        outcomes, scale, unit = self.outcomes, self.outcomes.scale, self.outcomes.scale**self.power
        slopes = keeping_latest(
            lambda w: self.sensitivities(outcomes.losses(w) + scale * shift.value(w)) / unit
        )
        return Convex(
            lambda weights: self.net_value(weights, scale * shift.value(weights)) / unit,
            lambda weights: outcomes.combined(slopes(weights))[0],
            lambda weights: self.curvature(weights) * (1 / unit),
            shift=shift,
            shift_slope=lambda weights: scale * float(slopes(weights).sum()),
        )

    @property
    def _is_chainable(self) -> bool:
        """The tail of a chain gives every row a multiplier, which an impossible scenario cannot have."""
        return bool(self.outcomes.probabilities.all())

    @property
    def _rounds_to_stall(self) -> int:
        return _LEAST_ROUNDS + len(self.outcomes) // _SCENARIOS_PER_ROUND

    def _added(self, programme: Programme, atom: Atom, root: bool) -> Affine:
        return programme.add(atom) * self.outcomes.scale ** (1 if root else self.power)

    @property
    def covariance(self) -> Array:
        """The assets' covariance matrix, as the measure sees it."""
        return np.asarray(self._covariance)

    @cached_property
    def _covariance(self) -> Matrix:
        return self.outcomes.covariance

    def _cvxpy_losses(self, weights: Any) -> Any:
        slopes, intercepts = self.outcomes.rows(np.arange(len(self.outcomes)))
        return (slopes @ weights + intercepts) / self.outcomes.scale


def formulate(measure: RiskMeasure, exposure: Exposure) -> Formulation:
    """The formulation of the measure's nearest base class that has the same formula."""
    if isinstance(measure, Relative):
        return formulate(measure.risk, replace(exposure, relative=measure))
    own = type(measure)
    for cls in own.__mro__:
        is_same = all(getattr(own, name, None) is getattr(cls, name, None) for name in _FORMULA)
        if cls in _FORMULATIONS and (is_same or _FORMULATIONS[cls].general):
            return _FORMULATIONS[cls](measure, exposure)
    return Formulation(measure, exposure)
