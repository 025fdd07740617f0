"""`read_ledger`: past runs, and their forecasts beside the realised returns."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portopt.data import MarketData
from portopt.errors import DataError
from portopt.rebalancing.ledger.records import Records
from portopt.rebalancing.ledger.storage import open_copy
from portopt.rebalancing.replay.facts import Fact, in_force, listed
from portopt.rebalancing.replay.known_account import KnownAccount, orders_table
from portopt.rebalancing.result import Rebalance, rows_of, table_of

_LISTED = ("run", "as_of", "date", "outcome", "reason", "value", "turnover", "replaces", "message")
_COMPARED = ("run", "date", "portfolio", "horizon", "confidence", "var", "cvar", "realised_return")


@dataclass(frozen=True, eq=False, repr=False)
class Ledger:
    """Every run and every fact that a ledger held when it was read, oldest first."""

    runs: Sequence[Rebalance]
    facts: Sequence[Fact] = ()

    def run(self, number: int) -> Rebalance:
        """One run, by its number."""
        for run in self.runs:
            if run.run == number:
                return run
        known = f"choose from 1 to {len(self.runs)}" if self.runs else "it has none yet"
        raise DataError(f"the ledger has no run {number}; {known}")

    def table(self) -> pd.DataFrame:
        """A row for each run. A rebalance whose orders were never handed over is shown as ``interrupted``."""
        table = pd.DataFrame([[getattr(run, name) for name in _LISTED] for run in self.runs], columns=_LISTED)
        table.insert(5, "orders", [len(run.orders) for run in self.runs])
        table.loc[[_is_interrupted(run) for run in self.runs], "outcome"] = "interrupted"
        return table.astype({"value": float, "replaces": "Int64"}).set_index("run")

    def orders(self) -> pd.DataFrame:
        """A row for each order ever made, with its fills and its status as last known."""
        rows: dict[str, list[Any]] = {}
        known: KnownAccount | None = None
        for run in self.runs:
            if run.outcome in ("rebalanced", "not_due") and run.cash_in_doubt is None:
                seen = KnownAccount.left_by(run)
                if run.account is None and known:
                    seen = known.followed_to(seen, replaced=run.outcome == "rebalanced")
                rows |= {
                    row[0]: row for row in (*rows_of(orders_table(seen.orders)), *rows_of(run.earlier_orders))
                }
                known = seen
        if known:
            cancelled = known.ended(listed(in_force(self.facts), "cancel"), "cancelled").orders
            rows |= {row[0]: row for row in rows_of(orders_table(cancelled)) if row[-1] == "cancelled"}
        return table_of("earlier_orders", rows.values())

    def forecasts(self, market: MarketData | None = None) -> pd.DataFrame:
        """The forecasts of the portfolio that each run left, beside its return in the periods after.

        `date` is the last period that the forecast saw. For each date only the last forecast counts.
        `realised_return` is that of the recorded weights, before fees. It is NaN until the horizon has
        passed, and where `market` lacks a return that it needs or has another frequency.
        """
        rows = [row for run in self.runs if not _is_interrupted(run) for row in _compared(run, market)]
        table = pd.DataFrame(rows, columns=_COMPARED).astype({"var": float, "realised_return": float})
        table = table.drop_duplicates(["date", "portfolio", "confidence"], keep="last")
        breach = (-table["realised_return"] > table["var"]).astype("boolean")
        table["breach"] = breach.mask(table["realised_return"].isna())
        return table.sort_values(["date", "run"], kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        return f"Ledger({len(self.runs):,} runs)"


def read_ledger(path: str | os.PathLike[str]) -> Ledger:
    """Read a ledger of this or any earlier version, without changing it.

    Parameters
    ----------
    path
        The SQLite file.
    """
    if not os.path.lexists(path):
        raise DataError(f"there is no ledger at {path}; the first rebalance creates it")
    with open_copy(Path(path)) as database:
        records = Records(database)
        return Ledger(tuple(records.select("ORDER BY run")), tuple(records.facts()))


def _is_interrupted(run: Rebalance) -> bool:
    return run.outcome == "rebalanced" and run.delivered_on is None


def _compared(run: Rebalance, market: MarketData | None) -> Iterator[tuple[Any, ...]]:
    for portfolio, horizon, *figures in run.forecasts.itertuples(index=False):
        if portfolio in ("after", "held"):
            realised = _realised(run, market, horizon) if market else np.nan
            yield run.run, run.decision_date, portfolio, horizon, *figures, realised


def _realised(run: Rebalance, market: MarketData, horizon: int) -> float:
    held = run.positions[run.positions["after"].abs() > 0]
    start = int(market.returns.index.searchsorted(pd.Timestamp(run.decision_date) + pd.Timedelta(days=1)))
    ahead = market.returns.iloc[start : start + horizon].rename(columns=str).reindex(columns=held["asset"])
    # The next return covers a gap within the horizon. A gap at its end leaves the return unknown.
    if run.frequency != market.frequency or start == 0 or len(ahead) < horizon or ahead.iloc[-1].hasnans:
        return np.nan
    return float((np.nanprod(1 + ahead.to_numpy(), axis=0) - 1) @ held["after"].to_numpy())
