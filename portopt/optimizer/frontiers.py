"""Efficient frontiers: the least risk at each expected return."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.display import Displayable
from portopt.core.labels import PerAsset
from portopt.core.notes import distinct
from portopt.core.units import Unit, each_figure, is_timed
from portopt.data.clock import clock_of
from portopt.errors import ConfigError
from portopt.optimizer.api import (
    DEFAULT_RISK,
    DEFAULT_SOLVER,
    AnyScenarios,
    Constraints,
    as_measure,
    refuse_splits,
)
from portopt.optimizer.objectives.standard import MinRisk
from portopt.optimizer.portfolio import FIGURES, Portfolio, describe
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.solver import Solver
from portopt.optimizer.solving.programme.task import Solution
from portopt.risk.measures.base import RiskMeasure

# At the very top only one portfolio is feasible, and rounding could rule it out.
_BELOW_THE_TOP = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Displayable):
    """Portfolios in order of expected return. It can be iterated over and indexed like a tuple.

    Attributes
    ----------
    portfolios
        The points of the efficient frontier.
    """

    portfolios: tuple[Portfolio, ...]
    _mandate: dict[str, Any]

    @property
    def measure(self) -> RiskMeasure:
        """The measure of the `risk` figures."""
        return self.portfolios[0].measure

    @property
    def figures(self) -> pd.DataFrame:
        """A row per portfolio: expected_return, risk, var, cvar, volatility, costs and cash."""
        return self._table([[getattr(portfolio, name) for name in FIGURES] for portfolio in self], FIGURES)

    @property
    def weights(self) -> pd.DataFrame:
        """A row per portfolio and a column per asset."""
        return self._table([portfolio.weights.to_numpy() for portfolio in self], self[0].weights.index)

    @property
    def notes(self) -> tuple[str, ...]:
        """The portfolios' notes, each once."""
        return distinct(*(portfolio.notes for portfolio in self))

    def evaluate(self, scenarios: AnyScenarios, risk: RiskMeasure | None = None) -> Frontier:
        """The same weights under another measure or on other scenarios, with the same costs and cash."""
        problem = Problem(scenarios, **self._mandate)
        measure, confidence = (
            (self.measure, self[0].confidence) if risk is None else (as_measure(risk, problem), None)
        )
        weights = (problem.per_asset(portfolio.weights, "weights", 0.0) for portfolio in self)
        return replace(self, portfolios=tuple(describe(problem, row, measure, confidence) for row in weights))

    def to_dict(self) -> dict[str, Any]:
        """The frontier as plain values, for JSON: `measure`, `portfolios` and `notes`."""
        portfolios = [portfolio.to_dict() for portfolio in self]
        return {"measure": self.measure.label, "portfolios": portfolios, "notes": list(map(str, self.notes))}

    def _table(self, rows: list[Any], columns: Any) -> pd.DataFrame:
        return pd.DataFrame(rows, index=pd.RangeIndex(len(rows), name="point"), columns=columns)

    def __iter__(self) -> Iterator[Portfolio]:
        return iter(self.portfolios)

    def __len__(self) -> int:
        return len(self.portfolios)

    def __getitem__(self, position: int) -> Portfolio:
        return self.portfolios[position]

    def _overview(self) -> tuple[str, pd.DataFrame]:
        return f"Frontier of {len(self)} portfolios, with risk as {self.measure.label}", self.figures


def frontier(
    scenarios: AnyScenarios,
    risk: RiskMeasure = DEFAULT_RISK,
    constraints: Constraints = (),
    *,
    points: int = 20,
    targets: Iterable[float] | None = None,
    holdings: PerAsset | None = None,
    expected_returns: PerAsset | None = None,
    solver: Solver | str = DEFAULT_SOLVER,
    confidence: float | None = None,
) -> Frontier:
    """The portfolios of least risk at a range of expected returns. `Variance` gives Markowitz's frontier.

    Each point of this efficient frontier minimises the risk subject to expected return >= its target.

    Parameters
    ----------
    scenarios
        Simple returns, a row per scenario and a column per asset.
    risk
        The measure to minimise.
    constraints
        Limits, costs and penalties. The weights are long-only and add up to 1 unless `Bounds` or `Budget`
        says otherwise.
    points
        How many, evenly spaced from the return of the least risky portfolio to the highest attainable.
        If those are the same, the frontier is that one portfolio.
    targets
        The least expected return of each portfolio, over the horizon or `Annual`, in place of `points`.
    holdings
        The current weights by label, for `Turnover` and `Costs`; 0 for assets left out.
    expected_returns
        By label, in place of the scenarios' means. Risk is still measured on the scenarios as they are.
    solver
        A `Solver`, or its name.
    confidence
        The level of the result's `var` and `cvar`: by default that of the risk measure, or else 0.95.

    References
    ----------
    Markowitz, H. (1952). Portfolio selection. Journal of Finance 7(1), 77-91.
    Krokhmal, P., Palmquist, J. and Uryasev, S. (2002). Portfolio optimization with conditional value-at-risk
        objective and constraints. Journal of Risk 4(2), 43-68.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> [round(each.expected_return, 4) for each in po.frontier(scenarios, po.CVaR(0.75), points=3)]
    [0.0061, 0.0081, 0.01]
    """
    problem = Problem(scenarios, constraints, holdings, expected_returns, solver)
    refuse_splits(scenarios, problem)
    measure = as_measure(risk, problem)
    if targets is None:
        least_risky, levels, top = _span(problem, measure, points)
        solutions = [least_risky]
    else:
        solutions, levels, top = [], _checked(targets, problem), []
    for level in levels:
        solutions.append(MinRisk(measure, level).solve(problem, _next_guess(solutions)))
    mandate = {
        "constraints": problem.mandate.given,
        "holdings": holdings,
        "expected_returns": expected_returns,
    }
    return Frontier(
        tuple(describe(problem, solution, measure, confidence) for solution in (*solutions, *top)), mandate
    )


def _span(problem: Problem, measure: RiskMeasure, points: int) -> tuple[Solution, Array, list[Solution]]:
    """The least risky portfolio, the targets that are left to solve, and the top portfolio if it is known."""
    if not isinstance(points, int | np.integer) or points < 2:
        raise ConfigError(f"should be a whole number of at least 2, got {points!r}", ("points",))
    least_risky = MinRisk(measure).solve(problem)
    highest = problem.minimise(-problem.expected_return, finite=False)
    low, high = (problem.value(problem.expected_return, end.weights) for end in (least_risky, highest))
    if highest.unbounded:
        high = max(problem.means.max(), low + np.ptp(problem.means) / 2)
        least_risky = least_risky.noting(
            f"The constraints allow any expected return, so the frontier stops at {100 * high:.6g}%; "
            "give targets to go further."
        )
    margin = _BELOW_THE_TOP * problem.expected_return.largest
    if high - low <= 100 * margin:
        return (
            least_risky.noting("No portfolio earns more than the least risky one: it is the whole frontier."),
            np.empty(0),
            [],
        )
    levels = np.linspace(low, high - margin, points)[1:]
    if highest.unique and not (highest.unbounded or problem.task(problem.expected_return).discrete):
        return least_risky, levels[:-1], [replace(highest, multipliers={})]
    return least_risky, levels, []


def _checked(targets: Iterable[float], problem: Problem) -> Array:
    if is_timed(targets):
        targets = each_figure(targets, partial(clock_of(problem.scenarios).convert, unit=Unit.RETURN))
    try:
        levels = np.sort(np.fromiter(targets, dtype=float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if not len(levels) or not np.isfinite(levels).all():
        raise ConfigError(f"should be a list of expected returns, got {targets!r}", ("targets",))
    return levels


def _next_guess(solutions: list[Solution]) -> Array | None:
    """Extrapolate from the last two points, as the weights are nearly linear in the target."""
    if len(solutions) < 2:
        return solutions[0].weights if solutions else None
    return 2 * solutions[-1].weights - solutions[-2].weights
