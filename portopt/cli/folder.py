"""The output folder of a command. It holds the results of the last run.

A hidden manifest names the command and the files that it wrote. No other file is replaced or removed.
"""

import contextlib
import glob
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from portopt.core.files import PRIVATE, Permissions, json_text, permissions_of, write_atomically
from portopt.errors import ConfigError, DataError, listing

MANIFEST = ".portopt.json"

# The usual tables of each command. They are checked before the work starts, and they identify the results in
# a folder that has no manifest. Any other table is checked when it is written.
_TABLES = {
    "optimize": "weights frontier",
    "backtest": "returns weights trades costs values forecasts events metrics differences forecast_tests "
    "sweep factors",
    "diagnose": "statistics ljung_box correlations candidates coefficients pairs simulation rolling families "
    "vines vine_tests vine_edges",
    "risk": "measures contributions cross_checks shocks replays falls ahead horizons sensitivities "
    "stress_parts trades",
    "plan": "weights targets policy comparison stresses trade_off",
    "rebalance": "orders open-orders cancel conversions",
    "history": "runs forecasts breaches orders facts",
}
_OTHER_FILES = {
    "check": ["summary.json"],
    "history": [],
    "rebalance": ["report.html", "summary.json", "DRY-RUN.txt"],
}
ABOUT_THE_ACCOUNT = ("check", "history", "rebalance")


class OutputFolder:
    """The folder of one run. `inputs` are the files, folders and glob patterns that the run may read."""

    def __init__(self, path: Path, command: str, inputs: Iterable[str | Path]) -> None:
        self.path, self.command = path, command
        matches = (match for each in map(str, inputs) for match in (each, *glob.glob(each, recursive=True)))  # noqa: PTH207
        self._inputs = set(map(os.path.realpath, matches))
        self._permissions: dict[str, Permissions] = {}
        self.was_used = False

    def claim(self) -> None:
        """Remove the results of the last run, or refuse the folder, before any work is done."""
        self._make_room(_usual_files(self.command))

    def write(self, files: Mapping[str, str]) -> None:
        """Write these files, by name, in place of all that the command wrote here before."""
        self._make_room(list(files))
        for name in {MANIFEST, *_usual_files(self.command), *files}:
            for left_by_a_killed_run in self.path.glob(f".{name}.{'[0-9a-f]' * 32}.tmp"):
                with contextlib.suppress(OSError):
                    left_by_a_killed_run.unlink()
        manifest = {"command": self.command, "files": list(files), "permissions": self._permissions}
        default = PRIVATE if self.command in ABOUT_THE_ACCOUNT else None
        # The manifest comes first, so that it also covers a run that is killed half way.
        write_atomically(
            {self.path / name: text for name, text in {MANIFEST: json_text(manifest), **files}.items()},
            {self.path / name: self._permissions.get(name, default) for name in files},
        )

    def _make_room(self, names: list[str]) -> None:
        try:
            manifest = _read_json(self.path / MANIFEST) or _inferred_manifest(self.path)
            written = [name for name in manifest.get("files", ()) if Path(name).name == name]
            if manifest.get("command") != self.command and any((self.path / n).is_file() for n in written):
                raise _refusal(f"{self.path} holds the results of `portopt {manifest.get('command')}`")
            if read := [name for name in dict.fromkeys([*names, *written]) if self._is_input(name)]:
                raise _refusal(f"{listing(self.path / name for name in read)} would overwrite an input")
            self.was_used |= bool(written)
            remembered = {name: Permissions(*each) for name, each in manifest.get("permissions", {}).items()}
            self._permissions = remembered | self._permissions
            for name in written:
                self._remove(self.path / name)
            if foreign := [self.path / name for name in names if _has_own_content(self.path / name)]:
                raise _refusal(f"portopt did not write {listing(foreign)}, and will not overwrite your files")
        except OSError as error:
            raise DataError(
                f"cannot write to {self.path}: {error.strerror}; any results there are old ones, "
                "so make it writable or use another folder"
            ) from error

    def _is_input(self, name: str) -> bool:
        return not self._inputs.isdisjoint(map(os.path.realpath, (self.path / name, self.path)))

    def _remove(self, path: Path) -> None:
        """Remove a result and remember its permissions. A link stays, and its target is removed."""
        with contextlib.suppress(FileNotFoundError):  # another run may be removing it too
            if path.is_file():
                self._permissions[path.name] = permissions_of(path)
                path.resolve().unlink()


def _refusal(reason: str) -> ConfigError:
    return ConfigError(f"{reason}; choose another folder with --out")


def _has_own_content(path: Path) -> bool:
    """Whether overwriting would lose data. A link or an empty file only presets a location or a mode."""
    return path.is_file() and not path.is_symlink() and path.stat().st_size > 0


def _usual_files(command: str) -> list[str]:
    tables = [f"{name}.csv" for name in _TABLES.get(command, "").split()]
    return tables + _OTHER_FILES.get(command, ["report.html", "summary.json"])


def _inferred_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a folder that was written before there were manifests, or was copied without it."""
    summary = _read_json(folder / "summary.json")
    if "format_version" in summary and isinstance(command := summary.get("command"), str):
        files = _usual_files(command) if summary.get("status") == "ok" else ["summary.json", "DRY-RUN.txt"]
        return {"command": command, "files": files}
    tables = _usual_files("history")
    files = tables if all((folder / name).is_file() for name in tables) else []
    for orders in folder.glob("run-[0-9]*-orders.csv"):
        files += [orders.name, orders.name.replace("orders", "positions")]
    return {"command": "history", "files": files}


def _read_json(path: Path) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if path.is_file() and isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}
