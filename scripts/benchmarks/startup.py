"""``portopt --help`` against a bare ``import numpy``, each in a new process."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import best_time, duration, machine, print_table


def time_of(*command: str | Path) -> float:
    return best_time(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL), repeats=20)


def main() -> None:
    print(machine())
    numpy = time_of(sys.executable, "-c", "import numpy")
    ours = time_of(Path(sys.executable).with_name("portopt"), "--help")
    row = [duration(ours), duration(numpy), f"{ours / numpy:.2f}"]
    print_table("Start-up", ["portopt --help", "import numpy", "ratio"], [row])


if __name__ == "__main__":
    main()
