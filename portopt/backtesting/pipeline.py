"""The order of a backtest's tasks.

Each strategy is walked through its dates in blocks, called legs. A leg starts once the leg before it has
ended and its fits are made. Strategies that need fits are the slow ones, so their legs go first. The other
cores make the later fits, and then walk the quick strategies.
"""

import bisect
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from portopt.backtesting.account import Balance
from portopt.backtesting.fits import FitStore, PlannedFit
from portopt.backtesting.records import Leg, Log
from portopt.backtesting.runs import MAIN, SELECTED
from portopt.backtesting.setup import Setup
from portopt.backtesting.walk import State, walk
from portopt.backtesting.workers import Ready, Workers

Progress = Callable[[str, int, int], None]

_LEAST_ROWS_PER_LEG, _MOST_ROWS_PER_LEG = 270, 1_100
_FITS_PER_LEG = 12


class Walks:
    """All the runs of a backtest, and how far each has come."""

    def __init__(self, setup: Setup, store: FitStore, needs: Mapping[str, list[PlannedFit]]) -> None:
        self._setup, self._store, self._needs = setup, store, needs
        nothing = np.zeros(setup.returns.shape[1])
        self._states = {
            name: State(Balance(nothing, run.backtest.capital or 1.0)) for name, run in setup.runs.items()
        }
        self._logs = {name: Log() for name in setup.runs}
        self._legs_left = {name: self._legs(needs[name]) for name in setup.runs}
        self._under_way: set[str] = set()
        self._threads = 1
        if selector := setup.selector:
            # Until its first choice, the selected strategy is the configured one, and shares its legs.
            self._legs_left[MAIN] = self._legs(needs[MAIN], selector.rows[:1])
            legs = self._legs(needs[MAIN], selector.rows)
            self._legs_left[SELECTED] = [rows for rows in legs if rows.start >= selector.rows[0]]
            self._logs[SELECTED] = Log()

    def complete(self, workers: Workers, progress: Progress) -> dict[str, Log]:
        """Each run's log, from the first row to the last."""
        # A strategy's dates run in order, so the slow strategies share any spare cores as threads.
        self._threads = max(workers.cores // (sum(map(bool, self._needs.values())) or 1), 1)
        done = itertools.count()
        total = len(self._store.pending) + sum(map(len, self._legs_left.values()))

        def advance() -> None:
            progress("Walking forward", next(done), total)

        advance()
        # A strategy with fits takes longest, so its first fit goes before the first legs of the quick ones.
        first_fit = filter(None, [self._store.next_task()])
        workers.run(itertools.chain(first_fit, (self._next_task() for _ in itertools.count())), advance)
        return self._logs

    def _next_task(self) -> Ready:
        ready = {name: setting for name in self._legs_left if (setting := self._ready_setting(name))}
        starts = {name: self._legs_left[name][0].start for name in ready}
        # A first leg is urgent too, so that a faulty option is found at once.
        urgent = [
            name for name in ready if self._needs[ready[name]] or starts[name] == self._setup.rows.start
        ]
        if not urgent and (fit := self._store.next_task()):
            return fit
        if not ready:
            return None
        name = min(urgent or ready, key=starts.__getitem__)
        self._under_way.add(name)
        leg = self._leg(name, ready[name], self._legs_left[name].pop(0))
        return functools.partial(self._walked, name, leg.rows), functools.partial(
            walk, leg, self._states[name]
        )

    def _ready_setting(self, name: str) -> str | None:
        """The run whose options the next leg follows, or None if that leg cannot start yet."""
        if not self._legs_left[name] or name in self._under_way or name not in self._states:
            return None
        rows, selector = self._legs_left[name][0], self._setup.selector
        setting = selector.setting(rows.start, self._logs) if selector and name == SELECTED else name
        return None if setting is None or self._store.lacks(self._needs[setting], rows) else setting

    def _walked(self, name: str, rows: range, outcome: tuple[State, Log]) -> None:
        self._states[name], log = outcome
        self._logs[name].extend(log)
        self._under_way.remove(name)
        if name == MAIN and self._setup.selector and rows.stop == self._setup.selector.rows[0]:
            self._states[SELECTED] = self._states[MAIN]
            self._logs[SELECTED].extend(self._logs[MAIN])

    def _legs(self, needs: list[PlannedFit], cuts: Iterable[int] = ()) -> list[range]:
        """The tested rows, split into legs of a few fits each. A leg ends with a fit, or at a cut.

        The first legs are short, so that they wait for few fits. Later ones are long, as each is sent all
        the history.
        """
        rows = self._setup.rows
        changes, edges = [*(need.rows.start for need in needs), rows.stop], [rows.start]
        while edges[-1] < rows.stop:
            length = min(max(edges[-1] - rows.start, _LEAST_ROWS_PER_LEG), _MOST_ROWS_PER_LEG)
            first, farthest = bisect.bisect_right(changes, edges[-1]), edges[-1] + length
            within = [row for row in changes[first : first + _FITS_PER_LEG] if row <= farthest]
            edges.append(within[-1] if within else farthest)
        return [range(start, stop) for start, stop in itertools.pairwise(sorted({*edges, *cuts}))]

    def _leg(self, name: str, setting: str, rows: range) -> Leg:
        setup, prices = self._setup, self._setup.lot_prices[setting]
        return Leg(
            run=setup.runs[setting],
            returns=setup.returns.iloc[: rows.stop],
            quoted=setup.quoted[: rows.stop],
            cash_returns=setup.cash_returns[setting],
            delistings=setup.delistings[setting],
            rows=rows,
            whole=setup.rows,
            fitter=self._store.bundle(self._needs[setting], rows),
            lot_prices=None if prices is None else prices[rows.start : rows.stop],
            detailed=name not in setup.swept,
            switches=bool(setup.selector and name == SELECTED and setup.selector.switches(rows.start)),
            threads=self._threads if self._needs[setting] else 1,
        )
