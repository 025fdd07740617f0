"""Converts a model to `Hinges` on a working set of its variables, and converts the answer back."""

from dataclasses import replace

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.backends.hinges import Answer, Hinges, SmoothLink
from portopt.optimizer.solving.programme.chains import Chain
from portopt.optimizer.solving.programme.model import Declined, Indices, Model, ModelSolution, Rows, by_block

_TIGHT_IF_FREE, _TIGHT_IF_HELD = 1e-7, 1e-14
_SPARE_SIZE = 50  # beyond this, and one more for each asset, other variables and links suit a sparse solver


class HingedModel:
    """A model as `Hinges`, in which some variables may be held at their `fixed_values` and so left out."""

    def __init__(self, model: Model) -> None:
        self._model = model
        is_excess = np.zeros(model.size, dtype=bool)
        for rows in model.hinged:
            is_excess[rows.columns[:, -1]] = True
        narrow, self._wide, self._linking = _sorted_rows(model, is_excess)
        first = sum(map(len, self._linking))
        bounded = [t for t, _ in model.smooth] + ([model.chain.column] if model.chain else [])
        self._linking += [Rows(np.array([[t]]), -np.ones((1, 1)), np.zeros(1)) for t in bounded]
        self._smooth = {first + at: function for at, (_, function) in enumerate(model.smooth)}
        logarithms = np.flatnonzero(model.barrier)
        floors = Rows(logarithms[:, None], -np.ones((len(logarithms), 1)), np.zeros(len(logarithms)))
        self._blocks = {floors: floors, **narrow, **self._wide}
        self._variables = np.concatenate([rows.columns[:, 0] for rows in (floors, *narrow.values())])
        self._values = np.concatenate([rows.values[:, 0] for rows in (floors, *narrow.values())])
        self._levels = np.concatenate([rows.level for rows in self._blocks])
        self._excesses, self._prices = map(np.concatenate, zip(*map(self._paid, self._blocks), strict=True))
        self._hard = np.isinf(self._prices)
        self._barrier = np.zeros(len(self._levels))
        self._barrier[: len(logarithms)] = model.barrier[logarithms]
        links = np.vstack([np.zeros((0, model.size)), *(rows.dense(model.size) for rows in self._linking)])
        self._links, self._charges = links, links[:, self._excesses] * (self._excesses >= 0)
        self.used = (model.cost != 0) | links.any(axis=0)
        self.used[: model.assets] = self.used[self._variables] = True
        for rows in self._wide.values():
            self.used[rows.columns[0]] = True
        self.used &= ~is_excess
        self._counting = (self._prices != 0) | self._charges.any(axis=0)
        self.fixed_values = np.full(model.assets, np.nan) if model.chain else self._fixed_values()
        if len(links) + np.count_nonzero(self.used[model.assets :]) > model.assets + _SPARE_SIZE:
            raise Declined

    def _paid(self, rows: Rows) -> tuple[Indices, Array]:
        """For each row, the column of its excess (or -1) and the cost of a unit of excess."""
        if rows in self._model.hinged:
            return rows.columns[:, -1], self._model.cost[rows.columns[:, -1]]
        return np.full(len(rows), -1), np.full(len(rows), np.inf if rows.penalty is None else rows.penalty)

    def _fixed_values(self) -> Array:
        """The value at which each weight is likely to stay: a kink, or else a bound of 0. NaN if neither."""
        narrow, variables = len(self._values), self._variables
        places, hard = self._levels[:narrow] / self._values, self._hard[:narrow]
        fixed_values = np.full(self._model.size, np.nan)
        for rows in (hard & (places == 0), ~hard & self._counting[:narrow]):
            fixed_values[variables[rows]] = places[rows]
        barred = hard & (self._breaches(fixed_values) > 0) | (self._barrier[:narrow] > 0)
        fixed_values[variables[barred]] = np.nan
        return fixed_values[: self._model.assets]

    def _breaches(self, x: Array) -> Array:
        """By how much the narrow rows are broken."""
        return self._values * x[self._variables] - self._levels[: len(self._values)]

    def _held(self, free: np.ndarray) -> Array:
        """The held weights at their fixed values, and 0 for the other variables."""
        x = np.zeros(len(free))
        x[: len(self.fixed_values)] = np.where(free[: len(self.fixed_values)], 0.0, self.fixed_values)
        return x

    def promising(self, count: int) -> np.ndarray:
        """A mask of the first working set: the largest weights at the start, then the most promising."""
        model = self._model
        if model.assets <= 2 * count:
            return np.ones(model.assets, dtype=bool)
        slopes = model.cost.copy()
        for rows in self._wide.values():
            if rows.penalty is not None:
                slopes[rows.columns[0]] += (rows.penalty * (rows.slack(model.start) < 0)) @ rows.values
        chosen = np.zeros(model.assets, dtype=bool)
        chosen[np.lexsort((slopes[: model.assets], -np.abs(model.guess)))[:count]] = True
        return chosen

    def _kept(self, free: np.ndarray) -> np.ndarray:
        kept = self._counting.copy()
        kept[: len(self._values)] &= free[self._variables]
        return kept

    def restricted(self, free: np.ndarray) -> Hinges:
        model, kept, narrow = self._model, self._kept(free), len(self._values)
        place, count, held = np.cumsum(free) - 1, np.count_nonzero(free), self._held(free)
        levels = np.concatenate([-self._breaches(held), *(rows.slack(held) for rows in self._wide.values())])
        wide, first = np.zeros((len(kept) - narrow, count)), 0
        for rows in self._wide.values():
            [present] = free[rows.columns[0]].nonzero()
            wide[first : first + len(rows), place[rows.columns[0, present]]] = rows.values.take(present, 1)
            first += len(rows)
        hessian, cost = np.zeros((count, count)) if model.all_squares else None, model.cost[free]
        [moving] = free[: model.assets].nonzero()
        for square in model.all_squares:
            assert hessian is not None
            hessian[: len(moving), : len(moving)] += 2 * square.matrix[moving].take(moving, 1)
            cost[: len(moving)] += square.gradient(held[: model.assets])[moving]
        totals = np.concatenate([np.zeros(0), *(rows.slack(held) for rows in self._linking)])
        chain = model.chain.function if model.chain else None
        if model.chain and model.chain.shift is not None and isinstance(chain, Chain):
            chain = chain.plus_variable(place[model.chain.shift])
        return Hinges(
            len(moving),
            hessian,
            cost,
            place[self._variables[kept[:narrow]]],
            self._values[kept[:narrow]],
            wide if kept[narrow:].all() else wide[kept[narrow:]],
            levels[kept],
            np.where(self._hard, 0.0, self._prices)[kept],
            self._hard[kept],
            self._barrier[kept],
            self._links[:, free],
            self._charges[:, kept],
            totals - self._charges[:, ~kept] @ np.maximum(-levels[~kept], 0),
            np.array([rows.equal for rows in self._linking for _ in rows.level], dtype=bool),
            tuple(SmoothLink(*each, moving, held[: model.assets]) for each in self._smooth.items()),
            chain,
            model.quotient,
        )

    def extended(self, free: np.ndarray, answer: Answer) -> tuple[ModelSolution, Array]:
        """Convert an answer to a `ModelSolution`. Also return the gain from moving each fixed weight."""
        model, kept, narrow = self._model, self._kept(free), len(self._values)
        x, prices = np.where(self.used, self._held(free), model.start), np.zeros(len(kept))
        x[free], prices[kept] = answer.x, answer.row_prices
        breaches = self._breaches(x)
        excesses = np.maximum(np.concatenate([breaches, *(-r.slack(x) for r in self._wide.values())]), 0)
        excesses[kept] = answer.excesses
        x[self._excesses[self._excesses >= 0]] = excesses[self._excesses >= 0]
        duals = by_block(self._blocks, prices) | by_block(self._linking, answer.link_prices)
        slopes = model.cost + answer.link_prices @ self._links
        slopes[: model.assets] += sum(square.gradient(x[: model.assets]) for square in model.all_squares)
        slopes[: model.assets] += answer.chain_gradient
        for link, function in self._smooth.items():
            slopes[: model.assets] += answer.link_prices[link] * function.gradient(x[: model.assets])
        for rows, block in self._wide.items():
            slopes[block.columns[0]] += duals[rows] @ block.values
        ceilings = (self._prices + answer.link_prices @ self._charges)[:narrow]
        breaches[np.abs(breaches) <= np.where(free[self._variables], _TIGHT_IF_FREE, _TIGHT_IF_HELD)] = 0.0
        gains = self._balance(slopes, breaches, ceilings, prices[:narrow])
        np.maximum.at(gains, self._variables, -ceilings)  # an equality can make an excess worth having
        return ModelSolution(x, duals), gains * (self.used & ~free)

    def _balance(self, slopes: Array, breaches: Array, ceilings: Array, prices: Array) -> Array:
        """Set the least multipliers of bounds and kinks that cancel the slopes. Return the slopes left."""
        variables, values = self._variables, self._values
        logarithms = self._barrier[: len(values)] > 0
        prices[~logarithms] = np.where((breaches > 0) & np.isfinite(ceilings), ceilings, 0.0)[~logarithms]
        slopes = slopes + np.bincount(variables, prices * values, len(slopes))
        waiting = np.flatnonzero((breaches == 0) & (slopes[variables] * values < 0) & ~logarithms)
        waiting = waiting[np.argsort(ceilings[waiting], kind="stable")]
        while len(waiting):  # a variable's kinks are priced before its bound
            turn = np.unique(variables[waiting], return_index=True)[1]
            rows, waiting = waiting[turn], np.delete(waiting, turn)
            prices[rows] = np.clip(-slopes[variables[rows]] / values[rows], 0, ceilings[rows])
            slopes[variables[rows]] += prices[rows] * values[rows]
        return np.abs(slopes)


def _sorted_rows(
    model: Model, is_excess: np.ndarray
) -> tuple[dict[Rows, Rows], dict[Rows, Rows], list[Rows]]:
    """Sort the rows into narrow rows, wide rows and links. Each dict maps rows to their `bare` form."""
    narrow, wide, linking = {}, {}, []
    for rows in (rows for rows in model.rows if rows not in model.cone_rows):
        hinged = rows in model.hinged
        bare = rows.bare if hinged else rows
        charged = is_excess[bare.columns[:1] if bare.aligned else bare.columns].any()
        if charged and (hinged or rows.penalty is not None):
            raise Declined
        if charged and rows.is_floor and is_excess[rows.columns].all():
            continue
        if charged or rows.equal:
            linking.append(rows)
        elif bare.single:
            narrow[rows] = bare
        elif len(rows):
            wide[rows] = bare if bare.aligned else _aligned(bare, model.size)
    return narrow, wide, linking


def _aligned(rows: Rows, width: int) -> Rows:
    columns = np.unique(rows.columns)
    values = rows.dense(width)[:, columns]
    return replace(rows, columns=np.broadcast_to(columns, values.shape), values=values)
