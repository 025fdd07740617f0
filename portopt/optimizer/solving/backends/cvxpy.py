"""The cvxpy backend, which hands a model to any solver that cvxpy knows."""

from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from portopt.core.arrays import Array
from portopt.errors import ConfigError, SolverError, listing, suggestion
from portopt.optimizer.solving.backends.cvxpy_solvers import (
    Unsuited,
    is_linear,
    solve_continuous,
    solve_mixed_integer,
)
from portopt.optimizer.solving.programme.model import CvxpyRule, Model, ModelSolution, Rows, by_block
from portopt.optimizer.solving.programme.solver import Solver, untimed


class Cvxpy:
    """Solves a model with the named solver; otherwise with Clarabel, or HiGHS if it is mixed-integer."""

    def __init__(self, model: Model, solver: Solver, timed: bool = True) -> None:
        self._model, self._options = model, (dict if timed else untimed)(solver.options or {})
        self._solver = solver.cvxpy_name or ("HIGHS" if model.linear else "CLARABEL")
        self.name = f"cvxpy ({self._solver})"
        if solver.cvxpy_name and self._solver not in cp.installed_solvers():
            advice = suggestion(solver.name, ["auto", "cvxpy", *cp.installed_solvers()])
            raise ConfigError(f"cvxpy has no solver {solver.name!r} installed; {advice}", ("solver",))

    def solve(self) -> ModelSolution:
        x, problem, linear, rules = self._written()
        rough = solve_continuous(problem, self._solver, self._options)
        duals: dict[Hashable, Array] = {rule: _largest_duals(made) for rule, made in rules.items()}
        for blocks, constraint in linear:
            values = (
                np.full(constraint.size, np.nan) if constraint.dual_value is None else constraint.dual_value
            )
            duals |= by_block(blocks, np.atleast_1d(values))
        return ModelSolution(x.value, duals, rough=rough)

    def search(self, seconds: float) -> ModelSolution:
        """The best solution of a mixed-integer model that is found in the time."""
        x, problem, _, rules = self._written()
        try:
            bound = solve_mixed_integer(problem, self._solver, self._options, seconds)
        except Unsuited as error:
            curved = [rule for rule, made in rules.items() if not is_linear(made)]
            if not curved:
                raise SolverError(str(error)) from None
            raise SolverError(
                f"{listing(curved)} is not linear, and {self.name} needs that of a mixed-integer problem; "
                "restate it, or name a solver for mixed-integer cones, such as SCIP"
            ) from None
        return ModelSolution(x.value, bound=bound)

    def _written(self) -> tuple[Any, Any, list[tuple[list[Rows], Any]], dict[CvxpyRule, list[Any]]]:
        """The variables, the problem, and the constraints that stand for the model's rows and its rules."""
        model = self._model
        x = cp.Variable(model.size)
        weights = x[: model.assets]
        objective = model.cost @ x + sum(cp.sum_squares(s.root().vector(weights)) for s in model.all_squares)
        objective += sum(r.penalty @ cp.pos(_excess([r], x)) for r in model.rows if r.penalty is not None)
        hard = [[r for r in model.rows if r.penalty is None and r.equal == equal] for equal in (False, True)]
        linear = [
            (rows, _excess(rows, x) == 0 if rows[0].equal else _excess(rows, x) <= 0) for rows in hard if rows
        ]
        rules = {rule: rule(x) for rule in model.rules}
        constraints = [c for _, c in linear] + [c for made in rules.values() for c in made] + _cones(model, x)
        return x, cp.Problem(cp.Minimize(objective), constraints), linear, rules


def _excess(blocks: list[Rows], x: Any) -> Any:
    matrices = [
        sparse.csr_array(
            (rows.values.ravel(), rows.columns.ravel(), np.arange(len(rows) + 1) * rows.values.shape[1]),
            shape=(len(rows), x.size),
        )
        for rows in blocks
    ]
    return sparse.vstack(matrices) @ x - np.concatenate([rows.level for rows in blocks])


def _cones(model: Model, x: Any) -> list[Any]:
    cones = [cp.SOC(x[column], square.root().vector(x[: model.assets])) for column, square in model.norms]
    if model.logarithms:
        cones.append(cp.ExpCone(*(x[list(columns)] for columns in zip(*model.logarithms, strict=True))))
    if model.products:
        root, first, second = (x[list(columns)] for columns in zip(*model.products, strict=True))
        cones.append(cp.SOC(first + second, cp.vstack([first - second, 2 * root])))
    if model.binaries:
        cones.append(x[model.binaries] == cp.Variable(len(model.binaries), boolean=True))
    return cones


def _largest_duals(constraints: list[Any]) -> Array:
    """Each constraint's largest multiplier in absolute value, or 0 if that is numerical noise."""
    duals = [constraint.dual_variables[0].value for constraint in constraints]
    largest = np.array([0.0 if dual is None else max(np.ravel(dual), key=abs) for dual in duals])
    return np.where(np.abs(largest) > 1e-7, largest, 0.0)
