"""``portopt check``."""

import pandas as pd

from portopt.backtesting.runs import main_run
from portopt.backtesting.setup import set_up
from portopt.cli.job import Job, Output, refusal_details
from portopt.cli.rebalance import describe_account
from portopt.cli.terminal import Displayed, table
from portopt.config import Config
from portopt.core.files import json_text
from portopt.data import MarketData
from portopt.errors import DataError, PortoptError, listing
from portopt.rebalancing.checks.contracts import check_names
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.job import preview
from portopt.strategy.checks import prepared
from portopt.strategy.decision import left_out
from portopt.strategy.instruments import with_instruments
from portopt.strategy.options import timeline_of

_ACCOUNT_KEYS = (
    "account",
    "date",
    "reason",
    "message",
    "value",
    "balances",
    "unsettled",
    "unrecorded_flow",
    "cash_in_doubt",
    "positions",
    "changes",
    "open_orders",
    "notes",
)
_FORMATS = {"shares": ",.12g", "contract_size": ",.12g", "price": ",.8g", "weight": ".2%"}


def run(job: Job, out_given: bool) -> Output:
    config = job.config
    market = config.load_data()
    strategy, priced = with_instruments(config.strategy, market)
    strategy = prepared(strategy, priced, check_splits=False)  # The data's warnings name any split.
    absent = left_out(timeline_of(strategy, priced.returns).excluded(-1))
    described = market.describe()
    dates = market.returns.index if market.prices is None else market.prices.index
    display: list[Displayed] = [
        f"{job.config_path} is valid.",
        table(pd.DataFrame(described["files"]).set_index("path"), "Files", ""),
        f"Assets ({len(described['assets'])}): {listing(described['assets'], most=100)}\n"
        f"Dates: {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, {len(dates):,} rows of {described['kind']}\n"
        f"Frequency: {market.frequency}, {market.periods_per_year:g} periods a year",
        table(pd.DataFrame(described["gaps"]).set_index("asset"), "Gaps", "")
        if described["gaps"]
        else "No gaps.",
        *(f"Note: {note}" for note in (*market.notes, *absent)),
    ]
    account = _account(job, market)
    display += account.display
    warnings = (*market.warnings, *_backtest_faults(config, market), *account.warnings)
    summary = job.summary(market, account.summary, warnings)
    if out_given:
        job.folder.write({"summary.json": json_text(summary)})
        display.append(f"Summary: {job.out / 'summary.json'}")
    return Output(summary, display, summary["warnings"])


def _account(job: Job, market: MarketData) -> Output:
    """Preview the account. Bad holdings give only a warning, as other commands do not read them."""
    config, options = job.config, job.config.rebalance
    if not (options.holdings.exists() or options.ledger.exists()):
        check_names(options, market.returns.columns, market.returns.index[-1].date())
        return Output({"account": None}, [])
    try:
        run, refusal = preview(JobSettings(config.source, config.strategy, options))
    except DataError as error:
        return Output({"account": None}, [], [f"A rebalance would fail: {error}."])
    shown = {key: value for key, value in run.to_dict().items() if key in _ACCOUNT_KEYS} | {"refusal": None}
    warnings = list(run.warnings)
    if refusal:
        refusal = job.spelled_out(refusal)
        shown["refusal"] = {"message": str(refusal), "remedies": refusal_details(refusal)["remedies"]}
        warnings.append(f"A rebalance would be refused: {refusal}")
    held = run.positions.query("shares_before != 0").set_index("asset")[
        ["shares_before", "contract_size", "price", "currency", "before"]
    ]
    held = held.rename(columns={"shares_before": "shares", "before": "weight"})
    held = held.assign(contract_size=held["contract_size"].where(lambda size: size != 1)).dropna(
        axis=1, how="all"
    )
    cash = listing(f"{row} {money:,.2f}" for row, money in (run.balances or {}).items()) or "no cash"
    worth = f"worth {run.value:,.2f}" if run.value else "of uncertain value"
    display = [
        f"Account {run.account} at the prices of {run.date}: {worth}, with {cash}.",
        *[table(held, "Positions", _FORMATS)] * bool(len(held)),
        *describe_account(run),
        *[run.message] * (run.outcome != "refused"),
        *(f"Note: {note}" for note in run.notes if note not in market.notes),
    ]
    return Output({"account": shown}, display, warnings)


def _backtest_faults(config: Config, market: MarketData) -> list[str]:
    """A warning if a backtest would be refused. The other commands can still use such a file."""
    try:
        set_up(market, main_run(config, config.backtest), config.sweep)
    except PortoptError as error:
        if isinstance(error, DataError) and error.option == "splits":
            return []  # The data's warnings already name the split.
        return [f"A backtest would be refused: {error}."]
    return []
