"""One run of a command: its configuration, its folder, and the files and summary that it leaves."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import portopt
from portopt.cli.folder import OutputFolder
from portopt.cli.terminal import Displayed, Terminal
from portopt.core.files import csv_text, json_text
from portopt.core.notes import distinct
from portopt.errors import (
    ConfigError,
    DataError,
    FitError,
    GuardError,
    InfeasibleError,
    PortoptError,
    SolverError,
    UnboundedError,
)

if TYPE_CHECKING:
    from portopt.config import Config
    from portopt.data import MarketData
    from portopt.report import Page

FORMAT_VERSION = 1


class InterruptionError(PortoptError):
    """The user pressed Ctrl-C."""


_EXIT_CODES = {
    InfeasibleError: 3,
    UnboundedError: 3,
    FitError: 4,
    SolverError: 4,
    GuardError: 5,
    InterruptionError: 130,
    PortoptError: 2,
}
_LIBRARIES = ("numpy", "scipy", "pandas", "cvxpy", "highspy", "clarabel", "arch", "pyvinecopulib", "numba")


@dataclass(frozen=True, eq=False)
class Output:
    """What a command prints: `summary` with --json and `display` without, and `warnings` on stderr.

    If the run `is_recorded` in the ledger, the command succeeds even when its output cannot be printed.
    """

    summary: Mapping[str, Any]
    display: Sequence[Displayed]
    warnings: Sequence[str] = ()
    is_recorded: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """The configuration, the output folder and the terminal of one run."""

    command: str
    config_path: Path
    out: Path
    terminal: Terminal
    load: Callable[[], "Config"]
    overrides: Sequence[str] = ()
    input_files: Sequence[Path] = ()

    @functools.cached_property
    def config(self) -> "Config":
        """The configuration. It is read late, so that old results are removed even when it is faulty."""
        return self.load()

    @functools.cached_property
    def folder(self) -> OutputFolder:
        """Where the results go. Every absolute path in the loaded configuration counts as an input."""
        inputs: list[str | Path] = [self.config_path, *self.input_files]
        with contextlib.suppress(PortoptError):  # the command raises it again
            # A plan does not read the objective, which may name the targets that the plan itself writes.
            unread = {"objective": None} if self.command == "plan" else {}
            inputs += _absolute_paths(self.config.to_dict() | unread)
        return OutputFolder(self.out, self.command, inputs)

    @contextlib.contextmanager
    def writing(self, on_failure: Mapping[str, str] | None = None) -> Iterator[None]:
        """Remove the last run's results, and leave only a summary of the error if the block fails.

        The summary is written if the folder held results, or if `on_failure` (more files, by name) is given.
        """
        self.folder.claim()
        try:
            yield
        except BaseException as error:
            if self.folder.was_used or on_failure is not None:
                summary = json_text(failure_summary(self.command, error))
                with contextlib.suppress(PortoptError):
                    self.folder.write({**(on_failure or {}), "summary.json": summary})
            raise

    def spelled_out(self, refusal: GuardError, flags: Sequence[str] = ()) -> GuardError:
        """The refusal with this run's configuration, overrides and `flags` put into its remedies."""
        settings = [word for each in self.overrides for word in ("--set", each)]
        remedies = []
        for remedy in refusal.remedies:
            program, command, _, *own = remedy.command
            # Of two values for one key the later counts, so the remedy's own flags come last.
            rest = [*own, *settings] if command == "record" else [*flags, *settings, *own]
            remedies.append(remedy._replace(command=(program, command, str(self.config_path), *rest)))
        spelled = GuardError(refusal.finding, remedies=remedies)
        spelled.open_orders = refusal.open_orders
        return spelled

    def weights_in(self, path: Path) -> pd.Series:
        """Read the file given as ``--weights``, which takes no options of the reader."""
        try:
            return portopt.read_weights(path, limits=self.config.limits)
        except DataError as error:
            if error.option is None:
                raise
            raise DataError(
                f"{error} (in Python's read_weights). --weights takes no options, so save one portfolio as "
                "a UTF-8 file headed 'asset,weight', with rows such as 'KO,0.25'"
            ) from error

    def summary(
        self, market: "MarketData | None", results: Mapping[str, Any], warnings: Iterable[str] = ()
    ) -> dict[str, Any]:
        """The content of summary.json: the results, and all that is needed to reproduce them."""
        return {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            "status": "ok",
            **results,
            "warnings": list(distinct(warnings)),
            "config": self.config.to_dict(),
            "data": market and {"hash": market.fingerprint, **market.describe()},
            "versions": versions(),
        }

    def html(self, page: "Page") -> str:
        """A report, with the title and the footer that the configuration gives."""
        options = self.config.report
        if options.title:
            subtitle = " · ".join(filter(None, (page.title, page.subtitle)))
            page = dataclasses.replace(page, title=options.title, subtitle=subtitle)
        return dataclasses.replace(page, footer=options.footer or page.footer).html()

    def publish(
        self,
        summary: Mapping[str, Any],
        page: "Page",
        tables: Mapping[str, pd.DataFrame],
        display: Sequence[Displayed],
    ) -> Output:
        """Write the tables (without their index), the report and, last, the summary. Return what to print."""
        files = {f"{name}.csv": csv_text(table) for name, table in tables.items()}
        self.folder.write(files | {"report.html": self.html(page), "summary.json": json_text(summary)})
        return Output(summary, [*display, f"Report and tables: {self.out}"], summary["warnings"])


def _absolute_paths(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [path for item in items for path in _absolute_paths(item)]
    return [value] if isinstance(value, str) and os.path.isabs(value) else []  # noqa: PTH117


def failure_summary(command: str, error: BaseException) -> dict[str, Any]:
    if isinstance(error, KeyboardInterrupt):
        error = InterruptionError("interrupted")
    elif isinstance(error, MemoryError):
        error = ConfigError("out of memory; use fewer scenarios or assets, or a shorter horizon")
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "status": "refused" if isinstance(error, GuardError) else "error",
        "exit_code": next((code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)), 1),
        "error": {"type": type(error).__name__, "message": str(error)},
        **(refusal_details(error) if isinstance(error, GuardError) else {}),
    }


def refusal_details(refusal: GuardError) -> dict[str, Any]:
    """What a script needs to act on a refusal."""
    return {"remedies": [each._asdict() for each in refusal.remedies], "open_orders": refusal.open_orders}


def versions() -> dict[str, str]:
    """The versions of portopt, Python and the libraries that shape the numbers."""
    libraries = {name: _version(name) for name in _LIBRARIES}
    return {"portopt": portopt.__version__, "python": platform.python_version(), **libraries}


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"
