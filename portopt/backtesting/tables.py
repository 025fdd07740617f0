"""Builds the tables of a `Backtest` from the log of each run."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from portopt.backtesting.attribution import Contributions
from portopt.backtesting.forecasts import recalibrated
from portopt.backtesting.metrics import track_record
from portopt.backtesting.period import period_notes
from portopt.backtesting.records import Log, Payment
from portopt.backtesting.result import Backtest
from portopt.backtesting.rules import rate_warnings
from portopt.backtesting.runs import MAIN, Run, comparison_notes
from portopt.backtesting.setup import Setup
from portopt.core.notes import as_note
from portopt.strategy.instruments import pricing_notes
from portopt.strategy.risk_forecast import CONFIDENCES

_TRADE_COLUMNS = ["date", "strategy", "asset", "reason", "weight_before", "weight_after", "trade", "cost"]


def gather(setup: Setup, logs: Mapping[str, Log], fits: Mapping[str, int]) -> Backtest:
    """Everything that the runs did, by date."""
    dates, assets, main = setup.returns.index.rename("date"), setup.returns.columns, setup.runs[MAIN]
    closes, years = dates[setup.rows], setup.years.to_numpy()[setup.rows[1:]]
    records = {name: pd.DataFrame(track_record(log.closes, years), closes[1:]) for name, log in logs.items()}
    return Backtest(
        returns=pd.DataFrame({name: record["return"] for name, record in records.items()}),
        weights=_stack(_targets(name, log, dates, assets) for name, log in logs.items()),
        trades=_stack([_trades(name, log, dates, assets) for name, log in logs.items()]),
        forecasts=_stack(
            table
            for name, log in logs.items()
            for table in _forecasts(name, setup.runs.get(name, main), log, records[name])
        ),
        holdings=pd.DataFrame(np.array(logs[MAIN].held), closes, assets, copy=False),
        cash_returns=pd.DataFrame({name: record["cash_return"] for name, record in records.items()}),
        sweep_settings=pd.DataFrame.from_dict(setup.swept, orient="index"),
        fits=dict(fits),
        splits=main.backtest.splits,
        lag=main.backtest.lag or 0,
        factors=_factors(logs, dates),
        costs=_stack(_payments(name, log, dates).drop(columns="money") for name, log in logs.items()),
        values=pd.DataFrame(
            {name: [each.value for each in log.closes] for name, log in logs.items()}, closes
        ),
        selections=setup.selector.table() if setup.selector else None,
        groups=setup.groups,
        _events=_stack(_events(name, log, dates) for name, log in logs.items()),
        _records=records,
        _contributions={
            name: _contributions(log, _payments(name, log, dates), closes, assets)
            for name, log in logs.items()
            if name not in setup.swept
        },
        _input_notes=period_notes(main, dates, setup.rows) + comparison_notes(main) + pricing_notes(main),
        _input_warnings=rate_warnings(main, dates[-1]),
    )


def _stack(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True).sort_values("date", kind="stable", ignore_index=True)


def _per_asset(name: str, dates: pd.DatetimeIndex, assets: pd.Index, **columns: Any) -> pd.DataFrame:
    """A row per date and asset, from columns that hold an array per date."""
    labels = {"date": dates.repeat(len(assets)), "strategy": name, "asset": np.tile(assets, len(dates))}
    return pd.DataFrame(labels | {column: np.ravel(values) for column, values in columns.items()})


def _targets(name: str, log: Log, dates: pd.DatetimeIndex, assets: pd.Index) -> pd.DataFrame:
    decided = dates[[row for row, _ in log.targets]]
    return _per_asset(name, decided, assets, weight=[target for _, target in log.targets])


def _factors(logs: Mapping[str, Log], dates: pd.DatetimeIndex) -> pd.DataFrame | None:
    tables = {(dates[row], name): table for name, log in logs.items() for row, table in log.factors}
    return _stack([pd.concat(tables, names=["date", "strategy"]).reset_index()]) if tables else None


def _trades(name: str, log: Log, dates: pd.DatetimeIndex, assets: pd.Index) -> pd.DataFrame:
    table = _per_asset(
        name,
        dates[[trade.row for trade in log.fills]],
        assets,
        reason=np.repeat([trade.reason for trade in log.fills], len(assets)),
        weight_before=[trade.before for trade in log.fills],
        weight_after=[trade.after for trade in log.fills],
        trade=[trade.amounts for trade in log.fills],
        cost=[trade.costs for trade in log.fills],
    )
    return table.loc[table["trade"] != 0, _TRADE_COLUMNS]


def _payments(name: str, log: Log, dates: pd.DatetimeIndex) -> pd.DataFrame:
    table = pd.DataFrame([each for each in log.payments if each.cost], columns=list(Payment._fields))
    table.insert(0, "date", dates[table.pop("row").tolist()])
    table.insert(1, "strategy", name)
    return table.astype({"kind": str, "cost": float, "money": float, "on_holdings": bool})


def _contributions(log: Log, payments: pd.DataFrame, closes: pd.Index, assets: pd.Index) -> Contributions:
    figures, periods = pd.DataFrame(log.closes), closes[1:]
    opening, invested = (figures[name].to_numpy()[:-1, None] for name in ("value", "value_after"))
    interest = invested[:, 0] * figures["cash_weight"].to_numpy()[:-1] * figures["cash_return"].to_numpy()[1:]
    paid = payments.pivot_table("money", "date", "kind", "sum", sort=False).reindex(closes[:-1])
    by_factor = pd.concat(log.factor_gains) if log.factor_gains else pd.DataFrame()
    return Contributions(
        weights=pd.DataFrame(log.held[:-1] * (invested / opening), periods, assets, copy=False),
        assets=pd.DataFrame(log.gains[1:] / opening, periods, assets, copy=False),
        cash=pd.Series(interest / opening[:, 0], periods),
        costs=-paid.set_axis(periods).fillna(0.0) / opening,
        factors=by_factor.reindex(periods).fillna(0.0) / opening,
    )


def _forecasts(name: str, run: Run, log: Log, record: pd.DataFrame) -> Iterable[pd.DataFrame]:
    earned = record["return"]
    interest = np.array([close.cash_weight for close in log.closes[:-1]]) * record["cash_return"].to_numpy()
    risks = np.array(log.risks) - interest[:, None, None]
    for level, confidence in enumerate(CONFIDENCES):
        var, cvar = risks[:, level].T
        if run.backtest.recalibrate is not None:
            var, cvar = recalibrated(var, cvar, -earned.to_numpy(), confidence, run.backtest.recalibrate)
        labels = {"date": earned.index, "strategy": name, "confidence": confidence}
        yield pd.DataFrame(labels | {"var": var, "cvar": cvar, "realised_return": earned.to_numpy()})


def _events(name: str, log: Log, dates: pd.DatetimeIndex) -> pd.DataFrame:
    events = sorted(set(log.events))
    notes = ((each.kind, as_note(each.message), each.cause) for each in events)
    rows = [(kind, str(note), cause, note.topic, str(note.asset)) for kind, note, cause in notes]
    table = pd.DataFrame(rows, columns=["event", "message", "cause", "topic", "asset"], dtype=str)
    table.insert(0, "date", dates[[event.row for event in events]])
    table.insert(1, "strategy", name)
    return table
