"""The command line as a process of its own."""

import json
import subprocess
import sys

NOISY_RUN = """
import atexit, ctypes, json, os, sys
import portopt as po
from portopt.cli import main

def load_data(config, as_of=None):
    print("from Python")
    os.write(1, b"from a worker")
    ctypes.CDLL(None).puts(b"from C, buffered until the exit")
    return config.data.load(as_of=as_of)

po.Config.load_data = load_data
atexit.register(lambda: open("modules.json", "w").write(json.dumps(list(sys.modules))))
main()
"""


def test_json_is_all_that_reaches_stdout_and_optimize_loads_little(root, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(root))
    data = f"{{path: {root}/data/us_stocks.csv, assets: [KO, PG, JPM], start: 2020-06-01}}"
    (tmp_path / "config.yaml").write_text(f"data: {data}\nscenarios: 2000")
    command = [sys.executable, "-c", NOISY_RUN, "optimize", "config.yaml", "--json"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["status"] == "ok"
    assert all(f"from {source}" in run.stderr for source in ("Python", "a worker", "C"))
    loaded = set(json.loads((tmp_path / "modules.json").read_text()))
    assert not loaded & {"statsmodels", "arch", "cvxpy", "pyvinecopulib", "scipy.stats", "scipy.optimize"}
    assert not loaded & {"portopt.backtesting.engine", "portopt.rebalancing.job", "matplotlib.pyplot"}


HOST = """
import runpy, sys
log = open(sys.argv[1], "w")
sys.argv = ["portopt", "--version"]
def run():
    runpy.run_module("portopt", run_name="__main__")
log.write("not yet flushed")
run()
"""


def test_a_program_that_runs_the_command_line_keeps_its_unflushed_files(root, tmp_path):
    subprocess.run([sys.executable, "-c", HOST, tmp_path / "log"], cwd=root, check=True, capture_output=True)
    assert (tmp_path / "log").read_text() == "not yet flushed"
