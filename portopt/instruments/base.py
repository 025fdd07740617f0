"""`Instrument`: anything whose value follows from a price, an implied volatility, a yield and the date."""

import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.spec import Positive, Spec
from portopt.instruments.days import DAYS_A_YEAR, as_days

Levels: TypeAlias = Mapping[str, Any]
"""The inputs of a valuation by name. They are numbers, or arrays that broadcast together."""


class Instrument(Spec):
    """A contract that is repriced in full in every scenario. A new kind needs only `value`.

    Four field names are special. `underlying` is an asset of the data, whose price is the level
    ``spot``. `volatility` and `yields` are risk factors, which move in the scenarios. `expiry` is the date
    on which the contract is settled in cash. Any other number may be a history, and stays at today's level.

    Parameters
    ----------
    spread
        The bid-ask spread, as a share of the price. Each trade pays half of it.
    contract_size
        The contract multiplier. Holdings and orders are in whole contracts.
    """

    _: KW_ONLY
    spread: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    contract_size: Positive = 1.0

    by_date: ClassVar[bool | tuple[str, ...]] = True

    @property
    def last_date(self) -> datetime.date | None:
        """The final settlement date; None for a rolled or perpetual instrument."""
        return getattr(self, "expiry", None)

    def value(self, at: Levels) -> Array:
        """The price of one unit.

        `at` holds each numeric option, ``spot``, ``day``, and the ``years`` that are left (Actual/365).
        When ``years`` is 0, the value is the cash that settles the contract.
        """
        raise NotImplementedError

    def income(self, at: Levels) -> Array | float:
        """The cash that one unit has paid out by a day, such as coupons, counted from any fixed date."""
        return 0.0

    def sensitivities(self, at: Levels) -> dict[str, Array]:
        """Whichever of delta, gamma, vega, theta, rho, duration and convexity apply."""
        return {}

    def terms(self, history: Levels, rolls: np.ndarray) -> dict[str, Array]:
        """The terms, such as ``expiry``, of the contract that is held after each close of a `history`.

        `rolls` marks the closes at which a rolled contract is replaced.
        """
        return {"expiry": np.full(len(rolls), np.inf if self.last_date is None else as_days(self.last_date))}

    def successor(self, at: Levels, calendar: Array) -> Levels:
        """The terms of the contract that replaces an expiring one; none by default."""
        return {}


def timed(levels: Levels) -> dict[str, Any]:
    """Add the ``years`` to expiry to the levels. Time stops at the expiry."""
    day = np.minimum(levels["day"], levels["expiry"])
    return {**levels, "day": day, "years": (levels["expiry"] - day) / DAYS_A_YEAR}
