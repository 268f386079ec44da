"""Each tag's distance over a period, and its time and visits in each zone."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers, Names, Records, grown, true_cells
from uwbtrack.columns import Columns
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.totals_kernel import OPEN_MOMENT, TAG_TOTALS, ZONE_TOTALS, Track, add_up, close_moments
from uwbtrack.spatial.zones import DEFAULT_SLEEP, Zone
from uwbtrack.tracking.records import MEASURES, OK, SECOND

FIELDS = Track._fields

_ESTIMATES_AT_ONCE = 2**16
_LONGEST_MARGIN = 86_400


class Stay(NamedTuple):
    seconds: float
    visits: int


class Total(NamedTuple):
    distance: float
    seconds: float
    zones: dict[str, Stay]


class Moments(NamedTuple):
    """Half-second means, each with its tag's row and the seconds that it stands for. Each tag's are in order."""

    rows: Integers
    records: Records
    seconds: Floats


class Totals:
    """Takes estimates in `seq` order, in which a tag keeps its index. How they are cut into batches changes nothing.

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
            track = (np.ascontiguousarray(part[name], "f8" if name in MEASURES else "i8") for name in FIELDS)
            self._add(part["tag"].astype(np.int64), Track(*track))

    def result(self) -> dict[str, Total]:
        """Return the totals of the tags that were heard in the period, or slept through some of it. Call it last."""
        rows = np.flatnonzero(self._open["count"])
        # An estimate at a time that never comes closes each tag's last moment.
        self._add(rows, Track(np.full(len(rows), 2**62), np.full(len(rows), OK), *np.zeros((5, len(rows)))))
        tags, in_zones = self._tags[: len(self.names)], self._in_zones[: len(self.names)]
        totals, zones, names = list[Total](), list(self._zones), self.names.tolist()
        for distance, seconds, rest in zip(
            *(tags[key].tolist() for key in ("distance", "seconds", "rest")), strict=True
        ):
            totals.append(Total(round(distance and distance + rest, 2), round(seconds, 1), {}))
        cells = true_cells((in_zones["seconds"] > 0) | (in_zones["visits"] > 0))
        stays = (column.tolist() for column in (*cells, in_zones["seconds"][cells].round(1), in_zones["visits"][cells]))
        for row, zone, seconds, visits in zip(*stays, strict=True):
            totals[row].zones[zones[zone]] = Stay(seconds, visits)
        present = np.flatnonzero(tags["is_in_period"] | (tags["seconds"] > 0)).tolist()
        return {names[row]: totals[row] for row in sorted(present, key=names.__getitem__)}

    def _add(self, rows: Integers, track: Track) -> None:
        rows, moments = close_moments(self._open, rows, track)
        contained = contain(self._rules, moments)
        seconds = add_up(self._tags, self._in_zones, rows, moments, contained, self._rules, *self._period)
        self._observe(Moments(rows, moments, seconds))


def summed(totals: list[Total]) -> Total:
    zones: dict[str, Stay] = {}
    for total in totals:
        for zone, stay in total.zones.items():
            seconds, visits = zones.get(zone, (0.0, 0))
            zones[zone] = Stay(round(seconds + stay.seconds, 1), visits + stay.visits)
    distance, seconds = sum(total.distance for total in totals), sum(total.seconds for total in totals)
    return Total(round(distance, 2), round(seconds, 1), dict(sorted(zones.items())))
