"""The multivariate normal and Student-t models, whose periods are independent."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.errors import FitError, listing
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.checks.history import is_constant, require_rows
from portopt.models.checks.thin_trading import StalePrices
from portopt.models.covariance.matrices import root
from portopt.models.draws import Draw, Request, compound
from portopt.models.means.estimators import rescale
from portopt.models.storage.document import pack, unpack

_NU_RANGE = (2.05, 500.0)
_RANK_TOLERANCE = 1e-12
_MOST_ITERATIONS = 500
_MOST_STILL_SHARE = 0.95
_STALE_ADVICE = "drop assets with stale prices, or use MultivariateNormal"


class _Elliptical(ScenarioModel):
    slow_to_fit = False

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> "FittedElliptical":
        location, scatter = np.array(saved["location"], dtype=float), unpack(saved["scatter"])
        return FittedElliptical(self, history, saved["observations"], notes, location, scatter, saved["nu"])


class MultivariateNormal(_Elliptical, kind="multivariate_normal"):
    """Normal returns with the sample's mean and covariance (divided by n - 1), which may be singular."""

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> "FittedElliptical":
        """Estimate the mean and covariance."""
        history, notes = self.checked_history(returns, threads)
        mean, deviations = _centred(history.to_numpy())
        covariance = deviations.T @ deviations / (len(history) - 1)
        return FittedElliptical(self, history, len(history), notes, mean, covariance, None)


class MultivariateT(_Elliptical, kind="multivariate_t"):
    """Student-t returns, m + x sqrt(nu / chi2(nu)) with x normal, fitted by maximum likelihood (ECME).

    With a thinly traded asset, on which the likelihood collapses, it is fitted by its moments.

    Parameters
    ----------
    nu
        The degrees of freedom; estimated if omitted.
    """

    nu: Annotated[float, Field(gt=2)] | None = None

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> "FittedElliptical":
        """Estimate the location, the scatter and the degrees of freedom."""
        history, notes = self.checked_history(returns, threads)
        mean, deviations = _centred(history.to_numpy())
        require_rows(len(history), int(deviations.any(axis=0).sum()) + 2, "MultivariateT")
        thin = _thin_assets(history)
        if not thin:
            weights, nu = _student_weights(deviations, self.nu)
            thin = _thin_assets(history, nu) if self.nu is None else []
        if thin:
            nu = self.nu or _nu_by_kurtosis(deviations)
            scatter = deviations.T @ deviations / (len(history) - 1) * (nu - 2) / nu
            note = Note(
                f"The prices of {listing(thin)} often stand still, so the t distribution uses the sample "
                "mean and covariance in place of maximum likelihood. The true risk may be higher than the "
                "prices show.",
                "thin_trading",
            )
            return FittedElliptical(self, history, len(history), (*notes, note), mean, scatter, nu)
        shift = weights @ deviations
        scatter = ((deviations - shift).T * weights) @ (deviations - shift)
        if self.nu is None and nu < _NU_RANGE[0] + 1e-3:
            notes += (f"The tails are too heavy for a finite variance; nu is held at {_NU_RANGE[0]}.",)
        return FittedElliptical(self, history, len(history), notes, mean + shift, scatter, nu)


def _centred(returns: Array) -> tuple[Array, Array]:
    mean = returns.mean(axis=0)
    return mean, np.where(is_constant(returns), 0.0, returns - mean)


def _thin_assets(history: pd.DataFrame, nu: float = math.inf) -> list[Hashable]:
    thin = []
    for asset, returns in zip(history.columns, history.to_numpy().T, strict=True):
        if not is_constant(returns) and (stale := StalePrices.of(returns)).is_thin(returns, nu):
            if stale.still(returns).mean() > _MOST_STILL_SHARE:
                raise FitError(f"{asset} hardly ever moves, so no t distribution fits it; {_STALE_ADVICE}")
            thin.append(asset)
    return thin


def _whitened(deviations: Array) -> Array:
    """Orthonormal columns with the same span, which leaves out riskless and duplicated assets."""
    lengths = np.linalg.norm(deviations, axis=0)
    basis, sizes, _ = np.linalg.svd(deviations / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
    return basis[:, sizes**2 > _RANK_TOLERANCE * sizes[0] ** 2]


def _nu_by_kurtosis(deviations: Array) -> float:
    """Mardia's kurtosis of a t in d dimensions is d (d + 2) (1 + 2 / (nu - 4))."""
    points = _whitened(deviations)
    rows, rank = points.shape
    excess = np.mean((rows * (points**2).sum(axis=1)) ** 2) / (rank * (rank + 2)) - 1
    return float(4 + 2 / max(excess, 2 / (_NU_RANGE[1] - 4)))


def _student_weights(deviations: Array, fixed_nu: float | None) -> tuple[Array, float]:
    """Each row's weight, and nu. The weighted mean and covariance are the location and the scatter."""
    points = _whitened(deviations)
    rows, rank = points.shape
    weights, nu = np.full(rows, 1 / rows), fixed_nu or _NU_RANGE[1]
    if rank == 0:
        return weights, nu
    for _ in range(_MOST_ITERATIONS):
        gaps = points - weights @ points
        variances, axes = np.linalg.eigh((gaps.T * weights) @ gaps)
        if variances[0] < _RANK_TOLERANCE / rows:
            break
        distances = ((gaps @ axes) ** 2 / variances).sum(axis=1)
        nu = fixed_nu or _nu_by_likelihood(distances, rank)
        previous, weights = weights, 1 / (nu + distances)
        weights /= weights.sum()
        if np.abs(weights / previous - 1).max() < 1e-6:
            return weights, nu
    raise FitError(
        "the multivariate t did not converge, as happens when most returns of an asset are equal; "
        + _STALE_ADVICE
    )


def _nu_by_likelihood(distances: Array, rank: int) -> float:
    from scipy.optimize import minimize_scalar

    def cost(inverse: float) -> float:
        nu = 1 / inverse
        constant = math.lgamma((nu + rank) / 2) - math.lgamma(nu / 2) - rank / 2 * math.log(nu)
        return (nu + rank) / 2 * np.log1p(distances / nu).mean() - constant

    bounds = (1 / _NU_RANGE[1], 1 / _NU_RANGE[0])
    return float(1 / minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)


@dataclass(frozen=True, eq=False, repr=False)
class FittedElliptical(FittedModel):
    """A fitted normal or Student-t distribution. `nu` is the degrees of freedom, and None for the normal."""

    _location: Array
    _scatter: Array
    nu: float | None

    @property
    def mean(self) -> pd.Series:
        """The fitted mean of one period's returns."""
        return pd.Series(self._location, self.assets, name="mean", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of one period's returns: for the t, the scatter times nu / (nu - 2)."""
        inflation = 1.0 if self.nu is None else self.nu / (self.nu - 2)
        return pd.DataFrame(inflation * self._scatter, self.assets, self.assets)

    def summary(self) -> dict[str, Any]:
        return super().summary() | ({} if self.nu is None else {"nu": self.nu})

    @cached_property
    def _root(self) -> Array:
        return root(self._scatter)

    def _period(self, count: int, random: np.random.Generator) -> Array:
        deviations = random.standard_normal((count, len(self.assets))) @ self._root
        if self.nu is not None:
            deviations *= np.sqrt(self.nu / random.chisquare(self.nu, (count, 1)))
        return deviations + self._location

    def draw_growth(self, request: Request) -> Draw:
        random = np.random.default_rng(request.seed)
        return compound((self._period(request.scenarios, random) for _ in range(request.horizon)), request)

    def forecast_growth(self, horizon: int) -> Array:
        return (1 + self._location) ** horizon

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        draw = self.draw_growth(request)
        pool = np.asfortranarray(rescale(draw.growth - 1, self._centring(draw, 1)))
        return np.array([np.einsum("sa,a->s", pool, held) for held in weights])

    def saved_estimates(self) -> dict[str, Any]:
        return {"location": self._location.tolist(), "scatter": pack(self._scatter), "nu": self.nu}
