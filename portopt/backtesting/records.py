"""The inputs of a walk, and the log that it writes. A row is a position in the table of returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portopt.backtesting.runs import Run
from portopt.core.arrays import Array
from portopt.errors import PortoptError
from portopt.strategy.calendar.fits import Fitter


class Close(NamedTuple):
    """A portfolio's figures at one close. After a ruin they are all NaN.

    `value`, `cash_return` and `holding_fees` belong to the period that has just ended. The others describe
    this close's trades and the portfolio after them. Fees, costs and turnover are shares of the value.
    """

    value: float = np.nan
    cash_return: float = np.nan
    holding_fees: float = np.nan
    value_after: float = np.nan
    cash_weight: float = np.nan
    gross: float = np.nan
    concentration: float = np.nan
    turnover: float = np.nan
    trading_costs: float = np.nan
    rebalances: float = np.nan
    failed_rebalances: float = np.nan


class Fill(NamedTuple):
    """The weights before and after one execution. `amounts` and `costs` are shares of the value before it."""

    row: int
    reason: str
    before: Array
    after: Array
    amounts: Array
    costs: Array


class Payment(NamedTuple):
    """One kind of cost at a close, or for the period after it, as a share of the value and in money."""

    row: int
    kind: str
    cost: float
    money: float
    on_holdings: bool = False


class Event(NamedTuple):
    """Something to report. `cause` is the text of the error behind it."""

    row: int
    kind: str
    message: str
    cause: str = ""


@dataclass
class Log:
    """What happened in a walk.

    `closes`, `held` and `gains` have an entry for each close. `held` is the weights after its trades, and
    `gains` the money that each asset made in the period before it. `factor_gains` splits it by factor.
    """

    closes: list[Close] = field(default_factory=list)
    held: list[Array] = field(default_factory=list)
    gains: list[Array] = field(default_factory=list)
    factor_gains: list[pd.DataFrame] = field(default_factory=list)
    targets: list[tuple[int, Array]] = field(default_factory=list)
    factors: list[tuple[int, pd.DataFrame]] = field(default_factory=list)
    fills: list[Fill] = field(default_factory=list)
    payments: list[Payment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    risks: list[Array] = field(default_factory=list)
    errors: list[PortoptError] = field(default_factory=list)

    def extend(self, later: "Log") -> None:
        for name, entries in vars(later).items():
            getattr(self, name).extend(entries)

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back the rows as one array, which is far quicker than many small ones."""
        return vars(self) | {name: np.array(getattr(self, name)) for name in ("held", "gains", "risks")}


@dataclass(frozen=True, eq=False)
class Leg:
    """The inputs of a walk over `rows`, within a backtest over `whole`. The returns end with `rows`.

    `lot_prices` are those of `rows` alone. `delistings` holds the row at which each asset is written off.
    Only a `detailed` leg logs its positions and their gains. A leg that `switches` to a new setting of the
    sweep rebalances on its first row. Its simulations may use `threads`.
    """

    run: Run
    returns: pd.DataFrame
    quoted: np.ndarray
    cash_returns: Array
    delistings: np.ndarray
    rows: range
    whole: range
    fitter: Fitter
    lot_prices: Array | None
    detailed: bool
    switches: bool
    threads: int
