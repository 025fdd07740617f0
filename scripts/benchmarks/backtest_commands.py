"""``portopt backtest`` as a user runs it, in a new process: on the sample, a large market and a fund."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.fund import FUND_PEERS
from benchmarks.harness import ROOT, duration, peer_python, ratio

# The size of today's S&P 500 members from 2004 to 2024.
ASSETS, LATE_LISTINGS, DAYS, SECTORS = 486, 107, 5_285, 11
_WATCH_SECONDS = 0.25
_LAST_MONTHS = "backtest.start=2022-10-01"


class Cost(NamedTuple):
    """What a command took. Memory is the peak of the summed resident sizes, so shared pages count twice."""

    seconds: float
    cpu_seconds: float
    memory: int

    def cells(self) -> list[str]:
        return [duration(self.seconds), duration(self.cpu_seconds), f"{self.memory / 1e9:.2f} GB"]


def rows(case: str, prices: Path | None, fund: Path | None, other: Path | None) -> Iterator[list[str]]:
    """This checkout's cost, then that of any `other` and of cvxportfolio, with our lead in wall time."""
    with tempfile.TemporaryDirectory() as name:
        folder, overrides = Path(name), []
        if case == "large":
            path = prices.resolve() if prices else write_market(folder / "made_up.csv")
            overrides = [f"data.path={json.dumps(str(path))}"]
        costs = {}
        for checkout in filter(None, (ROOT, other and other.resolve())):
            own = checkout / "configs" / "backtest.yaml"
            run(checkout, own, folder, _LAST_MONTHS)  # Compiles the kernels of a fresh installation.
            costs[checkout.name] = run(checkout, fund.resolve() if fund else own, folder, *overrides)
        if fund:
            peer = [str(peer_python(*FUND_PEERS)), str(Path(__file__).with_name("backtest_cvxportfolio.py"))]
            costs["cvxportfolio"] = measured([*peer, str(fund.resolve())], folder, dict(os.environ))
    for rival, cost in costs.items():
        yield [f"{case}: {rival}", *cost.cells(), ratio(cost.seconds, costs[ROOT.name].seconds)]


def run(checkout: Path, config: Path, folder: Path, *overrides: str) -> Cost:
    """Backtest with a checkout's code. No rebalance may fail, as that would save time."""
    out = Path(tempfile.mkdtemp(dir=folder))
    command = [sys.executable, "-m", "portopt", "backtest", str(config)]
    command += ["--no-cache", "--quiet", "--out", str(out), *(f"--set={each}" for each in overrides)]
    cost = measured(command, folder, os.environ | {"PYTHONPATH": str(checkout)})
    failed = pd.read_csv(out / "metrics.csv")["failed_rebalances"].sum()
    if failed:
        raise RuntimeError(f"{failed} rebalances failed in {' '.join(command)}")
    return cost


def measured(command: list[str], folder: Path, environment: dict[str, str]) -> Cost:
    cpu: dict[int, float] = {}
    with tempfile.TemporaryFile("w+") as messages:
        memory, start = 0, time.perf_counter()
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=messages, stderr=messages)
        while process.returncode is None:
            sizes = []
            with contextlib.suppress(psutil.NoSuchProcess):
                for each in (process, *process.children(recursive=True)):
                    cpu[each.pid] = sum(each.cpu_times()[:2])
                    sizes.append(each.memory_info().rss)
            memory = max(memory, sum(sizes))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(_WATCH_SECONDS)
        seconds = time.perf_counter() - start
        if process.returncode:
            messages.seek(0)
            raise subprocess.SubprocessError(f"{' '.join(command)} failed:\n{messages.read()}")
    return Cost(seconds, sum(cpu.values()), memory)


def write_market(path: Path) -> Path:
    """Prices with a market, sectors, heavy tails and clusters of volatility, blank before a late listing."""
    random = np.random.default_rng(0)
    shocks = random.standard_t(5, (DAYS, 1 + SECTORS + ASSETS)) * np.sqrt(3 / 5)
    variances = np.ones(shocks.shape[1])
    for row in shocks:
        row *= np.sqrt(variances)
        variances = 0.02 + (0.03 + 0.1 * (row < 0)) * row**2 + 0.9 * variances
    market, sectors, own = np.split(shocks, [1, 1 + SECTORS], axis=1)
    returns = 0.011 * market * random.uniform(0.5, 1.5, ASSETS)
    returns += 0.006 * sectors[:, random.integers(SECTORS, size=ASSETS)]
    returns += own * random.uniform(0.008, 0.02, ASSETS)
    prices = 100 * np.exp(np.cumsum(0.0003 + returns, axis=0))
    listings = np.append(np.zeros(ASSETS - LATE_LISTINGS), random.integers(1, DAYS, LATE_LISTINGS))
    prices[np.arange(DAYS)[:, None] < listings] = np.nan
    dates, names = (
        pd.bdate_range("2004-01-02", periods=DAYS, name="date"),
        map("S{:03}".format, range(ASSETS)),
    )
    pd.DataFrame(prices, dates, list(names)).to_csv(path, float_format="%.7g")
    return path
