"""The base of all constraints."""

from collections.abc import Iterable
from typing import ClassVar, Self

from portopt.core.spec import Spec
from portopt.optimizer.constraints.cost_inputs import CostInputs
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.conditions import Condition
from portopt.optimizer.terms import Terms


class Constraint(Spec):
    """A part of a mandate: a limit on the weights, a cost, or a penalty."""

    by_date = True
    needs_loadings: ClassVar[bool] = False
    """Whether it needs a factor model. If so, it is left out of problems on historical scenarios."""

    @property
    def needs_holdings(self) -> bool:
        """Whether it depends on the current holdings. Such a limit is a limit on trading."""
        return False

    @property
    def spares_first_purchase(self) -> bool:
        """Whether a strategy ignores it while the portfolio is all in cash."""
        return self.needs_holdings

    def situated(self, inputs: CostInputs) -> Self:
        """A copy for one date, with the options that depend on the history or the account's value set."""
        return self

    def limits(self, problem: Terms) -> Iterable[Condition]:
        """The conditions that the weights must meet."""
        return ()

    def cost(self, problem: Terms) -> Affine:
        """Money that is lost in every scenario."""
        return ZERO

    def turnover_penalty(self, problem: Terms) -> Affine:
        """A penalty in units of volatility, which each objective converts to its own."""
        return ZERO

    def penalty(self, problem: Terms) -> Affine:
        """A term that is added to the objective, but appears in none of the portfolio's figures."""
        return ZERO
