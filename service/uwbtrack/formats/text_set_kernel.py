"""A compiled hash table that numbers texts, which are given as spans of bytes."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Bytes, Integers
from uwbtrack.estimation.compiling import compiled, inlined

FULL = -1


class TextSet(NamedTuple):
    """A hash table of texts. A slot holds a text's number plus one, and text i ends at `ends[i + 1]` of `content`."""

    slots: Integers
    content: Bytes
    ends: Integers
    seed: int


@compiled
def number_texts(texts: TextSet, count: int, body: Bytes, spans: Integers, numbers: Integers) -> int:
    """Find the number of each span of the body, and add new texts to the `count` known ones. Return the new count."""
    for i in range(len(spans)):
        start, length, code = spans[i, 0], spans[i, 1] - spans[i, 0], texts.seed
        for at in range(start, start + length):
            code = (code ^ body[np.uint64(at)]) * 0x100000001B3  # FNV-1a
        slot = (code ^ code >> 29) & (len(texts.slots) - 1)
        while texts.slots[slot] and not _is_text(texts, texts.slots[slot] - 1, body, start, length):
            slot = (slot + 1) & (len(texts.slots) - 1)
        if not texts.slots[slot]:
            if count + 1 == len(texts.ends) or texts.ends[count] + length > len(texts.content):
                return FULL
            for at in range(length):
                texts.content[texts.ends[count] + at] = body[start + at]
            texts.ends[count + 1] = texts.ends[count] + length
            texts.slots[slot] = count = count + 1
        numbers[i] = texts.slots[slot] - 1
    return count


@inlined
def _is_text(texts: TextSet, number: int, body: Bytes, start: int, length: int) -> bool:
    own, same = texts.ends[number], 0
    if texts.ends[number + 1] - own != length:
        return False
    while same < length and texts.content[np.uint64(own + same)] == body[np.uint64(start + same)]:
        same += 1
    return same == length
