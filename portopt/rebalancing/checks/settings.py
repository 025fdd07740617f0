"""The settings that affect the orders: are they those of an earlier run, and has an upgrade moved any?"""

import dataclasses
import functools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from portopt.core.dated import row_on
from portopt.core.resolving import at_close, dated_inputs
from portopt.core.signatures import default_of
from portopt.core.spec import Spec, kinds, option_names, plain, stated_options
from portopt.data import DataSource, MarketData
from portopt.errors import GuardError, listing
from portopt.rebalancing import remedies
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.result import Rebalance, digest
from portopt.strategy.decision import Strategy

_NO_EFFECT = ("holdings", "holdings_format", "ledger", "guards", "wait_seconds", "quotes", "limits")
# The other options of the data show in the hash of the prices.
_SAMPLING = ("frequency", "unfinished", "gaps", "max_gap")


@dataclasses.dataclass(frozen=True, eq=False)
class JobSettings:
    """All that a job is configured with."""

    data: DataSource | MarketData
    strategy: Strategy
    options: RebalanceOptions
    rows_used: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def on(self, returns: pd.DataFrame) -> "JobSettings":
        """The settings with each dated input replaced by its row for the last date."""
        date, strategy = returns.index[-1], self.strategy.for_job()
        rows = {
            key: {"file": dated.to_dict().get("file"), "row": plain(row_on(dated, date, key).name)}
            for key, dated in dated_inputs(strategy)
        }
        return JobSettings(self.data, at_close(strategy, returns, -1), self.options, rows)

    def to_dict(self) -> dict[str, Any]:
        """The settings as the ledger keeps them."""
        source = self.data.to_dict() if isinstance(self.data, DataSource) else None
        chosen = _values(self.strategy) | ({"dated_rows": self.rows_used} if self.rows_used else {})
        return {"data": source, **chosen, "rebalance": self.options.to_dict()}

    def hash(self) -> str:
        """A hash for people to compare. The job itself compares values, with `are_those_of`."""
        sampling = _values(self.data) if isinstance(self.data, DataSource) else dict.fromkeys(_SAMPLING)
        return digest([_values(self.strategy), _values(self.options), list(sampling.values())])

    def stated(self, resolved: Mapping[str, Any]) -> list[str]:
        """The dotted keys of the options that the user gave, or that a dated input has `resolved`."""
        keys = [key for name, section in self._sections for key in _stated_keys(section, name)]
        return [*keys, *_moved_defaults(resolved, self.strategy, "", keys)]

    def are_those_of(self, stored: Mapping[str, Any]) -> bool:
        """Whether an earlier run had these settings."""
        return all(_same_options(_part(stored, name), section) for name, section in self._sections)

    def check_defaults(self, last: Rebalance) -> None:
        """Refuse to go on if an option that the user left alone has another value than in the last run."""
        moved: dict[str, Any] = {}
        for name, section in self._sections:
            moved |= _moved_defaults(_part(last.config, name), section, name, last.stated)
        if not moved:
            return
        pinned = _pinned(self.strategy, "", moved)
        pinned |= {name: _pinned(section, name, moved) for name, section in self._sections[1:]}
        keys = dict.fromkeys(key.partition(".")[0] for key in moved)
        lines = "".join(f"\n    {key}: {json.dumps(pinned[key], ensure_ascii=False)}" for key in keys)
        raise GuardError(
            f"an upgrade has changed the default of {listing(moved)} since run {last.run}, so the orders "
            "would follow other settings. To keep the old ones, put these lines in the configuration, in "
            f"place of any with the same keys:{lines}",
            remedies=[
                remedies.retry("Once the old settings are in the configuration"),
                remedies.fact("settings", "To accept the new defaults"),
            ],
        )

    @property
    def _sections(self) -> list[tuple[str, Spec]]:
        sections: list[tuple[str, Spec]] = [("", self.strategy), ("rebalance", self.options)]
        return [*sections, ("data", self.data)] if isinstance(self.data, DataSource) else sections


def _names(spec: Spec) -> tuple[str, ...]:
    """The options of a specification that affect the orders."""
    if isinstance(spec, DataSource):
        return _SAMPLING
    if isinstance(spec, Strategy | RebalanceOptions):
        kind = Strategy if isinstance(spec, Strategy) else RebalanceOptions
        return tuple(name for name in option_names(kind) if name not in _NO_EFFECT)
    return option_names(type(spec))


def _values(spec: Spec) -> dict[str, Any]:
    return {name: plain(getattr(spec, name)) for name in _names(spec)}


def _part(stored: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    return (stored.get(name) if name else stored) or {}


def _key(parent: str, name: object) -> str:
    return f"{parent}.{name}" if parent else str(name)


@functools.cache
def _first_defaults() -> dict[str, dict[str, Any]]:
    return json.loads(Path(__file__).with_name("first_defaults.json").read_bytes())


def _first_default(kind: type[Spec], name: str) -> Any:
    """The value of an option in ledgers 1 and 2 if nobody stated it, and in any ledger that lacks it.

    A new option needs an entry in first_defaults.json only if its default changes the orders.
    """
    listed = _first_defaults().get(
        "Strategy" if issubclass(kind, Strategy) else kind.kind or kind.__name__, {}
    )
    return listed[name] if name in listed else plain(default_of(kind.__dataclass_fields__[name]))


def _stored(stored: Mapping[str, Any], spec: Spec, name: str) -> Any:
    return stored[name] if name in stored else _first_default(type(spec), name)


def _is_of_kind(stored: Any, spec: Spec) -> bool:
    return isinstance(stored, Mapping) and stored.get("type", type(spec).kind) == type(spec).kind


def _same_options(stored: Mapping[str, Any], spec: Spec) -> bool:
    return all(_same(_stored(stored, spec, name), getattr(spec, name)) for name in _names(spec))


def _same(stored: Any, value: Any) -> bool:
    if stored == plain(value):
        return True
    if isinstance(value, Spec):
        return _is_of_kind(stored, value) and _same_options(stored, value)
    if isinstance(value, Mapping) and isinstance(stored, Mapping):
        items = {str(plain(key)): item for key, item in value.items()}
        return items.keys() == stored.keys() and all(_same(stored[key], items[key]) for key in items)
    if isinstance(value, tuple) and isinstance(stored, list):
        return len(stored) == len(value) and all(map(_same, stored, value))
    return False


def _stated_keys(value: Any, key: str) -> Iterator[str]:
    if isinstance(value, tuple):
        for at, item in enumerate(value):
            yield from _stated_keys(item, _key(key, at))
    elif isinstance(value, Spec):
        for name in sorted(stated_options(value).intersection(_names(value))):
            yield _key(key, name)
            yield from _stated_keys(getattr(value, name), _key(key, name))


def _moved_defaults(stored: Any, value: Any, key: str, stated_then: list[str] | None) -> dict[str, Any]:
    """The old value of each option that was stated neither then nor now, and yet differs."""
    moved: dict[str, Any] = {}
    if isinstance(value, tuple) and isinstance(stored, list) and len(stored) == len(value):
        for at, pair in enumerate(zip(stored, value, strict=True)):
            moved |= _moved_defaults(*pair, _key(key, at), stated_then)
    elif isinstance(value, Spec) and _is_of_kind(stored, value):
        for name in _names(value):
            old, new, own = _stored(stored, value, name), getattr(value, name), _key(key, name)
            if name in stated_options(value):
                moved |= _moved_defaults(old, new, own, stated_then)
            elif not _same(old, new):
                # Ledgers 1 and 2 do not say what was stated, so any value but the default of the time was.
                is_default = _agrees(old, _first_default(type(value), name))
                if is_default if stated_then is None else own not in stated_then:
                    moved[own] = _spelled(old, new)
    return moved


def _agrees(stored: Any, default: Any) -> bool:
    """Whether plain values are equal, apart from options that one of them lacks."""
    if isinstance(stored, Mapping) and isinstance(default, Mapping):
        return all(_agrees(stored[name], default[name]) for name in stored.keys() & default.keys())
    return bool(stored == default)


def _spelled(stored: Any, like: Any) -> Any:
    """A stored value as today's configuration says it: without options that are gone, or at their default."""
    if not isinstance(stored, Mapping):
        return [_spelled(item, None) for item in stored] if isinstance(stored, list) else stored
    kind = kinds(Spec).get(stored["type"]) if "type" in stored else type(like)
    if kind is None or not issubclass(kind, Spec):
        return stored
    spelled = {"type": kind.kind} if kind.kind else {}
    for name in option_names(kind):
        old = stored[name] if name in stored else _first_default(kind, name)
        if not _same(old, default := default_of(kind.__dataclass_fields__[name])):
            spelled[name] = _spelled(old, default)
    return spelled


def _pinned(value: Any, key: str, moved: Mapping[str, Any]) -> Any:
    """What the user stated, with the old values of the moved defaults added."""
    if isinstance(value, tuple):
        return [_pinned(item, _key(key, at), moved) for at, item in enumerate(value)]
    if not isinstance(value, Spec):
        return plain(value)
    pinned = {"type": type(value).kind} if type(value).kind else {}
    for name in option_names(type(value)):
        if (own := _key(key, name)) in moved:
            pinned[name] = moved[own]
        elif name in stated_options(value):
            pinned[name] = _pinned(getattr(value, name), own, moved)
    return pinned
