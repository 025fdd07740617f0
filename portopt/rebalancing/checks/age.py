"""Are the prices, the quotes and the export recent enough, and is any price missing?"""

import datetime
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from portopt.errors import GuardError, listing, suggestion
from portopt.rebalancing import remedies
from portopt.rebalancing.checks.sessions import sessions_between
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.remedies import UPDATE, guard_refusal

# A limit of five calendar days allows one missed trading day, which may be a holiday.
_DAYS_BEYOND_SESSIONS = 4
# A price is stale if its run of repeats is less likely than this, given how often it has repeated before.
_STALE_CHANCE, _LEAST_REPEAT_RATE = 1e-3, 0.05
_YEAR = 250
_LONGEST_HOLIDAY = 12  # in calendar days
_SAME_PRICE = 2e-4


def check_feed(inputs: Inputs) -> None:
    """On every run, refuse prices that are too old, unless the venue has been closed since."""
    as_of, calendar, limit = inputs.as_of, inputs.options.calendar, inputs.options.guards.max_price_age_days
    age = (as_of - inputs.date).days
    if limit is not None and age > limit and (not calendar or sessions_between(calendar, inputs.date, as_of)):
        finding = (
            f"the last prices are of {inputs.date}, {age:,} days before {as_of}, and the limit is {limit}"
        )
        raise guard_refusal(
            finding, f"update the data, give --as-of {inputs.date}", "max_price_age_days", UPDATE
        )


def check_held_prices(inputs: Inputs) -> None:
    """On every run, refuse a position whose price has been missing for longer than any holiday."""
    days = max(inputs.options.guards.max_price_age_days or 0, _LONGEST_HOLIDAY)
    is_priced = inputs.adjusted.loc[pd.Timestamp(inputs.date) - pd.Timedelta(days=days) :].notna().any()
    check_quoted(inputs, inputs.shares.index[(inputs.shares != 0) & ~is_priced])


def check_quoted(inputs: Inputs, assets: pd.Index) -> None:
    """Refuse a missing last price among `assets`, unless the asset is not to be traded."""
    missing = assets.intersection(inputs.shares.index[~inputs.quoted.to_numpy() & ~inputs.is_frozen])
    if inputs.options.guards.missing_price and len(missing):
        finding = f"there is no price on {inputs.date} for {listing(_unpriced(inputs, a) for a in missing)}"
        freeze = remedies.fact("freeze", "If there is no trading in it, leave it as it is", *missing)
        raise guard_refusal(finding, "add it to the data", "missing_price", UPDATE, freeze)


def delisted(inputs: Inputs, last_target: Mapping[str, float]) -> set[str]:
    """The unheld assets with no last price that lack the previous price too, or were in the last target."""
    is_long_gone = inputs.by_name(inputs.adjusted.iloc[-2].isna())
    unquoted = map(str, inputs.shares.index[~inputs.quoted & (inputs.shares == 0)])
    return {asset for asset in unquoted if is_long_gone[asset] or asset in last_target}


def staleness(inputs: Inputs, watched: Collection[str], confirmed: Collection[object]) -> GuardError | None:
    """The error that stops orders if the prices, the quotes or the holdings export are out of date."""
    if (limit := inputs.options.guards.max_price_age_days) is None:
        return None
    most_missed = max(limit - _DAYS_BEYOND_SESSIONS, 1)
    return (
        _old_feed(inputs, most_missed)
        or _stale_prices(inputs, watched, confirmed)
        or _old_quotes(inputs)
        or _old_export(inputs, limit)
    )


def _old_feed(inputs: Inputs, most_missed: int) -> GuardError | None:
    """Count the missing trading days. A row that repeats the previous row counts as missing."""
    recent = inputs.close_history.iloc[-_YEAR:]
    is_new = (recent.ffill().diff().fillna(0.0) != 0).any(axis=1) | (recent.shape[1] == 1)
    date = recent.index[is_new][-1].date() if is_new.any() else inputs.date
    until = max(inputs.as_of, inputs.date + datetime.timedelta(days=1))
    missed = sessions_between(inputs.options.calendar, date, until)
    is_quoted = (
        inputs.quote_date is not None and inputs.quote_date > inputs.date and inputs.quotes.notna().all()
    )
    if len(missed) <= most_missed or is_quoted:
        return None
    repeated = f", and the rows up to {inputs.date} only repeat them" * (date < inputs.date)
    finding = f"the last new prices are of {date}{repeated}, so {len(missed)} trading days are missing"
    advice = "update the data, set rebalance.calendar if the venue was shut"
    return guard_refusal(finding, advice, "max_price_age_days", UPDATE)


def _stale_prices(
    inputs: Inputs, watched: Collection[str], confirmed: Collection[object]
) -> GuardError | None:
    table = inputs.close_series.iloc[-_YEAR:]
    repeats = np.diff(table.to_numpy(), axis=0) == 0
    streaks = np.cumprod(repeats[::-1], axis=0).sum(axis=0)
    usual = (repeats.sum(axis=0) - streaks) / np.maximum(len(repeats) - streaks, 1)
    is_frozen = (np.maximum(usual, _LEAST_REPEAT_RATE) ** streaks < _STALE_CHANCE) & (streaks < len(repeats))
    frozen = {
        name: table.index[-1 - streak].date()
        for name, streak in zip(table.columns[is_frozen], streaks[is_frozen], strict=True)
        if name in watched and name not in inputs.frozen and (name, str(inputs.date)) not in confirmed
    }
    if not frozen:
        return None
    named = listing(f"{name} since {date}" for name, date in frozen.items())
    right = remedies.fact(
        "move", "If it is right", *(word for name in frozen for word in (name, inputs.date))
    )
    finding = f"a price is only repeated, so its feed has probably stopped: {named}"
    return guard_refusal(finding, "update the data", "max_price_age_days", UPDATE, right)


def _old_quotes(inputs: Inputs) -> GuardError | None:
    """Refuse old quotes. Undated quotes take the date of the last closes that they equal, if any."""
    if (path := inputs.options.quotes) is None:
        return None
    quotes, date = inputs.quotes.dropna(), inputs.quote_date
    if date is None and len(quotes) > 1:
        is_same = ((inputs.close_history[quotes.index] / quotes - 1).abs() < _SAME_PRICE).all(axis=1)
        date = is_same.index[is_same][-1].date() if is_same.any() else None
    if len(quotes) and (date is None or date >= inputs.date):
        return None
    own = f", only those of {date}" if date else ""
    closes = remedies.with_flags("override", "To use the closes", "--set", "rebalance.quotes=null")
    finding = f"{path} has no price of any asset from {inputs.date} to {inputs.as_of}{own}"
    return GuardError(finding, remedies=[UPDATE, closes])


def _old_export(inputs: Inputs, limit: int) -> GuardError | None:
    if inputs.export_date is None or (age := (inputs.as_of - inputs.export_date).days) <= limit:
        return None
    finding = f"the holdings were exported on {inputs.export_date}, {age:,} days before {inputs.as_of}"
    return guard_refusal(finding, "export them again", "max_price_age_days", remedies.CORRECT)


def _unpriced(inputs: Inputs, asset: str) -> str:
    held = "held; " if inputs.shares[asset] else ""
    if last := inputs.adjusted[asset].last_valid_index():
        return f"{asset} ({held}last quoted on {last:%Y-%m-%d})"
    hint = suggestion(asset, inputs.universe.drop(asset, errors="ignore"))
    return f"{asset} ({held}no usable prices in the data{f'; {hint}' if hint.endswith('?') else ''})"
