"""`DataSource`, which says what to read and how, and the functions that read a history in one call."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import AfterValidator, Field

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.spec import Count
from portopt.data.conversion import closing_dates, to_base
from portopt.data.currencies import BaseCurrency, Currencies, assign_currencies, major_unit, sole_currency
from portopt.data.exchange_rates import ExchangeRates, read_exchange_rates
from portopt.data.frequency import as_date
from portopt.data.gaps import apply_policy, report_mixed_frequencies
from portopt.data.market import MAX_GAP, MarketData
from portopt.data.options import HistoryOptions, Paths, Patterns
from portopt.data.parsing.currency_marks import shown_currencies
from portopt.data.parsing.reader import History, every_asset, read_history
from portopt.data.quality import inspect
from portopt.data.remarks import Remarks
from portopt.data.resampling import resample
from portopt.data.splits import (
    Adjusted,
    Splits,
    adjust,
    find_jumps,
    jump_warnings,
    split_notes,
    stated_splits,
)
from portopt.errors import ConfigError, DataError, listing, suggestion

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual", "yearly"]


def _one_word_for_a_year(frequency: str | None) -> str | None:
    return "annual" if frequency == "yearly" else frequency


class _Converted(NamedTuple):
    table: pd.DataFrame
    base_currency: str | None
    currencies: dict[str, str]
    fx_rates: pd.DataFrame | None
    files: Sequence[dict[str, str | None]] = ()


class DataSource(HistoryOptions):
    """Where prices or returns are, and how to read them: the ``data`` section of a configuration.

    Parameters
    ----------
    path
        A file, a folder, a glob or a list of them.
    kind
        What the files hold. By default prices, unless they say that they hold returns.
    frequency
        Resample to this frequency. By default the data keeps its own.
    unfinished
        Whether to drop or keep a last resampled period that is not over yet.
    gaps
        What to do on a date when a listed asset has no quote: ``"keep"`` it as NaN, ``"drop"`` the date,
        ``"fill"`` in the last price, or stop with an ``"error"``.
    max_gap
        The most periods of one gap that are dropped or filled.
    base_currency
        The currency to which prices and returns are converted, such as ``"EUR"``.
    currencies
        The currency in which all the assets are quoted, or one for each; ``"GBp"`` is pence. An asset
        that is left out has the currency that its file shows, or else the base currency.
    fx
        A file, a folder, a glob or a list of exchange rates: the European Central Bank's, or any with
        headings such as ``EURUSD`` (dollars per euro).
    fx_quote
        How a rate is quoted if its heading is a single currency: ``"per EUR"`` for units per euro, or
        ``"in USD"`` for the price of one unit in dollars. Any currency can be named.
    fx_max_age
        The number of days after its date for which a rate may be used.
    fx_format
        How to read the files of rates, where that is not detected: `dayfirst`, `decimal` and the like.
    dated_at
        Whether a week, month or quarter is dated at its ``"start"``, as Yahoo dates it, or at its ``"end"``.
        That decides which day's exchange rate converts its close.
    splits
        Ratios of new shares to old by asset and date, as in ``{"AAPL": {"2020-08-31": 4}}``. A split is taken
        out only if the prices show it. ``"real"`` in place of a ratio confirms a move that looks like one.
    adjusted
        Whether the prices are already adjusted. It matters only for a split too small to tell from a move.
    """

    path: Patterns
    kind: Literal["prices", "returns"] | None = None  # type: ignore[misc]
    _: dataclasses.KW_ONLY
    frequency: Annotated[Frequency | None, AfterValidator(_one_word_for_a_year)] = None
    unfinished: Literal["drop", "keep"] = "drop"
    gaps: Literal["keep", "drop", "fill", "error"] = "keep"
    max_gap: Count = MAX_GAP
    base_currency: BaseCurrency | None = None
    currencies: Currencies | None = None
    fx: Patterns | None = None
    fx_quote: Annotated[str, Field(pattern=r"^(per|in) [A-Za-z]{3}$")] | None = None
    fx_max_age: Annotated[int, Field(ge=0, le=36_500)] = 7
    fx_format: HistoryOptions | None = None
    dated_at: Literal["start", "end"] | None = None
    splits: Splits | None = None
    adjusted: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        """The options as plain values. Here `kind` is an option, not the name of a ``type``."""
        options = super().to_dict()
        options.pop("type", None)
        return {"path": options["path"], "kind": self.kind} | options

    def load(self, limits: Limits = DEFAULT_LIMITS, as_of: Any = None) -> MarketData:
        """Read the files. Warnings are recorded in the result, not issued.

        With `as_of`, later rows are cut before anything is derived from the values or resampled.
        """
        source, remarks = self.replace(limits=self.limits.unless_given(limits)), Remarks()
        if as_of is not None:
            date = as_date(as_of)
            if self.start and date < self.start:
                raise DataError(f"the data starts on {self.start}, after {date}; use a later date")
            source = source.replace(end=min(date, self.end or date))
        history, adjusted, converted = source._read(remarks)
        closes, files = history.closes(source.limits, remarks), [*history.files, *converted.files]
        return dataclasses.replace(
            MarketData._assemble(
                converted.table, history.kind, remarks, files, self.frequency, history.table
            ),
            base_currency=converted.base_currency,
            currencies=converted.currencies,
            fx_rates=converted.fx_rates,
            closes=closes,
            splits=adjusted.splits,
            jumps=adjusted.jumps,
        )

    def _read(self, remarks: Remarks) -> tuple[History, Adjusted, _Converted]:
        """The history at three stages: as read, adjusted for splits, and converted and resampled."""
        history = read_history(self.path, self.kind, self, remarks)
        inspect(history.table, history.kind, self.kind is not None, self.max_gap, remarks)
        adjusted = self._adjust(history, remarks)
        converted = self._convert(dataclasses.replace(history, table=adjusted.table), remarks)
        table, kind = converted.table, history.kind
        if self.frequency:
            table = resample(table, kind, self.frequency, self.unfinished, self.end, remarks)
        report_mixed_frequencies(table, remarks)
        table = apply_policy(table, kind, self.gaps, self.max_gap, remarks)
        return history, adjusted, converted._replace(table=table)

    def _adjust(self, history: History, remarks: Remarks) -> Adjusted:
        table, kind = history.table, history.kind
        known = every_asset(history.readings) if self.splits else {}
        if unknown := [asset for asset in self.splits or () if asset not in known]:
            raise DataError(f"splits: {listing(unknown)} not in the data; {suggestion(unknown[0], known)}")
        stated = []
        for reading in history.readings:
            assets = dict.fromkeys(asset for part in reading.parts for asset in part.assets)
            told = reading.is_adjusted if self.adjusted is None else self.adjusted
            stated += [*stated_splits(self.splits, assets, told), *reading.splits(told)]
        found = Adjusted(table, jumps=tuple(find_jumps(table, kind)))
        adjusted = adjust(found, kind, (split for split in stated if split.asset in table))
        remarks.notes += split_notes(adjusted.splits)
        return adjusted

    def _convert(self, history: History, remarks: Remarks) -> _Converted:
        assets, shown = list(history.table.columns), shown_currencies(history.readings)
        if self.base_currency or self.currencies or self.fx:
            known = every_asset(history.readings)
            base, codes = assign_currencies(
                assets, shown, self.currencies, self.base_currency, known, remarks
            )
        elif sole := sole_currency(assets, shown, remarks):
            base, codes = sole, dict.fromkeys(assets, sole)
        else:
            return _Converted(history.table, None, {}, None)
        exchange, closing = ExchangeRates(), {}
        if self.fx:
            foreign = [asset for asset in assets if major_unit(codes[asset]) != base]
            closing = closing_dates(history, foreign, self.dated_at)
            last = max(dates[-1] for dates in [history.table.index, *closing.values()]).date()
            options = (self.fx_format or HistoryOptions()).replace(end=last, limits=self.limits)
            exchange = read_exchange_rates(self.fx, options, self.fx_quote, self.fx_max_age, remarks)
        table, rates = to_base(history.table, history.kind, base, codes, exchange, closing, remarks)
        return _Converted(table, base, codes, rates, exchange.files)


def read_prices(source: Paths, *, limits: Limits = DEFAULT_LIMITS, **options: Any) -> pd.DataFrame:
    r"""Prices by date, oldest first, with a column for each asset and NaN where there is no quote.

    Stated splits are taken out. A jump that looks like another split draws a `PortoptWarning`.

    Parameters
    ----------
    source
        A file, a folder, a glob or a list of them.
    limits
        Ceilings on the size of the job.
    options
        Those of `DataSource`, such as `assets`, `start`, `end`, `column`, `frequency` and `gaps`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import portopt as po
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "prices.csv")
    ...     _ = file.write_text("date,KO\n2024-01-02,59.8\n2024-01-03,60.1\n2024-01-04,59.9\n")
    ...     prices = po.read_prices(file)
    >>> prices["KO"].tolist()
    [59.8, 60.1, 59.9]
    """
    return _read_table(source, "prices", limits, options)


def read_returns(source: Paths, *, limits: Limits = DEFAULT_LIMITS, **options: Any) -> pd.DataFrame:
    """Simple returns as fractions, by date, from files that hold returns.

    Parameters
    ----------
    source
        A file, a folder, a glob or a list of them.
    limits
        Ceilings on the size of the job.
    options
        Those of `DataSource`, such as `assets`, `start`, `end`, `unit` and `frequency`.
    """
    return _read_table(source, "returns", limits, options)


def _read_table(source: Paths, kind: str, limits: Limits, options: dict[str, Any]) -> pd.DataFrame:
    if options.get("kind", kind) != kind:
        raise ConfigError(f"read_{kind} reads only {kind}; call the other reader", ("kind",))
    remarks = Remarks()
    _, adjusted, converted = DataSource(limits=limits, **{**options, "path": source, "kind": kind})._read(
        remarks
    )
    remarks.warnings += jump_warnings(adjusted.jumps)
    remarks.announce(depth=2)
    return converted.table
