"""Notes: sentences for the user, which carry their facts so that nothing has to parse them."""

from collections.abc import Hashable, Iterable
from typing import Self, TypeVar

Item = TypeVar("Item")


class Note(str):
    """A sentence with a topic and an asset, by which repeated notes can be grouped.

    Parameters
    ----------
    text
        The sentence.
    topic
        A word for what it is about; by default, the sentence itself.
    asset
        The asset that it is about, if any.
    """

    topic: str
    asset: Hashable

    def __new__(cls, text: str, topic: str | None = None, asset: Hashable = None) -> Self:
        note = super().__new__(cls, text)
        note.topic, note.asset = topic or str(text), asset
        return note


def as_note(text: str) -> Note:
    """A text as a `Note`. The topic of a plain string is the string itself."""
    return text if isinstance(text, Note) else Note(text)


def distinct(*groups: Iterable[Item]) -> tuple[Item, ...]:
    """The items of all the groups in order, each once."""
    return tuple(dict.fromkeys(item for group in groups for item in group))
