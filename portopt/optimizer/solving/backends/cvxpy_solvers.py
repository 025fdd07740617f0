"""Running a cvxpy problem with a named solver, and reading what that solver proved."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from portopt.core.silence import silenced
from portopt.core.threads import interruptibly
from portopt.errors import SolverError
from portopt.optimizer.solving.backends import clarabel, highs
from portopt.optimizer.solving.programme.conditions import TOLERANCE
from portopt.optimizer.solving.programme.model import Infeasible, Stopped, Unbounded
from portopt.optimizer.solving.programme.solver import untimed

# The defaults of the first-order solvers are too loose for the final check.
_ATTEMPTS: dict[str, tuple[dict[str, Any], ...]] = {
    "CLARABEL": clarabel.ATTEMPTS,
    "HIGHS": ({"threads": 1},),
    "OSQP": ({"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 500_000, "polishing": False},),
    "SCS": ({"eps_abs": 1e-9, "eps_rel": 1e-9},),
}
_COMPARISONS = (cp.constraints.Equality, cp.constraints.Inequality, cp.Zero, cp.NonNeg, cp.NonPos)


class Unsuited(SolverError):
    """A solver cannot take a problem of this kind."""


def solve_continuous(problem: Any, solver: str, options: Mapping[str, Any]) -> bool:
    """Solve, and say whether the answer is rough: short of the solver's tolerances."""
    for settings in _ATTEMPTS.get(solver, ({},)):
        try:
            _run(problem, solver, {**settings, **options}, mixed_integer=False)
        except SolverError as error:
            failure = error
        else:
            return problem.status == cp.USER_LIMIT or (
                problem.status != cp.OPTIMAL and clarabel.is_lax(settings)
            )
    raise failure


def solve_mixed_integer(problem: Any, solver: str, options: Mapping[str, Any], seconds: float) -> float:
    """Solve, and return the lower bound that the solver proved. The objective has no constant term."""
    if solver == "HIGHS":
        nested = options.get("highs_options", {})
        options = {**highs.MIXED_INTEGER, "threads": 1, "time_limit": seconds, **options, **nested}
        options.pop("highs_options", None)
    if solver == "SCIPY":
        own = {"mip_rel_gap": highs.MIXED_INTEGER["mip_rel_gap"], "time_limit": seconds}
        options = {**options, "scipy_options": {**own, **options.get("scipy_options", {})}}
    _run(problem, solver, options, mixed_integer=True)
    reported = problem.solver_stats.extra_stats
    if solver == "HIGHS":
        return float(reported.mip_dual_bound)
    if isinstance(reported, Mapping) and reported.get("mip_dual_bound") is not None:
        return float(reported["mip_dual_bound"])
    # Solvers call anything within their gap optimal.
    return problem.value if problem.status == cp.OPTIMAL and "gap" not in str(options).lower() else -np.inf


def is_linear(constraints: list[Any]) -> bool:
    """Whether a solver of mixed-integer linear programmes can take these constraints."""
    others = [each for each in constraints if not isinstance(each, cp.FiniteSet)]
    if any(variable.is_psd() or variable.is_nsd() for each in others for variable in each.variables()):
        return False
    return all(isinstance(each, _COMPARISONS) and each.expr.is_pwl() for each in others)


def _run(problem: Any, solver: str, options: Mapping[str, Any], mixed_integer: bool) -> None:
    # cvxpy writes into nested options.
    own = {name: dict(value) if isinstance(value, Mapping) else value for name, value in options.items()}

    try:
        with silenced(FutureWarning):  # about cvxpy's own rewriting of finite sets
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=own)
    except (cp.SolverError, ValueError) as error:
        kind = "mixed-integer problem" if mixed_integer else "problem"
        raise Unsuited(f"cvxpy ({solver}) cannot take this {kind}: {error}") from None
    try:
        # These are the three steps of `Problem.solve`, taken apart so that the long one holds no lock.
        result = interruptibly(lambda: chain.solve_via_data(problem, data, solver_opts=own))
        with silenced(UserWarning):  # the status tells of any inaccuracy
            problem.unpack_results(result, chain, inverse)
    except cp.SolverError as error:
        raise Stopped(f"cvxpy ({solver}) failed: {error}") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise SolverError(f"cvxpy ({solver}) failed: {error}") from None
    status = problem.status
    cut_short = status == cp.USER_LIMIT and (mixed_integer or untimed(options) != options)
    if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or (cut_short and _is_feasible(problem)):
        return
    if "unbounded" in status and not mixed_integer:
        raise Unbounded
    if "infeasible" in status:
        raise Infeasible
    raise Stopped(f"cvxpy ({solver}) failed: its status is {status!r}.")


def _is_feasible(problem: Any) -> bool:
    if any(variable.value is None for variable in problem.variables()):
        return False
    return all(np.max(constraint.violation()) <= TOLERANCE for constraint in problem.constraints)
