"""The problems of the desk benchmark, and each rival's way to solve them.

This module runs in the rival's environment:
``python -m benchmarks.desk_problems RIVAL PROBLEM RETURNS.npy SECONDS`` prints a line of JSON.
"""

import json
import signal
import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import optimizer_peers
from benchmarks.harness import best_time
from benchmarks.optimizer_peers import CONFIDENCE, Solve

STRENGTH, CAP, GROSS, HOLDINGS = 0.01, 0.05, 2.0, 10


def statement(problem: str) -> tuple[Any, list[Any]]:
    """portopt's objective and constraints."""
    import portopt as po

    cvar, variance = po.CVaR(CONFIDENCE), po.Variance()
    return {
        "parity_variance": (po.RiskParity(variance), []),
        "parity_cvar": (po.RiskParity(cvar), []),
        "semivariance": (po.MinRisk(po.Semivariance()), []),
        "variance": (po.MinRisk(variance), []),
        "concentration": (po.MinRisk(cvar), [po.Concentration(STRENGTH)]),
        "long_short": (po.MinRisk(cvar), [po.Bounds(-CAP, CAP), po.Leverage(GROSS)]),
        "cvar": (po.MinRisk(cvar), []),
        "few_cvar": (po.MinRisk(cvar), [po.MaxHoldings(HOLDINGS)]),
        "few_variance": (po.MinRisk(variance), [po.MaxHoldings(HOLDINGS)]),
    }[problem]


def portopt(problem: str, **solver: Any) -> Solve:
    import portopt as po

    objective, constraints = statement(problem)
    return lambda returns: po.optimize(returns, objective, constraints, solver=po.Solver(**solver)).weights


def skfolio(problem: str) -> Solve:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, RiskBudgeting

    cvar = {"risk_measure": RiskMeasure.CVAR, "cvar_beta": CONFIDENCE}
    model = {
        "parity_variance": RiskBudgeting(),
        "parity_cvar": RiskBudgeting(**cvar),
        "semivariance": MeanRisk(risk_measure=RiskMeasure.SEMI_VARIANCE),
        "variance": MeanRisk(),
        "concentration": MeanRisk(**cvar, l2_coef=STRENGTH),
        "long_short": MeanRisk(**cvar, min_weights=-CAP, max_weights=CAP, max_short=(GROSS - 1) / 2),
    }[problem]
    return lambda returns: model.fit(returns).weights_


RIVALS = {
    "portopt": portopt,
    "local search": lambda problem: portopt(problem, local_search=True),
    "skfolio": skfolio,
    "fortitudo.tech": optimizer_peers.fortitudo,
}


def _time_one_rival(rival: str, problem: str, path: str, patience: str) -> None:
    returns, solve, answers = pd.DataFrame(np.load(path)).add_prefix("A"), RIVALS[rival](problem), []
    solve(returns.iloc[:200, : 40 if problem == "long_short" else 8])

    def run() -> None:
        signal.alarm(int(patience))  # ends the process, even inside a solver
        answers.append(solve(returns))

    seconds = best_time(run, seconds=2.0)
    print(json.dumps({"seconds": seconds, "weights": np.asarray(answers[-1]).tolist()}))


if __name__ == "__main__":
    _time_one_rival(*sys.argv[1:])
