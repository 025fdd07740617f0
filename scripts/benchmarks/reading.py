"""Reading 500 assets x 8,000 days with `read_prices`, against `pandas.read_csv`.

From pandas 3.1, `read_csv` reads a large file on all the cores, so the last column compares CPU times too.
"""

import functools
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import portopt as po
from benchmarks.harness import best_time, duration, print_table

ASSETS, DAYS = 500, 8_000

Case = tuple[str, Path, Callable[[], pd.DataFrame]]


def random_prices() -> pd.DataFrame:
    """Random walks, every fifth of which lists late."""
    random = np.random.default_rng(0)
    values = 100 * np.exp(random.normal(0.0002, 0.01, (DAYS, ASSETS)).cumsum(axis=0))
    values[: DAYS // 4, ::5] = np.nan
    dates = pd.bdate_range("1994-01-03", periods=DAYS, name="Date")
    return pd.DataFrame(values, dates, [f"S{number:03}" for number in range(ASSETS)])


def without_signs(cells: pd.Series) -> pd.Series:
    """Amounts such as $1,234.56 as numbers."""
    return cells.str.replace("$", "").str.replace(",", "").astype(float)


def bare_read(path: Path) -> list[pd.DataFrame]:
    """`read_csv` told only the dialect: dates and amounts stay text, and nothing is pivoted or joined."""
    if path.is_dir():
        return [pd.read_csv(file) for file in path.iterdir()]
    with path.open() as file:
        is_continental = ";" in file.readline()
    return [pd.read_csv(path, sep=";", decimal=",") if is_continental else pd.read_csv(path)]


def cases(folder: Path) -> Iterator[Case]:
    """Each form of the same prices, with the pandas code that gives the same table."""
    exact = random_prices()
    prices = exact.round(4)
    read = functools.partial(pd.read_csv, index_col=0, parse_dates=True)
    path = folder / "prices.csv"

    prices.to_csv(path)
    yield "wide, 4 decimals", path, lambda: read(path)
    exact.to_csv(path)
    yield "wide, 17 digits", path, lambda: read(path)
    prices.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y")
    yield "wide, semicolons and decimal commas", path, lambda: read(path, sep=";", decimal=",", dayfirst=True)
    (10 * prices).map("${:,.2f}".format, na_action="ignore").to_csv(path)
    yield "wide, $1,234.56", path, lambda: read(path).apply(without_signs)
    prices.rename_axis(columns="Ticker").stack().dropna().rename("Close").to_csv(path)
    yield "long", path, lambda: read(path).pivot(columns="Ticker", values="Close")

    each = folder / "each"
    each.mkdir()
    for asset, closes in prices.items():
        closes.dropna().rename("Close").to_csv(each / f"{asset}.csv")
    files = sorted(each.iterdir())
    yield (
        "a file for each asset",
        each,
        lambda: pd.concat({f.stem: read(f)["Close"] for f in files}, axis=1, sort=True),
    )


def rows(folder: Path) -> Iterator[list[str]]:
    """The times for each case, once both readers agree."""
    for name, path, with_pandas in cases(folder):
        ours, theirs = po.read_prices(path), with_pandas()
        np.testing.assert_allclose(ours, theirs[ours.columns], rtol=1e-12)
        read, bare = functools.partial(po.read_prices, path), functools.partial(bare_read, path)
        our_time, their_time, bare_time = (best_time(run, seconds=1.5) for run in (read, with_pandas, bare))
        others = [(duration(other), f"{our_time / other:.1f}") for other in (their_time, bare_time)]
        repeats = 5 if our_time < 0.5 else 1
        cpu = [
            min(timeit.repeat(run, timer=time.process_time, repeat=repeats, number=1)) for run in (read, bare)
        ]
        yield [name, duration(our_time), *others[0], *others[1], f"{cpu[0] / cpu[1]:.1f}"]


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as folder:
        header = ["file", "portopt", "pandas, same table", "ratio", "bare read_csv", "ratio", "CPU ratio"]
        print_table(f"Reading {ASSETS} assets x {DAYS:,} days", header, rows(Path(folder)))


if __name__ == "__main__":
    main()
