"""The fees on positions, which accrue with time."""

from dataclasses import KW_ONLY
from typing import Annotated, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, require_not_negative
from portopt.core.spec import Positive
from portopt.core.units import Unit
from portopt.optimizer.constraints.cost_inputs import CostInputs, periods_a_year
from portopt.optimizer.constraints.costs import Cost, Trades, figures_for
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.terms import Terms


class HoldingCosts(Cost, kind="holding_costs"):
    """Fees a year on what is held: short_fee x the size of each short position, long_fee x each long one.

    The optimiser counts them over the scenarios' horizon, and a backtest pays them by the days elapsed.

    Parameters
    ----------
    short_fee
        The borrowing fee, as a fraction a year: one figure, or one per asset.
    long_fee
        Likewise for long positions, such as a custody fee.
    periods_per_year
        Of the returns, for the length of the horizon. By default, what their dates give.

    References
    ----------
    Boyd, S. et al. (2017). Multi-period trading via convex optimization. Foundations and Trends in
        Optimization 3(1), 1-76.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> fees = po.HoldingCosts(short_fee=0.03, periods_per_year=12)
    >>> round(po.evaluate(scenarios, {"stocks": 1.4, "bonds": -0.4}, constraints=[fees]).costs, 6)
    0.001
    """

    short_fee: Annotated[PerAsset, Unit.YEARLY] = 0.0
    long_fee: Annotated[PerAsset, Unit.YEARLY] = 0.0
    _: KW_ONLY
    periods_per_year: Positive | None = None

    def _validate(self) -> None:
        require_not_negative(self, "short_fee", "long_fee")

    @property
    def needs_holdings(self) -> bool:
        return False

    def situated(self, inputs: CostInputs) -> Self:
        return self.replace(periods_per_year=self.periods_per_year or inputs.periods_per_year)

    def charges(self, trades: Trades) -> Array:
        return np.zeros(len(trades.assets))

    def annual_fees(self, assets: pd.Index, weights: Array) -> Array:
        short, long = self._rates(assets, weights < 0, weights > 0)
        return np.where(weights < 0, -short, long) * weights

    def cost(self, problem: Terms) -> Affine:
        scenarios = problem.scenarios
        years = scenarios.horizon / periods_a_year(self.periods_per_year, scenarios, "HoldingCosts")
        short, long = self._rates(problem.assets, True, True)
        sizes = problem.distances(np.zeros(len(problem.assets)))
        return years / 2 * ((long + short) @ sizes + (long - short) @ problem.weights)

    def _rates(
        self, assets: pd.Index, short: np.ndarray | bool, long: np.ndarray | bool
    ) -> tuple[Array, Array]:
        return (
            figures_for(self.short_fee, assets, short, "HoldingCosts short_fee"),
            figures_for(self.long_fee, assets, long, "HoldingCosts long_fee"),
        )
