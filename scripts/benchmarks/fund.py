"""A real fund's problems beside plain cvxpy, skfolio, cvxportfolio and cvqp: impact, short sales, drawdowns.

Times are processor time on one thread, for the whole call from a DataFrame to the weights. The data are the
last 2,500 returns of the complete assets in ``--prices``, or else simulated. Parts or single problems can be
chosen: ``scripts/benchmark fund -- cases 100:cvar:ratio:130/30 --prices stocks.csv --volumes volumes.csv``.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import portopt as po
from benchmarks import fund_problems as problems
from benchmarks.desk import market
from benchmarks.fund_problems import MANDATES, MEASURES, SQUARES, Problem
from benchmarks.harness import ROOT, duration, machine, peer_python, print_table, ratio
from benchmarks.optimizer import CVXPY_PEERS
from benchmarks.optimizer_peers import factor_returns

FUND_PEERS = ("fund", ["cvxportfolio==1.5.1", "cvqp==0.3.0", "pyyaml"])
PEERS = {"skfolio": CVXPY_PEERS, "cvxportfolio": FUND_PEERS, "cvqp": FUND_PEERS}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}
DRAWDOWNS = ("cdar", "max_drawdown", "average_drawdown", "ulcer", "edar")
STYLES = ("min:long", "ratio:130/30", "utility:desk", "utility:impact")
PARTS = {
    "cases": [
        "200:cvar:utility:neutral",
        "200:variance:utility:neutral",
        *(f"100:{measure}:min:short" for measure in DRAWDOWNS),
        *(f"300:{measure}:min:short" for measure in ("cvar", "worst_loss", "deviation")),
        "100:gini:min:one_year",
        "200:cvar:min:books",
        "200:sortino:ratio:one_year",
        "100:variance:utility:capped",
    ],
    "narrow": [f"100:{measure}:{style}" for measure in MEASURES if measure != "gini" for style in STYLES],
    "wide": [f"500:{measure}:{style}" for measure in ("variance", "cvar") for style in STYLES],
}


def saved_data(prices: Path | None, volumes: Path | None, days: int, path: Path) -> dict[str, np.ndarray]:
    """Returns and daily volumes in money, with the most traded asset first."""
    returns = market(prices).tail(days)
    if volumes is None:
        traded = pd.Series(np.geomspace(5e9, 5e7, returns.shape[1]), returns.columns)
    else:
        traded = pd.read_csv(volumes, index_col=0).tail(60).mean()[returns.columns].nlargest(returns.shape[1])
    np.savez(path, returns=returns[traded.index].to_numpy(), volumes=traded.to_numpy())
    return dict(np.load(path))


def takes(rival: str, name: str) -> bool:
    """Whether the rival has a statement of the problem."""
    _, measure, objective, mandate = name.split(":")
    return {
        "plain cvxpy": mandate != "books" and (mandate, objective) != ("one_year", "ratio"),
        "skfolio": (mandate in ("long", "short", "130/30") and objective != "utility") or measure == "gini",
        "cvxportfolio": (measure, objective, mandate) == ("variance", "utility", "neutral"),
        "cvqp": (measure, objective, mandate) == ("variance", "utility", "capped"),
    }.get(rival, True)


def ask(rival: str, patience: dict[str, float], data: Path) -> dict[str, dict[str, Any]]:
    """Each problem's seconds and weights. A rival that is not in `RIVALS` is a checkout of portopt."""
    if not (names := [name for name in patience if takes(rival, name)]):
        return {}
    python = peer_python(*PEERS[rival]) if rival in PEERS else sys.executable
    solver, source = (rival, ROOT) if rival in problems.RIVALS else ("portopt", Path(rival).resolve())
    command = [python, "-m", problems.__name__, solver, data, *(f"{n}@{patience[n]}" for n in names)]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(source)}
    run = subprocess.run(command, cwd=ROOT / "scripts", env=environment, capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"{rival} failed:\n{run.stderr}")
    lines = (line for line in run.stdout.splitlines() if line.startswith('{"seconds"'))
    return dict(zip(names, map(json.loads, lines), strict=True))


def to_minimise(problem: Problem, weights: list[float]) -> float:
    """The objective, as a multiple of its natural size."""
    objective, constraints = problems.in_portopt(problem)
    terms: dict[str, Any] = {"constraints": constraints, "holdings": problem.holdings}
    found = po.evaluate(problem.returns, np.array(weights), objective.risk, **terms)
    power = 2 if problem.measure in SQUARES else 1
    if problem.objective == "ratio":
        return float(-np.log(found.expected_return / found.risk ** (1 / power)))
    if problem.objective == "min":
        return float(np.log(found.risk))
    return float((problem.aversion * found.risk - found.expected_return) / 0.01)


def cell(problem: Problem, ours: dict[str, Any], theirs: dict[str, Any] | None) -> str:
    """A rival's time, how many times ours that is, and any gap between the objectives."""
    if theirs is None or theirs["seconds"] is None:
        return "" if theirs is None else "failed"
    over, gap = "" if "weights" in theirs else "over ", 0.0
    if theirs.get("weights") and ours.get("weights"):
        gap = to_minimise(problem, theirs["weights"]) - to_minimise(problem, ours["weights"])
    quality = f", {'worse' if gap > 0 else 'BETTER'} by {abs(gap):.0e}" if abs(gap) > 1e-6 else ""
    return f"{over}{duration(theirs['seconds'])} ({ratio(theirs['seconds'], ours['seconds'])}{quality})"


def compare(names: list[str], rivals: list[str], options: argparse.Namespace) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as work:
        data = saved_data(options.prices, options.volumes, options.days, path := Path(work, "data.npz"))
        own = ask("portopt", dict.fromkeys(names, 60.0), path)
        patience = {name: min(options.patience, options.lead * (own[name]["seconds"] or 1)) for name in names}
        answers = [ask(rival, patience, path) for rival in rivals]
    for name, ours in own.items():
        problem = Problem.named(name, data)
        label = f"{len(problem.volumes)}:{name.partition(':')[2]}"
        cells = (cell(problem, ours, theirs.get(name)) for theirs in answers)
        yield [label, duration(ours["seconds"]), *cells] if "weights" in ours else [label, "failed"]


def peak_memory(measure: str, mandate: str, scenarios: int, assets: int) -> float:
    """The megabytes that a solve allocates at its peak, beside the scenarios."""
    returns = factor_returns(scenarios, assets).set_axis(pd.bdate_range("1950-01-01", periods=scenarios))
    problem = Problem(returns, np.geomspace(5e9, 5e7, assets), measure, "utility", MANDATES[mandate])
    tracemalloc.start()
    problems.portopt(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory() -> Iterator[list[str]]:
    for measure, mandate in (("variance", "neutral"), ("cvar", "impact"), ("cvar", "desk"), ("cdar", "long")):
        sizes = (2_500, 100), (2_500, 100), (25_000, 100), (2_500, 1_000)  # the first call imports modules
        peaks = [peak_memory(measure, mandate, *size) for size in sizes][1:]
        yield [f"{measure}:utility:{mandate}", *(f"{peak:.1f} MB" for peak in peaks)]


def command_time(config: Path, checkout: Path) -> float:
    """The processor time of ``portopt optimize``, start-up and report included."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "portopt", "optimize", str(config.resolve()), "--out", out]
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout.resolve())}
        subprocess.run(command, cwd=out, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)}, memory, or the names of problems")
    parser.add_argument("--prices", type=Path, help="a CSV file with a column of prices for each asset")
    parser.add_argument("--volumes", type=Path, help="likewise, the money traded each day")
    parser.add_argument("--days", type=int, default=2_500, help="use only this many of the last returns")
    parser.add_argument("--rivals", nargs="*", default=["plain cvxpy", *PEERS], help="by default, all")
    parser.add_argument("--against", help="another checkout of portopt, to time as a rival")
    parser.add_argument("--patience", type=float, default=10, help="seconds before a rival is stopped")
    parser.add_argument("--lead", type=float, default=1e6, help="or once it has taken this many times longer")
    parser.add_argument("--config", type=Path, help="time `portopt optimize` on this configuration")
    options = parser.parse_args()
    parts = options.parts or ([] if options.config else [*PARTS, "memory"])
    if unknown := [part for part in parts if part not in (*PARTS, "memory") and part.count(":") != 3]:
        parser.error(f"{unknown[0]} is neither a part nor ASSETS:MEASURE:OBJECTIVE:MANDATE")
    if names := [name for part in parts if part != "memory" for name in PARTS.get(part, [part])]:
        wanted = [*options.rivals, *filter(None, [options.against])]
        rivals = [rival for rival in wanted if any(takes(rival, name) for name in names)]
        rows = compare(names, rivals, options)
        print_table(f"A fund's problems ({machine()})", ["problem", "portopt", *rivals], rows)
    if "memory" in parts:
        print_table("Peak memory", ["problem", "2,500 x 100", "25,000 x 100", "2,500 x 1,000"], memory())
    if options.config:
        ours = min(command_time(options.config, ROOT) for _ in range(2))
        others = [command_time(options.config, Path(options.against))] if options.against else []
        row = [options.config.name, duration(ours), *(f"{duration(t)} ({ratio(t, ours)})" for t in others)]
        print_table("portopt optimize", ["configuration", "portopt", *[options.against] * len(others)], [row])


if __name__ == "__main__":
    main()
