"""What every command does around its work: load, print, and turn errors into exit codes."""

import contextlib
import importlib
import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from portopt.cli.folder import ABOUT_THE_ACCOUNT
from portopt.cli.job import Job, Output, failure_summary
from portopt.cli.terminal import Terminal
from portopt.core.files import json_text
from portopt.errors import ConfigError, DataError, PortoptError, PortoptWarning


def run_command(
    command: str, config: Path, overrides: list[str] | None, json: bool, quiet: bool, **flags: Any
) -> int:
    """Call `run(job, **flags)` of the command's module."""
    out = flags.pop("out", None)
    if command in ABOUT_THE_ACCOUNT:
        flags["out_given"] = out is not None

    def work(terminal: Terminal) -> Output:
        from portopt.config import load_config

        folder, changes = out or config.parent / "out" / config.stem / command, overrides or ()
        files = [flags[name] for name in ("weights", "holdings") if flags.get(name)]
        job = Job(command, config, folder, terminal, lambda: load_config(config, changes), changes, files)
        # `rebalance` first chooses between its real and its dry-run folder, and then calls `writing` itself.
        writes = flags.get("out_given", True) and command not in ("rebalance", "record")
        with job.writing() if writes else contextlib.nullcontext():
            return importlib.import_module(f"portopt.cli.{command}").run(job, **flags)

    return finish(command, work, json, quiet)


def finish(command: str, work: Callable[[Terminal], Output], json: bool, quiet: bool) -> int:
    """Do the work, print its result or its error, and give the exit code."""
    terminal = Terminal(quiet)
    try:
        # Solvers and extensions may print, and stdout is kept for the result.
        with (
            contextlib.closing(terminal),
            _library_messages(terminal),
            contextlib.redirect_stdout(sys.stderr),
        ):
            output = work(terminal)
        _print(output, terminal, json)
    except (Exception, KeyboardInterrupt) as error:
        if not isinstance(error, PortoptError | MemoryError | KeyboardInterrupt):
            traceback.print_exc()
        return _failure(command, error, terminal, json)
    return 0


def _print(output: Output, terminal: Terminal, json: bool) -> None:
    for warning in output.warnings:
        terminal.warn(warning)
    try:
        if json:
            terminal.write(json_text(output.summary))
        else:
            terminal.show(output.display)
    except DataError as error:
        if not output.is_recorded:
            raise
        terminal.warn(f"{error}.")


def usage_failure(mistake: Any, arguments: list[str]) -> int:
    """Report a mistake in the arguments like any other bad input."""
    command = next((word for word in arguments if not word.startswith("-")), "")
    error = ConfigError(f"{mistake.format_message().rstrip('.')}; see --help")
    return _failure(command, error, Terminal(quiet=True), "--json" in arguments)


def _failure(command: str, error: BaseException, terminal: Terminal, json: bool) -> int:
    summary = failure_summary(command, error)
    terminal.error(summary["error"]["message"])
    if json:
        with contextlib.suppress(DataError):
            terminal.write(json_text(summary))
    return int(summary["exit_code"])


@contextlib.contextmanager
def _library_messages(terminal: Terminal) -> Iterator[None]:
    """Show the library's warnings and log as plain sentences, and hide those of its dependencies."""

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            terminal.warn(record.getMessage())

    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        for name, handler in (("portopt", Relay(logging.WARNING)), ("matplotlib", logging.NullHandler())):
            logging.getLogger(name).addHandler(handler)
            stack.callback(logging.getLogger(name).removeHandler, handler)
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", PortoptWarning)
        warnings.showwarning = lambda message, *origin: terminal.warn(str(message))
        yield
