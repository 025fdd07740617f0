"""Is this ledger another account's? An account is known by its name, or else by its holdings file."""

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


class Owner(NamedTuple):
    """An account. The path of its holdings is from the ledger's folder, so that both can be moved."""

    name: str | None
    holdings: str

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The account of a ``rebalance`` section, in plain values."""
        try:
            path = os.path.relpath(options["holdings"], Path(options["ledger"]).parent)
        except ValueError:  # on another drive
            path = options["holdings"]
        within = options.get("holdings_format", {}).get("account")
        return cls(options.get("account"), Path(path).as_posix() + (f", {within}" if within else ""))

    def __str__(self) -> str:
        return self.name or self.holdings


def account_name(options: RebalanceOptions) -> str:
    """What the orders call the account."""
    return options.account or options.holdings.stem


def check_account(options: RebalanceOptions, last: Rebalance | None, pending: Sequence[Fact]) -> None:
    """Refuse the ledger of another account."""
    if last is None:
        return
    claims = [Owner(**fact.details) for fact in pending if fact.kind == "account"]
    owner, own = claims[-1] if claims else Owner.of(last.config["rebalance"]), Owner.of(options.to_dict())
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
