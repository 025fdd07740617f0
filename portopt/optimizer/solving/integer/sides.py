"""Choosing which assets are long and which are short, by a local search over convex programmes.

With the sides fixed, the sizes of the books are linear constraints. An asset whose weight is 0 can change
sides without loss, so the search tries those first, and then the smallest positions. With many assets, single
moves are too slow. The search then starts from annealing, which moves many assets at once.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.convex.tightening import solve_convex, solve_roughly
from portopt.optimizer.solving.integer.choices import Sides
from portopt.optimizer.solving.programme.conditions import TOLERANCE
from portopt.optimizer.solving.programme.model import Infeasible
from portopt.optimizer.solving.programme.task import Solution, Task

_FEWEST_SOLVES = 40
_SOLVES_TIMES_ASSETS = 1_500
_PROGRESS = 1e-7
_MANY_ASSETS = 75
_SOLVES_AMONG_MANY = 4
_TEMPERATURES = (1.0, 1.0, 1.0, 1.0, 0.8, 0.8, 0.6, 0.6, 0.4, 0.2, 1e-6, 1e-6)  # of the mean position
_MOMENTUM = 0.8


class SideSearch:
    """The search, for a task whose only discrete atom is `sides`. A choice is a mask of the shorts."""

    def __init__(self, task: Task, sides: Sides) -> None:
        self._task, self._sides = task, sides
        self._tried: set[bytes] = set()

    def starts(self, weights: Array) -> Iterator[np.ndarray]:
        """Two starting choices, for weights that miss the book sizes: by their signs, and by their ranks."""
        # A neutral fund of least risk starts from zero weights. Their rounding errors must not set the ranks.
        sides, lowest_first = self._sides, np.argsort(np.round(weights / TOLERANCE), kind="stable")
        forced, allowed = sides.upper <= 0, sides.lower < 0
        ranked = lowest_first[(allowed & ~forced)[lowest_first]]
        room = np.cumsum(np.append(-sides.lower[forced].sum(), -sides.lower[ranked]))
        fewest = int(np.searchsorted(room, sides.short - TOLERANCE))
        own = np.count_nonzero(weights[ranked] < -TOLERANCE)
        even = round(len(ranked) * sides.short / (sides.long + sides.short))
        for count in (own, even):
            yield forced | np.isin(np.arange(len(weights)), ranked[: max(count, fewest)])

    def search(self, relaxed: Array, guess: Array | None) -> Solution | None:
        """The best local optimum from the sides of `guess`, and from those near the `relaxed` weights."""
        given, usual = [] if guess is None else [guess < -TOLERANCE], list(self.starts(relaxed))
        if np.count_nonzero(self._sides.either) >= _MANY_ASSETS:
            annealed = self._annealed(usual[-1], relaxed)
            short = np.where(self._sides.either, annealed < 0, usual[-1])
            if found := self.best([*given, short], annealed, _SOLVES_AMONG_MANY):
                return found
        return self.best([*given, *usual], relaxed)

    def _annealed(self, short: np.ndarray, weights: Array) -> Array:
        """Replace |weight| by a soft sign x weight and solve. Repeat as the signs harden towards 1 or -1."""
        sides, signs, before = self._sides, np.where(short, -1.0, 1.0), None
        for temperature in _TEMPERATURES:
            try:
                weights = solve_roughly(self._task.with_atoms({sides: sides.linearised(signs)}), weights)
            except (Infeasible, SolverError):
                signs = np.sign(signs)
                continue
            ahead, before = weights if before is None else weights + _MOMENTUM * (weights - before), weights
            soft = np.tanh(ahead / (temperature * np.abs(ahead).mean()))
            signs = np.where(sides.either, soft * np.abs(ahead).sum() / (soft @ ahead), signs)
        return weights

    def best(self, starts: Iterable[np.ndarray], guess: Array, solves: int | None = None) -> Solution | None:
        """The best of the local optima that the starts lead to; None if none of them is feasible."""
        ends = []
        for short in starts:
            if (solution := self._solve(short, guess)) is not None:
                ends.append(self._descend(solution, short, solves))
        return min(ends, key=self._task.value, default=None)

    def _descend(self, best: Solution, short: np.ndarray, solves: int | None) -> Solution:
        """Search to a local optimum. Solves are counted, not seconds, so the result is reproducible."""
        task, moves = self._task, self._moves(best.weights, short)
        last = len(self._tried) + (solves or max(_FEWEST_SOLVES, _SOLVES_TIMES_ASSETS // len(short)))
        while len(self._tried) < last and (moved := next(moves, None)) is not None:
            found = self._solve(moved, best.weights)
            if found is not None and task.value(found) < task.value(best) - _PROGRESS * task.unit:
                best, moves = found, self._moves(found.weights, moved)
        return best

    def _moves(self, weights: Array, short: np.ndarray) -> Iterator[np.ndarray]:
        """The moves to try. Assets at 0 change sides alone, then with one held asset or a long-short pair."""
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
