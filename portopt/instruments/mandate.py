"""What instruments add to an optimisation: their spreads, and the limits that keep it well posed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import align
from portopt.errors import ConfigError, listing
from portopt.instruments.base import Instrument
from portopt.instruments.repricing import Repricing
from portopt.optimizer import Books, Bounds, Concentration, Constraint, Costs, Leverage, ShortSales
from portopt.optimizer.constraints.mandate import Mandate

# As a share of the underlying's price: half a cent on a share of 500.
_LEAST_PREMIUM = 1e-5


class Spreads(Costs):
    """Half the bid-ask spread of each instrument. Other assets pay nothing."""

    @property
    def label(self) -> str:
        return "spreads"

    def rates(self, assets: pd.Index) -> Array:
        return align(self.bps, assets, "spread", default=0.0) / 10_000


def spreads_of(instruments: Mapping[str, Instrument]) -> tuple[Spreads, ...]:
    """The cost of the instruments' spreads, if any has one."""
    bps = {name: each.spread * 10_000 / 2 for name, each in instruments.items() if each.spread}
    return (Spreads(bps),) if bps else ()


def require_well_posed(today: Repricing, constraints: tuple[Constraint, ...], has_costs: bool) -> None:
    """Refuse options that can be sold without limit and at no cost (Alexander, Coleman and Li, 2006)."""
    is_capped = any(isinstance(each, Books | Concentration | Leverage | ShortSales) for each in constraints)
    if has_costs or is_capped or not today.contracts:
        return
    floors = pd.Series(Mandate(constraints, today.assets).lower, today.assets)
    options = (name for name, each in today.contracts.items() if "spot" in each.drivers)
    if free := listing(
        o for o in options if floors[o] == -np.inf and not today.contracts[o].instrument.spread
    ):
        raise ConfigError(
            f"{free} can be sold without limit and at no cost, so the optimum would be huge offsetting "
            "positions that fit the scenarios' noise; give each a spread, a lower bound, or cap the leverage",
            ("instruments",),
        )


def worthless(today: Repricing) -> tuple[Bounds, ...]:
    """Bounds of 0 for nearly worthless options. No one sells at such a price, and the returns are huge."""
    contracts = today.contracts.items()
    names = [name for name, each in contracts if each.price < _LEAST_PREMIUM * each.levels.get("spot", 0.0)]
    return (Bounds(0, 0, assets=names),) if names else ()
