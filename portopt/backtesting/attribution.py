"""Where a strategy's return and realised CVaR came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from portopt.backtesting.records import Leg
from portopt.core.arrays import Array
from portopt.errors import ConfigError, DataError, FitError, suggestion
from portopt.optimizer.constraints.groups import group_of_each
from portopt.risk import CVaR
from portopt.strategy.calendar.timeline import Timeline

Grouping: TypeAlias = str | Mapping[Any, Any] | pd.Series

CASH, COSTS = "cash", "costs"

_SPLITS = ("asset", "side", "group", "factor", "cost")
_NO_GROUP = "other"
_NO_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Contributions:
    """The parts of each period's return, as shares of the value before the previous close's trades.

    `assets` holds each asset's contribution, and `weights` the positions that earned it. `costs` has a column
    for each kind, and is negative. `factors` has no columns unless the model has factors.
    """

    weights: pd.DataFrame
    assets: pd.DataFrame
    cash: pd.Series
    costs: pd.DataFrame
    factors: pd.DataFrame

    def on(self, dates: pd.Index) -> "Contributions":
        """The contributions to the periods that end on these dates."""
        return Contributions(*(table.loc[dates] for table in vars(self).values()))

    def split(self, by: Grouping) -> pd.DataFrame:
        """A column for each part, with interest and costs last. Each row adds up to the period's return."""
        costs = self.costs if isinstance(by, str) and by == "cost" else self.costs.sum(axis=1).rename(COSTS)
        parts = pd.concat([self._of_positions(self.assets, by), self.cash.rename(CASH), costs], axis=1)
        # An asset or a group may itself be called cash.
        return parts.T.groupby(level=0, sort=False).sum().T

    def exposures(self, by: Grouping) -> pd.DataFrame:
        """The weight in each part of the positions."""
        return self._of_positions(self.weights, by)

    def _of_positions(self, by_asset: pd.DataFrame, by: Grouping) -> pd.DataFrame:
        if not isinstance(by, str):
            groups = [_NO_GROUP if each is None else each for each in group_of_each(by, by_asset.columns)]
            return by_asset.T.groupby(pd.Index(groups), sort=False).sum().T
        if by == "asset":
            return by_asset
        if by == "side":
            sides = {"long": self.weights > 0, "short": self.weights < 0}
            return pd.DataFrame({side: (by_asset * held).sum(axis=1) for side, held in sides.items()})
        if by == "cost":
            return by_asset.sum(axis=1).to_frame("positions")
        if by != "factor":
            raise ConfigError(f"unknown split {by!r}; {suggestion(by, _SPLITS)}, or give a mapping", ("by",))
        if self.factors.columns.empty:
            raise ConfigError("the strategy's model has no factors; use factor_model", ("by",))
        return self.factors.assign(residual=by_asset.sum(axis=1) - self.factors.sum(axis=1))


def attribution(parts: pd.DataFrame) -> pd.DataFrame:
    """Each part's share of the compounded return, and of the realised CVaR at 95%.

    A part's return is the money that it made, over the starting value. Its CVaR is its mean loss in the
    periods that make up the portfolio's CVaR.
    """
    returns = parts.sum(axis=1).to_numpy()
    tail = CVaR(0.95).gradient(-returns, np.full(len(returns), 1 / len(returns)))
    return pd.DataFrame({"return": _growth_before(returns) @ parts, "cvar": 0.0 - tail @ parts})


def active_attribution(own: Contributions, benchmark: Contributions, by: Grouping) -> pd.DataFrame:
    """Brinson and Fachler's split of the difference in compounded return, into allocation and selection.

    Selection is measured at the portfolio's weights, so it includes the interaction effect and the costs.
    """
    if isinstance(by, str) and by in ("factor", "cost", "side"):
        raise ConfigError("against a benchmark, split by asset or by groups", ("by",))
    earned, base = own.split(by), benchmark.split(by)
    weights, base_weights = (_with_cash(each.exposures(by), earned.columns) for each in (own, benchmark))
    base_before_costs = base.sum(axis=1) - benchmark.costs.sum(axis=1)
    active = earned - base - (weights - base_weights).mul(base_before_costs, axis=0)
    # A group that the benchmark does not hold has no return to compare with, so it is all allocation.
    selection = (earned - weights * base / base_weights).where(base_weights.abs() > _NO_WEIGHT, 0.0)
    selection[COSTS] = active[COSTS]
    # Scaled by the portfolio's earlier and the benchmark's later growth, the effects add up exactly.
    links = _growth_before(earned.sum(axis=1)) * _growth_before(base.sum(axis=1).iloc[::-1])[::-1]
    return pd.DataFrame({"allocation": links @ (active - selection), "selection": links @ selection})


def gains_by_factor(leg: Leg, timeline: Timeline, rows: range, opening: Array) -> list[pd.DataFrame]:
    """The money made on each factor in the periods that end at `rows`, which share one fit.

    `opening` holds the positions at the start of each period. The list is empty if there are no factors.
    """
    try:
        sample = timeline.sample(rows[-1])
        model = leg.fitter(sample.request).update(sample.since_fit)
    except (DataError, FitError):
        return []  # The forecasts report the failure, and these periods' gains count as residual.
    if model.loadings is None or model.factor_history is None:
        return []
    exposures = opening @ model.loadings.reindex(leg.returns.columns, fill_value=0.0).to_numpy()
    return [model.factor_history.reindex(leg.returns.index[rows.start : rows.stop]) * exposures]


def _with_cash(weights: pd.DataFrame, parts: pd.Index) -> pd.DataFrame:
    weights = weights.reindex(columns=parts, fill_value=0.0)
    weights[CASH] += 1 - weights.sum(axis=1)
    return weights


def _growth_before(returns: Array | pd.Series) -> Array:
    """What 1 has grown to at the start of each period."""
    return np.cumprod(np.append(1.0, 1 + np.asarray(returns)[:-1]))
