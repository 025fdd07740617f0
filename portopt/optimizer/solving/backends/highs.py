"""HiGHS backends. A linear model is solved through its dual, and a mixed-integer model directly."""

import threading
from collections.abc import Hashable, Mapping
from typing import Any

import highspy
import numpy as np

from portopt.core.arrays import Array
from portopt.core.threads import interruptibly
from portopt.errors import SolverError
from portopt.optimizer.solving.programme.model import (
    Infeasible,
    Model,
    ModelSolution,
    Rows,
    Stopped,
    Unbounded,
)

_STATUS = highspy.HighsModelStatus
_ANSWERS = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible)
_LIMITS = (_STATUS.kTimeLimit, _STATUS.kIterationLimit, _STATUS.kSolutionLimit, _STATUS.kObjectiveTarget)
_PIVOTS_PER_SIZE = 10  # for each row and column; solves that end need at most about 2
_CLEARLY = 1e-8  # a hundred times the tolerance on multipliers
_NO_ENTRIES = (0, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
_SIMPLEX = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
# Scaling helps with assets of very different sizes. Removing a perturbation of the costs can cycle for ever.
_SECOND_ATTEMPT = {"simplex_scale_strategy": 2, "dual_simplex_cost_perturbation_multiplier": 0.0}
MIXED_INTEGER = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-8, "mip_feasibility_tolerance": 1e-8}


def new_highs(options: Mapping[str, Any]) -> Any:
    """A silent solver on one thread."""
    highs = highspy.Highs()
    _set(highs, {"output_flag": False, "small_matrix_value": 1e-12, "threads": 1, **options})
    return highs


def _set(highs: Any, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS does not take the option {name}={value!r}")


def _run(highs: Any) -> None:
    """Run, and leave HiGHS's pool of threads as it was. The host program may use HiGHS with another size."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _STATUS.kNotset:
        highs.setOptionValue("threads", 0)  # the host's pool, whatever its size
        highs.run()
    elif highs.getOptionValue("threads")[1]:
        highspy.Highs.resetGlobalScheduler(True)


def _entries(columns: np.ndarray, values: Array) -> tuple[int, np.ndarray, np.ndarray, Array]:
    starts = np.arange(len(values), dtype=np.int32) * values.shape[1]
    return values.size, starts, columns.ravel(), values.ravel()


def _failure(highs: Any) -> SolverError:
    return SolverError(f"HiGHS stopped with the status {highs.modelStatusToString(highs.getModelStatus())!r}")


class DualSimplex:
    """Solves the dual of a linear model. The dual has a row per variable, and a bounded column per row.

    A basis is then no larger than the number of variables. A new scenario is a new column, so the old basis
    gives a warm start. The model's solution is read from the dual's multipliers.
    """

    name = "HiGHS"

    def __init__(self, model: Model) -> None:
        self._model = model
        self._highs = new_highs(_SIMPLEX)
        self._variables = 0
        self._spans: dict[Rows, slice] = {}
        self._ceilings, self._used = np.zeros(0), set(range(model.assets))

    def solve(self) -> ModelSolution:
        self._catch_up()
        highs = self._highs
        _set(highs, {"simplex_iteration_limit": _PIVOTS_PER_SIZE * (highs.getNumRow() + highs.getNumCol())})
        _run(highs)
        if highs.getModelStatus() not in _ANSWERS:
            highs.clearSolver()
            _set(highs, _SECOND_ATTEMPT)
            _run(highs)
        status = highs.getModelStatus()
        if status == _STATUS.kUnbounded:
            raise Infeasible
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            raise Unbounded
        if status != _STATUS.kOptimal:
            raise _failure(highs)
        solution = highs.getSolution()
        multipliers = np.array(solution.col_value)
        duals: dict[Hashable, Array] = {rows: multipliers[span] for rows, span in self._spans.items()}
        # A multiplier between 0 and its ceiling is basic, and its row is tight at every optimum. Basic rows
        # are independent, so one for each variable in use leaves only one solution.
        is_inside = (np.abs(multipliers) > _CLEARLY) & (multipliers < self._ceilings - _CLEARLY)
        unique = np.count_nonzero(is_inside) == len(self._used)
        return ModelSolution(self._model.start + solution.row_dual, duals, unique=unique)

    def _catch_up(self) -> None:
        model, highs = self._model, self._highs
        level = -model.cost[self._variables :]
        highs.addRows(len(level), level, level, *_NO_ENTRIES)
        self._variables = model.size
        for rows in model.rows[len(self._spans) :]:
            first, count = highs.getNumCol(), len(rows)
            lower = np.full(count, -np.inf if rows.equal else 0.0)
            upper = np.full(count, np.inf) if rows.penalty is None else rows.penalty
            highs.addCols(count, rows.slack(model.start), lower, upper, *_entries(rows.columns, rows.values))
            self._spans[rows] = slice(first, first + count)
            self._ceilings = np.append(self._ceilings, upper)
            self._used.update(rows.columns[: 1 if rows.aligned else None].ravel().tolist())


def branch_and_bound(model: Model, seconds: float) -> ModelSolution:
    """The best solution of a linear model with binary variables that is found in the time."""
    highs = new_highs({**MIXED_INTEGER, "time_limit": seconds})
    lower, upper = np.full(model.size, -np.inf), np.full(model.size, np.inf)
    lower[model.binaries], upper[model.binaries] = 0.0, 1.0
    highs.addCols(model.size, model.cost, lower, upper, *_NO_ENTRIES)
    binaries = np.array(model.binaries, np.int32)
    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
    for rows in model.rows:
        columns, values, count = rows.columns, rows.values, len(rows)
        if rows.penalty is not None:
            columns = np.column_stack([columns, highs.getNumCol() + np.arange(count, dtype=np.int32)])
            values = np.column_stack([values, np.full(count, -1.0)])
            highs.addCols(count, rows.penalty, np.zeros(count), np.full(count, np.inf), *_NO_ENTRIES)
        floor = rows.level if rows.equal else np.full(count, -np.inf)
        highs.addRows(count, floor, rows.level, *_entries(columns, values))
    bound = search(highs)
    return ModelSolution(np.array(highs.getSolution().col_value[: model.size]), bound=bound)


def search(highs: Any) -> float:
    """Solve a mixed-integer model, and return the lower bound that HiGHS proved."""
    cancelled = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: setattr(event.data_in, "user_interrupt", cancelled.is_set()))
    interruptibly(lambda: _run(highs), cancelled.set)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
        raise Infeasible
    if status in _LIMITS and not np.isfinite(info.objective_function_value):
        raise Stopped(f"HiGHS reached a limit ({highs.modelStatusToString(status)})")
    if status not in (_STATUS.kOptimal, *_LIMITS):
        raise _failure(highs)
    return float(info.mip_dual_bound)
