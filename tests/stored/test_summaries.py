"""Version 1 of summary.json and of the tables beside it: no key, file or column has gone."""

import contextlib
import io
import json
from pathlib import Path

import pandas as pd
import pytest

from portopt.cli import main

PROMISED = json.loads((Path(__file__).parent / "0b7a0a4" / "summaries.json").read_text())
CONFIG = """
data: {{path: {path}, assets: [AAPL, JPM, KO, PG, XOM], start: 2019-01-01}}
window: 500
model: vine_garch
objective: min_risk
scenarios: 2000
constraints: [{{type: bounds, upper: 0.4}}]
costs: {{bps: 5}}
backtest: {{start: 2022-06-01}}
risk: {{paths: 200, branches: [10, 20]}}
diagnose: {{top_pairs: 1, top_assets: 1, path_length: 1000}}
"""
ARGUMENTS = {
    "check": ["check"],
    "optimize": ["optimize", "--set", "horizon=21"],
    "backtest": ["backtest", "--workers", "1"],
    "rebalance": ["rebalance", "--as-of", "2022-12-28"],
    "history": ["history"],
    "risk": ["risk"],
    "diagnose": ["diagnose"],
    "bad option": ["optimize", "--set", "windw=3"],
    "infeasible": ["optimize", "--set", "model=historical", "--set", "constraints.0.upper=0.1"],
    "refused": ["rebalance", "--as-of", "2023-06-01"],
}


def keys_of(value, path=()):
    """The dotted path of every key, with the items of a list taken together."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    entries = value.items() if isinstance(value, dict) else ()
    return {key for name, item in entries for key in (".".join((*path, name)), *keys_of(item, (*path, name)))}


@pytest.fixture(scope="module")
def results(root, tmp_path_factory):
    """The exit code, the summary and the folder of each run, in an order that gives `history` a ledger."""
    folder = tmp_path_factory.mktemp("summaries")
    (folder / "config.yaml").write_text(CONFIG.format(path=root / "data" / "us_stocks.csv"))
    (folder / "holdings.csv").write_text("asset,shares\nCASH,1000000\n")
    found = {}
    for name, (command, *flags) in ARGUMENTS.items():
        out = [] if command == "history" else ["--out", str(folder / name)]
        with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit) as exited:
            main([command, str(folder / "config.yaml"), "--json", "--quiet", *flags, *out])
        found[name] = exited.value.code, json.loads(printed.getvalue()), folder / name
    return found


@pytest.mark.parametrize("name", PROMISED)
def test_a_command_keeps_its_exit_code_keys_files_and_columns(name, results):
    promised, (code, summary, folder) = PROMISED[name], results[name]
    assert code == promised["exit_code"]
    assert set(promised["keys"]) - keys_of(summary) == set()
    assert set(promised["files"]) - {path.name for path in folder.glob("*")} == set()
    for file, columns in promised["columns"].items():
        assert list(pd.read_csv(folder / file))[: len(columns)] == columns, file
