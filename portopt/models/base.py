"""The interface of every scenario model: a frozen specification whose `fit` returns a separate result.

The public methods check their input, centre the scenarios and handle files. A model supplies the hooks.
"""

from __future__ import annotations

import copy
import dataclasses
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.files import write_atomically
from portopt.core.labels import PerAsset, flagged
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import distinct
from portopt.core.spec import Spec, kinds, parts, plain
from portopt.core.threads import thread_count
from portopt.core.units import Clock, Unit
from portopt.data.clock import calendar_of, clock_of, converted
from portopt.data.dated_files import on_last_date
from portopt.errors import ConfigError, PortoptWarning, listing
from portopt.models.centring import centred_scenarios, centring_factors, relative_covariance
from portopt.models.checks.history import (
    as_history,
    as_weights,
    extended,
    implausible,
    is_constant,
    later_rows,
    require_rows,
)
from portopt.models.checks.plausibility import implausible_risks
from portopt.models.draws import Draw, Request, TreeShape, without_explosions
from portopt.models.means.estimators import ExpectedReturns, MeanEstimator, stated_means
from portopt.models.storage.document import saved_model, source_checksum
from portopt.scenarios import Scenarios


class ScenarioModel(Spec):
    """A way to turn a history of returns into scenarios.

    Parameters
    ----------
    expected_returns
        What the scenarios are centred on: the "shrunk" mean of Jorion, the "historical" mean, the "model"'s
        own forecast, "zero", any `MeanEstimator`, or a return per asset, which may be a table by date.
        Unless it is `Annual`, a mean m is per period of the data, and
        scenarios over h periods have the mean (1 + m)^h - 1.
    """

    expected_returns: ExpectedReturns = dataclasses.field(default="shrunk", kw_only=True)

    by_date = ("expected_returns",)
    _needs_every_cell = True

    simulation_options: ClassVar[tuple[str, ...]] = ("expected_returns",)
    """The options that act only after the fit, so that a sweep over them shares one."""
    parts: ClassVar[Mapping[str, str | None]] = {}
    """What can be refitted less often than the rest, each with its default period (None: with the rest).
    A part's name is a keyword of `fit` and an attribute of the result."""
    simulates: ClassVar[bool] = True
    """Whether the model draws new outcomes, and does not just repeat its window."""
    holds_draws: ClassVar[bool] = False
    """Whether decisions share one seed until the oldest part is refitted, so that draws can be reused."""
    slow_to_fit: ClassVar[bool] = True
    """Whether a backtest gains by storing its fits."""
    refit_period: ClassVar[str | None] = None
    """How often a strategy refits the model by default; None for every scheduled rebalance."""
    retired_options: ClassVar[tuple[str, ...]] = ()
    """Options that no longer exist. They are dropped from stored configurations and saved models."""

    def clock_of_options(self, clock: Clock) -> Clock:
        return dataclasses.replace(clock, each_period=True)

    @classmethod
    def from_dict(cls, options: Any) -> Self:
        """Build this class, or the subclass that ``type`` names. A bare name stands for its defaults."""
        if isinstance(options, Mapping):
            retired = kinds(cls).get(str(options.get("type")), cls).retired_options
            options = {key: value for key, value in options.items() if key not in retired}
        return super().from_dict(options)

    def estimation(self) -> Self:
        """A copy with the options that act only after the fit at their defaults: the key of a cached fit."""
        return self.replace(**{name: getattr(type(self), name) for name in self.simulation_options})

    def cache_key(self) -> Any:
        """Plain values that change whenever the fit would, the data aside; None if fits are not to be stored.

        A class is stored if it has a `restore` of its own, as a subclass may hold what its base cannot save.
        """
        if not (self.slow_to_fit and "restore" in vars(type(self))):
            return None
        classes = [type(part) for part in parts(self.estimation())]
        source = source_checksum(tuple(base for cls in classes for base in cls.__mro__))
        return source and [source, [cls.__qualname__ for cls in classes], self.estimation()]

    def other_inputs(self, history: pd.DataFrame) -> bytes:
        """What a fit to `history` reads beside it and `cache_key`, such as rows of factor returns."""
        return b""

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> FittedModel:
        """Estimate the model, on all cores unless `threads` says otherwise. The result is the same."""
        raise NotImplementedError

    def restore(self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]) -> FittedModel:
        """The fitted model whose `saved_estimates` were `saved`."""
        raise NotImplementedError

    def checked_history(
        self, returns: pd.DataFrame | Array, threads: int | None
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The history to fit, and the notes on it."""
        thread_count(threads)
        history = as_history(returns)
        require_rows(len(history), 2, type(self).__name__)
        if not isinstance(self.expected_returns, str):
            stated_means(converted(on_last_date(self, history), history).expected_returns, history)
        notes = implausible(history)
        for note in notes:
            warnings.warn(note, PortoptWarning, stacklevel=3)
        riskless = flagged(history.columns, is_constant(history.to_numpy()))
        if riskless:
            notes += (f"Treated as riskless, because the return never changes: {listing(riskless)}.",)
        return history, notes


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(ABC):
    """A model estimated on a history, standing at the close of its last row. Immutable and picklable.

    Attributes
    ----------
    spec
        The specification that was fitted.
    history
        The returns that the model knows, those of its updates included.
    observations
        The number of rows that it was estimated on.
    notes
        Every fallback, in words.
    limits
        The ceilings on the size of its simulations, unless a call names others.
    """

    spec: ScenarioModel
    history: pd.DataFrame
    observations: int
    notes: tuple[str, ...]
    limits: Limits = dataclasses.field(default=DEFAULT_LIMITS, kw_only=True)

    @property
    def asset_models(self) -> Mapping[Hashable, Any]:
        """Each asset's own `FittedArmaGarch`, if the model has such."""
        return getattr(self, "marginals", {})

    @property
    def loadings(self) -> pd.DataFrame | None:
        """Each asset's slope on each factor, if the model has such."""
        return None

    @property
    def factor_history(self) -> pd.DataFrame | None:
        """The factors' past returns, if the model has `loadings`."""
        return None

    @property
    def takes_shocks(self) -> bool:
        """Whether the model has a `simulate_given`."""
        return type(self).simulate_given is not FittedModel.simulate_given

    @property
    def assets(self) -> pd.Index:
        """The column labels."""
        return self.history.columns

    def update(self, returns: pd.DataFrame) -> Self:
        """The model carried forward over the returns that follow its history (maybe none), with no refit."""
        later = self._later(returns)
        return self.moved_to(extended(self.history, later)) if len(later) else self

    def with_model(self, spec: ScenarioModel) -> Self:
        """The same fit under a specification that differs only in options that act after the fit."""
        if spec.estimation() != self.spec.estimation():
            options = listing(self.spec.simulation_options)
            raise ConfigError(f"a fitted model can change only {options}; for any other change, fit again")
        return dataclasses.replace(self, spec=spec)

    def limited(self, limits: Limits) -> Self:
        """The same fit, carrying these `limits`."""
        if self.limits.unless_given(limits) == self.limits:
            return self
        changed = copy.copy(self)
        object.__setattr__(changed, "limits", limits)
        return changed

    def part(self, name: str) -> Any:
        """One of the specification's `parts`, for a later fit to keep."""
        return getattr(self, name)

    def sharing(self, seen: dict[Hashable, Any]) -> Self:
        """The same fit, with each part replaced by an equal one from `seen`. New parts are added to it."""
        return self

    def simulate(
        self,
        scenarios: int = 10_000,
        horizon: int | str = 1,
        seed: int = 0,
        *,
        paths: bool = False,
        limits: Limits = DEFAULT_LIMITS,
        threads: int | None = None,
    ) -> Scenarios:
        """Returns compounded over `horizon`, periods or a span, with exactly the expected return as mean.

        Centring multiplies each asset's gross returns by one factor, spread evenly over the periods of a
        path, so no return falls below -100%. `paths` keeps every period's return. By default, only large
        simulations use all cores; the result does not depend on `threads`. Its `notes` warn of risks
        that are implausibly far from those of the history.
        """
        request = self._allowed(Request(scenarios, self._in_periods(horizon), seed, paths, threads), limits)
        draw = self.draw_growth(request.replace(paths=request.paths or request.horizon == 1))
        draw, notes = without_explosions(draw, self.assets) if self.spec.simulates else (draw, ())
        factors = self._centring(draw, request.horizon)
        if self.spec.simulates:
            notes += implausible_risks(draw.growth, factors, request.horizon, self.history)
        return self._scenarios(draw, factors, request, notes)

    def simulate_given(
        self, shocks: PerAsset, scenarios: int = 10_000, horizon: int = 1, seed: int = 0, **options: Any
    ) -> Scenarios:
        """Scenarios in which the named assets return `shocks` in the first period; see `takes_shocks`."""
        raise ConfigError("this model cannot pass a shock on; use factor_model, dynamic_vine or vine_garch")

    def simulate_path(self, periods: int, seed: int = 0, *, limits: Limits = DEFAULT_LIMITS) -> pd.DataFrame:
        """One long path from now, a row per period and not centred, to compare with the history."""
        path = self.draw_growth(self._allowed(Request(1, periods, seed, paths=True), limits)).paths
        assert path is not None
        return pd.DataFrame(path[-1], columns=self.assets)

    def simulate_tree(
        self,
        branches: Sequence[int],
        horizon: int = 1,
        seed: int = 0,
        *,
        limits: Limits = DEFAULT_LIMITS,
        threads: int | None = None,
    ) -> Array:
        """The leaves of a scenario tree: returns compounded from the root, with shape (*branches, assets).

        Each stage lasts `horizon` periods, and the model restarts at each node from the state reached there.
        Each stage is centred as a whole, so that nodes keep their own conditional means. A
        `PortoptWarning` says if exploding paths were capped.
        """
        leaves, notes = self._noted_tree(branches, horizon, seed, limits, threads)
        for note in notes:
            warnings.warn(note, PortoptWarning, stacklevel=2)
        return leaves

    def _noted_tree(
        self,
        branches: Sequence[int],
        horizon: int,
        seed: int,
        limits: Limits = DEFAULT_LIMITS,
        threads: int | None = None,
    ) -> tuple[Array, tuple[str, ...]]:
        """`simulate_tree`, with its notes."""
        branches = TreeShape(tuple(branches) if np.iterable(branches) else branches).branches
        request = Request(math.prod(branches), horizon, seed, threads=threads)
        cells = request.scenarios * len(self.assets)
        self.limits.unless_given(limits).enforce("scenario_cells", cells, "leaves x assets")
        self._allowed(request, limits)
        growth = np.ones((1, len(self.assets)))
        for stage, step in enumerate(self._draw_stages(branches, request)):
            growth = np.repeat(growth, branches[stage], axis=0) * step
        draw = Draw(growth, None)
        draw, notes = without_explosions(draw, self.assets) if self.spec.simulates else (draw, ())
        growth = draw.growth * self._centring(draw, request.horizon * len(branches))
        return (growth - 1).reshape(*branches, len(self.assets)), notes

    def forecast_portfolio(
        self, returns: pd.DataFrame, weights: Array, scenarios: int, seed: int, *, threads: int | None = None
    ) -> Array:
        """Equally likely one-period returns of a changing portfolio, a row per period.

        `returns` holds k periods that follow the history and `weights` has k + 1 rows. Row i of the result
        is the next period's return of weights[i], once the first i rows of `returns` are known, and it is
        bit for bit the same whatever the later rows hold and however many there are. The resampling models
        give one outcome for each row of the window, whatever `scenarios` is.
        """
        later = self._later(returns)
        held = as_weights(weights, self.assets, len(later) + 1)
        request = self._allowed(Request(scenarios, 1, seed, threads=threads), DEFAULT_LIMITS)
        return self.forecast_outcomes(later, held, request)

    def summary(self) -> dict[str, Any]:
        """A short description in plain values, for summary.json and the ledger."""
        return {
            "type": self.spec.kind,
            "assets": len(self.assets),
            "observations": self.observations,
            "as_of": plain(self.history.index[-1]),
            "expected_returns": plain(self._spec_now.expected_returns),
            "notes": list(self.notes),
        }

    def to_json(self) -> str:
        """Versioned JSON from which `model_from_json` gives a model that simulates the same scenarios."""
        estimates = {"observations": self.observations, **self.saved_estimates()}
        return saved_model(self._spec_now.to_dict(), self.notes, estimates, self.history)

    def save(self, path: str | Path) -> None:
        """Write `to_json` to a file, which `load_model` reads."""
        write_atomically({Path(path): self.to_json()})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.assets)} assets, {self.observations:,} observations)"

    @abstractmethod
    def draw_growth(self, request: Request) -> Draw:
        """The scenarios before centring."""

    def forecast_growth(self, horizon: int) -> Array:
        """The model's own forecast of each asset's gross return over the horizon, or the sample's."""
        return (1 + self._sample.mean(axis=0)) ** horizon

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        """`forecast_portfolio` on checked input. By default, each row is an update and a simulation."""
        models = (self.update(later.iloc[:row]) for row in range(len(weights)))
        draws = (model.simulate(request.scenarios, 1, request.seed).returns.to_numpy() for model in models)
        return np.array([draw @ held for draw, held in zip(draws, weights, strict=True)])

    def saved_estimates(self) -> dict[str, Any]:
        """What `ScenarioModel.restore` needs beside the history, in plain values."""
        return {}

    def horizon_notes(self, horizon: int) -> tuple[str, ...]:
        """What to know about scenarios of this many periods."""
        return ()

    def moved_to(self, history: pd.DataFrame) -> Self:
        """The model at the end of a longer history, with its estimates held."""
        moved = flagged(self.assets, is_constant(self._sample) & ~is_constant(history.to_numpy()))
        notes = [f"{asset} was fitted as riskless, but has moved since; refit the model." for asset in moved]
        return dataclasses.replace(self, history=history, notes=distinct(self.notes, notes))

    def _later(self, returns: pd.DataFrame) -> pd.DataFrame:
        return later_rows(returns, self.assets, self.history.index)

    def _draw_stages(self, branches: tuple[int, ...], request: Request) -> Iterator[Array]:
        """The gross returns along the edges of each stage of a tree; by default, stages are independent."""
        random = np.random.default_rng(request.seed)
        for count in np.cumprod(branches):
            growth = self.draw_growth(request.replace(scenarios=count, seed=random.integers(2**63))).growth
            yield growth[random.choice(len(growth), count, replace=len(growth) != count)]

    @property
    def _sample(self) -> Array:
        """The rows that the model was estimated on."""
        return self.history.to_numpy()[: self.observations]

    @cached_property
    def _spec_now(self) -> ScenarioModel:
        return on_last_date(self.spec, self.history)

    @cached_property
    def _periods_per_year(self) -> float | None:
        return calendar_of(self.history)

    def _in_periods(self, horizon: int | str) -> Any:
        return clock_of(self.history).convert(horizon, Unit.SPAN) if isinstance(horizon, str) else horizon

    @cached_property
    def _stated_means(self) -> Array | None:
        return stated_means(converted(self._spec_now, self.history).expected_returns, self._rows_for_means)

    @property
    def _rows_for_means(self) -> pd.DataFrame:
        choice, count = self._spec_now.expected_returns, self.observations
        held = isinstance(choice, str | MeanEstimator) and MeanEstimator.from_dict(choice).held_between_fits
        return self.history.iloc[:count] if held else self.history.iloc[-count:]

    def _allowed(self, request: Request, limits: Limits) -> Request:
        cells = request.scenarios * len(self.assets) * request.horizon
        self.limits.unless_given(limits).enforce("scenario_cells", cells, "scenarios x assets x horizon")
        return request

    def _expected_growth(self, horizon: int, draw: Draw | None = None) -> Array:
        """Each asset's expected gross return. An estimator may depend on the covariance of the `draw`."""
        spec = converted(self._spec_now, self.history, horizon=horizon)
        choice = spec.expected_returns
        means = self._stated_means if spec is self._spec_now else stated_means(choice, self._rows_for_means)
        if isinstance(choice, MeanEstimator):
            rows, held = self._rows_for_means, choice.held_for(horizon)
            implied = draw and held.means_under(rows, partial(relative_covariance, draw, horizon), horizon)
            means = implied if implied is not None else means if held is choice else stated_means(held, rows)
        with np.errstate(over="ignore"):
            return self.forecast_growth(horizon) if means is None else (1 + means) ** horizon

    def _level_ahead(self, horizon: int, periods: int) -> float:
        """The volatility to allow for while weights are held for `periods`, over that of the horizon."""
        return 1.0

    def _centring(self, draw: Draw, horizon: int) -> Array:
        return centring_factors(draw.growth, self._expected_growth(horizon, draw), horizon, self.assets)

    def _scenarios(self, draw: Draw, factors: Array, request: Request, notes: tuple[str, ...]) -> Scenarios:
        notes = self.notes + self.horizon_notes(request.horizon) + notes
        facts = {"notes": notes, "loadings": self.loadings, "periods_per_year": self._periods_per_year}
        return centred_scenarios(draw, factors, request, self.assets, **facts)
