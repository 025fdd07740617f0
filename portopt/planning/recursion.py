"""Dynamic programming over wealth, backwards from the last date.

The grid is geometric, so a mix moves wealth by the same number of nodes from every node. Each mix's
scenarios are therefore binned once, and a step's expectations at all nodes are one convolution, done by FFT.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.planning.objectives import MeanCVaR, ReachGoal
from portopt.planning.options import PlanOptions

_SPENDING_LEVELS = 11
_LEAST_GROWTH = 1e-3
_TIE = 1e-6


@dataclass(frozen=True)
class WealthGrid:
    """Levels of wealth: `size` nodes from `lowest` upwards, whose logarithms are `spacing` apart."""

    lowest: float
    spacing: float
    size: int

    def nodes(self, below: int = 0, above: int = 0) -> Array:
        """The nodes, with some more at each end."""
        return self.lowest * np.exp(self.spacing * np.arange(-below, self.size + above))

    def nearest(self, wealth: Array) -> Array:
        position = np.log(np.maximum(wealth / self.lowest, 1)) / self.spacing + 0.5
        return np.minimum(position.astype(np.intp), self.size - 1)


@dataclass(frozen=True, eq=False)
class Policy:
    """Decisions by step and node. Spending depends on wealth before the flow, the mix on what is left."""

    grid: WealthGrid
    spending: Array
    mixes: np.ndarray
    flows: Array
    least: Array
    value: float

    def act(self, step: int, wealth: Array) -> tuple[Array, Array, np.ndarray]:
        """For each wealth: the spending, what is then left to invest, and the position of its mix."""
        available = wealth + self.flows[step]
        wanted = self.spending[step].take(self.grid.nearest(wealth))
        spent = np.maximum(np.minimum(wanted, available), self.least[step])
        invested = available - spent
        return spent, invested, self.mixes[step].take(self.grid.nearest(invested)) * (invested >= 0)


class BackwardInduction:
    """The recursion on one grid. `growth` has a column for each mix. Debt grows like the first mix."""

    def __init__(self, options: PlanOptions, growth: Array, probabilities: Array, size: int) -> None:
        from scipy.fft import next_fast_len

        self.options, objective = options, options.objective
        self.flows, self.least, most = options.schedule()
        self.most = most if isinstance(objective, MeanCVaR) else self.least
        self.scale = options.wealth + np.abs(self.flows).sum() + self.least.sum()
        logs = np.log(np.maximum(growth, _LEAST_GROWTH))
        self.grid = self._grid(logs, probabilities, size)
        moves = logs / self.grid.spacing
        below, above = max(-int(np.floor(moves.min())), 0), max(int(moves.max()), 0) + 1
        self.reached = self.grid.nodes(below, above)
        self.length = next_fast_len(len(self.reached), real=True)
        self.wealth = np.concatenate([-self.grid.nodes()[::-1], [0], self.grid.nodes()])

        def kernel(move: Array, sign: int) -> np.ndarray:
            """Each scenario is shared between the two nodes around it, so that its mean growth is kept."""
            weights = probabilities
            if isinstance(objective, MeanCVaR) and objective.nested:
                weights = objective.tilted(sign * move, probabilities)
            lower, length = np.floor(move), below + above + 1
            upper_share = np.expm1((move - lower) * self.grid.spacing) / np.expm1(self.grid.spacing)
            at = lower.astype(np.intp) + below
            shares = np.concatenate([weights * (1 - upper_share), weights * upper_share])
            return np.bincount(np.concatenate([at, at + 1]), shares, length)

        kernels = [*(kernel(move, 1) for move in moves.T), kernel(moves[:, 0], -1)]
        self.spectra = np.fft.rfft(kernels, self.length).conj()

    def _grid(self, logs: Array, probabilities: Array, size: int) -> WealthGrid:
        """A grid over four standard deviations each way, or down to 1/30 of a withdrawal if there is one."""
        options, mean = self.options, probabilities @ logs
        drift, spread = options.steps * mean, 4 * np.sqrt(probabilities @ (logs - mean) ** 2 * options.steps)
        goal = options.objective.goal if isinstance(options.objective, ReachGoal) else 0
        paid_in = options.wealth + self.flows.clip(0).sum()
        highest = 2 * max(paid_in * np.exp(min((drift + spread).max(), 12)), self.scale, goal)
        amounts = np.abs([options.wealth, *self.flows, *self.least])
        fall = 1 / 30 if (self.flows < self.most).any() else np.exp(min((drift - spread).min(), 0)) / 1.5
        lowest = max(amounts[amounts > 0].min() * fall, self.scale * 1e-5)
        spacing, anchor = np.log(highest / lowest) / size, options.wealth or lowest
        return WealthGrid(
            anchor * np.exp(-spacing * np.ceil(np.log(anchor / lowest) / spacing)), spacing, size
        )

    def solve(self, threshold: float = 0.0, schedule: Array | None = None) -> Policy:
        """The best policy for one CVaR threshold. A `schedule` fixes the mix of each step."""
        options, size, objective = self.options, self.grid.size, self.options.objective
        spending, mixes = np.empty((options.steps, size)), np.empty((options.steps, size), dtype=np.intp)
        # Today's wealth need not be a node, so it is appended as one more state.
        states = np.append(self.wealth, options.wealth)
        value = self._final_utility(threshold)
        for step in reversed(range(options.steps)):
            first, last = (0, -1) if schedule is None else (schedule[step], schedule[step] + 1)
            expected = self._expected(value(self.reached), self.spectra[first:last])
            mixes[step], held = first + expected.argmax(axis=0), expected.max(axis=0)
            owed = 0 * held if objective.is_chance else self._expected(value(-self.reached), self.spectra[-1])
            invested = self._interpolated(np.concatenate([owed[::-1], value(np.zeros(1)), held]))
            values, chosen = self._spend(step, states, invested)
            spending[step], value = chosen[size + 1 : -1], self._interpolated(values[:-1])
        return Policy(self.grid, spending, mixes, self.flows, self.least, float(values[-1]))

    def _expected(self, values: Array, spectra: np.ndarray) -> Array:
        return np.fft.irfft(np.fft.rfft(values, self.length) * spectra, self.length)[..., : self.grid.size]

    def _spend(self, step: int, states: Array, invested: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The value of each state, and the spending to aim for. Only the floor is ever borrowed."""
        least, most, available = self.least[step], self.most[step], states + self.flows[step]
        levels = np.linspace(least, most, _SPENDING_LEVELS if most > least else 1)
        spent = np.maximum(np.minimum(levels[:, None], available), least)
        values = invested(available - spent)
        if isinstance(self.options.objective, MeanCVaR):
            values += spent
        return values.max(axis=0), levels[values.argmax(axis=0)]

    def _interpolated(self, values: Array) -> Callable[[Array], Array]:
        """Interpolate linearly. Beyond the grid, a probability stays constant and money is extrapolated."""
        if self.options.objective.is_chance:
            return lambda wealth: np.interp(wealth, self.wealth, values)
        nodes, known = self.wealth.copy(), values.copy()
        for line in (nodes, known):
            line[0] += 1e9 * (line[0] - line[1])
            line[-1] += 1e9 * (line[-1] - line[-2])
        return lambda wealth: np.interp(wealth, nodes, known)

    def _final_utility(self, threshold: float) -> Callable[[Array], Array]:
        """The utility of final wealth, with a tiny reward for more, which breaks ties between mixes."""
        objective = self.options.objective
        if isinstance(objective, MeanCVaR) and not objective.nested:
            weight = _TIE if self.options.spending else 1
            return lambda final: (
                weight * final + objective.aversion * objective.tail_utility(final, threshold)
            )
        return lambda final: objective.utility(final) + objective.is_chance * _TIE * final / self.scale


def best_policy(coarse: BackwardInduction, fine: BackwardInduction, schedule: Array | None = None) -> Policy:
    """The best policy. Its value is not concave in CVaR's threshold, so a coarse scan comes first."""
    from scipy.optimize import minimize_scalar

    objective = fine.options.objective
    if not isinstance(objective, MeanCVaR) or objective.nested:
        return fine.solve(schedule=schedule)
    # Thresholds are evenly spaced near zero, and geometric far from it.
    unit = fine.scale / 20
    unlimited = -4.2 if (fine.flows < fine.most).any() else 0
    least = unlimited if objective.reserve is None else np.arcsinh(objective.reserve / unit)
    scan = np.arange(least, max(np.arcsinh(fine.wealth[-1] / unit), least + 0.1), 0.6)
    best = scan[np.argmax([coarse.solve(unit * np.sinh(each), schedule).value for each in scan])]
    found = minimize_scalar(
        lambda each: -fine.solve(unit * np.sinh(each), schedule).value,
        bounds=(max(best - 0.6, least), best + 0.6),
        method="bounded",
        options={"xatol": 0.01},
    )
    return fine.solve(unit * np.sinh(found.x), schedule)
