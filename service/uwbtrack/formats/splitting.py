"""Cuts a list into messages that fit a receiver's limit."""

from collections.abc import Callable, Iterator


def split_to_fit(
    count: int, largest: int, encode: Callable[[slice], bytes], first: int = 0
) -> Iterator[tuple[bytes, int]]:
    """Yield messages for `count` items, in order, each with its number of items. A lone item may be too large."""
    if not count:
        return
    if len(message := encode(slice(first, first + count))) <= largest or count == 1:
        yield message, count
        return
    size = max(1, int(0.9 * count * largest / len(message)))
    for start in range(0, count, size):
        yield from split_to_fit(min(size, count - start), largest, encode, first + start)
