"""The problems of the fund benchmark, stated for portopt and for each rival.

A problem is named ``ASSETS:MEASURE:OBJECTIVE:MANDATE``. This module runs in the rival's environment:
``python -m benchmarks.fund_problems RIVAL DATA.npz PROBLEM@SECONDS...`` prints a line of JSON for each.
"""

import json
import multiprocessing
import resource
import signal
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.optimizer_peers import CONFIDENCE, factor_returns

VALUE, SECTORS = 1e8, 10
MEASURES = {
    "cvar": "CVaR",
    "variance": "Variance",
    "semivariance": "Semivariance",
    "deviation": "MeanAbsoluteDeviation",
    "sortino": "LowerPartialMoment",
    "evar": "EVaR",
    "worst_loss": "WorstLoss",
    "cdar": "CDaR",
    "max_drawdown": "MaxDrawdown",
    "average_drawdown": "AverageDrawdown",
    "ulcer": "UlcerIndex",
    "edar": "EDaR",
    "gini": "GiniMeanDifference",
}
SQUARES = ("variance", "semivariance", "sortino")


class Mandate(NamedTuple):
    """A fund with a budget of 0 starts from cash, and any other from equal weights."""

    lower: float = 0.0
    upper: float = 1.0
    budget: float = 1.0
    gross: float | None = None
    sectors: tuple[float, float] | None = None
    turnover: float | None = None
    bps: float = 0.0
    impact: bool = False
    cvar_cap: float | None = None
    books: bool = False


MANDATES = {
    "long": Mandate(),
    "short": Mandate(-0.05, 0.1),
    "130/30": Mandate(-0.05, 0.1, gross=1.6),
    "desk": Mandate(0, 0.05, sectors=(0.05, 0.15), turnover=0.2, bps=5),
    "impact": Mandate(0, 0.05, bps=5, impact=True),
    "neutral": Mandate(-0.03, 0.03, 0.0, gross=2, bps=2, impact=True),
    "books": Mandate(budget=0.0, books=True),
    "one_year": Mandate(-0.1, 0.1),
    "capped": Mandate(cvar_cap=0.025),
}


class Problem(NamedTuple):
    returns: pd.DataFrame
    volumes: np.ndarray
    measure: str
    objective: str
    mandate: Mandate

    @classmethod
    def named(cls, name: str, data: Any) -> "Problem":
        """The assets are the most traded ones. The capped mandate takes 100,000 simulated scenarios."""
        assets, measure, objective, mandate = name.split(":")
        volumes = data["volumes"][: int(assets)]
        if mandate == "capped":
            return cls(factor_returns(100_000, len(volumes)), volumes, measure, objective, MANDATES[mandate])
        values = data["returns"][-250 if mandate == "one_year" else 0 :, : len(volumes)].copy()
        returns = pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=len(values))).add_prefix("A")
        return cls(returns, volumes, measure, objective, MANDATES[mandate])

    @property
    def holdings(self) -> np.ndarray:
        return np.full(len(self.volumes), self.mandate.budget / len(self.volumes))

    @property
    def aversion(self) -> float:
        return 10.0 if self.measure in SQUARES else 0.05

    @property
    def members(self) -> np.ndarray:
        """A row for each sector."""
        return (np.arange(len(self.volumes)) % SECTORS == np.arange(SECTORS)[:, None]).astype(float)


def in_portopt(problem: Problem) -> tuple[Any, list[Any]]:
    """The objective and the constraints."""
    import portopt as po

    mandate, assets = problem.mandate, problem.returns.columns
    risk = getattr(po, MEASURES[problem.measure])()
    objectives = {"min": po.MinRisk(risk), "ratio": po.MaxRatio(risk)}
    objective = objectives.get(problem.objective, po.MaxUtility(risk, problem.aversion))
    if mandate.books:
        return objective, [po.Books(1, 1)]
    constraints = [po.Bounds(mandate.lower, mandate.upper), po.Budget(mandate.budget)]
    if mandate.gross:
        constraints.append(po.Leverage(mandate.gross))
    if mandate.sectors:
        constraints += [po.Group(assets[row > 0], *mandate.sectors) for row in problem.members]
    if mandate.turnover:
        constraints.append(po.Turnover(mandate.turnover))
    if mandate.bps:
        constraints.append(po.TradingCosts(mandate.bps))
    if mandate.impact:
        constraints.append(po.MarketImpact(pd.Series(problem.volumes, assets), portfolio_value=VALUE))
    if mandate.cvar_cap:
        constraints.append(po.RiskCap(po.CVaR(CONFIDENCE), mandate.cvar_cap))
    return objective, constraints


def portopt(problem: Problem) -> Any:
    import portopt as po

    objective, constraints = in_portopt(problem)
    try:
        return po.optimize(problem.returns, objective, constraints, holdings=problem.holdings).weights
    except po.UnboundedError:
        return []


def _cvxpy_risk(measure: str, returns: np.ndarray, w: Any, costs: Any) -> tuple[Any, list[Any]]:
    """The textbook expression of a measure, and the constraints that it needs."""
    import cvxpy as cp

    rows, losses, level, needs = len(returns), -returns @ w, cp.Variable(), []
    if measure == "variance":
        return cp.quad_form(w, np.cov(returns.T, bias=True), assume_PSD=True), []
    if measure in ("semivariance", "deviation"):
        below = cp.pos((returns.mean(axis=0) - returns) @ w)
        return (cp.sum_squares(below) if measure == "semivariance" else 2 * cp.sum(below)) / rows, []
    if measure == "gini":
        return cp.dotsort(losses, 2 * (2 * np.arange(rows) + 1 - rows) / rows**2), []
    if measure == "sortino":
        return cp.sum_squares(cp.pos(losses + costs)) / rows, []
    if measure in ("cdar", "max_drawdown", "average_drawdown", "ulcer", "edar"):
        drawdowns = cp.Variable(rows + 1, nonneg=True)
        losses, needs = drawdowns[1:], [drawdowns[1:] >= drawdowns[:-1] + losses]
    if measure in ("evar", "edar"):
        tolerance, moments = cp.Variable(nonneg=True), cp.Variable(rows)
        needs += [
            cp.ExpCone(losses - level, tolerance * np.ones(rows), moments),
            cp.mean(moments) <= tolerance,
        ]
        return level - tolerance * np.log(1 - CONFIDENCE) + costs, needs
    cvar = level + cp.mean(cp.pos(losses - level)) / (1 - CONFIDENCE)
    risks = {
        "cvar": cvar,
        "cdar": cvar,
        "average_drawdown": cp.mean(losses),
        "ulcer": cp.norm(losses) / rows**0.5,
    }
    return risks.get(measure, cp.max(losses)) + costs, needs


def plain_cvxpy(problem: Problem) -> Any:
    """In percent, as Clarabel is inaccurate on daily returns. A ratio is scaled to a fixed return."""
    import cvxpy as cp

    mandate, returns = problem.mandate, 100 * problem.returns.to_numpy()
    w, size = cp.Variable(returns.shape[1]), cp.Variable(nonneg=True) if problem.objective == "ratio" else 1.0
    trades = cp.abs(w - size * problem.holdings)
    costs = mandate.bps / 100 * cp.sum(trades) if mandate.bps else 0.0
    if mandate.impact:
        costs += (returns.std(axis=0) * np.sqrt(VALUE / problem.volumes)) @ trades**1.5
    risk, limits = _cvxpy_risk(problem.measure, returns, w, costs)
    limits += [w >= size * mandate.lower, w <= size * mandate.upper, cp.sum(w) == size * mandate.budget]
    if mandate.gross:
        limits.append(cp.norm1(w) <= size * mandate.gross)
    if mandate.sectors:
        totals, (least, most) = problem.members @ w, mandate.sectors
        limits += [totals >= size * least, totals <= size * most]
    if mandate.turnover:
        limits.append(cp.sum(trades) <= size * 2 * mandate.turnover)
    if mandate.cvar_cap:
        limits.append(_cvxpy_risk("cvar", returns, w, costs)[0] <= size * 100 * mandate.cvar_cap)
    mean = returns.mean(axis=0) @ w - costs
    if problem.objective == "ratio":
        limits.append(mean >= 0.1)
    if problem.objective == "utility":
        risk = problem.aversion / (100 if problem.measure in SQUARES else 1) * risk - mean
    cp.Problem(cp.Minimize(risk), limits).solve(cp.CLARABEL)
    return w.value / (size.value if problem.objective == "ratio" else 1.0)


def skfolio(problem: Problem) -> Any:
    """For mandates with bounds and a limit on gross exposure only."""
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    names = {"semivariance": "SEMI_VARIANCE", "sortino": "SEMI_VARIANCE", "ulcer": "ULCER_INDEX"}
    names |= {"deviation": "MEAN_ABSOLUTE_DEVIATION", "worst_loss": "WORST_REALIZATION"}
    names |= {"gini": "GINI_MEAN_DIFFERENCE"}
    mandate = problem.mandate
    model = MeanRisk(
        ObjectiveFunction["MAXIMIZE_RATIO" if problem.objective == "ratio" else "MINIMIZE_RISK"],
        RiskMeasure[names.get(problem.measure, problem.measure.upper())],
        min_weights=mandate.lower,
        max_weights=mandate.upper,
        max_short=mandate.gross and (mandate.gross - mandate.budget) / 2,
        min_acceptable_return=0.0 if problem.measure == "sortino" else None,
    )
    return model.fit(problem.returns).weights_


def cvxportfolio(problem: Problem) -> Any:
    """For the neutral mandate, with a utility in the variance."""
    import cvxportfolio as cvx

    returns, mandate = problem.returns, problem.mandate
    volumes = pd.Series(problem.volumes, returns.columns)
    costs = cvx.TransactionCost(a=mandate.bps / 1e4, b=1.0, sigma=returns.std(ddof=0), volume_hat=volumes)
    covariance = pd.DataFrame(np.cov(returns.to_numpy().T, bias=True), returns.columns, returns.columns)
    policy = cvx.SinglePeriodOptimization(
        cvx.ReturnsForecast(returns.mean()) - problem.aversion * cvx.FullCovariance(covariance) - costs,
        [
            cvx.DollarNeutral(),
            cvx.LeverageLimit(mandate.gross),
            cvx.MinWeights(mandate.lower),
            cvx.MaxWeights(mandate.upper),
        ],
        include_cash_return=False,
        solver="CLARABEL",
    )
    held = pd.Series([*problem.holdings, VALUE], [*returns.columns, "cash"])
    return policy.execute(held, None, returns.index[-1])[0].iloc[:-1] / VALUE


def cvqp(problem: Problem) -> Any:
    """For the capped mandate, with a utility in the variance."""
    import cvqp
    from scipy import sparse

    returns, count = problem.returns.to_numpy(), len(problem.volumes)
    rows = sparse.csr_matrix(np.vstack([np.ones(count), np.eye(count)]))
    lower, upper = np.append(1.0, np.zeros(count)), np.ones(count + 1)
    hessian, slopes = 200 * problem.aversion * np.cov(returns.T, bias=True), -100 * returns.mean(axis=0)
    cap = 100 * (problem.mandate.cvar_cap or np.inf)
    return cvqp.solve(hessian, slopes, -100 * returns, rows, lower, upper, CONFIDENCE, cap).x


RIVALS: dict[str, Callable[[Problem], Any]] = {
    "portopt": portopt,
    "plain cvxpy": plain_cvxpy,
    "skfolio": skfolio,
    "cvxportfolio": cvxportfolio,
    "cvqp": cvqp,
}


def _processor_time() -> float:
    """While a timer runs, Linux rounds `time.process_time` to ticks of several milliseconds."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime


def _time(rival: str, problem: Problem, patience: float) -> None:
    """Print the least processor time of a few calls. The timer ends the process, even inside a solver."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.5:
        signal.setitimer(signal.ITIMER_PROF, patience)
        start = _processor_time()
        weights = RIVALS[rival](problem)
        times.append(_processor_time() - start)
    print(json.dumps({"seconds": min(times), "weights": np.asarray(weights).tolist()}), flush=True)


def _time_each(rival: str, path: str, *jobs: str) -> None:
    data = dict(np.load(path))
    first = Problem.named(jobs[0].split("@")[0], data)
    RIVALS[rival](first._replace(returns=first.returns.iloc[:600, :40], volumes=first.volumes[:40]))
    for name, patience in (job.split("@") for job in jobs):
        arguments = rival, Problem.named(name, data), float(patience)
        child = multiprocessing.get_context("fork").Process(target=_time, args=arguments)
        child.start()
        child.join()
        if child.exitcode:
            stopped = child.exitcode == -signal.SIGPROF
            print(json.dumps({"seconds": float(patience) if stopped else None}), flush=True)


if __name__ == "__main__":
    _time_each(*sys.argv[1:])
