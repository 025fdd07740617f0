"""Choosing and estimating the copulas of a tree's edges."""

import math

import numpy as np
from scipy import special

from portopt.core.arrays import Array
from portopt.core.memo import remembered
from portopt.core.threads import map_threads
from portopt.models.criteria import parameter_cost
from portopt.models.vine.families import FAMILIES
from portopt.models.vine.kernels import kendall
from portopt.models.vine.kernels.densities import GAUSSIAN, INDEPENDENCE
from portopt.models.vine.kernels.estimate import select
from portopt.models.vine.options import NO_TAU_INVERSION, VineOptions
from portopt.models.vine.pair import PairCopula, encode, library_family
from portopt.models.vine.trees import Integers

_EDGES_PER_TASK = 3
_select = remembered(20_000)(select)


def kendall_taus(scores: Array, pairs: Integers) -> Array:
    """Kendall's tau-b of some pairs of rows."""
    orders = np.argsort(scores, axis=1)
    return kendall.taus(orders, *kendall.tie_ranges(scores, orders), np.ascontiguousarray(pairs))


def tau_deviation(observations: int) -> float:
    """The standard deviation of Kendall's tau under independence, where it is close to normal."""
    return math.sqrt(2 * (2 * observations + 5) / (9 * observations * (observations - 1)))


def selected_copulas(scores: Array, inputs: Integers, options: VineOptions, threads: int | None) -> Array:
    """The best copula for each pair of rows, encoded."""
    copulas = np.tile(np.array([INDEPENDENCE, 1, 1, 0, 0], float), (len(inputs), 1))
    dependent = np.flatnonzero(_significant(scores, inputs, options.independence_test))
    allowed = np.array([family in options.families for family in FAMILIES])
    screen = bool(allowed.all()) and options.rotations
    cost = parameter_cost(options.criterion, scores.shape[1])

    def fit(start: int) -> None:
        for edge in dependent[start : start + _EDGES_PER_TASK]:
            x, y = scores[inputs[edge, 0]], scores[inputs[edge, 1]]
            if options.method == "fast":
                copulas[edge] = _select(x, y, allowed, options.rotations, screen, cost)
            else:
                copulas[edge] = encode(_by_library(x, y, options, screen))

    map_threads(fit, range(0, len(dependent), _EDGES_PER_TASK), threads)
    return copulas


def gaussian_copulas(scores: Array, inputs: Integers) -> Array:
    """Gaussian copulas whose correlations are shrunk towards their mean by the James-Stein rule.

    Deep in a large vine each partial correlation is mostly noise, but together they carry much of the risk
    of a diversified portfolio. Testing each for independence would lose that risk, and shrinkage keeps it.
    """
    sizes = np.sqrt(np.einsum("ij,ij->i", scores, scores))
    products = np.array([np.einsum("i,i", scores[a], scores[b]) for a, b in inputs.tolist()])
    fisher = np.arctanh(np.clip(products / sizes[inputs].prod(axis=1), -1 + 1e-7, 1 - 1e-7))
    gaps = fisher - fisher.mean()
    noise = max(len(gaps) - 3, 0) / (scores.shape[1] - 3)
    rho = np.tanh(fisher - min(1.0, noise / max(np.sum(gaps**2), 1e-300)) * gaps)
    return np.column_stack(np.broadcast_arrays(GAUSSIAN, 1, 1, rho, 0))


def _significant(scores: Array, inputs: Integers, level: float | None) -> Array:
    """Whether Kendall's tau of each pair of rows rejects independence."""
    if level is None:
        return np.ones(len(inputs))
    statistics = np.abs(kendall_taus(scores, inputs)) / tau_deviation(scores.shape[1])
    return 2 * special.ndtr(-statistics) < level


def _by_library(x: Array, y: Array, options: VineOptions, preselect: bool) -> PairCopula:
    import pyvinecopulib as pv

    usable = [name for name in options.families if options.method == "mle" or name not in NO_TAU_INVERSION]
    families = {library_family(name): name for name in usable}
    controls = pv.FitControlsBicop(
        list(families),
        options.method,
        selection_criterion=options.criterion,
        preselect_families=preselect,
        allow_rotations=options.rotations,
    )
    copula = pv.Bicop.from_data(special.ndtr(np.column_stack([x, y])), controls=controls)
    return PairCopula(families[copula.family], copula.rotation, tuple(copula.parameters.ravel().tolist()))
