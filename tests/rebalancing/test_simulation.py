"""A short run of the benchmark's simulated broker."""

import runpy
from pathlib import Path


def test_ordinary_days_pass_and_corrupted_inputs_give_no_wrong_orders(tmp_path):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "benchmarks" / "live.py"))
    tally = benchmark["Simulation"](tmp_path, 2021, 1, days=25).run()
    assert (tally["runs"], tally["stops"], tally["warned"], tally["wrong"]) == (25, 0, 0, 0)
    assert tally["refused"] >= 2
