"""The optimiser benchmark's problems, and each peer's way to solve them.

This module runs in the peers' environments, where portopt is not installed:
``python -m benchmarks.optimizer_peers PEER PROBLEM SCENARIOS ASSETS SECONDS`` prints a line of JSON.
"""

import json
import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import best_time

CONFIDENCE, POINTS = 0.95, 20
CAP, GROUP_CAP, GROUPS, TURNOVER, BPS = 0.15, 0.3, 4, 0.25, 5.0

Solve = Callable[[pd.DataFrame], Any]


def factor_returns(scenarios: int, assets: int) -> pd.DataFrame:
    """Daily-sized returns from three factors, with Student-t(5) factors and residuals."""
    rng = np.random.default_rng(0)
    loadings = np.vstack([rng.uniform(0.5, 1.5, assets), rng.normal(0, 0.4, (2, assets))]) * 0.007
    means, volatilities = rng.uniform(0, 0.001, assets), rng.uniform(0.006, 0.016, assets)
    values = np.empty((scenarios, assets))
    for block in np.array_split(values, max(scenarios // 10_000, 1)):
        block[:] = (
            means
            + rng.standard_t(5, (len(block), 3)) @ loadings
            + rng.standard_t(5, block.shape) * volatilities
        )
    return pd.DataFrame(values, columns=[f"A{number}" for number in range(assets)], copy=False)


def skfolio(problem: str) -> Solve:
    import cvxpy as cp
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    def mandate(assets: int) -> dict[str, Any]:
        holdings = np.full(assets, 1 / assets)
        return {
            "max_weights": CAP,
            "left_inequality": np.array(
                [np.arange(assets) % GROUPS == g for g in range(GROUPS)], dtype=float
            ),
            "right_inequality": np.full(GROUPS, GROUP_CAP),
            "previous_weights": holdings,
            "transaction_costs": BPS / 10_000,
            # skfolio's own max_turnover limits each asset's trade, not their sum.
            "add_constraints": lambda weights: cp.norm1(weights - holdings) <= 2 * TURNOVER,
        }

    def solve(returns: pd.DataFrame) -> Any:
        options = {"mandate": mandate(returns.shape[1]), "frontier": {"efficient_frontier_size": POINTS}}
        model = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=CONFIDENCE, **options.get(problem, {}))
        return model.fit(returns).weights_

    return solve


def riskfolio(problem: str) -> Solve:
    from riskfolio import Portfolio

    def solve(returns: pd.DataFrame) -> Any:
        portfolio = Portfolio(returns=returns, alpha=1 - CONFIDENCE)
        portfolio.assets_stats(method_mu="hist", method_cov="hist")
        return portfolio.optimization(model="Classic", rm="CVaR", obj="MinRisk", hist=True)["weights"]

    return solve


def pyportfolioopt(problem: str) -> Solve:
    from pypfopt import EfficientCVaR

    return lambda returns: list(EfficientCVaR(returns.mean(), returns, beta=CONFIDENCE).min_cvar().values())


def fortitudo(problem: str) -> Solve:
    from fortitudo.tech import MeanCVaR

    def solve(returns: pd.DataFrame) -> Any:
        long_only = -np.eye(returns.shape[1]), np.zeros(returns.shape[1])
        model = MeanCVaR(returns.to_numpy(), *long_only, alpha=CONFIDENCE, options={"demean": False})
        return model.efficient_portfolio()[:, 0]

    return solve


PEERS = {
    "skfolio": skfolio,
    "Riskfolio-Lib": riskfolio,
    "PyPortfolioOpt": pyportfolioopt,
    "fortitudo.tech": fortitudo,
}


def _time_one_peer(peer: str, problem: str, scenarios: str, assets: str, patience: str) -> None:
    returns, solve, answers = factor_returns(int(scenarios), int(assets)), PEERS[peer](problem), []
    solve(returns.iloc[:200, :20])

    def run() -> None:
        signal.alarm(int(patience))  # ends the process, even inside a solver
        answers.append(solve(returns))

    seconds = best_time(run)
    print(json.dumps({"seconds": seconds, "weights": np.asarray(answers[-1]).tolist()}))


if __name__ == "__main__":
    _time_one_peer(*sys.argv[1:])
