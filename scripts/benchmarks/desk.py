"""The problems that a desk runs beside long-only CVaR, against skfolio and fortitudo.tech.

Times are for the whole call, from a DataFrame to the weights. The rows marked "market" take the last 2,500
returns of the complete assets in ``--prices``, or else simulated returns of 462 assets. Cases can be chosen:
``scripts/benchmark desk -- variance growth --prices stocks.csv``.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import portopt as po
from benchmarks import desk_problems as problems
from benchmarks.harness import ROOT, best_time, duration, machine, peer_python, print_table, ratio
from benchmarks.optimizer import CVXPY_PEERS, FORTITUDO
from benchmarks.optimizer_peers import factor_returns

MARKET, SEARCH = (2_500, 462), "the search"
SEARCH_PATIENCE = 120


class Case(NamedTuple):
    title: str
    size: tuple[int, int]
    rivals: tuple[str, ...]
    ours: str = "portopt"


CASES = {
    "parity_variance": Case("risk parity, variance", MARKET, ("skfolio",)),
    "parity_cvar": Case("risk parity, CVaR", (10_000, 100), ("skfolio",)),
    "semivariance": Case("semivariance", MARKET, ("skfolio",)),
    "variance": Case("variance", MARKET, ("skfolio",)),
    "concentration": Case("CVaR with a concentration penalty", (10_000, 100), ("skfolio",)),
    "long_short": Case("CVaR, weights within ±5%, gross exposure 2", (10_000, 400), ("skfolio",)),
    "cvar": Case("CVaR", (10_000, 2_000), ("fortitudo.tech",)),
    "few_cvar": Case("CVaR, 10 holdings, local search", (10_000, 100), (SEARCH,), "local search"),
    "few_variance": Case("variance, 10 holdings, local search", (10_000, 100), (SEARCH,), "local search"),
}
GROWTH_FROM = (2_500, 100)


class Answer(NamedTuple):
    seconds: float
    weights: list[float] | None = None
    """None if the rival was stopped."""


def market(prices: Path | None) -> pd.DataFrame:
    if prices is None:
        return factor_returns(*MARKET)
    complete = pd.read_csv(prices, index_col=0).iloc[-MARKET[0] - 1 :].dropna(axis=1)
    return complete.pct_change().iloc[1:]


def ask(rival: str, problem: str, work: Path, patience: int) -> Answer:
    """Each rival runs in a process of its own, on the returns saved in `work`."""
    peers = {"skfolio": CVXPY_PEERS, "fortitudo.tech": FORTITUDO}
    python = peer_python(*peers[rival]) if rival in peers else sys.executable
    name = rival if rival in problems.RIVALS else "portopt"
    run = subprocess.run(
        [python, "-m", problems.__name__, name, problem, work / "returns.npy", str(patience)],
        cwd=ROOT / "scripts",
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    if run.returncode == -signal.SIGALRM:
        return Answer(patience)
    if run.returncode:
        sys.exit(f"{rival} failed:\n{run.stderr}")
    return Answer(**json.loads(run.stdout.splitlines()[-1]))


def to_minimise(problem: str, returns: pd.DataFrame, weights: np.ndarray) -> float:
    objective, _ = problems.statement(problem)
    risk = po.evaluate(returns, weights, objective.risk).risk
    if isinstance(objective, po.RiskParity):
        volatility = risk**0.5 if isinstance(objective.risk, po.Variance) else risk
        return float(volatility / np.exp(np.log(weights).mean()))
    return float(risk + problems.STRENGTH * (problem == "concentration") * weights @ weights)


def compare(problem: str, prices: Path | None, patience: int) -> Iterator[list[str]]:
    title, size, rivals, solver = CASES[problem]
    returns = market(prices) if size == MARKET else factor_returns(*size)
    label = f"{title}, {'market, ' * (size == MARKET)}{len(returns):,} x {returns.shape[1]:,}"
    with tempfile.TemporaryDirectory() as work:
        np.save(Path(work, "returns.npy"), returns.to_numpy())
        ours = ask(solver, problem, Path(work), patience)
        for rival in rivals:
            theirs = ask(rival, problem, Path(work), SEARCH_PATIENCE if rival == SEARCH else patience)
            over, excess = "over ", ""
            if theirs.weights is not None:
                mine, other = (
                    to_minimise(problem, returns, np.array(each.weights)) for each in (ours, theirs)
                )
                over, excess = "", f"{other / mine - 1:.0e}"
            lead = over + ratio(theirs.seconds, ours.seconds)
            yield [label, duration(ours.seconds), rival, over + duration(theirs.seconds), lead, excess]


def growth(problem: str) -> list[str]:
    title, _, _, solver = CASES[problem]
    solve, (scenarios, assets) = problems.RIVALS[solver](problem), GROWTH_FROM

    def seconds(*size: int) -> float:
        returns = factor_returns(*size)
        return best_time(lambda: solve(returns), seconds=1.0)

    base, wider, longer = (
        seconds(scenarios, assets),
        seconds(scenarios, 10 * assets),
        seconds(10 * scenarios, assets),
    )
    return [title, duration(base), ratio(wider, base), ratio(longer, base)]


def main() -> None:
    names = [*CASES, "growth"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--prices", type=Path, help="a CSV file with a column of prices for each asset")
    parser.add_argument("--patience", type=int, default=30, help="seconds before a peer is stopped")
    arguments = parser.parse_args()
    chosen = arguments.cases or names
    if not set(chosen) <= set(names):
        parser.error(f"choose cases from {', '.join(names)}")
    if cases := [name for name in chosen if name in CASES]:
        header = ["problem", "portopt", "rival", "its time", "times faster", "its objective is worse by"]
        rows = (row for name in cases for row in compare(name, arguments.prices, arguments.patience))
        print_table(f"A desk's problems ({machine()})", header, rows)
    if "growth" in chosen:
        header = ["problem", "{:,} x {}".format(*GROWTH_FROM), "10x the assets", "10x the scenarios"]
        print_table("Growth of the time", header, map(growth, CASES))


if __name__ == "__main__":
    main()
