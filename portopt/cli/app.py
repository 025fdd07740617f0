"""The commands and their flags. Each command's work is imported only when it runs, so --help is quick."""

import atexit
import contextlib
import datetime
import gc
import os
import sys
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


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML configuration file.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where to write. Default: out/NAME/COMMAND beside CONFIG."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in model.structure=r. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON result, for a failure too.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print no progress and no tables.")]
AsOf = Annotated[
    datetime.date | None,
    typer.Option("--as-of", metavar="DATE", parser=_date, help="Use the data up to this date's close."),
]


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


@app.command()
def check(
    config: ConfigPath,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Also write summary.json there.")
    ] = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Validate a configuration and show its data and its account."""
    _run("check", **locals(), out_given=out is not None)


@app.command()
def optimize(
    config: ConfigPath,
    as_of: AsOf = None,
    weights: Annotated[
        Path | None,
        typer.Option("--weights", metavar="FILE", help="Current weights, for turnover and trading costs."),
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Find the optimal weights, beside Markowitz's."""
    _run("optimize", **locals())


@app.command()
def backtest(
    config: ConfigPath,
    workers: Annotated[
        int | None, typer.Option("--workers", metavar="N", help="Local processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(
            "--cache", metavar="DIR", help="Where fits are kept. Default: .portopt-cache by CONFIG."
        ),
    ] = None,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Neither reuse nor keep fits.")] = False,
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Walk the strategy forward through history."""
    _run("backtest", **locals())


@app.command()
def rebalance(
    config: ConfigPath,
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
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write the orders, if a rebalance is due."""
    _run("rebalance", **locals(), out_given=out is not None)


# A negative amount would be taken for a flag.
@app.command(context_settings={"ignore_unknown_options": True})
def record(
    config: ConfigPath,
    words: Annotated[list[str], typer.Argument(metavar="FACT...", help="One of the facts above.")],
    date: Annotated[
        datetime.date | None,
        typer.Option(
            "--date", metavar="DATE", parser=_date, help="The day from which it holds. Default: at once."
        ),
    ] = None,
    note: Annotated[str, typer.Option("--note", metavar="TEXT", help="Your own words, kept with it.")] = "",
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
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
    _run("record", **locals(), out=None)


@app.command()
def history(
    config: ConfigPath,
    number: Annotated[int | None, typer.Option("--run", metavar="N", help="Show this run in full.")] = None,
    last: Annotated[
        int, typer.Option("--last", metavar="N", min=1, help="Rows to print of each table.")
    ] = 20,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Also write the whole tables there as CSV.")
    ] = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """List the ledger's runs and how their forecasts fared."""
    _run("history", **locals(), out_given=out is not None)


@app.command()
def diagnose(
    config: ConfigPath,
    as_of: AsOf = None,
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Test the data, the marginals and the vine."""
    _run("diagnose", **locals())


@app.command()
def risk(
    config: ConfigPath,
    weights: Annotated[
        Path | None,
        typer.Option("--weights", metavar="FILE", help="The portfolio (asset,weight). Default: the optimum."),
    ] = None,
    as_of: AsOf = None,
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Show how bad it can get, and how sure that figure is."""
    _run("risk", **locals())


@app.command()
def plan(
    config: ConfigPath, out: Out = None, overrides: Overrides = None, json: Json = False, quiet: Quiet = False
) -> None:
    """Plan the mix and the spending over many years."""
    _run("plan", **locals())


def _run(command: str, **arguments: Any) -> None:
    from portopt.cli.runner import run_command

    raise typer.Exit(run_command(command, **arguments))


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
