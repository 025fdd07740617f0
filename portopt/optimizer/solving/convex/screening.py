"""Expected losses beyond a threshold, such as CVaR, with the scenarios far from it screened out.

Only the scenarios in a band around the threshold get rows. For each other scenario, max(x, 0) is replaced by
x or by 0. That can only understate the risk. So if every such scenario ends on its assumed side of the
threshold, the solution solves the full problem.
"""

from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.convex.cutting_planes import Shift
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.chains import Chain, Chained, PowerMean, Tail
from portopt.optimizer.solving.programme.model import ChainLink, Indices, Model, ModelSolution, Rows
from portopt.optimizer.solving.programme.outcomes import Outcomes
from portopt.optimizer.solving.programme.variables import Atom, Refiner
from portopt.risk.measures.tail import var_and_cvar

_TOLERANCE = 1e-11
_BAND = 1.8
_TAIL_PER_ASSET = 1.5
_SHORT_TAIL = 8.0
_FORGIVEN_PER_ASSET = 4  # how many misclassified scenarios a first guess may have


@dataclass(frozen=True, eq=False)
class Excess(Atom):
    """The expected loss beyond a threshold, in one of three forms.

    With a `tail`, it is CVaR: the least z + E max(loss - z, 0) / tail. With a `shift`, in units of the
    outcomes' scale, it is E max(loss + shift, 0). With neither, it is E max(loss - mean loss, 0).

    With a `least_spread`, the worst loss stands in for EVaR. A solution is accepted only if exp(entropy) of
    the scenarios' multipliers is at least that. They are then among EVaR's worst-case probabilities.
    """

    outcomes: Outcomes
    probabilities: Array
    tail: float | None
    shift: Shift | None = None
    least_spread: float = 0.0

    is_risk = True

    @property
    def inputs(self) -> tuple[Affine, ...]:
        return () if self.shift is None else (self.shift.expression,)

    @classmethod
    def worst(cls, outcomes: Outcomes, among: np.ndarray) -> "Excess":
        """The worst loss among some scenarios: the CVaR of a tail that is smaller than any one of them."""
        count = np.count_nonzero(among)
        return cls(outcomes, among / count, 0.5 / count)

    @property
    def tail_size(self) -> float:
        """About how many scenarios lie beyond the threshold."""
        return len(self.outcomes) * (self.tail or 0.5)

    @property
    def scenarios_to_spare(self) -> float:
        """The number of scenarios, as a multiple of the number that a rough answer needs."""
        return self.tail_size / (_TAIL_PER_ASSET * self.outcomes.returns.shape[1])

    def value(self, weights: Array) -> float:
        losses, probabilities = self.outcomes.losses(weights), self.probabilities
        if self.tail is None:
            threshold = self.fixed_threshold(weights, float(probabilities @ losses))
            return float(probabilities @ np.maximum(losses - threshold, 0)) / self.outcomes.scale
        return var_and_cvar(losses, probabilities, 1 - self.tail)[1] / self.outcomes.scale

    def fixed_threshold(self, weights: Array, mean_loss: float) -> float:
        """The threshold where there is no `tail`."""
        return mean_loss if self.shift is None else -self.shift.value(weights) * self.outcomes.scale

    @property
    def suits_chain(self) -> bool:
        """Whether the dense method can give every scenario in the tail a row."""
        return self.scenarios_to_spare <= _SHORT_TAIL

    def relax(self, model: Model, columns: Indices) -> Refiner | None:
        if model.chained != "most held":
            return _Screen(self, model, int(columns[0]))
        model.start[columns] = self.value(model.guess)
        model.chain = ChainLink(int(columns[0]), self._as_chain(), self.shift and self.shift.variable(model))
        return None

    def _as_chain(self) -> Chained:
        if self.tail:
            return Tail(self.outcomes, self.probabilities / self.tail)
        chain = Chain.of(self.outcomes, PowerMean(self.probabilities, 1))
        return chain if self.shift else chain.centred(self.probabilities)


class _Screen(Refiner):
    """The relaxation: one linear term for the guessed tail, and a row for each doubtful scenario."""

    settles_quickly = True

    def __init__(self, excess: Excess, model: Model, column: int) -> None:
        self._model, self._tail, self._scale = model, excess.tail, excess.outcomes.scale
        self._excess, self._written = excess, list[Rows]()
        self._outcomes, self._probabilities = excess.outcomes, excess.probabilities
        step = min(model.sampling, int(excess.scenarios_to_spare))
        if step > 1 and self._probabilities[::step].any():
            self._outcomes = self._outcomes.sample(step, self._probabilities)
            self._probabilities = self._outcomes.probabilities
        self._forgiven = _FORGIVEN_PER_ASSET * model.assets if model.sampling > 1 else 0
        self._prices = self._probabilities / (self._tail or 1.0)
        self._unwritten = self._probabilities > 0
        self._possible = int(np.count_nonzero(self._unwritten))
        beyond, band, threshold = self._split(model.guess)
        if model.plain:
            beyond, band = beyond[:0], np.flatnonzero(self._unwritten)
        self._in_tail = np.zeros(len(self._probabilities), dtype=bool)
        self._in_tail[beyond] = True
        self._threshold = int(model.add_variables([threshold / self._scale])[0])
        self._columns = np.append(model.weights, self._threshold)
        self._cost = model.take_cost(column)
        self._add_linear_term(column)
        self._write(band)

    def refine(self, point: Array) -> bool:
        losses = self._outcomes.losses(point[: self._model.assets])
        threshold = point[self._threshold] * self._scale
        wrong = np.flatnonzero(((losses > threshold) != self._in_tail) & self._unwritten)
        errors = np.abs(losses[wrong] - threshold) * self._prices[wrong]
        if errors.sum() <= _TOLERANCE * self._scale or len(wrong) <= self._forgiven:
            return False
        most = self._possible - np.count_nonzero(self._unwritten)
        self._write(wrong if len(wrong) <= most else wrong[np.argpartition(-errors, most)[:most]])
        return True

    def focus(self, weights: Array) -> None:
        band = self._split(weights)[1]
        self._write(band[self._unwritten[band]])

    def confirm(self, solution: ModelSolution) -> None:
        if not self._excess.least_spread:
            return
        prices = np.concatenate([solution.duals[rows] for rows in self._written])
        shares = prices[prices > 0] / prices[prices > 0].sum()
        if len(shares) and -shares @ np.log(shares) < np.log(self._excess.least_spread):
            raise SolverError("the optimum of the worst loss is not proved to be that of EVaR")

    def _split(self, weights: Array) -> tuple[Indices, Indices, float]:
        """The scenarios beyond the threshold at these weights, the band around it, and the threshold."""
        losses = self._outcomes.losses(weights)
        if self._possible < len(losses):
            losses = np.where(self._probabilities > 0, losses, -np.inf)
        if self._tail is None:
            mean_loss = float(self._probabilities @ self._outcomes.losses(weights))
            threshold = self._excess.fixed_threshold(weights, mean_loss)
            count = int(np.count_nonzero(losses > threshold))
        elif self._probabilities.min() == self._probabilities.max():
            count = int(len(losses) * self._tail)
        else:
            count = int(np.searchsorted(np.cumsum(self._probabilities[np.argsort(-losses)]), self._tail))
        count = min(count, self._possible - 1)
        assets = min(self._model.assets, max(self._model.moving, 1))
        half_width = int(_BAND * self._model.band * np.sqrt(count * assets)) + assets
        ranked = _worst_first(losses, min(count + half_width, self._possible))
        if self._tail is not None:
            threshold = float(losses[ranked[count]])
        return ranked[:count], ranked[max(count - half_width, 0) :], threshold

    def _add_linear_term(self, column: int) -> None:
        model, prices = self._model, self._prices * self._in_tail
        slope, intercept = self._outcomes.combined(prices)
        values = np.append(slope / self._scale, (self._tail is not None) - prices.sum())
        if self._excess.shift is not None:
            model.require_nonpositive(self._excess.shift.expression, (self._threshold, 1.0), equal=True)
        elif self._tail is None:
            mean_slope, mean = self._outcomes.combined(self._probabilities)
            mean_values = np.append(mean_slope / self._scale, -1.0)
            model.add_rows((self._columns, mean_values), level=-mean / self._scale, equal=True)
        if self._cost is not None:
            model.cost[self._columns] += self._cost * values
            model.constant += self._cost * intercept / self._scale
            return
        model.start[column] = values @ model.start[self._columns] + intercept / self._scale
        self._remainder = model.add_variables([0.0])
        terms = (self._columns, values), (self._remainder, 1.0), (column, -1.0)
        model.add_rows(*terms, level=-intercept / self._scale)

    def _write(self, scenarios: Indices) -> None:
        """Add a row for each of these scenarios. For one in the tail, max(x, 0) is x + max(-x, 0)."""
        if not len(scenarios):
            return
        model, prices = self._model, self._prices[scenarios]
        self._unwritten[scenarios] = False
        slopes, intercepts = self._outcomes.rows(scenarios)
        sides = np.where(self._in_tail[scenarios], -1.0, 1.0)[:, None]
        terms = (model.weights, slopes * (sides / self._scale)), (self._threshold, -sides)
        level = -intercepts * sides[:, 0] / self._scale
        if self._cost is not None:
            self._written.append(model.add_rows(*terms, level=level, penalty=self._cost * prices))
            return
        # Rows cannot be edited, so a remainder variable stands for the sum of all later batches.
        charges = model.add_variables(np.zeros(len(scenarios) + 1))
        model.require_nonnegative(charges[:-1])
        model.require_nonnegative(charges[-1:])
        self._written.append(model.add_rows(*terms, (charges[:-1, None], -1.0), level=level))
        model.hinged.add(self._written[-1])
        model.add_rows((charges, np.append(prices, 1.0)), (self._remainder, -1.0))
        self._remainder = charges[-1:]


def _worst_first(losses: Array, count: int) -> Indices:
    worst = np.argpartition(losses, len(losses) - count)[len(losses) - count :]
    return worst[np.argsort(-losses[worst])]
