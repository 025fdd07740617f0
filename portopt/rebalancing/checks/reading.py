"""Reads the inputs of a run: the prices up to its date, the quotes and the holdings."""

import contextlib
import dataclasses
import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from portopt.core.limits import Limits
from portopt.core.notes import as_note
from portopt.core.tables import as_named_values
from portopt.data import DataSource, MarketData
from portopt.data.currencies import LEFT_IN_MINOR_UNIT, MINOR_UNITS
from portopt.data.holdings import CASH, HoldingsOptions, Statement, load_holdings
from portopt.data.options import HistoryOptions
from portopt.data.parsing.reader import read_history
from portopt.data.remarks import Remarks
from portopt.errors import ConfigError, DataError, listing
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.checks.splits import without_recorded_splits
from portopt.rebalancing.checks.valuation import Inputs, currency_of
from portopt.rebalancing.options import RebalanceOptions, with_contracts
from portopt.rebalancing.replay.facts import Fact
from portopt.rebalancing.replay.known_account import is_cash
from portopt.strategy.checks import prepared
from portopt.strategy.decision import Strategy
from portopt.strategy.instruments import with_instruments
from portopt.strategy.options import market_values_on

Holdings: TypeAlias = pd.Series | Mapping[str, float]


class _Prices(NamedTuple):
    """Adjusted prices and unadjusted closes in each asset's own currency, neither resampled nor filled."""

    adjusted: pd.DataFrame
    closes: pd.DataFrame
    currencies: Mapping[str, str]


def read_inputs(
    settings: JobSettings, holdings: Holdings | None, as_of: datetime.date, facts: Sequence[Fact]
) -> Inputs:
    """Read the data up to `as_of`, adjusted for recorded splits, and the holdings file if none are given."""
    data, limits, remarks = settings.data, settings.strategy.limits, Remarks()
    options = with_contracts(settings.options, settings.strategy.instruments)

    def load(data: DataSource | MarketData) -> MarketData:
        market = data.load(limits, as_of) if isinstance(data, DataSource) else data.until(as_of)
        return without_recorded_splits(market, facts)

    source = data.replace(frequency=None, gaps="keep") if isinstance(data, DataSource) else None
    market = load(data)
    daily = load(source) if source and source != data else market
    if daily.prices is None:
        raise DataError("the data holds returns, but orders need prices; point data.path at a file of prices")
    if market.returns.empty:
        raise DataError(f"there is only one date of prices up to {as_of}; give a longer history")
    if settings.strategy.instruments and market.frequency != daily.frequency:
        raise ConfigError("the live job prices instruments daily; leave it out", ("data", "frequency"))
    strategy, market = with_instruments(settings.strategy, market)
    strategy, daily = prepared(strategy, market, check_splits=False), _with_last_prices(strategy, daily)
    universe = market.returns.columns
    market_values = pd.Series(market_values_on(strategy, market.returns.index[-1], universe), universe)
    export = read_export(holdings, options, limits, universe[market_values == 0].map(str))
    remarks.notes += export.remarks.notes
    remarks.warnings += export.remarks.warnings
    balances = {str(row): money for row, money in sorted(export.shares.items(), key=str) if is_cash(row)}
    held = _unexpired(export.shares.drop(list(balances)), strategy, remarks)
    _check_cash_rows(balances, daily)
    prices = _prices_of(daily, universe, remarks)
    for asset in sorted(held.index[(held != 0) & ~held.index.isin(universe)], key=str):
        prices = _with_asset(prices, asset, source, load)
    assets, quotes, quote_date = prices.adjusted.columns, pd.Series(dtype=float), None
    if options.quotes:
        quotes, quote_date = _quotes(options.quotes, prices.adjusted.index[-1], as_of, limits, remarks)
    return Inputs(
        as_of=as_of,
        strategy=strategy,
        market=market,
        adjusted=prices.adjusted,
        close_history=prices.closes,
        fx_rates=daily.fx_rates if daily.fx_rates is not None else pd.DataFrame(index=prices.adjusted.index),
        currencies=prices.currencies,
        quotes=quotes.reindex(assets.map(str)).set_axis(assets),
        quote_date=quote_date,
        export=export,
        shares=held.reindex(assets, fill_value=0.0),
        balances=balances,
        market_values=market_values.reindex(assets, fill_value=1.0),
        options=options,
        prices_hash=daily.fingerprint,
        remarks=remarks,
    )


def read_export(
    holdings: Holdings | None, options: RebalanceOptions, limits: Limits, futures: Iterable[str]
) -> Statement:
    """The given holdings, or else the file's. The cash row is renamed for its currency, if one is shown."""
    if holdings is None:
        export = _read_file(options, limits, futures)
    else:
        given = holdings if isinstance(holdings, pd.Series) else pd.Series(as_named_values(holdings))
        export = Statement.from_series(given)
    shares = pd.to_numeric(pd.Series(export.shares.to_numpy(), export.shares.index), errors="coerce")
    if len(bad := shares.index[~np.isfinite(shares.astype(float)) | shares.index.duplicated()]):
        raise DataError(f"holdings: give one finite number of shares for {listing(bad)}")
    if not export.has_cash:
        shares = shares.drop(CASH, errors="ignore")
    elif export.cash_currency:
        shares = shares.rename({CASH: f"{CASH}.{export.cash_currency}"})
    return dataclasses.replace(export, shares=shares.astype(float))


def _read_file(options: RebalanceOptions, limits: Limits, futures: Iterable[str]) -> Statement:
    form = options.holdings_format.replace(limits=limits, contracts=options.contracts, futures=tuple(futures))
    try:
        return load_holdings(options.holdings, form)
    except DataError as error:
        if error.option is None:
            raise
        raise DataError(f"{error} (under rebalance.holdings_format)", option=error.option) from None


def _with_last_prices(strategy: Strategy, daily: MarketData) -> MarketData:
    """Add each instrument's last price. Its earlier prices come from a model, and are not checked."""
    if not strategy.instruments or daily.prices is None:
        return daily
    prices = strategy._pricing.table("prices").apply(lambda each: each.dropna().tail(1))
    closes = None if daily.closes is None else daily.closes.join(prices)
    return dataclasses.replace(daily, prices=daily.prices.join(prices), closes=closes)


def _unexpired(held: pd.Series, strategy: Strategy, remarks: Remarks) -> pd.Series:
    """The positions without any contract that has expired, which a broker may list for a few more days."""
    is_open = strategy._pricing.is_open(-1, held.index)
    if expired := listing(held.index[~is_open & (held != 0)]):
        remarks.notes.append(f"Expired, so no longer counted as a position: {expired}.")
    return held[is_open]


def _prices_of(market: MarketData, assets: pd.Index, remarks: Remarks) -> _Prices:
    assert market.prices is not None
    adjusted = market.prices.reindex(columns=assets)
    if market.fx_rates is not None:
        codes = [market.currencies.get(asset, market.base_currency) for asset in assets]
        rates = market.fx_rates.ffill().reindex(adjusted.index, method="ffill")
        adjusted = adjusted / rates.reindex(columns=codes, fill_value=1.0).to_numpy()
    closes = adjusted if market.closes is None else market.closes.reindex_like(adjusted)
    lacking = (closes.isna() & adjusted.notna()).iloc[-1]
    if len(named := assets[lacking & (closes.ffill().iloc[-1] != adjusted.iloc[-1])]):
        remarks.warnings.append(
            f"The last unadjusted close of {listing(named)} is missing, so the adjusted price is used."
        )
    is_stated = closes.notna().to_numpy() & adjusted.notna().to_numpy()
    return _Prices(adjusted, closes.where(is_stated, adjusted), market.currencies)


def _with_asset(
    prices: _Prices, asset: str, source: DataSource | None, load: Callable[[DataSource], MarketData]
) -> _Prices:
    """Add a held asset that `data.assets` leaves out. It has no prices unless the files hold them."""
    stated = source.currencies if source else None
    code = stated.get(asset) if isinstance(stated, Mapping) else stated
    adjusted, closes = prices.adjusted.copy(), prices.closes.copy()
    adjusted[asset] = closes[asset] = np.nan
    if source and source.assets:
        with contextlib.suppress(DataError):  # The guard on missing prices names the asset.
            market = load(source.replace(assets=[*source.assets[:1], asset]))
            found = _prices_of(market, pd.Index([asset]), Remarks())
            adjusted[asset], closes[asset] = found.adjusted[asset], found.closes[asset]
            code = found.currencies.get(asset)
    return _Prices(adjusted, closes, {**prices.currencies, **({asset: code} if code else {})})


def _quotes(
    path: Path, priced_on: pd.Timestamp, as_of: datetime.date, limits: Limits, remarks: Remarks
) -> tuple[pd.Series, datetime.date | None]:
    """The prices in a file of quotes, and their date if it has one. Rows before `priced_on` are not read."""
    try:
        history = read_history(
            [str(path)], "prices", HistoryOptions(end=as_of, limits=limits), own := Remarks()
        )
    except DataError as undated:
        return _listed_quotes(path, limits, undated)
    table = history.closes(limits, own)
    assert table is not None
    remarks.notes += own.notes
    remarks.warnings += own.warnings
    recent = table[table.index >= priced_on].ffill()
    return recent.iloc[-1].dropna() if len(recent) else pd.Series(dtype=float), table.index[-1].date()


def _listed_quotes(path: Path, limits: Limits, undated: DataError) -> tuple[pd.Series, datetime.date | None]:
    try:
        listed = load_holdings(path, HoldingsOptions(column="price", limits=limits))
    except DataError as error:
        raise DataError(
            f"rebalance.quotes is neither a list of asset,price ({error}) nor a dated price file ({undated})"
        ) from None
    quotes = listed.shares.drop(CASH)
    if len(bad := quotes.index[quotes <= 0]):
        raise DataError(f"{path}: the price of {listing(bad)} is not positive; correct it or remove the row")
    return quotes, max(listed.dates, default=None)


def _check_cash_rows(balances: Mapping[str, float], market: MarketData) -> None:
    """Refuse an asset named CASH, and cash whose currency or unit cannot be matched to the prices."""
    if CASH in market.returns.columns:
        raise DataError(
            f"the data has an asset named {CASH}, which in the holdings means money; rename that column, or "
            "leave it out of data.assets and allow cash with a budget constraint"
        )
    named = [row for row, money in balances.items() if money]
    if market.base_currency is None and len(named) > 1:
        raise DataError(
            f"the holdings have cash in several currencies ({listing(named)}); set data.base_currency, with "
            "a file of exchange rates as data.fx"
        )
    whole = [row for row in named if row != CASH and currency_of(row, "") not in MINOR_UNITS]
    if whole and any(as_note(each).topic == LEFT_IN_MINOR_UNIT for each in market.warnings):
        raise DataError(
            f"the cash is in {currency_of(whole[0], '')}, but the prices are in hundredths, such as pence; "
            "set data.base_currency, or the orders would be wrong a hundredfold"
        )
