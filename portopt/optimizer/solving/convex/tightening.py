"""Solving a convex task: solve a relaxation, and tighten it until it is exact at its solution."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.core.threads import single_threaded
from portopt.errors import SolverError
from portopt.optimizer.solving.backends.active_set import ActiveSet
from portopt.optimizer.solving.backends.clarabel import InteriorPoint
from portopt.optimizer.solving.backends.dense_interior import DenseInterior
from portopt.optimizer.solving.backends.highs import DualSimplex
from portopt.optimizer.solving.convex.cutting_planes import Convex, Cuts
from portopt.optimizer.solving.convex.newton import Newton
from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.convex.smoothing import is_nearly_smooth, smoothed
from portopt.optimizer.solving.convex.unbounded import UNBOUNDED, OutOfReach, touches, widening
from portopt.optimizer.solving.programme.model import (
    WIDE,
    Backend,
    Infeasible,
    Model,
    ModelSolution,
    Stalled,
    Unbounded,
)
from portopt.optimizer.solving.programme.task import Solution, Task
from portopt.optimizer.solving.programme.variables import Refiner

_MOST_ROUNDS = 5_000
_MOST_NEWTON_ROUNDS = 1_000
_LAST_CHANCE = 4
_UNTIMED_ROUNDS = 30  # screening needs fewer, so a large problem is not stopped for its size
_LEAST_PATIENCE = 60.0  # in seconds; a shorter time limit is meant for mixed-integer searches
_SAMPLING_STEP = 4
_NARROW_BAND = 0.4
_LARGE_QUADRATIC, _LARGE_LINEAR = 5_000, 150_000  # coefficients; above them, the dense method is faster
_LONG_SHORT_PIVOTS = 4  # how many times more pivots the simplex method needs when most assets are held
# From so many assets, the dense method is faster than Clarabel: with market impact or a chain, and otherwise.
_SEVERAL_ASSETS, _MANY_ASSETS = 8, 30


def solve_convex(task: Task, guess: Array | None = None) -> Solution:
    """The optimum of a task without discrete atoms. A good guess saves time but does not change it."""
    return widening(
        lambda reach: _solve_within(task, guess, reach), lambda found: task.value(found) / task.unit
    )


def solve_near(task: Task, guess: Array, moving: int, cutoff: float) -> Solution:
    """A quicker `solve_convex`, for a close guess from which at most `moving` weights can move.

    It may raise `Infeasible` as soon as a relaxation shows that the objective cannot get below `cutoff`.
    """
    ceiling = (cutoff - task.objective.constant[0]) / task.unit
    return widening(
        lambda reach: _solve_from(task, guess, reach, ceiling=ceiling, moving=moving),
        lambda found: task.value(found) / task.unit,
    )


def solve_roughly(task: Task, guess: Array) -> Array:
    """Weights near the optimum, for a heuristic. They may break the limits slightly."""
    return _solve_from(task, guess, UNBOUNDED, rough=True).weights


def solve_tangent(task: Task) -> Solution:
    """The weights of greatest reward / volatility, for a task that minimises variance - reward."""
    constant = task.objective.constant[0] / task.unit
    return _solve_from(task, task.first_guess, UNBOUNDED, tangent=True, constant=constant)


def can_chain(task: Task) -> bool:
    """Whether one of the task's measures can be solved quickly as a chain."""
    has_chain = any(
        atom.as_chain and not atom.chain_is_large for atom in task.atoms if isinstance(atom, Convex)
    )
    return (has_chain and not task.uses_cvxpy) or _suits_wide_chain(task)


def _suits_wide_chain(task: Task) -> bool:
    """Whether there are many assets, and one risk, which lies in a short tail.

    With a second risk, the chain would start again in each of that risk's rounds.
    """
    risks = [atom for atom in task.atoms if atom.is_risk]
    if len(risks) != 1 or task.uses_cvxpy or task.programme.assets < WIDE:
        return False
    tail = risks[0].ceiling if isinstance(risks[0], Convex) else risks[0]
    return isinstance(tail, Excess) and tail.suits_chain


def solve_quotient(task: Task, guess: Array, is_short: bool) -> Solution:
    """The weights of least risk / reward, for a task that minimises risk + price x minus the reward."""
    if _suits_wide_chain(task):
        with contextlib.suppress(SolverError):
            return _solve_from(task, guess, UNBOUNDED, chained="most held", quotient=True)
    chained = "always" if is_short else "where quicker"
    return _solve_from(task, guess, UNBOUNDED, chained=chained, quotient=True)


def _solve_within(task: Task, guess: Array | None, reach: float) -> Solution:
    if _suits_wide_chain(task):
        with contextlib.suppress(SolverError):
            return _solve_from(task, task.first_guess if guess is None else guess, reach, chained="most held")
    screened = [] if task.solver.plain else [atom for atom in task.atoms if isinstance(atom, Excess)]
    spare = max((atom.scenarios_to_spare for atom in screened), default=1.0)
    smooth = {atom: smoothed(atom) for atom in screened if is_nearly_smooth(atom)}
    if guess is None:
        guess = task.first_guess
        stages = range(int(np.log(max(spare, 1.0)) / np.log(_SAMPLING_STEP)), 0, -1)
        for stage in stages[:1] if smooth else stages:
            with contextlib.suppress(Infeasible):  # the full problem may still be feasible
                guess = _improved(task, guess, reach, sampling=_SAMPLING_STEP**stage)
    if solution := _by_shortcut(task, guess, reach):
        return solution
    if not smooth:
        return _solve_from(task, guess, reach)
    guess = _improved(task.with_atoms(smooth), guess, reach, close_enough=1 / spare)
    return _solve_from(task, guess, reach, band=_NARROW_BAND)


def _by_shortcut(task: Task, guess: Array, reach: float) -> Solution | None:
    """The optimum by an atom's `ceiling` or chain, which need no cutting planes. None if neither gives it."""
    if task.uses_cvxpy or task.programme.assets < _SEVERAL_ASSETS:
        return None
    functions = [atom for atom in task.atoms if isinstance(atom, Convex)]
    if ceilings := {atom: atom.ceiling for atom in functions if atom.ceiling}:
        with contextlib.suppress(SolverError, Infeasible):
            return _solve_from(task.with_atoms(ceilings), guess, reach)
    if any(atom.as_chain and (atom.chain_is_quicker or not atom.curvature) for atom in functions):
        with contextlib.suppress(SolverError):
            return _solve_from(task, guess, reach, chained="where quicker")
    return None


def _improved(task: Task, guess: Array, reach: float, **style: Any) -> Array:
    """A better guess from an approximation of the task. If that fails, the old guess is returned."""
    try:
        rough = _solve_from(task, guess, reach, **style)
    except SolverError:
        return guess
    return guess if rough.unbounded else rough.weights


def _solve_from(
    task: Task,
    guess: Array,
    reach: float,
    close_enough: float = 0.0,
    ceiling: float = np.inf,
    rough: bool = False,
    **style: Any,
) -> Solution:
    model, keys, refiners = task.relax(guess, **style)
    if model.quotient and refiners:
        raise SolverError("a quotient cannot be refined")
    functions = [refiner for refiner in refiners if isinstance(refiner, Cuts)]
    newton = Newton(model, functions, close_enough) if any(f.atom.curvature for f in functions) else None
    others = [refiner for refiner in refiners if newton is None or refiner not in functions]
    backend = _Boxed(_backend(task, model, refiners), model, reach * task.programme.capital)
    rounds = _MOST_ROUNDS if newton is None else _MOST_NEWTON_ROUNDS
    switches = _switches(task, model, functions) if newton else {}
    patience = max(task.solver.time_limit, _LEAST_PATIENCE)
    deadline = time.monotonic() + patience
    for done in range(rounds):
        if done >= _UNTIMED_ROUNDS and time.monotonic() > deadline:
            raise _unconverged(
                f"{backend.name} did not converge in its time_limit, {patience:g} s", functions
            )
        if done in switches:
            with contextlib.suppress(SolverError, Infeasible):
                if (solution := switches[done](guess, reach)).optimal or done == max(switches):
                    return solution
        # The backends' matrices are small. On a busy machine, threads make them up to ten times slower.
        with single_threaded():
            latest = backend.solve()
        if ceiling < np.inf and not (newton or latest.provisional) and model.objective(latest.x) >= ceiling:
            raise Infeasible
        tightened = [refiner.refine(latest.x) for refiner in others]
        is_final = not latest.provisional or (rough and newton is None)
        if is_final and not any(tightened) and (point := latest if newton is None else newton.step(latest)):
            for refiner in others:
                refiner.confirm(point)
            weights = point.x[: model.assets]
            multipliers = {limit: task.unit * point.duals[key] for limit, key in keys.items()}
            solution = Solution(
                weights, backend.name, multipliers, unbounded=backend.holds_back(weights), unique=point.unique
            )
            return _not_proved(solution) if point.rough else solution
    raise _unconverged(f"{backend.name} did not converge in {rounds:,} rounds", functions)


def _unconverged(message: str, functions: list[Cuts]) -> SolverError:
    if not functions or any(function.atom.in_cvxpy for function in functions):
        return SolverError(message)
    return Stalled(f"{message}; if scenarios are few for each asset, use more, or limit short sales")


def _switches(task: Task, model: Model, functions: list[Cuts]) -> dict[float, Callable[..., Solution]]:
    """Other methods to try, by round. Near a kink, Newton's method can need hundreds of rounds.

    An answer that is not proved optimal is taken only from the last of them.
    """
    if task.solver.plain or model.assets < _SEVERAL_ASSETS:
        return {}
    stalled = max(function.atom.rounds_to_stall for function in functions)
    switches: dict[float, Callable[..., Solution]] = {}
    if not model.chain and any(function.atom.as_chain for function in functions):
        switches[stalled // 2] = partial(_solve_from, task, chained="always")
    if model.assets >= _MANY_ASSETS and all(function.atom.in_cvxpy for function in functions):
        switches[stalled] = switches[_LAST_CHANCE * stalled] = partial(_solve_from, task.in_cvxpy())
    return switches


def _not_proved(solution: Solution) -> Solution:
    return replace(solution, optimal=False).noting(
        f"{solution.solver} stopped short of its tolerances: this portfolio meets the constraints, but is "
        "not proved optimal."
    )


def _backend(task: Task, model: Model, refiners: list[Refiner]) -> Backend:
    cones = model.norms or model.logarithms or model.products
    is_dense_only = model.chain or len(model.barrier)
    if is_dense_only and (model.logarithms or task.uses_cvxpy):
        raise SolverError("no backend takes this combination of terms")
    if model.tangent:
        if refiners or model.norms or len(model.squares) > 1 or task.uses_cvxpy:
            raise SolverError("the active set cannot take this ratio")
        return ActiveSet(model, None)
    if task.uses_cvxpy:
        from portopt.optimizer.solving.backends.cvxpy import Cvxpy

        return Cvxpy(model, task.solver, timed=not task.part_of_search)
    few_rounds = all(refiner.settles_quickly for refiner in refiners)
    if is_dense_only:
        return DenseInterior(model, None, few_rounds)
    if cones:
        conic = InteriorPoint(model)
        least = _MANY_ASSETS if model.norms else _SEVERAL_ASSETS
        is_smooth = not model.logarithms and model.assets >= least
        other = DenseInterior(model, conic, few_rounds) if is_smooth else conic
        return ActiveSet(model, other) if is_smooth and model.all_squares and not model.norms else other
    if model.all_squares:
        conic, large = InteriorPoint(model), model.entries >= _LARGE_QUADRATIC
        return ActiveSet(model, DenseInterior(model, conic, few_rounds) if large else conic)
    simplex = DualSimplex(model)  # only the simplex method has the warm start that many rounds need
    holds_many = min(model.assets, model.moving) >= WIDE and not model.is_long_only
    is_large = model.entries >= _LARGE_LINEAR / (_LONG_SHORT_PIVOTS if holds_many else 1)
    return DenseInterior(model, simplex, few_rounds) if few_rounds and is_large else simplex


class _Boxed:
    """Wraps a backend, and adds wide bounds on the weights (a box) if the model is unbounded.

    A relaxation can be unbounded when its task is not. The box is also added after a very long Newton step,
    which would stall the solver or give badly scaled cutting planes, and after a backend has failed on
    weights without bounds.
    """

    def __init__(self, backend: Backend, model: Model, width: float) -> None:
        self._backend, self._model, self._width = backend, model, width
        self._boxed = False

    @property
    def name(self) -> str:
        return self._backend.name

    def solve(self) -> ModelSolution:
        if self._boxed:
            try:
                return self._backend.solve()
            except (Infeasible, Unbounded):
                raise OutOfReach from None
        stepping = self._model.proximity is not None
        needs_box = [Unbounded, SolverError] if stepping or not self._model.is_bounded else [Unbounded]
        with contextlib.suppress(*needs_box):
            point = self._backend.solve()
            if not (stepping and touches(point.x[: self._model.assets], self._width)):
                return point
        self._boxed = True
        for sign in (1.0, -1.0):
            self._model.add_rows((self._model.weights[:, None], sign), level=self._width)
        return self.solve()

    def holds_back(self, weights: Array) -> bool:
        return self._boxed and touches(weights, self._width)
