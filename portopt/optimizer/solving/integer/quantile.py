"""Minimising VaR, which is not convex, by a sequence of linear programmes from the CVaR optimum.

Each step excludes the worst scenarios of the last portfolio and minimises the mean of the next worst. That
window narrows until it is the VaR itself (after Larsen, Mausser and Uryasev, 2002). Then single scenarios
near the VaR are moved across it, for as long as that helps.
"""

import time
from dataclasses import replace

import numpy as np

from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.integer.choices import Quantile
from portopt.optimizer.solving.integer.discrete import search, solve
from portopt.optimizer.solving.programme.task import Solution, Task

_NARROWING = (0.7, 0.3)
_WIDER_TAILS = (2.0, 4.0)
_MOST_PASSES = 10
_MOVES_EACH_WAY = 10
_PROGRESS = 1e-9


def minimise_quantile(task: Task, quantile: Quantile) -> Solution:
    """A solution that is no worse than the CVaR optimum; then, if asked for, the mixed-integer search."""
    best = _Descent(task, quantile).run()
    if best.unbounded:
        return best
    if task.solver.exact_var:
        return search(task, best.weights, best)
    return replace(best, optimal=False).noting(
        "VaR is not convex: this portfolio improves on the CVaR optimum or equals it, but is not proved "
        "optimal. The solver's exact_var option searches for the optimum."
    )


class _Descent:
    def __init__(self, task: Task, quantile: Quantile) -> None:
        self._task, self._quantile, self._outcomes = task, quantile, quantile.outcomes
        self._tail = 1 - quantile.confidence
        # With limits on holdings every step is a mixed-integer search, so the steps share one time limit.
        timed = len(task.convex_limits) < len(task.limits)
        self._deadline = time.monotonic() + task.solver.time_limit if timed else np.inf

    def run(self) -> Solution:
        probabilities = self._outcomes.probabilities
        start = self._solve(Excess(self._outcomes, probabilities, self._tail))
        if start.unbounded:
            return start
        # The CVaR of a wider tail is centred nearer the VaR, so it often leads to a better local minimum.
        tails = (self._tail * multiple for multiple in _WIDER_TAILS if self._tail * multiple < 1)
        starts = [start, *(self._solve(Excess(self._outcomes, probabilities, tail), start) for tail in tails)]
        ends = (self._narrowed(begin, rate) for begin in starts for rate in _NARROWING)
        best = min(ends, key=self._task.value)
        for _ in range(_MOST_PASSES):
            moved = self._with_one_moved(best)
            if not self._improves(moved, best):
                break
            best = moved
        return best

    def _narrowed(self, start: Solution, rate: float) -> Solution:
        best = latest = start
        width = rate
        while width * self._tail * len(self._outcomes) >= 0.5:
            probabilities = self._outcomes.probabilities * self._quantile.kept(latest.weights, width)
            left = probabilities.sum()
            latest = self._solve(
                Excess(self._outcomes, probabilities / left, 1 - (1 - self._tail) / left), latest
            )
            best = min(best, latest, key=self._task.value)
            width *= rate
        return self._settled(best)

    def _settled(self, best: Solution) -> Solution:
        """Improve to a local minimum, where no portfolio that excludes the same scenarios does better."""
        for _ in range(_MOST_PASSES):
            latest = self._solve(Excess.worst(self._outcomes, self._quantile.kept(best.weights)), best)
            if not self._improves(latest, best):
                return min(latest, best, key=self._task.value)
            best = latest
        return best

    def _with_one_moved(self, best: Solution) -> Solution:
        kept, losses = self._quantile.kept(best.weights), self._outcomes.losses(best.weights)
        ranked = np.argsort(-losses, kind="stable")
        ranked = ranked[self._outcomes.probabilities[ranked] > 0]
        moves = min(_MOVES_EACH_WAY, len(best.weights), np.count_nonzero(kept) - 1)
        for scenario in (*ranked[kept[ranked]][:moves], *ranked[~kept[ranked]][::-1][:_MOVES_EACH_WAY]):
            changed = kept.copy()
            changed[scenario] = not kept[scenario]
            found = self._settled(self._solve(Excess.worst(self._outcomes, changed), best))
            if self._improves(found, best):
                return found
        return best

    def _solve(self, stand_in: Excess, near: Solution | None = None) -> Solution:
        if near is not None and time.monotonic() > self._deadline:
            return near
        step = replace(self._task.with_atoms({self._quantile: stand_in}), stand_in=True)
        return solve(step, None if near is None else near.weights)

    def _improves(self, found: Solution, best: Solution) -> bool:
        return self._task.value(found) < self._task.value(best) - _PROGRESS * self._task.unit
