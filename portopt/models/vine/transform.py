"""The Rosenblatt transform of a vine between normal scores and independent normal noise, both ways."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.core.threads import map_threads
from portopt.models.vine.kernels.h_functions import walk
from portopt.models.vine.kernels.scales import SATURATED
from portopt.models.vine.trees import Column, Integers, Tree

_BLOCK = 1024
_SWAPPED = [0, 2, 1, 3, 4]


def forward(scores: Array, inputs: Integers, copulas: Array) -> tuple[Array, float]:
    """The variables that a tree gives out, a row each, and its log-likelihood."""
    slots = np.empty((len(scores) + inputs.size, scores.shape[1]))
    slots[: len(scores)] = scores
    firsts = len(scores) + 2 * np.arange(len(inputs))
    steps = np.column_stack([np.zeros_like(firsts), inputs, firsts + 1, firsts])
    log_density = np.zeros(scores.shape[1])
    walk(slots, steps, copulas, log_density, np.zeros_like(log_density))
    return slots[len(scores) :], float(log_density.sum())


class Transformed(NamedTuple):
    """The result of a `Transform`, with a row for each row of its input.

    Attributes
    ----------
    values
        Normal scores in place of noise, and noise in place of the known assets' scores.
    log_density
        The sum over the known assets of the log density of each, given the assets before it.
    saturated
        Whether a known value had a conditional probability so extreme that it was clipped.
    """

    values: Array
    log_density: Array
    saturated: NDArray[np.bool_]


class Transform:
    """A walk through some columns of a vine, which draws each asset in turn unless it is `known`."""

    def __init__(self, trees: Sequence[Tree], columns: Sequence[Column], known: Collection[int] = ()) -> None:
        # Variables are numbered through the whole vine: the assets, then what each tree gives out.
        starts = np.cumsum([0, len(trees[0].layer.assets) if trees else 0, *(t.inputs.size for t in trees)])
        none = [np.empty(0, np.int64)]
        reads = np.concatenate(
            [start + t.inputs.ravel() for start, t in zip(starts, trees, strict=False)] + none
        )
        copulas = np.concatenate([tree.copulas for tree in trees] + [np.empty((0, 5))])
        outputs, inverse, ends = [], [], []
        for asset, own in columns:
            chain = starts[1 : len(own) + 1] + np.array(own, np.int64)
            direction = 1 if asset in known else -1
            outputs.append(chain[::direction])
            inverse.append(np.full(len(own), direction < 0))
            ends.append((asset, chain[-1] if own else asset)[::direction])
        place = np.concatenate(outputs) - starts[1]
        variables = np.column_stack(
            [reads[place ^ 1], reads[place], place + starts[1], (place ^ 1) + starts[1]]
        )
        slots, self._ends, self._size = _assign_slots(variables, np.array(ends))
        self._steps = np.column_stack([np.concatenate(inverse), slots])
        edges = copulas[place // 2]
        self._copulas = np.ascontiguousarray(np.where(place[:, None] % 2, edges, edges[:, _SWAPPED]))

    def __call__(self, values: Array, threads: int | None = None) -> Transformed:
        """Transform rows that hold, column for column, a known asset's normal score or else noise."""
        result, (log_density, extremes) = np.empty(values.shape, order="F"), np.zeros((2, len(values)))

        def run(start: int) -> None:
            rows = slice(start, start + _BLOCK)
            slots = np.empty((self._size, len(log_density[rows])))
            slots[self._ends[:, 0]] = values[rows].T
            walk(slots, self._steps, self._copulas, log_density[rows], extremes[rows])
            result[rows] = slots[self._ends[:, 1]].T

        map_threads(run, range(0, len(values), _BLOCK), threads)
        return Transformed(result, log_density, extremes > SATURATED)


def _assign_slots(variables: Integers, kept: Integers) -> tuple[Integers, Integers, int]:
    """Rows of memory for the variables of each step, and for those `kept` throughout; and how many there are.

    A row is used again after its variable's last step: a vine of 500 assets has 250,000 variables.
    """
    uses = np.bincount(np.concatenate([variables.ravel(), kept.ravel()])).tolist()
    slot_of = {variable: slot for slot, variable in enumerate(np.unique(kept).tolist())}
    size, steps = len(slot_of), []
    free: list[int] = []
    for step in variables.tolist():
        wanted = step if uses[step[3]] > 1 else step[:3]
        for variable in wanted:
            if variable not in slot_of:
                if not free:
                    free.append(size)
                    size += 1
                slot_of[variable] = free.pop()
        steps.append([slot_of.get(variable, -1) for variable in step])
        for variable in wanted:
            uses[variable] -= 1
            if not uses[variable]:
                free.append(slot_of.pop(variable))
    ends = [[slot_of[variable] for variable in pair] for pair in kept.tolist()]
    return np.array(steps, np.int64).reshape(-1, 4), np.array(ends), size
