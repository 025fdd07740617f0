"""Reads and merges the Parameters sections of docstrings, for `help()` and the JSON schema."""

import inspect
import re
import textwrap
from collections.abc import Sequence

_SECTION = re.compile(r"^Parameters\n-+\n((?:.+\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+(?:, \w+)*)(?: : .*)?\n((?: {4}.*\n?)+)", re.MULTILINE)
_HEADING_OR_END = re.compile(r"\n*(?:^(?=\w+\n-{3,}$)|\Z)", re.MULTILINE)


def option_texts(cls: type) -> dict[str, str]:
    """The description of each option, from the class's docstring or else its nearest base's."""
    sections = (_SECTION.search(inspect.cleandoc(base.__doc__ or "")) for base in reversed(cls.__mro__))
    return {
        name: textwrap.dedent(text).strip()
        for section in filter(None, sections)
        for names, text in _ENTRY.findall(section[1])
        for name in names.split(", ")
    }


def with_all_options(cls: type, options: Sequence[str]) -> str | None:
    """A class's docstring with an entry for each of `options`, the inherited ones too."""
    texts, alike = option_texts(cls), dict[str, list[str]]()
    for name in options:
        if name in texts:
            alike.setdefault(texts[name], []).append(name)
    if not (alike and cls.__doc__):
        return cls.__doc__
    entries = "".join(
        f"{', '.join(names)}\n{textwrap.indent(text, ' ' * 4)}\n" for text, names in alike.items()
    )
    rest = _SECTION.sub("", inspect.cleandoc(cls.__doc__))
    return _HEADING_OR_END.sub(lambda _: f"\n\nParameters\n----------\n{entries}\n", rest, count=1).strip()
