"""Newton steps on a convex function that has a Hessian, safeguarded by its cutting planes."""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.convex.cutting_planes import TOLERANCE, Cuts
from portopt.optimizer.solving.programme.model import Model, ModelSolution, Square
from portopt.optimizer.solving.programme.symmetric import Cached

_LEAST_DAMPING = 2e-4
# At a portfolio with no volatility (a tip), this multiple of the covariance stands in for the Hessian.
_TIP_CURVATURE = 30.0
_LEAST_DAMPING_AT_TIP = 1e-8  # the stand-in could hide a gentle slope, so the last steps almost drop it
_MISSES_AT_TIP = 3  # failed steps before a tip is surrounded with planes, which is done once in a solve
_FAST = 0.01  # Newton's method is converging while each predicted gain is below this share of the last
_HIGHEST_PRICE = 1e4  # multipliers grow without limit when a cap is infeasible


class _Centre(NamedTuple):
    """The best point so far, the model's objective there, and by how much it understates each function."""

    point: ModelSolution
    objective: float
    gaps: Array
    exact: bool


class Newton:
    """A proximal bundle method, whose proximal term is the Hessian of the Lagrangian x `damping`.

    The term keeps each solution near the best point so far, the centre. On a smooth function this gives
    Newton steps. At a kink the cutting planes take over. The planes are valid everywhere, so an infeasible
    model proves that the task is infeasible. If only a guess is needed, the method stops once the predicted
    gain is below `close_enough`.

    A portfolio with no volatility, such as cash, is the tip of a cone and has no Hessian. To prove it optimal
    takes more planes than there are assets, so they are added together.
    """

    def __init__(self, model: Model, functions: list[Cuts], close_enough: float = 0.0) -> None:
        self._model, self._functions, self._close_enough = model, functions, close_enough
        self._centre: _Centre | None = None
        self._damping, self._predicted, self._misses = 1.0, np.inf, 0
        self._move_to(model.guess, np.ones(len(functions)))

    def step(self, point: ModelSolution) -> ModelSolution | None:
        """Take in the latest solution. Return the optimum, or None if the model must be solved again."""
        prices = np.array([sum(point.duals[plane].sum() for plane in f.planes) for f in self._functions])
        objective = self._model.objective(point.x)
        gaps = np.array([function.gap(point.x) for function in self._functions])
        understated = [function.refine(point.x) for function in self._functions]
        latest, centre = _Centre(point, objective, gaps, not any(understated)), self._centre
        predicted = np.inf if centre is None else centre.objective + prices @ centre.gaps - objective
        achieved = predicted - prices @ gaps
        if self._close_enough and max(abs(predicted), gaps.max()) <= self._close_enough:
            return point
        allowance = (
            2 * TOLERANCE * max(abs(objective), prices @ [f.size(point.x) for f in self._functions], 1.0)
        )
        negligible = predicted <= allowance
        is_converging, self._predicted = abs(predicted) < _FAST * self._predicted, abs(predicted)
        if negligible and centre is not None and (centre.exact or latest.exact):
            best = latest if latest.exact and (achieved >= 0 or not centre.exact) else centre
            weights = best.point.x[: self._model.assets]
            weakest = max(_LEAST_DAMPING, min(f.atom.curvature_bound(weights) for f in self._functions))
            weakest = _LEAST_DAMPING_AT_TIP if self._tips else weakest
            # A strong proximal term can hide a gentle slope, so the answer must also hold under a weak one.
            # The predicted gain grows at most in inverse proportion to the proximal weight.
            if self._damping <= weakest or abs(predicted) * self._damping < allowance * weakest:
                return best.point
            if is_converging and best is latest:  # one more Newton step is quicker than a weak term
                for function in self._functions:
                    function.focus(weights)
            else:
                self._damping = max(self._damping / 100, weakest / 2)
            self._centre = best
            self._move_to(weights, prices)
        elif negligible or latest.exact or achieved >= 0.1 * predicted:
            self._centre = latest
            if achieved > 0.95 * predicted and not negligible:  # the estimated Hessian is too large
                self._damping = max(self._damping / 2, _LEAST_DAMPING)
            self._move_to(point.x[: self._model.assets], prices)
        else:
            self._stay(prices)
        return None

    def _stay(self, prices: Array) -> None:
        """Improve the model of the centre, after a step that gained too little."""
        if self._is_unpriced and prices.any():  # a cap that was slack at the centre gave no proximal term
            self._move_to(self._model.guess.copy(), prices)
        elif self._tips:
            self._misses += 1
            if self._misses == _MISSES_AT_TIP:
                for function, covariance in self._tips.items():
                    function.surround(self._model.guess, covariance)

    def _move_to(self, weights: Array, prices: Array) -> None:
        halves = self._damping / 2 * np.clip(prices, 0.0, _HIGHEST_PRICE)
        self._is_unpriced = prices.max() < TOLERANCE
        tips = {f: f.atom.tip(weights) for f in self._functions if f.atom.curvature}
        self._tips = {f: covariance for f, covariance in tips.items() if covariance is not None}
        first, *others = (
            (self._tips[f] * _TIP_CURVATURE if f in self._tips else f.atom.curvature(weights)) * half
            for f, half in zip(self._functions, halves, strict=True)
            if f.atom.curvature is not None
        )
        self._model.proximity = Square(Cached(len(weights), sum(others, first).__getitem__), weights.copy())
        self._model.start[: len(weights)] = weights
