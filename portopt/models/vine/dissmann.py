"""Dissmann's algorithm: choose a tree's edges, fit their copulas, apply their h-functions, and go on."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.models.vine import shapes
from portopt.models.vine.options import Structure, VineOptions
from portopt.models.vine.pair_fit import gaussian_copulas, kendall_taus, selected_copulas
from portopt.models.vine.transform import forward
from portopt.models.vine.trees import Integers, Layer, Tree

_MOST_ASSETS_SELECTED_THROUGHOUT = 30
_SELECTED_TREES = 10
_MOST_FOR_KENDALL = 100
_HEAVIEST = {"c": shapes.heaviest_star, "d": shapes.heaviest_path, "r": shapes.heaviest_tree}


@dataclass(frozen=True, eq=False)
class VineBuilder:
    """Builds vines of any structure on one set of data.

    `scores` has a row of normal scores for each asset, and `order` holds the positions of ``options.order``.
    """

    scores: Array
    options: VineOptions
    order: Sequence[int]
    threads: int

    @property
    def depth(self) -> int:
        """The number of trees."""
        truncation, full = self.options.truncation, len(self.scores) - 1
        return min(truncation, full) if isinstance(truncation, int) else full

    @property
    def selected_depth(self) -> int:
        """The number of trees whose edges and families are selected. Any others are Gaussian."""
        is_large = len(self.scores) > _MOST_ASSETS_SELECTED_THROUGHOUT
        return _SELECTED_TREES if is_large and self.options.truncation == "auto" else self.depth

    def grow(self, structure: Structure) -> tuple[tuple[Tree, ...], float]:
        """The trees and their log-likelihood."""
        scores, layer = self.scores, Layer.of_assets(len(self.scores))
        trees, log_likelihood = [], 0.0
        for level in range(self.depth):
            inputs = np.concatenate(
                [group[self._edges(structure, level, group, layer, scores)] for group in layer.groups()]
            )
            if level < self.selected_depth:
                copulas = selected_copulas(scores, inputs, self.options, self.threads)
            else:
                copulas = gaussian_copulas(scores, inputs)
            trees.append(Tree(layer, inputs, copulas))
            scores, gain = forward(scores, inputs, copulas)
            layer, log_likelihood = layer.after(inputs), log_likelihood + gain
        return tuple(trees), log_likelihood

    def _edges(
        self, structure: Structure, level: int, group: Integers, layer: Layer, scores: Array
    ) -> Integers:
        """A spanning tree on a group of variables, as pairs of places in the group."""
        if structure == "c" and level < len(self.order):
            return shapes.star(len(group), layer.assets[group].tolist().index(self.order[level]))
        if structure == "d" and level == 0 and self.order:
            return shapes.path(np.array(self.order))
        if len(group) == 2:
            return np.array([[0, 1]])
        if level >= self.selected_depth:
            return shapes.star(len(group), 0)
        return _HEAVIEST[structure](_weights(scores[group]) if level else self._first_weights)

    @functools.cached_property
    def _first_weights(self) -> Array:
        return _weights(self.scores)


def _weights(scores: Array) -> Array:
    """abs(tau) between rows. With very many rows, tau is approximated from the correlation."""
    pairs = np.triu_indices(len(scores), 1)
    if len(scores) <= _MOST_FOR_KENDALL:
        taus = kendall_taus(scores, np.column_stack(pairs))
    else:
        taus = 2 / np.pi * np.arcsin(np.asarray(np.corrcoef(scores))[pairs])
    weights = np.zeros((len(scores), len(scores)))
    weights[pairs] = np.abs(taus)
    return weights + weights.T
