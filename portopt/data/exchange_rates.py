"""A file of exchange rates, and the value of each currency in the base currency on given dates."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt.data.currencies import CODES, MINOR_PER_MAJOR, MINOR_UNITS
from portopt.data.options import HistoryOptions
from portopt.data.parsing.reader import History, read_history
from portopt.data.remarks import Remarks
from portopt.data.returns import day
from portopt.errors import DataError, listing

_FRED_COUNTRIES = dict(
    re.findall(
        r"(\w+):(\w+)",
        "US:USD EU:EUR UK:GBP JP:JPY CA:CAD SZ:CHF AL:AUD NZ:NZD CH:CNY HK:HKD SI:SGD KO:KRW IN:INR MX:MXN "
        "BZ:BRL SD:SEK NO:NOK DN:DKK SF:ZAR TA:TWD TH:THB MA:MYR SL:LKR",
    )
)
_PAIR_HEADINGS = (
    r"(?P<money>[A-Z]{3})[ _]PER[ _](?P<unit>[A-Z]{3})",
    r".*\bEXR\.D\.(?P<money>[A-Z]{3})\.(?P<unit>[A-Z]{3})\..*",
    r"(?:\^|\w+:)?(?P<unit>[A-Z]{3})(?:[-/_. 2]?| / |[ _]?(?:TO|IN)[ _]?)(?P<money>[A-Z]{3})(?:[^A-Z].*)?",
)
_PRICED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD")
# None of the small units has ever been worth a large one. A rate that says otherwise is inverted.
_LARGE_UNITS = ("USD", "EUR", "GBP", "CHF")
_SMALL_UNITS = ("JPY", "KRW", "INR", "HUF", "CZK", "SEK", "NOK", "DKK", "HKD", "CNY", "TWD", "THB", "IDR")
_JUMP_FACTOR = 1.5
_MOST_LINKS = 4


class Pair(NamedTuple):
    """A rate is the price of one `unit` in `money`: EUR/USD is dollars per euro."""

    unit: str
    money: str

    def __str__(self) -> str:
        return f"{self.unit}/{self.money}"


@dataclasses.dataclass(frozen=True)
class ExchangeRates:
    """Exchange rates on their quoted dates. Each may be used for up to `max_age` days afterwards."""

    name: str = ""
    quotes: Sequence[tuple[Pair, pd.Series]] = ()
    max_age: int = 0
    files: Sequence[dict[str, str | None]] = ()

    def in_base(self, base: str, dates: pd.DatetimeIndex) -> pd.DataFrame:
        """Each currency's price in the base currency, by the shortest chain of rates; NaN if none."""
        age = pd.Timedelta(days=self.max_age)
        links = []
        for (unit, money), quotes in self.quotes:
            rates = quotes.reindex(dates, method="ffill", tolerance=age).to_numpy()
            links += [(unit, money, rates, np.multiply), (money, unit, rates, np.divide)]
        values = {base: np.ones(len(dates))}
        for _ in range(_MOST_LINKS):
            known = dict(values)
            for target, origin, rates, apply in links:
                if origin in known:
                    value = values.get(target, np.full(len(dates), np.nan))
                    values[target] = np.where(np.isnan(value), apply(known[origin], rates), value)
        for minor, major in MINOR_UNITS.items():
            if major in values:
                values[minor] = values[major] / MINOR_PER_MAJOR
        return pd.DataFrame(values, dates)

    def missing_rate_error(self, currency: str, base: str, asset: str, date: pd.Timestamp) -> DataError:
        """The error for a date on which an asset cannot be converted."""
        if not self.name:
            return DataError(
                f"{asset} is in {currency}, and the base currency is {base}; set `fx` to a file of exchange "
                "rates, such as the European Central Bank's eurofxref-hist.zip",
                option="fx",
            )
        fault = f"{self.name} has no rate between {currency} and {base}"
        ever = dataclasses.replace(self, max_age=36_500)
        if currency not in ever.in_base(base, pd.DatetimeIndex([date])).dropna(axis=1):
            starts = [quotes.index[0] for pair, quotes in self.quotes if {currency, base} & set(pair)]
            later = ever.in_base(base, pd.DatetimeIndex(sorted({date, *starts}))).get(currency)
            if later is None or (first := later.first_valid_index()) is None:
                return DataError(f"{fault}, which {asset} needs; add one")
            return DataError(
                f"{fault} on or before {day(date)}, which {asset} needs; add earlier rates, or set `start` "
                f"to {day(first)}",
                option="start",
            )
        latest = {pair: quotes.loc[:date].index.max() for pair, quotes in self.quotes}
        stale = {pair: last for pair, last in latest.items() if (date - last).days > self.max_age}
        own = [pair for pair in stale if currency in pair] or [pair for pair in stale if base in pair]
        pair = max(own or stale, key=lambda pair: (base in pair, stale[pair]))
        return DataError(
            f"{fault} for {day(date)}, which {asset} needs: the latest {pair} is of {day(stale[pair])}, "
            f"{(date - stale[pair]).days} days before; update the file, or raise `fx_max_age`",
            option="fx_max_age",
        )


def read_exchange_rates(
    patterns: str | Sequence[str],
    options: HistoryOptions,
    quote: str | None,
    max_age: int,
    remarks: Remarks,
) -> ExchangeRates:
    """The rates in some files. `quote` is the option `fx_quote`."""
    own, name = Remarks(), listing([patterns] if isinstance(patterns, str) else patterns)
    try:
        history = read_history(patterns, "prices", options, own, keep_blanks=True)
    except DataError as error:
        if error.option not in options.to_dict():
            raise DataError(*error.args) from None
        raise DataError(f"{error} (under `fx_format`)", option=f"fx_format.{error.option}") from None
    table = history.table
    if quote is None and _is_from_the_ecb(history):
        quote = "per EUR"
        remarks.notes.append(f"{name} was read as the European Central Bank's rates, in units per euro.")
    pairs = {heading: pair for heading in table if (pair := _pair(heading, quote, name))}
    if others := [heading for heading in table if heading not in pairs]:
        if not pairs:
            raise DataError(f"{name}: no currencies in {listing(others)}; head each rate as in EURUSD")
        remarks.notes.append(f"{name}: left out {listing(others)}, which are not currency pairs.")
    quotes = [(pair, table[heading].dropna()) for heading, pair in pairs.items() if table[heading].count()]
    for pair, rates in quotes:
        _refuse_inverted(pair, rates, name)
    remarks.warnings += own.warnings
    return ExchangeRates(name, quotes, max_age, history.files)


def report_rate_jumps(rates: pd.DataFrame, remarks: Remarks) -> None:
    """Warn of jumps in an exchange rate, which suggest an error in the file or a redenomination."""
    places = np.argwhere((np.abs(np.log(rates / rates.ffill().shift())) > np.log(_JUMP_FACTOR)).to_numpy())[
        ::-1
    ]
    if which := listing(f"{rates.columns[column]} on {day(rates.index[row])}" for row, column in places):
        text = f"The exchange rate moves by a factor of over {_JUMP_FACTOR} for {which}; check the rates."
        remarks.warn_until(rates.index[places[0, 0]], text)


def _is_from_the_ecb(history: History) -> bool:
    """The ECB's files are known by their name, their defunct currencies, or a comma that ends each line."""
    table, codes = history.readings[0].table, [heading.upper() for heading in history.table]
    if len(history.readings) > 1 or "EUR" in codes or "USD" not in codes:
        return False
    has_its_shape = codes[0] == "USD" and not any(row[-1] for row in table.above)
    return "eurofxref" in table.grid.name.lower() or {"JPY", "BGN", "CYP"} <= set(codes) or has_its_shape


def _pair(heading: str, quote: str | None, name: str) -> Pair | None:
    text = heading.upper()
    if (fred := re.fullmatch("DEX(..)(..)", text)) and set(fred.groups()) <= set(_FRED_COUNTRIES):
        return Pair(_FRED_COUNTRIES[fred[2]], _FRED_COUNTRIES[fred[1]])
    if yahoo := re.fullmatch("([A-Z]{3})=X", text):
        return Pair("USD", yahoo[1])
    if market := re.fullmatch(r"([A-Z]{3})(?:=|(?: \w{3,4})? CURNCY)", text):  # Reuters and Bloomberg
        return Pair(market[1], "USD") if market[1] in _PRICED_IN_DOLLARS else Pair("USD", market[1])
    for pattern in _PAIR_HEADINGS:
        if (found := re.fullmatch(pattern, text)) and {found["unit"], found["money"]} & set(CODES):
            return Pair(found["unit"], found["money"])
    if not re.fullmatch("[A-Z]{3}", text):
        return None
    if quote is None:
        raise DataError(
            f"{name}: the heading {heading} does not say which way its rate is quoted, or against what; set "
            "`fx_quote`, as in 'per EUR' for units per euro or 'in USD' for the price of a unit in dollars",
            option="fx_quote",
        )
    direction, other = quote.upper().split()
    return Pair(other, text) if direction == "PER" else Pair(text, other)


def _refuse_inverted(pair: Pair, rates: pd.Series, name: str) -> None:
    first = rates.iloc[0]
    dearer, cheaper = pair if first > 1 else pair[::-1]
    if dearer in _SMALL_UNITS and cheaper in _LARGE_UNITS:
        is_bare = len(str(rates.name)) == 3
        advice = "correct `fx_quote`" if is_bare else f"head it {pair.money}{pair.unit}"
        raise DataError(
            f"{name}: {rates.name} says that one {pair.unit} costs {first:g} {pair.money}, so it seems to be "
            f"quoted the other way; {advice}",
            option="fx_quote" if is_bare else None,
        )
