"""A dense interior-point backend for large models, with a working set of assets.

In a problem with many assets, most weights end at 0 or at their holdings. They are fixed there until their
reduced costs show that moving them would improve the objective. An answer is accepted only if it is the
unique optimum. For a chain and for Newton steps, any optimum is accepted.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.backends.central_path import CentralPath
from portopt.optimizer.solving.backends.working_set import HingedModel
from portopt.optimizer.solving.programme.chains import Tail
from portopt.optimizer.solving.programme.model import Backend, Declined, Model, ModelSolution, Unbounded

_NAME = "interior point"
_ACCEPTED = 1e-11
_ACCEPTED_IF_CURVED = 1e-9  # chains and smooth terms lose digits; cutting planes are accepted at 2e-9
_ACCEPTED_AS_STEP = 1e-8  # for a Newton step; Clarabel's answers are accepted at the same error
_LEAST_GAIN = 1e-10
_BATCH = 100


class _Effort(NamedTuple):
    tolerance: float
    steps: int


_ROUGHLY, _TO_THE_END = _Effort(3e-3, 12), _Effort(1e-12, 120)


class DenseInterior:
    """The backend. After one failure, the `other` backend solves the model.

    `name` is the backend that gave the last answer. With `rough_first`, the first answer after rows are added
    is a quick, provisional one, because the caller may add more rows.
    """

    def __init__(self, model: Model, other: Backend | None, rough_first: bool) -> None:
        self.name, self._model, self._other, self._rough_first = _NAME, model, other, rough_first
        self._failed = False
        self._chosen: np.ndarray | None = None
        self._latest = model.start[:0]
        self._unfinished: tuple[int, HingedModel, CentralPath] | None = None

    def solve(self) -> ModelSolution:
        while not self._failed:
            try:
                point = self._attempt()
            except Declined:
                self._failed = True
            else:
                if self._rough_first or not point.provisional:
                    return point
        if self._other is None:
            raise SolverError("the interior-point method did not reach its tolerances")
        point, self.name = self._other.solve(), self._other.name
        return point

    def _attempt(self) -> ModelSolution:
        """Solve roughly if the model has changed since the last call. Otherwise finish that solve."""
        model, unfinished, self._unfinished = self._model, self._unfinished, None
        final = unfinished is not None and unfinished[0] == len(model.rows)
        hinged, path = unfinished[1:] if unfinished and final else self._new_path()
        path.follow(*(_TO_THE_END if final else _ROUGHLY))
        if final and path.unbounded and not model.is_bounded:
            raise Unbounded  # the caller puts the weights in a box, so a false alarm costs only time
        free = self._free(hinged)
        point, gains = hinged.extended(free, path.answer)
        if path.error <= _ROUGHLY.tolerance:
            self._latest = point.x
        # If the working set cannot meet the limits, the diverging multipliers show which assets to add.
        if len(entering := _best(gains, max(_BATCH, free.sum()))):
            free[entering] = True
            self._chosen = free[: model.assets]
        elif not final:
            self._unfinished = len(model.rows), hinged, path
        elif path.error <= _accepted_without_proof(model):
            return point
        elif path.error <= (_ACCEPTED_IF_CURVED if model.smooth else _ACCEPTED) and path.is_unique():
            return replace(point, unique=True)
        else:
            raise Declined
        return replace(point, provisional=True)

    def _new_path(self) -> tuple[HingedModel, CentralPath]:
        hinged = HingedModel(self._model)
        free, start = (
            self._free(hinged),
            np.concatenate([self._latest, self._model.start[len(self._latest) :]]),
        )
        return hinged, CentralPath(hinged.restricted(free), start[free])

    def _free(self, hinged: HingedModel) -> np.ndarray:
        if self._chosen is None:
            self._chosen = hinged.promising(_BATCH)
        free = hinged.used.copy()
        free[: len(self._chosen)] = self._chosen | np.isnan(hinged.fixed_values)
        return free


def _accepted_without_proof(model: Model) -> float:
    """The error within which an answer is accepted although it may not be the only optimum."""
    if model.proximity:
        return _ACCEPTED_AS_STEP
    if not model.chain:
        return -np.inf
    return _ACCEPTED if isinstance(model.chain.function, Tail) else _ACCEPTED_IF_CURVED


def _best(gains: Array, most: int) -> np.ndarray:
    return np.argsort(-gains, kind="stable")[: min(np.count_nonzero(gains > _LEAST_GAIN), most)]
