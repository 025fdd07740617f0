"""Deciding whether values are prices or returns, and percent or fractions. Doubtful cases are refused."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.layout import ValueLayout
from portopt.data.parsing.quotes import Quotes, companion_quotes
from portopt.data.parsing.values import headings
from portopt.data.remarks import Remarks
from portopt.data.returns import day, impossible
from portopt.data.splits import Split
from portopt.errors import DataError, listing

_USE_RETURNS = "set `kind` to returns, or call read_returns"
_TYPICAL_DAILY_CEILING = 0.08
_TYPICAL_CEILING = 0.6
_MOST_SURE_GAIN = 0.5
_MOST_NET, _MOST_GROSS = 3, 10  # weights with a larger net or gross sum may be in percent


@dataclasses.dataclass(frozen=True)
class ParsedFile:
    """The values of one file as they are written, with what the file says about them."""

    table: DatedTable
    layout: ValueLayout
    parts: Sequence[Quotes]

    @property
    def title(self) -> str:
        """The text above the header."""
        return " ".join(cell for row in self.table.above[:-1] for cell in row if cell)

    @property
    def looks_like_returns(self) -> bool:
        """Whether the values change sign too often to be prices with a few slips."""
        negative = sum(np.count_nonzero(part.values < 0) for part in self.parts)
        if not negative:
            return False
        quoted = sum(np.count_nonzero(~np.isnan(part.values)) for part in self.parts)
        below_one = all((np.abs(np.nan_to_num(part.values)) < 1).all() for part in self.parts)
        return bool(below_one or negative > max(1, 0.15 * quoted))

    @property
    def declares_returns(self) -> bool:
        """Whether the file itself says that it holds returns."""
        if headings.word(self.layout.field) in headings.RETURNS:
            return True
        return self.is_academic and self.looks_like_returns

    @property
    def holds_factors(self) -> bool:
        """Whether the file is one of factor returns, as Kenneth French publishes them."""
        words = {headings.word(cell) for row in self.table.above[-1:] for cell in row}
        return not words.isdisjoint(("mktrf", "smb", "hml", "rmkt"))

    @property
    def is_academic(self) -> bool:
        """Whether the file looks like one from French's library or CRSP, with returns in percent."""
        column = min(self.table.dates)
        has_its_shape = (
            self.title and not self.table.above[-1][column] and "".join(self.table.sample[column]).isdigit()
        )
        is_titled = re.search(r"\breturns?\b|\bCRSP\b", self.title, re.IGNORECASE)
        return bool(has_its_shape or is_titled or any(part.has_gap_codes for part in self.parts))

    @property
    def is_adjusted(self) -> bool | None:
        """Whether the values are adjusted for splits, or None if the headings do not say."""
        layout, field = self.layout, headings.word(self.layout.field)
        if field in (*headings.ADJUSTED, *headings.RETURNS) or layout.closes or layout.returns:
            return True
        return layout.split_field in headings.PAST_SPLITS if layout.splits else None

    def splits(self, adjusted: bool | None) -> Iterator[Split]:
        """The splits in the file's own columns."""
        layout = self.layout
        for part in self.parts if layout.splits else ():
            values = companion_quotes(part, layout.splits, floor=0).values
            rows, columns = np.nonzero((values > 0) & np.isin(part.columns, list(layout.splits)))
            asset_codes = np.broadcast_to(part.asset_codes, values.shape)[rows, columns]
            ratios = pd.Series(values[rows, columns], [asset_codes, part.dates[rows]]).sort_index()
            if layout.split_field in headings.RUNNING_FACTORS:
                ratios = (ratios.groupby(level=0).shift() / ratios).round(6).dropna()
            for (owner, date), ratio in ratios[ratios != 1].items():
                yield Split(part.assets[owner], date, ratio, adjusted)


def as_prices(reading: ParsedFile, remarks: Remarks) -> list[Quotes]:
    """The values as prices. Returns, percentages and values of zero or less are refused."""
    name = reading.table.grid.name
    if reading.declares_returns or any(part.percent.any() for part in reading.parts):
        raise DataError(f"{name} holds returns or percentages, not prices; {_USE_RETURNS}", option="kind")
    rates = [asset for asset in reading.layout.assets.values() if headings.INTEREST_RATE.fullmatch(asset)]
    about_rates = (
        f"{rates[0]} looks like an interest rate, not a price; read it with read_rates" if rates else ""
    )
    for part in reading.parts:
        if part.is_positive:
            continue
        advice, option = about_rates or "correct it, or leave the cell blank if there was no quote", None
        if reading.looks_like_returns and not rates:
            advice, option = f"the file looks like returns: {_USE_RETURNS}", "kind"
        _refuse_impossible(part, "price", f"but a price must be above zero; {advice}", option)
    if any(asset in rates for part in reading.parts for asset in part.assets):
        remarks.warnings.append(f"{name}: {about_rates}.")
    return list(reading.parts)


def as_returns(reading: ParsedFile, unit: str | None, remarks: Remarks) -> list[Quotes]:
    """The values as simple returns in fractions."""
    parts = []
    for part in reading.parts:
        labels = [reading.layout.field or reading.layout.assets[column] for column in part.columns]
        percent = part.unmarked & [
            unit == "percent" or (not unit and headings.says_percent(label)) for label in labels
        ]
        if unit is None and (unknown := part.unmarked & ~percent).any():
            percent |= unknown & _is_percent(reading, part, unknown, remarks)
        values = from_percent(part.values, part.percent | percent)
        if headings.word(reading.layout.field) in headings.LOG_RETURNS:
            values = np.expm1(values)
            remarks.notes.append(f"{part.grid.name}: log returns were converted to simple returns.")
        parts.append(dataclasses.replace(part, values=values))
        may_be_percent = unit == "fraction" and part.unmarked.all() and not (values < -100).any()
        advice, option = (", or set `unit` to percent", "unit") if may_be_percent else ("", None)
        _refuse_impossible(parts[-1], "return", f"a loss of more than 100%; correct it{advice}", option)
    return parts


def as_rates(reading: ParsedFile, unit: str | None, remarks: Remarks) -> list[Quotes]:
    """The values as rates in fractions."""
    labels = [cell for row in reading.table.above for cell in row]
    is_declared = (reading.holds_factors and reading.is_academic) or any(
        headings.INTEREST_RATE.fullmatch(label)
        or headings.says_percent(label)
        or re.match("observation_date$|Percent", label)
        for label in labels
    )
    parts = []
    for part in reading.parts:
        if unit is None and not (is_declared or not part.unmarked.any() or (np.abs(part.values) > 1).any()):
            raise DataError(
                f"{part.grid.name}: it is ambiguous whether the rates are in percent or fractions; "
                "set `unit` to percent or fraction",
                option="unit",
            )
        values = from_percent(part.values, part.percent | (part.unmarked & (unit != "fraction")))
        parts.append(dataclasses.replace(part, values=values))
    return parts


def as_values(reading: ParsedFile, unit: str | None, remarks: Remarks) -> list[Quotes]:
    """The values as written. They are divided by 100 only with a % sign or `unit: percent`."""
    return [
        dataclasses.replace(p, values=from_percent(p.values, p.percent | (p.unmarked & (unit == "percent"))))
        for p in reading.parts
    ]


def from_percent(values: Array, percent: np.ndarray | bool) -> Array:
    """Values with those in percent as fractions."""
    return np.where(percent, values / 100, values) if np.any(percent) else values


def _is_percent(reading: ParsedFile, part: Quotes, unmarked: np.ndarray, remarks: Remarks) -> bool:
    """Whether returns without a % sign are in percent. If only their size suggests it, they are refused."""
    values, name = np.where(unmarked, part.values, np.nan), part.grid.name
    days = np.diff(np.unique(part.dates)).astype(int)
    spacing = float(np.median(days)) if len(days) else 1.0
    ceiling = min(_TYPICAL_DAILY_CEILING * spacing ** (1 / 3), _TYPICAL_CEILING)
    is_stated = re.search(r"\bin (percent\b|per cent\b|%)|\((%|percent)\)", reading.title, re.IGNORECASE)
    is_mostly_large = np.count_nonzero(np.abs(values) > ceiling) > np.count_nonzero(np.abs(values) <= ceiling)
    is_impossible = np.count_nonzero(values < -1) > max(1, 0.02 * values.size)
    is_academic = reading.is_academic or reading.holds_factors
    if is_stated or ((is_mostly_large or is_impossible) and is_academic and (values < 0).any()):
        remarks.notes.append(f"{name}: the returns are in percent, and were divided by 100.")
        return True
    suspect = _too_large_for_fractions(part, values, ceiling)
    if suspect is None:
        _refuse_if_too_steady(part, values, spacing)
        return False
    if values[suspect] < -100:
        return False  # impossible in either unit
    if not (values <= 0).any() and np.nanmedian(values) > 0.5:
        raise DataError(
            f"{name} looks like prices or gross returns, as no value is negative; set `kind` to prices or "
            "call read_prices, or set `unit` if they are simple returns",
            option="kind",
        )
    raise DataError(
        f"{part.place(*suspect)}: {values[suspect]:g} is too large for a return as a fraction, so the file "
        f"may be in percent; set `unit` to percent{'' if values[suspect] < -1 else ' or fraction'}, "
        "or correct the value",
        option="unit",
    )


def _refuse_if_too_steady(part: Quotes, values: Array, days_apart: float) -> None:
    """Refuse a low-volatility series in percent. As fractions, it would gain a lot with few losses."""
    known = ~np.isnan(values)
    asset_codes, returns = np.broadcast_to(part.asset_codes, values.shape)[known], values[known]
    count, total, squares, losses = (
        np.bincount(asset_codes, weights, len(part.assets))
        for weights in (None, returns, returns**2, returns < 0)
    )
    mean = total / np.maximum(count, 1)
    variance = squares / np.maximum(count, 1) - mean**2
    is_calm = (count >= 4) & (mean**2 > 16 * variance)
    # Among several assets, one may be calm for a few rows by chance.
    is_steady = is_calm.all() | ((count >= 20) & (is_calm | (losses <= 0.02 * count)))
    if len(found := np.flatnonzero(is_steady & (mean * 365 / days_apart > _MOST_SURE_GAIN))):
        raise DataError(
            f"{part.grid.name}: as fractions, the returns of {listing(part.assets[at] for at in found)} gain "
            f"over {_MOST_SURE_GAIN:.0%} a year with hardly a loss; set `unit` to percent or fraction",
            option="unit",
        )


def _too_large_for_fractions(part: Quotes, values: Array, ceiling: float) -> tuple[int, int] | None:
    """The position of a loss of over 100%, or of the largest return of an asset with many large ones."""
    if len(losses := np.argwhere(values < -1)):
        return tuple(losses[0])
    sizes = np.nan_to_num(np.abs(values))
    asset_codes = np.broadcast_to(part.asset_codes, values.shape)
    large = np.bincount(asset_codes[sizes > ceiling], minlength=len(part.assets))
    moving = np.bincount(asset_codes[sizes > 0], minlength=len(part.assets))
    # A few large values prove nothing: more than half must be large, by more than chance explains.
    suspects = large > (moving + np.sqrt(moving)) / 2
    suspects |= 2 * large.sum() > moving.sum() > 0 and sizes.max() > 1
    if not suspects.any():
        return None
    row, column = np.unravel_index(np.argmax(sizes * suspects[asset_codes]), sizes.shape)
    return int(row), int(column)


def _refuse_impossible(part: Quotes, what: str, reason: str, option: str | None) -> None:
    faults = impossible(part.values, what)
    if faults.any():
        row, column = np.argwhere(faults)[0]
        raise DataError(
            f"{part.place(row, column)}: the {what} on {part.dates[row]} is {part.values[row, column]:g}, "
            f"{reason}",
            option=option,
        )


def are_percent_weights(weights: pd.DataFrame, heading: str, file: str) -> bool:
    """Whether weights without % signs are in percent, by their heading or their sum. A row is a portfolio."""
    net, gross = weights.sum(axis=1), weights.abs().sum(axis=1)
    is_large = (net > _MOST_NET) | (gross > _MOST_GROSS)
    if headings.says_percent(heading) or heading.lower().startswith(("%", "percent")):
        if not (doubtful := (np.abs(net - 1) <= 0.005) & (not is_large.any())).any():
            return True
    elif is_large[gross > 0].all() and (np.abs(net - 100) <= 0.5).any():
        return True
    elif not (doubtful := is_large).any():
        return False
    dated = f" of {day(doubtful.idxmax())}" if len(weights) > 1 else ""
    raise DataError(
        f"{file}: the weights{dated} add up to {net[doubtful].iloc[0]:g}, so it is ambiguous whether they "
        "are in percent or fractions; add % signs, or set `unit` to percent or fraction",
        option="unit",
    )
