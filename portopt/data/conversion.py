"""Prices and returns from each asset's currency to the base currency."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from portopt.data.currencies import major_unit
from portopt.data.exchange_rates import ExchangeRates, report_rate_jumps
from portopt.data.frequency import SUNDAY, is_weekly, period_ends
from portopt.data.parsing.reader import History
from portopt.data.parsing.values.headings import word
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing


def closing_dates(history: History, assets: list[str], dated_at: str | None) -> dict[str, pd.DatetimeIndex]:
    """For each asset whose periods are dated at their start, the day of each row's close."""
    table, found = history.table, {}
    with_bars = {
        asset
        for reading in history.readings
        if any(word(cell) == "open" for row in reading.table.above for cell in row)
        for part in reading.parts
        for asset in part.assets
    }
    for asset in assets if dated_at != "end" else ():
        dates = table[asset].dropna().index
        if asset in with_bars and not dated_at and is_weekly(dates, SUNDAY):
            raise DataError(
                f"the weeks of {asset} are dated on Sundays, which may be before or after them; set "
                "`dated_at` to start or end",
                option="dated_at",
            )
        if (ends := period_ends(dates, asset in with_bars, dated_at == "start")) is not None:
            found[asset] = pd.DatetimeIndex(
                pd.Series(ends, dates).reindex(table.index).fillna(table.index.to_series())
            )
    return found


def _closing_rates(exchange: ExchangeRates, base: str, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The exchange rates on the days of some closes. The rates too may be dated at a period's start."""
    quotes = []
    for pair, rates in exchange.quotes:
        ends = period_ends(rates.index)
        quotes.append((pair, rates if ends is None else rates.set_axis(ends)))
    latest = max((rates.index[-1] for _, rates in quotes), default=dates[-1])
    if len(dates) > 1 and dates[-2] < latest < dates[-1]:  # the last period is not over yet
        dates = dates[:-1].append(pd.DatetimeIndex([latest]))
    return dataclasses.replace(exchange, quotes=quotes).in_base(base, dates)


def to_base(
    table: pd.DataFrame,
    kind: str,
    base: str,
    currencies: Mapping[str, str],
    exchange: ExchangeRates,
    closing: Mapping[str, pd.DatetimeIndex],
    remarks: Remarks,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table in the base currency, and each currency's price in the base currency on its dates.

    `closing` has the result of `closing_dates`.
    """
    rates = exchange.in_base(base, table.index)
    foreign = {asset: code for asset, code in currencies.items() if code != base}
    if kind == "returns":
        foreign = {asset: code for asset, code in foreign.items() if major_unit(code) != base}
    if not foreign:
        return table, rates
    own = table[list(foreign)]
    factors = rates.reindex(columns=list(foreign.values())).set_axis(own.columns, axis=1)
    for asset, dates in closing.items():
        factors[asset] = _closing_rates(exchange, base, dates).reindex(columns=[foreign[asset]]).to_numpy()
    if closing:
        remarks.notes.append(
            f"The periods of {listing(closing)} are dated at their start, so each close took the exchange "
            "rate of its period's end; set `dated_at` to end if the dates are those of the closes."
        )
    # An asset's first return runs from the date before it.
    needed = (
        own.notna() if kind == "prices" else own.notna() | own.bfill(limit=1, limit_area="outside").notna()
    )
    if len(lacking := np.argwhere((needed & factors.isna()).to_numpy())):
        asset = own.columns[lacking[0, 1]]
        date = closing.get(asset, own.index)[lacking[0, 0]]
        raise exchange.missing_rate_error(major_unit(foreign[asset]), base, asset, date)
    codes = list(dict.fromkeys(foreign.values()))
    remarks.notes.append(f"The {kind} of {listing(foreign)} were converted from {listing(codes)} to {base}.")
    report_rate_jumps(rates[codes], remarks)
    factors = factors.where(needed)
    converted = own * factors if kind == "prices" else (1 + own) * factors / factors.ffill().shift() - 1
    result = pd.concat([table.drop(columns=own.columns), converted], axis=1)[table.columns]
    if kind == "prices" or own.iloc[0].isna().all():
        return result, rates
    if len(result) == 1:
        raise DataError("one return cannot be converted, as its first date is unknown; give a longer history")
    remarks.notes.append("The first returns were dropped, as the date from which they run is unknown.")
    return result.iloc[1:], rates
