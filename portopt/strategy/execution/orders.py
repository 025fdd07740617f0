"""Converts target weights to numbers of shares that a broker accepts and the cash can pay for."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.errors import InfeasibleError, listing

DECIMALS = 9
"""Sums of shares are rounded to this many places, so that 0.1 + 0.2 lots are 0.3."""

_SMALLEST_LOT = 1e-6
_HALVINGS = 50
_MOST_FEE_ROUNDS = 100
_SOLVER_ERROR = 1e-6
_SMALL_CHANGE = 1e-7
_SLIGHT_CUT = 0.01


@dataclass(frozen=True, eq=False)
class Book:
    """Positions that can be traded, their cash, and the rules of trading.

    `frozen` is the value of the positions that count towards the portfolio but cannot be traded today.
    `charges` gives the transaction costs of the money traded in each asset. `capacity` is the most money that
    can be traded. `prices` are exposures per share. `market_values` is the fraction of the exposure that is
    paid in cash, which is 0 for a future.
    """

    shares: Array
    prices: Array
    cash: float
    lots: Array
    charges: Callable[[Array], Array]
    fee_per_order: float = 0.0
    min_trade: float = 0.0
    frozen: float = 0.0
    capacity: Array | float = np.inf
    market_values: Array | float = 1.0

    @functools.cached_property
    def outlays(self) -> Array:
        """The cash that one share takes."""
        return self.prices * self.market_values

    @functools.cached_property
    def value(self) -> float:
        return float(self.shares @ self.outlays + self.cash + self.frozen)

    def fees(self, trades: Array) -> Array:
        return self.charges(trades * self.prices) + self.fee_per_order * (trades != 0)

    def cash_after(self, trades: Array) -> float:
        """The cash that is left once the trades and their fees are paid."""
        return float(self.cash - trades @ self.outlays - self.fees(trades).sum())


def least_cash(target: Array, buffer: float) -> float:
    """The minimum cash weight: the buffer, less any borrowing that a target above 100% implies."""
    excess = float(target.sum()) - 1
    return buffer - excess * (1 - buffer) if excess > _SOLVER_ERROR else buffer


def lots_of(lot_size: PerAsset, assets: pd.Index, is_contract: np.ndarray, option: str) -> Array:
    """Each asset's lot size. A single figure applies to shares only. Contracts trade in whole units."""
    lots = align(lot_size, assets, option, default=1.0)
    return np.where(
        is_contract, np.maximum(np.ceil(lots), 1.0) if isinstance(lot_size, Mapping) else 1.0, lots
    )


def within_capacity(trades: Array, capacity: Array | float, market_values: Array | float = 1.0) -> Array:
    """Cap the trades, in money. The opposite trades are scaled down too, to leave the cash as planned."""
    capped = np.clip(trades, -capacity, capacity)
    excess, paid = float(((capped - trades) * market_values).sum()), capped * market_values
    ahead = paid * excess > 0
    if ahead.any():
        capped[ahead] *= max(1 - excess / paid[ahead].sum(), 0.0)
    return capped


def capped_note(assets: pd.Index, wanted: Array, capacity: Array) -> str | None:
    """A sentence on the wanted trades, as shares of the portfolio, that are well beyond their capacity."""
    cut = np.abs(wanted) > (1 + _SLIGHT_CUT) * capacity + _SOLVER_ERROR
    if not cut.any():
        return None
    return f"The market's volume caps the trade in {listing(assets[cut])}; the rest waits for a rebalance."


def size_trades(book: Book, weights: Array, cash_floor: float) -> Array:
    """The shares to buy (or sell, if negative) to come near `weights`, which hold after fees.

    Each ideal trade is rounded to the nearest allowed one. If cash then falls below `cash_floor`, a fraction
    of the value, every ideal trade is lowered by the same amount of money until there is enough. This rounds
    down the trades that add least to the squared error. Any cash left over is offered to the other trades
    again. If volume caps keep the sales from raising enough, they raise what they can.
    """

    def spare(trades: Array) -> float:
        return book.cash_after(trades) - cash_floor * (book.value - book.fees(trades).sum())

    ideal = _ideal_trades(book, weights)
    grid = _AllowedTrades(book, weights)
    rounded_down = grid.nearest(ideal, at_most=True)
    # Cash is raised by holding less, never by opening or adding to a short position.
    lowest = rounded_down if spare(rounded_down) >= 0 else np.where(weights > 0, -np.inf, rounded_down)
    trades, free = np.zeros(len(ideal)), np.ones(len(ideal), dtype=bool)

    def lowered(amount: float) -> Array:
        wanted = ideal - amount * book.market_values / book.prices
        return np.where(free, np.maximum(grid.nearest(wanted), lowest), trades)

    enough = 4 * float(np.abs(weights).sum() * book.value + np.abs(book.shares) @ book.prices + grid.coarsest)
    if (short := min(-spare(lowered(0.0)), -spare(lowered(enough)))) > 0:
        if np.any(book.capacity < book.shares * book.prices) and spare(lowered(enough)) > spare(0 * ideal):
            return lowered(enough)
        raise InfeasibleError(
            f"no orders leave enough cash: {short:,.2f} is missing even with all that can be sold; "
            "add cash, or lower cash_buffer, min_trade or fee_per_order under rebalance"
        )
    while spare(best := lowered(0.0)) < 0:
        too_little = 0.0
        for _ in range(_HALVINGS):
            middle = (too_little + enough) / 2
            too_little, enough = (too_little, middle) if spare(lowered(middle)) >= 0 else (middle, enough)
        trades = lowered(enough)
        if spare(trades) < _SMALL_CHANGE * book.value:
            return trades
        free[np.argmax(np.where(free, (lowered(too_little) - trades) * book.outlays, -1.0))] = False
    return best


def value_after_fees(value: float, fees_at: Callable[[float], float]) -> float:
    """The portfolio's value after fees. The fees depend on that value, so it is found by iteration.

    `fees_at` gives the fees of trading to the target weights of a portfolio of some value.
    """
    left = value
    for _ in range(_MOST_FEE_ROUNDS):
        left, before = max(value - fees_at(left), 0.0), left
        if left == before:
            break
    return left


def _ideal_trades(book: Book, weights: Array) -> Array:
    """The trades, in fractional shares, that give exactly the target weights after fees."""

    def trades_at(value: float) -> Array:
        trades = np.round(weights * value / book.prices - book.shares, DECIMALS)
        if (np.abs(trades) * book.prices > book.capacity).any():
            return within_capacity(trades * book.prices, book.capacity, book.market_values) / book.prices
        return trades

    def fees_at(value: float) -> float:
        trades = trades_at(value)
        worthwhile = np.abs(trades) * book.prices >= max(book.min_trade / 2, _SMALL_CHANGE * book.value)
        return float(book.fees(trades * worthwhile).sum())

    return trades_at(value_after_fees(book.value, fees_at))


class _AllowedTrades:
    """The trades that are allowed: none, whole lots worth the minimum or more, or closing the position."""

    def __init__(self, book: Book, weights: Array) -> None:
        self.lots = np.maximum(book.lots, _SMALLEST_LOT)
        self.least = self.lots * np.maximum(np.ceil(book.min_trade / (self.lots * book.prices)), 1)
        self.closing = np.where(np.abs(book.shares) * book.prices >= book.min_trade, -book.shares, 0.0)
        self.coarsest = float((self.least * book.prices).max(initial=0.0))
        # No trade goes through zero to the side that the target is not on.
        most = book.capacity / book.prices
        self.lower = np.where(weights >= 0, np.clip(-book.shares, -most, 0), -most)
        self.upper = np.where(weights <= 0, np.clip(-book.shares, 0, most), most)

    def nearest(self, wanted: Array, at_most: bool = False) -> Array:
        """The allowed trades nearest to `wanted`; with `at_most`, from below wherever there is one."""
        wanted = np.clip(wanted, self.lower, self.upper)
        below = np.floor(wanted / self.lots) * self.lots
        in_lots = np.round([below, below + self.lots, self.least, -self.least], DECIMALS)
        in_lots[np.abs(in_lots) < self.least - self.lots / 2] = 0.0
        options = np.vstack([np.zeros(len(wanted)), self.closing, in_lots])
        distance = np.abs(options - wanted)
        if at_most:
            distance += (options > wanted + _SMALLEST_LOT / 100) * 2 * distance.max(axis=0)
        distance[(options < self.lower) | (options > self.upper)] = np.inf
        return options[distance.argmin(axis=0), np.arange(len(wanted))]
