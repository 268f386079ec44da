"""Each tag's distance over a period, and its time and visits in each zone."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np

from uwbtrack.arrays import Floats, Integers, Names, Records, grown, plain, take, true_cells
from uwbtrack.columns import Columns
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.totals_kernel import OPEN_MOMENT, TAG_TOTALS, ZONE_TOTALS, Track, add_up, close_moments
from uwbtrack.spatial.zones import DEFAULT_SLEEP, Zone
from uwbtrack.tracking.records import MEASURES, OK, SECOND

FIELDS = Track._fields

_ESTIMATES_AT_ONCE = 2**16
_TAGS_AT_ONCE = 500
_LONGEST_MARGIN = 86_400


class Stay(msgspec.Struct, gc=False):
    seconds: float = 0.0
    visits: int = 0


class Total(msgspec.Struct, gc=False):
    distance: float = 0.0
    seconds: float = 0.0
    zones: dict[str, Stay] = msgspec.field(default_factory=dict)

    def add(self, other: "Total") -> None:
        self.distance, self.seconds = self.distance + other.distance, self.seconds + other.seconds
        for zone, stay in other.zones.items():
            own = self.zones.setdefault(zone, Stay())
            own.seconds, own.visits = own.seconds + stay.seconds, own.visits + stay.visits

    def rounded(self) -> "Total":
        zones = {zone: Stay(round(stay.seconds, 1), stay.visits) for zone, stay in sorted(self.zones.items())}
        return Total(round(self.distance, 2), round(self.seconds, 1), zones)


class Moments(NamedTuple):
    """Half-second means, each with its tag's row and the seconds that it stands for. Each tag's are in order."""

    rows: Integers
    records: Records
    seconds: Floats


class Totals:
    """Takes batches in which a tag keeps its index and its estimates are in `seq` order. The cuts change nothing.

    Late estimates are no part of a track, and are passed over. `observe` is given the half-second means, which take
    most of the jitter out and most of the work.
    """

    def __init__(
        self,
        zones: Mapping[str, Zone],
        start_us: int = -(2**61),
        end_us: int = 2**61,
        observe: Callable[[Moments], None] = lambda _: None,
    ) -> None:
        self._zones, self._period, self._observe = zones, (start_us, end_us), observe
        self._rules = rules_of_zones(list(zones.values()))
        self.names: Names = np.empty(0, object)
        self._open, self._tags = np.zeros(0, OPEN_MOMENT), np.zeros(0, TAG_TOTALS)
        self._in_zones = np.zeros((0, len(zones)), ZONE_TOTALS)

    @property
    def margin_us(self) -> int:
        """How far beyond each end of the period estimates are needed, for the tags that sleep across it."""
        longest = max([DEFAULT_SLEEP, *(zone.timeout_at_rest for zone in self._zones.values())])
        return round(min(longest, _LONGEST_MARGIN) * SECOND)

    def add(self, estimates: Columns) -> None:
        self.names = estimates.labels["tag"]
        if len(self.names) > len(self._tags):
            tables = self._open, self._tags, self._in_zones
            self._open, self._tags, self._in_zones = (grown(table, 2 * len(self.names)) for table in tables)
        for first in range(0, len(estimates), _ESTIMATES_AT_ONCE):
            part = estimates[first : first + _ESTIMATES_AT_ONCE].arrays
            track = (plain(part[name], np.float64 if name in MEASURES else np.int64) for name in FIELDS)
            self._add(part["tag"].astype(np.int64), Track(*track))

    def finish(self) -> Iterator[tuple[int, str, Total]]:
        """Yield the row, the name and the total of each tag that was heard in the period or slept through some of it.

        They come in the order of the names and are made a few at a time, since there may be 100,000.
        """
        rows = np.flatnonzero(self._open["count"])
        # An estimate at a time that never comes closes each tag's last moment.
        self._add(rows, Track(np.full(len(rows), 2**62), np.full(len(rows), OK), *np.zeros((5, len(rows)))))
        present = np.flatnonzero(self._tags["is_in_period"] | (self._tags["seconds"] > 0))
        present = np.array(sorted(present.tolist(), key=self.names.tolist().__getitem__), np.int64)
        parts = (present[first : first + _TAGS_AT_ONCE] for first in range(0, len(present), _TAGS_AT_ONCE))
        return chain.from_iterable(
            zip(part.tolist(), self.names[part], self._totals(part), strict=True) for part in parts
        )

    def _totals(self, rows: Integers) -> list[Total]:
        tags, in_zones, zones = take(self._tags, rows), take(self._in_zones, rows), list(self._zones)
        distances = np.where(tags["distance"] > 0, tags["distance"] + tags["rest"], 0).round(2).tolist()
        totals = [
            Total(metres, seconds, {})
            for metres, seconds in zip(distances, tags["seconds"].round(1).tolist(), strict=True)
        ]
        cells = true_cells((in_zones["seconds"] > 0) | (in_zones["visits"] > 0))
        stays = (column.tolist() for column in (*cells, in_zones["seconds"][cells].round(1), in_zones["visits"][cells]))
        for row, zone, seconds, visits in zip(*stays, strict=True):
            totals[row].zones[zones[zone]] = Stay(seconds, visits)
        return totals

    def _add(self, rows: Integers, track: Track) -> None:
        rows, moments = close_moments(self._open, rows, track)
        contained = contain(self._rules, moments)
        seconds = add_up(self._tags, self._in_zones, rows, moments, contained, self._rules, *self._period)
        self._observe(Moments(rows, moments, seconds))
