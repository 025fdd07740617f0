"""The cost and the cap that depend on how much of an asset the market trades."""

from collections.abc import Iterable
from dataclasses import KW_ONLY
from typing import Annotated, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, require_not_negative
from portopt.core.spec import Count, Positive
from portopt.core.units import Clock, Unit
from portopt.errors import ConfigError
from portopt.optimizer.constraints.cost_inputs import CostInputs, periods_a_year
from portopt.optimizer.constraints.costs import Cost, Trades, figures_for
from portopt.optimizer.solving.convex.impact import ThreeHalves
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.terms import Terms

_TRADING_DAYS = 252


class _ByVolume(Cost):
    """A cost that compares trades with the market's.

    Parameters
    ----------
    volumes
        The money traded in each asset in a day (its dollar volume), in the portfolio's currency. An asset
        with a volume of 0 cannot be traded.
    portfolio_value
        The portfolio's size in money, where no account or backtest's ``capital`` gives it.
    """

    volumes: PerAsset
    _: KW_ONLY
    portfolio_value: Positive | None = None

    def _validate(self) -> None:
        require_not_negative(self, "volumes")

    @property
    def spares_first_purchase(self) -> bool:
        return False

    def situated(self, inputs: CostInputs) -> Self:
        return self if inputs.value is None else self.replace(portfolio_value=inputs.value)

    def _depths(self, assets: pd.Index, needed: np.ndarray | bool = True) -> Array:
        """Each asset's daily volume as a multiple of the portfolio."""
        name = type(self).__name__
        volumes = figures_for(self.volumes, assets, needed, f"{name} volumes")
        if self.portfolio_value is None and np.any(needed):
            raise ConfigError(
                f"{name} needs the portfolio's size in money; give it a portfolio_value, or in a backtest "
                "set backtest.capital"
            )
        return volumes / (self.portfolio_value or 1.0)

    def _capped(self, problem: Terms, capacity: Array) -> Iterable[Condition]:
        trades = problem.weights - problem.current(what=type(self).__name__)
        return between("volume-capped trade", trades, -capacity, capacity, members=problem.assets.tolist())


class MarketImpact(_ByVolume, kind="market_impact"):
    """Square-root market impact: trading the money q costs q x coefficient x volatility x sqrt(q / volume).

    Parameters
    ----------
    coefficient
        The price's move, in daily volatilities, that trading a whole day's volume would cost.
    volatility
        Of each asset's daily return, or `Annual`. By default a strategy takes the root mean square of the
        latest returns, and `optimize` the scenarios' standard deviation, scaled to a day.
    volatility_window
        The number of those latest returns.
    periods_per_year
        Of the returns, to scale that default. By default, what their dates give.

    References
    ----------
    Toth, B. et al. (2011). Anomalous price impact and the critical nature of liquidity in financial markets.
        Physical Review X 1(2), 021006.
    Boyd, S. et al. (2017). Multi-period trading via convex optimization. Foundations and Trends in
        Optimization 3(1), 1-76.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> impact = po.MarketImpact(volumes=1e8, volatility=0.02, portfolio_value=1e6)
    >>> round(po.evaluate(scenarios, {"stocks": 1}, constraints=[impact], holdings=0).costs, 6)
    0.002
    """

    coefficient: PerAsset = 1.0
    _: KW_ONLY
    volatility: Annotated[PerAsset, Unit.VOLATILITY] | None = None
    volatility_window: Count = 60
    periods_per_year: Positive | None = None

    def _validate(self) -> None:
        require_not_negative(self, "volumes", "coefficient", "volatility")

    def clock_of_options(self, clock: Clock) -> Clock:
        return Clock(clock.periods_per_year * _days_in_period(clock.periods_per_year))

    def situated(self, inputs: CostInputs) -> Self:
        sized = super().situated(inputs)
        if self.volatility is not None:
            return sized
        squares = (inputs.history.tail(self.volatility_window) ** 2).mean().dropna()
        days = _days_in_period(self.periods_per_year or inputs.periods_per_year)
        return sized.replace(volatility=(squares / days) ** 0.5)

    def charges(self, trades: Trades) -> Array:
        factors = self._factors(trades.assets, trades.amounts != 0, self.volatility)
        return factors * np.abs(trades.amounts) ** 1.5

    def capacity(self, trades: Trades) -> Array:
        return np.where(self._depths(trades.assets, trades.amounts != 0) > 0, np.inf, 0.0)

    def cost(self, problem: Terms) -> Affine:
        volatility = self._daily_deviations(problem) if self.volatility is None else self.volatility
        factors, current = (
            self._factors(problem.assets, True, volatility),
            problem.current(what="MarketImpact"),
        )
        if not factors.any():
            return ZERO
        typical = float(np.median(factors[factors > 0]))
        return typical * problem.programme.add(ThreeHalves(factors / typical, current))

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return self._capped(problem, np.where(self._depths(problem.assets) > 0, np.inf, 0.0))

    def _factors(self, assets: pd.Index, needed: np.ndarray | bool, volatility: PerAsset | None) -> Array:
        """What trading the whole portfolio in each asset would cost."""
        depths = self._depths(assets, needed)
        moves = figures_for(
            {} if volatility is None else volatility, assets, needed, "MarketImpact volatility"
        )
        moves *= figures_for(self.coefficient, assets, needed, "MarketImpact coefficient")
        return moves / np.sqrt(np.where(depths > 0, depths, np.inf))

    def _daily_deviations(self, problem: Terms) -> Array:
        scenarios = problem.scenarios
        days = _days_in_period(periods_a_year(self.periods_per_year, scenarios, "MarketImpact"))
        return problem.volatilities / np.sqrt(days * scenarios.horizon)


class Participation(_ByVolume, kind="participation"):
    """A cap on each trade: at most `limit` x the asset's daily volume.

    Among the constraints it limits the targets. Among a strategy's `costs` it cuts the trades themselves.

    Parameters
    ----------
    limit
        The share of a day's volume; above 1 for an order that is worked over many days.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> cap = po.Participation({"stocks": 9e7, "bonds": 2e6}, limit=0.05, portfolio_value=1e6)
    >>> po.optimize(scenarios, constraints=[cap], holdings={"stocks": 1}).weights.round(3).to_dict()
    {'stocks': 0.9, 'bonds': 0.1}
    """

    limit: Positive = 0.05

    def capacity(self, trades: Trades) -> Array:
        return self.limit * self._depths(trades.assets, trades.amounts != 0)

    def charges(self, trades: Trades) -> Array:
        return np.zeros(len(trades.assets))

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return self._capped(problem, self.limit * self._depths(problem.assets))


def _days_in_period(periods_per_year: float) -> float:
    return max(_TRADING_DAYS / periods_per_year, 1.0)
