"""What the benchmarks share: timing, Markdown tables, and environments for the peers."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


def best_time(run: Callable[[], Any], repeats: int = 5, seconds: float = 3.0) -> float:
    """The shortest wall time of a call, over a first one that warms up and `repeats` more.

    Repeating stops once `seconds` have been spent, so a slow call is made only once.
    """
    times: list[float] = []
    while len(times) <= repeats and sum(times) < seconds:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def duration(seconds: float) -> str:
    """A time to three significant figures, or to the second."""
    if seconds >= 999.5:
        return f"{seconds:,.0f} s"
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def ratio(slower: float, faster: float) -> str:
    """How many times faster."""
    times = slower / faster
    return f"{times:,.0f}x" if times >= 10 else f"{times:.1f}x"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def machine() -> str:
    """The hardware and the Python version."""
    system = f"{platform.system()} {platform.machine()}"
    return f"{os.cpu_count()} cores, {system}, Python {platform.python_version()}"


def peer_python(name: str, requirements: Sequence[str]) -> Path:
    """The interpreter of .venv-peers-NAME, which is made and filled on first use."""
    folder = ROOT / f".venv-peers-{name}"
    python, stamp, wanted = folder / "bin" / "python", folder / "requirements.txt", "\n".join(requirements)
    if not (stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing {', '.join(requirements)} into {folder.name}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        install = [python, "-m", "pip", "install", "-qq", "--disable-pip-version-check", *requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python
