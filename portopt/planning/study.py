"""A plan with the evidence around it: simpler plans, other markets, and other amounts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt.models.base import ScenarioModel
from portopt.planning.api import Plan, solved
from portopt.planning.assumptions import Market
from portopt.planning.simulation import Simulation
from portopt.scenarios import Scenarios

BLOCK_YEARS = 5
_SCALES = (0.7, 0.85, 1.0, 1.15, 1.3)
_PATHS = 50_000


@dataclass(frozen=True, eq=False)
class Study:
    """A plan, and its `outcome` on scenarios that it was not made from.

    The other tables have a row per case, and a column for each figure and each end of its interval.
    The `trade_off` is indexed by the multiple of the option that `varied` names.
    """

    market: Market
    plan: Plan
    outcome: Simulation
    alternatives: dict[str, Plan]
    comparison: pd.DataFrame
    stresses: pd.DataFrame
    varied: str
    trade_off: pd.DataFrame


def study(market: Market, model: ScenarioModel, count: int, seed: int) -> Study:
    """Plan on `count` scenarios of the model's long-run distribution, and judge it on as many others."""
    section, history = market.section, market.history
    options = section.replace(steps_per_year=section.steps_per_year or 1)
    notes: tuple[str, ...] = ()
    means, draws = pd.Series(), [np.ones((count, 0))] * 2
    if not history.empty:
        fitted = model.fit(history)
        means, notes = fitted.simulate(1000, market.periods, seed).expected_returns, fitted.notes
        draws = [market.long_run_growth(fitted, count, 2 * seed + at) for at in range(2)]
    returns, fresh = (market.returns(growth, means, 2 * seed + at) for at, growth in enumerate(draws))
    scenarios = Scenarios(returns, notes=notes)
    plan = solved(options, scenarios, options.menu(scenarios), seed)
    outcome, alternatives = plan.simulate(scenarios=fresh), plan.alternatives()

    def judged(each: Plan, returns: pd.DataFrame = fresh) -> pd.Series:
        return each.simulate(scenarios=returns).figures.stack()

    ours = outcome.figures.stack()
    stresses = {"assumed": ours}
    if not history.empty:
        stresses["lognormal"] = judged(plan, _lognormal(fresh, seed))
        past = market.returns(market.historical_growth(count), means, seed)
        stresses["history"] = _on_blocks(plan, past, market.periods).figures.stack()
    stresses["lower_returns"] = judged(plan, fresh - 0.01 / (section.steps_per_year or 1))
    varied = "spending" if options.spending else "flows" if options.schedule()[0].any() else "wealth"
    scaled = {
        scale: judged(solved(options.replace(**_scaled(market, varied, scale)), scenarios, plan.mixes, seed))
        for scale in _SCALES
        if scale != 1
    }
    comparison = {"plan": ours} | {name: judged(each) for name, each in alternatives.items()}
    return Study(
        market,
        plan,
        outcome,
        alternatives,
        pd.DataFrame(comparison).T,
        pd.DataFrame(stresses).T,
        varied,
        pd.DataFrame(scaled | {1.0: ours}).T.sort_index(),
    )


def _scaled(market: Market, key: str, scale: float) -> dict[str, Any]:
    flows, least, most = (scale * each for each in market.section.schedule())
    return {key: {"spending": (least, most), "flows": flows, "wealth": scale * market.section.wealth}[key]}


def _lognormal(returns: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Lognormal returns with the same means and covariances."""
    mean = 1 + returns.mean().to_numpy()
    covariance = np.log1p(returns.cov().to_numpy() / np.outer(mean, mean))
    logs = np.random.default_rng(seed).multivariate_normal(
        0 * mean, covariance, len(returns), check_valid="ignore"
    )
    return pd.DataFrame(np.exp(logs) * mean / np.exp(logs).mean(axis=0) - 1, None, returns.columns)


def _on_blocks(plan: Plan, past: pd.DataFrame, periods: int) -> Simulation:
    """The stationary bootstrap: a path follows history, and jumps to a new date every few years."""
    random, block = np.random.default_rng(plan.seed), BLOCK_YEARS * (plan.options.steps_per_year or 1)
    rows = random.integers(len(past), size=(plan.options.steps, _PATHS))
    for step in range(1, len(rows)):
        goes_on = random.random(_PATHS) > 1 / block
        rows[step, goes_on] = (rows[step - 1, goes_on] + periods) % len(past)
    return plan._along(Scenarios(past), lambda step, _: rows[step], _PATHS)
