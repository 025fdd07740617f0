"""Expected returns: their estimators, and the centring of scenarios on them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.labels import ByAsset, PerAsset, align, flagged
from portopt.core.memo import remembered
from portopt.core.spec import SCHEMA_LINK, Spec, kinds
from portopt.core.units import Unit
from portopt.data.clock import calendar_of
from portopt.data.slips import LEAST_YEARLY_MEAN, refuse_yearly_means
from portopt.errors import ConfigError, listing, suggestion
from portopt.models.checks.history import is_constant
from portopt.models.covariance.matrices import pseudo_inverse

_PARSE_PER_ASSET, _PER_ASSET_SCHEMA = get_args(PerAsset)[1:]
_ESTIMATOR = {SCHEMA_LINK: "MeanEstimator"}


class MeanEstimator(Spec):
    """A way to estimate each asset's expected return. Its `kind` names it wherever one is expected."""

    by_date = True
    held_between_fits: ClassVar[bool] = False
    """Whether the estimate stays that of the fitted rows after an update. Otherwise its window rolls."""

    def means(self, history: pd.DataFrame) -> PerAsset | None:
        """The expected return of each asset over the period after `history`; None leaves it to the model."""
        raise NotImplementedError

    def held_for(self, periods: float, dates: pd.Index | None = None) -> Self:
        """The estimator for a position that is held this many periods from the last of the `dates`."""
        return self

    def means_under(self, history: pd.DataFrame, risk: Callable[[], Array], horizon: int) -> Array | None:
        """The means per period, if they depend on the scenarios' covariance; otherwise None.

        `risk` gives that covariance over the horizon. Beyond one period it is per unit of expected growth.
        """
        return None


class ModelMean(MeanEstimator, kind="model"):
    """The scenario model's own forecast."""

    def means(self, history: pd.DataFrame) -> None:
        return None


class HistoricalMean(MeanEstimator, kind="historical"):
    """The mean of the fitted window's returns."""

    held_between_fits = True

    def means(self, history: pd.DataFrame) -> Array:
        return history.to_numpy().mean(axis=0)


class ShrunkMean(MeanEstimator, kind="shrunk"):
    """Jorion's (1986) Bayes-Stein means: the window's, shrunk towards the minimum-variance portfolio's.

    References
    ----------
    Jorion, P. (1986). Bayes-Stein estimation for portfolio analysis. Journal of Financial and Quantitative
        Analysis 21(3), 279-292.
    """

    held_between_fits = True

    def means(self, history: pd.DataFrame) -> Array:
        # One memory layout lets the same rows, cut from histories of any length, share a remembered result.
        return shrunk_means(np.asfortranarray(history))


class ZeroMean(MeanEstimator, kind="zero"):
    """No expected return, for weights that depend on risk alone."""

    def means(self, history: pd.DataFrame) -> float:
        return 0.0


def _estimator_or_values(value: Any) -> Any:
    """Parse `expected_returns`. A mapping holds returns by asset, unless its ``type`` is a word."""
    if isinstance(value, list | tuple) and any(isinstance(each, MeanEstimator | Mapping) for each in value):
        value = {"type": "signals", "signals": value}
    if _is_word(value) and value not in kinds(MeanEstimator):
        advice = suggestion(value, kinds(MeanEstimator))
        raise ConfigError(f"{value!r} is neither an estimator nor a return per asset; {advice}")
    if (
        _is_word(value)
        or isinstance(value, MeanEstimator)
        or (isinstance(value, Mapping) and _is_word(value.get("type")))
    ):
        estimator = MeanEstimator.from_dict(value)
        return value if isinstance(value, str) else estimator
    return _PARSE_PER_ASSET.func(value)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and (value in kinds(MeanEstimator) or not re.search(r"[\d.]", value))


ExpectedReturns = Annotated[
    str | MeanEstimator | PerAsset,
    Unit.RETURN,
    PlainValidator(_estimator_or_values),
    WithJsonSchema(
        {
            "anyOf": [
                _ESTIMATOR,
                {"type": "array", "items": _ESTIMATOR},
                *_PER_ASSET_SCHEMA.json_schema["anyOf"],
            ]
        }
    ),
]


def require_uncentred(inner: Any, option: str) -> None:
    """Refuse expected returns on a model within another, where they would be ignored."""
    # Stored models spell out "historical", which used to be the default.
    if inner.expected_returns not in (type(inner).expected_returns, "historical"):
        raise ConfigError("would not be used; set it on the outer model", (option, "expected_returns"))


def stated_means(choice: ExpectedReturns, history: pd.DataFrame) -> Array | None:
    """The expected return of each asset over one period; None where the model's own forecast is wanted."""
    values = (
        MeanEstimator.from_dict(choice).means(history) if isinstance(choice, str | MeanEstimator) else choice
    )
    if values is None:
        return None
    means = align(values, history.columns, "expected_returns")
    impossible = flagged(history.columns, ~(np.isfinite(means) & (means > -1)))
    # Returns in percent give the named estimators such means too, and draw a warning of their own.
    if impossible and not isinstance(choice, str):
        raise ConfigError(
            f"expected_returns: the value for {listing(impossible)} is not a finite return above -100%; "
            "give fractions per period of the data"
        )
    if not isinstance(choice, str | HistoricalMean | ShrunkMean) and np.abs(means).max() > LEAST_YEARLY_MEAN:
        # A forecast for one date may be large for a few assets, as before their earnings.
        is_forecast = isinstance(choice, MeanEstimator) or (isinstance(choice, ByAsset) and choice.origin)
        refuse_yearly_means(means, history, calendar_of(history), share=0.5 if is_forecast else 0.0)
    return means


@remembered(8)
def shrunk_means(history: Array) -> Array:
    """Jorion's Bayes-Stein means, (1 - w) m + w g. Riskless assets keep their own.

    g is the minimum-variance portfolio's mean, and w = (N + 2) / (N + 2 + T (m - g)' S^-1 (m - g)).
    """
    means, risky = history.mean(axis=0), ~is_constant(history)
    if risky.sum() < 2:
        return means
    deviations = history[:, risky].std(axis=0, ddof=1)
    inverse = pseudo_inverse(np.atleast_2d(np.corrcoef(history[:, risky].T)), 1e-10)
    precision = inverse / np.outer(deviations, deviations)
    holdings = precision.sum(axis=0)
    # An asset and its exact inverse leave no minimum-variance portfolio to find.
    hedged = holdings.sum() <= 1e-10 * np.trace(precision)
    target = np.average(means[risky], weights=None if hedged else holdings)
    gaps = means[risky] - target
    prior = risky.sum() + 2
    means[risky] -= prior / (prior + len(history) * gaps @ precision @ gaps) * gaps
    return means


def rescale(returns: Array, factors: Array) -> Array:
    """Multiply gross returns by a factor per asset, in place. A factor of 1 leaves them exact."""
    returns *= factors
    returns += factors - 1
    return returns.clip(-1.0, np.inf, out=returns)
