"""First passage, or ruin: the probability of being down by a share of today's value, ever or by a date.

A fall is measured from today, not from a later peak: none of this bounds the maximum drawdown.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from portopt.core.arguments import require_count, require_positive, require_share, require_whole
from portopt.core.arrays import Array
from portopt.core.tables import as_pandas
from portopt.errors import ConfigError, DataError
from portopt.risk.cautions import dependence_notes, hill_index, warn
from portopt.risk.measures.base import as_losses
from portopt.risk.ruin.lundberg import doob_limit, least_rate, reweighting_cost, walk_exponent
from portopt.risk.uncertainty.intervals import RiskInterval
from portopt.scenarios import Scenarios


@dataclass(frozen=True)
class CrossingBounds:
    """Bounds on the probability of ruin, meaning a given fall in value, under a known distribution.

    Attributes
    ----------
    lower, upper
        The bounds.
    exponent
        Lundberg's exponent, or adjustment coefficient.
    notes
        The assumptions that the data seem to break.
    """

    lower: float
    upper: float
    exponent: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PredictiveCrossing:
    """Bounds on the probability of a fall that allow for the error in the estimated distribution.

    Attributes
    ----------
    lower, upper
        The posterior means of the two bounds.
    floor
        The posterior probability that the portfolio does not grow. With no horizon, every fall is at least
        this likely.
    plug_in
        The bounds if the sample were the true distribution.
    notes
        The assumptions that the data seem to break.
    """

    lower: float
    upper: float
    floor: float
    plug_in: CrossingBounds
    notes: tuple[str, ...]


def crossing_probability(
    paths: Any, fall: float, probabilities: Any = None, *, coverage: float = 0.95
) -> RiskInterval:
    """The probability of first passage: the share of paths that close down by `fall` at some date.

    It needs neither independence over time nor light tails. The interval covers simulation error only; with
    unequal probabilities it is approximate.

    Parameters
    ----------
    paths
        One portfolio's returns, a row per independent path and a column per period, such as
        ``scenarios.paths @ weights``.
    fall
        The loss, as a share of today's value.
    probabilities
        One for each path; equal by default.
    coverage
        The level of the Clopper-Pearson interval.
    """
    require_share(fall=fall, coverage=coverage)
    paths = as_pandas(paths)
    if np.ndim(paths) != 2:
        raise DataError("paths need a row per path and a column per period; pass scenarios.paths @ weights")
    table = Scenarios(paths, probabilities)
    weights = table.probabilities.to_numpy()
    lowest = np.cumprod(np.maximum(1 + table.returns.to_numpy(), 0), axis=1).min(axis=1)
    crossed = lowest <= (1 - fall) * (1 + 1e-12)
    share, size = float(weights[crossed].sum() / weights.sum()), 1 / float(weights @ weights)
    hits, misses = share * size, (1 - share) * size
    lower = _beta_limits(hits, misses + 1, coverage)[0]
    upper = _beta_limits(hits + 1, misses, coverage)[1]
    return RiskInterval(share, lower, upper, coverage, "clopper_pearson", bool(np.ptp(weights) == 0))


def _beta_limits(first: float, second: float, coverage: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    if min(first, second) <= 0:
        return (0.0, 0.0) if first <= 0 else (1.0, 1.0)
    lower, upper = betaincinv(first, second, [(1 - coverage) / 2, (1 + coverage) / 2])
    return float(lower), float(upper)


def crossing_bounds(
    returns: Any, fall: float, probabilities: Any = None, *, horizon: int | None = None
) -> CrossingBounds:
    """Lundberg's bounds on the probability of ever losing `fall`, or Doob's bound within a `horizon`.

    Each period is assumed to be an independent draw from `returns`. With L = -log(1 + return),
    Q = -log(1 - fall) and the exponent w that solves E exp(w L) = 1, the probability lies between
    exp(-w (Q + max L)) and exp(-w Q). With a horizon the lower bound is 0.

    Parameters
    ----------
    returns, probabilities
        One portfolio's returns, and their probabilities, which are equal by default.
    fall
        The loss, as a share of today's value.
    horizon
        A number of periods; None for no time limit.
    """
    losses, weights = _log_losses(returns, probabilities)
    bounds = _bounds(losses, weights, _level(fall, horizon), horizon)
    notes = _assumption_notes(returns, losses, weights)
    warn(notes)
    return CrossingBounds(bounds.lower, bounds.upper, bounds.exponent, notes)


def predictive_crossing(
    returns: Any,
    fall: float,
    *,
    horizon: int | None = None,
    prior: Any = None,
    prior_strength: float = 1.0,
    draws: int = 1_000,
    seed: int = 0,
) -> PredictiveCrossing:
    """`crossing_bounds`, averaged over distributions drawn from a Dirichlet-process posterior.

    Parameters
    ----------
    returns
        Real observations. Simulated ones would overstate how well the distribution is known.
    fall, horizon
        As in `crossing_bounds`.
    prior, prior_strength
        Equally likely returns that make up the base distribution, such as stress losses, and the number of
        observations that they are worth together. With no prior this is the Bayesian bootstrap, which
        never draws a loss beyond the worst one seen.
    draws, seed
        The number of distributions drawn, and their seed.
    """
    require_count(draws=draws)
    require_whole(seed=seed)
    level = _level(fall, horizon)
    losses, weights = _log_losses(returns)
    atoms, counts = _posterior(losses, prior, prior_strength)
    generator = np.random.default_rng(seed)
    drawn = []
    for _ in range(draws):
        distribution = generator.dirichlet(counts)
        # An atom of a weak prior can draw a weight that is too small to count.
        possible = distribution > 1e-200
        drawn.append(_bounds(atoms[possible], distribution[possible], level, horizon))
    lower, upper, floor = np.mean([(each.lower, each.upper, each.exponent == 0) for each in drawn], axis=0)
    notes = _assumption_notes(returns, losses, weights)
    warn(notes)
    plug_in = _bounds(losses, weights, level, horizon)
    return PredictiveCrossing(float(lower), float(upper), float(floor), plug_in, notes)


def posterior_loss_probability(
    returns: Any, loss: float, *, prior: Any = None, prior_strength: float = 1.0, coverage: float = 0.95
) -> RiskInterval:
    """The probability of losing `loss` or more in one period, with its credible interval.

    The posterior is that of `predictive_crossing`, under which this probability has a beta distribution.

    Parameters
    ----------
    returns
        Real observations of one portfolio's return.
    loss
        A positive fraction.
    prior, prior_strength
        Equally likely returns that make up the base distribution, and how many observations they are worth.
    coverage
        The level of the interval.
    """
    require_share(loss=loss, coverage=coverage)
    atoms, counts = _posterior(_log_losses(returns)[0], prior, prior_strength)
    beyond = atoms >= -math.log1p(-loss) * (1 - 1e-12)
    hits, misses = float(counts[beyond].sum()), float(counts[~beyond].sum())
    notes = dependence_notes(returns, "The posterior", "its interval is too narrow")
    if not hits:
        notes += (
            "The posterior assumes that no loss can pass the worst one given; put worse ones in `prior`.",
        )
    warn(notes)
    limits = _beta_limits(hits, misses, coverage)
    return RiskInterval(hits / (hits + misses), *limits, coverage, "dirichlet_process", False, notes)


def predictive_rate(returns: Any, fall: float, *, max_loss: float) -> float:
    """The rate W at which the predictive probability of ruin, a loss of `fall`, shrinks like exp(-n W).

    It is a limit, in which the log of the fall grows in step with the number n of returns, and neither a
    probability nor a bound.

    Parameters
    ----------
    returns
        Real observations of one portfolio's return.
    fall
        The loss, as a share of today's value.
    max_loss
        The largest loss assumed possible in one period.
    """
    require_share(max_loss=max_loss)
    losses, weights = _log_losses(returns)
    largest = -math.log1p(-max_loss)
    if losses.max() > largest * (1 + 1e-12):
        raise ConfigError(f"is below the worst loss seen, {-math.expm1(-losses.max()):.6g}", ("max_loss",))
    depth = _level(fall, None) / len(losses)
    warn(_assumption_notes(returns, losses, weights))
    # A larger exponent would change the relative entropy too little to matter.
    exponent = min(walk_exponent(losses, weights), 50 / largest)
    largest = max(largest, losses.max())
    return least_rate(depth, exponent, lambda trial: reweighting_cost(trial, losses, weights, largest))


def _level(fall: float, horizon: int | None) -> float:
    require_share(fall=fall)
    if horizon is not None:
        require_count(horizon=horizon)
    return -math.log1p(-fall)


def _log_losses(returns: Any, probabilities: Any = None) -> tuple[Array, Array]:
    losses, weights = as_losses(returns, probabilities)
    losses, weights = losses[weights > 0], weights[weights > 0]
    if losses.max() >= 1:
        raise DataError(f"the bounds on ruin assume returns above -1, but one is {-losses.max():.6g}")
    return -np.log1p(-losses), weights


def _posterior(losses: Array, prior: Any, strength: float) -> tuple[Array, Array]:
    """The atoms of the posterior, and their Dirichlet parameters."""
    if prior is None:
        return losses, np.ones(len(losses))
    require_positive(prior_strength=strength)
    atoms, shares = _log_losses(np.atleast_1d(prior))
    return np.concatenate([losses, atoms]), np.concatenate([np.ones(len(losses)), strength * shares])


def _bounds(losses: Array, probabilities: Array, level: float, horizon: int | None) -> CrossingBounds:
    exponent = walk_exponent(losses, probabilities)
    if math.isinf(exponent):
        return CrossingBounds(0.0, 0.0, exponent)
    if horizon is not None:
        return CrossingBounds(0.0, doob_limit(losses, probabilities, level, horizon, exponent), exponent)
    return CrossingBounds(math.exp(-exponent * (level + losses.max())), math.exp(-exponent * level), exponent)


def _assumption_notes(returns: Any, losses: Array, probabilities: Array) -> tuple[str, ...]:
    notes = dependence_notes(returns, "The bound on ruin", "deep falls may be likelier than it says")
    squares = np.square(losses - probabilities @ losses)
    index = hill_index(losses, probabilities)
    # Hill's index alone is low for a small normal sample too, so the kurtosis must agree.
    if index < 4.5 and probabilities @ squares**2 > 4.5 * (probabilities @ squares) ** 2:
        notes += (
            f"The bound on ruin assumes that losses have exponential moments, but their tail index is about "
            f"{index:.1f}: it ignores losses beyond those given, and under such a tail the true bound is 1.",
        )
    return notes
