"""One minimisation over a programme's variables, and its solution."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.errors import SolverError
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.conditions import Condition
from portopt.optimizer.solving.programme.model import Indices, Model
from portopt.optimizer.solving.programme.solver import Solver
from portopt.optimizer.solving.programme.variables import Atom, Programme, Refiner


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights, and each limit's multipliers in the units of the objective.

    `unbounded` means that the task has no finite optimum, and the weights lie on an artificial bound.
    `unique` says that the solver proved that no other weights are optimal.
    """

    weights: Array
    solver: str
    multipliers: dict[Condition, Array] = field(default_factory=dict)
    limits: tuple[Condition, ...] = ()
    optimal: bool = True
    unbounded: bool = False
    notes: tuple[str, ...] = ()
    unique: bool = False

    def times(self, factor: float) -> "Solution":
        """The same solution, for an objective that is `factor` times as large."""
        return replace(self, multipliers={limit: factor * y for limit, y in self.multipliers.items()})

    def noting(self, note: str, topic: str | None = None) -> "Solution":
        return replace(self, notes=(*self.notes, Note(note, topic) if topic else note))


@dataclass(frozen=True, eq=False)
class Task:
    """Minimise an expression under limits.

    `part_of_search` marks a step of a mixed-integer search. A solver's own time limit applies to the search,
    and not to its convex steps. `stand_in` marks an objective that is only a step towards the user's, as in
    a ratio. Its optimality gap is then not reported. `start` holds weights that the optimum is probably near.
    """

    programme: Programme
    objective: Affine
    limits: tuple[Condition, ...]
    solver: Solver
    part_of_search: bool = False
    stand_in: bool = False
    start: Array | None = None

    @cached_property
    def atoms(self) -> dict[Atom, Indices]:
        return self.programme.atoms_in([self.objective, *(limit.expression for limit in self.limits)])

    @cached_property
    def unit(self) -> float:
        """The objective's largest coefficient. Models divide the objective by it."""
        return self.objective.largest or 1.0

    @property
    def first_guess(self) -> Array:
        """The start, or else equal weights."""
        assets = self.programme.assets
        return np.full(assets, self.programme.capital / assets) if self.start is None else self.start

    @property
    def uses_cvxpy(self) -> bool:
        return self.solver.plain or any(limit.needs_cvxpy for limit in self.limits)

    @cached_property
    def convex_limits(self) -> tuple[Condition, ...]:
        return tuple(
            limit for limit in self.limits if self.is_convex(limit.expression) and not limit.discrete
        )

    @property
    def discrete(self) -> bool:
        return any(atom.discrete for atom in self.atoms) or any(limit.discrete for limit in self.limits)

    def in_cvxpy(self) -> "Task":
        """The same task, to be solved as the plain programme."""
        return replace(self, solver=self.solver.replace(name="cvxpy"))

    def with_atoms(self, substitutes: Mapping[Any, Atom]) -> "Task":
        """The task with other atoms in the place of some."""
        atoms = {substitutes.get(atom, atom): columns for atom, columns in self.programme.atoms.items()}
        return replace(self, programme=replace(self.programme, atoms=atoms))

    def decided(self, point: Array) -> "Task":
        """The convex task that remains when the binary decisions are fixed at their values in `point`."""
        fixed = self.with_atoms({a: a.decided(point, at) for a, at in self.atoms.items() if a.discrete})
        return replace(fixed, limits=tuple(limit.decided(point) for limit in self.limits))

    def decided_at(self, weights: Array) -> "Task":
        expressions = [limit.expression for limit in self.limits] + [self.objective]
        return self.decided(self.programme.point(weights, expressions))

    def is_convex(self, expression: Affine) -> bool:
        return not any(atom.discrete for atom in self.programme.atoms_in([expression]))

    def value(self, solution: Solution) -> float:
        return self.programme.evaluate(self.objective, solution.weights)

    def relax(self, guess: Array, **style: Any) -> tuple[Model, dict[Condition, Hashable], list[Refiner]]:
        """A first model, the keys of its limits' multipliers, and the refiners that tighten it."""
        programme = self.programme
        cost, start = np.zeros(programme.size), np.zeros(programme.size)
        cost[self.objective.columns] = self.objective.values / self.unit
        start[: programme.assets] = guess
        inputs = (expression for atom in self.atoms for expression in atom.inputs)
        limited = programme.columns_in([*(limit.expression for limit in self.limits), *inputs])
        model = Model(programme.assets, cost, start, limited, plain=self.solver.plain, **style)
        keys = {limit: limit.impose(model) for limit in self.limits}
        # Discrete atoms come last, as they read the range of the weights from the rest of the model.
        atoms = sorted(self.atoms, key=lambda atom: (atom.discrete, atom.is_risk))
        refiners = []
        for atom in atoms:
            if atom.is_risk and model.chained == "most held" and not model.holds_most:
                raise SolverError("a chain is not quicker where few assets are held")
            first = len(model.rows)
            refiners.append(atom.relax(model, self.atoms[atom]))
            if not limited[self.atoms[atom]].any():
                model.objective_rows.update(model.rows[first:])
        return model, keys, [refiner for refiner in refiners if refiner is not None]

    def violations(self, weights: Array) -> list[str]:
        point = self.programme.point(weights, [limit.expression for limit in self.limits])
        return [violation for limit in self.limits for violation in limit.violations(point)]
