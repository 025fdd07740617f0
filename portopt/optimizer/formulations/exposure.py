"""`Exposure`: what a risk measure is applied to, once cash and any benchmark are allowed for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError, DataError
from portopt.optimizer.solving.programme.outcomes import Outcomes
from portopt.risk.measures.relative import Relative
from portopt.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Exposure:
    """Scenarios, the return on cash over their horizon, any benchmark, and the assets' market values."""

    scenarios: Scenarios
    cash_return: float = 0.0
    relative: Relative | None = None
    market_values: Array | float = 1.0

    def benchmark_weights(self) -> Array | None:
        """Zeros if there is no benchmark, and None if only its returns are known."""
        if self.relative is None:
            return np.zeros(len(self.scenarios.assets))
        return self.relative.benchmark_weights(self.scenarios.returns)

    @cached_property
    def at_horizon(self) -> Outcomes:
        """A loss for each scenario."""
        scenarios = self.scenarios
        return self._outcomes(scenarios.returns.to_numpy(), scenarios.probabilities.to_numpy(), 1)

    def through_time(self, measure: str) -> tuple[Outcomes, int]:
        """A loss for each date of each path, and the number of paths."""
        scenarios = self.scenarios
        if scenarios.paths is None:
            if not scenarios.ordered:
                raise DataError(
                    f"{measure} needs returns in order of time, but these scenarios are unordered; simulate "
                    "with paths=True, index history by date, or pass Scenarios(returns, ordered=True)"
                )
            return self.at_horizon, 1
        if self.benchmark_weights() is None:
            raise ConfigError(f"{measure} on simulated paths needs the benchmark as weights, not as returns")
        returns = np.asarray(scenarios.paths, dtype=float).reshape(-1, len(scenarios.assets))
        if not np.isfinite(returns.sum()):
            raise DataError("the scenarios' paths hold missing or infinite returns; drop those paths")
        probabilities = scenarios.probabilities.to_numpy().repeat(scenarios.horizon) / scenarios.horizon
        return self._outcomes(returns, probabilities, scenarios.horizon), len(scenarios)

    def _outcomes(self, returns: Array, probabilities: Array, periods: int) -> Outcomes:
        """The loss is (benchmark - cash) - (returns - cash x market values) @ weights."""
        cash = self.cash_return / periods
        offset = np.full(len(returns), -cash) if cash else None
        returns = returns - cash * self.market_values if cash else returns
        if self.relative is not None:
            weights = self.benchmark_weights()
            rows = self.scenarios.returns.index
            offset = self.relative.benchmark_returns(rows) - cash if weights is None else returns @ weights
        return Outcomes(returns, probabilities, offset, self.scenarios._likely_covariance)
