"""`Repricing`: turns the model's scenarios of risk factors into returns of instruments."""

import functools
import zlib
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import Note, as_note
from portopt.core.recent import Recent
from portopt.instruments.base import Instrument, Levels, timed
from portopt.instruments.days import DAYS_A_YEAR, as_date, days_after
from portopt.instruments.track import price_of
from portopt.models.base import FittedModel
from portopt.models.centring import Means
from portopt.models.checks.history import rows_per_year
from portopt.scenarios import Scenarios, is_chronological, read_only, with_likely_covariance

SENSITIVITIES = ("delta", "gamma", "vega", "theta", "rho", "duration", "convexity")

# For an implied volatility with no history: its move in points for each 1% rise in the underlying, the
# yearly volatility of its own relative noise, and the yearly rate at which both revert to the mean.
_RESPONSE, _NOISE, _MEAN_REVERSION = -0.4, 0.4, 4.0
_LARGEST_LOG_MOVE = 1.5
_LEAST_GROWTH = 1e-12


@dataclass(frozen=True, eq=False)
class Contract:
    """An instrument at one close: its levels, and the column of the model that moves each of them."""

    instrument: Instrument
    levels: Mapping[str, float]
    drivers: Mapping[str, Hashable]

    @functools.cached_property
    def price(self) -> float:
        return float(price_of(self.instrument, timed(self.levels)))

    @property
    def terms(self) -> str:
        """Such as ``strike 550, expiry 2025-03-21``."""
        strike, expiry = self.levels.get("strike"), self.levels["expiry"]
        words = (
            f"strike {strike:.6g}" if strike else "",
            f"expiry {as_date(expiry)}" if expiry < np.inf else "",
        )
        return ", ".join(filter(None, words))


@dataclass(frozen=True, eq=False)
class Repricing:
    """Turns scenarios of assets and risk factors into scenarios of assets and instruments.

    Attributes
    ----------
    assets
        The columns of the result, in order.
    contracts
        The columns that are instruments.
    calendar
        The days of the data up to the close.
    history, means
        The model's past returns, and its expected return per period, for each of its columns.
    """

    assets: pd.Index
    contracts: Mapping[Hashable, Contract] = field(default_factory=dict)
    calendar: Array = field(default_factory=lambda: np.empty(0))
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    means: pd.Series = field(default_factory=pd.Series)

    @property
    def prices(self) -> pd.Series:
        """The price of one unit of each instrument."""
        return pd.Series(
            {name: each.price for name, each in self.contracts.items()}, dtype=float, name="price"
        )

    @property
    def sensitivities(self) -> pd.DataFrame:
        """A row for one unit of each instrument. A figure that does not apply to it is NaN."""
        rows = [each.instrument.sensitivities(timed(each.levels)) for each in self.contracts.values()]
        return pd.DataFrame(rows, list(self.contracts), SENSITIVITIES, dtype=float)

    @property
    def notes(self) -> tuple[str, ...]:
        """The terms of each rolled contract, which the configuration does not state."""
        return tuple(
            Note(f"{name} is the contract with {each.terms}, priced at {each.price:.4g}.", "contract", name)
            for name, each in self.contracts.items()
            if each.instrument.last_date is None and each.terms
        )

    @property
    def modelled(self) -> list[Hashable]:
        """The columns of the model that the `assets` depend on."""
        drivers = (self.contracts[a].drivers.values() if a in self.contracts else [a] for a in self.assets)
        return list(dict.fromkeys(column for each in drivers for column in each))

    def only(self, assets: pd.Index) -> Self:
        """The repricing of a subset of the assets."""
        return replace(
            self, assets=assets, contracts={a: c for a, c in self.contracts.items() if a in assets}
        )

    def matters(self, note: str) -> bool:
        """Whether a note applies. Those on a volatility's long paths do not: it is made to revert here."""
        volatilities = {each.drivers.get("volatility") for each in self.contracts.values()} - {None}
        return as_note(note).asset not in volatilities

    def days_ahead(self, horizon: int) -> Array:
        """The day on which each period of a horizon ends."""
        return days_after(self.calendar[-1], np.arange(1, horizon + 1), self.calendar)

    def needs_paths(self, horizon: int) -> bool:
        """Whether a contract is settled before the last period of a horizon."""
        expiries = [each.levels["expiry"] for each in self.contracts.values()]
        return bool(expiries) and horizon > 1 and min(expiries) <= self.days_ahead(horizon)[-2]

    def __call__(
        self, scenarios: Scenarios, seed: int | None = None, *, paths: bool = False, rolls: bool = False
    ) -> Scenarios:
        """The scenarios with each instrument repriced. `seed` is for volatilities with no history.

        The result has only the columns of `assets`, even where there is no instrument.
        With `paths`, an instrument's return in a period is its change in value over today's price. The
        periods then add up to the return of the horizon, as they do for a fixed number of contracts.
        With `rolls` too, a rolled option is replaced each time that it expires. The paths are then those of a
        portfolio whose weights are restored every period, and whose options stay in proportion to its shares.
        """
        exact, likely = None, None
        if self.contracts:
            returns, steps = self._repriced(scenarios, seed, paths, rolls)
        elif scenarios.assets.equals(self.assets):
            return scenarios
        else:
            columns = [scenarios.assets.get_loc(asset) for asset in self.assets]
            if scenarios.exact_covariance:
                exact = functools.partial(_among, scenarios.exact_covariance, columns)
            if scenarios._likely_covariance is not None:
                likely = scenarios._likely_covariance[np.ix_(columns, columns)]
            returns = scenarios.returns.to_numpy()[:, columns]
            steps = None if scenarios.paths is None else scenarios.paths.take(columns, axis=2)
        table = pd.DataFrame(read_only(returns), scenarios.returns.index, self.assets, copy=False)
        repriced = Scenarios(
            table,
            scenarios.probabilities,
            horizon=scenarios.horizon,
            paths=None if steps is None else read_only(steps),
            periods_per_year=scenarios.periods_per_year,
            ordered=scenarios.ordered,
            notes=tuple(filter(self.matters, scenarios.notes)),
            loadings=self._loadings(scenarios, table),
            factor_returns=scenarios.factor_returns,
            exact_covariance=exact,
            check_units=scenarios.check_units and not self.contracts,
        )
        return with_likely_covariance(repriced, likely)

    def _repriced(
        self, scenarios: Scenarios, seed: int | None, paths: bool, rolls: bool
    ) -> tuple[Array, Array | None]:
        moves, shape = _Moves(self, scenarios, seed), (len(scenarios), len(self.assets))
        returns = np.empty(shape, order="F")
        steps = np.empty((shape[0], scenarios.horizon, shape[1])) if paths else None
        for column, name in enumerate(self.assets):
            if contract := self.contracts.get(name):
                gains = moves.rolled_gains(contract) if rolls else moves.gains(contract, paths)
                returns[:, column] = gains[:, -1]
                if steps is not None:
                    steps[..., column] = np.diff(gains, prepend=0) * (moves.shares(contract) if rolls else 1)
            else:
                returns[:, column] = scenarios.returns[name]
                if steps is not None:
                    steps[..., column] = moves.path(name)
        return returns, steps

    def _loadings(self, modelled: Scenarios, returns: pd.DataFrame) -> pd.DataFrame | None:
        """An instrument has the loadings of its drivers, times its slopes on them."""
        if modelled.loadings is None:
            return None
        loadings = modelled.loadings.reindex(self.assets)
        for name, contract in self.contracts.items():
            drivers = modelled.returns[list(contract.drivers.values())]
            slopes = np.linalg.lstsq(drivers - drivers.mean(), returns[name], rcond=None)[0]
            loadings.loc[name] = slopes @ modelled.loadings.loc[drivers.columns]
        return loadings


class _Moves:
    """The levels in a set of scenarios. Arrays have a row for each scenario and a column for each period."""

    def __init__(self, today: Repricing, scenarios: Scenarios, seed: int | None) -> None:
        self.today, self.scenarios, self.seed = today, scenarios, seed
        self.days, self.period = today.days_ahead(scenarios.horizon), 1 / rows_per_year(today.history.index)
        self.noises: dict[Hashable, Array] = {}
        self.recent: Recent[dict[str, Array]] = Recent()

    def gains(self, contract: Contract, every_period: bool) -> Array:
        """The gain over today's price by the end of each period, or of the last. A payoff stays in cash."""
        horizon, instrument = self.scenarios.horizon, contract.instrument
        periods = np.arange(1 if every_period else horizon, horizon + 1)
        at = timed(self._levels(contract, np.minimum(periods, self._last_period(contract.levels))))
        income = instrument.income(at) - instrument.income(timed(contract.levels))
        return (instrument.value(at) + (income - contract.price)) / contract.price

    def rolled_gains(self, contract: Contract) -> Array:
        """`gains` in each period, if each contract that expires is replaced by as many of its successor."""
        gains, horizon, instrument = self.gains(contract, True), self.scenarios.horizon, contract.instrument
        terms = contract.levels
        while (start := self._last_period(terms)) < horizon:
            if not (
                terms := instrument.successor(self._levels(contract, np.array([start])), self.today.calendar)
            ):
                break
            periods = np.minimum(np.arange(start, horizon + 1), self._last_period(terms))
            values = instrument.value(timed({**self._levels(contract, periods), **terms})) / contract.price
            gains[:, start:] += values[:, 1:] - values[:, :1] * (1 + instrument.spread / 2)
        return gains

    def shares(self, contract: Contract) -> Array | float:
        """The shares of the underlying that a fixed weight buys in each period, relative to today's."""
        if "spot" not in contract.drivers:
            return 1.0
        growth = np.maximum(1 + self.path(contract.drivers["spot"]), _LEAST_GROWTH)
        return growth / growth.cumprod(axis=1)

    def _last_period(self, terms: Levels) -> int:
        """The period in which a contract expires, or the last of the horizon."""
        return min(self.days.searchsorted(terms["expiry"]).item() + 1, self.scenarios.horizon)

    def path(self, column: Hashable) -> Array:
        if self.scenarios.horizon == 1:
            return self.scenarios.returns[column].to_numpy()[:, None]
        assert self.scenarios.paths is not None
        return self.scenarios.paths[..., self.scenarios.assets.get_loc(column)]

    def _growth(self, column: Hashable, periods: np.ndarray) -> Array:
        if periods[0] == self.scenarios.horizon:
            growth = 1 + self.scenarios.returns[column].to_numpy()[:, None]
        else:
            growth = np.cumprod(1 + self.path(column)[:, : periods[-1]], axis=1)[:, periods - 1]
        return np.maximum(growth, _LEAST_GROWTH)

    def _levels(self, contract: Contract, periods: np.ndarray) -> dict[str, Any]:
        """The levels at the end of some periods. Options that differ only in their terms share the work."""
        shared = (level for name, level in contract.levels.items() if name not in ("strike", "expiry"))
        key = *shared, *contract.drivers.items(), periods.tobytes()
        return {**contract.levels, **self.recent.get(key, lambda: self._moved(contract, periods))}

    def _moved(self, contract: Contract, periods: np.ndarray) -> dict[str, Array]:
        now, drivers, at = contract.levels, contract.drivers, {"day": self.days[periods - 1]}
        growth = {level: self._growth(column, periods) for level, column in drivers.items()}
        if "spot" in drivers:
            # An asset's return includes dividends, so they are subtracted to get its price.
            dividends = now.get("dividend_yield", 0.0) * (at["day"] - now["day"]) / DAYS_A_YEAR
            at["spot"] = growth["spot"] * (now["spot"] * np.exp(-dividends))
        if "yields" in drivers:
            at["yields"] = now["yields"] + (growth["yields"] - 1)
        if "volatility" in drivers:
            lasting = self._persistent_share(drivers["volatility"], periods)
            at["volatility"] = now["volatility"] * (1 + lasting * (growth["volatility"] - 1))
        elif "volatility" in now and "spot" in drivers:
            at["volatility"] = now["volatility"] * self._with_underlying(contract, growth["spot"], periods)
        return at

    def _persistent_share(self, column: Hashable, periods: np.ndarray) -> Array | float:
        """The fraction of a volatility's simulated move that remains after AR(1) mean reversion."""
        if is_chronological(self.scenarios.returns.index):
            return 1.0  # spans of the history have reverted already
        changes = np.log1p(self.today.history[column].to_numpy())
        if not changes.any():
            return 1.0
        persistence = np.clip(1 - changes.var() / (2 * changes.cumsum().var()), 0.0, 1 - 1e-9)
        return np.sqrt((1 - persistence ** (2 * periods)) / (periods * (1 - persistence**2)))

    def _with_underlying(self, contract: Contract, growth: Array, periods: np.ndarray) -> Array:
        """The growth of a volatility that has no history. Its expectation is 1."""
        now, asset, years = contract.levels, contract.drivers["spot"], periods * self.period
        level, lasting = now["volatility"] * now.get("scale", 1.0), _reversion_factor(years)
        # The response is stated for a fixed strike, so the strike's move along the skew is taken out.
        slope = lasting * (_RESPONSE / level + now.get("skew", 0.0))
        noise = 0.0 if self.seed is None else lasting * _NOISE * np.sqrt(years)
        drift = periods * np.log1p(self.today.means[asset]) - level**2 * years / 2
        centre = slope * drift + (slope**2 * level**2 * years + noise**2) / 2
        move = slope * np.log(growth) + noise * self._noise(asset) - centre
        return np.exp(move.clip(-_LARGEST_LOG_MOVE, _LARGEST_LOG_MOVE, out=move), out=move)

    def _noise(self, asset: Hashable) -> Array:
        if asset not in self.noises:
            random = np.random.default_rng([self.seed or 0, zlib.crc32(str(asset).encode())])
            self.noises[asset] = random.standard_normal((len(self.scenarios), 1))
        return self.noises[asset]


def _reversion_factor(years: Array) -> Array:
    """The standard deviation of a mean-reverting process after `years`, over that of a random walk."""
    return np.sqrt(-np.expm1(-2 * _MEAN_REVERSION * years) / (2 * _MEAN_REVERSION * years))


def _among(covariance: Callable[[], Array], columns: list[int]) -> Array:
    return covariance()[np.ix_(columns, columns)]


def without_drift(model: FittedModel, factors: Collection[Hashable], horizon: int) -> FittedModel:
    """The model with no drift in its risk factors. The assets' means are estimated without them."""
    is_factor = model.assets.isin(factors)
    if not is_factor.any():
        return model
    means, rows = np.zeros(len(is_factor)), model.history.loc[:, ~is_factor]
    if len(rows.columns):
        stated = Means(model.spec, rows, model.observations).per_period(horizon)
        own = model.forecast_growth(horizon)[~is_factor] ** (1 / horizon) - 1
        means[~is_factor] = own if stated is None else stated
    return model.with_model(model.spec.replace(expected_returns=pd.Series(means, model.assets)))
