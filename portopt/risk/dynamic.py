"""Dynamic risk measures, on scenario trees and in continuous time.

A tree is an array of one portfolio's returns, compounded from today to the final date, with an axis per
stage: ``fitted.simulate_tree(branches) @ weights``. A table of independent paths by date is not a tree: it
has no branches, so the first date of a path would reveal all its later ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arguments import require_count, require_positive
from portopt.core.arrays import Array
from portopt.core.tables import as_pandas
from portopt.errors import ConfigError, DataError
from portopt.risk.cautions import warn
from portopt.risk.measures.base import RiskMeasure, as_losses


@dataclass(frozen=True, eq=False)
class NestedRisk:
    """A time-consistent risk at every node of a tree.

    Attributes
    ----------
    risk
        Today's figure.
    stages
        ``stages[n]`` has an axis for each of the first n stages, and holds the capital needed at each node.
        The last holds the final losses. A node with no probability holds NaN.
    notes
        Warnings about the estimate.
    """

    risk: float
    stages: tuple[Array, ...]
    notes: tuple[str, ...]


def conditional_risk(tree: Any, measure: RiskMeasure, probabilities: Any = None, *, stage: int = 1) -> Array:
    """The risk of the final return as seen from each node of a stage; stage 0 is the static figure.

    For CVaR these figures are not time consistent: a portfolio can be the safer one at every node tomorrow,
    and the riskier one today.

    Parameters
    ----------
    tree
        One portfolio's final returns, with an axis for each stage, such as ``simulate_tree(...) @ weights``.
    measure
        The risk measure.
    probabilities
        Those of the leaves, in the tree's shape; equal by default.
    stage
        The number of stages that have passed.
    """
    losses, weights = _checked(tree, probabilities)
    if not (isinstance(stage, int) and 0 <= stage <= losses.ndim):
        raise ConfigError(f"should be a whole number from 0 to {losses.ndim}, got {stage!r}", ("stage",))
    shape = (*losses.shape[:stage], -1)
    if stage < losses.ndim:
        warn(_too_few_branches(measure, math.prod(losses.shape[stage:])))
    return _by_node(losses.reshape(shape), weights.reshape(shape), measure)


def nested_risk(tree: Any, measure: RiskMeasure, probabilities: Any = None) -> NestedRisk:
    """The time-consistent risk in which each node's value is the `measure` of its children's values.

    Nested entropic risk equals the static one. Nested CVaR does not: it grows with the number of stages, and
    a confidence per stage of 1 - (1 - confidence)^(1 / stages) keeps it at or below the static CVaR.

    Parameters
    ----------
    tree
        One portfolio's final returns, with an axis for each stage, such as ``simulate_tree(...) @ weights``.
    measure
        The risk measure.
    probabilities
        Those of the leaves, in the tree's shape; equal by default.
    """
    values, weights = _checked(tree, probabilities)
    probe, even = np.array([0.0, 1.0]), np.array([0.5, 0.5])
    if abs(measure.of_losses(probe + 1, even) - measure.of_losses(probe, even) - 1) > 1e-9:
        raise ConfigError(f"nesting assumes a measure that falls by any cash added; {measure.label} does not")
    notes = _too_few_branches(measure, min(values.shape))
    stages = [values]
    while values.ndim:
        values, weights = _by_node(values, weights, measure), weights.sum(axis=-1)
        stages.insert(0, values)
    warn(notes)
    return NestedRisk(float(values), tuple(stages), notes)


def _checked(tree: Any, probabilities: Any) -> tuple[Array, Array]:
    if isinstance(as_pandas(tree), pd.DataFrame):
        raise DataError("a table of paths or scenarios is not a tree; pass simulate_tree(...) @ weights")
    try:
        returns = np.atleast_1d(np.asarray(tree, dtype=float))
    except (TypeError, ValueError):
        raise DataError("a tree must be an array of returns with an axis per stage") from None
    if probabilities is not None and np.shape(probabilities) != returns.shape:
        raise DataError(f"probabilities have shape {np.shape(probabilities)}, and the tree {returns.shape}")
    losses, weights = as_losses(returns.ravel(), None if probabilities is None else np.ravel(probabilities))
    return losses.reshape(returns.shape), weights.reshape(returns.shape)


def _by_node(losses: Array, probabilities: Array, measure: RiskMeasure) -> Array:
    risks = np.full(losses.shape[:-1], np.nan)
    for node in np.ndindex(risks.shape):
        weights = probabilities[node]
        possible = weights > 0
        if possible.any():
            risks[node] = measure.of_losses(losses[node][possible], weights[possible] / weights.sum())
    return risks


def _too_few_branches(measure: RiskMeasure, branches: int) -> tuple[str, ...]:
    confidence = getattr(measure, "confidence", None)
    if confidence is None or branches * (1 - confidence) >= 1 - 1e-9:
        return ()
    return (
        f"With {branches} branches, {measure.label} at a node is just its worst branch, which understates "
        "the tail of a continuous distribution; use more branches or a lower confidence.",
    )


def binomial_risk(
    payoff: Callable[[Array], Any],
    driver: Callable[[float, Array, Array], Any],
    *,
    maturity: float = 1.0,
    steps: int = 1_000,
) -> float:
    """Today's risk Y(0) under -dY = driver(t, Y, Z) dt - Z dW, with Y(maturity) = -payoff(W(maturity)).

    The Brownian motion W moves up or down by sqrt(dt), and the error is of order dt. Both functions take
    arrays. The driver aversion x z^2 / 2 gives entropic risk; a convex driver gives a convex measure.

    Parameters
    ----------
    payoff, driver
        The functions of W(maturity), and of (t, Y, Z).
    maturity, steps
        The length of time, and the number of steps dt in it.
    """
    require_positive(maturity=maturity)
    require_count(steps=steps)
    interval = maturity / steps
    move = math.sqrt(interval)
    nodes = move * np.arange(-steps, steps + 1, 2.0)
    values = -np.broadcast_to(np.asarray(payoff(nodes), dtype=float), nodes.shape)
    steepest = 0.0
    for step in reversed(range(steps)):
        if not np.isfinite(values).all():
            break
        mean, slope = (values[1:] + values[:-1]) / 2, np.diff(values) / (2 * move)
        with np.errstate(over="ignore", invalid="ignore"):
            drift, nudge = driver(step * interval, mean, slope), 1e-6 * (1 + np.abs(slope))
            sensitivity = (driver(step * interval, mean, slope + nudge) - drift) / nudge
            values = mean + drift * interval
        steepest = max(steepest, float(np.abs(sensitivity).max()))
    if not np.isfinite(values).all():
        raise DataError("the scheme assumes a finite payoff and a driver of moderate growth, and it diverged")
    if steepest * move > 1:
        needed = math.ceil(maturity * steepest**2)
        warn((f"The scheme is monotone only while |d driver / dz| sqrt(dt) <= 1; try {needed:,} steps.",))
    return float(values[0])
