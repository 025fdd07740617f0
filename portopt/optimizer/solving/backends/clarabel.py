"""The Clarabel backend, for models with squares or cones. It is called directly, without cvxpy."""

from collections.abc import Hashable
from typing import Any

import clarabel
import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.programme.model import Infeasible, Model, ModelSolution, Rows, Unbounded

_ACCURATE = {
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-11,
    "tol_ktratio": 1e-9,
    "reduced_tol_gap_abs": 1e-8,
    "reduced_tol_gap_rel": 1e-8,
    "reduced_tol_feas": 1e-8,
    "max_threads": 1,
}
ATTEMPTS: tuple[dict[str, Any], ...] = (
    _ACCURATE,
    {**_ACCURATE, "max_step_fraction": 0.8, "equilibrate_enable": False},
    {**_ACCURATE, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-9},
    {"max_step_fraction": 0.9, "max_threads": 1},
)
"""Settings to try in turn: an interior-point method can stall just short of a tight tolerance."""


def is_lax(options: dict[str, Any]) -> bool:
    """Whether an answer that is "almost solved" under these settings can be well short of the optimum."""
    return "reduced_tol_gap_rel" not in options


class InteriorPoint:
    """Solves a model with Clarabel. Its variables are the changes from the model's start."""

    name = "Clarabel"

    def __init__(self, model: Model) -> None:
        self._model = model

    def solve(self) -> ModelSolution:
        model = self._model
        form = _ConicForm(model)
        solution, options = _run(*form.objective(), *form.constraints())
        multipliers = np.array(solution.z)
        duals: dict[Hashable, Array] = {rows: multipliers[span] for rows, span in form.spans.items()}
        rough = str(solution.status) != "Solved" and is_lax(options)
        return ModelSolution(model.start + solution.x[: model.size], duals, rough=rough)


class _ConicForm:
    """Minimise x'Px / 2 + q'x with b - Ax in a product of cones."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._costs = [model.cost]
        self._width, self._height = model.size, 0
        self._entries: list[tuple[np.ndarray, np.ndarray, Array]] = []
        self._levels: list[Array] = []
        self._cones: list[Any] = []
        self.spans: dict[Rows, slice] = {}
        for equal, cone in ((True, clarabel.ZeroConeT), (False, clarabel.NonnegativeConeT)):
            first = self._height
            for rows in model.rows:
                if rows.equal == equal:
                    self._add_rows(rows)
            self._cones.append(cone(self._height - first))
        for column, square in model.norms:
            length = square.root()
            self._add(np.array([[column]]), -np.ones((1, 1)), model.start[[column]])
            self._add(
                np.tile(model.weights, (len(length.offset), 1)), -length.factor, length.vector(model.guess)
            )
            self._cones.append(clarabel.SecondOrderConeT(len(length.offset) + 1))
        if model.logarithms:
            columns = np.reshape(model.logarithms, (-1, 1))
            self._add(columns, -np.ones(columns.shape), model.start[columns[:, 0]])
            self._cones.extend(clarabel.ExponentialConeT() for _ in model.logarithms)
        if model.products:
            # r^2 <= ab is |(a - b, 2r)| <= a + b.
            columns = np.array(model.products)[:, [1, 2, 1, 2, 0, 0]].reshape(-1, 2)
            values = np.tile([[1.0, 1.0], [1.0, -1.0], [2.0, 0.0]], (len(model.products), 1))
            self._add(columns, -values, (values * model.start[columns]).sum(axis=1))
            self._cones.extend(clarabel.SecondOrderConeT(3) for _ in model.products)

    def objective(self) -> tuple[Any, Array]:
        model, linear = self._model, np.concatenate(self._costs)
        quadratic = np.zeros((model.assets, model.assets))
        for square in model.all_squares:
            quadratic += 2 * np.asarray(square.matrix)
            linear[: model.assets] += square.gradient(model.guess)
        columns, rows = np.nonzero(np.tril(quadratic))
        return _compressed(rows, columns, quadratic[columns, rows], (self._width, self._width)), linear

    def constraints(self) -> tuple[Any, Array, list[Any]]:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        used = values != 0
        matrix = _compressed(rows[used], columns[used], values[used], (self._height, self._width))
        return matrix, np.concatenate(self._levels), self._cones

    def _add_rows(self, rows: Rows) -> None:
        columns, values = rows.columns, rows.values
        if rows.penalty is not None:
            excesses, minus_one = self._width + np.arange(len(rows))[:, None], -np.ones((len(rows), 1))
            self._width += len(rows)
            self._costs.append(rows.penalty)
            self._add(excesses, minus_one, np.zeros(len(rows)))
            columns, values = np.hstack([columns, excesses]), np.hstack([values, minus_one])
        self.spans[rows] = slice(self._height, self._height + len(rows))
        self._add(columns, values, rows.slack(self._model.start))

    def _add(self, columns: np.ndarray, values: Array, level: Array) -> None:
        rows = np.arange(self._height, self._height + len(level)).repeat(values.shape[1])
        self._entries.append((rows, columns.ravel(), values.ravel()))
        self._levels.append(level)
        self._height += len(level)


def _compressed(rows: np.ndarray, columns: np.ndarray, values: Array, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    return sparse.csc_matrix((values, (rows, columns)), shape)


def _run(*problem: Any) -> tuple[Any, dict[str, Any]]:
    """The solution, and the settings that found it."""
    for options in ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, **options}.items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        status = str(solution.status).removeprefix("Almost")
        if status == "Solved":
            return solution, options
        if status == "PrimalInfeasible":
            raise Infeasible
        if status == "DualInfeasible":
            raise Unbounded
    raise SolverError(f"Clarabel stopped with the status {status!r}")
