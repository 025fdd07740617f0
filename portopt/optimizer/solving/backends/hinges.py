"""A model whose many rows are bounds or hinges, max(row, 0), as the arrays of an interior-point method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.chains import Chained
from portopt.optimizer.solving.programme.model import Indices, Smooth


class SmoothLink(NamedTuple):
    """A smooth function in one link. x starts with the `free` weights, and the others stay at `held`."""

    link: int
    function: Smooth
    free: Indices
    held: Array

    def weights(self, x: Array) -> Array:
        weights = self.held.copy()
        weights[self.free] = x[: len(self.free)]
        return weights

    def arguments(self, x: Array, link_prices: Array, residual: Array) -> tuple[Array, float, Array]:
        """The weights, the price and the residual, as the function takes them."""
        spread = np.zeros(len(self.held))
        spread[self.free] = residual[: len(self.free)]
        return self.weights(x), float(link_prices[self.link]), spread


@dataclass(frozen=True, eq=False)
class Hinges:
    """Minimise x'Hx / 2 + cost'x + prices'u - barrier' log x, with excesses u >= 0, subject to

        rows @ x - u <= levels                        (u = 0 where a row is `hard`)
        links @ x + charges @ u + smooth(x) <= totals, or equal

    The first `assets` variables are the weights. A "link" is an equality, or an inequality that involves
    excesses or a smooth function. A "narrow" row has one coefficient, given by `values` and `variables`.
    The narrow rows come first, and the dense `wide` rows follow. A logarithm is treated as a bound x >= 0
    whose slack x multiplier must equal its `barrier`, not 0. A `chain` adds its measure to the last link.
    `quotient` is as in `Model`.
    """

    assets: int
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
    smooth: tuple[SmoothLink, ...]
    chain: Chained | None
    quotient: bool

    def links_at(self, x: Array) -> tuple[Array, Array]:
        """The links' values, without the terms in the excesses, and their gradients."""
        values, gradients = self.links @ x, self.links.copy()
        for each in self.smooth:
            weights = each.weights(x)
            values[each.link] += each.function.value(weights)
            gradients[each.link, : len(each.free)] += each.function.gradient(weights)[each.free]
        return values, gradients

    def add_smooth_hessian(self, total: Array, x: Array, link_prices: Array, residual: Array) -> None:
        for each in self.smooth:
            own, count = each.function.hessian(*each.arguments(x, link_prices, residual)), len(each.free)
            if own.ndim == 1:
                total[range(count), range(count)] += own[each.free]
            else:
                total[:count, :count] += own if count == len(own) else own[each.free][:, each.free]

    def smooth_gaps(self, x: Array, link_prices: Array, residual: Array) -> Array:
        """For each variable, the tightest bound on the error in the objective that its residual causes."""
        gaps = np.full(len(x), np.inf)
        for each in self.smooth:
            own, count = each.function.gaps(*each.arguments(x, link_prices, residual)), len(each.free)
            gaps[:count] = np.minimum(gaps[:count], own[each.free])
        return gaps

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


def central_slacks(breaches: Array, widths: Array) -> tuple[Array, Array]:
    """The excesses and slacks of soft rows on the central path. A width is slack x multiplier / price."""
    half = breaches / 2
    middle = widths + np.hypot(half, widths)
    return middle + half, middle - half


class Answer(NamedTuple):
    """The variables and the excesses, and the multipliers of the rows and of the links.

    `chain_gradient` is what the multipliers of a chain's rows add to the gradient in the weights.
    """

    x: Array
    excesses: Array
    row_prices: Array
    link_prices: Array
    chain_gradient: Array | float = 0.0
