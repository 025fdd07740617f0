"""`Portfolio`, the result of an optimisation or an evaluation. Every figure is computed from the weights."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.annualising import annual_deviation, annual_mean
from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.core.spec import plain
from portopt.core.text import level_text
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.conditions import Binding
from portopt.optimizer.solving.programme.task import Solution
from portopt.risk.attribution import risk_by_factor
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.tail import CVaR, var_and_cvar

FIGURES = ("expected_return", "risk", "var", "cvar", "volatility", "costs", "cash")
_MOST_SHOWN = 20
_NO_POSITION = 1e-6
_NOTHING_HELD = Note(
    "Every weight is 0: the budget allows holding nothing, and nothing else does better. To get positions, "
    "ask for a return, as min_return does.",
    "nothing_held",
)


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Weights, and their figures over the scenarios' horizon.

    Attributes
    ----------
    weights, cash
        The weight of each asset, and 1 less their sum, in which a derivative counts at its market value.
    expected_return, risk, var, cvar, volatility
        Of the return with the interest on cash and net of `costs`. `risk` is by `measure`; `var` and `cvar`
        are at `confidence`.
    costs
        The transaction costs, as a fraction of the portfolio.
    contributions
        Each asset's part of `risk`. What they leave is due to costs and cash.
    solver
        What solved the problem; None for weights that were only evaluated.
    optimal
        Whether the weights are proved optimal.
    notes
        What a user should know before relying on the result.
    measure, confidence
        The measure of `risk`, and the level of `var` and `cvar`.
    factors
        If the scenarios have loadings: the `exposure` to each factor, and its part of `volatility` and of
        `cvar`. With the rows "(specific)" and "(expected return)", the parts add up. Otherwise None.
    """

    weights: pd.Series
    cash: float
    expected_return: float
    risk: float
    var: float
    cvar: float
    volatility: float
    costs: float
    measure: RiskMeasure
    confidence: float
    contributions: pd.Series
    solver: str | None
    optimal: bool
    notes: tuple[str, ...]
    _binding: tuple[Binding, ...] = field(default=())
    factors: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def binding(self) -> pd.DataFrame:
        """The constraints that are met exactly, a row each.

        `limit` is the level, and `shadow_price` the change in the objective for a unit rise in it.
        """
        table = pd.DataFrame(list(self._binding), columns=list(Binding._fields))
        return table.set_index("constraint").drop(columns="asset").astype(float)

    def annualised(self, horizons_per_year: float) -> tuple[float, float]:
        """The expected return and the volatility a year."""
        mean = annual_mean(self.expected_return, horizons_per_year)
        return mean, annual_deviation(self.volatility, horizons_per_year)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        names = (*FIGURES, "confidence", "weights", "contributions", "solver", "optimal", "notes")
        values = {name: getattr(self, name) for name in names}
        if self.factors is not None:
            values["factors"] = self.factors.to_dict("index")
        return plain(
            {
                "measure": self.measure.label,
                **values,
                "binding": self.binding.reset_index().to_dict("records"),
            }
        )

    def _figures(self) -> dict[str, str]:
        level = level_text(self.confidence)
        figures = {
            "Expected return": self.expected_return,
            f"VaR {level}": self.var,
            f"CVaR {level}": self.cvar,
        }
        figures["Volatility"] = self.volatility
        figures.update({name: value for name, value in (("Costs", self.costs), ("Cash", self.cash)) if value})
        texts = {name: f"{value:.4%}" for name, value in figures.items()}
        texts.setdefault(self.measure.label, f"{self.risk:.6g}")
        return texts

    def _title(self) -> str:
        proof = "optimal" if self.optimal else "not proved optimal"
        status = "" if self.solver is None else f" ({proof}; {self.solver})"
        return f"Portfolio holding {np.count_nonzero(self.weights)} of {len(self.weights)} assets{status}"

    def _largest(self) -> list[tuple[str, str]]:
        held = self.weights[self.weights != 0].sort_values(key=abs, ascending=False, kind="stable")
        rows = [(str(asset), f"{weight:.2%}") for asset, weight in held.iloc[:_MOST_SHOWN].items()]
        rest = held.iloc[_MOST_SHOWN:]
        return [*rows, (f"{len(rest)} others", f"{rest.sum():.2%}")] if len(rest) else rows

    def __repr__(self) -> str:
        figures, weights = list(self._figures().items()), self._largest()
        width = max(len(name) for name, _ in figures + weights)
        blocks = [
            "\n".join(f"  {name:<{width}} {text:>11}" for name, text in rows) for rows in (figures, weights)
        ]
        return "\n".join(
            [self._title(), blocks[0], "Weights", blocks[1], *(f"Note: {n}" for n in self.notes)]
        )

    def _repr_html_(self) -> str:
        tables = (
            pd.DataFrame(rows, columns=columns).to_html(index=False, border=0)
            for rows, columns in (
                (self._figures().items(), ["Figure", "Value"]),
                (self._largest(), ["Asset", "Weight"]),
            )
        )
        return as_html(self._title(), "".join(tables), self.notes)


def as_html(title: str, tables: str, notes: tuple[str, ...]) -> str:
    """Tables that are already HTML, between an escaped title and escaped notes."""
    paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<div><p><strong>{html.escape(title)}</strong></p>{tables}{paragraphs}</div>"


def describe(
    problem: Problem, result: Solution | Array, measure: RiskMeasure, confidence: float | None
) -> Portfolio:
    """The figures of a solution, or of weights from elsewhere."""
    solution = result if isinstance(result, Solution) else Solution(result, "", optimal=False)
    weights, formulation = solution.weights, problem.formulation(measure)
    own_level = getattr(formulation.measure, "confidence", 0.95)
    level = own_level if confidence is None else CVaR(confidence).confidence
    outcomes = problem.exposure.at_horizon
    losses, probabilities = outcomes.losses(weights), outcomes.probabilities
    costs = max(problem.value(problem.costs, weights), 0.0)
    var, cvar = var_and_cvar(losses, probabilities, level)
    deviations = losses - probabilities @ losses
    cash = 1 - problem.mandate.invested(weights)
    return Portfolio(
        weights=pd.Series(weights, index=problem.assets, name="weight"),
        cash=cash if abs(cash) > 1e-12 else 0.0,
        expected_return=problem.value(problem.gross_return, weights) - costs,
        risk=formulation.net_value(weights, costs),
        var=var + costs,
        cvar=cvar + costs,
        volatility=float(probabilities @ deviations**2) ** 0.5,
        costs=costs,
        measure=measure,
        confidence=level,
        contributions=pd.Series(
            formulation.contributions(weights) + 0.0, index=problem.assets, name="contribution"
        ),
        solver=solution.solver or None,
        optimal=solution.optimal,
        notes=(
            *solution.notes,
            *([_NOTHING_HELD] if solution.solver and np.abs(weights).max() <= _NO_POSITION else []),
            *(Note(text, f"caution {at}") for at, text in enumerate(formulation.cautions(weights))),
        ),
        _binding=_binding(problem, solution),
        factors=risk_by_factor(problem.scenarios, weights, losses + costs, level),
    )


def _binding(problem: Problem, solution: Solution) -> tuple[Binding, ...]:
    point = problem.programme.point(solution.weights, [limit.expression for limit in solution.limits])
    unpriced = np.array([np.nan])
    return tuple(
        found
        for limit in solution.limits
        for found in limit.binding(point, solution.multipliers.get(limit, unpriced))
    )
