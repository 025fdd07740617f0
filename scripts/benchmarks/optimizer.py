"""Minimum CVaR beside skfolio, Riskfolio-Lib, PyPortfolioOpt and fortitudo.tech; then size and memory.

Times are for the whole call, from a DataFrame to the weights. Cases can be chosen:
``scripts/benchmark optimizer -- 10000x20 mandate``.
"""

import argparse
import json
import multiprocessing
import resource
import signal
import subprocess
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import portopt as po
from benchmarks import optimizer_peers as peers
from benchmarks.harness import ROOT, best_time, duration, machine, peer_python, print_table, ratio

CVAR = po.CVaR(peers.CONFIDENCE)
# fortitudo.tech's dependencies collide with cvxpy, so it has an environment of its own.
CVXPY_PEERS = ("optimizers", ["skfolio==1.12.2", "riskfolio-lib==7.4.0", "pyportfolioopt==1.6.0"])
FORTITUDO = ("fortitudo", ["fortitudo.tech==1.2.5"])


class Case(NamedTuple):
    problem: str
    scenarios: int
    assets: int
    patience: int = 1
    checked: bool = True
    """Whether the plain programme is quick enough to solve as well."""


CASES = {
    "1000x20": Case("minimum CVaR", 1_000, 20),
    "10000x20": Case("minimum CVaR", 10_000, 20),
    "100000x20": Case("minimum CVaR", 100_000, 20),
    "20000x100": Case("minimum CVaR", 20_000, 100),
    "10000x500": Case("minimum CVaR", 10_000, 500, checked=False),
    "mandate": Case("mandate", 100_000, 20, patience=2),
    "frontier": Case("frontier", 100_000, 20, patience=4, checked=False),
}


def mandate(case: Case, assets: pd.Index) -> dict[str, Any]:
    """Bounds, groups, turnover and costs, for the case that has them."""
    if case.problem != "mandate":
        return {}
    groups = [po.Group(assets[first :: peers.GROUPS], upper=peers.GROUP_CAP) for first in range(peers.GROUPS)]
    trading = [po.Turnover(peers.TURNOVER), po.TradingCosts(peers.BPS)]
    return {"constraints": [po.Bounds(0, peers.CAP), *groups, *trading], "holdings": 1 / len(assets)}


def solve(case: Case, returns: pd.DataFrame, solver: str = "auto") -> Any:
    if case.problem == "frontier":
        return po.frontier(returns, CVAR, points=peers.POINTS, solver=solver)[0]
    return po.optimize(returns, po.MinRisk(CVAR), solver=solver, **mandate(case, returns.columns))


def time_peer(peer: str, case: Case, patience: int) -> tuple[float, Any]:
    """The peer's time and weights; no weights if it was stopped."""
    python = peer_python(*(FORTITUDO if peer == "fortitudo.tech" else CVXPY_PEERS))
    command = [python, "-m", peers.__name__, peer, *map(str, (*case[:3], patience))]
    run = subprocess.run(command, cwd=ROOT / "scripts", capture_output=True, text=True)
    if run.returncode == -signal.SIGALRM:
        return patience, None
    if run.returncode:
        sys.exit(f"{peer} failed:\n{run.stderr}")
    answer = json.loads(run.stdout.splitlines()[-1])
    return answer["seconds"], np.atleast_2d(answer["weights"])[0]


def compare(case: Case, patience: int | None) -> list[str]:
    returns = peers.factor_returns(case.scenarios, case.assets)
    best, ours = solve(case, returns), best_time(lambda: solve(case, returns), repeats=10)
    cells, finishes = dict.fromkeys(peers.PEERS, ""), []
    for peer in () if patience is None else peers.PEERS if case.problem == "minimum CVaR" else ["skfolio"]:
        seconds, weights = time_peer(peer, case, patience * case.patience)
        finishes.append((seconds, "over " if weights is None else ""))
        cells[peer] = finishes[-1][1] + duration(seconds)
        if weights is not None:
            excess = (
                po.evaluate(returns, weights, CVAR, **mandate(case, returns.columns)).risk / best.risk - 1
            )
            cells[peer] += f" (CVaR {excess:+.2%})" if abs(excess) >= 5e-5 else ""
    lead = min(finishes)[1] + ratio(min(finishes)[0], ours) if finishes else ""
    error = f"{best.risk / solve(case, returns, 'cvxpy').risk - 1:.0e}" if finishes and case.checked else ""
    return [
        f"{case.problem}, {case.scenarios:,} x {case.assets}",
        duration(ours),
        *cells.values(),
        lead,
        error,
    ]


def time_and_memory(scenarios: int, assets: int) -> tuple[float, float]:
    """The time of one size, and the process's peak resident memory as a multiple of the scenario matrix."""
    returns = peers.factor_returns(scenarios, assets)
    seconds = best_time(lambda: po.optimize(returns), seconds=5)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / returns.to_numpy().nbytes


def growth(assets: int) -> list[str]:
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        (small, _), (large, memory) = (pool.apply(time_and_memory, (size, assets)) for size in (10**5, 10**6))
    return [str(assets), duration(small), duration(large), ratio(large, small), f"{memory:.2f}x"]


def main() -> None:
    names = [*CASES, "growth"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--patience", type=int, default=30, help="seconds before a peer is stopped")
    parser.add_argument("--alone", action="store_true", help="time portopt only")
    arguments = parser.parse_args()
    chosen = arguments.cases or names
    if not set(chosen) <= set(names):
        parser.error(f"choose cases from {', '.join(names)}")
    patience = None if arguments.alone else arguments.patience
    if cases := [CASES[name] for name in chosen if name in CASES]:
        header = [
            "problem",
            "portopt",
            *peers.PEERS,
            "fastest peer / portopt",
            "CVaR / plain programme's - 1",
        ]
        print_table(f"Optimiser ({machine()})", header, (compare(case, patience) for case in cases))
    if "growth" in chosen:
        header = [
            "assets",
            "100,000 scenarios",
            "1,000,000 scenarios",
            "growth",
            "peak memory / scenario matrix",
        ]
        print_table("Minimum CVaR at scale", header, map(growth, (20, 100)))


if __name__ == "__main__":
    main()
