"""Records to a packed block and back, without loss. Arrival times are not kept, nor a range's versions.

A block is one Zstandard frame with a checksum. `codec_kernel` describes what is inside.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import zstandard
from numpy.typing import NDArray

from uwbtrack.arrays import Bytes, Integers, Records
from uwbtrack.ranging.records import RANGE
from uwbtrack.storage.codec_kernel import TAG, from_planes, to_planes
from uwbtrack.tracking.records import MEASURES, RECORD


class Fields(NamedTuple):
    """The fields that a block keeps. The first `keys` of the whole numbers are `seq` and what makes a record unique."""

    layout: np.dtype[np.void]
    whole: tuple[str, ...]
    measures: tuple[str, ...]
    keys: int

    @property
    def names(self) -> tuple[str, ...]:
        return self.whole + self.measures

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.names), len(self.measures)

    def typed(self, names: Sequence[str], cells: Integers) -> dict[str, NDArray[Any]]:
        """View each row of `cells` as the whole numbers or the floats that it holds."""
        return {name: row.view("f8") if name in self.measures else row for name, row in zip(names, cells, strict=True)}

    def cells(self, records: Records) -> Integers:
        cells = np.empty((len(self.names), len(records)), np.int64)
        for name, row in self.typed(self.names, cells).items():
            row[:] = records[name]
        return cells


ESTIMATE_FIELDS = Fields(RECORD, ("seq", "t_us", "tag_id", "model", "status"), MEASURES, 3)
RANGE_FIELDS = Fields(RANGE, ("seq", "t_us", "tag_id", "anchor_id"), ("range",), 4)


class _Contexts(threading.local):
    """Making one costs as much as a small block does, and threads must not share one."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self.decompressor = zstandard.ZstdDecompressor()


_contexts = _Contexts()


def pack(records: Records, kept: Fields = ESTIMATE_FIELDS) -> bytes:
    """Pack records. They pack best when each tag's stand together, in order."""
    return _contexts.compressor.compress(to_planes(kept.cells(records), len(kept.measures)).data)


def _content_of(block: bytes) -> Bytes:
    return np.frombuffer(_contexts.decompressor.decompress(block), np.uint8)


def contents_of(blocks: list[bytes]) -> tuple[Bytes, Integers]:
    """Return the blocks' contents one after another, and where each ends.

    A room of many tags has small blocks. One call for each would spend longer on the interpreter's lock than on them.
    """
    decompressor = _contexts.decompressor
    if "multi_decompress_to_buffer" in zstandard.backend_features:
        contents: list[Any] = list(cast(Any, decompressor).multi_decompress_to_buffer(blocks))
    else:
        contents = list(map(decompressor.decompress, blocks))
    return np.frombuffer(b"".join(contents), np.uint8), np.cumsum(list(map(len, contents)), dtype=np.int64)


def unpack(block: bytes, only_tag: int | None = None, kept: Fields = ESTIMATE_FIELDS) -> Records:
    cells = from_planes(_content_of(block), *kept.shape, np.arange(len(kept.names)))
    if only_tag is not None:
        cells = cells.take(np.flatnonzero(cells[TAG] == only_tag), axis=1)
    records = np.zeros(cells.shape[1], kept.layout)
    for name, column in kept.typed(kept.names, cells).items():
        records[name] = column
    return records


def unpack_keys(block: bytes, kept: Fields) -> Integers:
    """Return only a row for each key."""
    return from_planes(_content_of(block), *kept.shape, np.arange(kept.keys))
