"""The conditions that constraints put on a programme. Each can be imposed, checked and named."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.model import Model

TOLERANCE = 1e-7
"""How far a limit may be crossed or missed, once its largest coefficient is 1, and still count as met."""

_PRICED_MARGIN = 10.0

Sense = Literal["<=", ">=", "="]


class Binding(NamedTuple):
    """A binding limit. Its shadow price is the objective's derivative in the limit's level."""

    constraint: str
    limit: float
    shadow_price: float
    asset: Hashable = None
    """The asset, if the limit is on one alone."""


class Condition:
    """A condition on a programme's variables."""

    expression: Affine
    needs_cvxpy = False

    @property
    def discrete(self) -> bool:
        """Whether it has integer variables of its own."""
        return False

    def decided(self, point: Array) -> "Condition":
        """The convex condition that remains when its integer variables are fixed to suit `point`."""
        return self

    def impose(self, model: Model) -> Hashable:
        """Add the condition to a model, and return the key of its multipliers."""
        raise NotImplementedError

    def violations(self, point: Array) -> list[str]:
        """A sentence for each part of the condition that `point` breaks."""
        raise NotImplementedError

    def binding(self, point: Array, multipliers: Array) -> list[Binding]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class LinearCondition(Condition):
    """``expression sense level``, row by row.

    Parameters
    ----------
    subject
        What the expression measures, as in "turnover".
    members
        The asset of each row, if there is a row per asset.
    power
        Figures are shown raised to this power. A variance is capped through its root, so it has 2.
    percent
        Whether figures are shown as percentages.
    """

    subject: str
    expression: Affine
    sense: Sense
    level: Array
    members: Sequence[Hashable] | None = None
    power: float = 1
    percent: bool = True

    @cached_property
    def _multiples(self) -> Array:
        """The factors that turn each row into "<=", with a largest coefficient of 1."""
        largest = np.abs(self.expression.values).max(axis=1, initial=0.0)
        return (-1.0 if self.sense == ">=" else 1.0) / np.where(largest > 0, largest, 1.0)

    @cached_property
    def _excess(self) -> Affine:
        return (self.expression - self.level) * self._multiples

    @cached_property
    def _tolerance(self) -> Array:
        return TOLERANCE * np.maximum(np.abs(self._excess.constant), 1.0)

    def impose(self, model: Model) -> Hashable:
        return model.require_nonpositive(self._excess, equal=self.sense == "=")

    def violations(self, point: Array) -> list[str]:
        excess = self._excess.at(point)
        met = (np.abs(excess) if self.sense == "=" else excess) <= self._tolerance
        relation = {"<=": "above its limit of", ">=": "below its limit of", "=": "but should be"}[self.sense]
        return [
            f"{self._name(row)} is {self.show(self.expression.at(point)[row])}, "
            f"{relation} {self.show(self.level[row])}"
            for row in np.flatnonzero(~met).tolist()
        ]

    def binding(self, point: Array, multipliers: Array) -> list[Binding]:
        prices = -multipliers * self._multiples
        if self.power > 1:
            with np.errstate(divide="ignore", invalid="ignore"):
                prices = prices / (self.power * self.level ** (self.power - 1))
        levels, rates = (self.level**self.power).tolist(), prices.tolist()
        # An interior-point method can stop slightly short of a limit whose multiplier is positive.
        margin = self._tolerance * np.where(np.abs(multipliers) > 0, _PRICED_MARGIN, 1.0)
        tight = np.flatnonzero(self._excess.at(point) >= -margin).tolist()
        assets = [None] * len(levels) if self.members is None else self.members
        return [Binding(self.statement(row), levels[row], rates[row], assets[row]) for row in tight]

    @cached_property
    def _relations(self) -> list[str]:
        """Each row's sense and level as text. Most rows share theirs."""
        levels = self.level.tolist()
        texts = {level: f"{self.sense} {self.show(level)}" for level in set(levels)}
        return [texts[level] for level in levels]

    def show(self, value: float) -> str:
        figure = float(value) ** self.power + 0.0
        return f"{100 * figure:.6g}%" if self.percent else f"{figure:.6g}"

    def _name(self, row: int) -> str:
        return self.subject if self.members is None else f"{self.subject} of {self.members[row]}"

    def statement(self, row: int) -> str:
        return f"{self._name(row)} {self._relations[row]}"

    def __str__(self) -> str:
        if len(self.level) == 1:
            return self.statement(0)
        alike = self.level.min() == self.level.max()
        level = self.show(self.level[0]) if alike else "its bound"
        return f"{self.subject} of each of {len(self.level)} assets {self.sense} {level}"


def between(
    subject: str, expression: Affine, lower: Any = None, upper: Any = None, **style: Any
) -> list[LinearCondition]:
    """The limits that keep an expression within a range. None or an infinity leaves a side open.

    Parameters
    ----------
    subject
        What results and messages call the expression.
    expression
        Affine in the weights, such as ``coefficients @ problem.weights``.
    lower, upper
        One number, or one for each row of the expression.
    style
        ``percent=False`` shows plain numbers, and ``members`` names the rows.
    """
    members = style.pop("members", None)
    sides: dict[Sense, Any] = {">=": lower, "<=": upper}
    if members is None and lower is not None and lower == upper:
        sides = {"=": lower}
    limits = []
    for sense, side in sides.items():
        level = np.full(len(expression), np.inf if side is None else side, dtype=float)
        rows = np.flatnonzero(np.isfinite(level))
        if len(rows):
            names = None if members is None else [members[row] for row in rows.tolist()]
            limits.append(LinearCondition(subject, expression[rows], sense, level[rows], names, **style))
    return limits
