"""`FittedFilteredModel`: copula draws, turned into innovations, run through each asset's recursion."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.core.labels import ByAsset
from portopt.core.notes import Note
from portopt.core.threads import map_threads
from portopt.models.base import FittedModel
from portopt.models.draws import Draw, Request
from portopt.models.garch.fitted import FittedArmaGarch
from portopt.models.garch.innovations import Distribution
from portopt.models.generators.filtered import FilteredModel, Selections, pack_selections

# Heavy-tailed innovations can feed a variance without limit, and one such path would decide the mean.
_VOLATILITY_CEILING = 5.0
_CELLS_WORTH_THREADS = 20_000_000
_NOTABLE_REVERSION = 0.1


class Pool(NamedTuple):
    """Innovations with a row per risky asset, and the column that each period (row) of each path takes."""

    innovations: Array
    draws: NDArray[np.uint32]


@dataclass(frozen=True, eq=False, repr=False)
class FittedFilteredModel(FittedModel):
    """An ARMA-GARCH model of each risky asset, and a copula of their innovations."""

    spec: FilteredModel
    _selections: Selections

    @property
    def marginals(self) -> Mapping[Hashable, FittedArmaGarch]:
        """The chosen model of each asset. Riskless assets have none."""
        return ByAsset({asset: selection.best for asset, selection in self._selections.items()})

    @property
    def candidates(self) -> Mapping[Hashable, tuple[FittedArmaGarch, ...]]:
        """Every candidate that could be fitted to each asset."""
        return ByAsset({asset: selection.fits for asset, selection in self._selections.items()})

    @property
    def uniforms(self) -> pd.DataFrame:
        """The residuals of the fitted rows, on the unit cube."""
        return pseudo_observations(self.spec, self._selections, self.history.iloc[: self.observations])

    def summary(self) -> dict[str, Any]:
        """A short description in plain values, for summary.json and the ledger."""
        return super().summary() | {
            "marginals": {str(asset): fit.label for asset, fit in self.marginals.items()}
        }

    @abstractmethod
    def _reusable_sample(self, request: Request, random: np.random.Generator) -> Array:
        """Uniforms with a row per risky asset. Their margins are exact, so many periods can reuse them."""

    @abstractmethod
    def _pool(self, request: Request, random: np.random.Generator) -> Pool:
        """The innovations of the paths."""

    @cached_property
    def _fits(self) -> list[FittedArmaGarch]:
        return list(self.marginals.values())

    @cached_property
    def _columns(self) -> list[int]:
        """The position among the assets of each risky one."""
        return [column for column, asset in enumerate(self.assets.tolist()) if asset in self._selections]

    @cached_property
    def _distributions(self) -> list[Distribution]:
        return [fit._distribution(self.spec.innovations) for fit in self._fits]

    def _innovations(self, uniforms: Array) -> Array:
        innovations = np.empty(uniforms.shape)
        for row, distribution in enumerate(self._distributions):
            innovations[row] = distribution.quantile(uniforms[row])
        return innovations

    def _scales(self, fit: FittedArmaGarch, horizon: int) -> Array:
        """The multiplier of each period's residual: (long-run / forecast volatility)^s."""
        return (fit._sample.std(ddof=1) / fit._expectation(horizon)[1]) ** self.spec.volatility_shrinkage

    def horizon_notes(self, horizon: int) -> tuple[str, ...]:
        return tuple(
            Note(
                f"{asset}: its ARMA mean reverts, which takes about {cut:.0%} off its volatility over "
                f"{horizon:,} periods; if you would not bet on that, give marginals without ar and ma.",
                "mean_reversion",
                asset,
            )
            for asset, fit in self.marginals.items()
            if (fit.spec.ar or fit.spec.ma) and (cut := 1 - fit._memory(horizon)) > _NOTABLE_REVERSION
        )

    def draw_growth(self, request: Request) -> Draw:
        return self._run(self._pool(request, np.random.default_rng(request.seed)), request)

    def _draw_stages(self, branches: tuple[int, ...], request: Request) -> Iterator[Array]:
        random = np.random.default_rng(request.seed)
        states = [fit._filtered.state for fit in self._fits]
        for stage, count in enumerate(np.cumprod(branches)):
            states = [np.repeat(state, branches[stage], axis=2) for state in states]
            pool = self._pool(request.replace(scenarios=count), random)
            yield self._run(pool, request, states, elapsed=stage * request.horizon).growth

    def _run(self, pool: Pool, request: Request, states: list[Array] | None = None, elapsed: int = 0) -> Draw:
        """Run the paths from now; or from `states`, `elapsed` periods from now, which are carried forward."""
        from portopt.models.garch.kernels.recursion import run_paths

        horizon, count = pool.draws.shape
        rates = self._sample[0]
        growth = np.empty((count, len(self.assets)), order="F")
        with np.errstate(over="ignore"):
            growth[:] = (1 + rates) ** horizon
        paths = np.empty((count if request.paths else 0, horizon, len(self.assets)))
        paths[:] = rates

        def run_asset(row: int) -> None:
            fit, column = self._fits[row], self._columns[row]
            now = fit._filtered
            variance = (_VOLATILITY_CEILING * now.volatilities.max()) ** 2
            ceiling = math.log(variance) if now.recursion.exponential else variance
            start = np.repeat(now.state, count, axis=2) if states is None else states[row]
            scales = self._scales(fit, elapsed + horizon)[elapsed:]
            kept = np.empty((horizon, len(paths)))
            model = now.recursion._replace(ceiling=ceiling)
            growth[:, column] = run_paths(model, start, pool.innovations[row], pool.draws, scales, kept)
            paths[:, :, column] = kept.T

        large = pool.draws.size * len(self._fits) > _CELLS_WORTH_THREADS
        map_threads(run_asset, range(len(self._fits)), request.threads_if(large))
        return Draw(growth, paths if request.paths else None)

    def forecast_growth(self, horizon: int) -> Array:
        growth = (1 + self._sample[0]) ** horizon
        growth[self._columns] = [np.prod(1 + fit._expectation(horizon)[0]) for fit in self._fits]
        return growth

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        from portopt.models.garch.kernels.recursion import portfolio_returns

        means, volatilities = np.tile(self._sample[0], (len(weights), 1)), np.zeros(weights.shape)
        values = np.asarray(later)
        for fit, column in zip(self._fits, self._columns, strict=True):
            ahead = fit._filter(np.append(fit._observed.returns, values[:, column]))
            means[:, column] = ahead.means[-len(weights) :]
            forecasts, shrinkage = ahead.volatilities[-len(weights) :], self.spec.volatility_shrinkage
            volatilities[:, column] = forecasts * (fit._sample.std(ddof=1) / forecasts) ** shrinkage
        if self._means.next_period is not None:
            means[:] = self._means.next_period
        innovations = self._innovations(self._reusable_sample(request, np.random.default_rng(request.seed)))
        pool = np.zeros((len(self.assets), innovations.shape[1]))
        pool[self._columns] = innovations - innovations.mean(axis=1, keepdims=True)
        return portfolio_returns(weights, means, volatilities, pool)

    def saved_estimates(self) -> dict[str, Any]:
        return {"marginals": pack_selections(self._selections)}

    def moved_to(self, history: pd.DataFrame) -> Self:
        selections, values = {}, history.to_numpy()
        for (asset, old), column in zip(self._selections.items(), self._columns, strict=True):
            longer = old.best._observed._replace(index=history.index, returns=values[:, column].copy())
            fits = tuple(dataclasses.replace(fit, _observed=longer) for fit in old.fits)
            selections[asset] = old._replace(fits=fits)
        return dataclasses.replace(super().moved_to(history), _selections=selections)


def pseudo_observations(spec: FilteredModel, selections: Selections, sample: pd.DataFrame) -> pd.DataFrame:
    """The residuals of the risky assets over the fitted `sample`, on the unit cube."""
    values = np.empty((len(sample), len(selections)), order="F")
    for column, selection in enumerate(selections.values()):
        values[:, column] = selection.best._uniforms(by_ranks=spec.uniforms == "ranks")
    return pd.DataFrame(
        values, sample.index, sample.columns[[asset in selections for asset in sample.columns]]
    )
