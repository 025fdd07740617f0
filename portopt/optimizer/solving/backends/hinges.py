"""A model whose many rows are bounds or hinges, max(row, 0), as the arrays of an interior-point method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Indices


@dataclass(frozen=True, eq=False)
class Hinges:
    """Minimise x'Hx / 2 + cost'x + prices'u - barrier' log x, with excesses u >= 0, subject to

        rows @ x - u <= levels                        (u = 0 where a row is `hard`)
        links @ x + charges @ u <= totals, or equal

    The first rows have one entry each, `values` at `variables`, and the others are `wide`. A logarithm
    is a floor of 0 whose slack times its multiplier must come to its `barrier`, and not to 0.
    """

    hessian: Array | None
    cost: Array
    variables: Indices
    values: Array
    wide: Array
    levels: Array
    prices: Array
    hard: np.ndarray
    barrier: Array
    links: Array
    charges: Array
    totals: Array
    equal: np.ndarray

    def times(self, x: Array) -> Array:
        """rows @ x."""
        return np.concatenate([self.values * x[self.variables], self.wide @ x])

    def combined(self, multiples: Array) -> Array:
        """multiples @ rows."""
        narrow = len(self.values)
        singly = np.bincount(self.variables, multiples[:narrow] * self.values, len(self.cost))
        return singly + multiples[narrow:] @ self.wide

    def gram(self, multiples: Array) -> Array:
        """The Hessian, plus rows' @ diag(multiples) @ rows."""
        narrow, count = len(self.values), len(self.cost)
        scaled = self.wide * np.sqrt(multiples[narrow:, None])
        total = scaled.T @ scaled
        total.flat[:: count + 1] += np.bincount(self.variables, multiples[:narrow] * self.values**2, count)
        return total if self.hessian is None else total + self.hessian


class Answer(NamedTuple):
    """The variables and the excesses, and the multipliers of the rows and of the links."""

    x: Array
    excesses: Array
    row_prices: Array
    link_prices: Array
