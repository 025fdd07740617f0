"""A seeded broker and price vendor, who know the truth, and an operator who does what the refusals say."""

import json
import shlex
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import yaml

from portopt.cli import main
from portopt.config import load_config
from portopt.data import MarketData
from portopt.errors import GuardError
from portopt.rebalancing import rebalance
from tests.rebalancing.helpers import STATED

HISTORY = 60
QUIET = {"holiday": 0.04, "missed_run": 0.05, "dividend": 0.04}
EVENTFUL = QUIET | {
    "partial_fill": 0.35,
    "dropped_order": 0.1,
    "late_cash": 0.4,
    "flow": 0.06,
    "split": 0.03,
    "crash": 0.03,
    "transfer": 0.04,
    "manual_trade": 0.05,
    "damage": 0.12,
}
DAMAGES = ("lost_row", "cut_short", "cash_times_100", "shares_times_10", "lost_sign", "old_export")


@dataclass
class Broker:
    """`untold` holds what has happened and is not on the record, as the words of the fact that says it."""

    seed: int
    chances: dict
    cash: float = 1_000_000.0
    shares: dict = field(default_factory=dict)
    working: dict = field(default_factory=dict)
    unsettled: list = field(default_factory=list)
    untold: list = field(default_factory=list)
    seen: set = field(default_factory=set)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        moves = 1 + 0.012 * self.rng.standard_normal((HISTORY, 4))
        dates = pd.bdate_range(end="2019-12-31", periods=HISTORY, name="date")
        self.file = pd.DataFrame(np.cumprod(moves, axis=0) * [100, 35, 260, 60], dates, list("ABCD")).round(4)
        self.prices, self.to_restate = self.file.iloc[-1].to_dict(), {}

    def happens(self, event):
        if happened := self.rng.random() < self.chances.get(event, 0):
            self.seen.add(event)
        return happened

    @property
    def true_cash(self):
        return self.cash + sum(amount for _, amount in self.unsettled)

    @property
    def value(self):
        return self.true_cash + sum(count * self.prices[asset] for asset, count in self.shares.items())

    def place(self, result):
        for order in result.earlier_orders.query("status == 'replaced'").itertuples():
            self.working.pop(order.id, None)
        assert not self.working, "new orders came on top of working ones"
        for order in result.orders.itertuples():
            self.working[order.id] = [order.asset, order.shares * (1 if order.side == "buy" else -1)]

    def session(self, day):
        for asset in self.prices:
            self.prices[asset] = round(self.prices[asset] * (1 + 0.012 * self.rng.standard_normal()), 4)
        if self.happens("crash"):
            self.prices[asset := self.rng.choice(list(self.prices))] *= 0.62
            self.untold.append(("move", asset))
        for asset, ratio in self.to_restate.items():
            self.file[asset] /= ratio
        self.file.loc[day], self.to_restate = self.prices, {}
        self.unsettled = [(days - 1, amount) for days, amount in self.unsettled]
        self._fill(delay=int(self.rng.integers(1, 3)) if self.working and self.happens("late_cash") else 0)
        self.cash += sum(amount for days, amount in self.unsettled if days <= 0)
        self.unsettled = [each for each in self.unsettled if each[0] > 0]

    def _fill(self, delay):
        for number, (asset, left) in list(self.working.items()):
            shares = np.trunc(left * self.rng.random()) if self.happens("partial_fill") else left
            self._trade(asset, shares, delay)
            self.working[number][1] -= shares
            if shares == left or self.happens("dropped_order"):
                del self.working[number]

    def _trade(self, asset, shares, delay=0):
        amount = shares * self.prices[asset] * (1 + self.rng.uniform(-0.005, 0.005))
        self.shares[asset] = self.shares.get(asset, 0) + shares
        self.unsettled.append((delay, -amount - 0.0005 * abs(amount)))

    def overnight(self):
        if not (held := [asset for asset, count in self.shares.items() if count > 100]):
            return
        asset = str(self.rng.choice(held))
        if self.happens("dividend"):
            self.cash += 0.006 * self.shares[asset] * self.prices[asset]
        if self.happens("flow"):
            amount = self.value * self.rng.uniform(-0.1, 0.3)
            self.cash += round(amount, -3 if self.rng.random() < 0.5 else 2)
            self.untold.append(("flow",))
        elif self.happens("split"):
            self._split(asset, self.rng.choice([2, 3, 1.5] if self.prices[asset] > 20 else [0.1]))
        elif self.happens("transfer"):
            self.shares[asset] += np.round(self.shares[asset] * self.rng.uniform(0.1, 0.4))
            self.untold.append(("transfer", asset))
        elif not self.working and self.happens("manual_trade"):
            self._trade(asset, -np.round(self.shares[asset] / 4))
            self.cash += self.unsettled.pop()[1]
            self.untold.append(("accept",))

    def _split(self, asset, ratio):
        """The vendor adjusts its history at once, after the next close, or never."""
        self.shares[asset] = np.floor(self.shares[asset] * ratio)
        self.prices[asset] /= ratio
        for order in self.working.values():
            order[1] = np.trunc(order[1] * ratio) if order[0] == asset else order[1]
        if (habit := self.rng.integers(3)) == 0:
            self.file[asset] /= ratio
        elif habit == 1:
            self.to_restate[asset] = ratio * self.to_restate.get(asset, 1)
        self.untold.append(("split", asset, ratio))

    def export(self):
        return {asset: count for asset, count in self.shares.items() if count} | {"CASH": round(self.cash, 2)}

    def damaged(self, earlier):
        """An export with one fault, of a new kind while there is one. An old one precedes the last seen."""
        rows, kind = (
            self.export(),
            self.rng.choice([each for each in DAMAGES if each not in self.seen] or DAMAGES),
        )
        asset = self.rng.choice(list(rows)[:-1] or ["CASH"])
        self.seen.add(kind)
        match kind:
            case "lost_row":
                del rows[asset]
            case "cut_short":
                rows = dict(list(rows.items())[: max(len(rows) - int(self.rng.integers(1, 3)), 1)])
            case "cash_times_100":
                rows["CASH"] = round(100 * rows["CASH"])
            case "shares_times_10":
                rows[asset] *= 10
            case "lost_sign":
                rows[asset] *= -1
            case "old_export":
                return next((each for each in reversed(earlier) if each != earlier[-1]), rows)
        return rows


class Operator:
    """Runs the job each weekday morning, and keeps the tally that the invariants are held against."""

    def __init__(self, folder, broker):
        self.folder, self.broker, self.path = folder, broker, folder / "config.yaml"
        keys = {
            "data": {"path": "prices.csv"},
            "window": 50,
            "model": "historical",
            "costs": {"bps": 5},
        } | STATED
        rules = {"constraints": [{"type": "bounds", "lower": 0.1, "upper": 0.4}], "triggers": {"drift": 0.04}}
        self.path.write_text(yaml.safe_dump(keys | rules))
        self.config, self.let_through = load_config(self.path), []
        self.ids, self.passed, self.refused, self.traded, self.commands = set(), [], [], [], []

    def live_through(self, days):
        for day in pd.bdate_range("2020-01-02", periods=days):
            if not self.broker.happens("missed_run"):
                self.morning(day)
            if not self.broker.happens("holiday"):
                self.broker.session(day)
            self.broker.overnight()
        return self

    def morning(self, day):
        broker, config = self.broker, self.config
        market = MarketData.from_prices(broker.file)
        # A lost row beside an unrecorded deposit can add up to a sale, which no check could tell.
        may_be_damaged = self.passed and ("flow",) not in broker.untold
        rows = broker.damaged(self.passed) if may_be_damaged and broker.happens("damage") else broker.export()
        for _ in range(6):
            lines = "".join(f"{asset},{count}\n" for asset, count in rows.items())
            (self.folder / "holdings.csv").write_text(f"asset,shares\n{lines}")
            try:
                return self._act_on(rebalance(market, config, config.rebalance, as_of=day), rows)
            except GuardError:
                self.refused.append(day)
            if not self._settle(day, is_damaged=rows != broker.export()):
                return None
            rows = broker.export()
        raise AssertionError(f"on {day} the commands of the refusals did not settle them")

    def _act_on(self, result, rows):
        broker = self.broker
        self.passed.append(rows)
        self.let_through.append(pd.Timestamp(result.as_of))
        if result.unrecorded_flow is None and rows == broker.export():
            # A split stays true, and its prices may draw a refusal only later.
            broker.untold = [each for each in broker.untold if each[0] in ("split", "move")]
        elif rows != broker.export():  # damage too small to notice, whose undoing may be noticed
            broker.untold.append(("accept",))
        if result.outcome != "rebalanced":
            return
        seen = result.positions.set_index("asset")
        assert seen["shares_before"].to_dict() == dict.fromkeys(broker.prices, 0) | broker.shares
        assert np.allclose(seen["price"], list(broker.prices.values()), rtol=1e-3)
        assert (
            abs(result.cash_before - broker.true_cash)
            < (0.01 if rows == broker.export() else 0.05) * broker.value
        )
        assert self.ids.isdisjoint(result.orders["id"])
        self.ids.update(result.orders["id"])
        self.traded.append(pd.Timestamp(result.as_of))
        broker.place(result)

    def _settle(self, day, is_damaged):
        """Follow the first remedy whose condition is true. False if that is to wait for the broker."""
        out = self.folder / "out"
        self.broker.file.to_csv(self.folder / "prices.csv")
        assert command("rebalance", self.path, "--as-of", day.date(), "--out", out) == 5
        summary = json.loads((out / "summary.json").read_text())
        assert not (out / "orders.csv").exists()
        assert all(shlex.join(each["command"]) in summary["error"]["message"] for each in summary["remedies"])
        if is_damaged:
            return True
        for remedy in summary["remedies"]:
            if self._is_true(*remedy["command"][3:]) if remedy["command"][1] == "record" else False:
                self.commands.append(remedy["kind"])
                assert command(*remedy["command"][1:]) == 0
                return True
        # After a split overnight, the job rightly waits for a close in new shares.
        is_split = self.broker.file.iloc[-1].to_dict() != self.broker.prices
        is_split |= any(each[0] == "split" for each in self.broker.untold)
        can_wait = any(remedy["kind"] == "retry" for remedy in summary["remedies"])
        assert can_wait and (self.broker.unsettled or self.broker.working or is_split), summary["error"][
            "message"
        ]
        return False

    def _is_true(self, kind, *words):
        broker = self.broker
        if kind == "cancel":
            return broker.working.keys().isdisjoint(words)
        if kind in ("flow", "accept", "transfer") and broker.unsettled:
            return False
        fact = {"move": (kind, *words[:1]), "transfer": (kind, *words[:1])}.get(kind, (kind,))
        if kind == "split":
            new, old = words[1].split(":")
            fact = (kind, words[0], int(new) / int(old))
        if kind == "accept":
            return any(each[0] != "move" for each in broker.untold)
        return fact in broker.untold and not broker.untold.remove(fact)


def command(*arguments):
    try:
        main([*map(str, arguments), "--quiet"])
    except SystemExit as end:
        return end.code
