"""`BlackLitterman`: the returns that the market's weights imply, moved by uncertain views."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.core.spec import Positive
from portopt.core.units import Clock, Return
from portopt.data.clock import calendar_of, converted
from portopt.data.slips import LEAST_YEARLY_MEAN, refuse_yearly_means
from portopt.errors import ConfigError, listing
from portopt.models.checks.history import is_dated, rows_per_year
from portopt.models.covariance.base import CovarianceForecast
from portopt.models.means.estimators import MeanEstimator
from portopt.models.views.opinions import MeanView

_USUAL_CONFIDENCE = 0.5
_ROUNDING = 1e-10
_COMPOUNDING_STEPS = 20
# Over many years the fixed point may not exist, and the iteration stops here.
_GREATEST_PULL = 0.5
# Calendars of five and of seven days a week differ by less than this factor.
_CALENDAR_TOLERANCE = 1.5


class BlackLitterman(MeanEstimator, kind="black_litterman"):
    """The expected returns at which the market's weights are optimal, moved towards some views.

    With the covariance S, the market's weights w, and views P m = q whose errors have the variances U::

        prior = risk_free + risk_aversion x S w
        means = prior + tau S P' (tau P S P' + U)^-1 (q - P prior)

    A view's `deviation` is the root of its variance in U. A `confidence` c makes that variance
    tau p'Sp (1 - c) / c, so that the view alone moves the mean the share c of the way; the default is 0.5.

    Parameters
    ----------
    market_weights
        Weights or market values, by label; 0 for an asset that is not named. They are scaled to add up to 1
        over the assets that can be chosen.
    views
        Each a `MeanView` with `equals`: absolute, or relative with `versus`. A view is left out on a date
        when its assets cannot be chosen.
    periods_per_year
        If given, the views, their deviations and `risk_free` are annual figures, and are divided by it.
        Otherwise they are per period of the data, or `Annual`. A count that the data's dates contradict is
        refused.
    risk_aversion
        The market's expected excess return over its variance.
    tau
        The variance of the prior means over that of the returns. It matters only with a `deviation`.
    risk_free
        The return of cash. The means and absolute views include it.
    covariance
        A forecast such as `EWMA`; by default, that of the model's scenarios, which the optimiser sees too.
        Called directly, `means` uses the sample covariance by default.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (500, 2)), columns=["A", "B"])
    >>> view = po.MeanView("A", equals=0.02, versus="B", confidence=1)
    >>> means = po.BlackLitterman({"A": 60, "B": 40}, [view], periods_per_year=252).means(returns)
    >>> round(252 * float(means["A"] - means["B"]), 6)
    0.02

    References
    ----------
    He, G. and Litterman, R. (1999). The intuition behind Black-Litterman model portfolios. Goldman Sachs.
    Idzorek, T. (2007). A step-by-step guide to the Black-Litterman model: incorporating user-specified
        confidence levels. In Forecasting Expected Returns in the Financial Markets.
    """

    market_weights: PerAsset
    views: tuple[MeanView, ...] = ()
    _: KW_ONLY
    periods_per_year: Positive | None = None
    risk_aversion: Positive = 2.5
    tau: Positive = 0.05
    risk_free: Return = 0.0
    covariance: CovarianceForecast | None = None

    def _validate(self) -> None:
        for position, view in enumerate(self.views):
            if view.equals is None:
                raise ConfigError("should state a value with 'equals', not a range", ("views", position))

    def clock_of_options(self, clock: Clock) -> Clock:
        return Clock(1) if self.periods_per_year else clock

    def means(self, history: pd.DataFrame) -> pd.Series:
        """The expected return of each asset over one period."""
        forecast = history.cov() if self.covariance is None else self.covariance.fit(history).covariance
        return pd.Series(
            converted(self, history)._posterior(history, forecast.to_numpy(), 1), history.columns
        )

    def means_under(self, history: pd.DataFrame, risk: Callable[[], Array], horizon: int) -> Array | None:
        return self._posterior(history, risk(), horizon) if self.covariance is None else None

    def _posterior(self, history: pd.DataFrame, covariance: Array, horizon: int) -> Array:
        """The means per period. Over several periods the covariance depends on them, so they are iterated."""
        self._check_calendar(history.index)
        for view in self.views:
            if not view.lapsed and abs(mean := self._per_period(view.equals or 0.0)) > LEAST_YEARLY_MEAN:
                subjects = pd.DataFrame(view.subjects(history).T).rename(columns=dict(enumerate(view.assets)))
                refuse_yearly_means(np.full(subjects.shape[1], mean), subjects, calendar_of(history))
        market, riskless = self._market(history.columns), (1 + self._per_period(self.risk_free)) ** horizon
        growth = riskless + self.risk_aversion * covariance @ market
        for _ in range(0 if horizon == 1 else _COMPOUNDING_STEPS):
            pull = self.risk_aversion * covariance @ (growth * market)
            if pull.max() > _GREATEST_PULL:
                break
            growth = riskless / (1 - pull)
        prior = growth ** (1 / horizon) - 1
        return prior + self._shift(prior, self.tau * covariance / horizon, history.columns)

    def _check_calendar(self, dates: pd.Index) -> None:
        if not self.periods_per_year or self.periods_per_year == 1 or not is_dated(dates):
            return
        count = rows_per_year(dates)
        if not 1 / _CALENDAR_TOLERANCE < self.periods_per_year / count < _CALENDAR_TOLERANCE:
            raise ConfigError(
                f"is {self.periods_per_year:g}, but the data has about {count:.0f} periods a year",
                ("expected_returns", "periods_per_year"),
            )

    def _per_period(self, value: float) -> float:
        return value / (self.periods_per_year or 1)

    def _market(self, assets: pd.Index) -> Array:
        weights = align(self.market_weights, assets, "market_weights", default=0.0)
        if len(odd := assets[~np.isfinite(weights) | (weights < 0)]):
            raise ConfigError(f"market_weights: the value for {listing(odd)} should be finite, and 0 or more")
        if not weights.any():
            raise ConfigError(f"market_weights: there is no weight on any of {listing(assets)}")
        return weights / weights.sum()

    def _shift(self, prior: Array, uncertainty: Array, assets: pd.Index) -> Array:
        """What the views add to the `prior` means, whose covariance is `uncertainty`."""
        each_asset = pd.DataFrame(np.eye(len(assets)), columns=assets)
        active = [view for view in self.views if not view.lapsed and view.confidence != 0]
        rows = [(view, pick) for view in active for pick in view.subjects(each_asset)]
        if not rows:
            return np.zeros(len(assets))
        views, picks = [view for view, _ in rows], np.array([pick for _, pick in rows])
        spread = picks @ uncertainty @ picks.T
        spread += np.diag([self._error(*each) for each in zip(views, np.diag(spread), strict=True)])
        surprises = np.array([self._per_period(view.equals or 0.0) for view in views]) - picks @ prior
        units = np.sqrt(np.diag(spread)).clip(min=_ROUNDING)
        inverse = np.linalg.pinv(spread / np.outer(units, units), rcond=_ROUNDING, hermitian=True)
        pulls = inverse @ (surprises / units) / units
        unmet = np.abs(spread @ pulls - surprises) > 1e-6 * np.abs(surprises).max()
        if unmet.any() or (units <= _ROUNDING).any():
            culprits = np.flatnonzero(unmet | (units <= _ROUNDING))
            raise ConfigError(
                f"BlackLitterman cannot hold that {' and that '.join(views[at].label for at in culprits)}: "
                "views with full confidence must not contradict each other, and no view can change a "
                "riskless return"
            )
        return uncertainty @ picks.T @ pulls

    def _error(self, view: MeanView, prior_variance: float) -> float:
        if view.deviation is not None:
            return self._per_period(view.deviation) ** 2
        confidence = view.confidence or _USUAL_CONFIDENCE
        return prior_variance * (1 - confidence) / confidence
