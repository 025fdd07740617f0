"""Phrases that warnings and reports share."""

from collections.abc import Iterable


def in_words(names: Iterable[object], most: int = 5) -> str:
    """``A, B and C``; of more than `most` names, the first few and the number of the others."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1} others"]
    return " and ".join([", ".join(texts[:-1]), texts[-1]]) if len(texts) > 1 else "".join(texts)
