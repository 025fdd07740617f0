"""One run of the live job: replay the ledger, check the inputs, reconcile, size the orders, commit."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from dataclasses import replace

import portopt
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.data import DataSource, MarketData
from portopt.data.frequency import as_date
from portopt.errors import ConfigError, DataError, GuardError, listing
from portopt.models import Historical
from portopt.rebalancing.checks.account_mismatch import account_name, check_account
from portopt.rebalancing.checks.contracts import check_contracts, check_names
from portopt.rebalancing.checks.reading import Holdings, read_inputs
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.commit import commit, commit_failure
from portopt.rebalancing.ledger.issued import lost_orders
from portopt.rebalancing.ledger.records import Records
from portopt.rebalancing.ledger.storage import open_copy, open_for_writing
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.reconcile.account_state import AccountState
from portopt.rebalancing.replay.history import LedgerHistory
from portopt.rebalancing.result import Rebalance
from portopt.rebalancing.run_plan import RunFlags, RunPlan
from portopt.rebalancing.sizing.proposal import positions_of
from portopt.strategy.calendar.schedule import Refit, Triggers
from portopt.strategy.checks import data_warnings
from portopt.strategy.decision import Date, Strategy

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
        The strategy to follow. A `Config` is accepted too.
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
        Called with the result and its data once the run is recorded, while the ledger is still locked. If
        it does not return, the orders count as unsent, and the next run sends them. It is not called for
        orders that were already sent, nor in a dry run.
    limits
        Ceilings on the size of the job.

    Raises
    ------
    GuardError
        If a guard refuses. Its `remedies` are the commands that resolve it. Every failure is recorded.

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

    def hand_over(result: Rebalance, market: MarketData, is_new: bool) -> None:
        if deliver and is_new:
            deliver(result, market)

    settings = JobSettings(data, strategy.limited(limits), options)
    return run_job(settings, holdings, as_of, RunFlags(force, redo, cash_only), dry_run, hand_over)


def run_job(
    settings: JobSettings,
    holdings: Holdings | None,
    as_of: Date,
    flags: RunFlags,
    dry_run: bool,
    hand_over: Callable[[Rebalance, MarketData, bool], object],
) -> Rebalance:
    """Like `rebalance`, but `hand_over` gets every result, with a flag for orders that are still unsent."""
    options, day = settings.options, datetime.date.today() if as_of is None else as_date(as_of)
    run = replace(_blank_run(settings, day), dry_run=dry_run)
    opened = open_copy(options.ledger) if dry_run else open_for_writing(options.ledger, options.wait_seconds)
    with opened as ledger:
        history = _replay(Records(ledger), options, day)
        check_account(options, history.known_run, history.pending)
        still_open = history.open_orders
        try:
            state = AccountState.of(read_inputs(settings, holdings, day, history.facts), history, dry_run)
            run, still_open = _with_inputs(run, state.inputs), state.open_orders
            check_contracts(state.inputs)
            check_names(options, state.inputs.shares.index, day)
            run = _with_settings(run, settings, state.inputs)
            result = RunPlan(run, state, settings, flags).result()
        except Exception as error:
            commit_failure(run, history, error, still_open)
            raise
        market = state.inputs.market
        return commit(result, history, options.ledger, lambda done, is_new: hand_over(done, market, is_new))


def preview(settings: JobSettings) -> tuple[Rebalance, GuardError | None]:
    """The account as a run on the day of the last prices would see it, and that run's refusal if any.

    No model is fitted, so limits on risk are checked on the history. Nothing is written.
    """
    options, today = settings.options, datetime.date.today()
    with open_copy(options.ledger) as ledger:
        records = Records(ledger)
        inputs, last = (
            read_inputs(settings, None, today, LedgerHistory(records, today).facts),
            records.newest("1"),
        )
        check_names(options, inputs.shares.index, inputs.date)
        try:
            check_contracts(inputs)
        except ConfigError as error:  # The other commands can use this configuration.
            raise DataError(str(error)) from None
        day, strategy = max(inputs.date, last.as_of) if last else inputs.date, inputs.strategy
        unfitted = strategy.replace(
            model=Historical(),
            refit=Refit(),
            views=(),
            triggers=Triggers(strategy.triggers.drift),
            constraints=[each for each in strategy.constraints if not each.needs_loadings],
        )
        state = AccountState.of(replace(inputs, as_of=day, strategy=unfitted), _replay(records, options, day))
        run = _with_settings(_with_inputs(_blank_run(settings, day), state.inputs), settings, inputs)
        return RunPlan(run, state, settings, RunFlags()).preview()


def _replay(records: Records, options: RebalanceOptions, day: datetime.date) -> LedgerHistory:
    return LedgerHistory(records, day, lost_orders(options.ledger, records))


def _blank_run(settings: JobSettings, as_of: datetime.date) -> Rebalance:
    """A run's record before its inputs are read."""
    return Rebalance(
        outcome="failed",
        reason="",
        message="",
        as_of=as_of,
        account=account_name(settings.options),
        config=settings.to_dict(),
        config_hash=settings.hash(),
        seed=settings.strategy.seed,
        version=portopt.__version__,
    )


def _with_settings(run: Rebalance, settings: JobSettings, inputs: Inputs) -> Rebalance:
    dated = settings.on(inputs.market.returns)
    return replace(
        run, config=(config := dated.to_dict()), config_hash=dated.hash(), stated=settings.stated(config)
    )


def _with_inputs(run: Rebalance, inputs: Inputs) -> Rebalance:
    aside = listing(inputs.shares.index[inputs.set_aside.to_numpy()])
    kept = f"Kept as it is, and left out of the value, the weights and the risk: {aside}."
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
        warnings=(*data_warnings(inputs.strategy, inputs.market), *inputs.remarks.warnings),
        notes=(*inputs.market.notes, *inputs.remarks.notes, *[kept] * bool(aside)),
    )
