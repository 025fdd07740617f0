"""A mean or a root mean square of many piecewise linear terms, by a cutting plane for each block of them.

The kinks of different blocks then need no planes in common, which takes far fewer rounds than one plane a
round on the whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Indices, Model
from portopt.optimizer.solving.programme.variables import Atom, Refiner

_TOLERANCE = 2e-9
_BLOCKS = 40


@dataclass(frozen=True, eq=False)
class MeanOfTerms(Atom):
    """(sum of probability x term^power)^(1 / power), for convex terms that are not negative.

    `terms` gives their values at some weights, and `slopes` a subgradient of each. The power is 1 or 2.
    `whole` is the same function, for the plain programme.
    """

    terms: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    probabilities: Array
    power: int
    whole: Atom

    def value(self, weights: Array) -> float:
        return float(self.probabilities @ self.terms(weights) ** self.power) ** (1 / self.power)

    def relax(self, model: Model, columns: Indices) -> Refiner | None:
        if model.plain and not model.linear:
            return self.whole.relax(model, columns)
        return _BlockCuts(self, model, int(columns[0]))


class _BlockCuts(Refiner):
    """The mean t is at least the sum of the blocks' parts, each a sum of p x term^power / t^(power - 1)."""

    def __init__(self, atom: MeanOfTerms, model: Model, column: int) -> None:
        self._atom, self._model, self._column = atom, model, column
        count = len(atom.probabilities)
        self._firsts = np.unique(np.linspace(0, count, _BLOCKS, endpoint=False).astype(int))
        self._parts = model.add_variables(np.zeros(len(self._firsts)))
        model.require_nonnegative(self._parts)
        model.add_rows((self._parts, 1.0), (column, -1.0))
        self.focus(model.guess)

    def refine(self, point: Array) -> bool:
        weights, bound = point[: self._model.assets], point[self._column]
        understated = self._atom.value(weights) - bound > _TOLERANCE * max(bound, 1.0)
        if understated:
            self._cut(weights, point)
        return bool(understated)

    def focus(self, weights: Array) -> None:
        self._cut(weights, None)

    def _cut(self, weights: Array, point: Array | None) -> None:
        """The blocks' tangents at these weights; only those that `point` breaks, if there is one."""
        atom, power = self._atom, self._atom.power
        terms = atom.terms(weights)
        relative = terms / (atom.value(weights) or 1.0)
        prices = power * atom.probabilities * relative ** (power - 1)
        slopes = np.add.reduceat(prices[:, None] * atom.slopes(weights), self._firsts)
        values = np.add.reduceat(prices * terms, self._firsts)
        rebates = np.add.reduceat((power - 1) * atom.probabilities * relative**power, self._firsts)
        cut = np.ones(len(values), dtype=bool)
        if point is not None:
            excess = values - rebates * point[self._column] - point[self._parts]
            cut = excess >= 0.1 * excess.mean()
        self._model.add_rows(
            (self._model.weights, slopes[cut]),
            (self._column, -rebates[cut, None]),
            (self._parts[cut, None], -1.0),
            level=(slopes @ weights - values)[cut],
        )
