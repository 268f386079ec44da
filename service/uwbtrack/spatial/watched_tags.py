"""What the rules know of a room's tags: each one's group, when it was last heard, and its recent trail."""

from collections.abc import Mapping, Sequence

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.spatial.alert_kernel import remember
from uwbtrack.spatial.trail_kernel import SAMPLE, WATCHED_TAG, WINDOW, Trails
from uwbtrack.tracking.records import Estimates
from uwbtrack.tracking.tags import TagTable


class WatchedTags:
    """Unlike the tracker's table, this keeps the tags that are idle, and its rows never move."""

    def __init__(self) -> None:
        self._table = TagTable(WATCHED_TAG)
        self._samples = np.zeros(WINDOW, SAMPLE)
        self._numbers: dict[str, int] = {}
        self._members: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, name: object) -> bool:
        return name in self._table

    @property
    def names(self) -> list[str]:
        return self._table.names

    @property
    def states(self) -> Records:
        return self._table.states

    @property
    def trails(self) -> Trails:
        return Trails(self.states, self._samples)

    @property
    def group_count(self) -> int:
        return len(self._numbers)

    @property
    def newest_t(self) -> int:
        """The time of the room's last estimate."""
        return int(self.states["t"][self.states["seq"].argmax()]) if len(self) else 0

    def rows(self, names: Sequence[str]) -> Integers:
        return self._table.rows(names, self._add)

    def number(self, group: str | None) -> int:
        return self._numbers[group] if group else 0

    def is_in(self, tag: str, group: str | None) -> bool:
        return not group or self._members.get(tag) == self._numbers[group]

    def begin_groups(self, groups: Sequence[str]) -> None:
        """Number the groups that rules name, and empty them."""
        self._numbers, self._members = {group: number for number, group in enumerate(groups, start=1)}, {}
        for field in ("group", "silences", "compared", "indexed"):
            self.states[field] = 0

    def add_members(self, groups: Mapping[str, str]) -> None:
        self._members.update((tag, self._numbers[group]) for tag, group in groups.items())
        known = [tag for tag in groups if tag in self]
        self.states["group"][self.rows(known)] = [self._members[tag] for tag in known]

    def set_heard(self, names: Sequence[str], t_us: Integers, arrival_us: Integers, seq: Integers) -> None:
        rows = self.rows(names)
        self.states["t"][rows], self.states["arrival"][rows], self.states["seq"][rows] = t_us, arrival_us, seq

    def remember(self, estimates: Estimates) -> None:
        rows = self.rows(estimates.tag.tolist())
        remember(self.trails, rows, estimates.records)

    def _add(self, names: list[str]) -> None:
        states = np.zeros(len(names), WATCHED_TAG)
        states["group"] = [self._members.get(name, 0) for name in names]
        self._table.add(names, states)
