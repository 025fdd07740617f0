"""A small live portfolio in a folder, worked as its owner would work it."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from portopt.cli import main
from portopt.config import load_config
from portopt.errors import GuardError
from portopt.rebalancing import read_ledger, rebalance, record

# 2024-03-01 is a Friday, and the first trading date of its month.
FRIDAY, SATURDAY, MONDAY, APRIL = "2024-03-01", "2024-03-02", "2024-03-04", "2024-04-01"
TUESDAY, WEDNESDAY = "2024-03-05", "2024-03-06"
STATED = {
    "model": {"type": "historical", "expected_returns": "model"},
    "objective": {"type": "min_risk", "risk": {"type": "cvar", "confidence": 0.95}},
    "gives_way": "neither",
    "cost_aversion": 0,
}


def make_prices():
    dates = pd.bdate_range("2023-06-01", "2024-05-31", name="date")
    returns = 0.01 * np.random.default_rng(3).standard_t(5, size=(len(dates), 4))
    prices = np.cumprod(1 + returns, axis=0) * [100, 35, 260, 12]
    return pd.DataFrame(prices.round(2), dates, list("ABCD"))


@dataclass
class Desk:
    folder: Path

    def __post_init__(self):
        self.config, self.out = self.folder / "config.yaml", self.folder / "live"
        self.ledger, self.orders = self.folder / "ledger.sqlite", self.out / "orders.csv"
        self.folder.mkdir(exist_ok=True)
        self.quote(make_prices())
        self.hold(CASH=100_000)
        self.configure()

    def configure(self, data=None, **keys):
        source = {"path": "prices.csv", "assets": list("ABC"), **(data or {})}
        config = {"data": source, "window": 120, "costs": {"bps": 10}, **STATED, **keys}
        self.config.write_text(yaml.safe_dump(config))

    def quote(self, prices):
        self.prices = prices
        prices.to_csv(self.folder / "prices.csv")

    def hold(self, **shares):
        self.holdings = shares
        rows = "".join(f"{asset},{count}\n" for asset, count in shares.items())
        (self.folder / "holdings.csv").write_text(f"asset,shares\n{rows}")

    def fill(self, result, share=1.0):
        held = dict(self.holdings)
        for order in result.orders.itertuples():
            change = share * order.shares * (1 if order.side == "buy" else -1)
            held[order.asset] = held.get(order.asset, 0) + change
            held["CASH"] -= change * order.price + order.fee
        self.hold(**held)
        return result

    def trade(self, asset, shares, day):
        cash = self.holdings["CASH"] - shares * self.prices.loc[day, asset]
        self.hold(**self.holdings | {asset: self.holdings.get(asset, 0) + shares, "CASH": cash})

    def pay_in(self, amount):
        self.hold(**self.holdings | {"CASH": self.holdings["CASH"] + amount})

    def deposit(self, amount):
        self.pay_in(amount)
        self.record("flow", amount)

    def scale(self, asset, factor, start=None):
        prices = self.prices.copy()
        prices.loc[start:, asset] *= factor
        self.quote(prices)

    def record(self, *words, **keys):
        return record(load_config(self.config).rebalance, *words, **keys)

    def refusal(self, as_of, *overrides, **flags):
        with pytest.raises(GuardError) as refused:
            self.run(as_of, *overrides, **flags)
        return refused.value

    def follow(self, refusal, kind):
        """Record the fact of a remedy, with the words of its command."""
        command = next(each.command for each in refusal.remedies if each.kind == kind)
        with pytest.raises(SystemExit, match="0"):
            main([*(str(self.config) if word == "CONFIG" else word for word in command[1:]), "--quiet"])

    def run(self, as_of, *overrides, **flags):
        config = load_config(self.config, overrides)
        return rebalance(config.data, config, config.rebalance, as_of=as_of, **flags)

    def arguments(self, as_of, *flags):
        return ["rebalance", str(self.config), "--as-of", as_of, "--out", str(self.out), *flags]

    def outcomes(self):
        return list(read_ledger(self.ledger).table()["outcome"]) if self.ledger.exists() else []

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())
