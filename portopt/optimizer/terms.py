"""`Terms`: the expressions that constraints, costs and objectives are written in."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.data.slips import refuse_yearly_cap
from portopt.errors import ConfigError, listing
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.formulations.measures import Formulation, formulate
from portopt.optimizer.solving.integer.choices import Positions
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.atoms import PositivePart
from portopt.optimizer.solving.programme.conditions import Condition, LinearCondition
from portopt.optimizer.solving.programme.variables import Programme
from portopt.risk.measures.base import RiskMeasure, require_gradient
from portopt.scenarios import Scenarios


class Terms:
    """What a constraint can see of a problem.

    Parameters
    ----------
    cash_return, capital
        What cash earns over the horizon, and the largest size of the budget, at least 1.
    market_values
        How much of the budget a weight of 1 in each asset uses: 1, unless it is a derivative.

    Attributes
    ----------
    scenarios, assets, holdings
        The outcomes, their columns, and the current weights (an array, or None if none were given).
    weights, costs
        Affine expressions: a row per asset, and the money lost in every scenario.
    bounds
        The least and the greatest weight of each asset.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        holdings: PerAsset | None,
        cash_return: float,
        capital: float,
        market_values: Array | float = 1.0,
    ) -> None:
        self.scenarios, self.assets = scenarios, scenarios.assets
        self.holdings = None if holdings is None else self.per_asset(holdings, "holdings", default=0.0)
        self.market_values = np.full(len(self.assets), market_values)
        self.exposure = Exposure(scenarios, cash_return, None, self.market_values)
        self.programme = Programme(len(self.assets), {}, capital)
        self.weights, self.costs = Affine.variables(0, len(self.assets)), ZERO
        self.bounds = np.full(len(self.assets), -np.inf), np.full(len(self.assets), np.inf)
        self._formulations: dict[RiskMeasure, Formulation] = {}
        self._purchases: dict[bytes, Affine] = {}

    @cached_property
    def positions(self) -> tuple[Affine, Affine]:
        """For each asset: 1 if it is held and 0 if not, and the size of its position."""
        count = len(self.assets)
        blocks = self.programme.add(Positions(count))
        long, short, long_size, short_size = (blocks[at : at + count] for at in range(0, 4 * count, count))
        return long + short, long_size + short_size

    @cached_property
    def volatilities(self) -> Array:
        """Each asset's standard deviation over the horizon."""
        returns, probabilities = self.scenarios.returns.to_numpy(), self.scenarios.probabilities.to_numpy()
        squares = np.einsum("s,sa,sa->a", probabilities, returns, returns)
        return np.sqrt(np.maximum(squares - self.scenarios.expected_returns.to_numpy() ** 2, 0.0))

    def per_asset(self, values: PerAsset, what: str, default: float | None = None) -> Array:
        """Finite values in the order of the assets."""
        aligned = align(values, self.assets, what, default)
        if not np.isfinite(aligned).all():
            raise ConfigError(
                f"{what}: should be finite, but is not for {listing(self.assets[np.isinf(aligned)])}"
            )
        return aligned

    def current(self, own: PerAsset | None = None, what: str = "A trading cost") -> Array:
        """The weights that trades start from: a constraint's `own`, or else the problem's."""
        if own is not None:
            return self.per_asset(own, f"{what} holdings", default=0.0)
        if self.holdings is None:
            raise ConfigError(
                f"{what} needs the current weights; pass holdings= to it or to optimize "
                "(holdings=0 is all cash)"
            )
        return self.holdings

    def distances(self, origin: Array) -> Affine:
        """|weight - origin| for each asset."""
        change, key = self.weights - origin, origin.tobytes()
        if key not in self._purchases:
            self._purchases[key] = self.programme.add(PositivePart(change))
        return 2 * self._purchases[key] - change

    def formulation(self, measure: RiskMeasure) -> Formulation:
        if measure not in self._formulations:
            self._formulations[measure] = formulate(measure, self.exposure)
        return self._formulations[measure]

    def risk(
        self, measure: RiskMeasure, *, root: bool = False, gross: bool = False, any_shape: bool = False
    ) -> Affine:
        """The risk of the return net of costs, unless `gross`; with `root`, the square root of a variance."""
        formulation = self.formulation(measure)
        if not (formulation.measure.convex or (any_shape and not formulation.general)):
            raise ConfigError(
                f"{measure.label} is not convex, so only MinRisk takes it; CVaR bounds it from above"
            )
        if formulation.general:
            require_gradient(formulation.measure)
        return formulation.net_expression(self.programme, root, ZERO if gross else self.costs)

    def risk_cap(self, measure: RiskMeasure, cap: float) -> Condition:
        power = self.formulation(measure).power
        if power > 1 and cap < 0:
            raise ConfigError(f"{measure.label} is never negative, but its cap is {cap:g}")
        if measure.translation_equivariant is False and self.scenarios.check_units:
            refuse_yearly_cap(measure.label, cap, power, self.scenarios)
        level = np.array([cap ** (1 / power)])
        return LinearCondition(
            measure.label, self.risk(measure, root=True), "<=", level, None, power, power == 1
        )

    def value(self, expression: Affine, weights: Array) -> float:
        return self.programme.evaluate(expression, weights)
