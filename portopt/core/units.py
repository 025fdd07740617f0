"""Annual figures and spans of time, and their conversion to the periods of the data.

An option takes them if its annotation names a `Unit`. A specification keeps them as they were written, and
`resolving.in_periods` converts them once the data's calendar is known.
"""

import enum
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from portopt.core.annualising import compounded, horizon_mean
from portopt.errors import ConfigError

ANNUAL_PATTERN = r"^\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(%?)\s*(?:a year|per year|p\.a\.)\s*$"
SPAN_PATTERN = r"^\s*([0-9]+(?:\.[0-9]+)?)\s*([wmyWMY])(?:(?<=w)eeks?|(?<=m)onths?|(?<=y)ears?)?\s*$"
DAYS_A_YEAR = 365.25

_UNITS_A_YEAR = {"w": DAYS_A_YEAR / 7, "m": 12, "y": 1}
_LARGEST_FRACTION = 2


class Unit(enum.Enum):
    """How an option depends on time."""

    RETURN = "a return over the horizon"
    VOLATILITY = "a standard deviation over the horizon"
    RISK = "a value of the risk measure in the option `risk`, over the horizon"
    YEARLY = "an annual figure, which needs no conversion"
    SPAN = "a number of periods"


Return = Annotated[float, Unit.RETURN]
Yearly = Annotated[float, Unit.YEARLY]
Span = Annotated[int, Field(ge=1), Unit.SPAN]


@dataclass(frozen=True)
class Annual:
    """An annual return, volatility or rate. In YAML, write ``6.5% a year``.

    The data's own calendar converts it. A return scales linearly for horizons of up to a year, and compounds
    beyond that. A volatility scales with the square root of time.

    Parameters
    ----------
    value
        A fraction, or a fraction for each asset.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> months = pd.date_range("2024-01-31", periods=4, freq="ME")
    >>> returns = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]}, months)
    >>> round(po.optimize(returns, po.MinRisk(min_return=po.Annual(0.096))).expected_return, 4)
    0.008
    """

    value: Any

    def __post_init__(self) -> None:
        value = self.value
        if isinstance(value, Real) and not abs(float(value)) <= _LARGEST_FRACTION:
            raise ConfigError(f"a figure a year should be a fraction, such as 0.065 for 6.5%, got {value!r}")

    def __str__(self) -> str:
        return f"{100 * self.value:.12g}% a year" if isinstance(self.value, Real) else repr(self)

    def __repr__(self) -> str:
        return f"Annual({self.value!r})"


@dataclass(frozen=True)
class Clock:
    """The periods in a year and in the horizon. With `each_period`, results are per period instead."""

    periods_per_year: float
    horizon: int = 1
    each_period: bool = False

    def convert(self, value: Any, unit: Unit, measure: Any = None) -> Any:
        """Convert an annual figure or a span to the data's periods. Other values are unchanged."""
        if isinstance(value, str) and unit is Unit.SPAN and re.match(SPAN_PATTERN, value):
            return self._periods(value)
        if not isinstance(value, Annual):
            return value
        years = (1 if self.each_period else self.horizon) / self.periods_per_year
        if unit is Unit.RETURN:
            mean = horizon_mean(value.value, self.periods_per_year / self.horizon)
            return float(compounded(mean, 1 / self.horizon) if self.each_period else mean)
        if unit is Unit.YEARLY or math.isclose(years, 1):
            return value.value
        if unit is Unit.RISK and (measure.translation_equivariant is not False or not measure.degree):
            raise ConfigError(
                f"{measure.label} cannot be converted from an annual figure; state it over the horizon, set "
                "the horizon to 1y, or use Volatility"
            )
        return value.value * years ** ((measure.degree if unit is Unit.RISK else 1) / 2)

    def _periods(self, span: str) -> int:
        count, unit = span_parts(span)
        per_unit = self.periods_per_year / _UNITS_A_YEAR[unit]
        # A trading week has five days, although holidays bring the mean below that.
        periods = round(count * (round(per_unit) if unit == "w" and per_unit > 1 else per_unit))
        if periods < 1:
            raise ConfigError(f"{span} is shorter than one period of the data; give a longer span")
        return periods


def span_parts(span: str) -> tuple[float, str]:
    """The number and the letter of a span: 3 and ``m`` for ``3m`` or ``3 months``."""
    if not (match := re.match(SPAN_PATTERN, span)):
        raise ConfigError(f"should be a span such as 3w, 3m or 1y, got {span!r}")
    return float(match[1]), match[2].lower()


def is_timed(value: Any) -> bool:
    """Whether a value is an annual figure or a span, or is a list or a mapping with one in it."""
    if isinstance(value, str):
        return bool(re.match(SPAN_PATTERN, value) or re.match(ANNUAL_PATTERN, value))
    if isinstance(value, Mapping | list | tuple) or (
        isinstance(value, pd.Series) and value.dtype.kind == "O"
    ):
        items = value.values() if isinstance(value, Mapping) else value
        return any(isinstance(item, str | Annual) and is_timed(item) for item in items)
    return isinstance(value, Annual)


def each_figure(value: Any, change: Callable[[Any], Any]) -> Any:
    """`change` applied to one figure, or to each figure of a list or a mapping. Text becomes `Annual`."""
    if isinstance(value, Annual) and not isinstance(value.value, Real):
        return each_figure(value.value, lambda item: change(_annual(item)))
    if isinstance(value, Mapping | pd.Series):
        return {key: change(_parsed(item)) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(change(_parsed(item)) for item in value)
    return change(_parsed(value))


def _parsed(value: Any) -> Any:
    if isinstance(value, str) and (match := re.match(ANNUAL_PATTERN, value)):
        return Annual(float(Decimal(match[1]) / (100 if match[2] else 1)))
    return value


def _annual(number: Any) -> Annual:
    if not isinstance(number, Real):
        raise ConfigError(f"Annual takes a number or a number for each asset, not a {type(number).__name__}")
    return Annual(float(number))
