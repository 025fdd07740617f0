"""The calendar of a strategy: when it trades and refits, and each date's seed. No later date matters."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import AfterValidator

from portopt.core.arrays import Array
from portopt.core.labels import FrozenMapping
from portopt.core.spec import Confidence, Positive, Spec
from portopt.errors import ConfigError, suggestion
from portopt.models.checks.history import rows_per_year

# In the order of the data's `Frequency`: typing caches equal Literals as one, whichever is imported first.
Period = Literal["daily", "weekly", "monthly", "quarterly", "annual", "yearly"]
Purpose = Literal["decision", "forecast", "validation"]

_PANDAS_PERIODS = {
    "daily": "D",
    "weekly": "W",
    "monthly": "M",
    "quarterly": "Q",
    "yearly": "Y",
    "annual": "Y",
}
_STARTS_A_YEAR = {"daily": 365, "weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1, "annual": 1}
_ROWS_TO_COUNT = 253


class Refit(Spec):
    """How often parameters are estimated again. In between, the model is carried forward every period.

    Parameters
    ----------
    marginals
        The period of the ARMA-GARCH fits, or of the whole model if it has no vine. By default the schedule,
        but yearly for `DynamicVine`.
    vine
        The period of the vine's fit. By default the model's choice; for `VineGarch`, that of the marginals.
    parts
        The period of any other of the model's `parts`, by name.
    """

    marginals: Period | None = None
    vine: Period | None = None
    parts: Annotated[Mapping[str, Period], AfterValidator(FrozenMapping)] | None = None

    def periods(self, parts: Mapping[str, Any], usual: Period) -> tuple[Period, dict[str, Period]]:
        """The period of the whole fit (by default, the `usual` one), and of each of a model's `parts`."""
        given, whole = {"vine": self.vine, **(self.parts or {})}, self.marginals or usual
        for name in self.parts or ():
            if name not in parts:
                advice = suggestion(name, parts) if parts else "it has none"
                raise ConfigError(f"the model has no such part; {advice}", ("refit", "parts", name))
        return whole, {name: given.get(name) or default or whole for name, default in parts.items()}


class Triggers(Spec):
    """Reasons to rebalance between scheduled dates.

    Parameters
    ----------
    drift
        Rebalance when any weight is further than this from its last target.
    risk
        Rebalance when the one-period CVaR forecast of the holdings is above this.
    confidence
        The level of that CVaR.
    """

    drift: Positive | None = None
    risk: Positive | None = None
    confidence: Confidence = 0.95

    def fired(self, weights: Array, target: Array | None, cvar: float | None) -> str | None:
        """``drift`` or ``risk`` if that trigger fires, given the last target and the CVaR forecast."""
        if self.drift is not None and target is not None and np.abs(weights - target).max() > self.drift:
            return "drift"
        if self.risk is not None and cvar is not None and cvar > self.risk:
            return "risk"
        return None


def period_starts(dates: pd.DatetimeIndex, period: Period) -> NDArray[np.intp]:
    """For each date, the position of the first trading date of its period. Weeks start on Monday."""
    ordinals = dates.tz_localize(None).to_period(_PANDAS_PERIODS[period]).asi8
    return np.searchsorted(ordinals, ordinals)


def is_period_start(dates: pd.DatetimeIndex, period: Period) -> NDArray[np.bool_]:
    """Whether each date is the first trading date of its period."""
    return period_starts(dates, period) == np.arange(len(dates))


def rows_held(dates: pd.DatetimeIndex, period: Period) -> int:
    """The usual number of rows from one start of the period to the next, by the last year of `dates`."""
    return max(round(rows_per_year(dates[-_ROWS_TO_COUNT:]) / _STARTS_A_YEAR[period]), 1)


def seed_of(seed: int, date: pd.Timestamp, purpose: Purpose) -> int:
    """The seed of one date's draws for one purpose."""
    entropy = np.random.SeedSequence([seed, date.toordinal(), get_args(Purpose).index(purpose)])
    return int(entropy.generate_state(1)[0])
