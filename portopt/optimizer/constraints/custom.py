"""Constraints written in cvxpy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from portopt.core.labels import require_known
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.solving.programme.conditions import Condition
from portopt.optimizer.terms import Terms


class CvxpyConstraint(Constraint):
    """Any convex constraints on the weights, written in cvxpy. There is no YAML form.

    Parameters
    ----------
    build
        From the cvxpy vector of the weights, in the order of the data's columns, to a constraint or a
        list of them, as in ``lambda w: cp.norm(w) <= 0.3``. It is called more than once. An asset that a
        strategy leaves out on a date keeps its place, with a weight of 0. Linear constraints may have
        boolean or integer variables.
    name
        What results and messages call it.
    """

    build: Callable[[Any], Any]
    name: str = "cvxpy constraint"

    def limits(self, problem: Terms) -> Iterable[Condition]:
        from portopt.optimizer.solving.convex.rules import CvxpyCondition

        columns = self.build.columns if isinstance(self.build, _OnColumns) else problem.assets
        require_known(problem.assets, columns, self.name)
        return [
            CvxpyCondition(
                self.build, self.name, problem.weights, columns.get_indexer(problem.assets), len(columns)
            )
        ]

    def _by_label(self, columns: pd.Index) -> Self:
        return self.replace(build=_OnColumns(self.build, columns))


@dataclass(frozen=True, eq=False)
class _OnColumns:
    """A constraint's function, with the columns that it was written for."""

    build: Callable[[Any], Any]
    columns: pd.Index

    def __call__(self, weights: Any) -> Any:
        return self.build(weights)
