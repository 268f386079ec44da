"""Each tag's distance over a period, and its time and visits in each zone."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Names, Records, grown, plain, take, true_cells
from uwbtrack.columns import Columns
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.totals_kernel import OPEN_MOMENT, TAG_TOTALS, ZONE_TOTALS, Track, add_up, close_moments
from uwbtrack.spatial.zones import DEFAULT_SLEEP, Zone
from uwbtrack.tracking.records import MEASURES, OK, SECOND

FIELDS = Track._fields

Value = TypeVar("Value")

_ESTIMATES_AT_ONCE, _TAGS_AT_ONCE = 2**16, 500
_LONGEST_MARGIN = 86_400


class Figures(NamedTuple):
    """A row for each tag or group. `zone_seconds` and `visits` have a column for each zone."""

    distance: Floats
    seconds: Floats
    zone_seconds: Floats
    visits: Integers
    was_in_zone: Flags

    def rounded(self) -> "Figures":
        distance, seconds, zone_seconds, visits, was_in_zone = self
        return Figures(distance.round(2), seconds.round(1), zone_seconds.round(1), visits, was_in_zone)

    def part(self, rows: slice) -> "Figures":
        return Figures(
            self.distance[rows], self.seconds[rows], self.zone_seconds[rows], self.visits[rows], self.was_in_zone[rows]
        )

    def by_group(self, groups: Integers, count: int) -> "Figures":
        """Add the rows up. `groups` numbers each row's group from 0."""
        distance, seconds = (
            np.bincount(groups, column, count).astype(float) for column in (self.distance, self.seconds)
        )
        shape, stays = (count, self.visits.shape[1]), true_cells(self.was_in_zone)
        sums = Figures(distance, seconds, np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape, bool))
        cells = groups[stays[0]], stays[1]
        np.add.at(sums.zone_seconds, cells, self.zone_seconds[stays])
        np.add.at(sums.visits, cells, self.visits[stays])
        sums.was_in_zone[cells] = True
        return sums.rounded()


class TagTotals(NamedTuple):
    """The tags in the order of their names, each with the row that it had in the batches."""

    names: Names
    rows: Integers
    figures: Figures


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

    def finish(self) -> TagTotals:
        """Return the tags that were heard in the period, or slept through some of it."""
        rows = np.flatnonzero(self._open["count"])
        # An estimate at a time that never comes closes each tag's last moment.
        self._add(rows, Track(np.full(len(rows), 2**62), np.full(len(rows), OK), *np.zeros((5, len(rows)))))
        present = np.flatnonzero(self._tags["is_in_period"] | (self._tags["seconds"] > 0))
        rows = np.array(sorted(present.tolist(), key=self.names.tolist().__getitem__), np.int64)
        tags, seconds, visits = take(self._tags, rows), self._in_zones["seconds"][rows], self._in_zones["visits"][rows]
        distances = np.where(tags["distance"] > 0, tags["distance"] + tags["rest"], 0)
        figures = Figures(distances, tags["seconds"], seconds, visits.astype(np.int64), (seconds > 0) | (visits > 0))
        return TagTotals(self.names[rows], rows, figures.rounded())

    def _add(self, rows: Integers, track: Track) -> None:
        rows, moments = close_moments(self._open, rows, track)
        contained = contain(self._rules, moments)
        seconds = add_up(self._tags, self._in_zones, rows, moments, contained, self._rules, *self._period)
        self._observe(Moments(rows, moments, seconds))


def in_parts(count: int) -> Iterator[slice]:
    """Cut tags into parts that are each soon turned into Python objects, since readings wait for that."""
    return (slice(first, first + _TAGS_AT_ONCE) for first in range(0, count, _TAGS_AT_ONCE))


def by_zone(zones: Sequence[str], cells: Flags, values: Iterable[Value]) -> list[dict[str, Value]]:
    """Return a mapping for each row of `cells`. `values` has one for each true cell, row by row."""
    mappings: list[dict[str, Value]] = [{} for _ in range(len(cells))]
    rows, columns = true_cells(cells)
    for row, column, value in zip(rows.tolist(), columns.tolist(), values, strict=True):
        mappings[row][zones[column]] = value
    return mappings
