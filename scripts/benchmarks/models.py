"""The scenario models: marginals against arch, the pipeline against its peers, and large universes.

Name the parts to run, as in ``scripts/benchmark models -- marginals sizes``; by default, all.
"""

import argparse
import importlib
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import portopt as po
from benchmarks import models_peers as peers
from benchmarks.harness import ROOT, best_time, duration, machine, peer_python, print_table, ratio
from benchmarks.optimizer import CVXPY_PEERS

OBJECTIVE = po.MinRisk(po.CVaR(peers.CONFIDENCE))
FIRST_FIT = """
import numpy, portopt
portopt.VineGarch().fit(numpy.random.default_rng(0).normal(0, 0.01, (250, 3))).simulate(1000, 2)
"""


def marginal_row(spec: po.ArmaGarch) -> list[str]:
    series = 100 * peers.sample_window().to_numpy().T
    # arch holds back the rows of an AR mean, which portopt starts from the sample mean.
    padded = [np.r_[np.full(spec.ar, values.mean()), values] for values in series]

    def ours() -> list[float]:
        return [spec.fit(values).log_likelihood for values in series]

    def theirs() -> list[float]:
        return [
            peers.arch_fit(values, spec.volatility, spec.distribution, spec.ar).loglikelihood
            for values in padded
        ]

    gaps = np.subtract(ours(), theirs())
    fast, slow = (best_time(fit) / len(series) for fit in (ours, theirs))
    return [
        spec.label,
        duration(fast),
        duration(slow),
        ratio(slow, fast),
        f"{gaps.min():+.4f}",
        f"{gaps.max():+.4f}",
    ]


def marginals() -> None:
    forms = [
        (0, "garch", "normal"),
        (0, "gjr", "t"),
        (1, "gjr", "t"),
        (0, "gjr", "skewt"),
        (0, "egarch", "t"),
    ]
    print_table(
        "One marginal fit, 1,000 days, mean of 20 stocks",
        ["model", "portopt", "arch", "ratio", "log-likelihood less arch's: least", "greatest"],
        (
            marginal_row(po.ArmaGarch(ar, 0, volatility, distribution))
            for ar, volatility, distribution in forms
        ),
    )


def pipeline_rows() -> Iterator[list[str]]:
    returns, model = peers.sample_window(), po.VineGarch(structure="r")

    def run(threads: int | None = None) -> po.Portfolio:
        return po.optimize(
            model.fit(returns, threads=threads).simulate(peers.SCENARIOS, threads=threads), OBJECTIVE
        )

    run()
    ours, fitted = best_time(run), model.fit(returns)
    yield ["portopt", duration(ours), "", f"{fitted.vine.bic:,.1f}"]
    alone = best_time(lambda: run(threads=1))
    yield ["portopt on one thread", duration(alone), ratio(alone, ours), ""]
    uniforms = fitted.uniforms.to_numpy()
    library_bic = peers.library_vine(uniforms).bic(uniforms)
    importlib.import_module("arch")
    script = best_time(lambda: peers.users_script(returns))
    yield ["arch, pyvinecopulib and cvxpy", duration(script), ratio(script, ours), f"{library_bic:,.1f}"]
    command = [peer_python(*CVXPY_PEERS), "-m", peers.__name__]
    skfolio = float(subprocess.check_output(command, cwd=ROOT / "scripts", text=True).split()[-1])
    yield ["skfolio's vine prior (no GARCH)", duration(skfolio), ratio(skfolio, ours), ""]


def pipeline() -> None:
    print_table(
        "Fit an R-vine, simulate 10,000 days and minimise CVaR: 20 stocks x 1,000 days",
        ["", "time", "ratio to portopt", "vine's BIC on the same residuals"],
        pipeline_rows(),
    )


def market(days: int, assets: int) -> pd.DataFrame:
    """GJR-GARCH returns whose innovations share a market factor, ten sectors and a Student-t(6) scale."""
    random = np.random.default_rng(0)
    sectors = random.standard_normal((days, 10))[:, np.arange(assets) % 10]
    shocks = random.uniform(0.4, 0.9, assets) * random.standard_normal((days, 1)) + 0.4 * sectors
    shocks += 0.7 * random.standard_normal((days, assets))
    shocks /= np.sqrt(random.chisquare(6, (days, 1)))
    shocks /= shocks.std(axis=0)
    variances = np.ones(assets)
    for row in shocks:
        row *= np.sqrt(variances)
        variances = 0.02 + (0.03 + 0.08 * (row < 0)) * row**2 + 0.91 * variances
    return pd.DataFrame(0.0004 + shocks * random.uniform(0.01, 0.025, assets))


def stage_times(returns: pd.DataFrame) -> list[float]:
    clock = [time.perf_counter()]
    fitted = po.VineGarch().fit(returns)
    clock.append(time.perf_counter())
    scenarios = fitted.simulate(horizon=21)
    clock.append(time.perf_counter())
    po.optimize(scenarios, OBJECTIVE)
    return np.diff([*clock, time.perf_counter()]).tolist()


def measure_size(assets: int) -> tuple[list[float], float]:
    """The warm time of each stage, and the process's peak memory in bytes."""
    stage_times(market(300, 35))
    times = stage_times(market(2500, assets))
    return times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def size_rows() -> Iterator[list[object]]:
    smallest = 0.0
    for assets in (50, 100, 500):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            times, peak = process.submit(measure_size, assets).result()
        smallest = smallest or sum(times)
        yield [
            assets,
            *map(duration, [*times, sum(times)]),
            ratio(sum(times), smallest),
            f"{peak / 1e9:.2f} GB",
        ]


def sizes() -> None:
    print_table(
        "Default settings on 2,500 simulated days, 10,000 scenarios of 21 days",
        ["assets", "fit", "simulate", "optimise", "total", "ratio to 50 assets", "peak memory"],
        size_rows(),
    )


def compilation() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def run() -> None:
            subprocess.run(
                [sys.executable, "-c", FIRST_FIT], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )

        rows = ([case, duration(best_time(run, repeats=0))] for case in ("empty", "filled"))
        print_table(
            "A new process fits and simulates a small model", ["cache of compiled code", "time"], rows
        )


def main() -> None:
    # Sizes come first because a child process inherits its parent's peak memory.
    parts = {part.__name__: part for part in (sizes, marginals, pipeline, compilation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    chosen = parser.parse_args().parts or parts
    if not set(chosen) <= set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    print(machine())
    for name, part in parts.items():
        if name in chosen:
            part()


if __name__ == "__main__":
    main()
