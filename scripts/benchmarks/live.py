"""The live job against a simulated broker: the 20 sample stocks, five of them in euros, run every day.

Once a week one input is corrupted, and the orders of a forced dry run are compared with those from the true
inputs. Usage: python -m benchmarks.live [DAYS] [SEED]; ten years are 2520 days.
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
CORRUPTIONS = ("price", "close", "rate", "broker's price", "quantity", "cash")
HISTORY = 520


class Simulation:
    """A broker and a vendor with ordinary events, and an operator who records only what is true."""

    def __init__(self, folder: Path, days: int, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.prices = pd.read_csv(SAMPLE, index_col=0, parse_dates=True).iloc[-days - HISTORY :]
        self.rates = pd.Series(
            1.2 * np.cumprod(1 + rng.normal(0, 0.005, len(self.prices))), self.prices.index
        )
        self.prices.loc[rng.random(len(self.prices)) < 0.02, IN_EUROS] = np.nan  # one venue's holidays
        self.closes = self.prices.copy()
        self.shares, self.cash = pd.Series(0.0, self.prices.columns), 1e6
        self.unsettled: list[tuple[int, float]] = []
        self.working: dict[str, float] = {}
        self.options = po.RebalanceOptions(ledger=folder / "ledger.sqlite", lot_size=0, cash_buffer=0.01)
        self.strategy = po.Strategy(
            500,
            po.Historical(),
            objective=po.MinRisk(po.CVaR(0.95)),
            constraints=[po.Bounds(0, 0.3)],
            costs={"bps": 5},
        )
        self.ledgers = 1
        self.tally: collections.Counter[str] = collections.Counter()

    def run(self) -> collections.Counter[str]:
        for row in range(HISTORY, len(self.prices)):
            if self.tally["runs"] >= 252 * self.ledgers and not (self.working or self.unsettled):
                # Each run verifies the whole ledger, so a new one each year keeps the benchmark short.
                self.ledgers += 1
                self.options = self.options.replace(ledger=self.options.ledger.with_stem(str(self.ledgers)))
                print(dict(self.tally), file=sys.stderr)
            self.session(row)
            if row % 5 == 0 and self.shares.any():
                self.corrupted_run(row)
            self.daily_run(row)
        return self.tally

    def session(self, row: int) -> None:
        rng, last = self.rng, self.closes.iloc[row - 5 : row + 1].ffill().iloc[-1]
        in_base = last * np.where(last.index.isin(IN_EUROS), self.rates.iloc[row], 1.0)
        due = row + int(rng.integers(0, 4))
        for asset in [asset for asset in self.working if self.closes[asset].notna().iloc[row]]:
            money = (shares := self.working.pop(asset)) * in_base[asset] * (1 + rng.normal(0, 0.002))
            self.shares[asset] += shares
            self.unsettled.append((due, -money - 0.0005 * abs(money)))
        self.cash += sum(money for day, money in self.unsettled if day <= row)
        self.unsettled = [each for each in self.unsettled if each[0] > row]
        if rng.random() < 0.2 and self.closes[asset := rng.choice(last.index)].notna().iloc[row]:
            # The close drops by a dividend, and the adjusted history is scaled to end at the close again.
            paid = rng.uniform(0.003, 0.012)
            self.closes.loc[self.closes.index[row] :, asset] *= 1 - paid
            self.prices[asset] *= 1 - paid
            if rng.random() < 0.5:
                self.shares[asset] /= 1 - paid
            else:
                self.cash += paid * self.shares[asset] * in_base[asset]
        if rng.random() < 0.01:
            self.shares *= 0.9975  # a fee in units
        if rng.random() < 0.01:
            self.cash += rng.uniform(-0.008, 0.03) * (self.shares @ in_base)
        self.intraday = self.closes.iloc[row - 5 : row + 1].ffill().iloc[-1] * (
            1 + rng.normal(0, 0.008, len(last))
        )

    def attempt(self, row: int, fault: tuple[str, str, float] = ("", "", 1.0), **flags: bool) -> po.Rebalance:
        kind, asset, factor = fault
        prices, closes, rates = (
            each.iloc[: row + 1].copy() for each in (self.prices, self.closes, self.rates)
        )
        shares, shown = self.shares.round(3), self.intraday.copy()
        for table in {"price": (prices, closes), "close": (closes,)}.get(kind, ()):
            table.loc[table.index[-1], asset] *= factor
        rates.iloc[-1] *= factor if kind == "rate" else 1
        for column in {"quantity": (shares,), "broker's price": (shown,)}.get(kind, ()):
            column[asset] *= factor
        prices[IN_EUROS] = prices[IN_EUROS].mul(rates, axis=0)
        market = dataclasses.replace(
            po.MarketData.from_prices(prices.iloc[-HISTORY - 100 :]),
            base_currency="USD",
            currencies={name: "EUR" if name in IN_EUROS else "USD" for name in prices},
            fx_rates=rates.iloc[-HISTORY - 100 :].to_frame("EUR"),
            closes=closes.iloc[-HISTORY - 100 :],
        )
        held = shares[shares != 0]
        cash = pd.Series({"CASH": round(self.cash * (factor if kind == "cash" else 1), 2)})
        export = Statement(pd.concat([held, cash]), prices=shown[held.index].to_dict()).to_series()
        return po.rebalance(
            market, self.strategy, self.options, holdings=export, as_of=prices.index[-1], **flags
        )

    def daily_run(self, row: int) -> None:
        self.tally["runs"] += 1
        try:
            result = self.attempt(row)
        except po.GuardError as refusal:
            self.tally["stops"] += 1
            print(self.prices.index[row].date(), refusal.finding[:200], file=sys.stderr)
            # Every move in the sample is real.
            if not (moves := [each for each in refusal.remedies if each.kind == "move"]):
                return
            po.record(self.options, *moves[0].command[3:])
            result = self.attempt(row)
        self.tally["warned"] += bool(result.cautions)
        for warning in result.cautions:
            print(result.as_of, warning[:200], file=sys.stderr)
        if result.outcome == "rebalanced":
            self.working = dict(signed(result))

    def corrupted_run(self, row: int) -> None:
        kind = str(self.rng.choice(CORRUPTIONS))
        asset = str(
            self.rng.choice(self.shares.index[(self.shares.round(3) != 0) | (kind in CORRUPTIONS[:2])])
        )
        factor = float(np.exp(self.rng.choice([-1, 1]) * self.rng.uniform(np.log(1.15), np.log(100))))
        factor = (
            factor if self.rng.random() < 0.5 else float(self.rng.uniform(1.15, 1.3) ** np.sign(factor - 1))
        )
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


def main(days: int = 126, seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        tally = Simulation(Path(folder), days, seed).run()
    names = ("runs", "stops", "warned", "corrupted", "refused", "harmless", "not comparable", "wrong")
    print(f"| {' | '.join(names)} |\n|{'---:|' * len(names)}\n| {' | '.join(str(tally[n]) for n in names)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
