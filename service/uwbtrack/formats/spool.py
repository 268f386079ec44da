"""Holds any number of readings in a temporary file, and gives them back in parts of a bounded size."""

from collections.abc import Iterator
from typing import IO, Literal, NamedTuple

import numpy as np

from uwbtrack.arrays import Integers, Records, opaque, take
from uwbtrack.formats.memory import require_memory, temporary_space
from uwbtrack.tracking.records import Readings

Key = Literal["place", "t_us", "tag"]

_ROW = np.dtype([("place", "<i8"), ("t_us", "<i8"), ("x", "<f8"), ("y", "<f8"), ("z", "<f8"), ("tag", "<i4")])
_MARK_STRIDE = 256
_BYTES_PER_ROW, _BYTES_PER_TAG = 400, 200
_LOWEST, _HIGHEST = -(2**63), 2**63 - 1


class _Run(NamedTuple):
    """Rows that were added together. `marks` has the key of every so many, once they are sorted."""

    first: int
    size: int
    marks: Integers


class Spool:
    """`in_order` is whether each tag's readings came in time order."""

    def __init__(self, file: IO[bytes]) -> None:
        self.count = 0
        self.in_order = True
        self._file = file
        self._numbers: dict[str, int] = {}
        self._last_t = np.zeros(0, np.int64)
        self._runs: list[_Run] = []
        self._key: Key = "place"

    @property
    def tag_count(self) -> int:
        return len(self._numbers)

    def add(self, readings: Readings, places: Integers) -> None:
        rows, names = np.empty(len(readings), _ROW), readings.tag.tolist()
        for name in dict.fromkeys(names):
            self._numbers.setdefault(name, len(self._numbers))
        require_memory(_BYTES_PER_TAG * self.tag_count, f"it has over {self.tag_count:,} tags", "Check the tag column.")
        rows["tag"], rows["place"] = np.fromiter(map(self._numbers.__getitem__, names), np.int32, len(names)), places
        rows["t_us"], rows["x"], rows["y"], rows["z"] = readings.t_us, readings.x, readings.y, readings.z
        self.in_order = self.in_order and self._continues_in_order(rows)
        self._runs.append(self._write(self.count, rows))
        self.count += len(rows)

    def sort_by(self, key: Key) -> None:
        """Make `parts` cut by this key. Each run is sorted in place, so that a part is one stretch of each."""
        self._key = key
        for number, run in enumerate(self._runs):
            rows = self._read(run.first, run.size)
            self._runs[number] = self._write(run.first, take(rows, np.argsort(rows[key], kind="stable")))

    def parts(self, size: int) -> Iterator[tuple[Readings, Integers]]:
        """Yield about `size` readings at a time, in the file's order within each part, with their places."""
        names, step = np.array(list(self._numbers), dtype=object), max(1, size // _MARK_STRIDE)
        keys = np.sort(np.concatenate([run.marks for run in self._runs]))
        bounds = np.unique(keys[step::step]).tolist() if self.count > size else []
        for low, high in zip([_LOWEST, *bounds], [*bounds, _HIGHEST], strict=True):
            count = _MARK_STRIDE * int(keys.searchsorted(high) - keys.searchsorted(low))
            require_memory(_BYTES_PER_ROW * count, f"{count:,} readings must be held together", "Split the file.")
            rows = np.concatenate([opaque(self._between(run, low, high)) for run in self._runs]).view(_ROW)
            if len(rows := take(rows, np.argsort(rows["place"], kind="stable"))):
                t_us, x, y, z = (np.ascontiguousarray(rows[name]) for name in ("t_us", "x", "y", "z"))
                part = Readings(names[rows["tag"]], t_us, x, y, z), rows["place"].copy()
                del rows
                yield part

    def _continues_in_order(self, rows: Records) -> bool:
        self._last_t = np.append(self._last_t, np.full(self.tag_count - len(self._last_t), _LOWEST))
        order = np.argsort(rows["tag"], kind="stable")
        tags, t = rows["tag"][order], rows["t_us"][order]
        in_order = (t >= self._last_t[tags]).all() and ((np.diff(t) >= 0) | (np.diff(tags) != 0)).all()
        self._last_t[tags] = t
        return bool(in_order)

    def _between(self, run: _Run, low: int, high: int) -> Records:
        start = max(0, int(run.marks.searchsorted(low)) - 1) * _MARK_STRIDE
        end = min(run.size, int(run.marks.searchsorted(high)) * _MARK_STRIDE)
        rows = self._read(run.first + start, max(0, end - start))
        keys = rows[self._key].astype(np.int64)
        return rows[keys.searchsorted(low) : keys.searchsorted(high)]

    def _read(self, first: int, count: int) -> Records:
        self._file.seek(first * _ROW.itemsize)
        return np.frombuffer(self._file.read(count * _ROW.itemsize), _ROW)

    def _write(self, first: int, rows: Records) -> _Run:
        with temporary_space():
            self._file.seek(first * _ROW.itemsize)
            self._file.write(rows.tobytes())
            self._file.flush()
        return _Run(first, len(rows), rows[self._key][::_MARK_STRIDE].astype(np.int64))
