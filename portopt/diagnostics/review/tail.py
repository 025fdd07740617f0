"""The headline figures of a risk review, their sampling error, and the same figures by other methods."""

import math

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import distinct
from portopt.diagnostics.review.subject import Subject
from portopt.errors import FitError
from portopt.models.views.stress import runs_of
from portopt.optimizer import evaluate
from portopt.risk import CVaR, StableLaw, VaR, fit_stable, risk_interval, scenarios_needed
from portopt.risk.uncertainty.intervals import has_interval
from portopt.scenarios import Scenarios

_FEWEST_FOR_STABLE_FIT = 100


def measure_table(
    subject: Subject, scenarios: Scenarios, simulated: bool
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Each measure with its interval, if it has one, and warnings about the intervals' assumptions."""
    options, (losses, probabilities) = subject.options, subject.losses(scenarios)
    standard = [measure(level) for level in options.confidences for measure in (VaR, CVaR)]
    rows = []
    cautions: list[str] = []
    for measure in distinct(standard, options.measures):
        if has_interval(measure):
            interval = risk_interval(-losses, measure, probabilities, coverage=options.coverage)
            needed, width = math.nan, options.precision * abs(interval.estimate)
            if simulated and isinstance(measure, CVaR) and width > 0 and interval.upper < math.inf:
                needed = scenarios_needed(
                    -losses, measure, probabilities, half_width=width, coverage=options.coverage
                )
            rows.append((measure.label, interval.estimate, interval.lower, interval.upper, needed))
            # The VaR's warnings would repeat those of the CVaR at the same level.
            cautions += () if isinstance(measure, VaR) else interval.notes
        else:
            portfolio = evaluate(scenarios, subject.weights, measure)
            rows.append((measure.label, portfolio.risk, math.nan, math.nan, math.nan))
            cautions += portfolio.notes
    if not simulated:
        cautions.append(
            "The scenarios are the history itself: they are not fresh, and not the independent draws that "
            "the intervals assume, so the intervals are too narrow."
        )
    table = pd.DataFrame(rows, columns=["measure", "estimate", "lower", "upper", "scenarios_needed"])
    return table.astype({"scenarios_needed": "Int64"}).set_index("measure"), distinct(cautions)


def horizon_table(subject: Subject, scenarios: Scenarios) -> pd.DataFrame:
    """The headline VaR and CVaR at each horizon. Views apply only at the strategy's own horizon."""
    rows = {}
    for horizon in sorted({subject.horizon, *subject.options.horizons}):
        drawn = scenarios if horizon == subject.horizon else subject.draw((), horizon)
        losses, probabilities = subject.losses(drawn)
        rows[horizon] = *subject.var_and_cvar(losses, probabilities), -probabilities @ losses
    return pd.DataFrame.from_dict(rows, "index", columns=["var", "cvar", "expected_return"]).rename_axis(
        "horizon"
    )


def cross_check_table(
    subject: Subject, scenarios: Scenarios, without_views: Scenarios | None
) -> pd.DataFrame:
    """The headline VaR and CVaR under the model, a normal distribution, the history, and a stable fit."""
    losses, probabilities = subject.losses(scenarios)
    rows = {"model": subject.var_and_cvar(losses, probabilities)}
    if without_views is not None:
        rows["model_without_views"] = subject.var_and_cvar(*subject.losses(without_views))
    mean = float(probabilities @ losses)
    variance = float(probabilities @ (losses - mean) ** 2)
    if variance > 0:
        rows["normal"] = _stable_figures(subject, StableLaw(2, 0, math.sqrt(variance / 2), -mean))
    past = _past_losses(subject)
    if len(past) * (1 - subject.cvar.confidence) >= subject.horizon:
        rows["history"] = subject.var_and_cvar(past, np.full(len(past), 1 / len(past)))
    distribution = _stable_fit(-past[:: -subject.horizon])
    if distribution is not None:
        rows["stable"] = _stable_figures(subject, distribution)
    return pd.DataFrame.from_dict(rows, "index", columns=["var", "cvar"]).rename_axis("method")


def _stable_figures(subject: Subject, distribution: StableLaw) -> list[float]:
    if distribution.alpha <= 1:
        return [math.nan, math.inf]
    return [distribution.var(subject.cvar.confidence), distribution.cvar(subject.cvar.confidence)]


def _past_losses(subject: Subject) -> Array:
    """The loss over every run of one horizon in the history, with the positions bought and held."""
    history, repricing = subject.held_history, subject.held_repricing
    if len(history) < subject.horizon:
        return np.empty(0)
    runs = runs_of(history, subject.horizon, paths=repricing.needs_paths(subject.horizon))
    return -repricing(runs).returns.to_numpy() @ subject.held.to_numpy()


def _stable_fit(returns: Array) -> StableLaw | None:
    try:
        return fit_stable(returns) if len(returns) >= _FEWEST_FOR_STABLE_FIT else None
    except FitError:
        return None
