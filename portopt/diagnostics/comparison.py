"""Compares a decision with Markowitz's portfolio, traces both frontiers, and tests it out of sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from portopt.core.display import Displayable
from portopt.core.labels import PerAsset
from portopt.core.notes import Note, distinct
from portopt.core.text import level_text
from portopt.data.clock import calendar_of
from portopt.errors import DataError, PortoptError
from portopt.optimizer import Frontier, Portfolio, evaluate, frontier, markowitz
from portopt.optimizer.constraints.mandate import Mandate
from portopt.risk import CVaR, RiskInterval, Variance, risk_interval
from portopt.risk.measures.tail import var_and_cvar
from portopt.scenarios import Scenarios
from portopt.strategy.decision import Decision
from portopt.strategy.feasibility.relaxation import optimum

Result = TypeVar("Result")

_FOLDS = 5
_POINTS = 20
_MONTH = 1.1 / 12  # in years; a horizon of 22 or 23 trading days is still a month


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayable):
    """A decision beside Markowitz's portfolio. A part that could not be made is None.

    Attributes
    ----------
    markowitz
        The least variance at the decision's expected return, under the same constraints and scenarios.
    cvar_frontier, markowitz_frontier
        The least CVaR and the least variance at each expected return, on the decision's scenarios.
    fresh_cvar
        The CVaR of the decision's weights on scenarios that the optimiser did not see, net of costs. Its
        interval covers simulation error only. A model that replays history has no fresh scenarios.
    cross_validated_cvar
        For a model that replays history: the CVaR of weights that were chosen on four fifths of the rows,
        measured on the other fifth.
    in_history
        For a horizon beyond a month: the net return of the same weights over every span of that length in
        the whole history, by its last date. The spans overlap. Those that lack a held asset are left out.
    decision
        The decision that is compared.
    notes
        The decision's notes, and the reason for any part that is missing.
    """

    decision: Decision
    markowitz: Portfolio | None
    cvar_frontier: Frontier | None
    markowitz_frontier: Frontier | None
    fresh_cvar: RiskInterval | None
    notes: tuple[str, ...]
    _holdings: PerAsset | None = None
    cross_validated_cvar: float | None = None
    in_history: pd.Series | None = None

    @property
    def history_figures(self) -> dict[str, Any] | None:
        """The statistics of `in_history`, and the end dates of its first and last span."""
        if (returns := self.in_history) is None:
            return None
        equal = np.full(len(returns), 1 / len(returns))
        var, cvar = var_and_cvar(-returns.to_numpy(), equal, self.decision.portfolio.confidence)
        dates = {"first": returns.index[0], "last": returns.index[-1], "spans": len(returns)}
        spread = {"var": var, "cvar": cvar, "volatility": returns.std(ddof=0), "worst_loss": -returns.min()}
        return dates | {"expected_return": returns.mean()} | spread

    @property
    def frontiers(self) -> pd.DataFrame:
        """A row per point of either frontier: frontier, point, its figures, and a weight per asset."""
        both = {"cvar": self.cvar_frontier, "markowitz": self.markowitz_frontier}
        figures = ["expected_return", "var", "cvar", "volatility"]
        tables = {
            name: pd.concat([line.figures[figures], line.weights.add_prefix("weight_")], axis=1)
            for name, line in both.items()
            if line is not None
        }
        if not tables:
            return pd.DataFrame(columns=["frontier", "point", *figures])
        return pd.concat(tables, names=["frontier", "point"]).reset_index()

    def _table(self) -> pd.DataFrame:
        """Both portfolios' figures as text. The optimised measure is added if it is not among them."""
        best = self.decision.portfolio
        level = level_text(best.confidence)
        rows = ["Expected return", f"VaR {level}", f"CVaR {level}", "Volatility"]
        both = {name: p for name, p in (("Optimal", best), ("Markowitz", self.markowitz)) if p}
        figures = {name: [p.expected_return, p.var, p.cvar, p.volatility] for name, p in both.items()}
        table = pd.DataFrame(figures, rows).map("{:z.3%}".format)
        if best.measure.label not in rows:
            form = "z.3%" if self._risk_is_a_return else "z.4g"
            table.loc[best.measure.label] = [format(self._risk(p), form) for p in both.values()]
        return table

    @property
    def _risk_is_a_return(self) -> bool:
        return self.decision.portfolio.measure.degree == 1

    def _risk(self, portfolio: Portfolio) -> float:
        """A portfolio's risk by the decision's measure, net of costs."""
        decision = self.decision
        if portfolio is decision.portfolio:
            return portfolio.risk
        terms: dict[str, Any] = {"constraints": decision.constraints, "holdings": self._holdings}
        return evaluate(decision.outlook.scenarios, portfolio, decision.portfolio.measure, **terms).risk

    def _overview(self) -> tuple[str, pd.DataFrame]:
        horizon = self.decision.outlook.scenarios.horizon
        return f"Comparison of {self.decision.date:%Y-%m-%d}, horizon {horizon}", self._table()


def compare(decision: Decision, holdings: PerAsset | None = None, points: int | None = None) -> Comparison:
    """Compare a decision with Markowitz's portfolio, and trace both frontiers.

    Parameters
    ----------
    decision
        The result of `Strategy.decide`.
    holdings
        The weights before the decision; by default, those that it was made from.
    points
        The number of portfolios on each frontier. By default there are 20, but a neutral fund (one whose
        budget is 0) gets no frontiers: their low-return points would only scale down the same positions.
    """
    best, scenarios = decision.portfolio, decision.outlook.scenarios
    problem = decision.problem if holdings is None else decision.outlook.problem(holdings)
    mandate: dict[str, Any] = {
        "constraints": decision.constraints,
        "holdings": problem.holdings,
        "solver": problem.solver,
        "confidence": best.confidence,
    }
    notes = list(decision.notes)
    if problem.lifted:
        text = "Nothing is held yet, so turnover limits and linear costs do not restrain this portfolio."
        notes.append(Note(text, "first_purchase"))

    def attempt(what: str, make: Callable[[], Result]) -> Result | None:
        try:
            return make()
        except PortoptError as error:
            notes.append(f"{what} is left out: {error}")
            return None

    benchmark = attempt(
        "Markowitz's portfolio", lambda: markowitz(scenarios, best.expected_return, **mandate)
    )
    if points is None and Mandate(decision.constraints, scenarios.assets).budget.range == (0, 0):
        notes.append(
            "A neutral fund gets no frontiers by default; `compare(decision, points=20)` traces them."
        )
        by_cvar = by_variance = None
    else:
        options = {**mandate, "points": _POINTS if points is None else points}
        by_cvar = attempt("The CVaR frontier", lambda: frontier(scenarios, CVaR(best.confidence), **options))
        by_variance = attempt("Markowitz's frontier", lambda: frontier(scenarios, Variance(), **options))
    fresh = attempt("The check on fresh scenarios", lambda: _fresh_cvar(decision, mandate))
    held_out = attempt("The cross-validated CVaR", lambda: cross_validated_cvar(decision, best.confidence))
    notes.extend(f"Markowitz: {note}" for note in (benchmark.notes if benchmark else ()))
    notes.extend(fresh.notes if fresh else ())
    if fresh and decision.outlook.blends_history:
        notes.append(
            "The fresh scenarios are the model's alone; the decision's also hold the window's returns."
        )
    parts = benchmark, by_cvar, by_variance, fresh, distinct(notes), problem.holdings, held_out
    return Comparison(decision, *parts, _in_history(decision))


def cross_validated_cvar(decision: Decision, confidence: float) -> float | None:
    """The decision's CVaR by five-fold cross-validation; None for a model that simulates.

    The rows are cut into five consecutive blocks. Each block is evaluated with the weights that are optimal
    on the other four, leaving out the rows whose horizon overlaps it.
    """
    outlook, problem = decision.outlook, decision.problem
    if outlook.model.spec.simulates:
        return None
    scenarios, overlap = outlook.scenarios, outlook.scenarios.horizon - 1
    rows, returns = np.arange(len(scenarios)), np.empty(len(scenarios))
    if len(rows) < 2 * _FOLDS * scenarios.horizon:
        raise DataError(f"{len(rows):,} scenarios are too few; lengthen the window or shorten the horizon")
    for block in np.array_split(rows, _FOLDS):
        others = _subset(scenarios, (rows < block[0] - overlap) | (rows > block[-1] + overlap))
        best = optimum(others, problem)[0]
        returns[block] = scenarios.returns.iloc[block] @ best.weights + _certain_return(best, others)
    return CVaR(confidence).of_losses(-returns, scenarios.probabilities.to_numpy())


def _subset(scenarios: Scenarios, kept: np.ndarray) -> Scenarios:
    probabilities = scenarios.probabilities.to_numpy()[kept]
    return Scenarios(
        scenarios.returns[kept],
        probabilities / probabilities.sum(),
        horizon=scenarios.horizon,
        periods_per_year=scenarios.periods_per_year,
        paths=None if scenarios.paths is None else scenarios.paths[kept],
        ordered=scenarios.ordered,
        loadings=scenarios.loadings,
    )


def _in_history(decision: Decision) -> pd.Series | None:
    """The return of the decision's weights, bought and held, over every span of one horizon."""
    best, scenarios = decision.portfolio, decision.outlook.scenarios
    history, held = decision.outlook.sample.quoted, best.weights[best.weights != 0]
    is_long = scenarios.horizon > max(_MONTH * (calendar_of(history) or np.inf), 1)
    if not is_long or held.empty or not held.index.isin(history.columns).all():
        return None
    # The next return covers a missing price, so only rows outside an asset's life count as missing.
    growth = np.log(np.maximum(1 + history[held.index], 1e-12))
    growth = growth.fillna(0.0).where(growth.ffill().notna() & growth.bfill().notna())
    spans = np.expm1(growth.rolling(scenarios.horizon).sum().dropna())
    return (spans @ held + _certain_return(best, scenarios)).rename("return") if len(spans) else None


def _certain_return(portfolio: Portfolio, scenarios: Scenarios) -> float:
    """Interest on cash less trading costs, which are the same in every scenario."""
    return portfolio.expected_return - scenarios.expected_returns @ portfolio.weights


def _fresh_cvar(decision: Decision, mandate: dict[str, Any]) -> RiskInterval | None:
    if not decision.outlook.model.spec.simulates:
        return None
    best, fresh = decision.portfolio, decision.outlook.draw("validation")
    net = evaluate(fresh, best, constraints=mandate["constraints"], holdings=mandate["holdings"])
    returns = fresh.returns @ best.weights + _certain_return(net, fresh)
    return risk_interval(returns, CVaR(best.confidence), fresh.probabilities)
