"""A room's rules, kept in step with the store. Alerts commit with the estimates that caused them.

All that a rule remembers is its open alerts, which are stored, and what can be read again from the stored estimates.
So after a crash, or after any change to the room, the rules are simply set up anew.
"""

from collections import deque
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.pipeline.zone_watch import ZoneWatch
from uwbtrack.spatial.motion_alerts import MotionAlerts
from uwbtrack.spatial.occupancy_alerts import OccupancyAlerts
from uwbtrack.spatial.rules import Alert, Transition, groups_of
from uwbtrack.spatial.silence_alerts import SilenceAlerts
from uwbtrack.spatial.trail_kernel import WINDOW
from uwbtrack.spatial.watched_tags import WatchedTags
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import alerts, rules, tag_details, tags
from uwbtrack.storage.extents import Extent
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.walks import Labeller
from uwbtrack.storage.windows import read_window
from uwbtrack.tracking.records import Estimates
from uwbtrack.tracking.tags import TagTable

_ROWS_AT_ONCE, _ALERTS_AT_ONCE, _ESTIMATES_AT_ONCE = 2000, 500, 2**14

# Each is given the room's last `seq`, and returns whether it has more to do.
_Step = Callable[[sa.Connection, Room, int], bool]


class _Evaluators(NamedTuple):
    motion: MotionAlerts
    silence: SilenceAlerts
    occupancy: OccupancyAlerts


class RuleWatch:
    """`restore` must have finished before anything else is asked of it."""

    def __init__(self, connection: sa.Connection, room: Room, in_memory: TagTable, zones: ZoneWatch) -> None:
        self._in_memory, self._zones = in_memory, zones
        self._tags: WatchedTags | None = None
        self.revise(connection, room, forget=True)

    @property
    def is_needed(self) -> bool:
        return bool(self._evaluators or self._steps or self._outdated)

    def revise(self, connection: sa.Connection, room: Room, forget: bool) -> None:
        """Begin to set the rules up again. With `forget`, the tags and their trails are read again too."""
        self._rules = rules.read_rules(connection, room.id)
        self._groups = sorted({group for rule in self._rules.values() for group in groups_of(rule)})
        self._evaluators: _Evaluators | None = None
        self._outdated: deque[Transition] = deque()
        self._is_settled = False
        self._after_id, self._after_seq, self._after_tag, self._after_alert = -1, 0, "", alerts.FIRST_KEY
        if not self._rules and not alerts.open_after(connection, room.id, alerts.FIRST_KEY, 1):
            self._tags, self._steps = None, deque[_Step]()
            return
        steps: list[_Step] = [self._read_groups, self._read_alerts]
        if forget or self._tags is None or self._read_tags in self._steps or self._read_trails in self._steps:
            self._tags, steps = WatchedTags(), [self._read_tags, self._read_trails, *steps]
        self._tags.begin_groups(self._groups)
        self._steps = deque(steps)

    def restore(self, connection: sa.Connection, room: Room, seq: int) -> bool:
        """Read some of what the rules need. Return whether there is more."""
        while self._steps:
            if self._steps[0](connection, room, seq):
                return True
            self._steps.popleft()
        return False

    def settle(self, connection: sa.Connection, room: Room, seq: int) -> tuple[list[Alert], bool]:
        """Clear some of the alerts that a change has outdated. Also return whether more must be, before all else."""
        if self._is_settled or not self._evaluators or self._tags is None:
            return [], False
        t_us, outdated = self._tags.newest_t, self._outdated
        found = [
            alert._replace(raised=False, seq=seq, t_us=max(alert.t_us, t_us), reason="changed", value=None)
            for alert in (outdated.popleft() for _ in range(min(len(outdated), _ALERTS_AT_ONCE)))
        ]
        if not outdated:
            found += self._evaluators.occupancy.settle(seq, t_us)
            self._is_settled = True
            if not self._rules:
                self._evaluators = self._tags = None
        return alerts.append(connection, room.id, found), bool(outdated)

    def observe(self, estimates: Estimates, events: Sequence[Event]) -> list[Transition]:
        """The caller must store the result."""
        if not self._evaluators or self._tags is None:
            return []
        rows = self._tags.rows(estimates.tag.tolist())
        found = self._evaluators.silence.observe(rows, estimates.records)
        found += self._evaluators.motion.observe(rows, estimates.records) + self._evaluators.occupancy.observe(events)
        return sorted(found, key=attrgetter("seq"))

    def time_out(
        self, connection: sa.Connection, room: Room, seq: int, now_us: int, listening_us: int, events: Sequence[Event]
    ) -> tuple[list[Alert], bool]:
        """Raise and clear some of the alerts that silence causes. Also return whether there may be more."""
        if not self._evaluators or self._tags is None:
            return [], False
        found = self._evaluators.occupancy.observe(events)
        for evaluator in self._evaluators.motion, self._evaluators.silence:
            found += evaluator.time_out(now_us, listening_us, room.expired_seq, seq, _ALERTS_AT_ONCE)
        if len(found) < _ALERTS_AT_ONCE and len(self._tags) > 2 * room.tag_count + _ROWS_AT_ONCE:
            self.revise(connection, room, forget=True)  # Most of its tags have expired.
        return alerts.append(connection, room.id, found), len(found) >= _ALERTS_AT_ONCE

    def _read_tags(self, connection: sa.Connection, room: Room, _: int) -> bool:
        assert self._tags is not None
        page = tags.heard_after(connection, room.id, self._after_id, _ROWS_AT_ONCE)
        if newer := [at for at, name in enumerate(page.names) if name in self._in_memory]:
            rows, states = self._in_memory.rows([page.names[at] for at in newer], len), self._in_memory.states
            page.t_us[newer], page.seq[newer] = states["latest"]["t_us"][rows], states["last_seq"][rows]
            page.arrival_us[newer] = states["last_arrival"][rows]
        self._tags.set_heard(page.names, page.t_us, page.arrival_us, page.seq * (page.arrival_us > 0))
        self._after_id = int(page.ids.max(initial=-1))
        return len(page.names) == _ROWS_AT_ONCE

    def _read_trails(self, connection: sa.Connection, room: Room, seq: int) -> bool:
        assert self._tags is not None
        after = max(self._after_seq, seq - WINDOW)
        self._after_seq = min(seq, after + _ESTIMATES_AT_ONCE)
        window = read_window(connection, room, Extent(), after, self._after_seq)
        self._tags.remember(Labeller().label(connection, room, window).as_estimates())
        return self._after_seq < seq

    def _read_groups(self, connection: sa.Connection, room: Room, _: int) -> bool:
        assert self._tags is not None
        page = tag_details.members_after(connection, room.id, self._groups, self._after_tag, _ROWS_AT_ONCE)
        self._tags.add_members(dict(page))
        self._after_tag = page[-1][0] if page else ""
        return len(page) == _ROWS_AT_ONCE

    def _read_alerts(self, connection: sa.Connection, room: Room, seq: int) -> bool:
        assert self._tags is not None
        self._evaluators = self._evaluators or _Evaluators(
            MotionAlerts(self._rules, self._zones.zones, self._tags, seq),
            SilenceAlerts(self._rules, self._tags),
            OccupancyAlerts(self._rules, self._tags, self._zones.occupants),
        )
        page = alerts.open_after(connection, room.id, self._after_alert, _ALERTS_AT_ONCE)
        self._outdated += (alert for alert in page if not any(evaluator.adopt(alert) for evaluator in self._evaluators))
        self._after_alert = alerts.key_of(page[-1]) if page else alerts.FIRST_KEY
        return len(page) == _ALERTS_AT_ONCE
