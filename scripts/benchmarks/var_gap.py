"""How far the VaR heuristic ends from the proved optimum, on windows of the sample prices."""

import numpy as np
import pandas as pd

import portopt as po
from benchmarks.harness import ROOT, print_table

CASES = 20


def gaps(returns: pd.DataFrame, days: int, assets: int) -> list[str]:
    rng, objective, excesses = np.random.default_rng(0), po.MinRisk(po.VaR(0.95)), []
    for _ in range(CASES):
        first = rng.integers(len(returns) - days)
        window = returns.iloc[first : first + days, rng.choice(returns.shape[1], assets, replace=False)]
        exact = po.optimize(window, objective, solver=po.Solver(exact_var=True))
        if exact.optimal:
            found = po.optimize(window).var, po.optimize(window, objective).var
            excesses.append(np.array(found) / exact.var - 1)
    start, heuristic = np.array(excesses).T
    figures = (f"{figure:.1%}" for figure in (start.mean(), heuristic.mean(), heuristic.max()))
    return [f"{days} x {assets}", *figures, f"{np.count_nonzero(heuristic < 1e-6)} of {len(heuristic)}"]


def main() -> None:
    prices = pd.read_csv(ROOT / "data" / "us_stocks.csv", index_col=0, parse_dates=True)
    returns = prices.pct_change().loc["2000":]
    header = [
        "days x assets",
        "CVaR optimum, mean",
        "heuristic, mean",
        "heuristic, worst",
        "heuristic optimal",
    ]
    sizes = (100, 5), (150, 8)
    print_table("VaR at 95% above the proved optimum", header, (gaps(returns, *size) for size in sizes))


if __name__ == "__main__":
    main()
