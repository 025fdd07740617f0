"""The trees of a vine, and the orders in which its assets can be drawn.

A tree's inputs are the outputs of the tree before it, and the first tree's inputs are the assets. Edge e
joins two inputs and has two outputs: number 2e is the first conditioned on the second, and 2e + 1 the
reverse.
"""

import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from portopt.core.arrays import Array, Integers
from portopt.models.vine.families import BOUNDS, FAMILIES
from portopt.models.vine.pair import PairCopula, decode

_SIZES = np.array([len(BOUNDS[family]) for family in FAMILIES])


@dataclass(frozen=True, eq=False)
class Layer:
    """The variables that a tree can read. Two can be joined if they have the same condition.

    Attributes
    ----------
    assets
        The position of each variable's asset.
    nodes
        The node of the tree that each belongs to.
    conditions
        A number that stands for the set of assets that each is conditioned on.
    """

    assets: Integers
    nodes: Integers
    conditions: Integers

    @classmethod
    def of_assets(cls, count: int) -> Self:
        return cls(np.arange(count), np.arange(count), np.zeros(count, np.int64))

    def after(self, inputs: Integers) -> "Layer":
        """The variables given out by edges that join these pairs."""
        return Layer(
            self.assets[inputs].ravel(), np.arange(inputs.size) // 2, self.nodes[inputs][:, ::-1].ravel()
        )

    def groups(self) -> list[Integers]:
        """The sets of two or more variables that share a condition. A spanning tree on each makes a tree."""
        members: dict[int, list[int]] = {}
        for variable, condition in enumerate(self.conditions.tolist()):
            members.setdefault(condition, []).append(variable)
        return [np.array(group) for group in members.values() if len(group) > 1]


@dataclass(frozen=True, eq=False)
class Tree:
    """One tree of a vine, with a row for each edge.

    Attributes
    ----------
    layer
        The variables that it reads.
    inputs
        The two of them that each edge joins.
    copulas
        Each edge's copula, as `encode` writes it.
    """

    layer: Layer
    inputs: Integers
    copulas: Array

    @functools.cached_property
    def assets(self) -> Integers:
        """The two assets of each edge."""
        return self.layer.assets[self.inputs]

    @property
    def n_parameters(self) -> int:
        return int(_SIZES[self.copulas[:, 0].astype(int)].sum())

    def edges(self) -> Iterator[tuple[int, int, PairCopula]]:
        for (first, second), row in zip(self.assets.tolist(), self.copulas.tolist(), strict=True):
            yield first, second, decode(row)


class Column(NamedTuple):
    """An asset and the edges that tie it to the assets drawn before it.

    For each tree from the first, `outputs` holds the asset's variable among those that the tree gives out.
    """

    asset: int
    outputs: list[int]


def drawing_order(trees: Sequence[Tree], count: int, early: Collection[int] = ()) -> list[Column]:
    """An order in which to draw the assets, with the `early` ones as early as the trees allow.

    The asset at a leaf of the top tree is in no edge's condition, so it can be drawn last. Taking it away
    leaves a smaller vine.
    """
    inputs = [tree.inputs.ravel().tolist() for tree in trees]
    left = [np.ones(tree.inputs.size, bool) for tree in trees]
    is_early = np.isin(np.arange(count), list(early))
    columns = []
    for depth in np.minimum(len(trees), np.arange(count - 1, 0, -1)):
        top, ends = trees[depth - 1], np.flatnonzero(left[depth - 1])
        nodes = top.layer.nodes[top.inputs.ravel()[ends]]
        leaves = ends[np.bincount(nodes)[nodes] == 1][::-1]
        variable = int(leaves[np.argmin(is_early[top.assets.ravel()[leaves]])])
        outputs = []
        for level in reversed(range(depth)):
            outputs.append(variable)
            left[level][variable] = left[level][variable ^ 1] = False
            variable = inputs[level][variable]
        columns.append(Column(variable, outputs[::-1]))
    (first,) = set(range(count)) - {column.asset for column in columns}
    return [Column(first, []), *reversed(columns)]


def reach(columns: Sequence[Column], assets: Collection[int]) -> int:
    """The number of leading columns that include all these assets."""
    return max((place for place, column in enumerate(columns, start=1) if column.asset in assets), default=0)
