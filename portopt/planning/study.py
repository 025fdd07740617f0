"""Compares a plan with simpler plans, stresses it in other markets, and solves it for other amounts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.models.base import ScenarioModel
from portopt.planning.api import Plan, solved
from portopt.planning.assumptions import Market
from portopt.planning.simulation import Simulation
from portopt.scenarios import Scenarios

BLOCK_YEARS = 5
_SCALES = (0.7, 0.85, 1.15, 1.3)
_PATHS = 50_000


@dataclass(frozen=True, eq=False)
class Study:
    """A plan, and its `outcome` on out-of-sample scenarios.

    Each table has a row per case. Its columns are the figures and their intervals, such as ``ruin``,
    ``ruin_low`` and ``ruin_high``. The `trade_off` is indexed by the multiple of the option `varied`.
    """

    market: Market
    plan: Plan
    outcome: Simulation
    alternatives: dict[str, Plan]
    varied: str
    shrinks_means: bool
    comparison: pd.DataFrame
    stresses: pd.DataFrame
    trade_off: pd.DataFrame


def study(market: Market, model: ScenarioModel, count: int, seed: int) -> Study:
    """Solve the plan on `count` long-run scenarios of the model, and evaluate it on as many others."""
    section, history = market.section, market.history
    notes: tuple[str, ...] = ()
    means, draws = pd.Series(), [np.ones((count, 0))] * 2
    if not history.empty:
        fitted = model.fit(history)
        means, notes = fitted.simulate(1000, market.periods, seed).expected_returns, fitted.notes
        draws = [market.long_run_growth(fitted, count, 2 * seed + at) for at in range(2)]
    drawn, fresh = (market.returns(growth, means, 2 * seed + at) for at, growth in enumerate(draws))
    scenarios = Scenarios(drawn.returns, notes=notes, periods_per_year=section.per_year, check_units=False)
    plan = solved(section, scenarios, section.menu(scenarios), seed)
    outcome, alternatives = plan.simulate(scenarios=fresh), plan.alternatives()

    # Each simulation is reduced to its figures at once, as its paths take much memory.
    def judged(each: Plan, returns: Scenarios = fresh) -> pd.Series:
        return _row(each.simulate(scenarios=returns))

    ours = _row(outcome)
    stresses = {"assumed": ours}
    if not history.empty:
        stresses["lognormal"] = judged(plan, market.returns(_lognormal(draws[1], seed), means, seed))
        past = market.returns(market.historical_growth(count), means, seed)
        stresses["history"] = _row(_on_blocks(plan, past, market.periods))
    lower = Scenarios(fresh.returns - 0.01 / section.per_year, check_units=False)
    stresses["lower_returns"] = judged(plan, lower)
    flows, least, most = section.schedule()
    varied = "spending" if section.spending else "flows" if flows.any() else "wealth"
    amounts = np.array({"spending": [least, most], "flows": flows, "wealth": section.wealth}[varied])
    others = {scale: section.replace(**{varied: (scale * amounts).tolist()}) for scale in _SCALES}
    scaled = {scale: judged(solved(each, scenarios, plan.mixes, seed)) for scale, each in others.items()}
    comparison = {"plan": ours} | {name: judged(each) for name, each in alternatives.items()}
    trade_off = dict(sorted({1.0: ours, **scaled}.items()))
    tables = [pd.DataFrame(cases).T for cases in (comparison, stresses, trade_off)]
    return Study(market, plan, outcome, alternatives, varied, model.expected_returns == "shrunk", *tables)


def _row(simulation: Simulation) -> pd.Series:
    figures = simulation.figures.stack()
    return figures.set_axis(["_".join(names).removesuffix("_estimate") for names in figures.index])


def _lognormal(growth: Array, seed: int) -> Array:
    """Lognormal growth whose logarithms have the same covariances."""
    covariance = np.atleast_2d(np.cov(np.log(growth).T))
    random = np.random.default_rng([seed, 2])
    return np.exp(random.multivariate_normal(0 * growth[0], covariance, len(growth), check_valid="ignore"))


def _on_blocks(plan: Plan, past: Scenarios, periods: int) -> Simulation:
    """The stationary bootstrap: a path follows history, and jumps to a new date every few years."""
    random, block = np.random.default_rng(plan.seed), BLOCK_YEARS * plan.options.per_year
    rows = random.integers(len(past), size=(plan.options.steps, _PATHS))
    for step in range(1, len(rows)):
        goes_on = random.random(_PATHS) > 1 / block
        rows[step, goes_on] = (rows[step - 1, goes_on] + periods) % len(past)
    return plan._along(past, lambda step, _: rows[step], _PATHS)
