"""Writes runs and facts to the ledger's tables, and reads them back. Rows are only ever added."""

import datetime
import json
import sqlite3
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from portopt.core.spec import plain
from portopt.rebalancing.ledger import schema
from portopt.rebalancing.replay.facts import Fact
from portopt.rebalancing.result import COLUMNS, Rebalance, rows_of, table_of

_DATES = ("as_of", "date", "decision_date", "delivered_on", "last_run_on")
_SENTENCES = ("crossed", "warnings", "notes")
_SINCE_VERSION_3 = ("unsettled", "checked_prices", "stated")
_JSON = ("config", "seed", "model", "balances", "details", *_SINCE_VERSION_3, *_SENTENCES)
_IDENTITY = ("as_of", "prices_hash", "holdings_hash", "config_hash", "outcome", "message", "unrecorded_flow")
KNOWN = "outcome IN ('rebalanced', 'not_due') AND cash_in_doubt IS NULL"
"""The SQL condition for the runs that accepted the holdings."""

_NEWEST = "run = (SELECT max(run) FROM runs) AND run NOT IN (SELECT run FROM facts)"


@dataclass(frozen=True)
class Records:
    """The runs and facts in an open ledger."""

    database: sqlite3.Connection
    _loaded_tables: dict[int, dict[str, Any]] = field(default_factory=dict)

    def add(self, result: Rebalance) -> Rebalance:
        """Record a run in one transaction. A repeat of the last run is not added, unless it rebalances."""
        same = " AND ".join(f"{name} IS ?" for name in _IDENTITY)
        values = [_stored(name, getattr(result, name)) for name in _IDENTITY]
        if result.outcome != "rebalanced" and (last := self.newest(f"{_NEWEST} AND {same}", *values)):
            return replace(result, run=last.run, recorded_at=last.recorded_at, repeated=True)
        result = replace(result, recorded_at=_now())
        with self.database:
            self.database.execute("BEGIN IMMEDIATE")
            columns = [name for _, name, *_ in self.database.execute("PRAGMA table_info(runs)")]
            run = self._insert("runs", {name: _stored(name, getattr(result, name)) for name in columns})
            for table in COLUMNS:
                for line, row in enumerate(rows_of(getattr(result, table))):
                    self._insert(table, dict(zip(_columns(table), row, strict=True), run=run, line=line))
            schema.seal(self.database, run)
        return replace(result, run=run)

    def mark_delivered(self, result: Rebalance, day: datetime.date) -> Rebalance:
        """Record that a run's orders were handed over."""
        assert result.run is not None
        with self.database:
            self.database.execute("BEGIN IMMEDIATE")
            self._insert("deliveries", {"run": result.run, "delivered_on": str(day)})
            schema.seal(self.database, result.run)
        return replace(result, delivered_on=day)

    def add_fact(self, fact: Fact) -> Fact:
        """Record a fact, after the last run."""
        last = self.newest("1")
        fact = replace(fact, run=last.run or 0, last_run_on=last.as_of) if last else fact
        fact = replace(fact, recorded_at=_now())
        with self.database:
            self.database.execute("BEGIN IMMEDIATE")
            number = self._insert("facts", {name: _stored(name, each) for name, each in vars(fact).items()})
            schema.seal(self.database, fact.run)
        return replace(fact, number=number)

    def facts(self) -> list[Fact]:
        return [Fact(**row) for row in self._rows("SELECT * FROM facts ORDER BY number")]

    def column(self, query: str, *values: Any) -> list[Any]:
        """The first column of an SQL query."""
        return [row[0] for row in self.database.execute(query, plain(values))]

    def newest(self, condition: str, *values: Any, by: str = "run") -> Rebalance | None:
        """The last run that meets an SQL condition, ordered by the column `by` and then by run number."""
        found = self.select(f"WHERE {condition} ORDER BY {by} DESC, run DESC LIMIT 1", *values)
        return found[0] if found else None

    def select(self, clauses: str, *values: Any) -> list[Rebalance]:
        rows = self._rows(f"SELECT * FROM runs LEFT JOIN deliveries USING (run) {clauses}", *values)
        return [Rebalance(**row, **self._tables(row["run"])) for row in rows]

    def _rows(self, query: str, *values: Any) -> list[dict[str, Any]]:
        cursor = self.database.execute(query, plain(values))
        names = [column[0] for column in cursor.description]
        return [{name: _loaded(name, each) for name, each in zip(names, row, strict=True)} for row in cursor]

    def _tables(self, run: int) -> dict[str, Any]:
        def loaded(table: str) -> pd.DataFrame:
            query = f"SELECT {_names(_columns(table))} FROM {table} WHERE run = ? ORDER BY line"
            return table_of(table, self.database.execute(query, [run]))

        if run not in self._loaded_tables:
            self._loaded_tables[run] = {table: loaded(table) for table in COLUMNS}
        return self._loaded_tables[run]

    def _insert(self, table: str, row: dict[str, Any]) -> int:
        statement = f"INSERT INTO {table} ({_names(row)}) VALUES ({', '.join('?' * len(row))})"
        return self.database.execute(statement, list(row.values())).lastrowid or 0


def stored_json(value: Any) -> str:
    return json.dumps(plain(value), separators=(",", ":"))


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def _columns(table: str) -> list[str]:
    """A table's SQL columns. `run` is the run that wrote the row, so an order's own run is `order_run`."""
    return ["order_run" if column == "run" else column for column in COLUMNS[table]]


def _names(columns: Any) -> str:
    return ", ".join(f'"{column}"' for column in columns)


def _stored(name: str, value: Any) -> Any:
    if name in _JSON:
        return stored_json(value)
    # A message can quote a file name whose bytes are not UTF-8.
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else plain(value)


def _loaded(name: str, value: Any) -> Any:
    if name in _JSON:
        return tuple(json.loads(value)) if name in _SENTENCES else json.loads(value)
    return datetime.date.fromisoformat(value) if name in _DATES and value else value
