"""Random problems, and a statement of them in cvxpy that shares no code with the optimiser."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

import portopt as po
from portopt.risk.measures.drawdown import Drawdown

FIVE_PAIRS = np.array([(-0.10, 0.02), (-0.04, -0.03), (0, 0.01), (0.05, -0.01), (0.14, 0.03)])
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def market(scenarios=400, assets=6, seed=0):
    """One-factor returns with heavy tails, in columns A, B, C..."""
    rng = np.random.default_rng(seed)
    common = rng.standard_t(5, (scenarios, 1)) * rng.uniform(0.3, 1.2, assets)
    own = rng.standard_t(5, (scenarios, assets)) * rng.uniform(0.6, 1.6, assets)
    values = 0.01 * (common + own)
    values += rng.uniform(0.0005, 0.003, assets) - values.mean(axis=0)
    return pd.DataFrame(values, columns=[chr(ord("A") + number) for number in range(assets)])


def in_percent(returns, probabilities=None):
    """Scenarios of about unit size, which cvxpy solves accurately."""
    return po.Scenarios(returns, probabilities, ordered=True, check_units=False)


def cvxpy_risk(measure, losses, probabilities):
    """The textbook expression of a measure."""
    deviations = losses - probabilities @ losses
    match measure:
        case po.CVaR():
            threshold = cp.Variable()
            return threshold + probabilities @ cp.pos(losses - threshold) / (1 - measure.confidence)
        case po.CVaRMixture():
            return sum(share * cvxpy_risk(part, losses, probabilities) for share, part in measure.parts)
        case po.WorstLoss():
            return cp.max(losses[probabilities > 0])
        case po.Variance():
            return probabilities @ cp.square(deviations)
        case po.Semivariance():
            return probabilities @ cp.square(cp.pos(deviations))
        case po.MeanAbsoluteDeviation():
            return probabilities @ cp.abs(deviations)
        case po.Entropic():
            return cp.log_sum_exp(measure.aversion * losses + np.log(probabilities)) / measure.aversion
        case Drawdown():
            return _cvxpy_drawdown(measure, losses, probabilities)
        case po.LowerPartialMoment():
            return probabilities @ cp.pos(losses + measure.target) ** measure.order
    ranks = np.diff(measure.distort(np.linspace(0, 1, len(probabilities) + 1)))
    return cp.dotsort(losses, ranks)


def _cvxpy_drawdown(measure, losses, probabilities):
    cumulative = cp.hstack([0, cp.cumsum(losses)])
    return of_drawdowns(measure, cp.cummax(-cumulative)[1:] + cumulative[1:], probabilities)


def of_drawdowns(measure, drawdowns, probabilities):
    if isinstance(measure, po.AverageDrawdown):
        return probabilities @ drawdowns
    if isinstance(measure, po.UlcerIndex):
        return cp.norm(cp.multiply(probabilities**0.5, cp.pos(drawdowns)))
    return cvxpy_risk(measure.tail, drawdowns, probabilities)


def power_of(measure):
    return 2 if isinstance(measure, po.Variance | po.Semivariance) else getattr(measure, "order", 1)


@dataclass
class RandomProblem:
    scenarios: po.Scenarios
    objective: po.optimizer.Objective
    constraints: list
    holdings: pd.Series
    scale: float

    def solve(self, solver="auto"):
        return po.optimize(
            self.scenarios, self.objective, self.constraints, holdings=self.holdings, solver=solver
        )

    def score(self, portfolio):
        """The objective as something to minimise, and its natural size."""
        objective, risk = self.objective, portfolio.risk
        power = power_of(objective.risk)
        strength = sum(c.strength for c in self.constraints if isinstance(c, po.Concentration))
        penalty = strength * (portfolio.weights**2).sum()
        match objective:
            case po.MinRisk():
                return risk + penalty, (0.01 * self.scale) ** power
            case po.MaxReturn():
                return penalty - portfolio.expected_return, 0.01 * self.scale
            case po.MaxUtility():
                return penalty + objective.aversion * risk - portfolio.expected_return, 0.01 * self.scale
        return (penalty - portfolio.expected_return) / risk ** (1 / power), 1.0


def random_problem(seed, measures):
    """Odd scenarios, a mix of constraints that equal weights meet, and an objective."""
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-2, 9)
    scenarios = _random_scenarios(rng, scale)
    assets = scenarios.assets
    equal = pd.Series(1 / len(assets), index=assets)
    measure = measures[seed % len(measures)]
    measure = (
        measure.replace(aversion=measure.aversion / scale) if isinstance(measure, po.Entropic) else measure
    )
    for option in {"radius", "target"} & vars(measure).keys():
        measure = measure.replace(**{option: getattr(measure, option) * scale})
    power = power_of(measure)
    figures = po.evaluate(scenarios, equal, measure)
    objective = [
        po.MinRisk(measure),
        po.MinRisk(measure, figures.expected_return),
        po.MaxReturn(measure, figures.risk),
        po.MaxUtility(measure, rng.uniform(0.1, 2) * (0.01 * scale) ** (1 - power)),
        po.MaxRatio(measure.replace(aversion=100 / scale) if isinstance(measure, po.Entropic) else measure),
    ][rng.integers(5)]
    exposures = pd.Series(rng.normal(size=len(assets)), index=assets)
    optional = [
        [po.Bounds(0, 0.6), po.Bounds(-0.3, 1), po.Bounds(None, None)][rng.integers(3)],
        po.Budget((0.7, 1.0), cash_return=1e-4 * scale),
        po.Group(assets[::2], 0.3, 0.7),
        po.Linear(exposures, upper=exposures @ equal + 0.05),
        po.Leverage(1.3),
        po.ShortSales(0.1),
        po.Turnover(rng.uniform(0.05, 0.5)),
        po.TradingCosts(rng.uniform(0, 10, len(assets)) * scale),
        po.Concentration(
            1e-4 * scale * (0.01 * scale) ** (power - 1 if isinstance(objective, po.MinRisk) else 0)
        ),
        po.RiskCap(po.CVaR(0.9), po.evaluate(scenarios, equal, po.CVaR(0.9)).risk),
    ]
    constraints = [constraint for constraint in optional if rng.random() < 0.35]
    return RandomProblem(scenarios, objective, constraints, equal, scale)


def _random_scenarios(rng, scale):
    table = market(rng.choice([40, 200, 700]), rng.integers(2, 9), rng.integers(1 << 30))
    if rng.random() < 0.3:
        table = table.round(2)  # ties
    if rng.random() < 0.3:
        table = table.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    if rng.random() < 0.15:
        table["twin"] = table["A"]
    probabilities = np.ones(len(table))
    if rng.random() < 0.4:
        probabilities = rng.exponential(size=len(table)) * (rng.random(len(table)) > 0.1)
    probabilities /= probabilities.sum()
    table = table - probabilities @ table + rng.uniform(0.0005, 0.002, table.shape[1])
    return po.Scenarios(table * scale, probabilities, ordered=True, check_units=False)
