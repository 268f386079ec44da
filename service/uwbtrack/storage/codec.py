"""Records to a packed block and back, without loss. Arrival times are not kept, nor a range's versions.

A block is one Zstandard frame. Inside are a byte for each measure, giving its decimal places or 255 for
the float's own bits, and then each column's zigzagged differences, a byte plane at a time.
"""

from typing import NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.ranging.records import RANGE
from uwbtrack.tracking.records import MEASURES, RECORD

_BITS = 255
_PLACES = (2, 3, 4, 6, _BITS)
_SCALES = 10.0 ** np.array(_PLACES[:-1])


class Columns(NamedTuple):
    """The fields that a block keeps. The first `keys` of the whole numbers are `seq` and what makes a record unique."""

    layout: np.dtype[np.void]
    whole: tuple[str, ...]
    measures: tuple[str, ...]
    keys: int

    @property
    def width(self) -> int:
        return len(self.whole) + len(self.measures)


ESTIMATE_COLUMNS = Columns(RECORD, ("seq", "t_us", "tag_id", "model", "status"), MEASURES, 3)
RANGE_COLUMNS = Columns(RANGE, ("seq", "t_us", "tag_id", "anchor_id"), ("range",), 4)


def pack(records: Records, kept: Columns = ESTIMATE_COLUMNS) -> bytes:
    """Pack records. They pack best when each tag's stand together, in order."""
    places, measures = _as_integers(np.array([records[name] for name in kept.measures]))
    columns = np.array([*(records[name] for name in kept.whole), *measures], dtype="<i8")
    steps = columns.copy()
    steps[:, 1:] -= columns[:, :-1]
    zigzag = (steps << 1) ^ (steps >> 63)
    planes = zigzag.view(np.uint8).reshape(kept.width, -1, 8).transpose(2, 0, 1)
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(bytes(places) + planes.tobytes())


def unpack(block: bytes, only_tag: int | None = None, kept: Columns = ESTIMATE_COLUMNS) -> Records:
    content = zstandard.decompress(block)
    planes = np.frombuffer(content, np.uint8, offset=len(kept.measures)).reshape(8, -1)
    zigzag = np.stack(list(planes), axis=1).view("<u8").reshape(kept.width, -1)
    steps = _differences(zigzag)
    if only_tag is None:
        columns = np.cumsum(steps, axis=1)
    else:
        wanted = np.flatnonzero(np.cumsum(steps[kept.whole.index("tag_id")]) == only_tag)
        columns = np.cumsum(steps[:, : wanted.max(initial=0) + 1], axis=1)[:, wanted]
    records = np.zeros(columns.shape[1], kept.layout)
    for name, column in zip(kept.whole, columns, strict=False):
        records[name] = column
    for name, places, column in zip(kept.measures, content, columns[len(kept.whole) :], strict=False):
        records[name] = column.view("<f8") if places == _BITS else column / 10.0**places
    return records


def unpack_keys(block: bytes, kept: Columns) -> Integers:
    """Return only a row for each key, which is several times sooner."""
    planes = np.frombuffer(zstandard.decompress(block), np.uint8, offset=len(kept.measures)).reshape(8, kept.width, -1)
    zigzag = np.ascontiguousarray(planes[:, : kept.keys].transpose(1, 2, 0)).view("<u8")[:, :, 0]
    return np.cumsum(_differences(zigzag), axis=1)


def _differences(zigzag: NDArray[np.uint64]) -> Integers:
    return np.asarray((zigzag >> 1).view("<i8") ^ -(zigzag & 1).view("<i8"))


def _as_integers(measures: Floats) -> tuple[list[int], Integers]:
    """Return for each row the fewest decimal places that hold every value exactly, and the values in that unit."""
    # A few values of each row rule out most choices, so that the whole row is seldom tried twice.
    probe, scales = measures[:, :: max(1, measures.shape[1] // 3)], _SCALES[:, None, None]
    possible = np.ones((len(_PLACES), len(measures)), bool)
    possible[:-1] = (np.rint(probe * scales) / scales == probe).all(axis=2)
    while True:
        choice = possible.argmax(axis=0)
        rows = np.flatnonzero(choice < len(_SCALES))
        values, scales = measures[rows], _SCALES[choice[rows], None]
        scaled = np.rint(values * scales)
        if (exact := ((scaled / scales == values) & (np.abs(scaled) < 2**53)).all(axis=1)).all():
            integers = measures.view(np.int64).copy()
            integers[rows] = scaled.astype(np.int64)
            return [_PLACES[index] for index in choice.tolist()], integers
        possible[choice[rows[~exact]], rows[~exact]] = False
