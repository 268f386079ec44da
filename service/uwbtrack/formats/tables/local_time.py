"""Local times to UTC. The hour that comes twice when clocks go back is resolved by the order of the rows."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from uwbtrack.arrays import Integers, Names
from uwbtrack.errors import InputError
from uwbtrack.tracking.records import SECOND

_QUARTER = 900 * SECOND  # Zones change their offset only on a quarter of an hour.
_REORDERING = 10 * SECOND
_SAME_NIGHT = 4 * 3600 * SECOND
_YEAR_2 = -62_100_000_000 * SECOND


class LocalClock:
    def __init__(self, zone: str) -> None:
        try:
            self._zone = ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"there is no time zone {zone!r}. Pass --timezone with one such as Europe/Berlin."
            ) from None
        self._last_by_tag: dict[str, int] = {}
        self._previous = 0

    def to_utc(self, local_us: Integers, tags: Names) -> Integers:
        """Convert a file's next rows."""
        if len(local_us) > 2 and np.mean(np.diff(local_us) < 0) > 0.9:
            return self.to_utc(local_us[::-1], tags[::-1])[::-1]
        quarters, which = np.unique(np.maximum(local_us, _YEAR_2) // _QUARTER, return_inverse=True)
        first, second = (local_us - self._offsets(quarters, fold)[which] for fold in (0, 1))
        for row in np.flatnonzero(second > first).tolist():
            early, late, tag = int(first[row]), int(second[row]), tags[row]
            previous = int(first[row - 1]) if row else self._previous
            stepped_back = _REORDERING < self._last_by_tag.get(tag, early) - early < _SAME_NIGHT
            follows_second_hour = -_REORDERING < late - previous < _QUARTER and previous - early > _QUARTER
            first[row] = self._last_by_tag[tag] = late if stepped_back or follows_second_hour else early
        self._previous = int(first[-1]) if len(first) else self._previous
        return first

    def _offsets(self, quarters: Integers, fold: int) -> Integers:
        moments = (datetime(1970, 1, 1) + timedelta(microseconds=quarter * _QUARTER) for quarter in quarters.tolist())
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
        return np.array([offset // timedelta(microseconds=1) for offset in offsets], np.int64)
