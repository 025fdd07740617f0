"""Compares the settings that affect orders with those of an earlier run, and detects changed defaults."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from portopt.core.dated import row_on
from portopt.core.resolving import at_close, dated_inputs
from portopt.core.signatures import default_of
from portopt.core.spec import Spec, kinds, option_names, plain, stated_options
from portopt.data import DataSource, MarketData
from portopt.errors import GuardError, listing
from portopt.optimizer import Costs, TargetWeights
from portopt.rebalancing import remedies
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.result import Rebalance, digest
from portopt.strategy.calendar.schedule import rows_held
from portopt.strategy.checks import in_periods_of
from portopt.strategy.decision import Strategy
from portopt.strategy.execution.cost_model import is_charge

_NO_EFFECT = ("holdings", "holdings_format", "ledger", "guards", "wait_seconds", "quotes", "limits")
# The other data options are covered by the hash of the prices.
_SAMPLING = ("frequency", "unfinished", "gaps", "max_gap")
# How a run behaved before an option existed, where that differs from the option's default.
_BEFORE_IT_EXISTED = {"gives_way": "neither"}
# Ledger versions 1 and 2 do not record which options the user gave. These defaults have changed since.
_CHANGED = {"model", "objective", "gives_way", "costs", "cost_aversion"}
_CHANGED |= {"expected_returns", "level_uncertainty", "marginals", "dynamics"}


@dataclasses.dataclass(frozen=True, eq=False)
class JobSettings:
    """The data, strategy and options of a live job."""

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
        """A hash for people to compare. The job itself compares values, with `matches`."""
        sampling = _values(self.data) if isinstance(self.data, DataSource) else dict.fromkeys(_SAMPLING)
        return digest([_values(self.strategy), _values(self.options), list(sampling.values())])

    def stated(self, resolved: Mapping[str, Any]) -> list[str]:
        """The dotted keys of the options that the user gave, or that were `resolved` from the data."""
        return [key for key, old, new, is_stated in self._pairs(resolved) if is_stated or not _same(old, new)]

    def matches(self, stored: Mapping[str, Any], market: MarketData) -> bool:
        """Whether an earlier run had these settings."""
        return all(_same(old, new) for _, old, new, _ in self._pairs(self._with_aversion(stored, market)))

    def check_defaults(self, last: Rebalance, market: MarketData) -> None:
        """Refuse to run if an option that was left to its default in the last run now has another default."""

        def was_default(key: str) -> bool:
            return key.rpartition(".")[2] in _CHANGED if last.stated is None else key not in last.stated

        moved = {
            key: _as_yaml(old)
            for key, old, new, is_stated in self._pairs(self._with_aversion(last.config, market))
            if not is_stated and was_default(key) and not _same(old, new)
        }
        if not moved:
            return
        pinned = _pinned(self.strategy, "", moved)
        pinned |= {name: _pinned(section, f"{name}.", moved) for name, section in self._sections.items()}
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
    def _sections(self) -> dict[str, Spec]:
        return {
            "rebalance": self.options,
            **({"data": self.data} if isinstance(self.data, DataSource) else {}),
        }

    def _pairs(self, stored: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any, bool]]:
        yield from _paired(stored, self.strategy, "")
        for name, section in self._sections.items():
            yield from _paired(stored.get(name) or {}, section, f"{name}.")

    def _with_aversion(self, stored: Mapping[str, Any], market: MarketData) -> Mapping[str, Any]:
        """Fill in `cost_aversion` for an older run. It weighed only costs given as constraints, in full."""
        strategy = self.strategy
        if any(map(is_charge, strategy.constraints)) and "cost_aversion" not in stored:
            periods = rows_held(market.returns.index, strategy.schedule)
            horizons = max(periods / in_periods_of(strategy, market).horizon, 1)
            return {**stored, "cost_aversion": horizons, "costs": plain(strategy.costs)}
        has_no_effect = strategy.paid_costs == (Costs(0),) or isinstance(strategy.objective, TargetWeights)
        return {"cost_aversion": strategy.cost_aversion if has_no_effect else 0, **stored}


def _names(spec: Spec) -> tuple[str, ...]:
    """The options of a specification that affect the orders."""
    if isinstance(spec, Strategy | RebalanceOptions):
        kind = Strategy if isinstance(spec, Strategy) else RebalanceOptions
        return tuple(name for name in option_names(kind) if name not in _NO_EFFECT)
    return _SAMPLING if isinstance(spec, DataSource) else option_names(type(spec))


def _values(spec: Spec) -> dict[str, Any]:
    return {name: plain(getattr(spec, name)) for name in _names(spec)}


def _default(kind: type[Spec], name: str) -> Any:
    return default_of(kind.__dataclass_fields__[name])


def _paired(stored: Any, value: Any, prefix: str) -> Iterator[tuple[str, Any, Any, bool]]:
    """For each option: its dotted key, stored value, present value, and whether the user gave it."""
    if isinstance(value, tuple) and isinstance(stored, list):
        for at, pair in enumerate(zip(stored, value, strict=False)):
            yield from _paired(*pair, f"{prefix}{at}.")
    elif _is_of_kind(stored, value):
        for name in _names(value):
            old = stored.get(name, _BEFORE_IT_EXISTED.get(name, plain(_default(type(value), name))))
            yield prefix + name, old, getattr(value, name), name in stated_options(value)
            if name in stated_options(value):
                yield from _paired(old, getattr(value, name), f"{prefix}{name}.")


def _is_of_kind(stored: Any, value: Any) -> bool:
    is_pair = isinstance(stored, Mapping) and isinstance(value, Spec)
    return is_pair and stored.get("type", value.kind) == value.kind


def _same(stored: Any, value: Any) -> bool:
    """Whether a stored value equals the present one, apart from options added or removed since."""
    if _is_of_kind(stored, value):
        return all(_same(old, new) for _, old, new, _ in _paired(stored, value, ""))
    if isinstance(value, Mapping) and isinstance(stored, Mapping):
        items = {str(plain(key)): item for key, item in value.items()}
        return items.keys() == stored.keys() and all(_same(stored[key], items[key]) for key in items)
    if isinstance(value, tuple) and isinstance(stored, list):
        return len(stored) == len(value) and all(map(_same, stored, value))
    return bool(stored == plain(value))


def _as_yaml(stored: Any) -> Any:
    """A stored value as today's configuration, without options that are removed or at their default."""
    if not (isinstance(stored, Mapping) and (kind := kinds(Spec).get(stored.get("type", "")))):
        return [_as_yaml(item) for item in stored] if isinstance(stored, list) else stored
    names = (name for name in option_names(kind) if name in stored)
    others = {name: _as_yaml(stored[name]) for name in names if not _same(stored[name], _default(kind, name))}
    return {"type": kind.kind, **others}


def _pinned(value: Any, prefix: str, moved: Mapping[str, Any]) -> Any:
    """The options that the user gave, plus the old values of the defaults that have changed."""
    if isinstance(value, tuple):
        return [_pinned(item, f"{prefix}{at}.", moved) for at, item in enumerate(value)]
    if not isinstance(value, Spec):
        return plain(value)
    stated = (name for name in option_names(type(value)) if name in stated_options(value))
    pinned = {name: _pinned(getattr(value, name), f"{prefix}{name}.", moved) for name in stated}
    old = {name: moved[prefix + name] for name in _names(value) if prefix + name in moved}
    return ({"type": value.kind} if value.kind else {}) | pinned | old
