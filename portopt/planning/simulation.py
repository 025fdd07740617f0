"""Simulates a policy on paths of returns, and estimates its figures with confidence intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.planning.objectives import MeanCVaR
from portopt.planning.options import PlanOptions
from portopt.planning.recursion import Policy

_Z_95 = 1.96
_GOLDEN_RATIO = (1 + 5**0.5) / 2

Sampler = Callable[[int, Array], np.ndarray]
"""Given a step and the wealth invested on each path, it returns each path's scenario number."""


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The outcome of a plan on each path, in today's money.

    Attributes
    ----------
    wealth
        A row per path and a column per date, before that date's flow. A debt is negative.
    spending
        A row per path and a column per step.
    ruined
        For each path, whether a withdrawal was ever more than the wealth.
    options
        The options of the plan.
    """

    wealth: pd.DataFrame
    spending: pd.DataFrame
    ruined: np.ndarray
    options: PlanOptions

    @cached_property
    def figures(self) -> pd.DataFrame:
        """Each figure's estimate, and the low and the high end of its 95% interval."""
        objective, final = self.options.objective, self.wealth.iloc[:, -1].to_numpy()
        spent = self.spending.to_numpy().sum(axis=1)
        score = objective.score(final, self.ruined, spent if self.options.spending else None)
        succeeded = objective.utility(final) * ~self.ruined if objective.is_chance else ~self.ruined
        margin = _Z_95 / 2 / len(final) ** 0.5
        rows = {
            "value": _chance(score) if objective.is_chance else _mean(score),
            "success": _chance(succeeded),
            "ruin": _chance(self.ruined),
            "mean_spending": _mean(spent / self.options.steps),
            "mean_wealth": _mean(final),
            "median_wealth": np.quantile(final, np.clip([0.5, 0.5 - margin, 0.5 + margin], 0, 1)),
            "worst_wealth": _mean((objective if isinstance(objective, MeanCVaR) else MeanCVaR()).tail(final)),
        }
        if isinstance(objective, MeanCVaR) and objective.nested:
            del rows["value"]  # A nested value is not a mean over paths.
        return pd.DataFrame(rows, ["estimate", "low", "high"]).T

    def __repr__(self) -> str:
        return f"Simulation of {len(self.wealth):,} paths\n{self.figures.round(4)}"


def follow(
    policy: Policy, options: PlanOptions, returns: Array, mixes: Array, draw: Sampler, paths: int
) -> Simulation:
    """Simulate a policy. At each step, `draw` picks a row of `returns` for each path."""
    wealth, spending = np.empty((options.steps + 1, paths)), np.empty((options.steps, paths))
    wealth[0], ruined = options.wealth, np.zeros(paths, dtype=bool)
    rounding = 1e-12 * (options.wealth + np.abs(policy.flows).sum())
    for step in range(options.steps):
        spending[step], invested, chosen = policy.act(step, wealth[step])
        ruined |= invested < -rounding
        earned = np.einsum("pa,pa->p", returns.take(draw(step, invested), axis=0), mixes.take(chosen, axis=0))
        wealth[step + 1] = invested * options.real_growth(earned)
    tables = (pd.DataFrame(each.T, copy=False).rename_axis(columns="step") for each in (wealth, spending))
    return Simulation(next(tables), next(tables), ruined, options)


def stratified_sampler(returns: Array, probabilities: Array, paths: int, seed: int) -> Sampler:
    """Draw scenarios so that paths of similar wealth get an even spread of good and bad `returns`.

    This is array-RQMC. A random shift gives every path independent steps with the right probabilities, while
    averages over the paths have less noise than those of independent paths.
    """
    random, order = np.random.default_rng(seed), np.argsort(returns)
    ends = probabilities[order].cumsum()
    lattice = np.argsort(np.argsort(np.arange(paths) * _GOLDEN_RATIO % 1))

    def draw(step: int, invested: Array) -> np.ndarray:
        counts = np.diff(np.floor(ends / ends[-1] * paths + random.random()), prepend=0).astype(np.intp)
        drawn = np.empty(paths, dtype=np.intp)
        drawn[np.argsort(invested)] = np.roll(np.repeat(order, counts), random.integers(paths))[lattice]
        return drawn

    return draw


def _mean(values: Array) -> list[float]:
    mean, margin = values.mean(), _Z_95 * values.std() / len(values) ** 0.5
    return [mean, mean - margin, mean + margin]


def _chance(events: Array) -> list[float]:
    """Wilson's interval, which is not empty when no path has the event."""
    share, extra = events.mean(), _Z_95**2 / len(events)
    centre, margin = share + extra / 2, np.sqrt(extra * share * (1 - share) + extra**2 / 4)
    return [share, *np.clip([(centre - margin) / (1 + extra), (centre + margin) / (1 + extra)], 0, 1)]
