import json

import pandas as pd
import pytest

from portopt.cli import main
from portopt.config import load_config
from tests.report.helpers import words_of


def test_the_pair_copula_study_runs_as_designed(root, tmp_path, capsys):
    path = root / "configs" / "pair_copula_study.yaml"
    fewer_figures = ["--set", "diagnose.top_assets=0", "--set", "diagnose.top_pairs=1"]
    with pytest.raises(SystemExit) as exited:
        main(["diagnose", str(path), "--out", str(tmp_path), *fewer_figures])
    assert exited.value.code == 0
    printed = capsys.readouterr()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["observations"], len(summary["marginals"]), list(summary["vines"])) == (
        137,
        7,
        ["c", "d"],
    )
    assert len(pd.read_csv(tmp_path / "candidates.csv")) == 7 * 4
    assert len(pd.read_csv(tmp_path / "families.csv")) == 10
    assert len(pd.read_csv(tmp_path / "vine_edges.csv")) == 21
    assert f"{summary['vines']['d']['bic']:.1f}" in printed.out
    page = words_of((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(warning in page and warning in printed.err for warning in summary["warnings"])
    assert load_config(path).scenarios == 5_000
