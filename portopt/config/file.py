"""Reading a configuration file, with overrides, into a `Config`."""

import glob
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from portopt.config.document import Document, parse
from portopt.config.sections import Config
from portopt.data.decode import read_text
from portopt.errors import ConfigError, DataError, KeyPath
from portopt.limits import DEFAULT_LIMITS, Limits
from portopt.spec import Spec, located, option_names, required_options

Override = tuple[KeyPath, Any]


def load_config(path: str | Path, overrides: Iterable[str] = ()) -> Config:
    """Read and check a YAML file. Paths in it are relative to its folder.

    Each override is ``key.path=value``, with the value in YAML, as in ``constraints.0.upper=20%``.
    Errors give the file, the line and the key.
    """
    changes = [_override(text) for text in overrides]
    document = _read(Path(path), _limits_in(changes))
    try:
        content = _without_empty_sections(document.content)
        for key, value in changes:
            content = _with_value(content, key, value)
        if "data" not in content:
            content = {**content, "data": {}}
        return _anchored(Config.from_dict(content), Path(path).absolute().parent)
    except ConfigError as error:
        raise _with_origin(error, path, document, changes) from None


def _read(path: Path, limits: Limits) -> Document:
    try:
        document = parse(read_text(path, limits), limits)
    except DataError as error:
        raise ConfigError(str(error)) from None
    except ConfigError as error:
        raise ConfigError(
            f"{path}, {error}" if str(error).startswith("line") else f"{path}: {error}"
        ) from None
    if not isinstance(document.content, dict):
        raise ConfigError(f"{path} is not a configuration; the least one is 'data: {{path: prices.csv}}'")
    return document


def _override(text: str) -> Override:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise ConfigError(f"--set {text}: write key.path=value, as in model.structure=r")
    steps = key.strip().split(".")
    # A sweep's keys hold dots themselves.
    path = ("sweep", ".".join(steps[1:])) if steps[0] == "sweep" and steps[1:] else tuple(steps)
    try:
        return path, parse(value, DEFAULT_LIMITS, path).content
    except ConfigError as error:
        raise ConfigError(f"--set {text}: {str(error).removeprefix('line 1: ')}") from None


def _limits_in(changes: list[Override]) -> Limits:
    """The limits on reading the file itself, which only an override can raise."""
    with located("limits"):
        return Limits.from_dict({key[1]: value for key, value in changes if key[:-1] == ("limits",)})


def _without_empty_sections(content: dict[str, Any]) -> dict[str, Any]:
    """A section whose entries are all commented out reads as null, and means its defaults."""
    sections = {name for name in option_names(Config) if not isinstance(getattr(Config, name, ()), int | str)}
    return {key: value for key, value in content.items() if not (value is None and key in sections)}


def _with_value(content: Any, key: KeyPath, value: Any, default: Any = Config) -> Any:
    """A copy of the content with one value set. Where the file is silent, the default's type is assumed."""
    if not key:
        return value
    step, rest = str(key[0]), key[1:]
    if isinstance(content, list):
        if not (step.isdecimal() and int(step) < len(content)):
            raise ConfigError(f"no such item in a list of {len(content)}; count from 0", (step,))
        with located(int(step)):
            return [
                _with_value(old, rest, value) if at == int(step) else old for at, old in enumerate(content)
            ]
    if not isinstance(content, dict):
        kind = content if isinstance(content, str) else getattr(type(default), "kind", None)
        content = {"type": kind} if kind and isinstance(default, Spec) else {}
        if isinstance(default, Spec) and step != "type" and kind == type(default).kind:
            content |= {name: getattr(default, name) for name in required_options(type(default))}
    with located(step):
        inner = content.get(step)
        inner = inner.to_dict() if isinstance(inner, Spec) else inner
        return {**content, step: _with_value(inner, rest, value, getattr(default, step, None))}


def _anchored(config: Config, folder: Path) -> Config:
    """The configuration with every path made absolute."""

    def pattern(text: Any) -> str:
        path = Path(text).expanduser()
        is_glob = glob.has_magic(str(path)) and not (folder / path).exists()
        return str((Path(glob.escape(str(folder))) if is_glob else folder) / path)

    def section(options: Spec) -> Spec:
        values = {name: getattr(options, name) for name in option_names(type(options))}
        paths = {
            name: folder / value.expanduser() for name, value in values.items() if isinstance(value, Path)
        }
        return options.replace(**paths)

    given = config.data.path
    data = config.data.replace(
        path=tuple(map(pattern, given)) if isinstance(given, tuple) else pattern(given)
    )
    sections = {name: section(value) for name, value in vars(config).items() if isinstance(value, Spec)}
    return config.replace(**sections | {"data": data})


def _with_origin(
    error: ConfigError, path: str | Path, document: Document, changes: list[Override]
) -> ConfigError:
    steps = tuple(map(str, error.path))
    if any(steps[: len(key)] == key[: len(steps)] for key, _ in changes):
        return ConfigError(error.reason, error.path, origin="--set")
    line = document.line_of(error.path)
    return ConfigError(error.reason, error.path, origin=f"{path}, line {line}" if line else str(path))
