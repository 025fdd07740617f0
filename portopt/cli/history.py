"""``portopt history``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.rebalance import describe, order_file, order_table
from portopt.cli.terminal import Displayed, table
from portopt.core.files import csv_text
from portopt.data import MarketData
from portopt.errors import DataError
from portopt.rebalancing import Ledger, Rebalance, read_ledger
from portopt.rebalancing.result import OPEN

_FORECAST_FORMATS = {"confidence": ".1%", "var": ".2%", "cvar": ".2%", "realised_return": "+.2%"}


def run(job: Job, number: int | None, last: int, out_given: bool) -> Output:
    path = job.config.rebalance.ledger
    ledger = read_ledger(path) if path.exists() else Ledger(())
    market, warnings = _market(job)
    forecasts = ledger.forecasts(market)
    results: Mapping[str, Any]
    if number is None:
        tables = {
            "runs": ledger.table().reset_index(),
            "forecasts": forecasts,
            "breaches": _breaches(forecasts),
            "orders": ledger.orders(),
            "facts": _facts(ledger),
        }
        results = {name: each.to_dict("records") for name, each in tables.items()}
        display = _overview(tables, last) if ledger.runs else [f"No runs yet in a ledger at {path}."]
    else:
        chosen, forecasts = ledger.run(number), forecasts[forecasts["run"] == number]
        tables = {f"run-{number}-orders": order_file(chosen), f"run-{number}-positions": chosen.positions}
        orders = ledger.orders().query("run == @number")
        results = {
            "run": chosen.to_dict(),
            "forecasts": forecasts.to_dict("records"),
            "orders": orders.to_dict("records"),
        }
        display = _in_full(chosen, forecasts) + [order_table(orders, "Its orders now")] * bool(len(orders))
    if out_given:
        job.folder.write({f"{name}.csv": csv_text(each) for name, each in tables.items()})
        display.append(f"Tables: {job.out}")
    return Output(job.summary(market, results, warnings), display, warnings)


def _market(job: Job) -> tuple[MarketData | None, list[str]]:
    """The data, or a warning if it cannot be read. The ledger must be readable without prices."""
    try:
        return job.config.load_data(), []
    except DataError as error:
        return None, [f"The forecasts cannot be compared with realised returns: {error}."]


def _facts(ledger: Ledger) -> pd.DataFrame:
    rows = [(fact.number, fact.run, fact.recorded_at, fact.kind, str(fact)) for fact in ledger.facts]
    return pd.DataFrame(rows, columns=["number", "run", "recorded_at", "kind", "text"])


def _breaches(forecasts: pd.DataFrame) -> pd.DataFrame:
    judged = forecasts.dropna(subset="realised_return").groupby(["portfolio", "horizon", "confidence"])
    counts = judged["breach"].agg(forecasts="size", breaches="sum").reset_index()
    return counts.assign(expected=counts["forecasts"] * (1 - counts["confidence"]))


def _overview(tables: Mapping[str, pd.DataFrame], last: int) -> list[Displayed]:
    runs, forecasts, breaches, orders, facts = tables.values()
    listed = runs.tail(last).set_index("run").drop(columns=["message", "replaces"])
    stopped = runs.tail(last).query("outcome in ('refused', 'failed')")
    shown: list[Displayed] = [table(listed, _title("Runs", runs, last), {"value": ",.2f", "turnover": ".1%"})]
    if len(stopped):
        shown.append(
            "\n".join(f"Run {each.run} {each.outcome}: {each.message}" for each in stopped.itertuples())
        )
    if len(still_open := orders[orders["status"].isin(OPEN)]):
        shown.append(order_table(still_open, "Open orders"))
    if len(facts):
        shown.append(
            table(facts.tail(last).set_index("number")[["run", "text"]], _title("Facts", facts, last), "")
        )
    if len(forecasts):
        shown.append(_forecast_table(forecasts, last))
    if len(breaches):
        formats = {"confidence": ".1%", "expected": ".1f"}
        shown.append(table(breaches.set_index("portfolio"), "Losses beyond the VaR", formats))
    return shown


def _in_full(run: Rebalance, forecasts: pd.DataFrame) -> list[Displayed]:
    facts = {
        "Recorded": f"{run.recorded_at} by portopt {run.version}",
        "Prices": run.date and f"of {run.date}, hash {run.prices_hash}",
        "Holdings": run.holdings_hash and f"hash {run.holdings_hash}",
        "Settings": f"seed {run.seed}, model {run.config['model']['type']}, hash {run.config_hash}",
        "Replaces": run.replaces and f"run {run.replaces}",
        "Handed over": run.outcome == "rebalanced" and (run.delivered_on or "never: the job was interrupted"),
    }
    lines = [f"{name}: {fact}" for name, fact in facts.items() if fact]
    lines += [f"Warning: {each}" for each in run.cautions] + [f"Note: {each}" for each in run.notes]
    judged = [_forecast_table(forecasts, len(forecasts))] if len(forecasts) else []
    return [f"Run {run.run}, as of {run.as_of}: {run.outcome}", *describe(run), *judged, "\n".join(lines)]


def _forecast_table(forecasts: pd.DataFrame, last: int) -> Displayed:
    shown = forecasts.tail(last).set_index("run")
    shown["breach"] = shown["breach"].map({True: "yes", False: "no"})
    return table(shown, _title("Forecasts and what happened", forecasts, last), _FORECAST_FORMATS)


def _title(name: str, rows: pd.DataFrame, last: int) -> str:
    return f"{name} (last {last} of {len(rows):,})" if len(rows) > last else name
