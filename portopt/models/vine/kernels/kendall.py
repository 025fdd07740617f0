"""Kendall's tau-b of many pairs of series, each sorted once."""

import math

import numpy as np
from numpy.typing import NDArray

from portopt.core.arrays import Array, Integers
from portopt.models.compiled import compiled, inlined


@inlined
def _count_bits(word: int) -> int:
    count = 0
    while word:
        word &= word - 1
        count += 1
    return count


@inlined
def _seen_below(rank: int, words: Integers, before_word: NDArray[np.int32]) -> int:
    return before_word[rank >> 6] + _count_bits(words[rank >> 6] & ~(-1 << (rank & 63)))


@compiled
def tie_ranges(values: Array, orders: Integers) -> tuple[NDArray[np.int32], Array]:
    """Each value's rank and the range of ranks of its equals, and the number of untied pairs in a series."""
    series, n = values.shape
    ranks, untied = np.empty((series, n, 3), np.int32), np.empty(series)
    for s in range(series):
        untied[s], start = n * (n - 1) / 2, 0
        for end in range(1, n + 1):
            if end == n or values[s, orders[s, end]] != values[s, orders[s, start]]:
                for rank in range(start, end):
                    row = orders[s, rank]
                    ranks[s, row, 0], ranks[s, row, 1], ranks[s, row, 2] = rank, start, end
                untied[s] -= (end - start) * (end - start - 1) / 2
                start = end
    return ranks, untied


@compiled
def taus(orders: Integers, ranks: NDArray[np.int32], untied: Array, pairs: Integers) -> Array:
    """Each pair's tau-b. It scans the first series in order, with the second's ranks in a bit set."""
    n = orders.shape[1]
    result = np.empty(len(pairs))
    words, before_word = np.empty(n // 64 + 1, np.int64), np.empty(n // 64 + 1, np.int32)
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        for word in range(len(words)):
            words[word] = before_word[word] = 0
        balance = start = 0
        while start < n:
            end = ranks[a, orders[a, start], 2]
            for place in range(start, end):
                low, high = ranks[b, orders[a, place], 1], ranks[b, orders[a, place], 2]
                below = _seen_below(low, words, before_word)
                balance += (
                    below - start + (below if high == low + 1 else _seen_below(high, words, before_word))
                )
            for place in range(start, end):
                rank = ranks[b, orders[a, place], 0]
                words[rank >> 6] |= 1 << (rank & 63)
                for word in range(len(words)):
                    before_word[word] += word > rank >> 6
            start = end
        result[k] = balance / math.sqrt(max(untied[a] * untied[b], 1.0))
    return result
