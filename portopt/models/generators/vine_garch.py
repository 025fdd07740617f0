"""`VineGarch`: ARMA-GARCH marginals joined by a vine copula."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import without_assets
from portopt.core.spec import option_names
from portopt.errors import ConfigError, DataError, listing
from portopt.models.draws import Request
from portopt.models.generators.filtered import (
    FilteredModel,
    MarginalOptions,
    marginal_notes,
    unpack_selections,
)
from portopt.models.generators.filtered_paths import FittedFilteredModel, Pool, pseudo_observations
from portopt.models.storage.document import unpack_label
from portopt.models.vine import FittedVine, Vine, VineOptions
from portopt.models.vine.pseudo_observations import leaders_of, on_even_grid

_POOL_SIZE = 10_000
_DRAWS_WORTH_THREADS = 400_000


class Place(NamedTuple):
    """The column of uniforms u that drives an asset, which takes 1 - u if it is `mirrored`."""

    column: int
    mirrored: bool

    def view(self, uniforms: Array) -> Array:
        """The asset's uniforms from the column's, or the column's from the asset's."""
        return 1 - uniforms if self.mirrored else uniforms


class VineModel(MarginalOptions, VineOptions):
    """The options that `VineGarch` and `DynamicVine` share."""

    @classmethod
    def untyped(cls) -> type[VineModel]:
        return VineGarch


class VineGarch(FilteredModel, VineModel, kind="vine_garch"):
    """An ARMA-GARCH model of each asset, with a vine copula for the dependence between their innovations.

    Each asset's return is m[t] + s[t] z[t], with the mean m and volatility s of its `ArmaGarch`. The
    innovations z have the joint distribution C(F_1(z_1), ..., F_n(z_n)), where C is a `Vine` fitted to the
    residuals' pseudo-observations.

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple dependence.
        Insurance: Mathematics and Economics 44(2), 182-198.
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of Econometrics
        31(3), 307-327.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, columns=["A", "B", "C"])
    >>> fitted = po.VineGarch(marginals=po.ArmaGarch(volatility="garch")).fit(returns)
    >>> fitted.simulate(1_000, horizon=5, seed=1).returns.shape
    (1000, 3)
    """

    parts: ClassVar[Mapping[str, str | None]] = {"vine": None}

    def fit(
        self, returns: pd.DataFrame | Array, *, threads: int | None = None, vine: FittedVine | None = None
    ) -> FittedVineGarch:
        """Estimate the marginals, then the vine, on all cores unless `threads` says otherwise.

        An earlier `vine` on the same assets is reused instead of fitting one.
        """
        return self._fitted(*self.checked_history(returns, threads), threads, vine)

    def _fitted(
        self,
        history: pd.DataFrame,
        notes: tuple[str, ...],
        threads: int | None,
        vine: FittedVine | None,
        checks_correlations: bool = True,
    ) -> FittedVineGarch:
        selections = self._select(history, threads)
        uniforms = pseudo_observations(self, selections, history)
        leaders, names = leaders_of(uniforms), uniforms.columns.tolist()
        notes += marginal_notes(selections) + tuple(
            f"{name} moves exactly {'against' if mirrored else 'with'} {names[leader]}, "
            "so they share one place in the vine."
            for name, (leader, mirrored) in zip(names, leaders, strict=True)
            if name != names[leader]
        )
        distinct = uniforms.iloc[:, sorted({leader for leader, _ in leaders})]
        lacking = [] if vine is None else _lacking(vine, distinct.columns, history.columns)
        if lacking:
            notes += (f"The given vine lacks {listing(lacking)}, so a new one was fitted.",)
        if distinct.shape[1] < 2 and (vine is None or lacking):
            vine = None
        elif vine is None or lacking:
            options = Vine(**{name: getattr(self, name) for name in option_names(VineOptions)})
            copula = without_assets(options, {*history.columns} - {*distinct.columns})
            vine = (
                copula.fit(distinct, threads=threads)
                if checks_correlations
                else copula._best(distinct, threads)[0]
            )
        columns = vine.assets.tolist() if vine else names[:1]
        places = tuple(Place(columns.index(names[leader]), mirrored) for leader, mirrored in leaders)
        notes += vine.notes if vine and checks_correlations else ()
        return FittedVineGarch(self, history, len(history), notes, selections, vine, places)

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedVineGarch:
        selections = unpack_selections(saved, history)
        vine = saved["vine"] and FittedVine.from_dict(
            saved["vine"] | {"assets": [unpack_label(asset) for asset in saved["vine"]["assets"]]}
        )
        places = tuple(Place(*place) for place in saved["places"])
        return FittedVineGarch(self, history, saved["observations"], notes, selections, vine, places)


def _lacking(vine: FittedVine, needed: pd.Index, assets: pd.Index) -> list[Hashable]:
    if not isinstance(vine, FittedVine):
        raise ConfigError(f"should be the `vine` of an earlier fit, got a {type(vine).__name__}", ("vine",))
    foreign = [asset for asset in vine.assets if asset not in assets]
    if foreign:
        raise DataError(f"the given vine has {listing(foreign)}, which the returns lack; fit without `vine`")
    return [asset for asset in needed if asset not in vine.assets]


@dataclass(frozen=True, eq=False, repr=False)
class FittedVineGarch(FittedFilteredModel):
    """A fitted `VineGarch`.

    Attributes
    ----------
    spec
        The specification that was fitted.
    history, observations
        The returns that the model knows, and the number of them that it was estimated on.
    notes
        Every fallback, in words.
    vine
        The copula; None when there are fewer than two distinct risky assets.
    limits
        The ceilings on the size of its simulations, unless a call names others.
    """

    vine: FittedVine | None
    _places: tuple[Place, ...]

    @property
    def uniforms(self) -> pd.DataFrame:
        """What the vine is fitted on: the residuals on the unit cube, without riskless or repeated assets."""
        columns = [place.column for place in self._places]
        return super().uniforms.iloc[:, [columns.index(column) for column in dict.fromkeys(columns)]]

    def sharing(self, seen: dict[Hashable, Any]) -> Self:
        """Fits that keep the same vine share one object, which caches its sampler and its last draws."""
        if self.vine is None:
            return self
        return replace(self, vine=seen.setdefault((*self.vine.assets, self.vine.log_likelihood), self.vine))

    def summary(self) -> dict[str, Any]:
        """A short description in plain values, for summary.json and the ledger."""
        return super().summary() | {"vine": self.vine.summary() if self.vine else None}

    def _draws_near(self, shocks: Array, draws: Array, request: Request) -> tuple[Array, tuple[str, ...]]:
        """The vine's conditional draws. A shock is capped at the rarest move that the window could show."""
        if self.vine is None:
            return draws, ()
        levels, rarest = {}, 1 / (self.observations + 1)
        for row in np.flatnonzero(~np.isnan(shocks[self._columns])):
            now, place = self._fits[row]._filtered, self._places[row]
            scale = now.volatilities[-1] * self._scales(self._fits[row], 1)
            level = self._distributions[row].cdf((shocks[self._columns[row]] - now.means[-1]) / scale)
            levels[self.vine.assets[place.column]] = place.view(np.clip(level, rarest, 1 - rarest)).item()
        count = request.scenarios
        uniforms = self.vine.sample_given(levels, count, request.seed, threads=self._threads(count, request))
        pool = Pool(self._innovations(self._by_asset(uniforms)), np.arange(count, dtype=np.uint32)[None])
        return self._run(pool, request.replace(horizon=1)).growth - 1, self.vine.notes_given(list(levels))

    def _threads(self, count: int, request: Request) -> int | None:
        return request.threads_if(count * len(self._places) > _DRAWS_WORTH_THREADS)

    def _by_asset(self, uniforms: Array) -> Array:
        """A row per risky asset, from a sample of the vine."""
        rows = [place.view(uniforms[:, place.column]) for place in self._places]
        return np.array(rows).reshape(len(rows), len(uniforms))

    def _independent_sample(self, count: int, random: np.random.Generator, request: Request) -> Array:
        if self.vine is None:
            return self._by_asset(random.random((count, 1)))
        return self._by_asset(self.vine.sample(count, _seed(random), threads=self._threads(count, request)))

    def _reusable_sample(self, request: Request, random: np.random.Generator) -> Array:
        """Each margin is moved onto an even grid, or its sampling error would recur in every period."""
        count = request.scenarios
        if self.vine is None:
            return on_even_grid(self._independent_sample(count, random, request))
        return self._by_asset(self.vine._even_sample(count, _seed(random), self._threads(count, request)))

    def _pool(self, request: Request, random: np.random.Generator) -> Pool:
        shape = (request.horizon, request.scenarios)
        size, cells = max(*shape, _POOL_SIZE), request.horizon * request.scenarios
        if cells <= size:
            uniforms = self._independent_sample(cells, random, request)
            return Pool(self._innovations(uniforms), np.arange(cells, dtype=np.uint32).reshape(shape))
        uniforms = self._reusable_sample(request.replace(scenarios=size), random)
        return Pool(self._innovations(uniforms), random.integers(size, size=shape, dtype=np.uint32))

    def saved_estimates(self) -> dict[str, Any]:
        return super().saved_estimates() | {
            "vine": self.vine.to_dict() if self.vine else None,
            "places": self._places,
        }


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(2**63))
