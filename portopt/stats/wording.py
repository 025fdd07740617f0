"""Phrases that warnings and reports share."""

from collections.abc import Iterable

from portopt.core.text import level_text


def in_words(names: Iterable[object], most: int = 5) -> str:
    """``A, B and C``; of more than `most` names, the first few and the number of the others."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1} others"]
    return " and ".join([", ".join(texts[:-1]), texts[-1]]) if len(texts) > 1 else "".join(texts)


def chance_remark(test: str, tested: int, significance: float) -> str:
    """The name and level of a test, and how many of the `tested` assets luck alone would fail."""
    expected = round(tested * significance)
    by_chance = f"; chance alone would fail about {expected} of {tested}" if expected else ""
    return f"({test} test at {level_text(significance)}{by_chance})"
