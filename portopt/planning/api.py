"""`plan`, and the `Plan` that it gives."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arguments import require_count, require_whole
from portopt.core.arrays import Array
from portopt.core.display import Displayable
from portopt.core.units import Annual
from portopt.errors import ConfigError, DataError, PortoptWarning, listing
from portopt.optimizer import Constraint
from portopt.planning.objectives import MeanCVaR, PlanObjective, ReachGoal
from portopt.planning.options import PlanOptions
from portopt.planning.recursion import BackwardInduction, Policy, best_policy
from portopt.planning.simulation import Sampler, Simulation, follow, stratified_sampler
from portopt.scenarios import Scenarios, as_scenarios

_USUAL_PATHS, _MOST_CELLS = 50_000, 100_000_000
_TOLERABLE_RUIN = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayable):
    """The mix and the spending for every date and level of wealth.

    Attributes
    ----------
    options, scenarios, seed
        The inputs of the plan.
    mixes
        The mixes to choose from, from the lowest expected return to the highest.
    """

    options: PlanOptions
    scenarios: Scenarios
    mixes: pd.DataFrame
    seed: int
    _policy: Policy

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The `figures` of a simulation on fresh paths: estimates with 95% intervals."""
        return self.simulate().figures

    @property
    def value(self) -> float:
        """The objective's value on fresh paths. A nested value comes from the recursion instead."""
        objective = self.options.objective
        if isinstance(objective, MeanCVaR) and objective.nested:
            return (1 + objective.aversion) * self._policy.value
        return float(self.figures.at["value", "estimate"])

    @property
    def ruin(self) -> float:
        """The chance that a withdrawal cannot be paid in full, on fresh paths."""
        return float(self.figures.at["ruin", "estimate"])

    @property
    def weights(self) -> pd.Series:
        """Today's mix."""
        return self.at(0, self.options.wealth).iloc[0, :-1].rename("weight")

    @property
    def spending(self) -> float:
        """Today's spending."""
        return float(self.at(0, self.options.wealth).iloc[0, -1])

    @cached_property
    def policy(self) -> pd.DataFrame:
        """A row for each step and wealth on the grid: the weight of each asset, and then the spending."""
        nodes = self._policy.grid.nodes()
        return pd.concat({step: self.at(step, nodes) for step in range(self.options.steps)}, names=["step"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings that call for a change to the plan."""
        objective, (_, least, most) = self.options.objective, self.options.schedule()
        is_unguarded = isinstance(objective, MeanCVaR) and objective.reserve is None and not objective.nested
        if is_unguarded and (most > least).any() and self.ruin > _TOLERABLE_RUIN:
            return (
                f"The money runs out on {self.ruin:.0%} of paths, because the objective protects only the "
                "worst cases. Give the objective a reserve of 0 or more, or lower the floor of spending.",
            )
        if self.figures.at["success", "estimate"] > 0:
            return ()
        aim = f"goal of {objective.goal:,.0f}" if isinstance(objective, ReachGoal) else "last withdrawal"
        return (f"The {aim} cannot be reached: no simulated path gets there. Aim lower, or pay in more.",)

    @property
    def notes(self) -> tuple[str, ...]:
        """The `warnings` and other remarks."""
        _, least, most = self.options.schedule()
        unused = (most > least).any() and not isinstance(self.options.objective, MeanCVaR)
        floor = ["Spending stays at its floor, because only mean_cvar gains by spending more."] * int(unused)
        return (*self.warnings, *floor, *self.scenarios.notes)

    def at(self, step: int, wealth: float | Sequence[float] | Array) -> pd.DataFrame:
        """The rows of `policy` for any wealth at the start of a step, before its flow and spending."""
        levels = np.atleast_1d(np.asarray(wealth, dtype=float))
        if step not in range(self.options.steps) or not np.isfinite(levels).all():
            raise ConfigError(f"give a step from 0 to {self.options.steps - 1}, and a finite wealth")
        spent, _, chosen = self._policy.act(step, levels)
        table = np.column_stack([self.mixes.to_numpy()[chosen], spent])
        return pd.DataFrame(table, pd.Index(levels, name="wealth"), [*self.mixes.columns, "spending"])

    def simulate(
        self, paths: Any = _USUAL_PATHS, *, scenarios: Any = None, seed: int | None = None
    ) -> Simulation:
        """Follow the plan on `paths` fresh paths, drawn from its own scenarios or from other `scenarios`.

        `paths` may also be the returns themselves, as an array of paths x steps x assets.
        """
        steps, seed = self.options.steps, self.seed if seed is None else seed
        if np.ndim(paths):
            shape = (steps, self.mixes.shape[1])
            if np.shape(paths)[1:] != shape:
                raise DataError(f"paths have shape {np.shape(paths)}, but (steps, assets) is {shape}")
            table = pd.DataFrame(np.reshape(np.asarray(paths), (-1, shape[1])), None, self.mixes.columns)
            rows = np.arange(len(table)).reshape(-1, steps).T
            return self._along(Scenarios(table), lambda step, _: rows[step], rows.shape[1])
        require_count(paths=paths)
        require_whole(seed=seed)
        if paths * steps > _MOST_CELLS:
            raise ConfigError(f"at most {_MOST_CELLS // steps:,} fit in memory for {steps} steps", ("paths",))
        source = self.scenarios if scenarios is None else as_scenarios(scenarios)
        self.options.require_one_step(source)
        riskiest = self._aligned(source) @ self.mixes.to_numpy()[-1]
        draw = stratified_sampler(riskiest, source.probabilities.to_numpy(), paths, seed)
        return self._along(source, draw, paths)

    def alternatives(self) -> dict[str, Plan]:
        """Two simpler plans: the best "fixed_mix", and the best linear "glide_path" from risky to safe."""
        coarse, fine = _recursions(self.options, self.scenarios, self.mixes)
        last = len(self.mixes) - 1

        def best(ends: Iterable[tuple[float, float]]) -> Plan:
            lines = (np.linspace(start, end, self.options.steps).round().astype(int) for start, end in ends)
            schedule = max(lines, key=lambda each: best_policy(coarse, coarse, each).value)
            return replace(self, _policy=best_policy(coarse, fine, schedule))

        return {
            "fixed_mix": best((at, at) for at in range(last + 1)),
            "glide_path": best(itertools.combinations(np.linspace(last, 0, 4), 2)),
        }

    def _along(self, outcomes: Scenarios, draw: Sampler, paths: int) -> Simulation:
        return follow(self._policy, self.options, self._aligned(outcomes), self.mixes.to_numpy(), draw, paths)

    def _aligned(self, scenarios: Scenarios) -> Array:
        if len(missing := self.mixes.columns.difference(scenarios.assets)):
            raise DataError(f"the scenarios have no returns for {listing(missing)}")
        return np.ascontiguousarray(scenarios.returns[self.mixes.columns])

    def _overview(self) -> tuple[str, pd.DataFrame]:
        title = f"Plan of {self.options.steps} steps for {self.options.objective!r}: value {self.value:,.6g}"
        today = self.at(0, self.options.wealth).round(4).to_string()
        return f"{title}\n{today}", self.figures.round(4)


def plan(
    scenarios: Scenarios | pd.DataFrame | Array,
    wealth: float,
    steps: int,
    objective: PlanObjective,
    *,
    mixes: pd.DataFrame | None = None,
    constraints: Sequence[Constraint] = (),
    flows: float | Sequence[float] = 0.0,
    spending: float | tuple[Any, Any] | None = None,
    inflation: float | Annual = 0.0,
    fee: float | Annual = 0.0,
    steps_per_year: int | None = None,
    seed: int = 0,
) -> Plan:
    """The best mix and spending for every date and wealth, by dynamic programming.

    Amounts are in today's money, and steps are independent. Taxes, mortality and trading costs are left out.

    Parameters
    ----------
    scenarios
        Simple returns over one step, a row per scenario and a column per asset.
    wealth, steps, objective
        Today's wealth, the number of steps, and `ReachGoal`, `LeastRuin` or `MeanCVaR`.
    mixes, constraints
        A row of weights for each mix. By default, 20 points of the frontier under `constraints`.
    flows
        Paid in at the start of each step, or taken out if negative: one number, or one for each step.
    spending
        Taken out at the start of each step: a fixed amount, or (least, most) for the plan to choose between.
    inflation, fee
        Yearly rates, such as 0.025.
    steps_per_year
        12 for monthly steps, for example. By default a step is a year.
    seed
        The seed of the fresh paths that the figures come from.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> year = pd.DataFrame({"stocks": [0.3, -0.1], "cash": 0.0})
    >>> plan = po.plan(year, wealth=100, steps=3, objective=po.ReachGoal(125), flows=10)
    >>> plan.value, plan.ruin
    (1.0, 0.0)
    """
    given = {name: each for name, each in locals().items() if name not in ("scenarios", "seed")}
    options, outcomes = PlanOptions(**given), as_scenarios(scenarios)
    options.require_one_step(outcomes)
    result = solved(options, outcomes, options.menu(outcomes), seed)
    for warning in result.warnings:
        warnings.warn(warning, PortoptWarning, stacklevel=2)
    return result


def solved(options: PlanOptions, scenarios: Scenarios, mixes: pd.DataFrame, seed: int) -> Plan:
    """Solve a plan whose inputs have been checked."""
    return Plan(options, scenarios, mixes, seed, best_policy(*_recursions(options, scenarios, mixes)))


def _recursions(
    options: PlanOptions, scenarios: Scenarios, mixes: pd.DataFrame
) -> tuple[BackwardInduction, BackwardInduction]:
    growth = options.real_growth(scenarios.returns.to_numpy() @ mixes.to_numpy().T)
    probabilities = scenarios.probabilities.to_numpy()
    # Each step smooths the objective's kinks, so a plan with few steps needs more nodes.
    nodes = int(np.clip(45_000 // options.steps, 1500, 12_000))
    coarse, fine = (BackwardInduction(options, growth, probabilities, size) for size in (250, nodes))
    return coarse, fine
