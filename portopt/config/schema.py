"""The JSON schema of a configuration file, derived from the specifications themselves."""

import dataclasses
import inspect
import json
from typing import Any

from portopt.core.docstrings import option_texts
from portopt.core.spec import (
    SCHEMA_LINK,
    Spec,
    dated_shapes,
    descendants,
    options_model,
    plain,
    required_options,
    units_of,
)
from portopt.core.units import ANNUAL_PATTERN, SPAN_PATTERN, Unit
from portopt.data.options import HistoryOptions

_TEXTS = {
    "NumberAsText": r"^[-+]?[0-9.]+([eE][-+]?[0-9]+| *%)?$",
    "Annual": ANNUAL_PATTERN,
    "Span": SPAN_PATTERN,
}


def json_schema(root: type[Spec]) -> dict[str, Any]:
    """The schema of `root`, with a definition for each specification that it can hold."""
    definitions = _Definitions()
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **definitions.define(root),
        "$defs": dict(sorted(definitions.made.items())),
    }


def schema_text(root: type[Spec]) -> str:
    """The schema as JSON, with a line for each top-level key and each definition."""

    def entry(key: str, value: Any) -> str:
        if key in ("properties", "$defs"):
            return f'"{key}":{{\n' + ",\n".join(entry(*each) for each in value.items()) + "\n}"
        return json.dumps({key: value}, separators=(",", ":"), allow_nan=False)[1:-1]

    return "{\n" + ",\n".join(entry(*each) for each in json_schema(root).items()) + "\n}\n"


class _Definitions:
    """Combines pydantic's schemas of single classes, which may refer to each other in cycles."""

    def __init__(self) -> None:
        self.classes = {
            cls.__name__: cls for cls in descendants(Spec) if cls.__module__.startswith("portopt.")
        }
        self.made: dict[str, Any] = {
            name: {"type": "string", "pattern": text} for name, text in _TEXTS.items()
        }

    def define(self, cls: Any) -> dict[str, Any]:
        forms = {}
        for name, form in options_model(cls).model_json_schema()["properties"].items():
            unit = units_of(cls).get(name)
            texts = ["NumberAsText", *([] if unit is None else ["Span" if unit is Unit.SPAN else "Annual"])]
            forms[name] = self._link({key: each for key, each in form.items() if key != "title"}, texts)
        forms |= {name: {"anyOf": [forms[name], self._dated_file()]} for name in dated_shapes(cls)}
        properties = {name: form | _annotations(cls, name) for name, form in forms.items()}
        return {
            "description": (inspect.getdoc(cls) or "").split("\n\n")[0].replace("\n", " "),
            "type": "object",
            "properties": ({"type": {"const": cls.kind}} if cls.kind else {}) | properties,
            "required": required_options(cls),
            "additionalProperties": False,
        }

    def _dated_file(self) -> dict[str, Any]:
        if "Dated" not in self.made:
            reading = self.define(HistoryOptions)
            own = {"file": {"type": "string"}, "max_age": {"type": "integer", "minimum": 0}}
            self.made["Dated"] = reading | {
                "description": "A file with a row for each date on which the option changes.",
                "properties": own | reading["properties"],
                "required": ["file"],
            }
        return {"$ref": "#/$defs/Dated"}

    def _link(self, fragment: Any, texts: list[str]) -> Any:
        """A part of a schema with its references resolved. A number may also be written as one of `texts`."""
        if isinstance(fragment, list):
            return [self._link(item, texts) for item in fragment]
        if not isinstance(fragment, dict):
            return fragment
        if fragment.get("type") in ("number", "integer"):
            return {"anyOf": [fragment, *({"$ref": f"#/$defs/{text}"} for text in texts)]}
        if SCHEMA_LINK in fragment:
            return self._choices(self.classes[fragment[SCHEMA_LINK]])
        return {
            key: self._link(item, texts) for key, item in fragment.items() if not _is_implied(key, fragment)
        }

    def _choices(self, base: type[Spec]) -> dict[str, Any]:
        own = (cls for cls in self.classes.values() if cls.kind and issubclass(cls, base))
        named = dict(sorted((cls.kind, cls) for cls in own))
        if not named:
            return self._reference(base)
        bare = [kind for kind, cls in named.items() if not required_options(cls)]
        typed = [
            self._reference(cls) | ({} if cls is base else {"required": ["type"]}) for cls in named.values()
        ]
        typed += [self._reference(default)] if (default := base.untyped()) else []
        self.made[f"Any{base.__name__}"] = {"anyOf": typed + ([{"enum": bare}] if bare else [])}
        return {"$ref": f"#/$defs/Any{base.__name__}"}

    def _reference(self, cls: type[Spec]) -> dict[str, Any]:
        if cls.__name__ not in self.made:
            self.made[cls.__name__] = {}
            self.made[cls.__name__] = self.define(cls)
        return {"$ref": f"#/$defs/{cls.__name__}"}


def _is_implied(keyword: str, fragment: dict[str, Any]) -> bool:
    """Whether a keyword adds nothing. Versions of pydantic differ in which of these they write."""
    if keyword == "enum":
        return "const" in fragment
    return keyword == "additionalProperties" and fragment[keyword] is True


def _annotations(cls: type[Spec], option: str) -> dict[str, Any]:
    """An option's default, and its entry in the docstring of the class that declares it."""
    text = option_texts(cls).get(option)
    found: dict[str, Any] = {"description": " ".join(text.split())} if text else {}
    default = next(field.default for field in dataclasses.fields(cls) if field.name == option)
    if default is not dataclasses.MISSING:
        found["default"] = plain(default)
    return found
