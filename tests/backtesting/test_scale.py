"""Sweeps, the cache, and the agreement of serial, parallel, resumed and Dask runs."""

import gc
import json
import subprocess
import sys
import time

import pandas as pd
import pytest

import portopt as po

STRATEGY = po.Strategy(
    window=250,
    model=po.VineGarch(),
    objective=po.MinRisk(po.CVaR(0.95)),
    costs=po.Costs(5),
    scenarios=500,
    horizon=2,
    constraints=[po.Bounds(0, 0.6), po.TradingCosts(bps=5)],
    refit=po.Refit(vine="quarterly"),
)
OPTIONS = po.BacktestOptions("2017-07-01", compare=["historical_cvar"])
MONTHS = 9
# The walk-forward choice depends on other walks, so it is the hardest case for the order of the tasks.
SELECTING = {
    "strategy": STRATEGY,
    "options": OPTIONS.replace(compare=(), select=po.Select("annual_return", 40, "quarterly")),
    "sweep": {"constraints.0.upper": [0.35, 0.9]},
}


@pytest.fixture(scope="module")
def returns(sample_returns):
    return sample_returns.loc["2015-06":"2018-03", ["KO", "JPM", "XOM"]]


@pytest.fixture(scope="module")
def serial(returns):
    return po.backtest(returns, STRATEGY, OPTIONS, workers=1)


@pytest.fixture(scope="module")
def selected(returns):
    return po.backtest(returns, **SELECTING, workers=1)


def assert_same(result, expected):
    for table in ("returns", "weights", "trades", "forecasts", "attributions"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(expected, table), rtol=0, atol=1e-9)
    if expected.selections is not None:
        pd.testing.assert_frame_equal(result.selections, expected.selections, rtol=0, atol=1e-9)


def test_local_processes_agree_with_a_serial_run(returns, selected):
    assert_same(po.backtest(returns, **SELECTING, workers=2), selected)


def test_workers_leave_when_their_parent_is_killed():
    script = (
        "import os, sys, time\n"
        "from portopt.backtesting.workers import open_workers\n"
        "with open_workers(2, None) as workers:\n"
        "    workers.run([(print, os.getpid)], sys.stdout.flush)\n"
        "    time.sleep(60)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        assert parent.stdout.readline()
        parent.kill()
        # The pipe ends only when every process that inherited it has gone.
        assert parent.communicate(timeout=40)[0] == b""


def test_an_interrupted_run_resumes_and_damaged_entries_are_recomputed(returns, serial, tmp_path):
    def interrupt(stage, done, total):
        if len(list(tmp_path.iterdir())) == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        po.backtest(returns, STRATEGY, OPTIONS, workers=1, cache=tmp_path, progress=interrupt)
    cut, flipped, swapped, other, *_ = sorted(tmp_path.iterdir())
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes()[:500] + b"\0\1\2\3" + flipped.read_bytes()[504:])
    swapped.write_bytes(other.read_bytes())
    resumed = po.backtest(returns, STRATEGY, OPTIONS, workers=1, cache=tmp_path)
    assert resumed.fits == {"computed": MONTHS - 5, "reused": 5, "damaged": 3}
    assert_same(resumed, serial)

    tighter = STRATEGY.replace(constraints=[po.Bounds(0, 0.4)])
    assert po.backtest(returns, tighter, OPTIONS, workers=1, cache=tmp_path).fits["computed"] == 0
    revised = returns.copy()
    revised.loc["2018-02-15", "KO"] += 0.01
    assert po.backtest(revised, STRATEGY, OPTIONS, workers=1, cache=tmp_path).fits["computed"] == 1


def test_a_sweep_fits_each_model_once_and_equals_separate_runs(returns, serial):
    grid = {"model.volatility_shrinkage": [0, 0.5], "constraints.0.upper": [0.4, 0.6]}
    result = po.backtest(returns, STRATEGY, OPTIONS, sweep=grid, workers=1)
    assert result.fits["computed"] == MONTHS
    assert result.sweep[list(grid)].to_numpy().tolist() == [
        ["0", "0.4"],
        ["0", "0.6"],
        ["0.5", "0.4"],
        ["0.5", "0.6"],
    ]
    swept = result.returns[result.sweep.index]
    shrunk = STRATEGY.replace(model=po.VineGarch(volatility_shrinkage=0.5))
    assert swept.iloc[:, 1].equals(serial.returns["strategy"])
    assert swept.iloc[:, 3].equals(po.backtest(returns, shrunk, OPTIONS, workers=1).returns["strategy"])
    assert result.sweep["cvar_95"].nunique() == 4


def test_an_oversized_sweep_is_refused_at_once(returns):
    with pytest.raises(po.ConfigError, match=r"1,000,000,000.*limits\.sweep_runs"):
        po.backtest(returns, sweep=dict.fromkeys(["seed", "window", "horizon"], range(2, 1002)))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each a process in a folder of its own."""
    distributed = pytest.importorskip("distributed")
    processes = []

    def start(role, *arguments):
        folder = tmp_path / str(len(processes))
        folder.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command + local, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        contact = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(contact))
        deadline = time.monotonic() + 60
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_run_survives_a_killed_worker_and_agrees(returns, selected, cluster):
    address, workers = cluster

    def kill_one(stage, done, total):
        if done == 7:
            workers[0].kill()

    assert_same(po.backtest(returns, **SELECTING, scheduler=address, progress=kill_one), selected)
    assert workers[0].poll() == -9


def test_past_scenarios_are_freed_at_once(returns):
    def alive():
        return sum(type(each) is po.Scenarios for each in gc.get_objects())

    gc.collect()
    before = alive()
    gc.disable()
    try:
        options = po.BacktestOptions("2017-11-01", compare=())
        po.backtest(returns, STRATEGY.replace(model=po.Historical()), options, workers=1)
        assert alive() <= before + 1
    finally:
        gc.enable()
