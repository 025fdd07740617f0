"""Spans of time: a number of periods, or weeks, months or years that the data's calendar converts."""

import numbers
import re
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from portopt.errors import ConfigError

_PATTERN = r"^[1-9]\d*[wmy]?$"
_WEEKS_A_YEAR = 365.25 / 7
_UNITS_A_YEAR = {"w": _WEEKS_A_YEAR, "m": 12, "y": 1}


def _span(value: Any) -> int | str:
    text = str(value).replace(" ", "").lower()
    if not (isinstance(value, str | numbers.Integral) and re.match(_PATTERN, text)):
        raise ConfigError(f"should be a number of periods, or a span such as 3w, 3m or 1y, got {value!r}")
    return int(text) if text.isdecimal() else text


Span = Annotated[
    int | str,
    PlainValidator(_span),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, {"type": "string", "pattern": _PATTERN}]}),
]
"""A number of periods, such as 21, or text such as "3w", "3m" or "1y"."""


def in_periods(span: int | str, periods_per_year: float) -> int:
    """The nearest whole number of periods in a span, for data with this many periods a year."""
    if isinstance(span, int):
        return span
    count, unit = int(span[:-1]), span[-1]
    per_unit = periods_per_year / _UNITS_A_YEAR[unit]
    # A trading week has five days, although holidays bring the mean below that.
    periods = round(count * (round(per_unit) if unit == "w" and per_unit > 1 else per_unit))
    if periods < 1:
        raise ConfigError(f"{span} is shorter than one period of the data; give a longer span")
    return periods
