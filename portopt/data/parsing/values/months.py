"""The names of months and weekdays, from the locale data that Babel carries."""

# ruff: noqa: SIM905

import functools
from collections.abc import Collection, Iterator
from typing import Any

from portopt.data.parsing.values.headings import fold

# No word means two different months in these languages, so a column may mix or abbreviate them.
_WESTERN = ("en", "de", "de_AT", "fr", "es", "it", "nl", "pt")
_OTHERS = "da sv nb fi is pl cs sk sl hr sr sr_Latn hu ro bg ru uk el tr et lv lt ca id ms he ar af".split()
_SPREADSHEET_NAMES = {"mrz": 3}
_SHORTEST = 3


def month_number(word: str) -> int | None:
    """The usual month of a word from `fold`. `months_in_one_language` may correct it."""
    return _western_month(word) or next(
        (names[word] for names in map(_month_names, _OTHERS) if word in names), None
    )


def are_western(words: Collection[str]) -> bool:
    """Whether all the words name months in the Western European languages."""
    return all(map(_western_month, words))


def months_in_one_language(words: Collection[str]) -> dict[str, int] | None:
    """The month of each word, or None if that depends on the language, as Czech and Croatian differ."""
    if are_western(words):
        return {word: month for word in words if (month := _western_month(word))}
    languages = [names for names in map(_month_names, _OTHERS) if any(word in names for word in words)]
    fitting = [names for names in languages if all(word in names for word in words)] or languages
    meanings = {word: {names[word] for names in fitting if word in names} for word in words}
    if any(len(months) > 1 for months in meanings.values()):
        return None
    return {word: months.pop() for word, months in meanings.items() if months}


@functools.lru_cache(maxsize=1024)
def is_weekday(word: str) -> bool:
    """Whether a word from `fold` names a day of the week."""
    return any(word == name for code in (*_WESTERN, *_OTHERS) for name, _ in _names(_locale(code).days))


@functools.lru_cache(maxsize=1024)
def _western_month(word: str) -> int | None:
    if len(word) < _SHORTEST:
        return None
    for languages in (_WESTERN[:1], _WESTERN):
        names = [entry for code in languages for entry in _month_names(code).items()]
        if months := {month for name, month in names if name.startswith(word)}:
            return months.pop() if len(months) == 1 else None
    return _SPREADSHEET_NAMES.get(word)


@functools.cache
def _month_names(language: str) -> dict[str, int]:
    names = dict(_names(_locale(language).months))
    starts = {(name[:_SHORTEST], month) for name, month in names.items()}
    counts = [start for start, _ in starts]
    return {start: month for start, month in starts if counts.count(start) == 1} | names


def _names(forms: Any) -> Iterator[tuple[str, int]]:
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in forms[context][width].items():
                if (last := fold(name).replace("\u2019", " ").split()[-1].rstrip(".")).isalpha():
                    yield last, number


def _locale(code: str) -> Any:
    import babel

    return babel.Locale.parse(code)
