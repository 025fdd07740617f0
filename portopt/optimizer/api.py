"""From scenarios to one portfolio: `optimize`, `markowitz`, `evaluate` and `violations`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset
from portopt.core.spec import located
from portopt.data.clock import resolved
from portopt.data.splits import find_jumps
from portopt.errors import ConfigError, DataError, InfeasibleError
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.objectives.standard import MinRisk, Objective
from portopt.optimizer.portfolio import Portfolio, describe
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.conditions import between
from portopt.optimizer.solving.programme.solver import Solver
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.deviation import Variance
from portopt.risk.measures.tail import CVaR
from portopt.scenarios import Scenarios

AnyScenarios: TypeAlias = Scenarios | pd.DataFrame | Array
Constraints = Iterable[Constraint] | Constraint

DEFAULT_RISK = CVaR(0.95)
DEFAULT_SOLVER = Solver()
_DEFAULT_OBJECTIVE = MinRisk(DEFAULT_RISK)
_MOST_COST_UPDATES = 30


def optimize(
    scenarios: AnyScenarios,
    objective: Objective = _DEFAULT_OBJECTIVE,
    constraints: Constraints = (),
    *,
    holdings: PerAsset | None = None,
    expected_returns: PerAsset | None = None,
    solver: Solver | str = DEFAULT_SOLVER,
    confidence: float | None = None,
) -> Portfolio:
    """The best portfolio on some scenarios.

    By default it minimises, over the weights w and a level z, z + E max(-r w - z, 0) / (1 - confidence),
    whose minimum is the CVaR (expected shortfall) of the return r w.

    Parameters
    ----------
    scenarios
        Simple returns, a row per scenario and a column per asset.
    objective
        The least CVaR at 95% by default.
    constraints
        Limits, costs and penalties. The weights are long-only and add up to 1 unless `Bounds` or `Budget`
        says otherwise.
    holdings
        The current weights by label, for `Turnover` and `Costs`; 0 for assets left out.
    expected_returns
        By label, in place of the scenarios' means. Risk is still measured on the scenarios as they are.
    solver
        A `Solver`, or its name.
    confidence
        The level of the result's `var` and `cvar`: by default that of the risk measure, or else 0.95.

    Raises
    ------
    InfeasibleError, UnboundedError, SolverError

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk. Journal of Risk
        2(3), 21-41.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> best = po.optimize(scenarios, po.MinRisk(po.CVaR(0.75)))
    >>> best.weights.round(3).to_dict()
    {'stocks': 0.222, 'bonds': 0.778}
    """
    if isinstance(objective, RiskMeasure):
        raise ConfigError(f"{objective.label} is a risk measure; pass MinRisk({objective!r})", ("objective",))
    with located("objective"):
        objective = Objective.from_dict(objective)
    problem = Problem(scenarios, constraints, holdings, expected_returns, solver)
    refuse_splits(scenarios, problem)
    objective = resolved(objective, problem.scenarios, "objective")
    return describe(problem, objective.solve(problem), objective.risk, confidence)


def markowitz(
    scenarios: AnyScenarios,
    expected_return: float,
    constraints: Constraints = (),
    *,
    holdings: PerAsset | None = None,
    expected_returns: PerAsset | None = None,
    solver: Solver | str = DEFAULT_SOLVER,
    confidence: float | None = None,
) -> Portfolio:
    """The portfolio of least variance that has exactly this expected return, net of costs.

    It differs from ``MinRisk(Variance(), min_return=...)`` only below the return of the minimum-variance
    portfolio.

    It minimises w' S w subject to m' w = expected_return, for the scenarios' means m and covariance S.

    Parameters
    ----------
    scenarios
        Simple returns, a row per scenario and a column per asset.
    expected_return
        The portfolio's, over the scenarios' horizon or `Annual`.
    constraints
        Limits, costs and penalties. The weights are long-only and add up to 1 unless `Bounds` or `Budget`
        says otherwise.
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

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.markowitz(scenarios, 0.008).weights.round(3).to_dict()
    {'stocks': 0.6, 'bonds': 0.4}
    """
    problem = Problem(scenarios, constraints, holdings, expected_returns, solver)
    refuse_splits(scenarios, problem)
    objective = resolved(MinRisk(Variance(), expected_return), problem.scenarios)
    expected_return = objective.min_return
    efficient = solution = objective.solve(problem)
    variance = problem.risk(objective.risk) + problem.penalties(objective.risk)
    # An upper limit on a return net of costs is not convex, so the costs are fixed at their last value.
    for _ in range(_MOST_COST_UPDATES):
        error = problem.value(problem.expected_return, solution.weights) - expected_return
        if abs(error) <= 1e-7 * abs(problem.means).max():
            return describe(problem, solution, objective.risk, confidence)
        level = expected_return + problem.value(problem.costs, solution.weights)
        try:
            solution = problem.minimise(
                variance, between("expected return", problem.gross_return, level, level)
            )
        except InfeasibleError:
            if level == expected_return:
                raise
            break
    note = "With trading costs that return could not be matched; this portfolio has more, for less variance."
    return describe(problem, efficient.noting(note), objective.risk, confidence)


def evaluate(
    scenarios: AnyScenarios,
    weights: PerAsset | Portfolio,
    risk: RiskMeasure = DEFAULT_RISK,
    *,
    constraints: Constraints = (),
    holdings: PerAsset | None = None,
    expected_returns: PerAsset | None = None,
    confidence: float | None = None,
) -> Portfolio:
    """The figures of given weights, which are 0 for assets left out.

    Parameters
    ----------
    scenarios
        Simple returns, a row per scenario and a column per asset.
    weights
        By label, or a `Portfolio`.
    risk
        The measure of the result's `risk` and `contributions`.
    constraints
        Only costs, market values and the return on cash count; `violations` checks the limits.
    holdings
        The current weights by label, for `Turnover` and `Costs`; 0 for assets left out.
    expected_returns
        By label, in place of the scenarios' means. Risk is still measured on the scenarios as they are.
    confidence
        The level of the result's `var` and `cvar`: by default that of the risk measure, or else 0.95.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> round(po.evaluate(scenarios, {"stocks": 0.5, "bonds": 0.5}, po.CVaR(0.75)).cvar, 4)
    0.015
    """
    problem = Problem(scenarios, constraints, holdings, expected_returns)
    return describe(problem, _aligned(weights, problem), as_measure(risk, problem), confidence)


def violations(
    weights: PerAsset | Portfolio,
    constraints: Constraints,
    scenarios: AnyScenarios,
    holdings: PerAsset | None = None,
) -> tuple[str, ...]:
    """A sentence for each limit that the weights cross, the default bounds and budget included.

    Parameters
    ----------
    weights
        By label, or a `Portfolio`.
    constraints
        Limits, costs and penalties. The weights are long-only and add up to 1 unless `Bounds` or `Budget`
        says otherwise.
    scenarios
        Simple returns, a row per scenario and a column per asset.
    holdings
        The current weights by label, for `Turnover` and `Costs`; 0 for assets left out.
    """
    problem = Problem(scenarios, constraints, holdings)
    return tuple(problem.violations(_aligned(weights, problem)))


def refuse_splits(given: AnyScenarios, problem: Problem) -> None:
    """Refuse a table of dated returns that holds a plain unadjusted split. `Scenarios` are taken as meant."""
    returns, is_derivative = problem.scenarios.returns, problem.mandate.is_derivative
    if isinstance(given, Scenarios) or not (
        problem.scenarios.ordered and isinstance(returns.index, pd.DatetimeIndex)
    ):
        return
    if is_derivative.any():
        returns = returns.loc[:, ~is_derivative]
    if returns.empty or returns.to_numpy().min() < -1:  # losses above 100% are sums of money
        return
    for jump in find_jumps(returns, "returns"):
        raise DataError(
            f"the return of {jump} looks like an unadjusted split; take it out with "
            "MarketData.from_returns(table, splits=...), or pass Scenarios(table) if the move was real"
        )


def as_measure(risk: RiskMeasure, problem: Problem) -> RiskMeasure:
    with located("risk"):
        return resolved(RiskMeasure.from_dict(risk), problem.scenarios)


def _aligned(weights: PerAsset | Portfolio, problem: Problem) -> Array:
    return problem.per_asset(weights.weights if isinstance(weights, Portfolio) else weights, "weights", 0.0)
