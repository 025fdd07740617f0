"""`Spec`, the base of every specification: one definition serves Python, YAML and the JSON schema.

A subclass is a frozen dataclass whose annotations are enforced, by pydantic, on construction::

    class CVaR(RiskMeasure, kind="cvar"):
        confidence: Confidence = 0.95

An option annotated with a `Spec` class also takes a mapping, such as ``{"type": "cvar"}``, where ``type``
is the `kind` of that class or of any subclass. Annotations must resolve at run time.
"""

import contextlib
import dataclasses
import datetime
import functools
import inspect
import math
import typing
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, Self, dataclass_transform

import numpy as np
import pydantic
from pydantic import Field
from pydantic_core import core_schema

from portopt.core.dated import Dated, Shape, as_dated, shape_of
from portopt.core.docstrings import with_all_options
from portopt.core.signatures import Brief, default_of, signature_of
from portopt.core.text import label_text
from portopt.core.units import Annual, Clock, Unit, each_figure, is_timed
from portopt.core.validation import abridged, explained
from portopt.errors import ConfigError, suggestion

Confidence = Annotated[float, Field(gt=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]

SCHEMA_LINK = "x-spec"
_CARRIED = "carried"


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Spec:
    """A frozen, validated set of options.

    Parameters
    ----------
    values, options
        The options that a subclass declares, by position or by name.
    """

    kind: ClassVar[str | None] = None
    by_date: ClassVar[bool | tuple[str, ...]] = False
    """The options that may be `Dated`. True means all that take numbers or assets, and defers `_validate`."""
    series_by_row: ClassVar[tuple[str, ...]] = ()
    """The options for which a Series by date holds a value for each scenario, and is not a dated input."""
    _needs_every_cell: ClassVar[bool] = False
    """Whether a blank in a dated row is an error, not a 0. An unquoted asset keeps its last value."""
    _of_other_series: ClassVar[tuple[str, ...]] = ()
    """The options whose labels are not assets, such as a model of factors."""
    _option_names: ClassVar[tuple[str, ...]] = ()
    _stated: ClassVar[frozenset[str]] = frozenset()
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        cls.kind, own_doc = kind, cls.__doc__
        inherited = {f.name: f for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
        dataclasses.dataclass(frozen=True, init=False, repr=False)(cls)
        cls._option_names = tuple(f.name for f in dataclasses.fields(cls) if _CARRIED not in f.metadata)
        cls.__signature__ = signature_of(cls, inherited)  # type: ignore[attr-defined]
        cls.__annotations__ = Brief(cls.__annotations__)
        cls.__doc__ = own_doc and with_all_options(cls, [each.name for each in dataclasses.fields(cls)])

    def __init__(self, /, *values: Any, **options: Any) -> None:
        cls = type(self)
        signature: inspect.Signature = cls.__signature__  # type: ignore[attr-defined]
        _check_keys(cls, options.keys() - signature.parameters.keys())
        try:
            given = signature.bind(*values, **options).arguments
        except TypeError as error:
            raise ConfigError(f"{cls.__name__}: {error}") from None
        object.__setattr__(self, "_stated", frozenset(given))
        for field in dataclasses.fields(self):
            value = given[field.name] if field.name in given else default_of(field)
            object.__setattr__(self, field.name, value)
        self.__post_init__()

    def __post_init__(self) -> None:
        cls: type = type(self)
        given = children(self)
        # Older versions of pydantic do not accept NumPy's strings for a Literal.
        given |= {name: str(value) for name, value in given.items() if isinstance(value, np.str_)}
        dated, timed = self._dated_options(), self._timed_options()
        given |= {name: _stand_in(value, units_of(self)[name]) for name, value in timed.items()}
        try:
            checked = options_model(cls, tuple(dated)).model_validate(given)
        except pydantic.ValidationError as error:
            raise explained(error, given) from None
        for name in given:
            object.__setattr__(self, name, dated.get(name) or getattr(checked, name))
        if not (dated and self.by_date is True):
            self._validate()
        for name, value in timed.items():
            if units_of(self)[name] is not Unit.YEARLY:
                # The checked option has the right container, such as a frozen mapping by asset.
                container = type(getattr(self, name))
                object.__setattr__(self, name, container(value) if isinstance(value, dict | tuple) else value)

    def _timed_options(self) -> dict[str, Any]:
        """The options that hold a yearly figure or a span. They are checked as plain numbers."""
        found = {}
        for name in units_of(self):
            if is_timed(value := getattr(self, name)):
                with located(name):
                    found[name] = each_figure(value, lambda figure: figure)
        return found

    def clock_of_options(self, clock: Clock) -> Clock:
        """The clock that converts this specification's options, given the clock of its parent."""
        return clock

    def _dated_options(self) -> dict[str, Dated]:
        cls: type = type(self)
        found = {}
        for name in dated_shapes(cls):
            with located(name):
                found[name] = as_dated(getattr(self, name), name not in self.series_by_row)
        return {name: dated for name, dated in found.items() if dated}

    def __repr__(self) -> str:
        """A class with more than two options shows only those that differ from their defaults."""
        fields = [field for field in dataclasses.fields(self) if field.repr]
        shown = (
            f"{field.name}={value!r}"
            for field in fields
            if repr(value := getattr(self, field.name)) != repr(default_of(field)) or len(fields) <= 2
        )
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def _validate(self) -> None:
        """Raise `ConfigError` where options that are each valid do not fit together."""

    @classmethod
    def untyped(cls) -> "type[Spec] | None":
        """The subclass to build from a mapping that has no ``type``."""
        return None

    def replace(self, **changes: Any) -> Self:
        """A copy with some options changed."""
        copy = dataclasses.replace(self, **changes)
        object.__setattr__(copy, "_stated", self._stated | changes.keys())
        return copy

    def to_dict(self) -> dict[str, Any]:
        """The options as plain values, in the form that `from_dict` and a YAML file take."""
        options = {name: plain(value) for name, value in children(self).items()}
        return {"type": self.kind, **options} if self.kind else options

    @classmethod
    def from_dict(cls, options: Any) -> Self:
        """Build this class, or the subclass that ``type`` names. A bare name stands for its defaults."""
        if isinstance(options, cls):
            return options
        if isinstance(options, str) and kinds(cls):
            options = {"type": options}
        if not isinstance(options, Mapping):
            raise ConfigError(
                f"expected a {cls.__name__} or a mapping of its options, got {abridged(options)}"
            )
        chosen = _choose(cls, options)
        given = {key: value for key, value in options.items() if not (chosen.kind and key == "type")}
        _check_keys(chosen, given)
        for name in required_options(chosen):
            if name not in given:
                raise ConfigError("this key is required", (name,))
        return chosen(**given)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return core_schema.no_info_plain_validator_function(cls.from_dict)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {SCHEMA_LINK: cls.__name__}


def carried(default: Any) -> Any:
    """A field of a specification that is not an option: it has no key in YAML or in a summary."""
    return dataclasses.field(
        default=default, kw_only=True, compare=False, repr=False, metadata={_CARRIED: True}
    )


def option_names(cls: type[Spec]) -> tuple[str, ...]:
    return cls._option_names


def stated_options(spec: Spec) -> frozenset[str]:
    """The options that were given, and not left to their defaults."""
    return spec._stated


def required_options(cls: type[Spec]) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if default_of(field) is inspect.Parameter.empty]


@functools.cache
def dated_shapes(cls: Any) -> dict[str, Shape]:
    """The options of a class that may change by date, and what a row must give each."""
    names = option_names(cls) if cls.by_date is True else cls.by_date or ()
    hints = typing.get_type_hints(cls, include_extras=True)
    return {name: shape for name in names if (shape := shape_of(hints[name]))}


def units_of(spec: Spec | type[Spec]) -> dict[str, Unit]:
    """The options that accept a yearly figure or a span, each with its unit."""
    cls: Any = type(spec) if isinstance(spec, Spec) else spec
    return _units_of(cls)


@functools.cache
def _units_of(cls: Any) -> dict[str, Unit]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {name: unit for name in option_names(cls) for unit in _units_in(hints[name])}


def _units_in(annotation: Any) -> Iterator[Unit]:
    for part in typing.get_args(annotation):
        yield from [part] if isinstance(part, Unit) else _units_in(part)


def _stand_in(value: Any, unit: Unit) -> Any:
    """The plain numbers to validate: a yearly figure without its unit, and a span in trading days."""
    kind = Unit.SPAN if unit is Unit.SPAN else Unit.YEARLY
    wanted = str if unit is Unit.SPAN else Annual
    return each_figure(value, lambda item: Clock(252).convert(item, kind) if type(item) is wanted else item)


@functools.cache
def options_model(cls: type, without: tuple[str, ...] = ()) -> type[pydantic.BaseModel]:
    """The pydantic model of a class's options, built on first use to keep imports quick."""
    hints = typing.get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {name: (hints[name], ...) for name in option_names(cls) if name not in without}
    settings = pydantic.ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, protected_namespaces=())
    return pydantic.create_model(cls.__name__, __config__=settings, **fields)


def descendants(cls: type[Any]) -> Iterator[type[Any]]:
    """A class and every class derived from it."""
    yield cls
    for subclass in cls.__subclasses__():
        yield from descendants(subclass)


def kinds(cls: type[Any]) -> dict[str, type[Any]]:
    """The classes that ``type`` can name where `cls` is expected."""
    return {member.kind: member for member in descendants(cls) if member.kind}


def children(value: Any) -> dict[Any, Any]:
    """The options of a specification by name, or the items of a tuple by position."""
    if isinstance(value, Spec):
        return {name: getattr(value, name) for name in value._option_names}
    return dict(enumerate(value)) if type(value) is tuple else {}


def with_children(value: Any, changes: Mapping[Any, Any]) -> Any:
    """A copy of a specification or a tuple with some of its `children` replaced."""
    return (
        value.replace(**changes)
        if isinstance(value, Spec)
        else tuple((children(value) | {**changes}).values())
    )


def parts(value: Any) -> Iterator[Spec]:
    """Every specification within a value, at any depth."""
    if isinstance(value, Spec):
        yield value
    for child in children(value).values():
        yield from parts(child)


def with_option(value: Any, key: str, new: Any) -> Any:
    """A copy of a specification with the option at a dotted key, such as ``constraints.0.upper``, changed."""
    step, _, rest = key.partition(".")

    def changed(old: Any) -> Any:
        with located(int(step) if isinstance(value, tuple) else step):
            return with_option(old, rest, new) if rest else new

    if isinstance(value, Spec):
        if step in getattr(value, "retired_options", ()):  # a stored sweep may still name one
            return value
        _check_keys(type(value), [step])
        return value.replace(**{step: changed(getattr(value, step))})
    if isinstance(value, tuple):
        if not (step.isdecimal() and int(step) < len(value)):
            raise ConfigError(f"no such item in a list of {len(value)}; count from 0", (step,))
        return with_children(value, {int(step): changed(value[int(step)])})
    value = value.to_dict() if isinstance(value, Dated) else value
    entries = dict(value.items()) if hasattr(value, "items") else {}
    return {**entries, step: changed(entries.get(step))}


@contextlib.contextmanager
def located(*path: str | int) -> Iterator[None]:
    """Put `path` in front of the path of any `ConfigError` raised within."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(error.reason, path + error.path) from None


def plain(value: Any) -> Any:
    """Convert a value to the types of strict JSON. NaN becomes null, and an infinity the text ``inf``."""
    if isinstance(value, Spec | Dated):
        return value.to_dict()
    if isinstance(value, Annual):
        return str(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, datetime.date | PurePath):
        # NaT is the only value here that differs from itself.
        return label_text(value) if value == value else None
    if hasattr(value, "items"):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return repr(value)


def _choose(cls: type[Any], options: Mapping[str, Any]) -> type[Any]:
    choices = kinds(cls)
    if not choices or (cls.kind and "type" not in options):
        return cls
    if "type" not in options and cls.untyped():
        return cls.untyped()
    if "type" not in options:
        raise ConfigError(f"add a 'type': one of {', '.join(choices)}")
    name = str(options["type"])
    if name not in choices:
        raise ConfigError(f"unknown type {name!r}; {suggestion(name, choices)}", ("type",))
    return choices[name]


def _check_keys(cls: type[Spec], given: Iterable[str]) -> None:
    names = option_names(cls)
    for key in given:
        if key not in names:
            advice = suggestion(key, names) if names else f"{cls.kind} takes no options"
            raise ConfigError(f"unknown key; {advice}", (key,))
