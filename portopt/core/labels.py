"""Options that name assets, and their alignment with the data: by label, never by position."""

import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence, ValuesView
from typing import Annotated, Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.spec import Spec, children, located
from portopt.core.tables import as_named_values
from portopt.errors import ConfigError, DatedInputError, listing, suggestion

Value = TypeVar("Value")


class FrozenMapping(Mapping[Hashable, Value]):
    """A hashable mapping, which can therefore be an option."""

    def __init__(self, values: Mapping[Any, Value]) -> None:
        self._values = dict(values)

    def __getitem__(self, key: Hashable) -> Value:
        return self._values[key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._values)

    def values(self) -> ValuesView[Value]:
        return self._values.values()

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


class ByAsset(FrozenMapping[Value]):
    """A frozen mapping whose keys are assets. `origin` names the row of a dated input that it came from."""

    def __init__(self, values: Mapping[Any, Value], origin: str = "") -> None:
        super().__init__(values)
        self.origin = origin


class _AssetTuple(tuple[Hashable, ...]):
    """Marks a tuple whose items are assets, for `without_assets`."""


class _ByPosition(tuple[float, ...]):
    """Marks a tuple with a value per column, for `by_label`."""


def _number(value: Any, *path: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        is_file = isinstance(value, str) and value.lower().endswith((".csv", ".xlsx", ".parquet"))
        advice = f"; for a table by date, write {{file: {value}}}" if is_file else ""
        raise ConfigError(f"should be a number, got {value!r}{advice}", path)
    return number


def _per_asset(value: Any) -> float | ByAsset[float] | tuple[float, ...]:
    if isinstance(value, ByAsset) and all(type(item) is float and item == item for item in value.values()):
        return value
    value = as_named_values(value)
    if isinstance(value, pd.Series) and value.index.has_duplicates:
        raise ConfigError(f"names {listing(value.index[value.index.duplicated()])} more than once")
    if isinstance(value, Mapping | pd.Series):
        origin = value.origin if isinstance(value, ByAsset) else ""
        return ByAsset({asset: _number(item, asset) for asset, item in value.items()}, origin)
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        return _ByPosition(_number(item, position) for position, item in enumerate(value))
    return _number(value)


def _asset_names(value: Any) -> _AssetTuple:
    value = as_named_values(value)
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if isinstance(value, Mapping) or not all(isinstance(name, Hashable) for name in names):
        raise ConfigError(f"should be a list of asset names, got {value!r}")
    repeated = [name for position, name in enumerate(names) if name in names[:position]]
    if repeated:
        raise ConfigError(f"names {listing(repeated)} more than once")
    return _AssetTuple(names)


_NUMBER = {"type": ["number", "string"]}
_PER_ASSET = [
    _NUMBER,
    {"type": "object", "additionalProperties": _NUMBER},
    {"type": "array", "items": _NUMBER},
]

PerAsset = Annotated[
    float | Mapping[Any, float] | Sequence[float] | Array | pd.Series,
    PlainValidator(_per_asset),
    WithJsonSchema({"anyOf": _PER_ASSET}),
]
"""One number for all assets, a number per label, or a number per column of the data."""

AssetNames = Annotated[
    Sequence[Hashable],
    PlainValidator(_asset_names),
    WithJsonSchema({"type": "array", "items": {"type": ["string", "number", "boolean"]}}),
]


def flagged(labels: pd.Index, flags: np.ndarray) -> list[Hashable]:
    """The labels whose flag is true. Usually none is, and then the slow indexing is skipped."""
    return labels[flags].tolist() if flags.any() else []


def absent(labels: pd.Index, present: pd.Index) -> list[Hashable]:
    """The labels that are not `present`. On text, pandas' own `isin` is far slower."""
    known = set(present.tolist())
    return [label for label in labels.tolist() if label not in known]


def require_known(names: Iterable[Hashable], assets: pd.Index, what: str) -> None:
    """Raise `ConfigError` if any of `names` is not an asset."""
    unknown = [name for name in names if name not in assets]
    if unknown:
        raise ConfigError(
            f"{what}: {listing(unknown)} not among the assets; {suggestion(unknown[0], assets)}"
        )


def align(values: PerAsset, assets: pd.Index, what: str, default: float | None = None) -> Array:
    """`values` in the order of `assets`. A missing label is an error unless there is a `default`."""
    if _is_aligned(values, assets):
        return np.array(values)
    try:
        given = _per_asset(values)
    except ConfigError as error:
        raise ConfigError(f"{what}: {error}") from None
    if isinstance(given, float):
        return np.full(len(assets), given)
    if isinstance(given, tuple):
        if len(given) != len(assets):
            raise ConfigError(f"{what}: {len(given)} values for {len(assets)} assets; give one per asset")
        return np.array(given)
    labels, numbers = assets.tolist(), given._values
    if not numbers.keys() <= set(labels):
        require_known(given, assets, what)
    missing = [asset for asset in labels if asset not in numbers]
    if missing and default is None:
        if given.origin:
            raise DatedInputError(f"{what}: {given.origin} has no value for {listing(missing)}; fill it in")
        raise ConfigError(f"{what}: no value for {listing(missing)}; give one for every asset")
    return np.array([numbers.get(asset, default) for asset in labels], dtype=float)


def _is_aligned(values: Any, assets: pd.Index) -> bool:
    is_numeric = isinstance(values, pd.Series) and values.dtype == float and not values.hasnans
    return is_numeric and values.index.equals(assets)


def require_not_negative(spec: Spec, *options: str) -> None:
    """Raise `ConfigError`, naming the asset, if one of these per-asset options is negative or infinite."""
    for option in options:
        given = getattr(spec, option)
        figures = given if isinstance(given, Mapping) else dict(enumerate(np.ravel(given or 0.0).tolist()))
        for key, figure in figures.items():
            if not 0 <= figure < math.inf:
                path: Any = (option,) if isinstance(given, float) else (option, key)
                raise ConfigError(f"should be finite and not negative, got {figure:g}", path)


def named_assets(value: Any) -> Iterator[Hashable]:
    """Every asset that a specification names, at any depth."""
    if isinstance(value, ByAsset | _AssetTuple):
        yield from value
    elif isinstance(value, Spec):
        yield from named_assets(_about_assets(value))
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from named_assets(item)


def _about_assets(spec: Spec) -> dict[str, Any]:
    return {name: value for name, value in children(spec).items() if name not in spec._of_other_series}


def by_label(value: Any, columns: pd.Index) -> Any:
    """A copy of a specification in which values given by position are keyed by the labels of `columns`.

    A specification whose positions mean something else defines ``_by_label(columns)``.
    """
    if hasattr(value, "_by_label"):
        return value._by_label(columns)
    if isinstance(value, Spec):
        return options_by_label(value, columns)
    if isinstance(value, _ByPosition):
        if len(value) != len(columns):
            raise ConfigError(
                f"{len(value)} values for {len(columns)} assets; give one per column of the data"
            )
        return ByAsset(dict(zip(columns, value, strict=True)))
    if type(value) is dict:
        return {key: by_label(item, columns) for key, item in value.items()}
    if type(value) is tuple:
        return tuple(by_label(item, columns) for item in value)
    return value


def options_by_label(spec: Spec, columns: pd.Index) -> Any:
    """`by_label` for each option of a specification."""
    options = {}
    for name, value in _about_assets(spec).items():
        with located(name):
            options[name] = by_label(value, columns)
    return spec.replace(**options)


def restricted(value: Any, columns: pd.Index, absent: Collection[Hashable]) -> Any:
    """Adapt a specification that was written for all the `columns` to those that are not `absent`."""
    return without_assets(by_label(value, columns), absent) if absent else value


def without_assets(value: Any, absent: Collection[Hashable]) -> Any:
    """A copy of a specification that no longer names the `absent` assets, such as those not yet listed."""
    if not absent:
        return value
    if isinstance(value, Spec):
        return value.replace(**without_assets(_about_assets(value), absent))
    if isinstance(value, ByAsset):
        return ByAsset({asset: item for asset, item in value.items() if asset not in absent}, value.origin)
    if isinstance(value, _AssetTuple):
        return _AssetTuple(asset for asset in value if asset not in absent)
    if isinstance(value, dict):
        return {key: without_assets(item, absent) for key, item in value.items()}
    if isinstance(value, tuple) and not isinstance(value, _ByPosition):
        return tuple(without_assets(item, absent) for item in value)
    return value
