"""Write data/us_stocks.csv from the prices that the skfolio package ships.

Run it in an environment that has skfolio: python scripts/make_sample_data.py
"""

from pathlib import Path

from skfolio.datasets import load_sp500_dataset

TARGET = Path(__file__).resolve().parent.parent / "data" / "us_stocks.csv"

if __name__ == "__main__":
    prices = load_sp500_dataset().rename_axis("date").loc["1991":]  # RRC has faulty prices in 1990
    prices.to_csv(TARGET, lineterminator="\n")
    print(f"{TARGET}: {len(prices)} days of {prices.shape[1]} stocks")
