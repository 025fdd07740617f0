"""Parsing YAML text into plain values, with the line number of every key.

Scalars stay text, so tickers such as NO or 0700 survive; the option that takes a value converts it.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from portopt.core.limits import Limits
from portopt.errors import ConfigError, KeyPath

_NULLS = ("", "~", "null")
_PERCENTAGE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))\s*%")
_SCIENTIFIC = re.compile(r"[-+]?\d+(\.\d*)?e[-+]?\d+")


@dataclass(frozen=True)
class Document:
    """The content of a YAML text, and the line number of each key."""

    content: Any
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def line_of(self, path: KeyPath) -> int | None:
        """The line of a key, or of its nearest parent that is written out."""
        parents = (path[:length] for length in range(len(path), 0, -1))
        return next((self.lines[parent] for parent in parents if parent in self.lines), None)


def parse(text: str, limits: Limits, path: KeyPath = ()) -> Document:
    """Parse one YAML document. `path` is its key in the configuration, if it is only a part."""
    try:
        _enforce_limits(text, limits)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        where = f"line {mark.line + 1}" if mark else ""
        advice = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        advice += "; replace its no-break spaces with plain ones" if "\N{NO-BREAK SPACE}" in text else ""
        raise ConfigError(f"not valid YAML: {error.problem}{advice}", origin=where) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ConfigError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    lines: dict[KeyPath, int] = {}
    return Document(None if root is None else _convert(root, path, lines), lines)


def _enforce_limits(text: str, limits: Limits) -> None:
    """Check the size and depth of the text, before any alias is expanded."""
    anchored: dict[str | None, tuple[int, int]] = {}
    open_collections: list[list[Any]] = []  # anchor, nodes before it, deepest level within it
    nodes = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        depth = len(open_collections)
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append([event.anchor, nodes, 0])
            nodes, depth = nodes + 1, depth + 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = open_collections.pop()
            anchored[anchor] = (nodes - before, deepest - depth + 1)
        elif isinstance(event, yaml.AliasEvent):
            if any(collection[0] == event.anchor for collection in open_collections):
                raise ConfigError(f"the alias *{event.anchor} refers to itself")
            size, height = anchored.get(event.anchor, (1, 0))
            nodes, depth = nodes + size, depth + height
        elif isinstance(event, yaml.ScalarEvent):
            nodes += 1
        for collection in open_collections:
            collection[2] = max(collection[2], depth)
        limits.enforce("yaml_depth", depth, "the depth of nesting")
        limits.enforce("yaml_nodes", nodes, "the number of values, with aliases expanded,")


def _convert(node: yaml.Node, path: KeyPath, lines: dict[KeyPath, int]) -> Any:
    lines.setdefault(path, node.start_mark.line + 1)
    if node.tag.startswith(("!", "tag:yaml.org,2002:python")):
        raise ConfigError(
            f"YAML tags such as {node.tag} are not supported; remove it", origin=f"line {lines[path]}"
        )
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, path, lines)
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*path, position), lines) for position, item in enumerate(node.value)]
    return _scalar(node.value, getattr(node, "style", None) is not None, path, lines[path])


def _mapping(node: yaml.MappingNode, path: KeyPath, lines: dict[KeyPath, int]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key, line = key_node.value, key_node.start_mark.line + 1
        if not isinstance(key, str):
            raise ConfigError("a key must be a name, not a list or a mapping", origin=f"line {line}")
        if key in entries:
            raise ConfigError(
                f"{_dotted((*path, key))} is already set on line {lines[*path, key]}; keep one",
                origin=f"line {line}",
            )
        lines[*path, key] = line
        entries[key] = _convert(value_node, (*path, key), lines)
    merged = entries.pop("<<", [])
    for inherited in merged if isinstance(merged, list) else [merged]:
        if not isinstance(inherited, dict):
            raise ConfigError("only mappings can be merged with <<", origin=f"line {lines[*path, '<<']}")
        entries = {**inherited, **entries}
    return entries


def _scalar(text: str, quoted: bool, path: KeyPath, line: int) -> Any:
    if path[:1] == ("report",):  # a title such as 100% is not a number
        return text if quoted or text not in _NULLS else None
    if percentage := _PERCENTAGE.fullmatch(text):
        if any(str(step).endswith("bps") for step in path):
            raise ConfigError(f"{_dotted(path)} is in basis points; write 5 for 0.05%", origin=f"line {line}")
        return float(f"{percentage[1]}e-2")
    if quoted:
        return text
    if _SCIENTIFIC.fullmatch(text):
        return float(text)
    return None if text in _NULLS else text


def _dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))
