"""`Programme`: the variables of a problem. The fast solver, cvxpy and the final check all read it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.model import Indices, Model, ModelSolution


class Refiner:
    """The relaxation of one atom in a model, which can be tightened."""

    settles_quickly = False
    """Whether a few rounds of `refine` make the relaxation exact."""

    def refine(self, point: Array) -> bool:
        """Tighten the model if it understates the atom at `point`, and say whether it did."""
        raise NotImplementedError

    def focus(self, weights: Array) -> None:
        """Make the model accurate near `weights`."""
        raise NotImplementedError

    def confirm(self, solution: ModelSolution) -> None:
        """Raise `SolverError` if the final solution's multipliers do not prove that it is optimal."""


class Atom:
    """A function of the weights, whose value a programme holds in `size` variables of order 1.

    A convex atom only requires its variables to be at least its value (an epigraph). They must therefore be
    minimised or capped.
    """

    size = 1
    discrete = False
    is_risk = False
    """A risk is relaxed after the costs and limits, as its best form depends on them."""

    @property
    def inputs(self) -> tuple[Affine, ...]:
        """The expressions in earlier atoms that this atom depends on. It must be non-decreasing in them."""
        return ()

    def value(self, weights: Array) -> Array | float:
        raise NotImplementedError

    def relax(self, model: Model, columns: Indices) -> Refiner | None:
        """Add rows that tie the `columns` to the weights. Return a refiner if those rows are inexact."""
        raise NotImplementedError

    def decided(self, point: Array, columns: Indices) -> "Atom":
        """For a discrete atom: the convex atom that remains when its decisions are fixed as in `point`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Programme:
    """The variables of a problem: the weights, and then those of each atom."""

    assets: int
    atoms: dict[Atom, Indices]
    capital: float = 1.0

    @property
    def size(self) -> int:
        return self.assets + sum(atom.size for atom in self.atoms)

    def add(self, atom: Atom) -> Affine:
        """The atom's value, as an expression."""
        first = self.size
        self.atoms[atom] = np.arange(first, first + atom.size)
        return Affine.variables(first, atom.size)

    def columns_in(self, expressions: Iterable[Affine]) -> np.ndarray:
        """A mask of the variables that any of the expressions uses, itself or through an atom's inputs."""
        used = np.zeros(self.size, dtype=bool)
        for expression in expressions:
            used[expression.columns[expression.values != 0]] = True
        inputs = [each for atom, at in self.atoms.items() for each in atom.inputs if used[at].any()]
        return used | self.columns_in(inputs) if inputs else used

    def atoms_in(self, expressions: Iterable[Affine]) -> dict[Atom, Indices]:
        used = self.columns_in(expressions)
        return {atom: columns for atom, columns in self.atoms.items() if used[columns].any()}

    def point(self, weights: Array, expressions: Iterable[Affine]) -> Array:
        """The variables that the expressions use, computed from the weights alone."""
        point = np.zeros(self.size)
        point[: self.assets] = weights
        for atom, columns in self.atoms_in(expressions).items():
            point[columns] = atom.value(weights)
        return point

    def evaluate(self, expression: Affine, weights: Array) -> float:
        return float(expression.at(self.point(weights, [expression]))[0])
