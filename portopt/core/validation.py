"""Turning pydantic's errors into one `ConfigError` that names the option."""

from collections.abc import Mapping
from typing import Any

import pydantic
from pydantic_core import ErrorDetails

from portopt.errors import ConfigError, KeyPath


def explained(error: pydantic.ValidationError, given: Mapping[str, Any]) -> ConfigError:
    """The most useful of pydantic's errors. For a union, that is the one with the deepest path."""
    faults = [_fault(details, given) for details in error.errors()]
    first_option = [fault for fault in faults if fault.path[:1] == faults[0].path[:1]]
    deepest = max(first_option, key=lambda fault: len(fault.path))
    words = [
        details["ctx"]["expected"]
        for details, fault in zip(error.errors(), faults, strict=True)
        if details["type"] == "literal_error" and fault is not deepest and fault.path == deepest.path
    ]
    reason = deepest.reason.replace(", got ", f" or {words[0]}, got ", 1) if words else deepest.reason
    return ConfigError(reason, deepest.path)


def _fault(details: ErrorDetails, given: Mapping[str, Any]) -> ConfigError:
    path = _path_within(given, details["loc"])
    context = details.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, ConfigError):
        return ConfigError(cause.reason, path + cause.path)
    if isinstance(cause, ValueError):
        return ConfigError(str(cause), path)
    demand = details["msg"].replace("Input should", "should").replace("a valid tuple", "a list")
    demand = demand.split(", unable to parse")[0].replace("Tuple should", "should")
    if details["type"].startswith("date_"):
        demand = "should be a date such as 2024-06-28"
    return ConfigError(f"{demand}, got {abridged(details['input'])}", path)


def _path_within(value: Any, location: KeyPath) -> KeyPath:
    """The steps of a pydantic location that exist in the input; the others name members of unions."""
    path = []
    for step in location:
        in_mapping = isinstance(value, Mapping) and step in value
        in_sequence = isinstance(value, list | tuple) and isinstance(step, int) and step < len(value)
        if in_mapping or in_sequence:
            path.append(step)
            value = value[step]
    return tuple(path)


def abridged(value: Any) -> str:
    """A value's repr, cut to 60 characters for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
