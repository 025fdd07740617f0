"""The strategies of one backtest: the configured one, its comparisons, and the points of a sweep."""

import itertools
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portopt.backtesting.options import BacktestOptions
from portopt.core.dated import Dated, as_dated, is_unread, names_a_file, table_of
from portopt.core.spec import Spec, kinds, located, option_names, parts, plain, with_option
from portopt.data.dated_files import with_files_read
from portopt.errors import ConfigError, suggestion
from portopt.instruments import Bond
from portopt.models import Historical, IteratedEWMA, Rescaled
from portopt.models.generators.rescaled import StatedCovariance
from portopt.models.means.signal import Signals
from portopt.optimizer import (
    Books,
    Budget,
    Concentration,
    Cost,
    Derivatives,
    EqualWeight,
    MinRisk,
    TargetWeights,
    TradingPenalty,
    Turnover,
)
from portopt.risk import CVaR, SmoothedCVaR, Variance
from portopt.risk.measures.base import RiskMeasure
from portopt.strategy.calendar.schedule import Refit, Triggers
from portopt.strategy.decision import Strategy
from portopt.strategy.execution.cost_model import is_charge
from portopt.strategy.options import strategy_options

MAIN, SELECTED, CASH, BENCHMARK = "strategy", "selected", "cash", "benchmark"
Grid = Mapping[str, Sequence[Any]]

_OPTIMISED = ("min_variance", "historical_cvar", "ewma_min_variance")
_BUILT_IN = ("equal_weight", *_OPTIMISED, CASH)
_SHARED_OPTIONS = ("start", "end", "compare", "splits", "select", "groups", "cache_bytes")
_SHARED = (*(f"backtest.{name}" for name in _SHARED_OPTIONS), "data", "limits")
_MOSTLY_INVESTED = 0.5


class Run(Strategy):
    """A strategy with the market rules that it is tested under, laid out like a configuration file."""

    backtest: BacktestOptions = BacktestOptions()


def main_run(strategy: Strategy, options: BacktestOptions) -> Run:
    return Run(**strategy_options(strategy), backtest=options)


def comparison_runs(main: Run) -> dict[str, Run]:
    """The runs that ``backtest.compare`` asks for, by name."""
    runs: dict[str, Run] = {}
    for position, entry in enumerate(_comparisons(main)):
        with located("backtest", "compare", position):
            name, run = (entry, _built_in(main, entry)) if isinstance(entry, str) else _variant(main, entry)
            if name in (MAIN, "date", *runs) or (name == SELECTED and main.backtest.select):
                raise ConfigError(f"the name {name!r} is taken; choose another")
            runs[name] = run
    return runs


def comparison_notes(main: Run) -> tuple[str, ...]:
    """A note if the strategy has limits on weights that the built-in comparisons cannot keep."""
    optimises = any(entry in _OPTIMISED for entry in _comparisons(main))
    if optimises and any(each.needs_loadings for each in main.constraints):
        return (
            "The built-in comparisons fit no factors, so the limits on factor exposures do not bind them.",
        )
    return ()


def sweep_runs(main: Run, grid: Grid) -> dict[str, tuple[dict[str, str], Run]]:
    """Each point of the grid by name, with its settings as text."""
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Collection) or not len(values):
            raise ConfigError("should be a list of values to try", ("sweep", key))
    main.limits.enforce("sweep_runs", math.prod(map(len, grid.values())), "the number of runs in the sweep")
    points, folder = {}, _shared_folder(grid)
    for values in itertools.product(*grid.values()) if grid else ():
        run = main
        for key, value in _outermost_first(dict(zip(grid, values, strict=True))):
            try:
                run = _changed(run, key, value)
            except ConfigError as error:
                elsewhere = ".".join(map(str, error.path)) != key
                raise ConfigError(str(error) if elsewhere else error.reason, ("sweep", key)) from None
        settings = {key: _as_text(value).replace(folder, "") for key, value in zip(grid, values, strict=True)}
        points[", ".join(f"{key}={text}" for key, text in settings.items())] = (settings, run)
    return points


def all_runs(main: Run, grid: Grid) -> tuple[dict[str, Run], dict[str, dict[str, str]]]:
    """Every run by name, and the settings of those that come from the sweep."""
    rivals, points = comparison_runs(main), sweep_runs(main, grid)
    if main.backtest.select and len(points) < 2:
        raise ConfigError("needs a sweep of at least two settings to choose from", ("backtest", "select"))
    if taken := [name for name in rivals if name in points]:
        raise ConfigError(f"the sweep takes the name {taken[0]!r}; choose another", ("backtest", "compare"))
    runs = {MAIN: main, **rivals, **{name: run for name, (_, run) in points.items()}}
    return runs, {name: settings for name, (settings, _) in points.items()}


def with_tables(runs: Mapping[str, Run]) -> dict[str, Run]:
    """The runs with the files of their dated inputs read, each once."""
    read: dict[Dated, Dated] = {}
    return {name: with_files_read(run, run.limits, read) for name, run in runs.items()}


def net_exposure(run: Run) -> tuple[float, float]:
    """The least and the greatest sum of the weights that the options state, on any date; by default, 1."""
    stated = {type(each): each for each in run.constraints}
    if Budget in stated:
        sums = _stated_rows(vars(stated[Budget])["total"]).ravel()
    elif Books in stated:
        long, short = (_stated_rows(vars(stated[Books])[side]) for side in ("long", "short"))
        sums = np.array([long.mean() - short.mean()])
    elif isinstance(run.objective, TargetWeights) and all(isinstance(c, Cost) for c in run.constraints):
        sums = np.nansum(_stated_rows(run.objective.weights), axis=1)
    else:
        sums = np.ones(1)
    return float(np.nanmin(sums)), float(np.nanmax(sums))


def _stated_rows(option: Any) -> np.ndarray:
    """An option's numbers, with a row for each date. A function or an unread file counts as 1."""
    if isinstance(option, Dated):
        return np.ones((1, 1)) if is_unread(option) else table_of(option).to_numpy()
    return np.atleast_2d(
        [*option.values()] if isinstance(option, Mapping) else 1 if option is None else option
    )


def _comparisons(main: Run) -> tuple[str | dict[str, Any], ...]:
    """The stated comparisons, or else those that suit the mandate."""
    if main.backtest.compare is not None:
        return main.backtest.compare
    least, most = net_exposure(main)
    if least > 0:
        return ("equal_weight", "min_variance", "historical_cvar")
    # Where the budget allows it, the least risky portfolio holds nothing.
    return ("equal_weight", CASH) if most > _MOSTLY_INVESTED else (CASH,)


def _built_in(main: Run, name: str) -> Run:
    """A built-in comparison on the window's returns. It keeps only the strategy's limits on weights."""
    if name not in _BUILT_IN:
        raise ConfigError(f"unknown comparison {name!r}; {suggestion(name, _BUILT_IN)}")
    rival = main.replace(
        model=Historical(),
        horizon=1,
        views=(),
        history_share=0,
        refit=Refit(),
        triggers=Triggers(),
        costs=main.paid_costs,
        instruments={name: each for name, each in main.instruments.items() if isinstance(each, Bond)},
        cost_aversion=0,
    )
    if name == CASH:
        return rival.replace(objective=TargetWeights(0.0), constraints=(), costs=(), schedule="yearly")
    if name == "equal_weight":
        return rival.replace(objective=EqualWeight(), constraints=())
    level = next(
        (part.confidence for part in parts(main.objective) if isinstance(part, CVaR | SmoothedCVaR)), 0.95
    )
    in_other_units = Turnover | TradingPenalty | Cost | Concentration | RiskMeasure
    # The return on cash is stated for the strategy's horizon, and does not affect the least risky weights.
    on_weights = tuple(
        each.replace(cash_return=0) if isinstance(each, Budget) else each
        for each in main.constraints
        if not (each.needs_loadings or any(isinstance(part, in_other_units) for part in parts(each)))
    )
    if name == "ewma_min_variance":
        model = Rescaled if rival.instruments else StatedCovariance
        rival = rival.replace(
            model=model(Historical(), IteratedEWMA(shrinkage=0), expected_returns="historical")
        )
    risk = CVaR(level) if name == "historical_cvar" else Variance()
    return rival.replace(objective=MinRisk(risk), constraints=on_weights)


def _variant(main: Run, entry: Mapping[str, Any]) -> tuple[str, Run]:
    if "name" not in entry:
        raise ConfigError("add a 'name' for this comparison")
    run = main
    for key, value in _outermost_first(entry):
        if key != "name":
            run = _changed(run, key, value)
    is_replay = isinstance(run.objective, TargetWeights) and not isinstance(main.objective, TargetWeights)
    if is_replay and run.constraints == main.constraints and "constraints" not in entry:
        derivatives = tuple(each for each in run.constraints if isinstance(each, Derivatives))
        run = _changed(run, "constraints", derivatives)
    return str(entry["name"]), run


def _outermost_first(changes: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The changes with whole sections first, so that a new model does not undo a change to its options."""
    named = [(str(key), value) for key, value in changes.items()]
    return sorted(
        named, key=lambda change: (change[0].removesuffix(".type").count("."), change[0].count("."))
    )


def _changed(run: Run, key: str, value: Any) -> Run:
    if key == "backtest" or any(f"{key}.".startswith(f"{shared}.") for shared in _SHARED):
        raise ConfigError("all strategies of a backtest share this; run a second backtest to vary it", (key,))
    if isinstance(run.model.expected_returns, Signals):
        # A list of signals is wrapped in `Signals`, but the user's key indexes the list directly.
        key = re.sub(r"^model\.expected_returns(?=\.\d)", r"\g<0>.signals", key)
    if key.endswith(".type"):
        section = key.removesuffix(".type")
        return with_option(run, section, _retyped(_option(run, section), str(value)))
    changed = with_option(run, key, value)
    had_costs, has_costs = (any(map(is_charge, each.constraints)) for each in (run, changed))
    # Replacing the constraints must not drop the costs that were stated among them.
    return changed.replace(costs=run.paid_costs) if had_costs and not has_costs else changed


def _option(value: Any, key: str) -> Any:
    for step in key.split("."):
        by_position = dict(enumerate(value)) if isinstance(value, tuple) else {}
        value = by_position.get(int(step)) if step.isdecimal() else getattr(value, step, None)
    return value


def _retyped(old: Any, kind: str) -> dict[str, Any]:
    """The options for a section of type `kind`. Non-default options that both types have are kept."""
    families = (kinds(base) for base in type(old).__mro__ if issubclass(base, Spec))
    new = next((family[kind] for family in families if kind in family), None)
    shared = set(option_names(new)) & set(option_names(type(old))) if new else ()
    kept = {
        name: getattr(old, name) for name in shared if getattr(old, name) != getattr(type(old), name, ...)
    }
    return {"type": kind, **kept}


def _shared_folder(grid: Grid) -> str:
    """The folder that holds all the files of a sweep. It is left out of the names of the runs."""
    tried = [{str(key).rpartition(".")[2]: value} for key, values in grid.items() for value in values]
    named = [each for entry in tried for each in (entry, *entry.values()) if names_a_file(each)]
    folders = [Path(each["file"]).absolute().parent for each in named]
    shared = Path(os.path.commonpath(folders)) if len({each.drive for each in folders}) == 1 else Path()
    return f"{shared}{os.sep}" if shared.name else ""


def _as_text(value: Any) -> str:
    if isinstance(value, pd.DataFrame | pd.Series) and (dated := as_dated(value)):
        return f"table {dated.to_dict()['sha256'][:6]}"
    value = value.to_dict() if isinstance(value, Spec) else plain(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_text, value)) + "]"
    return "null" if value is None else str(value)
