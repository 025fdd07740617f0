"""Choosing which assets to hold, by a local search over convex programmes.

The search drops the smallest positions of the convex optimum until the limits on holdings are met. It then
tries each other asset with a favourable reduced cost, best first. The asset is added, or replaces a small
position.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.convex.tightening import solve_convex, solve_near
from portopt.optimizer.solving.integer.choices import Positions
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.conditions import TOLERANCE, LinearCondition
from portopt.optimizer.solving.programme.model import Infeasible
from portopt.optimizer.solving.programme.task import Solution, Task

_MOST_SOLVES = 200
_SMALLEST_TRIED_FIRST = 3
_SHARE_DROPPED = 0.1
_PROGRESS = 1e-7


class _Candidate(NamedTuple):
    """The convex optimum on some assets, and the reduced costs of buying or selling each other asset."""

    solution: Solution
    value: float
    rising: Array
    falling: Array

    @property
    def held(self) -> np.ndarray:
        return np.abs(self.solution.weights) > TOLERANCE

    def smallest_first(self) -> list[int]:
        sizes = np.where(self.held, np.abs(self.solution.weights), np.inf)
        return np.argsort(sizes, kind="stable")[: self.held.sum()].tolist()


class SupportSearch:
    """The search. Its limit is on solves and not seconds, so the result is reproducible."""

    def __init__(self, task: Task, relaxed: Array) -> None:
        self._task, self._relaxed, self._sells_short = task, relaxed, bool(relaxed.min() < -TOLERANCE)
        self._caps = replace(task, limits=tuple(filter(self._caps_a_count, task.limits)))
        self._tried: dict[bytes, _Candidate | None] = {}
        self._cutoff = np.inf

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether the only decisions are which assets to hold."""
        holdings_only = all(isinstance(atom, Positions) for atom in task.atoms if atom.discrete)
        return holdings_only and not any(limit.discrete for limit in task.limits)

    def best(self, guess: Array | None) -> Solution | None:
        """The best local optimum, no worse than the assets of `guess` give; None if no portfolio is found."""
        starts = [self._relaxed] if guess is None else [guess, self._relaxed]
        if not (firsts := [first for start in starts if (first := self._thinned(start))]):
            return None
        best, last = min(firsts, key=lambda first: first.value), len(self._tried) + _MOST_SOLVES
        moves = self._neighbours(best)
        while len(self._tried) < last and (moved := next(moves, None)):
            if self._beats(moved, best) and (found := self._allowed(moved)) and self._beats(found, best):
                best, moves = found, self._neighbours(found)
        return best.solution

    def _thinned(self, weights: Array) -> _Candidate | None:
        latest = self._on(np.abs(weights) > TOLERANCE, weights)
        while latest and latest.held.any():
            if found := self._allowed(latest):
                return found
            leaving = max(int(_SHARE_DROPPED * latest.held.sum()), 1)
            latest = self._without(latest, latest.smallest_first()[:leaving])
        return latest and self._allowed(latest)

    def _neighbours(self, best: _Candidate) -> Iterator[_Candidate]:
        """The additions and swaps to try. If adding an asset gains nothing, swapping it in cannot gain."""
        self._cutoff = best.value
        weights, gains = best.solution.weights, best.rising + self._sells_short * best.falling
        swaps = [] if self._caps.limits else [(best, -1)]
        yield from self._drops(swaps, slice(_SMALLEST_TRIED_FIRST))
        for asset in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]:
            wider = self._on(best.held | (np.arange(len(weights)) == asset), weights)
            if wider and self._beats(wider, best):
                yield wider
                swaps.append((wider, asset))
                yield from self._drops(swaps[-1:], slice(_SMALLEST_TRIED_FIRST))
        yield from self._drops(
            sorted(swaps, key=lambda swap: swap[0].value), slice(_SMALLEST_TRIED_FIRST, None)
        )

    def _drops(self, swaps: list[tuple[_Candidate, int]], ranks: slice) -> Iterator[_Candidate]:
        """Each candidate without one of its positions, from the smallest up, but never the one just added."""
        for wider, added in swaps:
            for asset in wider.smallest_first()[ranks]:
                if asset != added and (found := self._without(wider, [asset])):
                    yield found

    def _without(self, candidate: _Candidate, assets: list[int]) -> _Candidate | None:
        support = candidate.held
        support[assets] = False
        return self._on(support, candidate.solution.weights)

    def _on(self, support: np.ndarray, guess: Array) -> _Candidate | None:
        if (key := support.tobytes()) not in self._tried:
            self._tried[key] = self._solved(support, guess)
        return self._tried[key]

    def _solved(self, support: np.ndarray, guess: Array) -> _Candidate | None:
        task, outside = self._task, Affine.variables(0, len(support))[~support]
        zero = np.zeros(len(outside))
        held = [LinearCondition("weight", outside, sense, zero) for sense in ("<=", ">=") if len(zero)]
        try:
            confined = replace(task, limits=(*task.convex_limits, *held))
            found = solve_near(confined, guess, int(support.sum()), self._cutoff)
        except (Infeasible, SolverError):
            return None
        prices = np.zeros((2, len(support)))
        for side, limit in enumerate(held):
            prices[side, ~support] = found.multipliers[limit]
        return None if found.unbounded else _Candidate(found, task.value(found), *prices)

    def _allowed(self, candidate: _Candidate) -> _Candidate | None:
        """The best portfolio that holds the same assets and meets every limit."""
        task, weights = self._task, candidate.solution.weights
        if not task.violations(weights):
            return candidate
        if not self._caps.violations(weights):
            with contextlib.suppress(Infeasible, SolverError):
                found = solve_convex(task.decided_at(weights), weights)
                return candidate._replace(solution=found, value=task.value(found))
        return None

    def _caps_a_count(self, limit: object) -> bool:
        return (
            isinstance(limit, LinearCondition)
            and limit.sense == "<="
            and not self._task.is_convex(limit.expression)
        )

    def _beats(self, one: _Candidate, other: _Candidate) -> bool:
        return one.value < other.value - _PROGRESS * self._task.unit
