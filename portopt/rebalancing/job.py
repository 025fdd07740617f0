"""`rebalance`: one run of the live job, from the inputs to the record."""

from __future__ import annotations

import datetime
import logging
import math
import sqlite3
from collections.abc import Callable
from dataclasses import replace

import portopt
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.spec import plain
from portopt.data import DataSource, MarketData
from portopt.data.frequency import as_date
from portopt.data.remarks import sentences
from portopt.errors import ConfigError, DataError, GuardError, listing
from portopt.models import Historical
from portopt.rebalancing.account.identity import account_name
from portopt.rebalancing.account.state import Order
from portopt.rebalancing.contracts import check_contracts
from portopt.rebalancing.course import Course, Request
from portopt.rebalancing.inputs import Holdings, Inputs, read_inputs
from portopt.rebalancing.ledger.issued import forgotten, note_issued
from portopt.rebalancing.ledger.records import Records
from portopt.rebalancing.ledger.storage import open_copy, open_for_writing
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.past import Past
from portopt.rebalancing.proposal import Proposal, positions_of
from portopt.rebalancing.result import Rebalance, table_of
from portopt.rebalancing.settings import Settings
from portopt.rebalancing.situation import Situation, check_names
from portopt.strategy.calendar.schedule import Refit, Triggers
from portopt.strategy.checks import check_currencies, check_options, data_warnings
from portopt.strategy.decision import Date, Strategy

_log = logging.getLogger(__name__)

_DEFAULT_OPTIONS = RebalanceOptions()


def rebalance(
    data: DataSource | MarketData,
    strategy: Strategy,
    options: RebalanceOptions = _DEFAULT_OPTIONS,
    *,
    holdings: Holdings | None = None,
    as_of: Date = None,
    force: bool = False,
    redo: bool = False,
    cash_only: bool = False,
    dry_run: bool = False,
    deliver: Callable[[Rebalance, MarketData], object] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Rebalance:
    """Work out the orders if a rebalance is due, and record the run in the ledger. Nothing is traded.

    Parameters
    ----------
    data
        Prices. With a `DataSource`, held assets that its `assets` leave out are priced from its files too.
    strategy
        How history becomes a portfolio, and when; a `Config` will do.
    options
        The holdings file, the ledger, the rules of the orders and the guards.
    holdings
        Shares by asset and money as ``CASH``, in place of the file ``options.holdings``.
    as_of
        The day of the run; today by default. Later prices are not seen.
    force
        Rebalance although none is due. The guards still apply.
    redo
        Rebalance a date that is already done, or replace orders that are open. The earlier record stays.
    cash_only
        Only invest spare cash, or raise missing cash, unless the schedule or the risk trigger asks for more.
    dry_run
        Read the ledger if there is one, and write nothing.
    deliver
        Called with the result and its data once the run is recorded, while other jobs still wait. If it does
        not return, the orders count as not handed over, and the next run completes the job.
    limits
        Ceilings on the size of the job.

    Raises
    ------
    GuardError
        If a guard refuses. That is recorded, as is any other failure, and its `remedies` settle it.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, pd.bdate_range("2022-01-03", periods=500), ["A", "B", "C"])
    >>> market = po.MarketData.from_prices(100 * (1 + returns).cumprod())
    >>> strategy = po.Strategy(window=250, model=po.Historical())
    >>> run = po.rebalance(market, strategy, holdings={"CASH": 10_000}, as_of="2023-12-01", dry_run=True)
    >>> run.outcome, run.orders["side"].tolist()
    ('rebalanced', ['buy', 'buy', 'buy'])
    """
    if not isinstance(data, DataSource | MarketData):
        raise ConfigError(
            f"data should be a DataSource or MarketData.from_prices(...), got {type(data).__name__}"
        )
    strategy = strategy.limited(limits)
    day = datetime.date.today() if as_of is None else as_date(as_of)
    run = replace(_blank_run(data, strategy, options, day), dry_run=dry_run)
    with (
        open_copy(options.ledger)
        if dry_run
        else open_for_writing(options.ledger, options.wait_seconds) as ledger
    ):
        records = Records(ledger)
        past = Past(records, day, forgotten(options.ledger, records))
        still_open, stranger = past.open_orders, None
        try:
            strategy = strategy.for_job()
            situation = Situation.of(read_inputs(data, holdings, options, day, strategy), past, dry_run)
            inputs, stranger, still_open = situation.inputs, situation.stranger, situation.last_orders
            run = _with_inputs(run, inputs, strategy)
            check_options(strategy, inputs.market.returns)
            check_currencies(strategy, inputs.market)
            check_contracts(inputs)
            check_names(options, inputs.shares.index, day)
            settings = Settings(data, strategy, options).on(inputs.market.returns)
            run = replace(run, config=settings.to_dict(), config_hash=settings.hash())
            asked = Request(force, redo, cash_only)
            result = Course(run, situation, Proposal(strategy, inputs), settings, asked).result()
        except Exception as error:
            if stranger is None:
                _note_failure(records, run, error, still_open)
            raise
        if not (dry_run or result.repeated):
            result = records.add(result)
        is_to_issue = result.outcome == "rebalanced" and not (dry_run or result.delivered_on)
        if is_to_issue:
            note_issued(options.ledger, result)
        if deliver:
            deliver(result, inputs.market)
        return records.mark_delivered(result, day) if is_to_issue else result


def preview(
    data: DataSource, strategy: Strategy, options: RebalanceOptions
) -> tuple[Rebalance, GuardError | None]:
    """The account as a run on the day of the last prices would see it, and that run's refusal if any.

    No model is fitted, so limits on risk are held against the history. Nothing is written.
    """
    ready = strategy.for_job()
    plain_model = ready.replace(
        model=Historical(), refit=Refit(), views=(), triggers=Triggers(strategy.triggers.drift)
    )
    plain_model = plain_model.replace(
        constraints=[c for c in plain_model.constraints if not c.needs_loadings]
    )
    inputs = read_inputs(data, None, options, datetime.date.today(), ready)
    check_names(options, inputs.shares.index, inputs.date)
    try:
        check_contracts(inputs)
    except ConfigError as error:  # the other commands can use it
        raise DataError(str(error)) from None
    settings = Settings(data, strategy, options)
    with open_copy(options.ledger) as ledger:
        records = Records(ledger)
        last = records.newest("1")
        day = max([inputs.date, *([last.as_of] if last else [])])
        situation = Situation.of(inputs, Past(records, day, forgotten(options.ledger, records)))
        run = _with_inputs(_blank_run(data, strategy, options, day), situation.inputs, strategy)
        return Course(run, situation, Proposal(plain_model, situation.inputs), settings, Request()).preview()


def _blank_run(
    data: DataSource | MarketData, strategy: Strategy, options: RebalanceOptions, as_of: datetime.date
) -> Rebalance:
    """What is known of a run before its inputs are read."""
    settings = Settings(data, strategy, options)
    return Rebalance(
        outcome="failed",
        reason="",
        message="",
        as_of=as_of,
        account=account_name(options),
        config=settings.to_dict(),
        config_hash=settings.hash(),
        seed=strategy.seed,
        version=portopt.__version__,
    )


def _with_inputs(run: Rebalance, inputs: Inputs, strategy: Strategy) -> Rebalance:
    aside = listing(inputs.shares.index[inputs.set_aside.to_numpy()])
    warning = f"Kept as it is, and left out of the value, the weights and the risk: {aside}."
    weights = inputs.weights if inputs.value > 0 else math.nan
    return replace(
        run,
        date=inputs.date,
        decision_date=inputs.decision_date,
        frequency=inputs.market.frequency,
        cash_before=inputs.cash,
        balances=inputs.balances,
        positions=positions_of(inputs, inputs.shares, weights, math.nan, weights),
        prices_hash=inputs.prices_hash,
        holdings_hash=inputs.holdings_hash,
        warnings=(
            *data_warnings(strategy, inputs.market),
            *[warning] * bool(aside),
            *sentences(inputs.remarks.warnings),
        ),
        notes=(*inputs.market.notes, *inputs.remarks.notes),
    )


def _note_failure(records: Records, run: Rebalance, error: Exception, still_open: list[Order]) -> None:
    """The error that stopped the run matters more than a ledger that cannot take it."""
    orders = table_of("earlier_orders", (order.row() for order in still_open))
    if isinstance(error, GuardError):
        run, error.open_orders = replace(run, outcome="refused"), plain(orders.to_dict("records"))
    try:
        if not run.dry_run:
            records.add(replace(run, reason=type(error).__name__, message=str(error), earlier_orders=orders))
    except sqlite3.Error as trouble:
        _log.warning("This run could not be recorded in the ledger: %s.", trouble)
