"""The settings that bear on the orders, and whether they are those of an earlier run."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from portopt.core.dated import row_on
from portopt.core.resolving import at_close, dated_inputs
from portopt.core.spec import Spec, option_names, plain
from portopt.data import DataSource, MarketData
from portopt.rebalancing.inputs import digest
from portopt.rebalancing.options import RebalanceOptions
from portopt.strategy.decision import Strategy

_NO_BEARING = ("holdings", "holdings_format", "ledger", "guards", "wait_seconds", "quotes", "limits")
# The other options of the data show in the hash of the prices.
_SAMPLING = ("frequency", "unfinished", "gaps", "max_gap")


@dataclasses.dataclass(frozen=True, eq=False)
class Settings:
    """All that a job is configured with."""

    data: DataSource | MarketData
    strategy: Strategy
    options: RebalanceOptions
    rows_used: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def on(self, returns: pd.DataFrame) -> "Settings":
        """With the rows of the dated inputs that the last date uses, so that no other row counts."""
        date = returns.index[-1]
        rows = {
            key: {"file": dated.to_dict().get("file"), "row": plain(row_on(dated, date, key).name)}
            for key, dated in dated_inputs(self.strategy)
        }
        return Settings(self.data, at_close(self.strategy, returns, -1), self.options, rows)

    def to_dict(self) -> dict[str, Any]:
        """The settings as the ledger keeps them."""
        source = self.data.to_dict() if isinstance(self.data, DataSource) else None
        chosen = _values(self.strategy, _bearing(Strategy))
        chosen |= {"dated_rows": self.rows_used} if self.rows_used else {}
        return {"data": source, **chosen, "rebalance": self.options.to_dict()}

    def hash(self) -> str:
        """A hash of those that bear on the orders, for people to compare. The job uses `are_those_of`."""
        source = self.data.to_dict() if isinstance(self.data, DataSource) else {}
        return digest(
            [
                _values(self.strategy, _bearing(Strategy)),
                _values(self.options, _bearing(RebalanceOptions)),
                [source.get(name) for name in _SAMPLING],
            ]
        )

    def are_those_of(self, stored: Mapping[str, Any]) -> bool:
        """Whether an earlier run had these settings. An option that it lacks counts as at its default."""
        return all(
            _same_options((stored.get(key) if key else stored) or {}, section, names)
            for key, section, names in self._sections()
        )

    def _sections(self) -> list[tuple[str, Spec, tuple[str, ...]]]:
        sections = [
            ("", self.strategy, _bearing(Strategy)),
            ("rebalance", self.options, _bearing(RebalanceOptions)),
        ]
        return [*sections, ("data", self.data, _SAMPLING)] if isinstance(self.data, DataSource) else sections


def _bearing(kind: type[Spec]) -> tuple[str, ...]:
    return tuple(name for name in option_names(kind) if name not in _NO_BEARING)


def _values(section: Spec, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: plain(getattr(section, name)) for name in names}


def _same_options(stored: Mapping[str, Any], section: Spec, names: tuple[str, ...]) -> bool:
    return all(
        _same(
            stored[each.name] if each.name in stored else plain(_default(each)), getattr(section, each.name)
        )
        for each in dataclasses.fields(section)
        if each.name in names
    )


def _same(stored: Any, value: Any) -> bool:
    if stored == plain(value):
        return True
    if isinstance(value, Spec) and isinstance(stored, Mapping):
        return stored.get("type") == type(value).kind and _same_options(
            stored, value, option_names(type(value))
        )
    if isinstance(value, Mapping) and isinstance(stored, Mapping):
        items = {str(plain(key)): item for key, item in value.items()}
        return items.keys() == stored.keys() and all(_same(stored[key], items[key]) for key in items)
    if isinstance(value, tuple) and isinstance(stored, list):
        return len(stored) == len(value) and all(map(_same, stored, value))
    return False


def _default(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
