"""Write the dated inputs of the worked configurations, in data/research/, from data/us_stocks.csv.

Each row is dated on a month's last trading day, and uses only the returns up to it.
"""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parent.parent / "data"
FIRST_ROW = "2012-12"
# The correlation assumed between a score and the return over the next month (momentum) or week (reversal).
INFORMATION_COEFFICIENT = 0.05
WEEK, MONTH, YEAR = 5, 21, 252
SECTORS = {
    "consumer": ["BBY", "HD", "KO", "PEP", "PG", "WMT"],
    "energy": ["CVX", "RRC", "XOM"],
    "financials": ["BAC", "JPM"],
    "health care": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "technology and industry": ["AAPL", "AMD", "GE", "MSFT"],
}


def scores(values: pd.DataFrame) -> pd.DataFrame:
    """Each date's ranks, with a mean of 0 and a standard deviation of 1."""
    ranks = values.rank(axis=1)
    return ranks.sub(ranks.mean(axis=1), axis=0).div(ranks.std(axis=1), axis=0)


def research(prices: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables by name, with a row for every date."""
    volatility = prices.pct_change().rolling(YEAR).std()
    momentum, reversal = scores(prices.shift(MONTH) / prices.shift(YEAR)), scores(prices.shift(WEEK) / prices)
    # Adjusted price levels reflect later splits and dividends, so the index weighs growth and not price.
    growth = prices / prices.groupby(prices.index.year).transform("first")
    return {
        "momentum": (INFORMATION_COEFFICIENT * momentum * volatility / MONTH**0.5).round(6),
        "reversal": (INFORMATION_COEFFICIENT * reversal * volatility / WEEK**0.5).round(6),
        "benchmark": growth.div(growth.sum(axis=1), axis=0).round(6),
        "caps": (1.5 * growth.div(growth.sum(axis=1), axis=0) + 0.02).round(3),
    }


if __name__ == "__main__":
    prices = pd.read_csv(DATA / "us_stocks.csv", index_col="date", parse_dates=True)
    (DATA / "research").mkdir(exist_ok=True)
    sectors = pd.Series(SECTORS, name="asset").explode().rename_axis("sector").reset_index()
    sectors[["asset", "sector"]].to_csv(DATA / "research/sectors.csv", index=False, lineterminator="\n")
    for name, table in research(prices).items():
        monthly = table.groupby(table.index.to_period("M")).tail(1)[FIRST_ROW:]
        monthly.to_csv(DATA / "research" / f"{name}.csv", float_format="%g", lineterminator="\n")
        print(f"data/research/{name}.csv: {len(monthly)} rows")
