"""Writing files atomically, and writing JSON and CSV safely."""

import contextlib
import json
import os
import stat
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from portopt.core.spec import plain
from portopt.errors import DataError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Permissions(NamedTuple):
    """A file's mode and owners. An owner of -1 is left to the system."""

    mode: int
    user: int = -1
    group: int = -1


PRIVATE = Permissions(0o600)


def permissions_of(path: Path) -> Permissions:
    """The permissions of an existing file, or of the target of a link."""
    status = path.stat()
    return Permissions(stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid)


def write_atomically(
    contents: Mapping[Path, str | bytes], new: Permissions | Mapping[Path, Permissions | None] | None = None
) -> None:
    """Write every file in full under a temporary name, and only then rename them all, in order.

    An existing file keeps its permissions, and a symbolic link is followed. `new` gives the permissions of
    files that do not exist yet: one for all, or one by path. By default they follow the umask.
    """
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                path.write_bytes(data)
                continue
            target = Path(os.path.realpath(path))
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
            wanted = new.get(path) if isinstance(new, Mapping) else new
            _create(staged[path], data, permissions_of(target) if target.exists() else wanted)
        for path, temporary in staged.items():
            temporary.replace(os.path.realpath(path))
    except OSError as error:
        advice = "close any program that has it open" if isinstance(error, PermissionError) else "free space"
        raise DataError(f"cannot write {path}: {error.strerror}; {advice} or use another folder") from error
    finally:
        for temporary in staged.values():
            with contextlib.suppress(OSError):
                temporary.unlink()
    for folder in {temporary.parent for temporary in staged.values()}:
        _sync_folder(folder)


def _create(path: Path, content: bytes, permissions: Permissions | None) -> None:
    path.touch(0o666 if permissions is None else 0o600, exist_ok=False)
    with path.open("wb") as file:
        if permissions is not None and os.name == "posix":
            # Only root may change a file's user, and some mounts have no permissions at all.
            for owners in ((-1, permissions.group), (permissions.user, -1)):
                with contextlib.suppress(OSError):
                    os.chown(path, *owners)
            with contextlib.suppress(OSError):
                path.chmod(permissions.mode)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    """Make the new names survive a power cut, where the system can: Windows and some mounts cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def json_text(value: Any) -> str:
    """Strict JSON: no NaN and no infinity."""
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, without its index. Text that a spreadsheet would run as a formula is escaped."""
    safe = table.rename(columns=_escape_formula)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "M" or isinstance(dtype, pd.StringDtype):
            # Each distinct date or name is then converted only once.
            safe.isetitem(position, safe.iloc[:, position].astype("category"))
        if pd.api.types.is_string_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype):
            safe.isetitem(position, safe.iloc[:, position].map(_escape_formula))
    return safe.to_csv(index=False, lineterminator="\n")


def _escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
