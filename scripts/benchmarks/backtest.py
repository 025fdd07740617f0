"""Whole backtests: configs/backtest.yaml on the sample and on a large market, a fund, and skfolio's."""

import argparse
import subprocess
from collections.abc import Iterator
from pathlib import Path

import portopt as po
from benchmarks import backtest_commands as commands, backtest_peers as peers
from benchmarks.harness import ROOT, best_time, duration, machine, peer_python, print_table, ratio
from benchmarks.models_peers import SCENARIOS
from benchmarks.optimizer import CVXPY_PEERS

CASES = ("sample", "large", "fund", "skfolio")


def skfolio_rows() -> Iterator[list[str]]:
    """Against its walk-forward with its vine prior: same dates, assets and scenarios."""
    returns = peers.sample_returns()
    decisions = [returns.index[train[-1]] for train, _ in peers.MonthlySplits().split(returns)]
    options = po.BacktestOptions(decisions[0], compare=(), lag=0)
    command = [peer_python(*CVXPY_PEERS), "-m", peers.__name__]
    skfolio = float(subprocess.check_output(command, cwd=ROOT / "scripts", text=True).split()[-1])
    yield [f"skfolio, {len(decisions)} decisions", duration(skfolio), ""]

    defaults = po.Strategy(
        peers.WINDOW, po.VineGarch(), objective=po.MinRisk(), costs=po.Costs(0), scenarios=SCENARIOS
    )
    defaults.decide(returns.iloc[:, :3])  # Compiles the kernels if this is a fresh installation.
    restrained = defaults.replace(
        model=po.VineGarch(expected_returns="zero", volatility_shrinkage=0.75),
        history_share=0.5,
        history_half_life=500,
        constraints=[po.Turnover(0.08)],
        costs=po.Costs(5),
        refit=po.Refit(vine="quarterly"),
        seed=1,
    )
    cases = {
        "skfolio's design: an R-vine of 4 trees, refitted monthly": (
            defaults.replace(model=po.VineGarch(structure="r", truncation=4)),
            None,
        ),
        "vine_garch: the best of three full vines, refitted monthly": (defaults, None),
        "those vines refitted quarterly, with history and a turnover limit": (restrained, None),
        "the same on one core": (restrained, 1),
        "the same on all cores, with the vine refitted yearly": (
            restrained.replace(refit=po.Refit(vine="yearly")),
            None,
        ),
    }
    for name, (strategy, workers) in cases.items():

        def run(strategy: po.Strategy = strategy, workers: int | None = workers) -> None:
            decided = po.backtest(returns, strategy, options, workers=workers).weights["date"]
            assert decided.drop_duplicates().tolist() == decisions

        seconds = best_time(run)
        yield [name, duration(seconds), ratio(skfolio, seconds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--prices", type=Path, help="the large market's daily prices; by default, made up")
    parser.add_argument("--fund", type=Path, help="a fund's configuration; see backtest_cvxportfolio.py")
    parser.add_argument("--against", type=Path, help="another checkout of portopt to time as well")
    arguments = parser.parse_args()
    print(machine())
    for case in arguments.cases:
        if case in ("sample", "large") or (case == "fund" and arguments.fund):
            fund = arguments.fund if case == "fund" else None
            print_table(
                "portopt backtest, with its report and no cached fits",
                ["", "time", "CPU time", "peak memory, all processes", "times our time"],
                commands.rows(case, arguments.prices, fund, arguments.against),
            )
    if "skfolio" in arguments.cases:
        title = f"Monthly minimum CVaR from {peers.START}: 20 stocks, {SCENARIOS:,} scenarios, no cached fits"
        print_table(title, ["", "time", "times faster"], skfolio_rows())


if __name__ == "__main__":
    main()
