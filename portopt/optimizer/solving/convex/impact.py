"""The atom of market impact: a weighted sum of 3/2 powers."""

from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Indices, Model
from portopt.optimizer.solving.programme.variables import Atom, Refiner

_TOLERANCE = 1e-9
_LEAST_ROOT = 1e-12
_FIRST_TANGENTS = 0.25 ** np.arange(6)


@dataclass(frozen=True, eq=False)
class ThreeHalves(Atom):
    """The sum of factor x |weight - origin|^(3/2), for factors that are not negative."""

    factors: Array
    origin: Array

    def value(self, weights: Array) -> float:
        return float(self.factors @ np.abs(weights - self.origin) ** 1.5)

    def gradient(self, weights: Array) -> Array:
        return 1.5 * self.factors * self._roots(weights)

    def hessian(self, weights: Array, price: float, residual: Array) -> Array:
        """A secant approximation of the Hessian's diagonal.

        The true Hessian is infinite at a trade of 0, so Newton steps would oscillate around 0. The secant
        runs from each trade to the trade whose slope would cancel the residual. It equals the Hessian once
        the residual is 0.
        """
        multiples, roots, wanted = self._slopes(weights, price, residual)
        return multiples / (np.abs(roots) + np.abs(wanted) + _LEAST_ROOT)

    def gaps(self, weights: Array, price: float, residual: Array) -> Array:
        """The Fenchel duality gap of each weight. Near a trade of 0, even a large residual gives little."""
        multiples, roots, wanted = self._slopes(weights, price, residual)
        gaps = multiples * (wanted - roots) ** 2 * (np.abs(wanted) + 2 * np.abs(roots))
        return np.where(multiples > 0, gaps, np.inf)

    def _roots(self, weights: Array) -> Array:
        trades = weights - self.origin
        return np.sign(trades) * np.sqrt(np.abs(trades))

    def _slopes(self, weights: Array, price: float, residual: Array) -> tuple[Array, Array, Array]:
        """Each slope is multiple x root. Returns the multiples, the roots, and the roots of zero residual."""
        multiples, roots = 1.5 * price * self.factors, self._roots(weights)
        return multiples, roots, roots - residual / np.where(multiples > 0, multiples, np.inf)

    def relax(self, model: Model, columns: Indices) -> Refiner | None:
        first_row = len(model.rows)
        assets = np.flatnonzero(self.factors)
        origin, guessed = self.origin[assets], np.abs(model.guess - self.origin)[assets]
        sizes, powers = model.add_variables(guessed), model.add_variables(guessed**1.5)
        model.start[columns] = self.value(model.guess)
        for sign in (1.0, -1.0):
            model.add_rows((assets[:, None], sign), (sizes[:, None], -1.0), level=sign * origin)
        model.add_rows((powers, self.factors[assets]), (int(columns[0]), -1.0))
        if model.linear:
            return _Tangents(model, assets, origin, sizes, powers)
        # size^2 <= power x root and root^2 <= size. Solvers are steadier on these than on a power cone.
        roots, [one] = model.add_variables(guessed**0.5), model.add_variables([1.0])
        model.add_rows((one, 1.0), level=1.0, equal=True)
        model.products.extend(zip(sizes, powers, roots, strict=True))
        model.products.extend((root, size, one) for root, size in zip(roots, sizes, strict=True))
        model.smooth.append((int(columns[0]), self))
        model.cone_rows.update(model.rows[first_row:])
        return None


class _Tangents(Refiner):
    """Cutting planes under each asset's power, for a model that must stay linear."""

    def __init__(self, model: Model, assets: Indices, origin: Array, sizes: Indices, powers: Indices) -> None:
        self._model, self._assets, self._origin = model, assets, origin
        self._sizes, self._powers = sizes[:, None], powers[:, None]
        for size in (0.0, *_FIRST_TANGENTS):
            self._add(np.full(len(assets), size))
        self.focus(model.guess)

    def refine(self, point: Array) -> bool:
        sizes = np.abs(point[self._assets] - self._origin)
        understated = bool((sizes**1.5 > point[self._powers[:, 0]] + _TOLERANCE).any())
        if understated:
            self._add(sizes)
        return understated

    def focus(self, weights: Array) -> None:
        self._add(np.abs(weights[self._assets] - self._origin))

    def _add(self, at: Array) -> None:
        self._model.add_rows((self._sizes, 1.5 * at[:, None] ** 0.5), (self._powers, -1.0), level=at**1.5 / 2)
