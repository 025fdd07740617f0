"""Checks each close, quote and exchange rate against its history, the ledger and the other sources.

Moves and gaps are logarithms of ratios. A rate is checked like a price, under the name ``CASH.USD``.
"""

import functools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.rebalancing.checks.broker import broker_prices
from portopt.rebalancing.checks.splits import DIVIDEND, is_split_ratio, restatements
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.options import Guards
from portopt.rebalancing.replay.known_account import CheckedPrice

_VOLATILITIES, _HALF_LIFE, _YEAR, _WEEK = 5, 15, 250, 5
_LEAST_MOVE, _LEAST_RATE_MOVE = 0.095, 0.03
# Two sources may take their prices at different times of day, so these gaps are allowed.
_LEAST_GAP, _MOST_GAP, _LEAST_MARKET_GAP = 0.05, 0.09, 0.03
_ROUNDING = 0.005
# The change in the sum of squared returns if one past return is restated from 0 to 5%.
_VARIATION = 0.05**2


class Disagreement(NamedTuple):
    """A price that `source` contradicts. The source's price is `factor` times ours.

    `date` is the date to give to `record move` to confirm our price.
    """

    name: str
    source: Literal["history", "ledger", "split", "rows", "broker", "quote"]
    date: str
    factor: float
    text: str


def baseline_of(checked: Mapping[str, CheckedPrice], inputs: Inputs, since: str) -> dict[str, CheckedPrice]:
    """The ledger's last checked price of each series, or else its close a week before `since`."""
    baseline = {name: each for name, each in checked.items() if each.date <= str(inputs.date)}
    for name in inputs.series.columns.difference(list(baseline)):
        if len(closes := inputs.close_series[name].loc[:since].dropna()):
            row = max(len(closes) - 1 - _WEEK, 0)
            baseline[name] = CheckedPrice(str(closes.index[row].date()), float(closes.iloc[row]))
    return baseline


@dataclass(frozen=True, eq=False)
class PriceChecks:
    """The price checks of one run.

    Attributes
    ----------
    baseline
        The last price of each asset that passed the checks.
    confirmed, corrected
        The (name, date) of every ``move`` fact, and of those recorded since the last run.
    splits
        The ratios of the splits that the positions have had since the baseline.
    since
        The ledger's first date. Before it, only an asset's move beyond `max_move` is questioned.
    """

    inputs: Inputs
    baseline: Mapping[str, CheckedPrice]
    confirmed: Collection[tuple[str, str]]
    corrected: Collection[tuple[str, str]]
    splits: Mapping[str, float]
    since: str

    @functools.cached_property
    def disagreements(self) -> list[Disagreement]:
        """The disagreements that neither a second source nor a recorded fact resolves."""
        if self.inputs.options.guards.max_move is None:
            return []
        restated = [each for each in self._against_ledger() if (each.name, each.date) not in self.corrected]
        others = [*self._against_history({each.name for each in restated}), *self._against_sources()]
        return [*restated, *(each for each in others if (each.name, each.date) not in self.confirmed)]

    def next_baseline(self, disputed: Collection[str]) -> dict[str, CheckedPrice]:
        """Today's prices as the next run's baseline. A disputed price keeps its old baseline."""
        start = self.inputs.row(self.inputs.window_start) - 1
        is_priced, checked = self.inputs.series.notna().to_numpy(), {}
        for column, (name, close) in enumerate(self._closes.items()):
            if math.isfinite(close) and name not in disputed and name not in self.inputs.strategy.instruments:
                rows = np.flatnonzero(is_priced[:, column])
                first, last = min(max(start, rows[0]), rows[-1]), rows[-1]
                variation = self._variation(column, first, last)
                checked[name] = CheckedPrice(self._day(last), close, self._day(first), variation)
        return {name: each for name, each in self.baseline.items() if name in self._closes} | checked

    def _against_ledger(self) -> Iterator[Disagreement]:
        for name, factor in restatements(self.baseline, self.inputs).items():
            date = self.baseline[name].date
            gap, is_split = math.log(factor), name in self.splits
            most = DIVIDEND if name in self.inputs.names else _ROUNDING
            is_usual = (-DIVIDEND if is_split or name in self.inputs.futures else -_ROUNDING) < gap < most
            if not (is_usual or (is_split and self._is_agreed(self._broker, name, gap))):
                close = self._closes[name]
                cause = "does not show its split yet" if is_split else "was restated or is wrong"
                text = (
                    f"the price of {name} {cause}: it is {close:g}, but the price of {date} and the returns "
                    f"since give {close * factor:g}"
                )
                yield Disagreement(name, "split" if is_split else "ledger", date, factor, text)
        yield from self._changed_rows()

    def _changed_rows(self) -> Iterator[Disagreement]:
        logs = self.inputs.logs
        for column, name in enumerate(self._closes):
            date, _, start, known = self.baseline.get(name) or CheckedPrice("", math.nan)
            if start is None or known is None:
                continue
            first, last = max(self.inputs.row(start), 0), self.inputs.row(date)
            change = self._variation(column, first, last) - known
            # If the file has dropped its oldest rows, the sum of squares falls without a restatement.
            is_whole = (
                self._day(first) <= start and np.isfinite(logs[first, column]) and name not in self.splits
            )
            if (abs(change) if is_whole else change) > _VARIATION:
                row = first + int(np.nan_to_num(np.abs(self._returns[first : last + 1, column])).argmax())
                largest = f"{math.expm1(self._returns[row, column]):+.1%} on {self._day(row)}"
                text = f"the rows of {name} up to {date} were restated, and its largest move is now {largest}"
                yield Disagreement(name, "rows", date, math.nan, text)

    def _against_history(self, restated: Collection[str]) -> Iterator[Disagreement]:
        moves, limits, _ = self._moves
        raw, max_move = self._returns[-len(moves) :], self.inputs.options.guards.max_move or math.inf
        is_severe = np.abs(np.expm1(raw)) > max_move
        names, offset = list(self._closes), len(self._returns) - len(moves)
        for row, column in np.argwhere((np.abs(moves) > limits) | is_severe):
            name, move, date = names[column], moves[row, column], self._day(offset + row)
            is_trusted = date < self.since and name in self.inputs.names and not is_severe[row, column]
            if is_trusted or name not in self.baseline or date <= self.baseline[name].date:
                continue
            # Today's price cannot confirm a spike that was reversed the next day.
            beside = moves[max(row - 1, 0) : row + 2, column]
            is_spike = (np.abs(beside + move) < abs(move) / 3).any()
            if is_spike or name in restated or name in self.splits or not self._is_confirmed(name, move):
                change = math.expm1(raw[row, column])
                text = f"{name} moved {change:+.1%} on {date}, and no other source confirms it"
                yield Disagreement(name, "history", date, math.exp(-move), text)

    def _against_sources(self) -> Iterator[Disagreement]:
        inputs, day = self.inputs, str(self.inputs.as_of)
        used = self._closes | self._quotes
        from_broker = self._far_apart(self._broker_today, used)
        for name in from_broker:
            theirs = self._broker_today[name]
            text = f"the holdings price {name} at {theirs:g}, and the data at {used[name]:g}"
            yield Disagreement(name, "broker", day, theirs / used[name], text)
        for name in self._far_apart(self._quotes, self._closes):
            if name in from_broker or name not in self._broker:
                factor = self._closes[name] / used[name]
                text = f"{inputs.options.quotes} has {name} {1 / factor - 1:+.1%} from the last close"
                yield Disagreement(name, "quote", day, factor, text)

    def _is_confirmed(self, name: str, move: float) -> bool:
        """Whether a second source confirms a move. Only the broker can tell a split from a fall."""
        may_be_split = name in self.inputs.held and is_split_ratio(math.exp(-move))
        sources = [self._broker] if may_be_split else [self._broker, self._quotes]
        return any(self._is_agreed(source, name, move) for source in sources)

    def _is_agreed(self, source: Mapping[str, float], name: str, move: float) -> bool:
        return name in source and abs(math.log(source[name] / self._closes[name])) < min(
            abs(move) / 2, _MOST_GAP
        )

    def _far_apart(self, theirs: Mapping[str, float], ours: Mapping[str, float]) -> list[str]:
        """The names whose prices are further apart in two sources than a few hours of trading explain."""
        (_, limits, market_limit), modelled = self._moves, self.inputs.strategy.instruments
        gaps = {name: math.log(price / ours[name]) for name, price in theirs.items() if ours[name] > 0}
        of_assets = [gap for name, gap in gaps.items() if name in self.inputs.names and name not in modelled]
        common = float(np.median(of_assets)) if len(of_assets) > 2 else 0.0
        common *= abs(common) < max(market_limit, _LEAST_MARKET_GAP)
        most = dict(zip(self._closes, np.clip(limits[-1] / 2, _LEAST_GAP, _MOST_GAP), strict=True))
        return [
            name
            for name, gap in gaps.items()
            if (abs(gap - common) > most[name] if name in self.inputs.names else abs(gap) > _LEAST_RATE_MOVE)
        ]

    @functools.cached_property
    def _moves(self) -> tuple[Array, Array, float]:
        """Recent returns less their market component, their limits, and the limit on the next market move."""
        oldest = min((each.date for each in self.baseline.values()), default=str(self.inputs.date))
        returns = self._returns[max(self.inputs.row(oldest) - _YEAR, 1) :]
        count, is_rate = len(self.inputs.names), np.arange(returns.shape[1]) >= len(self.inputs.names)
        assets = pd.DataFrame(returns[:, :count])
        market = assets.median(axis=1).where(assets.count(axis=1) > 2, 0.0).to_numpy()
        market_limits = _VOLATILITIES * _volatility(np.append(market, 0.0)[:, None])[:, 0]
        # A whole row can be wrong, so the market's own move must be plausible too.
        market = np.where(np.abs(market) > np.fmax(market_limits[:-1], _LEAST_MOVE), 0.0, market)
        clipped = np.clip(np.nan_to_num(returns), -_LEAST_MOVE, _LEAST_MOVE)
        betas = np.clip(market @ clipped / max(float(market @ market), 1e-12), 0.0, 2.0) * ~is_rate
        # The first return after a holiday spans the market's moves on all the days since the last price.
        levels = pd.DataFrame(np.where(np.isnan(returns), np.nan, market.cumsum()[:, None])).ffill()
        moves = returns - betas * (levels - levels.shift().fillna(0.0)).to_numpy()
        limits = np.fmax(_VOLATILITIES * _volatility(moves), np.where(is_rate, _LEAST_RATE_MOVE, _LEAST_MOVE))
        # A `max_move` above its default replaces the volatility limits, to suit assets that often jump.
        is_raised = (self.inputs.options.guards.max_move or 0.0) > (Guards.max_move or 0.0)
        return moves, np.where(is_raised & ~is_rate, np.inf, limits), float(market_limits[-1])

    @functools.cached_property
    def _returns(self) -> Array:
        """Log returns by date, with NaN where there is no price."""
        return np.where(self.inputs.series.isna(), np.nan, np.diff(self.inputs.logs, axis=0, prepend=np.nan))

    def _variation(self, column: int, first: int, last: int) -> float:
        return round(float(np.nansum(self._returns[first + 1 : last + 1, column] ** 2)), 6)

    @property
    def _closes(self) -> dict[str, float]:
        return self.inputs.last_closes

    @functools.cached_property
    def _quotes(self) -> dict[str, float]:
        return {str(asset): quote for asset, quote in self.inputs.quotes.dropna().items()}

    @functools.cached_property
    def _broker_today(self) -> dict[str, float]:
        """The broker's prices, carried forward by the returns if the export is older than the last close."""
        date = self.inputs.export_date or self.inputs.date
        prices = {n: price / self.inputs.path(n, date)[0] for n, price in broker_prices(self.inputs).items()}
        return {name: price for name, price in prices.items() if price > 0}

    @property
    def _broker(self) -> dict[str, float]:
        """The broker's prices, if they are recent enough to confirm the last close."""
        return self._broker_today if (self.inputs.export_date or self.inputs.date) >= self.inputs.date else {}

    def _day(self, row: int) -> str:
        return str(self.inputs.adjusted.index[row].date())


def _volatility(moves: Array) -> Array:
    """Each column's EWMA volatility before each row. Moves are capped, so that one jump hides no other."""
    squares = pd.DataFrame(np.minimum(moves**2, _LEAST_MOVE**2))
    return np.sqrt(squares.ewm(halflife=_HALF_LIFE).mean().shift().to_numpy())
