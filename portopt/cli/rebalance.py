"""``portopt rebalance``. An orders.csv in its folder is always the result of the last run there."""

import contextlib
import dataclasses
import datetime
import json
import os
from pathlib import Path

import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed, table
from portopt.core.files import csv_text, json_text
from portopt.data import MarketData
from portopt.errors import GuardError, listing
from portopt.rebalancing import Rebalance
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.job import run_job
from portopt.rebalancing.result import DRY_RUN, NO_ORDERS, shares_text
from portopt.rebalancing.run_plan import RunFlags

_ORDERS = "orders.csv"
_DRY_RUN_MARK = "DRY-RUN.txt"
_OPEN, _TO_CANCEL, _CONVERSIONS = "open-orders.csv", "cancel.csv", "conversions.csv"
_FORMATS = (
    dict.fromkeys(("shares", "filled", "remaining"), ",.12g")
    | dict.fromkeys(("price", "limit_price"), ",.8g")
    | dict.fromkeys(("value", "fee", "amount"), ",.2f")
)


def run(
    job: Job,
    as_of: datetime.date | None,
    dry_run: bool,
    force: bool,
    redo: bool,
    cash_only: bool,
    out_given: bool,
) -> Output:
    given = {"--as-of": as_of, "--out": out_given and job.out}
    switches = {"--dry-run": dry_run, "--force": force, "--redo": redo, "--cash-only": cash_only}
    flags = [word for flag, value in given.items() if value for word in (flag, str(value))]
    flags += [flag for flag, is_on in switches.items() if is_on]
    if dry_run and (not out_given or _holds_real_results(job.out)):
        job = dataclasses.replace(job, out=job.out / "dry-run")
    outputs: list[Output] = []

    def publish(result: Rebalance, market: MarketData, _: bool) -> None:
        outputs.append(_publish(job, result, market))

    with job.writing(on_failure=_mark(dry_run)):
        settings = JobSettings(job.config.source, job.config.strategy, job.config.rebalance)
        job.terminal.progress("Checking the prices and the holdings")
        try:
            run_job(settings, None, as_of, RunFlags(force, redo, cash_only), dry_run, publish)
        except GuardError as error:
            if left := listing(f"{o['side']} {o['remaining']:,.10g} {o['asset']}" for o in error.open_orders):
                job.terminal.warn(f"These orders were open when last checked: {left}.")
            raise job.spelled_out(error, flags) from None
    return outputs[0]


def order_file(result: Rebalance) -> pd.DataFrame:
    """The orders as orders.csv holds them."""
    return _with_plain_shares(result.orders.drop(columns="fee"))


def _with_plain_shares(orders: pd.DataFrame) -> pd.DataFrame:
    counts = orders.columns.intersection(["shares", "closing_shares", "filled", "remaining"])
    return orders.assign(**{name: orders[name].map(shares_text) for name in counts})


def describe_account(result: Rebalance) -> list[Displayed]:
    """What changed in the account, and what became of the earlier orders, for the terminal."""
    shown: list[Displayed] = []
    if len(result.changes):
        shown.append(table(result.changes.set_index("kind"), "Changes in the account", _FORMATS))
    if len(unfilled := result.earlier_orders.query("status != 'filled'")):
        shown.append(order_table(unfilled, "Earlier orders"))
    return shown


def order_table(orders: pd.DataFrame, title: str) -> Displayed:
    """A table of orders, with the shares filled and remaining."""
    return table(orders.set_index("id").drop(columns=["price", "fee"]), title, _FORMATS)


def describe(result: Rebalance) -> list[Displayed]:
    """A run's outcome, orders, weights and risk, for the terminal."""
    shown: list[Displayed] = [*[DRY_RUN] * result.dry_run, result.message, *describe_account(result)]
    if result.outcome != "rebalanced":
        return shown
    if len(result.orders):
        listed = result.orders.set_index("asset")[
            ["side", "shares", "price", "currency", "limit_price", "value", "fee", "id"]
        ]
        shown.append(
            table(listed.dropna(axis=1, how="all"), f"Orders at the prices of {result.date}", _FORMATS)
        )
    else:
        shown.append(NO_ORDERS)
    if len(result.conversions):
        shown.append(table(result.conversions.set_index("sell"), "Currencies to convert", ",.2f"))
    weights = result.weights.dropna().rename_axis(None)
    weights = pd.concat([weights[weights.round(4).any(axis=1)], result.cash_weights.to_frame("CASH").T])
    horizon, confidence = result.risk.iloc[0][["horizon", "confidence"]]
    risk = result.risk[["var", "cvar"]].set_axis(["VaR", "CVaR"], axis=1).rename_axis(None).T
    return [
        *shown,
        table(weights, "Weights"),
        table(risk, f"Risk at {100 * confidence:g}% over {horizon:g} period{'s' * (int(horizon) != 1)}"),
        f"Value {result.value:,.2f}; turnover {result.turnover:.1%}; fees {result.fees:,.2f}; "
        f"cash {result.cash_before:z,.2f} before and {result.cash_after:z,.2f} after.",
    ]


def _publish(job: Job, result: Rebalance, market: MarketData) -> Output:
    from portopt.report.pages.rebalance import rebalance_report

    summary = job.summary(market, result.to_dict(), result.cautions)
    report = job.html(rebalance_report(result, market))
    files = _mark(result.dry_run) | {"report.html": report, "summary.json": json_text(summary)}
    where = f"Report: {job.out / 'report.html'}"
    earlier = result.earlier_orders.drop(columns="fee")
    tables = {
        _OPEN: earlier.loc[result.open_orders.index],
        _TO_CANCEL: earlier[earlier["status"] == "replaced"],
        _CONVERSIONS: result.conversions,
    }
    files |= {name: csv_text(_with_plain_shares(rows)) for name, rows in tables.items() if len(rows)}
    if result.outcome == "rebalanced":
        # The orders are written last, so that their summary is already there when they appear.
        files[_ORDERS] = csv_text(order_file(result))
        where = f"Orders: {job.out / _ORDERS}\n{where}"
    job.folder.write(files)
    return Output(summary, [*describe(result), where], summary["warnings"], is_recorded=not result.dry_run)


def _holds_real_results(folder: Path) -> bool:
    if _has(folder, _DRY_RUN_MARK):
        return False
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads((folder / "summary.json").read_bytes())["command"] == "rebalance":
            return True
    return _has(folder, _ORDERS)


def _has(folder: Path, name: str) -> bool:
    return os.path.lexists(folder / name)


def _mark(dry_run: bool) -> dict[str, str]:
    return {_DRY_RUN_MARK: f"{DRY_RUN}\n"} if dry_run else {}
