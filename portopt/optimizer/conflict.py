"""Why a problem has no solution: a minimal set of limits in conflict, and what can be attained instead."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

from portopt.errors import InfeasibleError, SolverError
from portopt.optimizer.constraints.mandate import Mandate
from portopt.optimizer.solving.integer.discrete import solve
from portopt.optimizer.solving.programme.affine import ZERO
from portopt.optimizer.solving.programme.conditions import Condition, LinearCondition
from portopt.optimizer.solving.programme.model import Infeasible
from portopt.optimizer.solving.programme.task import Task

_ROUNDING = 1e-9


def explain(task: Task, mandate: Mandate) -> InfeasibleError | None:
    """The error that names the conflicting limits. None if the task cannot be shown to be infeasible."""
    if error := mandate.plain_conflict():
        return error
    if _can_hold(task, task.limits):
        return None
    conflict = list(task.limits)
    for limit in task.limits:
        rest = [other for other in conflict if other is not limit]
        if not _can_hold(task, rest):
            conflict = rest
    names = tuple(map(str, conflict))
    together = "these cannot hold together" if len(names) > 1 else "this cannot hold"
    advice = _budget_advice(conflict, mandate) or _nearest(task, conflict) or "Loosen one of them."
    return InfeasibleError(
        f"no portfolio meets the constraints; {together}: {'; '.join(names)}. {advice}", names
    )


def _can_hold(task: Task, limits: Sequence[Condition]) -> bool:
    """False only if the limits are shown to conflict.

    If a limit holds an atom, its figure is optimised under the other limits. That is more reliable than
    searching for a feasible point. Such a search is still used if a mixed-integer optimisation misses the
    limit without a proof.
    """
    if not limits:
        return True
    caps = [limit for limit in _figures(limits) if task.programme.atoms_in([limit.expression])]
    senses = ("<=",) if task.discrete else ("<=", ">=")  # a mixed-integer search for a point is much quicker
    cap = next(
        (limit for limit in reversed(caps) if limit.sense in senses and task.is_convex(limit.expression)),
        None,
    )
    sign = -1.0 if cap and cap.sense == ">=" else 1.0
    others = tuple(limit for limit in limits if limit is not cap)
    lowest = replace(task, objective=sign * cap.expression if cap else ZERO, limits=others)
    try:
        found = solve(lowest)
        if cap is not None and lowest.value(found) > sign * cap.level[0] + _ROUNDING * cap.expression.largest:
            if found.optimal or not lowest.discrete:
                return False
            solve(replace(task, objective=ZERO, limits=tuple(limits)))
    except Infeasible:
        return False
    except SolverError:
        pass
    return True


def _figures(limits: Sequence[Condition]) -> list[LinearCondition]:
    """The limits that have a single row, such as turnover or the weight of a group."""
    return [limit for limit in limits if isinstance(limit, LinearCondition) and len(limit.level) == 1]


def _budget_advice(conflict: Sequence[Condition], mandate: Mandate) -> str | None:
    if [getattr(limit, "subject", None) for limit in conflict] != [
        "weight",
        "sum of the weights",
    ] or mandate.is_derivative.any():
        return None
    least, most = mandate.budget.range
    short = mandate.upper.sum() < least
    bounds, total, budget = (
        ("caps", mandate.upper.sum(), least) if short else ("floors", mandate.lower.sum(), most)
    )
    return f"Change one: the {bounds} add up to {100 * total:.6g}% and the budget is {100 * budget:.6g}%."


def _nearest(task: Task, conflict: Sequence[Condition]) -> str | None:
    """A sentence that gives the attainable range of the last single-row limit in the conflict."""
    for others, scope in ((task.limits, "the other constraints"), (conflict, "the rest of these")):
        for limit in reversed(_figures(conflict)):
            with contextlib.suppress(Infeasible, SolverError):
                rest = replace(task, limits=tuple(other for other in others if other is not limit))
                if reach := _attainable(rest, limit):
                    return f"Under {scope}, {reach}."
    return None


def _attainable(task: Task, limit: LinearCondition) -> str | None:
    """The attainable range as text. None if the limit lies in a gap of the range, as under MinPosition."""
    (least, least_proved), (most, most_proved) = (_extreme(task, limit, sign) for sign in (1.0, -1.0))
    if least < limit.level[0] < most:
        return None
    low, high = limit.show(least), limit.show(most)
    if not (least_proved and most_proved):
        return (
            f"the nearest {limit.subject} that a search found is {low if limit.level[0] <= least else high}"
        )
    if math.isinf(least) or math.isinf(most):
        reach = f"at most {high}" if math.isinf(least) else f"at least {low}"
    else:
        reach = low if low == high else f"from {low} to {high}"
    return f"the attainable {limit.subject} is {reach}"


def _extreme(task: Task, limit: LinearCondition, sign: float) -> tuple[float, bool]:
    """The figure at its least or, with a negative sign, its greatest; and whether that is proved."""
    # An atom can only be pushed in the direction in which it is limited.
    if task.programme.atoms_in([limit.expression]) and (sign > 0) != (limit.sense == "<="):
        return -sign * math.inf, True
    pushed = replace(task, objective=sign * limit.expression)
    solution = solve(pushed)
    if solution.unbounded:
        return -sign * math.inf, True
    return sign * pushed.value(solution), solution.optimal or not pushed.discrete
