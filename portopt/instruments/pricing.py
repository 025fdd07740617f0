"""`Pricing`: the price histories of a strategy's instruments, and the risk factors that they depend on."""

import dataclasses
import datetime
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.dated import Dated
from portopt.core.limits import Limits
from portopt.core.spec import located
from portopt.data import MarketData
from portopt.data.dated_files import with_files_read
from portopt.errors import ConfigError
from portopt.instruments.base import Instrument
from portopt.instruments.days import as_days
from portopt.instruments.inputs import InputLevels, factor_moves
from portopt.instruments.repricing import Contract, Repricing, without_drift
from portopt.instruments.track import Track
from portopt.models.base import FittedModel

_DECIMALS_OF_A_FACTOR = 10


class ContractEvent(NamedTuple):
    """An ``income``, an ``expiry`` or a ``roll`` of the contract with these `terms`.

    `amount` is the cash paid on one unit or, for a roll, the price at which the old contract is sold.
    """

    date: datetime.date
    name: Hashable
    kind: str
    amount: float
    terms: str


@dataclass(frozen=True, eq=False, repr=False)
class Pricing:
    """The history of each instrument and risk factor. With no instruments, its methods change nothing.

    Attributes
    ----------
    dates, tracks
        The dates of the data's returns, and each instrument's history on those dates.
    factors
        A column for each risk factor: the relative changes of a volatility, or the changes of a yield.
    drivers
        For each instrument, the column of the model that moves each of its levels.
    """

    dates: pd.Index = field(default_factory=lambda: pd.DatetimeIndex([]))
    tracks: Mapping[Hashable, Track] = field(default_factory=dict)
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    drivers: Mapping[Hashable, Mapping[str, Hashable]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        instruments: Mapping[str, Instrument],
        market: MarketData,
        rolls: Callable[[Instrument], np.ndarray],
        limits: Limits,
    ) -> Self:
        """Price the instruments on a market's dates. `rolls` marks each instrument's scheduled rolls."""
        tracks: dict[Hashable, Track] = {}
        drivers: dict[Hashable, dict[str, Hashable]] = {}
        factors: dict[bytes, tuple[str, Array]] = {}
        files: dict[Dated, Dated] = {}
        inputs = InputLevels(market)
        for name, stated in instruments.items():
            with located("instruments", name):
                if name in market.returns.columns:
                    raise ConfigError("the data has an asset of this name; choose another")
                instrument = with_files_read(stated, limits, files)
                levels, underlying = inputs.of(instrument), inputs.underlying(instrument)
                tracks[name] = Track.of(instrument, levels, rolls(instrument))
            drivers[name] = {} if underlying is None else {"spot": underlying}
            for level, moves in factor_moves(instrument, levels).items():
                # Histories that move alike, such as two multiples of one index, are one factor.
                key = (np.nan_to_num(moves).round(_DECIMALS_OF_A_FACTOR) + 0.0).tobytes()
                drivers[name][level] = factors.setdefault(key, (f"{name}.{level}", moves))[0]
        dates = market.returns.index
        return cls(dates, tracks, pd.DataFrame(dict(factors.values()), dates), drivers)

    def __repr__(self) -> str:
        return f"Pricing({list(self.tracks)})"

    def table(self, figure: str) -> pd.DataFrame:
        """One of the tracks' arrays, with a column for each instrument."""
        return pd.DataFrame({name: getattr(track, figure) for name, track in self.tracks.items()}, self.dates)

    def added_to(self, market: MarketData) -> MarketData:
        """The market with a column of returns and of prices for each instrument."""
        prices = self.table("prices")
        return dataclasses.replace(
            market,
            returns=market.returns.join(self.table("returns")),
            prices=None if market.prices is None else market.prices.join(prices),
            closes=None if market.closes is None else market.closes.join(prices),
        )

    def beside(self, history: pd.DataFrame, chosen: pd.Index) -> pd.DataFrame:
        """The past returns of the `chosen` assets and instruments, given the model's `history`."""
        if not self.tracks:
            return history
        return history.join(self.table("returns").fillna(0.0))[chosen]

    def is_open(self, row: int, assets: pd.Index) -> np.ndarray:
        """Whether each asset can be held after a close. An instrument that has expired cannot."""
        return ~assets.isin([name for name, track in self.tracks.items() if not track.is_open[row]])

    def replacements(self, row: int, assets: pd.Index, positions: Array) -> list[tuple[str, Array]]:
        """The amounts bought at a close, or sold if negative, as contracts expire or are rolled."""
        if not any(track.is_replaced[row] for track in self.tracks.values()):
            return []
        settled, sold, bought = np.zeros((3, len(assets)))
        for name, track in self.tracks.items():
            if track.is_replaced[row]:
                at = assets.get_loc(name)
                (settled if track.is_settled[row] else sold)[at] = -positions[at]
                bought[at] = track.is_open[row] * positions[at] * track.prices[row] / track.closing[row]
        return [each for each in (("expiry", settled), ("roll", sold), ("roll", bought)) if each[1].any()]

    def events(self, after: datetime.date, until: datetime.date) -> list[ContractEvent]:
        """What happened to the instruments at the closes between two dates, oldest first."""
        days, events = as_days(self.dates), []
        for row in np.flatnonzero((days > as_days(after)) & (days <= as_days(until))).tolist():
            for name, track in self.tracks.items():
                date, old = self.dates[row].date(), Contract(track.instrument, track.on(row - 1), {})
                if track.income[row] > 0:
                    events.append(ContractEvent(date, name, "income", float(track.income[row]), old.terms))
                if track.is_replaced[row] and track.is_open[row - 1]:
                    kind = "expiry" if track.is_settled[row] else "roll"
                    events.append(ContractEvent(date, name, kind, float(track.closing[row]), old.terms))
        return events

    def modelled(self, chosen: Iterable[Hashable]) -> set[Hashable]:
        """The assets and risk factors that a model must cover, to give the returns of the `chosen`."""
        return {each for name in chosen for each in self.drivers.get(name, {"": name}).values()}

    def on(
        self, date: pd.Timestamp, chosen: pd.Index, model: FittedModel, horizon: int
    ) -> tuple[FittedModel, Repricing]:
        """The model with no drift in its risk factors, and the `Repricing` of its scenarios for `chosen`."""
        if not self.tracks:
            return model, Repricing(chosen)
        row, model = self.dates.get_loc(date), without_drift(model, self.factors.columns, horizon)
        contracts = {
            name: Contract(track.instrument, track.on(row), self.drivers[name])
            for name, track in self.tracks.items()
            if name in chosen
        }
        means = pd.Series(model._expected_growth(horizon) ** (1 / horizon) - 1, model.assets)
        return model, Repricing(chosen, contracts, as_days(self.dates[: row + 1]), model.history, means)
