"""A package's public names are those that it imports, so that they are listed once."""

import inspect
from typing import Any


def publish(namespace: dict[str, Any], *lazy: str) -> None:
    """Set `__all__` at run time. Type checkers do not see this, and use the ``X as X`` imports."""
    names = (name for name, value in namespace.items() if not (name[0] == "_" or inspect.ismodule(value)))
    namespace["__all__"] = sorted([*names, *lazy])
