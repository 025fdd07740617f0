"""`FittedModel`: what every estimated scenario model can do.

The public methods check their input, centre the scenarios and handle files. A model supplies `draw_growth`.
"""

from __future__ import annotations

import copy
import dataclasses
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.files import write_atomically
from portopt.core.labels import PerAsset, flagged
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import distinct
from portopt.core.spec import plain
from portopt.core.units import Unit
from portopt.data.clock import calendar_of, clock_of
from portopt.errors import ConfigError, PortoptWarning, listing
from portopt.models.centring import Means, centred_scenarios, centring_factors
from portopt.models.checks.history import as_weights, extended, is_constant, later_rows
from portopt.models.checks.plausibility import implausible_risks
from portopt.models.draws import Draw, Request, TreeShape, without_explosions
from portopt.models.shocks import draw_given
from portopt.models.storage.document import saved_model
from portopt.scenarios import Scenarios


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(ABC):
    """A model estimated on a history, standing at the close of its last row. Immutable and picklable.

    Attributes
    ----------
    spec
        The `ScenarioModel` that was fitted.
    history
        The returns that the model knows, those of its updates included.
    observations
        The number of rows that it was estimated on.
    notes
        Every fallback, in words.
    limits
        The ceilings on the size of its simulations, unless a call names others.
    """

    spec: Any
    history: pd.DataFrame
    observations: int
    notes: tuple[str, ...]
    limits: Limits = dataclasses.field(default=DEFAULT_LIMITS, kw_only=True)

    _least_draws_for_betas = 10_000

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
    def assets(self) -> pd.Index:
        """The column labels."""
        return self.history.columns

    def update(self, returns: pd.DataFrame) -> Self:
        """The model carried forward over the returns that follow its history (maybe none), with no refit."""
        later = self._later(returns)
        return self.moved_to(extended(self.history, later)) if len(later) else self

    def with_model(self, spec: Any) -> Self:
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
        """Returns compounded over `horizon`, which is a number of periods or a span such as "3m".

        Their mean is exactly the expected return. Centring multiplies each asset's gross returns by one
        factor, so no return falls below -100%. `paths` keeps every period's return. The result does not
        depend on `threads`. Its `notes` warn of risks that are implausibly far from those of the history.
        """
        request = self._allowed(Request(scenarios, self._in_periods(horizon), seed, paths, threads), limits)
        draw = self.draw_growth(request.replace(paths=request.paths or request.horizon == 1))
        draw, notes = without_explosions(draw, self.assets) if self.spec.simulates else (draw, ())
        factors = self._centring(draw, request.horizon)
        if self.spec.simulates:
            notes += implausible_risks(draw.growth, factors, request.horizon, self.history)
        return self._scenarios(draw, factors, request, notes)

    def simulate_given(
        self,
        shocks: PerAsset,
        scenarios: int = 10_000,
        horizon: int | str = 1,
        seed: int = 0,
        *,
        paths: bool = False,
        limits: Limits = DEFAULT_LIMITS,
        threads: int | None = None,
    ) -> Scenarios:
        """Scenarios in which the named assets return `shocks` in the first period, as ``{"JPM": -0.1}``.

        The other assets respond by their betas in the model's next period. Later periods are drawn from the
        model, updated with that mean response. The scenarios are not centred, as the shock moves the means.
        """
        request = self._allowed(Request(scenarios, self._in_periods(horizon), seed, paths, threads), limits)
        drift = self._expected_growth(request.horizon) / self.forecast_growth(request.horizon)
        draw, notes = draw_given(self, shocks, drift ** (1 / request.horizon), request)
        return self._scenarios(draw, drift, request, notes)

    def simulate_path(self, periods: int, seed: int = 0, *, limits: Limits = DEFAULT_LIMITS) -> pd.DataFrame:
        """One long path from now, a row per period and not centred, to compare with the history."""
        path = self.draw_growth(self._allowed(Request(1, periods, seed, paths=True), limits)).paths
        assert path is not None
        return pd.DataFrame(path[-1], columns=self.assets)

    def simulate_tree(
        self,
        branches: Sequence[int],
        horizon: int | str = 1,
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
        horizon: int | str,
        seed: int,
        limits: Limits = DEFAULT_LIMITS,
        threads: int | None = None,
    ) -> tuple[Array, tuple[str, ...]]:
        """`simulate_tree`, with its notes."""
        branches = TreeShape(tuple(branches) if np.iterable(branches) else branches).branches
        request = Request(math.prod(branches), self._in_periods(horizon), seed, threads=threads)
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

        `returns` holds k periods that follow the history, and `weights` has k + 1 rows. Row i of the result
        is the next return of weights[i], given the first i rows of `returns`. Later rows never change it.
        The resampling models give one outcome for each row of the window, whatever `scenarios` is.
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
            "expected_returns": plain(self._means.spec_now.expected_returns),
            "notes": list(self.notes),
        }

    def to_json(self) -> str:
        """Versioned JSON from which `model_from_json` gives a model that simulates the same scenarios."""
        estimates = {"observations": self.observations, **self.saved_estimates()}
        return saved_model(self._means.spec_now.to_dict(), self.notes, estimates, self.history)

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
        """Notes that apply only to scenarios of this many periods."""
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
    def _means(self) -> Means:
        return Means(self.spec, self.history, self.observations)

    def _in_periods(self, horizon: int | str) -> Any:
        return clock_of(self.history).convert(horizon, Unit.SPAN) if isinstance(horizon, str) else horizon

    def _allowed(self, request: Request, limits: Limits) -> Request:
        cells = request.scenarios * len(self.assets) * request.horizon
        self.limits.unless_given(limits).enforce("scenario_cells", cells, "scenarios x assets x horizon")
        return request

    def _expected_growth(self, horizon: int, draw: Draw | None = None) -> Array:
        """Each asset's expected gross return. An estimator may depend on the covariance of the `draw`."""
        means = self._means.per_period(horizon, draw)
        with np.errstate(over="ignore"):
            return self.forecast_growth(horizon) if means is None else (1 + means) ** horizon

    def _draws_near(self, shocks: Array, draws: Array, request: Request) -> tuple[Array, tuple[str, ...]]:
        """The draws that betas then move to the `shocks`, and notes. By default, the unconditional ones."""
        return draws, ()

    def _after(self, returns: Array, factors: Array) -> Self:
        """The model after one more period with these returns of the assets and of any factors."""
        return self.update(pd.DataFrame(returns, columns=self.assets))

    def _level_ahead(self, horizon: int, periods: int) -> float:
        """The factor by which the horizon's volatility may rise while weights are held for `periods`."""
        return 1.0

    def _centring(self, draw: Draw, horizon: int) -> Array:
        return centring_factors(draw.growth, self._expected_growth(horizon, draw), horizon, self.assets)

    def _scenarios(self, draw: Draw, factors: Array, request: Request, notes: tuple[str, ...]) -> Scenarios:
        notes = self.notes + self.horizon_notes(request.horizon) + notes
        facts = {"notes": notes, "loadings": self.loadings, "periods_per_year": calendar_of(self.history)}
        return centred_scenarios(draw, factors, request, self.assets, **facts)
