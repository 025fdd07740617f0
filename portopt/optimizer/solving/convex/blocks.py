"""Cutting planes for a measure with many piecewise linear terms, such as drawdowns.

The measure is written as the minimum, over a threshold z, of z plus a sum over the terms. For example, CVaR
is the least z + E max(term - z, 0) / tail. The sum is cut into blocks, and each block gets its own planes.
That takes far fewer rounds than adding one plane a round for the whole measure.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.convex.cutting_planes import Convex, Cuts
from portopt.optimizer.solving.programme.model import Indices, Model

_LEAST_EXCESS = 0.1  # of the blocks' mean excess; a plane that cuts off less is left out


class Tangents(NamedTuple):
    """For each block, the plane ``slopes @ weights + intercepts - rebates x z``."""

    slopes: Array
    intercepts: Array
    rebates: Array


@dataclass(frozen=True, eq=False)
class Blocked(Convex):
    """A convex function that is the least, over z >= 0, of z plus a sum over blocks that are not negative.

    `tangents` gives planes under the blocks, which touch them at the given weights.
    """

    tangents: Callable[[Array], Tangents] = field(kw_only=True)

    def cuts(self, model: Model, column: int) -> Cuts:
        # Only the dense interior-point method takes a barrier, and it stalls on so many nearly equal planes.
        return Cuts(self, model, column) if len(model.barrier) else _BlockCuts(self, model, column)


class _BlockCuts(Cuts):
    def __init__(self, atom: Blocked, model: Model, column: int) -> None:
        self._tangents = atom.tangents
        self._threshold = model.add_variables([0.0])
        self._parts = model.add_variables(np.zeros(len(atom.tangents(model.guess).intercepts)))
        model.require_nonnegative(np.append(self._threshold, self._parts))
        model.add_rows((self._parts, 1.0), (self._threshold, 1.0), (column, -1.0))
        super().__init__(atom, model, column)

    def _cut_off(self, point: Array) -> None:
        slopes, intercepts, rebates = tangents = self._tangents(point[: self._model.assets])
        heights = slopes @ point[: self._model.assets] + intercepts - rebates * point[self._threshold]
        excess = np.maximum(heights - point[self._parts], 0)
        self._add(tangents, excess > _LEAST_EXCESS * excess.mean())

    def focus(self, weights: Array) -> None:
        tangents = self._tangents(weights)
        self._add(tangents, tangents.rebates > 0)

    def _add(self, tangents: Tangents, wanted: Indices) -> None:
        if not wanted.any():
            return
        self._model.add_rows(
            (self._model.weights, tangents.slopes[wanted]),
            (self._threshold, -tangents.rebates[wanted, None]),
            (self._parts[wanted, None], -1.0),
            level=-tangents.intercepts[wanted],
        )
