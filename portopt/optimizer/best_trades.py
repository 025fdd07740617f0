"""`best_trades`: the single trades that remove the most risk for their cost."""

from __future__ import annotations

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.errors import ConfigError
from portopt.optimizer.api import DEFAULT_RISK, AnyScenarios, as_measure
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.problem import Problem
from portopt.risk.measures.base import RiskMeasure

_PRECISION = 1e-9


def best_trades(
    scenarios: AnyScenarios,
    holdings: PerAsset,
    risk: RiskMeasure = DEFAULT_RISK,
    *,
    bps: PerAsset = 0.0,
    lower: PerAsset = -1.0,
    upper: PerAsset = 1.0,
) -> pd.DataFrame:
    """For each asset, held or not, the trade against cash that leaves the least risk. The best comes first.

    The table has the columns ``asset``, ``trade`` (the change in its weight), ``risk_after``,
    ``risk_removed`` and ``cost``. The cost counts as a loss in every scenario, so it is part of the risk
    after the trade. An asset in which no trade helps has a trade of 0.

    Parameters
    ----------
    scenarios
        Simple returns, a row per scenario and a column per asset.
    holdings
        The current weights by label; 0 for assets left out.
    risk
        The measure. For one that is not convex, such as `VaR`, each trade is a local optimum.
    bps
        What a trade costs, in basis points of its value: one figure, or one for each asset.
    lower, upper
        The range of each weight after its trade. ``lower=0`` rules out short sales. A holding that is
        outside the range may stay where it is.

    References
    ----------
    Litterman, R. (1996). Hot spots and hedges. Journal of Portfolio Management 22(5), 52-75.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "put": [-0.5, -0.2, -0.2, 1.0]})
    >>> trades = po.best_trades(scenarios, {"stocks": 1}, po.CVaR(0.75), lower={"stocks": 1})
    >>> trades["asset"][0], round(float(trades["trade"][0]), 3)
    ('put', 0.05)
    """
    problem = Problem(scenarios)
    assets, weights = problem.assets, problem.per_asset(holdings, "holdings", 0.0)
    rates = align(bps, assets, "bps") / 10_000
    least = np.minimum(align(lower, assets, "lower", default=-1.0) - weights, 0)
    most = np.maximum(align(upper, assets, "upper", default=1.0) - weights, 0)
    if not (np.isfinite([weights, rates, least, most]).all() and (rates >= 0).all()):
        raise ConfigError("holdings, bps, lower and upper should be finite, and bps not negative")
    formulation, rows = problem.formulation(as_measure(risk, problem)), []
    before = formulation.value(weights)
    for at, asset in enumerate(assets):
        unit = (np.arange(len(assets)) == at).astype(float)
        trade = _best_trade(formulation, weights, unit, rates[at], least[at], most[at])
        cost = rates[at] * abs(trade)
        after = formulation.net_value(weights + trade * unit, cost)
        rows.append((asset, trade, after, before - after, cost))
    table = pd.DataFrame(rows, columns=["asset", "trade", "risk_after", "risk_removed", "cost"])
    return table.sort_values("risk_after", kind="stable", ignore_index=True)


def _best_trade(
    formulation: Formulation, weights: Array, unit: Array, rate: float, least: float, most: float
) -> float:
    from scipy.optimize import minimize_scalar

    outcomes, measure, scenarios = formulation.outcomes, formulation.measure, formulation.exposure.scenarios
    losses = outcomes.losses(weights)
    slopes = outcomes.losses(weights + unit) - losses
    # A drawdown on simulated paths has a loss for each period of each scenario.
    shape = (-1,) if len(losses) == len(scenarios) else (len(scenarios), -1)

    def risk_after(trade: float) -> float:
        traded = losses + trade * slopes + rate * abs(trade) * len(scenarios) / len(losses)
        return measure.of_losses(traded.reshape(shape), outcomes.probabilities)

    found = minimize_scalar(risk_after, bounds=(least, most), options={"xatol": _PRECISION})
    # The search never lands exactly on an end, or on no trade.
    return min((0.0, least, most, float(found.x)), key=risk_after)
