"""The ledger's tables, and the migrations that bring an older ledger up to date.

Every release must open the ledgers of earlier releases, so never edit a released step. Append a new step to
`STEPS` instead. A ledger's version is the number of steps that have been applied to it.
"""

import collections
import hashlib
import json
import sqlite3
from typing import Any

APPLICATION_ID = int.from_bytes(b"popt")

_VERSION_1 = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    """CREATE TABLE runs (
        run INTEGER PRIMARY KEY,
        recorded_at TEXT NOT NULL,      -- UTC, ISO 8601
        version TEXT NOT NULL,          -- of portopt
        as_of TEXT NOT NULL,            -- the day of the run
        date TEXT,                      -- of the last prices; null if the inputs could not be read
        decision_date TEXT,             -- the last period that the strategy saw
        frequency TEXT,                 -- of the periods that a horizon counts
        outcome TEXT NOT NULL,          -- rebalanced, not_due, refused or failed
        reason TEXT NOT NULL,
        message TEXT NOT NULL,
        replaces INTEGER REFERENCES runs,
        prices_hash TEXT,
        holdings_hash TEXT,
        config_hash TEXT NOT NULL,
        config TEXT NOT NULL,           -- JSON
        seed TEXT NOT NULL,             -- JSON, as a seed can exceed 64 bits
        model TEXT NOT NULL,            -- JSON
        value REAL,
        cash_before REAL,
        cash_after REAL,
        crossed TEXT NOT NULL,          -- JSON lists of sentences
        warnings TEXT NOT NULL,
        notes TEXT NOT NULL
    )""",
    """CREATE TABLE positions (
        run INTEGER NOT NULL REFERENCES runs,
        line INTEGER NOT NULL,
        asset TEXT NOT NULL,
        price REAL,
        shares_before REAL NOT NULL,
        shares_after REAL NOT NULL,
        "before" REAL,                  -- weights; null for a position that is set aside
        target REAL,
        "after" REAL,
        PRIMARY KEY (run, line)
    ) WITHOUT ROWID""",
    """CREATE TABLE orders (
        run INTEGER NOT NULL REFERENCES runs,
        line INTEGER NOT NULL,
        asset TEXT NOT NULL,
        side TEXT NOT NULL,             -- buy or sell
        shares REAL NOT NULL,
        price REAL NOT NULL,
        value REAL NOT NULL,
        fee REAL NOT NULL,
        PRIMARY KEY (run, line)
    ) WITHOUT ROWID""",
    """CREATE TABLE forecasts (
        run INTEGER NOT NULL REFERENCES runs,
        line INTEGER NOT NULL,
        portfolio TEXT NOT NULL,        -- before, target, after or held
        horizon INTEGER NOT NULL,
        confidence REAL NOT NULL,
        var REAL NOT NULL,
        cvar REAL NOT NULL,
        PRIMARY KEY (run, line)
    ) WITHOUT ROWID""",
    """CREATE TABLE deliveries (        -- a rebalance with no row here was interrupted
        run INTEGER PRIMARY KEY REFERENCES runs,
        delivered_on TEXT NOT NULL
    )""",
    """CREATE TABLE checksums (         -- SQLite checks its structure, but not the values
        run INTEGER PRIMARY KEY REFERENCES runs,
        sha256 TEXT NOT NULL
    )""",
)

_VERSION_2 = (
    "ALTER TABLE runs ADD COLUMN account TEXT /* null in a run of version 1, which followed no orders */",
    "ALTER TABLE runs ADD COLUMN balances TEXT NOT NULL DEFAULT 'null' /* JSON: the rows of cash */",
    "ALTER TABLE runs ADD COLUMN cash_in_doubt REAL",
    "ALTER TABLE positions ADD COLUMN currency TEXT",
    "ALTER TABLE positions ADD COLUMN rate REAL DEFAULT 1.0 /* base money per unit of the currency */",
    "ALTER TABLE positions ADD COLUMN contract_size REAL DEFAULT 1.0",
    "ALTER TABLE positions ADD COLUMN market_value REAL DEFAULT 1.0 /* 0 for a future */",
    "ALTER TABLE orders ADD COLUMN id TEXT",
    "ALTER TABLE orders ADD COLUMN account TEXT",
    "ALTER TABLE orders ADD COLUMN date TEXT /* the day on which to trade */",
    "ALTER TABLE orders ADD COLUMN currency TEXT",
    "ALTER TABLE orders ADD COLUMN limit_price REAL",
    "ALTER TABLE orders ADD COLUMN closing_shares REAL",
    "ALTER TABLE orders ADD COLUMN replaces TEXT /* an order's id */",
    """UPDATE orders SET
        date = (SELECT as_of FROM runs WHERE run = orders.run),
        id = (
            SELECT replace(as_of, '-', '') || '-' || substr(holdings_hash, 1, 6) || 'r' || run
            FROM runs WHERE run = orders.run
        ) || '-' || (line + 1),
        closing_shares = (
            SELECT max(0.0, min(orders.shares, shares_before * (1 - 2 * (orders.side = 'buy'))))
            FROM positions WHERE run = orders.run AND asset = orders.asset
        )""",
    """CREATE TABLE earlier_orders (    -- the orders that were open before a run, as it left them
        run INTEGER NOT NULL REFERENCES runs,
        line INTEGER NOT NULL,
        id TEXT NOT NULL,
        order_run INTEGER NOT NULL REFERENCES runs,
        date TEXT NOT NULL,
        asset TEXT NOT NULL,
        side TEXT NOT NULL,
        shares REAL NOT NULL,
        filled REAL NOT NULL,
        remaining REAL NOT NULL,
        price REAL NOT NULL,
        fee REAL NOT NULL,
        status TEXT NOT NULL,           -- open, partly_filled, filled, cancelled, expired or replaced
        PRIMARY KEY (run, line)
    ) WITHOUT ROWID""",
    """CREATE TABLE changes (           -- how a run explained the holdings
        run INTEGER NOT NULL REFERENCES runs,
        line INTEGER NOT NULL,
        kind TEXT NOT NULL,
        asset TEXT,
        shares REAL,
        amount REAL,
        reference TEXT,                 -- an order's id, or a fact's number
        PRIMARY KEY (run, line)
    ) WITHOUT ROWID""",
    """CREATE TABLE conversions (
        run INTEGER NOT NULL REFERENCES runs,
        line INTEGER NOT NULL,
        sell TEXT NOT NULL,
        sell_amount REAL NOT NULL,
        buy TEXT NOT NULL,
        buy_amount REAL NOT NULL,
        PRIMARY KEY (run, line)
    ) WITHOUT ROWID""",
    """CREATE TABLE facts (             -- what the operator put on the record
        run INTEGER NOT NULL,           -- the last one before it, or 0
        number INTEGER PRIMARY KEY,
        recorded_at TEXT NOT NULL,
        kind TEXT NOT NULL,
        details TEXT NOT NULL,          -- JSON
        date TEXT,                      -- from which it holds; null for at once
        last_run_on TEXT,
        note TEXT NOT NULL
    )""",
)

_VERSION_3 = (
    "ALTER TABLE runs ADD COLUMN unsettled TEXT NOT NULL DEFAULT '[]' /* JSON: payments still to settle */",
    "ALTER TABLE runs ADD COLUMN unrecorded_flow REAL",
    "ALTER TABLE runs ADD COLUMN checked_prices TEXT NOT NULL DEFAULT 'null' /* JSON */",
    "ALTER TABLE runs ADD COLUMN stated TEXT NOT NULL DEFAULT 'null' /* JSON: the keys that the user gave */",
)

STEPS: tuple[tuple[str, ...], ...] = (_VERSION_1, _VERSION_2, _VERSION_3)

_SEALED_SINCE = {
    1: ("runs", "positions", "orders", "forecasts", "deliveries"),
    2: ("earlier_orders", "changes", "conversions", "facts"),
}


def version_of(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA user_version").fetchone()[0]


def migrate(database: sqlite3.Connection) -> None:
    """Apply the missing steps in one transaction."""
    if steps := STEPS[version_of(database) :]:
        with database:
            database.execute("BEGIN IMMEDIATE")
            for step in steps:
                for statement in step:
                    database.execute(statement)
            database.execute(f"PRAGMA user_version = {len(STEPS)}")
            seal(database)


def seal(database: sqlite3.Connection, run: int | None = None) -> None:
    """Store the checksum of one run's rows, or of every run's."""
    database.executemany("INSERT OR REPLACE INTO checksums VALUES (?, ?)", _checksums(database, run).items())


def damage(database: sqlite3.Connection) -> str | None:
    """Describe the first fault in a database's structure or checksums. None if there is no fault."""
    finding = database.execute("PRAGMA integrity_check(1)").fetchone()[0]
    if finding != "ok":
        return finding.splitlines()[-1]
    stored, found = dict(database.execute("SELECT run, sha256 FROM checksums")), _checksums(database)
    for run in {**stored, **found}:
        if stored.get(run) != found.get(run):
            return f"run {run} is not as it was recorded"
    return None


def _checksums(database: sqlite3.Connection, run: int | None = None) -> dict[int, str]:
    """Each run's SHA-256. A ledger is checked before migration, so this must work on every version."""
    version = version_of(database)
    tables = [table for since, added in _SEALED_SINCE.items() if since <= version for table in added]
    rows: dict[int, list[list[Any]]] = collections.defaultdict(lambda: [[] for _ in tables])
    where, values = ("", ()) if run is None else ("WHERE run = ?", (run,))
    for at, table in enumerate(tables):
        for row in database.execute(f"SELECT * FROM {table} {where} ORDER BY 1, 2", values):
            rows[row[0]][at].append(row)
    encode = json.JSONEncoder(default=repr).encode
    return {number: hashlib.sha256(encode(each).encode()).hexdigest() for number, each in rows.items()}
