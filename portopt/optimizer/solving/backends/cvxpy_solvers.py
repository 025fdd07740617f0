"""Running a cvxpy problem with a named solver, and reading what that solver proved."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import highspy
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
    "OSQP": ({"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 500_000},),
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
    """Solve, and return the bound from below that is proved on an objective with no constant term."""
    try:
        with silenced(FutureWarning):  # about cvxpy's own rewriting of finite sets
            compiled = problem.get_problem_data(solver)
    except (cp.SolverError, ValueError) as error:
        raise Unsuited(f"cvxpy ({solver}) cannot take this mixed-integer problem: {error}") from None
    if solver == "HIGHS":
        return _search_with_highs(problem, compiled, {"time_limit": seconds, **options})
    if solver == "SCIPY":
        own = {"mip_rel_gap": highs.MIXED_INTEGER["mip_rel_gap"], "time_limit": seconds}
        options = {**options, "scipy_options": {**own, **options.get("scipy_options", {})}}
    _run(problem, solver, options, mixed_integer=True)
    reported = problem.solver_stats.extra_stats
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

    def solve() -> None:
        with silenced(UserWarning):  # the status says the same
            problem.solve(solver=solver, warm_start=False, **own)

    try:
        interruptibly(solve)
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


def _search_with_highs(problem: Any, compiled: Any, options: dict[str, Any]) -> float:
    """cvxpy's own call of HiGHS cannot be interrupted."""
    data, chain, inverse = compiled
    nested = options.pop("highs_options", {})
    solver = highs.new_highs({**highs.MIXED_INTEGER, **options, **nested})
    matrix, level, size = data["A"].tocsr(), data["b"], len(data["c"])
    lower, upper = (
        np.full(size, open_side) if data.get(side) is None else np.array(data[side], dtype=float)
        for side, open_side in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    booleans = data["bool_vars_idx"]
    lower[booleans], upper[booleans] = np.maximum(lower[booleans], 0), np.minimum(upper[booleans], 1)
    highs.add_columns(solver, data["c"], lower, upper, [*booleans, *data["int_vars_idx"]])
    floor = np.where(np.arange(len(level)) < data["dims"].zero, level, -np.inf)
    solver.addRows(len(level), floor, level, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    bound = highs.search(solver)
    found = {"solution": solver.getSolution(), "info": solver.getInfo(), "run_time": solver.getRunTime()}
    problem.unpack_results({**found, "model_status": highspy.HighsModelStatus.kOptimal.name}, chain, inverse)
    return bound
