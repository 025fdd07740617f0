"""Whole commands, each in a new process: ``--help``, and ``optimize`` on the starter.

The package is copied and byte-compiled, as pip leaves it. On the first run numba and matplotlib have empty
caches. Of the later runs, the best counts.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import ROOT, best_time, duration, machine, print_table

LATER_RUNS = 5


class Cost(NamedTuple):
    """Seconds by the clock, and of processor time over all processes."""

    wall: float
    processor: float


def run(folder: Path, *arguments: str) -> Cost:
    """Run the portopt in a folder, which also holds its caches."""
    places = {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": folder / "numba", "MPLCONFIGDIR": folder / "fonts"}
    settings = os.environ | {name: str(path) for name, path in places.items()}
    command = [sys.executable, "-m", "portopt", *arguments]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
    wall, after = time.perf_counter() - start, os.times()
    return Cost(
        wall, after.children_user + after.children_system - before.children_user - before.children_system
    )


def optimize_rows(checkout: Path, folder: Path) -> list[list[str]]:
    for name in ("portopt", "data"):
        shutil.copytree(checkout / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder / "portopt", quiet=1)
    run(folder, "init", "starter")
    first, *later = (run(folder, "optimize", "starter/config.yaml") for _ in range(1 + LATER_RUNS))
    costs = {"first run after installing": first, "later runs": min(later)}
    return [[name, *map(duration, cost)] for name, cost in costs.items()]


def time_of(*command: str | Path) -> float:
    return best_time(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL), repeats=20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout of portopt to time as well")
    checkouts = [ROOT, *filter(None, [parser.parse_args().against])]
    print(machine())
    numpy = time_of(sys.executable, "-c", "import numpy")
    ours = time_of(Path(sys.executable).with_name("portopt"), "--help")
    figures = [duration(ours), duration(numpy), f"{ours / numpy:.2f}"]
    print_table("Start-up", ["portopt --help", "import numpy", "ratio"], [figures])
    for checkout in checkouts:
        with tempfile.TemporaryDirectory() as scratch:
            title = f"portopt optimize on the starter, report included, from {checkout}"
            print_table(title, ["", "wall time", "processor time"], optimize_rows(checkout, Path(scratch)))


if __name__ == "__main__":
    main()
