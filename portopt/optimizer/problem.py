"""`Problem`: scenarios and a mandate, under which an objective can be minimised and its answer checked."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from portopt.core.arrays import Array
from portopt.core.dated import Dated, as_dated
from portopt.core.labels import PerAsset
from portopt.core.spec import Spec
from portopt.core.units import Unit, is_timed
from portopt.data.clock import calendar_of, resolved
from portopt.data.slips import LEAST_YEARLY_MEAN, refuse_yearly_means
from portopt.errors import ConfigError, SolverError, UnboundedError, listing
from portopt.optimizer.conflict import explain
from portopt.optimizer.constraints.mandate import WITH_COSTS, Mandate, as_constraints
from portopt.optimizer.solving.integer.choices import Positions, Quantile
from portopt.optimizer.solving.integer.discrete import solve
from portopt.optimizer.solving.integer.quantile import minimise_quantile
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.conditions import TOLERANCE, Condition, between
from portopt.optimizer.solving.programme.model import Infeasible, Stalled
from portopt.optimizer.solving.programme.solver import Solver
from portopt.optimizer.solving.programme.task import Solution, Task
from portopt.optimizer.terms import Terms
from portopt.risk.measures.base import RiskMeasure
from portopt.scenarios import as_scenarios, borrowed

_log = logging.getLogger(__name__)
_ROUNDING = 1e-8
_FEW_SCENARIOS = 5  # for each asset
_CALM, _ROWS_FOR_CALM = 0.1, 100  # the range of an asset that is like cash, in typical returns
_MANY_ASSETS = 50
_MOST_COST_UPDATES = 30


class _Means(Spec):
    expected_returns: Annotated[PerAsset | Dated, Unit.RETURN]

    by_date = True


class Problem(Terms):
    """The scenarios, the constraints and the solver: all of a problem but its objective.

    Attributes
    ----------
    weights, costs, penalty, expected_return
        Expressions. The expected return includes the return on cash, and is net of costs.
    """

    def __init__(
        self,
        scenarios: Any,
        constraints: Any = (),
        holdings: PerAsset | None = None,
        expected_returns: PerAsset | None = None,
        solver: Solver | str = "auto",
    ) -> None:
        scenarios = borrowed(scenarios)
        self.solver = Solver.from_dict(solver)
        self.mandate = Mandate(
            resolved(as_constraints(constraints), scenarios, "constraints"), scenarios.assets
        )
        mandate, cash = self.mandate, self.mandate.budget.cash_return
        scenarios = as_scenarios(scenarios, mandate.is_derivative)
        super().__init__(scenarios, holdings, cash, mandate.capital, mandate.market_values)
        self.bounds = self.mandate.lower, self.mandate.upper
        self.costs = sum((constraint.cost(self) for constraint in self.mandate.constraints), ZERO)
        self.penalty = sum((constraint.penalty(self) for constraint in self.mandate.constraints), ZERO)
        self.means = self._means(expected_returns)
        self.gross_return = (self.means - cash * self.market_values) @ self.weights + cash
        self.expected_return = self.gross_return - self.costs

    @cached_property
    def limits(self) -> tuple[Condition, ...]:
        mandate = self.mandate
        box = between("weight", self.weights, mandate.lower, mandate.upper, members=self.assets.tolist())
        return (*box, *(limit for constraint in mandate.constraints for limit in constraint.limits(self)))

    def penalties(self, measure: RiskMeasure | None, aversion: float = 1.0) -> Affine:
        """All penalties, in the units of `aversion` x the measure, or of return if the measure is None.

        The turnover penalty is stated in units of volatility. It is converted at the holdings, or at equal
        weights if the holdings are riskless.
        """
        if not self._turnover_penalty.varies:
            return self.penalty
        exposure = self.exposure if measure is None else self.formulation(measure).exposure
        outcomes, equal = exposure.at_horizon, np.full(len(self.assets), 1 / len(self.assets))
        for weights in (equal if self.holdings is None else self.holdings, equal):
            volatility = outcomes.variance(weights) ** 0.5
            if volatility > _ROUNDING * outcomes.scale:
                return (
                    self.penalty
                    + aversion * self._growth(measure, weights) / volatility * self._turnover_penalty
                )
        return self.penalty

    def _growth(self, measure: RiskMeasure | None, weights: Array) -> float:
        """How fast the objective grows as the deviations of a portfolio's return are scaled up."""
        if measure is None:
            return float(np.abs(self.means) @ np.abs(weights))
        return self.formulation(measure).growth(weights)

    @cached_property
    def _turnover_penalty(self) -> Affine:
        return sum((constraint.turnover_penalty(self) for constraint in self.mandate.constraints), ZERO)

    def fully_invested(self, proportions: Array) -> Array:
        """Weights in given proportions that use the top of the budget."""
        used = self.mandate.invested(proportions)
        return (
            proportions * self.mandate.budget.range[1] / used if used > 0 else proportions / proportions.sum()
        )

    def require_convex(self, method: str) -> None:
        """Refuse mixed-integer limits, for a method that holds every asset."""
        for limit in self.limits:
            if limit.discrete:
                raise ConfigError(f"{limit}: {method} takes no boolean or integer variables")
            if any(atom.discrete for atom in self.programme.atoms_in([limit.expression])):
                raise ConfigError(
                    f"{method} holds every asset; use Bounds in place of MaxHoldings or MinPosition, and "
                    "neither MinHoldings nor Books"
                )

    def violations(self, weights: Array) -> list[str]:
        """A sentence for each limit of the mandate that the weights cross."""
        return Task(self.programme, ZERO, self.limits, self.solver).violations(weights)

    def task(self, objective: Affine, extra: Iterable[Condition] = ()) -> Task:
        """An objective under the mandate and any `extra` limits.

        Costs keep the optimum near the holdings, which are often the last optimum, so the search starts from
        them. A small problem without costs gains nothing by that, and so does not depend on them at all.
        """
        trades = any(constraint.needs_holdings for constraint in self.mandate.constraints)
        is_warm = (trades or len(self.assets) >= _MANY_ASSETS) and self.holdings is not None
        start = self.holdings if is_warm and np.any(self.current()) else None
        task = Task(self.programme, objective, (*self.limits, *extra), self.solver, start=start)
        return replace(task, part_of_search=True) if task.discrete else task

    def minimise(
        self,
        objective: Affine,
        extra: Iterable[Condition] = (),
        guess: Array | None = None,
        *,
        finite: bool = True,
        stand_in: bool = False,
    ) -> Solution:
        """The checked optimum under the mandate and `extra` limits. With `finite`, unbounded is an error."""
        task = replace(self.task(objective, extra), stand_in=stand_in)
        try:
            solution = self._with_retry(task, guess)
        except Infeasible:
            disagreement = SolverError(
                "the solver called the problem infeasible, but its constraints can be met"
            )
            raise explain(task, self.mandate) or disagreement from None
        except SolverError as failure:  # solvers often stall on a problem that is only just infeasible
            raise explain(task, self.mandate) or failure from None
        if solution.unbounded and finite:
            raise self.unbounded(solution)
        return solution

    def square(self, measure: RiskMeasure) -> Affine | None:
        """The variance as an expression, if a quadratic programme can stand in for the measure."""
        if self.solver.plain or self.task(ZERO).discrete:
            return None
        return self.formulation(measure).variance(self.programme)

    @property
    def has_few_scenarios(self) -> bool:
        return len(self.scenarios) <= _FEW_SCENARIOS * len(self.assets)

    def in_cash(self, total: float) -> list[Array]:
        """The empty portfolio, and for each asset that barely moves, the portfolio with `total` in it."""
        outcomes, places = self.exposure.at_horizon, np.arange(len(self.assets))
        calm = np.ptp(outcomes.returns[:_ROWS_FOR_CALM], axis=0) <= _CALM * outcomes.scale
        return [np.zeros(len(places)), *(total * (places == at) for at in places[calm])]

    def allowed_in_cash(self, extra: Sequence[Condition]) -> list[Array]:
        """The portfolios of `in_cash` that meet the mandate and the `extra` limits."""
        task = self.task(ZERO, extra)
        return [each for each in self.in_cash(self.mandate.budget.range[1]) if not task.violations(each)]

    def riskless(self, measure: RiskMeasure, extra: Sequence[Condition]) -> Solution | None:
        """A portfolio with no downside. It is sought only if scenarios are few or all may be in cash."""
        formulation = self.formulation(measure)
        if (test := formulation.zero_test(self.programme, self.costs)) is None or self.task(ZERO).discrete:
            return None
        if not (self.has_few_scenarios or self.allowed_in_cash(extra)):
            return None
        safest = self.minimise(test, extra, finite=False)
        return safest if self.value(test, safest.weights) <= _ROUNDING * formulation.outcomes.scale else None

    def unbounded(self, solution: Solution) -> UnboundedError:
        sizes = np.abs(solution.weights)
        return UnboundedError(
            f"the objective improves without limit as the positions in "
            f"{listing(self.assets[sizes > 0.1 * sizes.max()])} grow; add finite Bounds or a Leverage limit"
        )

    def _with_retry(self, task: Task, guess: Array | None) -> Solution:
        try:
            return self.checked(task, guess)
        except Stalled as error:
            raise SolverError(str(error)) from None
        except SolverError as error:
            if task.solver.plain or task.discrete:
                raise
            _log.info("retrying with the plain programme: %s", error)
            solution = self.checked(task.in_cvxpy(), guess)
            return solution.noting(
                f"The fast solver failed ({error}), so the plain programme was solved.", "fallback"
            )

    def checked(self, task: Task, guess: Array | None) -> Solution:
        """A task's solution, which meets every limit."""
        solution = _solved(task, guess)
        if self.mandate.budget.pays_costs:
            solution = self._with_costs_in_budget(task, solution)
        return solution if solution.unbounded else self.cleaned(task, solution)

    def cleaned(self, task: Task, solution: Solution) -> Solution:
        """The solution without rounding errors. It raises `SolverError` if that breaks a limit."""
        for weights in (self._rounded(solution.weights, task), solution.weights):
            if not (violations := task.violations(weights)):
                return replace(solution, weights=weights, limits=task.limits)
        raise SolverError(
            f"the answer of {solution.solver} fails the check: {violations[0]}; try another solver"
        )

    def _with_costs_in_budget(self, task: Task, solution: Solution) -> Solution:
        """A solution whose weights and true costs add up to the budget.

        A programme only requires its cost variables to be at least the true costs. They equal the true costs
        if the objective counts costs. Otherwise the costs in the budget are fixed at their last value, and
        the task is solved again until they settle.
        """
        budget = [limit for limit in task.limits if getattr(limit, "subject", None) == WITH_COSTS]
        others, paid = [limit for limit in task.limits if limit not in budget], 0.0
        if not (solution.unbounded or replace(task, limits=tuple(budget)).violations(solution.weights)):
            return solution
        for _ in range(_MOST_COST_UPDATES):
            fixed = between(WITH_COSTS, self.market_values @ self.weights + paid, *self.mandate.budget.range)
            solution = _solved(replace(task, limits=(*others, *fixed)), None)
            paid, before = self.value(self.costs, solution.weights), paid
            if solution.unbounded or abs(paid - before) <= _ROUNDING:
                break
        prices = dict(zip(budget, (solution.multipliers[limit] for limit in fixed), strict=False))
        return replace(solution, multipliers=solution.multipliers | prices, optimal=False).noting(
            "This objective gains by spending the budget on costs, so the portfolio is only the best of "
            "those that invest as much as it does.",
            "costs_held",
        )

    def _rounded(self, weights: Array, task: Task) -> Array:
        """Set each weight that is within rounding of a bound, of zero or of its holding exactly there."""
        mandate, rounding = self.mandate, _ROUNDING * self.mandate.capital
        clean, free = weights.copy(), np.ones(len(weights), dtype=bool)
        for mark in (
            *map(np.frombuffer, self._purchases),
            np.zeros(len(weights)),
            mandate.lower,
            mandate.upper,
        ):
            near = np.abs(weights - mark) <= rounding
            clean[near], free[near] = mark[near], False
        if any(isinstance(atom, Positions) for atom in task.atoms):
            uncounted = np.abs(weights) <= TOLERANCE  # the limits on holdings count these as 0
            clean[uncounted], free[uncounted], rounding = 0.0, False, max(rounding, TOLERANCE)
        missing = np.clip(mandate.invested(weights), *mandate.budget.range) - mandate.invested(clean)
        free &= mandate.market_values == 1
        if free.any() and abs(missing) <= rounding * len(weights):
            clean[free] += missing / free.sum()
        return np.clip(clean, mandate.lower, mandate.upper) + 0.0

    def _means(self, expected_returns: PerAsset | None) -> Array:
        scenarios, dated = self.scenarios, as_dated(expected_returns, series_too=False)
        if dated or is_timed(expected_returns):
            given = resolved(_Means(dated or expected_returns), scenarios).expected_returns
            return self.per_asset(given, "expected_returns")
        if expected_returns is not None:
            means = self.per_asset(expected_returns, "expected_returns")
            if scenarios.check_units and scenarios.horizon == 1 and np.abs(means).max() > LEAST_YEARLY_MEAN:
                refuse_yearly_means(means, scenarios.returns, calendar_of(scenarios))
            return means
        means = self.scenarios.expected_returns.to_numpy()
        # Centred scenarios keep a rounding error in their means, which must not favour an asset.
        return np.where(np.abs(means) > 1e-13 * self.exposure.at_horizon.scale, means, 0.0)


def _solved(task: Task, guess: Array | None) -> Solution:
    quantile = next((atom for atom in task.atoms if isinstance(atom, Quantile)), None)
    return solve(task, guess) if quantile is None else minimise_quantile(task, quantile)
