"""Views on means, volatilities and tail probabilities, which reweight scenarios by entropy pooling."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import AssetNames, require_known
from portopt.core.notes import Note
from portopt.core.spec import Positive, Share, Spec
from portopt.core.units import Return, Unit
from portopt.data.clock import converted
from portopt.errors import ConfigError, PortoptWarning, listing
from portopt.models.views.pooling import MeanRange, pool
from portopt.scenarios import Scenarios, as_scenarios

_FEWEST_EFFECTIVE = 100
_LEAST_EFFECTIVE_SHARE = 0.1
_LARGEST_BOOST = 50

_Volatility = Annotated[float, Unit.VOLATILITY]


class View(Spec):
    """A view or a stress on the returns over the coming horizon."""

    by_date = True

    @property
    def label(self) -> str:
        """The view in words."""
        raise NotImplementedError

    @property
    def lapsed(self) -> bool:
        """Whether the view's assets are all unavailable, as in a backtest before they list."""
        return False


class _PooledView(View):
    """A view that reweights scenarios.

    Parameters
    ----------
    assets
        The view holds for each of them.
    equals, at_least, at_most
        The value, as a fraction. Give `equals`, or one or both of the others.
    versus
        The view is about the return in excess of that of these assets' equally weighted basket.
    average
        Whether the view is about the equally weighted basket of `assets`, and not about each.
    """

    assets: AssetNames
    equals: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    versus: AssetNames | None = None
    average: bool = False

    _possible: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def _validate(self) -> None:
        if (self.equals is None) == (self.at_least is None and self.at_most is None):
            raise ConfigError("give either 'equals', or one or both of 'at_least' and 'at_most'")
        least, most = self._possible
        for name in ("equals", "at_least", "at_most"):
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                raise ConfigError(f"should be between {least:g} and {most:g}, got {value:g}", (name,))
        if self._range[0] > self._range[1]:
            raise ConfigError("is above at_most", ("at_least",))

    @property
    def _range(self) -> tuple[float, float]:
        if self.equals is not None:
            return self.equals, self.equals
        lower = -math.inf if self.at_least is None else self.at_least
        return lower, math.inf if self.at_most is None else self.at_most

    @property
    def lapsed(self) -> bool:
        return not self.assets or (self.versus is not None and not self.versus)

    @property
    def label(self) -> str:
        subject = ("the average of " if self.average else "") + listing(self.assets)
        subject += f" less {listing(self.versus)}" if self.versus else ""
        limits = {"": self.equals, "at least ": self.at_least, "at most ": self.at_most}
        amounts = [f"{words}{100 * value:.4g}%" for words, value in limits.items() if value is not None]
        return f"{self._quantity(subject)} is {' and '.join(amounts)}"

    def _quantity(self, subject: str) -> str:
        raise NotImplementedError

    def _conditions_on(self, returns: Array, probabilities: Array) -> list[MeanRange]:
        raise NotImplementedError

    def _conditions(self, returns: pd.DataFrame, probabilities: Array) -> list[MeanRange]:
        subjects = self.subjects(returns)
        return [each for subject in subjects for each in self._conditions_on(subject, probabilities)]

    def subjects(self, returns: pd.DataFrame) -> Array:
        """The returns of each asset, basket or spread that the view is about, a row each."""
        require_known([*self.assets, *(self.versus or ())], returns.columns, f"the {self.kind} view")
        subjects = returns[list(self.assets)].to_numpy().T
        if self.average:
            subjects = subjects.mean(axis=0, keepdims=True)
        if self.versus:
            subjects = subjects - returns[list(self.versus)].to_numpy().mean(axis=1)
        return subjects


class MeanView(_PooledView, kind="mean"):
    """A view on the expected return over the horizon: ``MeanView("KO", at_least=0.01, versus="PEP")``.

    It is also the view of `BlackLitterman`, which sets its own unit of time.

    Parameters
    ----------
    confidence
        How far the mean moves towards the view, from 0 to 1. By default it is 1, and in `BlackLitterman`
        it is 0.5.
    deviation
        For `BlackLitterman`, in place of `confidence`: the standard deviation of the view's error.
    """

    equals: Return | None = None
    at_least: Return | None = None
    at_most: Return | None = None
    confidence: Share | None = dataclasses.field(default=None, kw_only=True)
    deviation: Annotated[Positive, Unit.RETURN] | None = dataclasses.field(default=None, kw_only=True)

    def _validate(self) -> None:
        super()._validate()
        if self.confidence is not None and self.deviation is not None:
            raise ConfigError("give a confidence or a deviation, not both", ("deviation",))

    @property
    def label(self) -> str:
        return super().label + ("" if self.confidence is None else f", with confidence {self.confidence:.0%}")

    def _quantity(self, subject: str) -> str:
        return f"the mean return of {subject}"

    def _conditions_on(self, returns: Array, probabilities: Array) -> list[MeanRange]:
        if self.deviation is not None:
            raise ConfigError(
                f"the view that {self.label} has a deviation, which only BlackLitterman can weigh; "
                "give it a confidence, or move it to expected_returns"
            )
        lower, upper = self._range
        if self.confidence is not None:
            mean, share = float(probabilities @ returns), self.confidence
            lower, upper = (end if math.isinf(end) else mean + share * (end - mean) for end in self._range)
        return [MeanRange(self.label, returns, lower, upper)]


class VolatilityView(_PooledView, kind="volatility"):
    """A view on the standard deviation over the horizon. The mean stays where the other views put it."""

    equals: _Volatility | None = None
    at_least: _Volatility | None = None
    at_most: _Volatility | None = None

    _possible = (0.0, math.inf)

    def _quantity(self, subject: str) -> str:
        return f"the volatility of {subject}"

    def _conditions_on(self, returns: Array, probabilities: Array) -> list[MeanRange]:
        mean = float(probabilities @ returns)
        lower, upper = (math.copysign(limit**2, limit) for limit in self._range)
        return [
            MeanRange(self.label, returns, mean, mean),
            MeanRange(self.label, np.square(returns - mean), lower, upper),
        ]


class TailView(_PooledView, kind="tail_probability"):
    """A view on the probability of losing `loss` or more: ``TailView("JPM", loss=0.1, at_least=0.05)``.

    Parameters
    ----------
    loss
        Over the horizon, as a positive fraction.
    """

    loss: float = dataclasses.field(kw_only=True)

    _possible = (0.0, 1.0)

    def _quantity(self, subject: str) -> str:
        return f"the chance of {subject} losing {100 * self.loss:.4g}% or more"

    def _conditions_on(self, returns: Array, probabilities: Array) -> list[MeanRange]:
        return [MeanRange(self.label, (returns <= -self.loss).astype(float), *self._range)]


def reweight(scenarios: Scenarios | pd.DataFrame | Array, views: Sequence[View]) -> Scenarios:
    """Entropy pooling: the same scenarios, with the nearest probabilities that meet the views.

    They minimise sum q log(q / p). The result's `effective_size` says how many scenarios still count.

    Parameters
    ----------
    scenarios
        The prior: `Scenarios`, or a table of equally likely returns.
    views
        Any of `MeanView`, `VolatilityView` and `TailView`.

    References
    ----------
    Meucci, A. (2008). Fully flexible views: theory and practice. Risk 21(10), 97-102.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> tilted = po.reweight(scenarios, [po.MeanView("stocks", equals=0.0)])
    >>> abs(round(float(tilted.expected_returns["stocks"]), 6))
    0.0
    """
    prior = as_scenarios(scenarios)
    stated = [converted(view, prior, "views") for view in views if isinstance(view, _PooledView)]
    if len(stated) != len(views):
        raise ConfigError("only mean, volatility and tail views reweight scenarios; see scenarios_under")
    weights = posterior = prior.probabilities.to_numpy()
    conditions: list[MeanRange] = []
    # A variance is linear in the probabilities only once the mean is known, so those views come second.
    for second in (False, True):
        stage = [view for view in stated if isinstance(view, VolatilityView) == second and not view.lapsed]
        if stage:
            conditions += [each for view in stage for each in view._conditions(prior.returns, posterior)]
            posterior = pool(weights, conditions)
    effective = Scenarios(prior.returns, posterior, check_units=False).effective_size
    note = Note(
        f"The views leave {effective:,.0f} effective scenarios of {prior.effective_size:,.0f}.", "views"
    )
    doubts = _warnings(prior, posterior, effective)
    for doubt in doubts:
        warnings.warn(doubt, PortoptWarning, stacklevel=2)
    return Scenarios(
        prior.returns,
        posterior,
        horizon=prior.horizon,
        periods_per_year=prior.periods_per_year,
        paths=prior.paths,
        ordered=prior.ordered,
        check_units=prior.check_units,
        notes=(*prior.notes, note, *doubts),
        loadings=prior.loadings,
        factor_returns=prior.factor_returns,
    )


def _warnings(prior: Scenarios, posterior: Array, effective: float) -> tuple[str, ...]:
    size, weights = prior.effective_size, prior.probabilities.to_numpy()
    if effective < max(min(_FEWEST_EFFECTIVE, size / 2), _LEAST_EFFECTIVE_SHARE * size):
        return (
            "The views leave too few effective scenarios to estimate the tail; soften them, or draw more.",
        )
    # With heavy tails, pooling can meet a view by overweighting one outlier, which barely lowers the entropy.
    boost = (posterior[weights > 0] / weights[weights > 0]).max()
    if boost > _LARGEST_BOOST:
        doubt = (
            f"The views make one extreme scenario {boost:,.0f} times as likely, so tail figures will change "
            "with the seed; soften them, or limit the volatility of the same assets with another view."
        )
        return (Note(doubt, "boosted_scenario"),)
    return ()
