"""Facts: events in the account that no file shows, and that the user records in the ledger."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from portopt.rebalancing.result import shares_text

_SENTENCES = {
    "split": "{asset} split, with {ratio:g} shares for each old one",
    "rename": "{asset} is now called {name}",
    "transfer": "{shares:+,.10g} shares of {asset} were transferred",
    "flow": "there was a cash flow of {amount:+,.2f}",
    "cancel": "what was left of {orders} was cancelled",
    "move": "the prices of {moves} are right",
    "accept": "the holdings were accepted as {holdings}",
    "account": "the ledger belongs to the account of {holdings}",
    "freeze": "there is to be no trade in {assets}",
    "unfreeze": "{assets} may be traded again",
    "sell": "{assets} may be sold",
    "settings": "the new default settings are accepted",
    "undo": "fact {number} is withdrawn",
}


@dataclass(frozen=True)
class Fact:
    """A fact in the ledger, as `record` returns it.

    Attributes
    ----------
    kind, details
        The kind of fact, such as ``split``, and its arguments.
    date
        The day from which it applies; None for at once.
    note
        The operator's own words.
    number, recorded_at
        Its number among the facts, and when it was recorded.
    run, last_run_on
        The number and the day of the last run before it; 0 and None if there was none.
    """

    kind: str
    details: Mapping[str, Any] = field(hash=False)
    date: datetime.date | None = None
    note: str = ""
    number: int | None = None
    recorded_at: str | None = None
    run: int = 0
    last_run_on: datetime.date | None = None

    def __str__(self) -> str:
        sentence = _SENTENCES[self.kind].format_map({key: _shown(each) for key, each in self.details.items()})
        return (
            sentence + (f", from {self.date}" if self.date else "") + (f" ({self.note})" if self.note else "")
        )


def in_force(facts: Sequence[Fact], as_of: datetime.date = datetime.date.max) -> list[Fact]:
    """The facts that hold on a day, and were not withdrawn."""
    withdrawn = {fact.details["number"] for fact in facts if fact.kind == "undo"}
    return [fact for fact in facts if fact.number not in withdrawn and (fact.date or as_of) <= as_of]


def since(facts: Iterable[Fact], run: int | None, as_of: datetime.date) -> list[Fact]:
    """The facts that the run with this number and date did not apply."""
    return [fact for fact in facts if fact.run >= (run or 0) or (fact.date or as_of) > as_of]


def renamed(asset: str, facts: Iterable[Fact]) -> str:
    """An asset's name after some facts."""
    for fact in facts:
        if fact.kind == "rename" and fact.details["asset"] == asset:
            asset = fact.details["name"]
    return asset


def frozen_assets(facts: Iterable[Fact]) -> set[str]:
    frozen: set[str] = set()
    for fact in facts:
        named = set(fact.details["assets"] if fact.kind in ("freeze", "unfreeze") else ())
        frozen = {
            renamed(asset, [fact]) for asset in (frozen | named if fact.kind == "freeze" else frozen - named)
        }
    return frozen


def accepted_moves(facts: Iterable[Fact]) -> set[tuple[str, str]]:
    """Each asset and date whose price was confirmed."""
    return {(asset, date) for fact in facts if fact.kind == "move" for asset, date in fact.details["moves"]}


def listed(facts: Iterable[Fact], kind: str) -> list[str]:
    """The names in all facts of one kind: the assets of ``sell``, or the order ids of ``cancel``."""
    return [name for fact in facts if fact.kind == kind for names in fact.details.values() for name in names]


def ratio_text(ratio: float) -> str:
    """A split's ratio as ``record`` takes it, such as ``3:2``."""
    simple = Fraction(ratio).limit_denominator(1000)
    return f"{simple.numerator}:{simple.denominator}"


def _shown(value: Any) -> Any:
    if isinstance(value, Mapping):
        return ", ".join(f"{asset} {shares_text(shares)}" for asset, shares in value.items())
    if isinstance(value, list):
        return ", ".join(each if isinstance(each, str) else " on ".join(each) for each in value)
    return value
