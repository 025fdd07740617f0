"""The live job against a simulated broker: the 20 sample stocks, five of them in euros, run every day.

Once a week one input is corrupted, and the orders of a dry run with --redo are compared with those from the
true inputs. Each year is an account with a ledger of its own, so that the years can be run apart.
Usage: python scripts/benchmarks/live.py [SEED] [YEAR ...]; by default, 2013 to 2022.
"""

import collections
import dataclasses
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import portopt as po
from portopt.data.holdings import Statement

SAMPLE = Path(__file__).resolve().parents[2] / "data" / "us_stocks.csv"
IN_EUROS = ["BAC", "JNJ", "KO", "PFE", "XOM"]
OF_ANY_ASSET = ("price", "close", "history", "old price")
CORRUPTIONS = (*OF_ANY_ASSET, "rate", "broker's price", "quantity", "cash")
COUNTS = (
    "runs",
    "stops",
    "recorded",
    "warned",
    "corrupted",
    "refused",
    "harmless",
    "not comparable",
    "wrong",
)
WINDOW, HISTORY = 500, 520


class Simulation:
    """A broker and a vendor with ordinary events, and an operator who records only what is true."""

    def __init__(self, folder: Path, year: int, seed: int, days: int = 366) -> None:
        self.rng = rng = np.random.default_rng([seed, year])
        sample = pd.read_csv(SAMPLE, index_col=0, parse_dates=True)
        self.prices = pd.concat([sample.loc[: str(year - 1)].tail(HISTORY), sample.loc[str(year)].head(days)])
        dates = self.prices.index
        self.rates = pd.Series(1.2 * np.cumprod(1 + rng.normal(0, 0.005, len(dates))), dates)
        self.prices.loc[rng.random(len(dates)) < 0.02, IN_EUROS] = np.nan  # one venue's holidays
        self.closes = self.prices.copy()
        self.shares, self.cash = pd.Series(0.0, self.prices.columns), 1e6
        self.unsettled: list[tuple[int, float]] = []
        self.working: dict[str, float] = {}
        self.unrecorded: set[str] = set()
        self.options = po.RebalanceOptions(ledger=folder / f"{year}.sqlite", lot_size=0, cash_buffer=0.01)
        self.strategy = po.Strategy(WINDOW, po.Historical(), constraints=[po.Bounds(0, 0.3)])
        self.tally: collections.Counter[str] = collections.Counter()

    def run(self) -> collections.Counter[str]:
        for row in range(HISTORY, len(self.prices)):
            self.session(row)
            if row % 5 == 0 and self.shares.any() and not self.unrecorded:
                self.corrupted_run(row)
            self.daily_run(row)
        return self.tally

    def session(self, row: int) -> None:
        rng, is_open = self.rng, self.closes.iloc[row].notna()
        in_base = self.last_closes(row) * np.where(is_open.index.isin(IN_EUROS), self.rates.iloc[row], 1.0)
        due = row + int(rng.integers(0, 4))
        for asset in [asset for asset in self.working if is_open[asset]]:
            money = (shares := self.working.pop(asset)) * in_base[asset] * (1 + rng.normal(0, 0.002))
            self.shares[asset] += shares
            self.unsettled.append((due, -money - 0.0005 * abs(money)))
        self.cash += sum(money for day, money in self.unsettled if day <= row)
        self.unsettled = [each for each in self.unsettled if each[0] > row]
        asset, value = str(rng.choice(is_open.index[is_open])), self.shares @ in_base
        if rng.random() < 0.2:
            self.dividend(row, asset, self.shares[asset] * in_base[asset])
        elif rng.random() < 0.01 and row > HISTORY:
            self.split(row, asset, float(rng.choice([1.5, 2, 4])))
        if rng.random() < 0.01:
            self.shares *= 0.9975  # a fee in units
        if rng.random() < 0.01:
            self.cash += rng.uniform(-0.008, 0.03) * value
        elif rng.random() < 0.003 and value:
            self.cash += rng.uniform(0.1, 0.5) * value
            self.unrecorded.add("flow")
        self.intraday = self.last_closes(row) * (
            1 + rng.normal(0, 0.005) + rng.normal(0, 0.008, len(is_open))
        )

    def last_closes(self, row: int) -> pd.Series:
        return self.closes.iloc[row - 5 : row + 1].ffill().iloc[-1]

    def dividend(self, row: int, asset: str, position: float) -> None:
        """The close drops, and the adjusted history is scaled to end at the close again."""
        paid = self.rng.uniform(0.003, 0.012) if self.rng.random() < 0.9 else 0.03
        self.closes.loc[self.closes.index[row] :, asset] *= 1 - paid
        self.prices[asset] *= 1 - paid
        if self.rng.random() < 0.5:
            self.shares[asset] /= 1 - paid
        else:
            self.cash += paid * position

    def split(self, row: int, asset: str, ratio: float) -> None:
        """The vendor adjusts its history at once. Only the holdings can confirm that."""
        self.closes.loc[self.closes.index[row] :, asset] /= ratio
        self.prices[asset] /= ratio
        self.shares[asset] *= ratio
        if abs(self.shares[asset]) < 1e-3:
            self.unrecorded.add(f"split {asset}")

    def attempt(self, row: int, fault: tuple[str, str, float] = ("", "", 1.0), **flags: bool) -> po.Rebalance:
        kind, asset, factor = fault
        prices, closes, rates = (
            each.iloc[: row + 1].copy() for each in (self.prices, self.closes, self.rates)
        )
        shares, shown = self.shares.round(3), self.intraday.copy()
        rows = {"history": slice(None), "old price": prices.index[-2 - row * 37 % 400]}
        for table in (closes,) if kind == "close" else (prices, closes) if kind in OF_ANY_ASSET else ():
            table.loc[rows.get(kind, table.index[-1]), asset] *= factor
        rates.iloc[-1] *= factor if kind == "rate" else 1
        for column in {"quantity": (shares,), "broker's price": (shown,)}.get(kind, ()):
            column[asset] *= factor
        prices[IN_EUROS] = prices[IN_EUROS].mul(rates, axis=0)
        market = dataclasses.replace(
            po.MarketData.from_prices(prices),
            base_currency="USD",
            currencies={name: "EUR" if name in IN_EUROS else "USD" for name in prices},
            fx_rates=rates.to_frame("EUR"),
            closes=closes,
        )
        held = shares[shares != 0]
        cash = pd.Series({"CASH": round(self.cash * (factor if kind == "cash" else 1), 2)})
        export = Statement(pd.concat([held, cash]), prices=shown[held.index].to_dict()).to_series()
        return po.rebalance(
            market, self.strategy, self.options, holdings=export, as_of=prices.index[-1], **flags
        )

    def daily_run(self, row: int) -> None:
        """Splits and large flows are recorded on their day. Every move in the sample is real."""
        self.tally["runs"] += 1
        for kind, *asset in map(str.split, self.unrecorded):
            self.tally["recorded"] += 1
            if kind == "split":
                before, after = (self.closes / self.prices)[asset[0]].iloc[: row + 1].dropna().tail(2)
                po.record(self.options, "split", asset[0], before / after, date=self.prices.index[row])
            elif flow := self.attempt(row, dry_run=True).unrecorded_flow:
                po.record(self.options, "flow", flow)
        self.unrecorded.clear()
        try:
            result = self.attempt(row)
        except po.GuardError as refusal:
            self.tally["stops"] += 1
            print(self.prices.index[row].date(), "stop:", refusal.finding[:300], file=sys.stderr)
            if not (moves := [each for each in refusal.remedies if each.kind == "move"]):
                return
            po.record(self.options, *moves[0].command[3:])
            result = self.attempt(row)
        self.act_on(row, result)

    def act_on(self, row: int, result: po.Rebalance) -> None:
        self.tally["warned"] += bool(result.cautions)
        for warning in result.cautions:
            print(result.as_of, "warning:", warning[:200], file=sys.stderr)
            if "record CONFIG move" in warning:
                po.record(self.options, "move", *warning.strip("`.").split()[-2:])
            elif "--cash-only" in warning or "--force" in warning:
                result = self.attempt(row, **{"force" if "--force" in warning else "cash_only": True})
        if result.outcome == "rebalanced":
            self.working = dict(signed(result))

    def corrupted_run(self, row: int) -> None:
        """Half of the factors are below 1.3, where a corruption is hardest to see."""
        rng = self.rng
        kind = str(rng.choice(CORRUPTIONS))
        asset = str(rng.choice(self.shares.index[(self.shares.round(3) != 0) | (kind in OF_ANY_ASSET)]))
        size = rng.uniform(np.log(1.15), np.log(100 if rng.random() < 0.5 else 1.3))
        factor = float(np.exp(rng.choice([-1, 1]) * size))
        self.tally["corrupted"] += 1
        try:
            wrong = self.attempt(row, (kind, asset, factor), redo=True, dry_run=True)
        except (po.GuardError, po.DataError):
            self.tally["refused"] += 1
            return
        try:
            right = self.attempt(row, redo=True, dry_run=True)
        except po.GuardError:
            self.tally["not comparable"] += 1
            return
        prices = right.positions.set_index("asset").eval("price * rate")
        error = (signed(wrong).sub(signed(right), fill_value=0).abs() * prices).sum() / right.value
        if is_wrong := error > (0.05 if kind == "cash" else 0.02):
            print(right.as_of, "wrong orders:", kind, asset, factor, error, file=sys.stderr)
        self.tally["wrong" if is_wrong else "harmless"] += 1


def signed(result: po.Rebalance) -> pd.Series:
    orders = result.orders.set_index("asset")
    return orders["shares"] * np.where(orders["side"] == "buy", 1, -1)


def main(seed: int = 0, *years: int) -> None:
    print(f"| year | {' | '.join(COUNTS)} |\n|---|{'---:|' * len(COUNTS)}")
    total: collections.Counter[str] = collections.Counter()
    for year in years or range(2013, 2023):
        with tempfile.TemporaryDirectory() as folder:
            total += (tally := Simulation(Path(folder), year, seed).run())
        print(f"| {year} | {' | '.join(str(tally[name]) for name in COUNTS)} |", flush=True)
    print(f"| all | {' | '.join(str(total[name]) for name in COUNTS)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
