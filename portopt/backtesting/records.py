"""What goes into a walk, and what comes out of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt.backtesting.runs import Run
from portopt.core.arrays import Array
from portopt.errors import PortoptError
from portopt.strategy.calendar.fits import Fitter


class Trade(NamedTuple):
    """Weights around one execution; `amounts` and `costs` are shares of the value before it."""

    row: int
    reason: str
    before: Array
    after: Array
    amounts: Array
    costs: Array


class Payment(NamedTuple):
    """One kind of cost at a close, or for the period after it, as a share of the value."""

    row: int
    kind: str
    cost: float
    on_holdings: bool = False


class Event(NamedTuple):
    """`cause` is the error behind it, in words."""

    row: int
    kind: str
    message: str
    cause: str = ""


@dataclass
class Log:
    """What happened. `values` is taken before a close's trades, and `held` and `cash` after them."""

    values: list[float] = field(default_factory=list)
    held: list[Array] = field(default_factory=list)
    cash: list[float] = field(default_factory=list)
    targets: list[tuple[int, Array]] = field(default_factory=list)
    factors: list[tuple[int, pd.DataFrame]] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    payments: list[Payment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    risks: list[Array] = field(default_factory=list)
    errors: list[PortoptError] = field(default_factory=list)

    def extend(self, later: "Log") -> None:
        """Add the log of the next leg."""
        for name, entries in vars(later).items():
            getattr(self, name).extend(entries)


@dataclass(frozen=True, eq=False)
class Leg:
    """The inputs of a walk over `rows`, within a backtest over `whole`. The data ends with `rows`.

    `lot_prices` are those of `rows` alone.
    """

    run: Run
    returns: pd.DataFrame
    quoted: np.ndarray
    cash_returns: Array
    rows: range
    whole: range
    fitter: Fitter
    lot_prices: Array | None = None
