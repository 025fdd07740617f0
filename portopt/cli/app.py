"""The commands and their flags. Each command's work is imported only when it runs, so --help is quick."""

import atexit
import contextlib
import datetime
import gc
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import portopt

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

# Imports make many lasting objects, which Python's default threshold would search for garbage too often.
_OBJECTS_PER_COLLECTION = 100_000


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2024-06-28") from None


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"portopt {portopt.__version__}")
        raise typer.Exit


def _option(flag: str, metavar: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, **settings)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON result, for a failure too.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print no progress and no tables.")]
AsOf = Annotated[
    datetime.date | None, _option("--as-of", "DATE", "Use the data up to this date's close.", parser=_date)
]


def _common_flags(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML configuration file.")],
    *,
    out: Annotated[
        Path | None, _option("--out", "DIR", "Where to write. Default: out/NAME/COMMAND beside CONFIG.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        _option("--set", "KEY=VALUE", "Override a key, as in model.structure=r. Repeatable."),
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """The arguments of every command that reads a configuration."""


def _command(declared: Callable[..., None]) -> None:
    """Register a command with its own flags and the common ones. The module of its name does the work."""

    def run(**arguments: Any) -> None:
        with contextlib.ExitStack() as stack:
            if name == "backtest" and arguments["scheduler"] is None:
                from portopt.backtesting.workers import open_workers

                # The workers then import their libraries while this process imports its own.
                arguments["workers"] = stack.enter_context(open_workers(arguments["workers"], None))
            from portopt.cli.runner import run_command

            code = run_command(name, **arguments)
        raise typer.Exit(code)

    name, own = declared.__name__, inspect.signature(declared).parameters
    config, *common = inspect.signature(_common_flags).parameters.values()
    # `record` writes no files, and its negative amounts must not be taken for flags.
    common = [flag for flag in common if flag.name not in own and (name, flag.name) != ("record", "out")]
    run.__signature__ = inspect.Signature([config, *own.values(), *common])  # type: ignore[attr-defined]
    app.command(name, help=declared.__doc__, context_settings={"ignore_unknown_options": name == "record"})(
        run
    )


@app.callback()
def portopt_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """CVaR-optimal portfolios from ARMA-GARCH and vine-copula scenarios.

    Exit codes: 0 done, 2 bad configuration or data, 3 infeasible, 4 fit or solver failure, 5 a guard refused.
    """


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write into.")],
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a starter configuration and sample data."""
    from portopt.cli.init import run
    from portopt.cli.runner import finish

    raise typer.Exit(finish("init", lambda terminal: run(folder), json, quiet))


@_command
def check(
    out: Annotated[Path | None, _option("--out", "DIR", "Also write summary.json there.")] = None,
) -> None:
    """Validate a configuration and show its data and its account."""


@_command
def optimize(
    as_of: AsOf = None,
    weights: Annotated[
        Path | None, _option("--weights", "FILE", "Current weights, for turnover and trading costs.")
    ] = None,
) -> None:
    """Find the optimal weights, beside Markowitz's."""


@_command
def backtest(
    workers: Annotated[
        int | None, _option("--workers", "N", "Local processes. Default: one per core.", min=1)
    ] = None,
    scheduler: Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    cache: Annotated[
        Path | None, _option("--cache", "DIR", "Where fits are kept. Default: .portopt-cache by CONFIG.")
    ] = None,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Neither reuse nor keep fits.")] = False,
) -> None:
    """Walk the strategy forward through history."""


@_command
def rebalance(
    as_of: AsOf = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Record nothing, and keep apart from real orders.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Rebalance although none is due.")] = False,
    redo: Annotated[
        bool,
        typer.Option("--redo", help="Give new orders in place of open ones, or for a date that is done."),
    ] = False,
    cash_only: Annotated[
        bool,
        typer.Option("--cash-only", help="Only invest spare cash or raise missing cash, with few trades."),
    ] = False,
) -> None:
    """Write the orders, if a rebalance is due."""


@_command
def record(
    words: Annotated[list[str], typer.Argument(metavar="FACT...", help="One of the facts above.")],
    date: Annotated[
        datetime.date | None,
        _option("--date", "DATE", "The day from which it holds. Default: at once.", parser=_date),
    ] = None,
    note: Annotated[str, _option("--note", "TEXT", "Your own words, kept with it.")] = "",
) -> None:
    """Record a fact about the account in the ledger.

    \b
    split ASSET RATIO       new shares for old, as 2, 3:2 or 1:10
    rename OLD NEW
    transfer ASSET SHARES   in, or out if negative
    flow AMOUNT             a deposit, or a withdrawal if negative
    cancel [ID|ASSET]...    open orders that will not be filled; all by default
    move ASSET DATE         a large move of a price that is real
    freeze ASSET...         do not trade these, until: unfreeze ASSET...
    sell ASSET...           a first rebalance may sell these, though the strategy does not know them
    settings                accept the defaults that an upgrade changed
    accept                  the holdings file is right as it stands
    account                 the ledger is this account's
    undo NUMBER             withdraw a fact
    """


@_command
def history(
    number: Annotated[int | None, _option("--run", "N", "Show this run in full.")] = None,
    last: Annotated[int, _option("--last", "N", "Rows to print of each table.", min=1)] = 20,
    out: Annotated[Path | None, _option("--out", "DIR", "Also write the whole tables there as CSV.")] = None,
) -> None:
    """List the ledger's runs and how their forecasts fared."""


@_command
def diagnose(as_of: AsOf = None) -> None:
    """Test the data, the marginals and the vine."""


@_command
def risk(
    weights: Annotated[
        Path | None, _option("--weights", "FILE", "The portfolio (asset,weight). Default: the optimum.")
    ] = None,
    holdings: Annotated[
        Path | None, _option("--holdings", "FILE", "The portfolio as shares and cash, or a broker's export.")
    ] = None,
    as_of: AsOf = None,
) -> None:
    """Review a portfolio's risk, with intervals and stress tests."""


@_command
def plan() -> None:
    """Plan the mix and the spending over many years."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its code. The `arguments` are by default those of `sys.argv`."""
    if arguments is None:
        arguments = sys.argv[1:]
        if "--json" in arguments and sys.stdout is sys.__stdout__:
            _send_native_output_to_stderr()
        # This skips the garbage collections of Python's shutdown. A program that calls `main` may need them.
        program = sys.orig_argv[-len(sys.argv) :] or [""]
        if Path(program[0]).name in ("portopt", "portopt.exe"):
            atexit.register(gc.freeze)
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        code = app(arguments or ["--help"], prog_name="portopt", standalone_mode=False)
    except Exception as mistake:
        # The class of a usage error depends on the version of typer, but each has this method.
        if not hasattr(mistake, "format_message"):
            raise
        from portopt.cli.runner import usage_failure

        code = usage_failure(mistake, arguments)
    finally:
        gc.set_threshold(*thresholds)
    sys.exit(code or 0)


def _send_native_output_to_stderr() -> None:
    """Compiled solvers and worker processes print to descriptor 1. Only `sys.stdout` keeps the real one."""
    with contextlib.suppress(OSError):  # a stream is closed
        sys.stdout = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
