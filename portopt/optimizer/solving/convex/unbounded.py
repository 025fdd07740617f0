"""Problems whose weights have no bounds. They are solved within artificial bounds (a box) that widen.

Solvers are more accurate in a narrow box. An optimum that does not touch its box is the true optimum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.programme.model import Infeasible
from portopt.optimizer.solving.programme.task import Solution

UNBOUNDED = 1e4
"""Weights that reach this multiple of the budget count as unbounded."""

_REACHES = (10.0, 300.0, UNBOUNDED)
_PROGRESS = 1e-7


class OutOfReach(Infeasible):
    """A problem has no solution within its box, but may have one beyond."""


def touches(weights: Array, width: float) -> bool:
    return bool(np.abs(weights).max() > 0.99 * width)


def widening(attempt: Callable[[float], Solution], score: Callable[[Solution], float]) -> Solution:
    """The first solution inside its box. If every one touches its box, the last, marked as unbounded.

    `attempt` takes the box's width as a multiple of the budget. `score` is to be minimised, and is of
    about unit size.
    """
    best = None
    for reach in _REACHES:
        try:
            found = attempt(reach)
        except OutOfReach:
            continue
        except SolverError:
            if best is None or reach < UNBOUNDED:
                raise
            break  # positions of hundreds of times the budget were still growing
        if best is not None and _much_larger(found, best) and score(found) >= score(best) - _PROGRESS:
            return replace(best, unbounded=False).noting(
                "The optimum is not unique: other portfolios do as well, some with far larger or smaller "
                "positions. Add Bounds or a Leverage limit to choose among them."
            )
        if not found.unbounded:
            return found
        best = found
    if best is None:
        raise Infeasible
    return best


def _much_larger(found: Solution, best: Solution) -> bool:
    return touches(found.weights, 2 * np.abs(best.weights).max())
