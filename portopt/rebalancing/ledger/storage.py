"""Opens the ledger's file. There is one writer at a time, and a damaged file is never written to."""

import contextlib
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path, PurePath

from portopt.errors import DataError, GuardError
from portopt.rebalancing import remedies
from portopt.rebalancing.ledger import schema

_log = logging.getLogger(__name__)

_BUSY_SECONDS = 60
_LOCK_POLL_SECONDS = 0.2
_SIGNS_OF_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


@contextlib.contextmanager
def open_for_writing(path: Path, wait_seconds: float) -> Iterator[sqlite3.Connection]:
    """Lock the ledger against other writers, and open it. Create or migrate it if necessary."""
    with _as_data_error(path, "write"), _lock(path, wait_seconds):
        if not path.exists():
            # A new ledger is written atomically, so an empty file is always a sign of damage.
            with open_copy(path) as empty:
                _save(empty, path.resolve())
        with _checked(path) as database:
            database.execute("PRAGMA synchronous = EXTRA")
            if (version := schema.version_of(database)) < len(schema.STEPS):
                _save(database, path.with_name(f"{path.name}.v{version}"), like=path)
                schema.migrate(database)
            yield database


@contextlib.contextmanager
def open_copy(path: Path) -> Iterator[sqlite3.Connection]:
    """A copy of the ledger in memory, at the current version; an empty one if there is no file."""
    with _as_data_error(path, "read"), contextlib.closing(_connect(":memory:")) as copy:
        if path.exists():
            with _checked(path) as database:
                database.backup(copy)
        schema.migrate(copy)
        yield copy


def _save(database: sqlite3.Connection, path: Path, like: Path | None = None) -> None:
    """Copy a database to a file atomically. Only the owner can read it, unless `like` gives the mode."""
    staged = path.with_name(f".{path.name}.tmp")
    staged.unlink(missing_ok=True)
    staged.touch(0o600)
    try:
        with contextlib.closing(_connect(file_address(staged.absolute()))) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            database.backup(copy)
        if like:
            shutil.copymode(like, staged)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)


def file_address(path: PurePath) -> str:
    """An absolute path as a SQLite URI. SQLite refuses a host, so a UNC host goes into the URI's path."""
    address = path.as_uri().removeprefix("file://")
    return f"file://{address}" if address.startswith("/") else f"file:////{address}"


def _connect(address: str, timeout: float = _BUSY_SECONDS) -> sqlite3.Connection:
    return sqlite3.connect(address, timeout, isolation_level=None, uri=True)


@contextlib.contextmanager
def _checked(path: Path) -> Iterator[sqlite3.Connection]:
    # Even a reader asks for write access, which it needs to roll back the half-written run of a killed job.
    with contextlib.closing(_connect(f"{file_address(path.absolute())}?mode=rw")) as database:
        try:
            with database:
                database.execute("BEGIN")
                fault = _fault(database, path)
        except (sqlite3.DatabaseError, UnicodeError) as error:
            if (_code(error) or sqlite3.SQLITE_CORRUPT) not in _SIGNS_OF_DAMAGE:
                raise
            fault = str(error)
        if fault:
            raise DataError(
                f"the ledger {path} is damaged ({fault[:100]}) and was left untouched; restore it from a "
                "backup, or move it away to start a new one"
            )
        yield database


def _fault(database: sqlite3.Connection, path: Path) -> str | None:
    version = schema.version_of(database)
    if version > len(schema.STEPS):
        raise DataError(
            f"the ledger {path} has version {version}, newer than the {len(schema.STEPS)} that this portopt "
            "knows, and was left untouched; upgrade portopt"
        )
    if version < 1 or database.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
        return "it is empty, or no portopt ledger"
    return schema.damage(database)


@contextlib.contextmanager
def _lock(path: Path, wait_seconds: float) -> Iterator[None]:
    """Hold an exclusive transaction on an empty file beside the ledger. It ends if the process dies."""
    lock = Path(f"{os.path.realpath(path)}.lock")
    lock.parent.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + wait_seconds
    with contextlib.closing(_connect(file_address(lock), _LOCK_POLL_SECONDS)) as holder:
        while not _acquired(holder):
            if time.monotonic() >= deadline:
                raise GuardError(
                    f"another job was still using the ledger {path} after {wait_seconds:g} s; let it finish, "
                    "or raise rebalance.wait_seconds",
                    remedies=[remedies.retry("Once it has finished")],
                )
            _log.info("waiting for another job to release %s", path)
        yield


def _acquired(holder: sqlite3.Connection) -> bool:
    try:
        holder.execute("PRAGMA journal_mode = OFF")
        holder.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if _code(error) != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def _code(error: Exception) -> int:
    """SQLite's primary result code, or 0 for an error that is not SQLite's own."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@contextlib.contextmanager
def _as_data_error(path: Path, action: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(
            f"cannot {action} the ledger {path}: {cause}; check the path, the permissions and the free space"
        ) from error
