"""Refuses another account's ledger. An account is identified by its name, or else its holdings file."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from portopt.errors import GuardError
from portopt.rebalancing import remedies
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.replay.facts import Fact
from portopt.rebalancing.result import Rebalance


class AccountId(NamedTuple):
    """An account's identity. `holdings` is relative to the ledger's folder, so both can move together."""

    name: str | None
    holdings: str

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The identity in a ``rebalance`` section that is given as plain values."""
        try:
            path = os.path.relpath(options["holdings"], Path(options["ledger"]).parent)
        except ValueError:  # on another drive
            path = options["holdings"]
        within = options.get("holdings_format", {}).get("account")
        return cls(options.get("account"), Path(path).as_posix() + (f", {within}" if within else ""))

    def __str__(self) -> str:
        return self.name or self.holdings


def account_name(options: RebalanceOptions) -> str:
    return options.account or options.holdings.stem


def check_account(options: RebalanceOptions, last: Rebalance | None, pending: Sequence[Fact]) -> None:
    if last is None:
        return
    claims = [AccountId(**fact.details) for fact in pending if fact.kind == "account"]
    owner = claims[-1] if claims else AccountId.of(last.config["rebalance"])
    own = AccountId.of(options.to_dict())
    if owner.name == own.name if owner.name and own.name else owner.holdings == own.holdings:
        return
    name = options.account or options.holdings_format.account or options.holdings.stem
    ledger = options.ledger.absolute().with_stem(re.sub(r"\W+", "-", f"{options.ledger.stem}-{name}"))
    setting = f"rebalance.ledger={json.dumps(str(ledger), ensure_ascii=False)}"
    raise GuardError(
        f"the ledger {options.ledger} belongs to the account of {owner}, but this job is for {own}; give "
        "each account its own rebalance.ledger",
        remedies=[
            remedies.with_flags(
                "ledger", "If this is another account, set that key as here", "--set", setting
            ),
            remedies.fact("account", "If it is the same account under a new name or file"),
        ],
    )
