"""Takes deleted rows out of a SQLite file's bytes, while the service goes on using it.

`secure_delete` overwrites a row where it is deleted. Three other copies may be left: in the log, on pages that are
free, and in the unallocated middle of a b-tree page, where SQLite leaves old bytes when it balances a tree. VACUUM
would remove all three, but it stops every write for as long as the whole file takes. No SQL reaches the third copy,
so those bytes, which SQLite never reads, are set to zero in the file itself.
See "B-tree Pages" in https://sqlite.org/fileformat2.html.
"""

import io
import os
from collections.abc import Iterator

from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import unavailable_on_failure

_BYTES_AT_ONCE, _PAGES_FREED_AT_ONCE = 1 << 22, 100
# The length of the header, by a b-tree page's first byte.
_HEADERS = {2: 12, 5: 12, 10: 8, 13: 8}
# Up to here, no page number that begins an overflow page can be taken for one of those first bytes.
_MOST_PAGES = 2**25
_LOCK_BYTE = 2**30


def wipe_free_space(channel: WriteChannel) -> Iterator[bool]:
    """Each step is short, and gives False if it had to wait for a reader."""
    if not channel.database.file:
        return
    while not channel.empty_log():
        yield False
    with unavailable_on_failure():
        file = channel.database.own_file()
        header = _read(file, 0, 100)
        size, reserved = int.from_bytes(header[16:18]), header[20]
        is_usual = size > 1 and not reserved and os.fstat(file.fileno()).st_size < _MOST_PAGES * size
        start = 0
        while is_usual and (chunk := _read(file, start, _BYTES_AT_ONCE)):
            if not any(_stale_stretches(chunk, start, size)):
                start += len(chunk)
            elif _zero(channel, file, start, size):
                os.fsync(file.fileno())
                start += len(chunk)
            yield True
    while channel.free_pages(_PAGES_FREED_AT_ONCE):
        yield True
    while not channel.empty_log():
        yield False


def _zero(channel: WriteChannel, file: io.FileIO, start: int, size: int) -> bool:
    with channel.file_at_rest() as is_at_rest:
        for offset, length in _stale_stretches(_read(file, start, _BYTES_AT_ONCE), start, size) if is_at_rest else ():
            file.seek(offset)
            file.write(bytes(length))
        return is_at_rest


def _stale_stretches(chunk: bytes, start: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the offset and the length of each b-tree page's unallocated region, if that is not all zero."""
    for at in range(0, len(chunk) - size + 1, size):
        if (header := _HEADERS.get(chunk[at])) and not _is_pointer_map((start + at) // size + 1, size):
            cells, end = int.from_bytes(chunk[at + 3 : at + 5]), int.from_bytes(chunk[at + 5 : at + 7])
            first = header + 2 * cells
            if first < end <= size and chunk.count(0, at + first, at + end) < end - first:
                yield start + at + first, end - first


def _is_pointer_map(number: int, size: int) -> bool:
    """Pointer maps begin with the same bytes as b-tree pages. One that would be the lock-byte page comes after it."""
    place = (number - 2) % (size // 5 + 1)
    return place == 0 or (place == 1 and number - 1 == _LOCK_BYTE // size + 1)


def _read(file: io.FileIO, offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(length) or b""
