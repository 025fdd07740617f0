"""The maximum-weight star, path or spanning tree on a matrix of weights, as an array of pairs."""

import itertools

import numpy as np

from portopt.core.arrays import Array
from portopt.models.vine.trees import Integers

_MOST_FOR_BRUTE_FORCE = 7
_PATH_STARTS = 10
_MOST_FOR_SEVERAL_STARTS = 150


def star(size: int, root: int) -> Integers:
    return np.column_stack([np.full(size - 1, root), np.delete(np.arange(size), root)])


def path(order: Integers) -> Integers:
    return np.column_stack([order[:-1], order[1:]])


def heaviest_star(weights: Array) -> Integers:
    return star(len(weights), int(weights.sum(axis=1).argmax()))


def heaviest_tree(weights: Array) -> Integers:
    """Kruskal's algorithm. A vine needs hundreds of small trees, for which SciPy's overhead is too great."""
    pairs = np.triu_indices(len(weights), 1)
    order = np.argsort(2 - weights[pairs], kind="stable")
    parts, edges = list(range(len(weights))), []
    for first, second in zip(*(side[order].tolist() for side in pairs), strict=True):
        if parts[first] != parts[second]:
            edges.append((first, second))
            kept, merged = parts[first], parts[second]
            parts = [kept if part == merged else part for part in parts]
    return np.array(sorted(edges))


def heaviest_path(weights: Array) -> Integers:
    """Exact for a few nodes. Otherwise the best of several greedy paths, each improved by 2-opt."""
    if len(weights) <= _MOST_FOR_BRUTE_FORCE:
        orders = np.array(list(itertools.permutations(range(len(weights)))))
    else:
        starts = _PATH_STARTS if len(weights) <= _MOST_FOR_SEVERAL_STARTS else 1
        loneliest = np.argsort(weights.sum(axis=1), kind="stable")[:starts]
        orders = np.array([_two_opt(weights, _greedy_order(weights, start)) for start in loneliest])
    return path(orders[weights[orders[:, :-1], orders[:, 1:]].sum(axis=1).argmax()])


def _greedy_order(weights: Array, start: int) -> Integers:
    order, taken = [start], np.zeros(len(weights))
    while len(order) < len(weights):
        taken[order[-1]] = np.inf
        order.append(int((weights[order[-1]] - taken).argmax()))
    return np.array(order)


def _two_opt(weights: Array, order: Integers) -> Integers:
    """Reverse segments of a path while that adds weight. An extra node of zero weight closes the tour."""
    tour = np.array([len(order), *order, len(order)])
    among = np.pad(weights, (0, 1))[np.ix_(tour, tour)]
    barred = np.tril(np.full((len(tour) - 1,) * 2, -np.inf), 1)
    while True:
        links = among.diagonal(1).copy()
        gains = among[:-1, :-1] + among[1:, 1:]
        gains -= links[:, None]
        gains -= links
        gains += barred
        before, last = divmod(int(gains.argmax()), len(links))
        if gains[before, last] < 1e-12:
            return tour[1:-1]
        for lines in (tour, among, among.T):
            lines[before + 1 : last + 1] = lines[last:before:-1]
