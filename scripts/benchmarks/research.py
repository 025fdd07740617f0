"""What selection and attribution add to a sweep's time, on configs/long_short.yaml."""

import argparse
import tempfile
import time
from collections.abc import Callable

import portopt as po
from benchmarks.harness import ROOT, duration, machine, print_table


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """The wall time of a call, and the CPU time of this process."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--start", default="2019-01-01", help="the first decision")
    parser.add_argument("--workers", type=int, default=1, help="CPU time is of the parent process alone")
    arguments = parser.parse_args()
    shorter = [f"backtest.start={arguments.start}", "backtest.select.train=1y"]
    config = po.load_config(ROOT / "configs/long_short.yaml", shorter)
    market, results = config.load_data(), []

    # Stored fits make the sweep as quick as it can be, and so the share that is added as large.
    with tempfile.TemporaryDirectory() as cache:

        def run(options: po.BacktestOptions, sweep: dict) -> None:
            results.append(
                po.backtest(market, config, options, sweep=sweep, cache=cache, workers=arguments.workers)
            )
            assert results[-1].failed_rebalances.empty

        plain = config.backtest.replace(select=None)
        run(plain, {})
        sweep = timed(lambda: run(plain, config.sweep))
        research = timed(lambda: (run(config.backtest, config.sweep), results[-1].attributions))
    luck = timed(lambda: results[-1].overfitting)

    print(machine())
    rows = {"the sweep": sweep, "with selection and every attribution": research}
    print_table(
        f"A sweep of {len(results[-1].sweep)} settings from {arguments.start}",
        ["", "time", "CPU time", "time added", "CPU time added"],
        [
            *(
                [name, *map(duration, each), *(f"{a / b - 1:.0%}" for a, b in zip(each, sweep, strict=True))]
                for name, each in rows.items()
            ),
            ["the tests of overfitting, with the import of arch", *map(duration, luck), "", ""],
        ],
    )


if __name__ == "__main__":
    main()
