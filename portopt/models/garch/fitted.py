"""`FittedArmaGarch`, one asset's estimated model."""

import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from portopt.core.arguments import require_count
from portopt.core.arrays import Array
from portopt.models.checks.history import joined_index, later_rows
from portopt.models.checks.thin_trading import StalePrices
from portopt.models.criteria import penalised
from portopt.models.garch.form import GarchForm, lag_orders, parameter_names
from portopt.models.garch.innovations import Distribution, Innovations, distribution_of, inside, ranks

if TYPE_CHECKING:
    from portopt.models.garch.kernels.recursion import Recursion


class Filtered(NamedTuple):
    """A model run over returns. `means` and `volatilities` end with the next period's forecast."""

    recursion: "Recursion"
    state: Array
    means: Array
    volatilities: Array
    residuals: Array


class Observed(NamedTuple):
    """One asset's returns, of which the first `observations` were used for estimation.

    For a thinly traded asset, `stale` describes the periods without a trade. Its model is estimated and
    run on the other periods.
    """

    asset: Hashable
    index: pd.Index
    returns: Array
    observations: int
    stale: StalePrices | None = None

    def modelled(self, returns: Array | None = None) -> Array:
        """The input of the recursion, from `returns` that begin with the sample (the default)."""
        sample = self.returns[: self.observations]
        returns = sample if returns is None else returns
        return returns if self.stale is None else self.stale.moves(returns, sample)


@dataclass(frozen=True, eq=False, repr=False)
class FittedArmaGarch:
    """An estimated `ArmaGarch`. It forecasts from the close of its last row.

    Attributes
    ----------
    spec
        The model that was fitted, which after a fallback is simpler than the one asked for.
    log_likelihood
        Over all the rows of the fit, in the data's units. An update does not change it.
    notes
        Every fallback, and any doubt about the estimates, in words.
    """

    spec: GarchForm
    log_likelihood: float
    _params: Array
    _observed: Observed
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """A name for tables, such as ``ARMA(1,1)-GJR(1,1)-t``."""
        return self.spec.label

    @property
    def observations(self) -> int:
        """The number of rows that the model was estimated on."""
        return self._observed.observations

    @property
    def params(self) -> pd.Series:
        """The estimates in the data's units, named as in `ArmaGarch`: mu, ar1, ma1, omega, and so on."""
        return self._by_parameter(self._params, "params")

    @property
    def std_errors(self) -> pd.Series:
        """Robust (sandwich) standard errors. They are only a guide for an estimate on its bound."""
        return self._by_parameter(self._std_errors, "std_errors")

    @property
    def p_values(self) -> pd.Series:
        """Two-sided normal p-values of the hypothesis that a parameter is zero."""
        scores = (self.params / self.std_errors).abs()
        return scores.map(lambda score: math.erfc(score / math.sqrt(2))).rename("p_values")

    @property
    def aic(self) -> float:
        """2 k - 2 log L."""
        return penalised("aic", self.log_likelihood, len(self._params), self.observations)

    @property
    def bic(self) -> float:
        """k log n - 2 log L."""
        return penalised("bic", self.log_likelihood, len(self._params), self.observations)

    @property
    def residuals(self) -> pd.Series:
        """The standardised residuals, (return - conditional mean) / volatility."""
        return self._by_row(self._filtered.residuals)

    @property
    def volatility(self) -> pd.Series:
        """Each period's conditional standard deviation, as it was known at the previous close."""
        return self._by_row(self._filtered.volatilities[:-1])

    def forecast(self, horizon: int = 1) -> pd.DataFrame:
        """The `mean` and `volatility` of each of the next periods, numbered from 1.

        The volatility is the root of the expected variance; for EGARCH, of exp(the expected log variance).
        """
        require_count(horizon=horizon)
        means, volatilities = self._expectation(int(horizon))
        return pd.DataFrame({"mean": means, "volatility": volatilities}, pd.RangeIndex(1, len(means) + 1))

    def update(self, returns: pd.Series | Array) -> Self:
        """The model carried forward over the returns that follow its history, with its parameters held."""
        old = self._observed
        later = later_rows(returns, pd.Index([old.asset], tupleize_cols=False), old.index)
        if later.empty:
            return self
        values = np.append(old.returns, later.to_numpy())
        observed = old._replace(index=joined_index(old.index, later.index), returns=values)
        return dataclasses.replace(self, _observed=observed)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"FittedArmaGarch({self.label}: {estimates})"

    @property
    def _sample(self) -> Array:
        return self._observed.returns[: self.observations]

    @property
    def _shape(self) -> tuple[float, ...]:
        """The distribution's shape parameters: none, nu, or nu and lambda."""
        return tuple(self._params[2 + sum(lag_orders(self.spec)) :].tolist())

    @cached_property
    def _std_errors(self) -> Array:
        from portopt.models.garch.estimation import standard_errors

        return standard_errors(self.spec, self._params, self._observed.modelled())

    @cached_property
    def _filtered(self) -> Filtered:
        return self._filter(self._observed.returns)

    def _filter(self, returns: Array) -> Filtered:
        """Run the model over returns that begin with its sample."""
        from portopt.models.garch.estimation import problem_of
        from portopt.models.garch.kernels.likelihood import presample_of, recursion_of
        from portopt.models.garch.kernels.recursion import run_history

        problem = problem_of(self.spec, self._observed.modelled())
        recursion = recursion_of(self._params, problem)
        modelled, stale = self._observed.modelled(returns), self._observed.stale
        series, means, volatilities = run_history(recursion, presample_of(recursion, problem), modelled)
        state = series[:, len(modelled) :][:, ::-1, np.newaxis].copy()
        if stale is not None and len(modelled) < len(returns):
            trades_so_far = np.append(0, np.cumsum(~stale.still(returns)))
            means, volatilities = means[trades_so_far], volatilities[trades_so_far]
        return Filtered(recursion, state, means, volatilities, (returns - means[:-1]) / volatilities[:-1])

    def _distribution(self, kind: Innovations) -> Distribution:
        """The distribution of the innovations. A thin asset takes its own residuals, zeros included."""
        residuals, stale = self._filtered.residuals[: self.observations], self._observed.stale
        if stale is None:
            return distribution_of(kind, self._shape, residuals)
        return distribution_of("empirical", (), residuals[stale.typical(self._sample)])

    def _uniforms(self, by_ranks: bool) -> Array:
        """The pseudo-observations of the fitted rows."""
        rows, stale = self.observations, self._observed.stale
        if stale is not None:
            return stale.ranks(self._sample, self._filtered.volatilities[:rows])
        residuals = self._filtered.residuals[:rows]
        return ranks(residuals) if by_ranks else inside(self._distribution("fitted").cdf(residuals))

    def _expectation(self, horizon: int) -> tuple[Array, Array]:
        from portopt.models.garch.kernels.recursion import MEAN_ABSOLUTE_NORMAL, run_expectation

        now, mean_size = self._filtered, 0.0
        if now.recursion.exponential:
            mean_size = np.abs(now.residuals[: self.observations]).mean() - MEAN_ABSOLUTE_NORMAL
        return run_expectation(now.recursion, now.state.copy(), mean_size, horizon)

    def _memory(self, horizon: int) -> float:
        """The factor by which the ARMA mean changes the volatility of a sum of `horizon` returns."""
        from portopt.models.garch.kernels.recursion import RESIDUAL, RETURN, run_expectation

        impulse = np.zeros_like(self._filtered.state)
        impulse[[RETURN, RESIDUAL], 0] = 1.0
        echoes = run_expectation(self._filtered.recursion._replace(mu=0.0), impulse, 0.0, horizon - 1)[0]
        return float(np.sqrt(np.mean(np.cumsum(np.append(1.0, echoes)) ** 2)))

    def _by_parameter(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, parameter_names(self.spec), name=name, copy=True)

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self._observed.index, name=self._observed.asset, copy=True)
