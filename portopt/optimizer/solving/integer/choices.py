"""Atoms with binary decisions: the assets held, their sides, and which scenarios exceed the VaR."""

from dataclasses import dataclass, replace

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.backends.highs import DualSimplex
from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.convex.unbounded import UNBOUNDED
from portopt.optimizer.solving.programme.conditions import TOLERANCE
from portopt.optimizer.solving.programme.model import Indices, Model, Unbounded
from portopt.optimizer.solving.programme.outcomes import Outcomes
from portopt.optimizer.solving.programme.variables import Atom
from portopt.risk.measures.tail import value_at_risk


class Positions(Atom):
    """Four blocks with a value per asset: 1 if long, 1 if short, the long size and the short size."""

    def __init__(self, assets: int, sides: Array | None = None) -> None:
        self.size, self.discrete, self._sides = 4 * assets, sides is None, sides

    def value(self, weights: Array) -> Array:
        long, short = weights > TOLERANCE, weights < -TOLERANCE
        return np.concatenate([long, short, weights * long, -weights * short])

    def relax(self, model: Model, columns: Indices) -> None:
        sides, sizes = np.split(columns[:, None], 2)
        if self._sides is None:
            lower, upper, _ = _ranges(model)
            largest = np.maximum(np.concatenate([upper, -lower]), 0)
            model.require_nonnegative(sizes[:, 0])
            model.add_rows((sizes, 1.0), (sides, -largest[:, None]))
            model.add_rows((sides, 1.0), level=largest > TOLERANCE)
            model.add_rows((sides.reshape(2, -1).T, 1.0), level=1.0)
            model.add_binaries(sides[:, 0])
        else:
            model.add_rows((sides, 1.0), level=self._sides, equal=True)
            for side in np.unique(self._sides):
                model.add_rows((sizes[self._sides == side], -1.0), equal=not side)
        model.add_rows((model.weights[:, None], 1.0), (sizes.reshape(2, -1).T, [-1.0, 1.0]), equal=True)

    def decided(self, point: Array, columns: Indices) -> Atom:
        return Positions(self.size // 4, np.round(point[columns[: self.size // 2]]))


@dataclass(frozen=True, eq=False)
class Sides(Atom):
    """The sizes of the long book and of the short book, with no asset in both.

    The attributes only steer the search. They are the required sizes, the bounds on the weights, and whether
    to seek a proof of optimality even with many assets.
    """

    long: float
    short: float
    lower: Array
    upper: Array
    exact: bool
    size = 2
    discrete = True

    @property
    def either(self) -> np.ndarray:
        """The assets that may be on either side."""
        return (self.lower < 0) & (self.upper > 0)

    def value(self, weights: Array) -> Array:
        return _book_sizes(weights)

    def relax(self, model: Model, columns: Indices) -> None:
        longs, shorts = _split(model, columns)
        lower, upper, _ = _ranges(model)
        is_short = model.add_variables(np.zeros(model.assets))[:, None]
        model.add_binaries(is_short[:, 0])
        model.add_rows((shorts[:, None], 1.0), (is_short, np.minimum(lower, 0)[:, None]))
        largest = np.maximum(upper, 0)
        model.add_rows((longs[:, None], 1.0), (is_short, largest[:, None]), level=largest)

    def decided(self, point: Array, columns: Indices) -> Atom:
        return self.fixed((point[: len(self.lower)] < -TOLERANCE) | (self.upper <= 0))

    def fixed(self, short: np.ndarray | None) -> Atom:
        """The convex atom with these assets short and the rest long. With None, an asset may be both."""
        return _FixedSides(short)

    def linearised(self, signs: Array) -> Atom:
        """The linear atom in which sign x weight replaces |weight|, so that assets can change sides."""
        return _LinearSides(signs)


@dataclass(frozen=True, eq=False)
class _LinearSides(Atom):
    signs: Array
    size = 2

    def value(self, weights: Array) -> Array:
        return _book_sizes(weights)

    def relax(self, model: Model, columns: Indices) -> None:
        model.start[columns] = _book_sizes(model.guess)
        members = np.array([self.signs + 1, self.signs - 1]) / 2
        model.add_rows((model.weights, members), (columns[:, None], -1.0), equal=True)


@dataclass(frozen=True, eq=False)
class _FixedSides(Atom):
    short: np.ndarray | None
    size = 2

    def value(self, weights: Array) -> Array:
        return _book_sizes(weights)

    def relax(self, model: Model, columns: Indices) -> None:
        if self.short is None:
            longs = model.add_variables(np.maximum(model.guess, 0))
            model.start[columns] = _book_sizes(model.guess)
            model.hinged.add(model.add_rows((model.weights[:, None], 1.0), (longs[:, None], -1.0)))
            model.require_nonnegative(longs)
            model.add_rows((longs, 1.0), (columns[:1], -1.0))
            model.add_rows((model.weights, 1.0), (columns, [-1.0, 1.0]), equal=True)
            return
        signs = np.where(self.short, -1.0, 1.0)
        model.add_rows((model.weights[:, None], -signs[:, None]))
        _LinearSides(signs).relax(model, columns)


def _book_sizes(weights: Array) -> Array:
    return np.maximum([weights, -weights], 0).sum(axis=1)


def _split(model: Model, totals: Indices) -> tuple[Indices, Indices]:
    """Each weight as a long part less a short part, which add up to the two `totals`."""
    parts = model.add_variables(np.maximum([model.guess, -model.guess], 0).ravel()).reshape(2, -1)
    model.require_nonnegative(parts.ravel())
    model.add_rows((model.weights[:, None], 1.0), (parts.T, [-1.0, 1.0]), equal=True)
    model.add_rows((parts, 1.0), (totals[:, None], -1.0), equal=True)
    return parts[0], parts[1]


@dataclass(frozen=True, eq=False)
class Counted(Atom):
    """How many positions, long or short, are at least `least` in size. A limit asks for `wanted` of them."""

    assets: int
    least: float
    wanted: int
    signs: Array | None = None

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.signs is None

    def value(self, weights: Array) -> float:
        return float(np.count_nonzero(np.abs(weights) >= self.least - TOLERANCE))

    def relax(self, model: Model, columns: Indices) -> None:
        weights = model.weights[:, None]
        if self.signs is not None:
            chosen = self.signs != 0
            model.add_rows((weights[chosen], -self.signs[chosen, None]), level=-self.least)
            model.add_rows((columns, 1.0), level=np.count_nonzero(chosen), equal=True)
            return
        lower, upper, _ = _ranges(model)
        counts = model.add_variables(np.zeros(2 * self.assets)).reshape(2, -1)
        model.add_binaries(counts.ravel())
        for sign, counted, floor in zip((1.0, -1.0), counts, (lower, -upper), strict=True):
            model.add_rows((weights, -sign), (counted[:, None], (self.least - floor)[:, None]), level=-floor)
        model.add_rows((counts.T, 1.0), level=1.0)
        model.add_rows((counts.ravel(), 1.0), (columns, -1.0), equal=True)

    def decided(self, point: Array, columns: Indices) -> Atom:
        weights, signs = point[: self.assets], np.zeros(self.assets)
        largest = np.argsort(-np.abs(weights), kind="stable")[: self.wanted]
        signs[largest] = np.where(weights[largest] < -TOLERANCE, -1.0, 1.0)
        return replace(self, signs=signs)


@dataclass(frozen=True, eq=False)
class Quantile(Atom):
    """VaR: the least t that the losses exceed with a probability of at most 1 - confidence."""

    outcomes: Outcomes
    confidence: float
    discrete = True

    def value(self, weights: Array) -> float:
        return self._quantile(self.outcomes.losses(weights)) / self.outcomes.scale

    def relax(self, model: Model, columns: Indices) -> None:
        probabilities, scale = self.outcomes.probabilities, self.outcomes.scale
        slopes, intercepts = self.outcomes.rows(np.arange(len(probabilities)))
        ranges = _ranges(model)
        floor = self._quantile(intercepts - _greatest(-slopes, *ranges))
        reach = np.maximum(intercepts + _greatest(slopes, *ranges) - floor, 0)
        excluded = model.add_variables(np.zeros(len(probabilities)))
        model.add_binaries(excluded)
        terms = (model.weights, slopes / scale), (columns, -1.0), (excluded[:, None], -reach[:, None] / scale)
        model.add_rows(*terms, level=-intercepts / scale)
        model.add_rows(
            (excluded, probabilities / probabilities.max()), level=(1 - self.confidence) / probabilities.max()
        )
        model.add_rows((columns, -1.0), level=-floor / scale)

    def decided(self, point: Array, columns: Indices) -> Atom:
        return Excess.worst(self.outcomes, self.kept(point[: self.outcomes.returns.shape[1]]))

    def kept(self, weights: Array, spared: float = 0.0) -> np.ndarray:
        """A mask of the scenarios that remain once the worst at these weights are excluded.

        The excluded scenarios make up the tail, less a `spared` share of it. If that share is 0, the worst
        remaining loss is the VaR.
        """
        probabilities = self.outcomes.probabilities
        worst_first = np.argsort(-self.outcomes.losses(weights), kind="stable")
        allowance = (1 - self.confidence) * (1 - spared) + 1e-12
        kept = probabilities > 0
        kept[
            worst_first[: np.searchsorted(np.cumsum(probabilities[worst_first]), allowance, side="right")]
        ] = False
        return kept

    def _quantile(self, losses: Array) -> float:
        return value_at_risk(losses, self.outcomes.probabilities, self.confidence)


def _ranges(model: Model) -> tuple[Array, Array, Array]:
    """What a model's rows imply: each weight's least and greatest value, and the range of their sum."""
    hard = [rows for rows in model.rows if rows.penalty is None and rows not in model.objective_rows]
    ceiling = UNBOUNDED * max(np.abs(model.guess).sum(), 1.0)

    def greatest(direction: Array) -> float:
        cost = np.append(-direction, np.zeros(model.size - model.assets))
        try:
            point = DualSimplex(Model(model.assets, cost, model.start, model.limited, rows=hard)).solve()
        except Unbounded:
            return ceiling
        return float(direction @ point.x[: model.assets])

    directions = np.vstack([np.eye(model.assets), np.ones(model.assets)])
    least, most = (sign * np.array([greatest(sign * row) for row in directions]) for sign in (-1, 1))
    return least[:-1], most[:-1], np.array([least[-1], most[-1]])


def _greatest(slopes: Array, lower: Array, upper: Array, totals: Array) -> Array:
    """An upper bound on each row of ``slopes @ weights``, from the bounds or the budget if that is lower."""
    in_box = np.maximum(slopes * lower, slopes * upper).sum(axis=1)
    to_spend = totals - lower.sum()
    return np.minimum(in_box, slopes @ lower + np.outer(slopes.max(axis=1), to_spend).max(axis=1))
