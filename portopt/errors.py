"""The errors and the warning that portopt raises.

A message says what is wrong, where (file, row, asset, key), and what to do.
"""

import difflib
import math
import shlex
from collections.abc import Iterable
from typing import Any, NamedTuple

KeyPath = tuple[str | int, ...]


class PortoptError(Exception):
    """Base of every error that portopt raises on purpose."""

    def to_dict(self) -> dict[str, Any]:
        """The error as plain values, for JSON: its `type`, its `message` and its attributes."""
        return {"type": type(self).__name__, "message": str(self), **_plain(vars(self))}


class DataError(PortoptError, ValueError):
    """Prices, returns, holdings or a stored file cannot be used as they are.

    Parameters
    ----------
    message
        What is wrong, where, and what to do.
    option
        The option of the reader that would resolve the error, if there is one.
    """

    def __init__(self, *message: object, option: str | None = None) -> None:
        super().__init__(*message)
        self.option = option


class DatedInputError(DataError):
    """A dated input has no usable row or cell for a date. It stops a backtest."""


class ConfigError(PortoptError, ValueError):
    """An option is unknown, out of range or at odds with another.

    Attributes
    ----------
    reason
        What is wrong.
    path
        The keys that lead to the option, as in ``("constraints", 0, "upper")``.
    origin
        The file and line that set it.
    """

    def __init__(self, reason: str, path: KeyPath = (), origin: str = "") -> None:
        super().__init__(reason, path, origin)
        self.reason = reason
        self.path = path
        self.origin = origin

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.origin, ".".join(map(str, self.path)), self.reason)))


class FitError(PortoptError):
    """A model could not be estimated."""


class InfeasibleError(PortoptError):
    """No portfolio meets the constraints.

    Parameters
    ----------
    message
        What is wrong, and what to do.
    conflict
        A minimal set of conditions that cannot hold together.
    """

    def __init__(self, message: str, conflict: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.conflict = conflict


class UnboundedError(PortoptError):
    """The objective improves without limit."""


class SolverError(PortoptError):
    """A solver failed, or its answer did not pass the checks."""


class Remedy(NamedTuple):
    """A `command` that resolves a refusal, the condition `when` it applies, and its `kind`."""

    kind: str
    when: str
    command: tuple[str, ...]


class GuardError(PortoptError):
    """A guard of the live job refused to write orders.

    Attributes
    ----------
    message
        What is wrong. `finding` gives it without the remedies.
    remedies
        The commands that resolve it. Each has a `kind`, and says `when` it is the right one.
    open_orders
        A row for each order that was still open.
    """

    def __init__(self, *message: object, remedies: Iterable[Remedy] = ()) -> None:
        super().__init__(*message)
        self.remedies = tuple(remedies)
        self.open_orders: list[dict[str, Any]] = []

    @property
    def finding(self) -> str:
        """What is wrong, without the remedies."""
        return super().__str__()

    def __str__(self) -> str:
        steps = (f"  {each.when}:\n    {shlex.join(each.command)}" for each in self.remedies)
        return "\n".join([self.finding, *steps])


class PortoptWarning(UserWarning):
    """Something that the user should act on before relying on a result."""


def _plain(value: Any) -> Any:
    if isinstance(value, Remedy):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items() if not str(key).startswith("_")}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def suggestion(name: object, choices: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else the valid ones."""
    names = [str(choice) for choice in choices]
    by_lower_case = {choice.lower(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"choose from {listing(names, most=25)}"


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
