"""Each tag's distance over a period, and its time and visits in each zone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records, true_cells
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.totals_kernel import MOMENT, TAG_TOTALS, ZONE_TOTALS, add_up
from uwbtrack.spatial.zones import DEFAULT_SLEEP, Zone
from uwbtrack.tracking.ordering import tracks_in_order
from uwbtrack.tracking.records import RECORD, SECOND, Estimates, opaque
from uwbtrack.tracking.tags import TagTable

MOMENT_US = SECOND // 2

_LONGEST_MARGIN = 86_400


class Stay(NamedTuple):
    seconds: float
    visits: int


class Total(NamedTuple):
    distance: float
    seconds: float
    zones: dict[str, Stay]


class Moments(NamedTuple):
    """Half-second means, a tag at a time, each with its tag's row and the seconds that it stands for."""

    rows: Integers
    records: Records
    seconds: Floats


class Totals:
    """Takes estimates in `seq` order. Late ones are no part of a track, and are passed over."""

    def __init__(self, zones: Mapping[str, Zone], start_us: int = -(2**61), end_us: int = 2**61) -> None:
        self._zones, self._period = zones, (start_us, end_us)
        self._rules = rules_of_zones(list(zones.values()))
        self.tags = TagTable(TAG_TOTALS)
        self._in_zones = np.zeros((0, len(zones)), ZONE_TOTALS)

    @property
    def margin_us(self) -> int:
        """How far beyond each end of the period estimates are needed, for the tags that sleep across it."""
        longest = max([DEFAULT_SLEEP, *(zone.timeout_at_rest for zone in self._zones.values())])
        return round(min(longest, _LONGEST_MARGIN) * SECOND)

    def add(self, estimates: Estimates) -> Moments | None:
        if not len(order := tracks_in_order(estimates.records)):
            return None
        # Half-second means take most of the jitter out, and most of the work.
        ids, t = (estimates.records[name][order] for name in ("tag_id", "t_us"))
        new_tag, slots = np.diff(ids, prepend=-1) != 0, t // MOMENT_US
        starts = np.flatnonzero(new_tag | (np.diff(slots, prepend=0) != 0))
        counts, moments = np.diff(starts, append=len(order)), np.empty(len(starts), MOMENT)
        moments["t_us"] = slots[starts] * MOMENT_US + np.add.reduceat(t % MOMENT_US, starts) // counts
        for name in ("x", "y", "vx", "vy", "r95"):
            moments[name] = np.add.reduceat(estimates.records[name][order], starts) / counts
        rows = self.tags.rows(estimates.tag[order[new_tag]].tolist(), self._add_tags)[np.cumsum(new_tag[starts]) - 1]
        contained = contain(self._rules, moments)
        seconds = add_up(self.tags.states, self._in_zones, rows, moments, contained, self._rules, *self._period)
        return Moments(rows, moments, seconds)

    def result(self) -> dict[str, Total]:
        """Return the totals of the tags that were heard in the period, or slept through some of it."""
        totals, zones, in_zones = list[Total](), list(self._zones), self._in_zones[: len(self.tags)]
        for distance, seconds, rest in self.tags.states[["distance", "seconds", "rest"]].tolist():
            totals.append(Total(round(distance and distance + rest, 2), round(seconds, 1), {}))
        cells = true_cells((in_zones["seconds"] > 0) | (in_zones["visits"] > 0))
        stays = in_zones[cells][["seconds", "visits"]].tolist()
        for row, zone, (seconds, visits) in zip(cells[0].tolist(), cells[1].tolist(), stays, strict=True):
            totals[row].zones[zones[zone]] = Stay(round(seconds, 1), visits)
        present = np.flatnonzero(self.tags.states["is_in_period"] | (self.tags.states["seconds"] > 0)).tolist()
        return {self.tags.names[row]: totals[row] for row in sorted(present, key=self.tags.names.__getitem__)}

    def _add_tags(self, names: list[str]) -> None:
        self.tags.add(names, np.zeros(len(names), TAG_TOTALS))
        if len(self.tags) > len(self._in_zones):
            smaller, self._in_zones = self._in_zones, np.zeros((2 * len(self.tags), len(self._zones)), ZONE_TOTALS)
            opaque(self._in_zones)[: len(smaller)] = opaque(smaller)


def summed(totals: list[Total]) -> Total:
    zones: dict[str, Stay] = {}
    for total in totals:
        for zone, stay in total.zones.items():
            seconds, visits = zones.get(zone, (0.0, 0))
            zones[zone] = Stay(round(seconds + stay.seconds, 1), visits + stay.visits)
    distance, seconds = sum(total.distance for total in totals), sum(total.seconds for total in totals)
    return Total(round(distance, 2), round(seconds, 1), dict(sorted(zones.items())))


def warm_kernel() -> None:
    """Compiling it later would take the interpreter from readings for seconds."""
    Totals({}).add(Estimates(np.array(["warm"], dtype=object), np.zeros(1, RECORD)))
