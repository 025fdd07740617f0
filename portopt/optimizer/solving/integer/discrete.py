"""Tasks with binary decisions, solved by outer approximation.

A mixed-integer linear relaxation proposes the decisions and gives a lower bound. The convex task with those
decisions fixed gives a portfolio, and so an upper bound. The relaxation is tightened at both solutions until
the bounds meet, or time runs out.
"""

import contextlib
import time
from dataclasses import replace

import numpy as np

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.errors import SolverError
from portopt.optimizer.solving.backends.highs import branch_and_bound
from portopt.optimizer.solving.convex.tightening import solve_convex
from portopt.optimizer.solving.integer.choices import Sides
from portopt.optimizer.solving.integer.sides import SideSearch
from portopt.optimizer.solving.integer.supports import SupportSearch
from portopt.optimizer.solving.programme.affine import ZERO
from portopt.optimizer.solving.programme.conditions import TOLERANCE
from portopt.optimizer.solving.programme.model import Infeasible, Model, ModelSolution, Stopped
from portopt.optimizer.solving.programme.task import Solution, Task

_GAP = 1e-6
_MOST_SIDES_PROVED = 10


def solve(task: Task, guess: Array | None = None) -> Solution:
    """The optimum of any task."""
    if not task.discrete:
        return solve_convex(task, guess)
    objective = task.objective if task.is_convex(task.objective) else ZERO
    relaxed = _without_counts(replace(task, objective=objective), guess)
    if objective is task.objective and not relaxed.unbounded and not task.violations(relaxed.weights):
        return relaxed
    if not task.solver.local_search:
        return search(task, relaxed.weights, _largest_positions(task, relaxed.weights))
    if SupportSearch.suits(task) and (best := SupportSearch(task, relaxed.weights).best(guess)):
        return _locally_best(task, best, relaxed)
    return search(task, relaxed.weights, _largest_positions(task, relaxed.weights)).noting(
        "The local search does not apply or found no portfolio, so the mixed-integer search was run.",
        "fallback",
    )


def _locally_best(task: Task, best: Solution, relaxed: Solution) -> Solution:
    gap, bounded = task.value(best) - task.value(relaxed), relaxed.optimal and not relaxed.unbounded
    return _reported(task, best, optimal=False, method="local search").noting(
        "This portfolio comes from a local search, and is not proved optimal"
        f"{_within(task, gap if bounded else np.inf)}.",
        "not_proved",
    )


def _without_counts(task: Task, guess: Array | None) -> Solution:
    """The best solution under the convex limits and any on the sizes of the books."""
    sides = next((atom for atom in task.atoms if isinstance(atom, Sides)), None)
    if sides is None:
        return solve_convex(replace(task, limits=task.convex_limits), guess)
    kept = task.with_atoms({sides: sides.fixed(None)}).convex_limits
    return _with_books(replace(task, limits=kept), sides, guess)


def _with_books(task: Task, sides: Sides, guess: Array | None) -> Solution:
    """Solve the relaxation in which an asset may be both long and short. If none is, that is optimal."""
    relaxed = solve_convex(task.with_atoms({sides: sides.fixed(None)}), guess)
    if not task.violations(relaxed.weights):
        return relaxed
    best = SideSearch(task, sides).search(relaxed.weights, guess)
    if best is None:
        feasible = search(replace(task, objective=ZERO), relaxed.weights).weights
        best = SideSearch(task, sides).best([feasible < -TOLERANCE], feasible)
    gap = np.inf if best is None else task.value(best) - task.value(relaxed)
    if best is not None and relaxed.optimal and gap <= _GAP * task.unit:
        return best
    if best is None or sides.exact or np.count_nonzero(sides.either) <= _MOST_SIDES_PROVED:
        return search(task, relaxed.weights if best is None else best.weights, best)
    return replace(best, optimal=False).noting(
        "Books of fixed sizes are not convex: the sides come from a local search, so this portfolio is not "
        f"proved optimal{_within(task, gap)}. The exact option of Books searches for the optimum.",
        "not_proved",
    )


def search(task: Task, guess: Array, best: Solution | None = None) -> Solution:
    """The best solution that the mixed-integer search finds in its time, and no worse than `best`."""
    deadline = time.monotonic() + task.solver.time_limit
    model, _, refiners = task.relax(guess, linear=True)
    bound, stop = -np.inf, None
    while (seconds := deadline - time.monotonic()) > 0:
        try:
            point = _propose(task, model, seconds)
        except Stopped as error:
            stop = error
            break
        bound = max(bound, task.unit * (point.bound + model.constant) + task.objective.constant[0])
        tightened = [refiner.refine(point.x) for refiner in refiners]
        try:
            found = solve_convex(task.decided(point.x), point.x[: model.assets])
            best = found if best is None or task.value(found) < task.value(best) else best
            for refiner in refiners:
                refiner.focus(found.weights)
        except Infeasible:
            pass  # the relaxation understated a capped risk
        except Stopped as error:
            stop = error
        if best is not None and (best.unbounded or task.value(best) - bound <= _GAP * task.unit):
            return _reported(task, best, optimal=best.optimal)
        if not any(tightened):
            break
    ending = (
        f"in its {task.solver.time_limit:g} s"
        if time.monotonic() >= deadline
        else "before its solver stopped"
    )
    if best is None:
        cause = "" if stop is None else f" ({stop})"
        raise SolverError(
            f"the mixed-integer search found no portfolio {ending}{cause}; raise the solver's time_limit"
        )
    return _reported(task, best, optimal=False).noting(_gap_note(task, ending, task.value(best) - bound))


def _largest_positions(task: Task, weights: Array) -> Solution | None:
    """A quick first solution: drop the smallest positions for as long as that helps."""
    best, kept = None, np.where(np.abs(weights) > TOLERANCE, weights, 0.0)
    while kept.any():
        with contextlib.suppress(Infeasible, SolverError):
            found = solve_convex(task.decided_at(kept), weights)
            if best is not None and task.value(found) >= task.value(best):
                break
            best = found
        kept[np.argmin(np.where(kept == 0, np.inf, np.abs(kept)))] = 0.0
    return best


def _propose(task: Task, model: Model, seconds: float) -> ModelSolution:
    if task.uses_cvxpy:
        from portopt.optimizer.solving.backends.cvxpy import Cvxpy

        return Cvxpy(model, task.solver).search(seconds)
    return branch_and_bound(model, seconds)


def _reported(task: Task, best: Solution, optimal: bool, method: str = "mixed-integer") -> Solution:
    """Only convex limits have shadow prices."""
    multipliers = {limit: best.multipliers[limit] for limit in task.convex_limits}
    return replace(best, multipliers=multipliers, optimal=optimal, solver=f"{best.solver}, {method}")


def _within(task: Task, gap: float) -> str:
    known = np.isfinite(gap) and not task.stand_in
    return f"; its objective is within {gap:.3g} of the best possible" if known else ""


def _gap_note(task: Task, ending: str, gap: float) -> str:
    return Note(
        f"The mixed-integer search did not prove this portfolio optimal {ending}"
        f"{_within(task, gap)}. Another run may stop at another portfolio.",
        "not_proved",
    )
