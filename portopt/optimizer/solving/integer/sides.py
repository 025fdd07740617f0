"""Which assets are long and which are short, by a local search over convex programmes.

With the sides fixed, books of given sizes are linear conditions. An asset that ends at zero can change sides
at no loss, and after those the smallest positions are the likeliest to gain by it.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.convex.tightening import solve_convex
from portopt.optimizer.solving.integer.choices import Sides
from portopt.optimizer.solving.programme.conditions import TOLERANCE
from portopt.optimizer.solving.programme.model import Infeasible
from portopt.optimizer.solving.programme.task import Solution, Task

_FEWEST_SOLVES = 40
_SOLVES_TIMES_ASSETS = 1_500
_PROGRESS = 1e-7


class SideSearch:
    """For a task whose only discrete atom is `sides`. A choice of sides is a mask of the short assets."""

    def __init__(self, task: Task, sides: Sides) -> None:
        self._task, self._sides = task, sides
        self._tried: set[bytes] = set()

    def starts(self, weights: Array) -> Iterator[np.ndarray]:
        """Sides near some weights that miss the sizes: their own, and the lowest as the short book."""
        # Neutral books of least risk start from weights of zero, which rounding error must not rank.
        sides, lowest_first = self._sides, np.argsort(np.round(weights / TOLERANCE), kind="stable")
        forced, allowed = sides.upper <= 0, sides.lower < 0
        ranked = lowest_first[(allowed & ~forced)[lowest_first]]
        room = np.cumsum(np.append(-sides.lower[forced].sum(), -sides.lower[ranked]))
        fewest = int(np.searchsorted(room, sides.short - TOLERANCE))
        own = np.count_nonzero(weights[ranked] < -TOLERANCE)
        even = round(len(ranked) * sides.short / (sides.long + sides.short))
        for count in (own, even):
            yield forced | np.isin(np.arange(len(weights)), ranked[: max(count, fewest)])

    def best(self, starts: Iterable[np.ndarray], guess: Array) -> Solution | None:
        """The best of the local optima that the starts lead to; None if none of them is feasible."""
        ends = []
        for short in starts:
            if (solution := self._solve(short, guess)) is not None:
                ends.append(self._descend(solution, short))
        return min(ends, key=self._task.value, default=None)

    def _descend(self, best: Solution, short: np.ndarray) -> Solution:
        """The effort is counted in solves and not in seconds, so that the answer repeats."""
        task, moves = self._task, self._moves(best.weights, short)
        last = len(self._tried) + max(_FEWEST_SOLVES, _SOLVES_TIMES_ASSETS // len(short))
        while len(self._tried) < last and (moved := next(moves, None)) is not None:
            found = self._solve(moved, best.weights)
            if found is not None and task.value(found) < task.value(best) - _PROGRESS * task.unit:
                best, moves = found, self._moves(found.weights, moved)
        return best

    def _moves(self, weights: Array, short: np.ndarray) -> Iterator[np.ndarray]:
        """The idle assets change sides: alone, then with one more or with a long and a short one."""
        sizes, either = np.abs(weights), self._sides.either
        idle = either & (sizes <= 10 * TOLERANCE)
        yield short ^ idle
        longs, shorts = (np.flatnonzero(either & ~idle & side).tolist() for side in (~short, short))
        changes = [*map(list, itertools.product(longs, shorts)), *([at] for at in longs + shorts)]
        for change in sorted(changes, key=lambda change: sum(sizes[at] for at in change)):
            moved = short ^ idle
            moved[change] ^= True
            yield moved

    def _solve(self, short: np.ndarray, guess: Array) -> Solution | None:
        if short.tobytes() in self._tried:
            return None
        self._tried.add(short.tobytes())
        try:
            return solve_convex(self._task.with_atoms({self._sides: self._sides.fixed(short)}), guess)
        except (Infeasible, SolverError):
            return None
