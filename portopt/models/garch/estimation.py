"""Maximum likelihood for one form of model: its constraints, starting points, units and standard errors.

Estimation runs on returns divided by their standard deviation, so that r and 100 r give the same model.
`theta` is a parameter vector on that scale, as the kernels take it; `params` is in the data's units.
"""

import functools
import math

import numpy as np

from portopt.core.arrays import Array
from portopt.core.memo import remembered
from portopt.errors import FitError
from portopt.models.garch.form import GarchForm, lag_orders, parameter_names
from portopt.models.garch.kernels.ascent import maximise
from portopt.models.garch.kernels.likelihood import GarchProblem, log_likelihood, presample_of, recursion_of
from portopt.models.garch.kernels.recursion import run_history

LEAST_NU, _GREATEST_NU = 2.05, 500.0
_GREATEST_SKEW = 0.99
_GREATEST_PERSISTENCE = 1 - 1e-7
_GREATEST_ROOT = 0.999
_VARIANCE_RANGE = (1e-8, 1e6)
_COLLAPSED_VOLATILITY = 1e-3
_STALE_VOLATILITY = 0.1
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)
_ARCH_AND_PERSISTENCE = ((0.02, 0.995), (0.05, 0.98), (0.1, 0.95), (0.1, 0.8), (0.15, 0.4))
_WEAK_ARCH_EFFECT = 12.0


def problem_of(spec: GarchForm, returns: Array) -> GarchProblem:
    """The likelihood problem for these returns, in their units.

    Before the first row, returns are at their mean, and the variance at arch's backcast: an exponentially
    weighted mean of the first 75 squared deviations. `presample_of` applies `first_variance`.
    """
    mean = returns.sum() / len(returns)
    squares = (returns - mean) ** 2
    variance = squares.sum() / len(returns)
    weights = _BACKCAST_WEIGHTS[: len(returns)]
    floor, ceiling = variance * _VARIANCE_RANGE[0], variance * _VARIANCE_RANGE[1]
    backcast = max((squares[: len(weights)] * weights).sum() / weights.sum(), floor)
    exponential, sample_start = spec.volatility == "egarch", spec.first_variance == "sample"
    if exponential:
        presample = np.array([mean, 0.0, 0.0, 0.0, math.log(backcast)])
        floor, ceiling = math.log(floor), math.log(ceiling)
    else:
        presample = np.array([mean, 0.0, backcast, backcast / 2, backcast])
    return GarchProblem(returns, lag_orders(spec), exponential, presample, floor, ceiling, sample_start)


@remembered(20_000)
def estimate(spec: GarchForm, returns: Array) -> tuple[Array, float]:
    """The parameters and the log-likelihood, in the data's units. Raises `FitError` with the reason."""
    scale = float(returns.std())
    problem = problem_of(spec, returns / scale)
    theta, value = _search(spec, problem)
    recursion = recursion_of(theta, problem)
    volatilities = run_history(recursion, presample_of(recursion, problem), problem.returns)[2]
    if _has_collapsed(volatilities, returns):
        raise FitError("the variance collapsed to zero, as it does when prices are stale")
    return _to_params(spec, theta, scale), value - len(returns) * math.log(scale)


def _has_collapsed(volatilities: Array, returns: Array) -> bool:
    """Whether the variance is near 0. On a run of equal returns, that makes the likelihood unbounded."""
    after_repeats = volatilities[2:][returns[1:] == returns[:-1]]
    stale = len(after_repeats) > 0 and after_repeats.min() < _STALE_VOLATILITY * np.median(volatilities)
    return bool(stale or not volatilities.min() > _COLLAPSED_VOLATILITY)


def _search(spec: GarchForm, problem: GarchProblem) -> tuple[Array, float]:
    starts = _starts(spec).copy()
    starts[:, :, 0] *= problem.presample[0]
    no_scores = np.empty((0, 0))
    values = np.array([log_likelihood(theta, problem, no_scores) for theta in starts[0]])
    ranking = np.argsort(-values)
    found = _climb(starts[:, ranking[0]], spec, problem)
    if not found or _may_have_other_peaks(found, spec, problem):
        found += _climb(starts[0, ranking[1:]], spec, problem)
    if not found:
        raise FitError("the search for the maximum likelihood did not converge")
    return max(found, key=lambda peak: peak[1])


def _climb(starts: Array, spec: GarchForm, problem: GarchProblem) -> list[tuple[Array, float]]:
    climbs = [(theta, *maximise(theta, problem, *_constraints(spec))) for theta in map(np.array, starts)]
    return [(theta, value) for theta, value, converged in climbs if converged]


def _may_have_other_peaks(found: list[tuple[Array, float]], spec: GarchForm, problem: GarchProblem) -> bool:
    """The likelihood often has several peaks when it gains little over a constant variance."""
    theta, value = found[0]
    first = 1 + spec.ar + spec.ma
    flat = theta.copy()
    flat[first : 2 + sum(problem.orders)] = 0.0
    flat[first] = 0.0 if problem.exponential else 1.0
    return value - log_likelihood(flat, problem, np.empty((0, 0))) < _WEAK_ARCH_EFFECT


@functools.cache
def _starts(spec: GarchForm) -> Array:
    """Starting points for a mean of 1, with shape (forms of the mean, forms of the variance, parameters)."""
    names = parameter_names(spec)
    # ARMA roots that cancel make a ridge, which can peak at either end.
    roots = (0.7, -0.5) if spec.ar and spec.ma else (0.0,)
    means = [{"mu": 1 - root, "ar1": root, "ma1": -root, "nu": 1 / 7} for root in roots]
    points = _ARCH_AND_PERSISTENCE[: 1 if spec.volatility == "constant" else None]
    variances = [_variance_start(spec, *point) for point in points]
    return np.array([[[(m | v).get(name, 0.0) for name in names] for v in variances] for m in means])


def _variance_start(spec: GarchForm, arch: float, persistence: float) -> dict[str, float]:
    if spec.volatility == "constant":
        return {"omega": 1.0}
    if spec.volatility == "egarch":
        return {"alpha1": 2 * arch, "beta1": persistence}
    beta = persistence - arch if spec.q else 0.0
    asymmetry = arch if spec.volatility == "gjr" else 0.0
    return {"omega": 1 - arch - beta, "alpha1": arch - asymmetry / 2, "gamma1": asymmetry, "beta1": beta}


@functools.cache
def _constraints(spec: GarchForm) -> tuple[Array, Array]:
    """The matrix and bounds of ``normals @ theta >= bounds``: a positive variance and a stationary model."""
    names = parameter_names(spec)
    unit = np.eye(len(names))
    ar, ma, omega, alpha, gamma, beta, nu, skew = (
        unit[[name.rstrip("0123456789") == stem for name in names]]
        for stem in ("ar", "ma", "omega", "alpha", "gamma", "beta", "nu", "lambda")
    )
    blocks = [(_root_conditions(terms), -_GREATEST_ROOT) for terms in (ar, -ma) if len(terms)]
    blocks += [(beta, 0.0), (nu, 1 / _GREATEST_NU), (-nu, -1 / LEAST_NU)]
    blocks += [(skew, -_GREATEST_SKEW), (-skew, -_GREATEST_SKEW)]
    if spec.volatility == "egarch":
        # With a negative size effect the filter amplifies its own errors.
        blocks += [(alpha.sum(0), 0.0), (-beta.sum(0), -_GREATEST_PERSISTENCE)]
    else:
        persistence = alpha.sum(0) + gamma.sum(0) / 2 + beta.sum(0)
        blocks += [(omega, _VARIANCE_RANGE[0]), (alpha, 0.0), (alpha[: len(gamma)] + gamma, 0.0)]
        blocks += [(-persistence, -_GREATEST_PERSISTENCE)]
    rows = [(normal, bound) for block, bound in blocks for normal in np.atleast_2d(block)]
    return np.array([normal for normal, _ in rows]), np.array([bound for _, bound in rows])


def _root_conditions(terms: Array) -> Array:
    """The linear conditions for stable roots. They suffice up to order 2; the likelihood checks the rest."""
    alternating = (-1.0) ** np.arange(len(terms)) @ terms
    return np.unique([-terms.sum(0), alternating, terms[-1]], axis=0)


def _units(spec: GarchForm, scale: float) -> tuple[Array, Array]:
    """The matrix and offset that take `theta` to the data's units."""
    names = parameter_names(spec)
    matrix, offset = np.eye(len(names)), np.zeros(len(names))
    matrix[0, 0], omega = scale, names.index("omega")
    if spec.volatility == "egarch":
        offset[omega] = 2 * math.log(scale)
        matrix[omega, [name.startswith("beta") for name in names]] = -offset[omega]
    else:
        matrix[omega, omega] = scale**2
    return matrix, offset


def _invert_nu(spec: GarchForm, vector: Array) -> Array:
    if spec.distribution != "normal":
        position = 2 + sum(lag_orders(spec))
        vector[position] = 1 / vector[position]
    return vector


def _to_params(spec: GarchForm, theta: Array, scale: float) -> Array:
    matrix, offset = _units(spec, scale)
    # A parameter held at zero comes back from the linear algebra as rounding error, of either sign.
    return _invert_nu(spec, matrix @ np.where(np.abs(theta) < 1e-13, 0.0, theta) + offset)


def standard_errors(spec: GarchForm, params: Array, returns: Array) -> Array:
    """Bollerslev and Wooldridge's robust errors: the roots of the diagonal of H^-1 S S' H^-1."""
    scale = float(returns.std())
    problem = problem_of(spec, returns / scale)
    matrix, offset = _units(spec, scale)
    theta = np.linalg.inv(matrix).dot(_invert_nu(spec, params.copy()) - offset)

    def scores_at(point: Array) -> Array:
        scores = np.full((len(point), len(returns)), np.nan)
        log_likelihood(point, problem, scores)
        return scores

    steps = 1e-6 * np.eye(len(theta))
    hessian = np.array([(scores_at(theta + step) - scores_at(theta - step)).sum(1) / 2e-6 for step in steps])
    try:
        influence = np.dot(matrix, np.linalg.solve((hessian + hessian.T) / 2, scores_at(theta)))
    except np.linalg.LinAlgError:
        return np.full(len(theta), np.nan)
    slopes = np.where(np.array(parameter_names(spec)) == "nu", params**2, 1.0)
    return slopes * np.sqrt((influence**2).sum(1))
