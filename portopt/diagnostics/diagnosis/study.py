"""`diagnose`: describe the returns, filter each asset, explore pairs, compare vines, check a simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.labels import require_known
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.resolving import in_periods
from portopt.core.spec import children, located, option_names
from portopt.core.units import Clock
from portopt.data import frequency
from portopt.data.clock import calendar_of
from portopt.diagnostics.diagnosis.options import DiagnoseOptions
from portopt.diagnostics.diagnosis.result import Diagnosis, Pair
from portopt.errors import ConfigError, DataError, listing
from portopt.models import FittedVineGarch, ScenarioModel, VineGarch
from portopt.models.vine import FittedVine, Vine
from portopt.stats.dependence import rank_dependence
from portopt.stats.hypothesis import as_finite_table, is_constant
from portopt.stats.marginals import candidate_table, coefficient_table, residual_tests
from portopt.stats.samples import compare_samples
from portopt.stats.selection import compare_families, compare_vines
from portopt.stats.series import correlation_tests, describe_returns, ljung_box, rolling_moments

_LEAST_ROWS = 32
_LEAST_WINDOW = 24
_LEAST_STRESS_ROWS = 3


def diagnose(
    returns: Any,
    model: ScenarioModel | None = None,
    options: DiagnoseOptions | None = None,
    *,
    periods_per_year: float | None = None,
    seed: int = 0,
    limits: Limits = DEFAULT_LIMITS,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Diagnosis:
    """Fit a model to a history of returns, and test the history, the fit and a simulation.

    Parameters
    ----------
    returns
        A row per period, oldest first and with no gaps, and a column per asset.
    model
        By default `VineGarch()`. If the model has no vine, a `VineGarch` with the same options is
        examined in its place. The simulation is still the model's own, except for `Historical`.
    options
        What is tested and shown.
    periods_per_year
        By default from the dates. Rows without dates need it.
    seed
        The seed of the simulated path.
    limits
        Ceilings on the size of the job.
    threads
        The number of threads; by default, all cores. The result does not depend on it.
    progress
        Called with the name of each stage.
    """
    model, options = model or VineGarch(), options or DiagnoseOptions()
    history = _checked(returns)
    if not (per_year := periods_per_year or calendar_of(history)):
        raise DataError("the rows have no dates; index them by date, or pass periods_per_year")
    with located("diagnose"):
        resolved = _resolved(options, history, per_year)
        stressed = _stress_period(history, resolved)
    limits.enforce("scenario_cells", options.path_length * history.shape[1], "path_length x assets")
    announce = progress or (lambda stage: None)

    announce("Fitting the model")
    own: Any = model.fit(history, threads=threads)
    substitute = None if "vine" in model.parts else VineGarch(**_shared_options(model, VineGarch))
    fitted = substitute.fit(history, threads=threads) if substitute else own
    announce("Comparing vines")
    vines = _vines(fitted, options, threads)
    announce("Running the tests")
    pairs = rank_dependence(fitted.uniforms).sort_values("tau", key=abs, ascending=False, kind="stable")
    simulator = own if model.simulates else fitted
    simulated = simulator.simulate_path(options.path_length, seed, limits=limits)
    return Diagnosis(
        returns=history,
        periods_per_year=per_year,
        options=resolved,
        stress=(stressed.index[0], stressed.index[-1]),
        fitted=fitted,
        statistics=describe_returns(history, per_year),
        rolling=rolling_moments(history, resolved.rolling_window or 0, per_year),
        ljung_box=_ljung_box(history, fitted, resolved.lags),
        correlations=correlation_tests(history).join(correlation_tests(stressed).add_prefix("stress_")),
        candidates=candidate_table(fitted.candidates, fitted.marginals, resolved.lags),
        coefficients=coefficient_table(fitted.candidates),
        pairs=pairs,
        families=_families(fitted, pairs, options),
        vines=vines,
        vine_tests=compare_vines(vines, fitted.uniforms),
        simulated=simulated,
        simulation=compare_samples(history, simulated),
        model_warnings=own.notes,
        notes=_notes(options, resolved, model),
    )


def _checked(returns: Any) -> pd.DataFrame:
    history = as_finite_table(returns, 1).copy()
    if len(history) < _LEAST_ROWS:
        raise DataError(
            f"a diagnosis needs {_LEAST_ROWS} periods of returns, and has {len(history)}; "
            "give a longer history or window"
        )
    if is_constant(history).all():
        raise DataError("every asset's returns are constant, so there is nothing to diagnose")
    return history


def _resolved(options: DiagnoseOptions, history: pd.DataFrame, periods_per_year: float) -> DiagnoseOptions:
    """The options with a rolling window, and without the lags that are too long for the history."""
    rows, options = len(history), in_periods(options, Clock(periods_per_year))
    lags = sorted({lag for lag in options.lags if 2 * lag <= rows})
    if not lags:
        raise ConfigError(f"should include a lag of at most {rows // 2}, half of the history", ("lags",))
    window = options.rolling_window or min(max(round(periods_per_year), _LEAST_WINDOW), rows // 2)
    if window >= rows:
        raise ConfigError(f"should be below the {rows} periods of the history", ("rolling_window",))
    require_known((asset for pair in options.pairs for asset in pair), history.columns, "pairs")
    return options.replace(lags=lags, rolling_window=window)


def _stress_period(history: pd.DataFrame, options: DiagnoseOptions) -> pd.DataFrame:
    if options.stress_start is None:
        window = options.rolling_window or 0
        growth = np.log1p(history.mean(axis=1).clip(lower=-0.999)).rolling(window).sum()
        end = int(np.nanargmin(growth)) + 1
        return history.iloc[end - window : end]
    dates = frequency.as_dates(history.index).date
    rows = history[(dates >= options.stress_start) & (dates <= options.stress_end)]
    if len(rows) < _LEAST_STRESS_ROWS:
        raise ConfigError(
            f"the stress period holds {len(rows)} of the returns, which run from {dates[0]} to {dates[-1]}; "
            f"choose one with at least {_LEAST_STRESS_ROWS}, or a longer window",
            ("stress_start",),
        )
    return rows


def _shared_options(spec: Any, other: type) -> dict[str, Any]:
    return {name: value for name, value in children(spec).items() if name in option_names(other)}


def _vines(fitted: FittedVineGarch, options: DiagnoseOptions, threads: int | None) -> dict[str, FittedVine]:
    """The model's own vine and one of each other structure, whose order is then chosen freely."""
    if fitted.vine is None:
        return {}
    own, shared = fitted.vine, _shared_options(fitted.spec, Vine)
    # With two assets, the C-, D- and R-vine are the same.
    others = [name for name in options.structures if name != own.structure and len(own.assets) > 2]
    vines = {
        name: Vine(**shared).replace(structure=name, order=None).fit(fitted.uniforms, threads=threads)
        for name in dict.fromkeys(others)
    }
    return dict(sorted((vines | {own.structure: own}).items()))


def _ljung_box(history: pd.DataFrame, fitted: FittedVineGarch, lags: tuple[int, ...]) -> pd.DataFrame:
    tables = {}
    for asset, fit in fitted.marginals.items():
        raw = {
            "returns": ljung_box(history[asset], lags),
            "squared_returns": ljung_box(history[asset] ** 2, lags),
        }
        tables[asset] = pd.concat([pd.concat(raw, names=["series"]), residual_tests(fit, lags)])
    return pd.concat(tables, names=["asset"])


def _families(
    fitted: FittedVineGarch, pairs: pd.DataFrame, options: DiagnoseOptions
) -> dict[Pair, pd.DataFrame]:
    uniforms = fitted.uniforms
    chosen = [(first, second) for first, second in options.pairs or pairs.index[: options.top_pairs]]
    outside = {asset: None for pair in chosen for asset in pair if asset not in uniforms}
    if outside:
        raise ConfigError(
            f"{listing(outside)} is riskless or repeats another asset, so has no copula; choose another",
            ("diagnose", "pairs"),
        )
    families = _shared_options(fitted.spec, Vine)["families"]
    return {
        pair: compare_families(
            uniforms[pair[0]], uniforms[pair[1]], families, options.significance, each_rotation=True
        )
        for pair in chosen
    }


def _notes(given: DiagnoseOptions, resolved: DiagnoseOptions, model: ScenarioModel) -> tuple[str, ...]:
    notes = []
    if dropped := sorted({*given.lags} - {*resolved.lags}):
        notes.append(f"Lags longer than half of the history are left out: {listing(dropped)}.")
    if not model.simulates:
        notes.append("The historical model estimates nothing, so these tests are of a vine_garch fit.")
    elif "vine" not in model.parts:
        notes.append(
            f"The {model.kind} model has no vine, so the marginals, pairs and vines shown are those that "
            f"vine_garch would fit. The simulation is that of {model.kind}."
        )
    return tuple(notes)
