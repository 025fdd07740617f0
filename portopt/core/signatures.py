"""A specification's defaults and signature, as calls and `help()` see them."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any


class Brief(dict[str, Any]):
    """A class's annotations, with a short repr so that `help()` does not print their validators."""

    def __repr__(self) -> str:
        return f"<{', '.join(self)}>"


def default_of(field: dataclasses.Field[Any]) -> Any:
    """The default of a field, or `inspect.Parameter.empty` if it has none."""
    # Pickling a class by value for a worker copies MISSING, so it is tested by type and not by identity.
    if callable(field.default_factory):
        return field.default_factory()
    return inspect.Parameter.empty if isinstance(field.default, type(dataclasses.MISSING)) else field.default


class _Factory:
    def __repr__(self) -> str:
        return "<factory>"


def _shown(field: dataclasses.Field[Any]) -> Any:
    return _Factory() if callable(field.default_factory) else default_of(field)


def signature_of(cls: type[Any], inherited: Mapping[str, dataclasses.Field[Any]]) -> inspect.Signature:
    """The signature without annotations, whose validators would fill a page."""
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    fields = sorted(dataclasses.fields(cls), key=lambda f: (f.kw_only, inherited.get(f.name, f).kw_only))
    return inspect.Signature(
        [inspect.Parameter(f.name, kinds[f.kw_only is True], default=_shown(f)) for f in fields if f.init]
    )
