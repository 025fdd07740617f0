"""Reading a configuration file, with overrides, into a `Config`."""

import functools
import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from portopt.config.document import Document, parse
from portopt.config.sections import Config
from portopt.core.dated import names_a_file
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.spec import Spec, kinds, located, option_names, required_options
from portopt.data.parsing.files.text import read_text
from portopt.data.rates import RateSource
from portopt.errors import ConfigError, DataError, KeyPath

Override = tuple[KeyPath, Any]


def load_config(path: str | Path, overrides: Iterable[str] = ()) -> Config:
    """Read and check a YAML file. Paths in it are relative to its folder.

    Errors give the file, the line and the key.

    Parameters
    ----------
    path
        The file.
    overrides
        Each is ``key.path=value``, with the value in YAML, as in ``constraints.0.upper=20%``. The position
        after a list's last item appends to it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import portopt as po
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "config.yaml")
    ...     _ = file.write_text("{data: {path: prices.csv}, window: 500}")
    ...     config = po.load_config(file, ["horizon=21"])
    >>> config.window, config.horizon
    (500, 21)
    """
    changes = [_override(text) for text in overrides]
    document = _read(Path(path), _limits_in(changes))
    try:
        content = _without_empty_sections(document.content)
        for key, value in changes:
            content = _without_empty_sections(_with_value(content, key, value))
        folder = Path(path).absolute().parent
        config = Config.from_dict(_with_absolute_files(content, folder))
        return _with_absolute_paths(config, folder)
    except ConfigError as error:
        raise _with_origin(error, path, document, changes) from None


def _read(path: Path, limits: Limits) -> Document:
    try:
        document = parse(read_text(path, limits), limits)
    except DataError as error:
        # The reader's advice to set `encoding` cannot apply to the configuration itself.
        unreadable = f"{path} is not text in a known encoding; save it as UTF-8"
        raise ConfigError(unreadable if error.option == "encoding" else str(error)) from None
    except ConfigError as error:
        raise ConfigError(
            error.reason, error.path, ", ".join(filter(None, (str(path), error.origin)))
        ) from None
    if not isinstance(document.content, dict):
        raise ConfigError(f"{path} is not a configuration; the smallest one is 'data: {{path: prices.csv}}'")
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
        raise ConfigError(error.reason, error.path, origin=f"--set {text}") from None


def _limits_in(changes: list[Override]) -> Limits:
    """The limits on reading the file itself, which only an override can raise."""
    with located("limits"):
        return Limits.from_dict({key[1]: value for key, value in changes if key[:-1] == ("limits",)})


def _without_empty_sections(content: dict[str, Any]) -> dict[str, Any]:
    """Drop null sections, so that one whose entries are all commented out takes its defaults."""
    sections = {name for name in option_names(Config) if not isinstance(getattr(Config, name, ()), int | str)}
    return {key: value for key, value in content.items() if not (value is None and key in sections)}


def _with_value(content: Any, key: KeyPath, value: Any, default: Any = Config) -> Any:
    """A copy of the content with one value set. A section that the file omits takes its default type."""
    if not key:
        return value
    if content is None and isinstance(default, tuple):
        content = list(default)
    if isinstance(content, list):
        return _with_item(content, key, value)
    entries = _as_entries(content, default, retyped=key[0] == "type")
    # Names such as BRK.B hold dots themselves.
    length = next((n for n in range(len(key), 1, -1) if ".".join(map(str, key[:n])) in entries), 1)
    step = ".".join(map(str, key[:length]))
    with located(step):
        inner = _with_value(entries.get(step), key[length:], value, getattr(default, step, None))
    return {**entries, step: inner}


def _with_item(items: list[Any], key: KeyPath, value: Any) -> list[Any]:
    step = str(key[0])
    if not (step.isdecimal() and int(step) <= len(items)):
        raise ConfigError(
            f"no such item in a list of {len(items)}; count from 0, and use {len(items)} to add one", (step,)
        )
    at = int(step)
    with located(at):
        item = _with_value(items[at] if at < len(items) else None, key[1:], value, None)
    return [*items[:at], item, *items[at + 1 :]]


def _as_entries(content: Any, default: Any, retyped: bool) -> dict[str, Any]:
    """A section as a mapping, where the file gives a bare name or nothing."""
    if isinstance(content, dict):
        return content
    if isinstance(content, Spec):
        return content.to_dict()
    if isinstance(content, str) and isinstance(default, Spec) and not default.kind:
        return type(default).from_dict(content).to_dict()
    if isinstance(content, str) and (isinstance(default, Spec) or content in kinds(Spec)):
        entries: dict[str, Any] = {"type": content}
    else:
        entries = {"type": default.kind} if isinstance(default, Spec) and default.kind else {}
    if isinstance(default, Spec) and not retyped and entries.get("type") == default.kind:
        entries |= {name: getattr(default, name) for name in required_options(type(default))}
    return entries


def _with_absolute_paths(config: Config, folder: Path) -> Config:
    pattern = functools.partial(_pattern, folder)

    def patterns(given: Any) -> Any:
        return tuple(map(pattern, given)) if isinstance(given, tuple) else pattern(given)

    sections = {}
    for key in option_names(Config):
        if isinstance(section := getattr(config, key), Spec):
            values = {name: getattr(section, name) for name in option_names(type(section))}
            paths: dict[str, Any] = {
                name: folder / _expanded(each) for name, each in values.items() if isinstance(each, Path)
            }
            if key == "data":
                paths |= {name: patterns(values[name]) for name in ("path", "fx") if values[name]}
            rates = {name: each for name, each in values.items() if isinstance(each, RateSource)}
            paths |= {name: each.replace(path=patterns(each.path)) for name, each in rates.items()}
            if paths:
                sections[key] = section.replace(**paths)
    return config.replace(**sections)


def _with_absolute_files(content: Any, folder: Path, key: str = "") -> Any:
    """The content with the file of every dated input made absolute, in comparisons and sweeps too."""
    if isinstance(content, list):
        return [_with_absolute_files(item, folder, key) for item in content]
    if isinstance(content, dict):
        return {name: _with_absolute_files(item, folder, name) for name, item in content.items()}
    return _pattern(folder, content) if names_a_file({key.rpartition(".")[2]: content}) else content


def _pattern(folder: Path, text: Any) -> str:
    path = _expanded(text)
    is_glob = glob.has_magic(str(path)) and not (folder / path).exists()
    return str((Path(glob.escape(str(folder))) if is_glob else folder) / path)


def _expanded(path: str | Path) -> Path:
    """Expand ``~`` to the home folder. Unlike pathlib, os leaves ``~$prices.xlsx`` alone."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _with_origin(
    error: ConfigError, path: str | Path, document: Document, changes: list[Override]
) -> ConfigError:
    steps = tuple(map(str, error.path))
    if steps and any(steps[: len(key)] == key[: len(steps)] for key, _ in changes):
        return ConfigError(error.reason, error.path, origin="--set")
    line = document.line_of(error.path)
    return ConfigError(error.reason, error.path, origin=f"{path}, line {line}" if line else str(path))
