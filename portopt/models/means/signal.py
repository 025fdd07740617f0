"""Signals: expected returns that decay, and what they earn over a holding period."""

from __future__ import annotations

import math
from dataclasses import field
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.dated import Dated, latest_rows
from portopt.core.labels import PerAsset, align
from portopt.core.spec import Positive
from portopt.core.units import Unit
from portopt.models.means.estimators import MeanEstimator


class Signal(MeanEstimator, kind="signal"):
    """Expected returns that decay. A list of signals adds up.

    A strategy centres its scenarios on the mean that a signal will earn until the next rebalance. A fast
    signal therefore counts for less than a slow one of the same size.

    Parameters
    ----------
    table
        Each asset's expected return in the next period, usually by date. A blank counts as 0.
    half_life
        The periods, or the span, in which the expected return halves. None means that it does not decay.
    weight
        A multiplier of the table.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> returns = pd.DataFrame({"A": [0.01, -0.01] * 50}, pd.bdate_range("2024-01-01", periods=100))
    >>> model = po.Historical(expected_returns=po.Signal({"A": 0.002}, half_life=1))
    >>> outlook = po.Strategy(100, model, schedule="weekly").outlook(returns)
    >>> round(float(outlook.scenarios.expected_returns["A"]), 6)  # (1 + 1/2 + 1/4 + 1/8 + 1/16) / 5 of it
    0.000775
    """

    table: Annotated[PerAsset, Unit.RETURN]
    half_life: Annotated[Positive, Unit.SPAN] | None = None
    weight: float = field(default=1.0, kw_only=True)

    def means(self, history: pd.DataFrame) -> Array:
        return self.weight * align(self.table, history.columns, "signal", default=0.0)

    def held_for(self, periods: float, dates: pd.Index | None = None) -> Self:
        """The signal's mean over the next `periods`. `dates` are the closes so far, and give a row's age."""
        if self.half_life is None:
            return self
        rate, age = math.log(2) / self.half_life, 0
        if isinstance(self.table, Dated) and dates is not None:
            # The row has been decaying since the first close that saw it.
            rows = latest_rows(self.table, dates)
            age = int(np.count_nonzero(rows == rows[-1])) - 1
        mean_strength = math.expm1(-rate * periods) / math.expm1(-rate) / periods
        return self.replace(half_life=None, weight=self.weight * math.exp(-rate * age) * mean_strength)


class Signals(MeanEstimator, kind="signals"):
    """The sum of several signals. A list of signals stands for it.

    Parameters
    ----------
    signals
        The signals to add.
    """

    signals: Annotated[tuple[Signal, ...], Field(min_length=1)]

    def means(self, history: pd.DataFrame) -> Array:
        return np.sum([signal.means(history) for signal in self.signals], axis=0)

    def held_for(self, periods: float, dates: pd.Index | None = None) -> Self:
        return self.replace(signals=tuple(signal.held_for(periods, dates) for signal in self.signals))
