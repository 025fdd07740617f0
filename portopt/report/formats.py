"""Numbers, dates and counts as a report writes them."""

import datetime
import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

MISSING = "\N{EN DASH}"
_PERIODS = {252: "day", 365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}


def formatted(value: float | None, spec: str) -> str:
    """A number in a format such as ``",.2f"``, with a true minus sign, and a dash if it is missing."""
    if value is None or math.isnan(value):
        return MISSING
    text = format(value, spec)
    if not any(digit in text for digit in "123456789") and math.isfinite(value):
        text = format(0 * abs(value), spec.lstrip("+"))
    return text.replace("-", "\N{MINUS SIGN}").replace("inf", "\N{INFINITY}")


def percent(value: float | None, digits: int = 2) -> str:
    return formatted(value, f",.{digits}%")


def number(value: float | None, digits: int = 2) -> str:
    return formatted(value, f",.{digits}f")


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def day(value: Any) -> str:
    """A date as 2022-12-28; any other label as it is."""
    return value.strftime("%Y-%m-%d") if isinstance(value, datetime.date) else str(value)


def counted(count: int, noun: str) -> str:
    """``1 asset``, ``2 assets``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def period_name(periods_per_year: float | None) -> str:
    """``day``, ``week``, ``month``... or ``period`` if the frequency is none of the usual ones."""
    usual = (name for count, name in _PERIODS.items() if abs((periods_per_year or 0) / count - 1) < 0.2)
    return next(usual, "period")


def span(horizon: int, periods_per_year: float | None) -> str:
    """A horizon in words, such as ``21 days``."""
    return counted(horizon, period_name(periods_per_year))


def text(value: Any) -> str:
    """Any value in its usual format."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return formatted(int(value), ",d")
    if isinstance(value, numbers.Real):
        return formatted(float(value), ",.0f" if abs(float(value)) >= 1000 else ".4g")
    if isinstance(value, tuple | list):
        return ", ".join(map(text, value))
    return day(value)
