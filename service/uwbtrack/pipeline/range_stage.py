"""The part of a room's tracker that takes ranges. It stores them, and hands their estimates to the rest.

It is kept in step with the store as the rest is: by a checkpoint, and by tracking the ranges after it again.
"""

import time

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, Records, take
from uwbtrack.pipeline.checkpoints import Checkpoints
from uwbtrack.pipeline.recovery import JournalTail
from uwbtrack.pipeline.repeats import RepeatFinder, find_repeated_ranges
from uwbtrack.pipeline.turns import Turn
from uwbtrack.ranging.health import update_health
from uwbtrack.ranging.loop import Tracked, track_ranges
from uwbtrack.ranging.ordering import range_order
from uwbtrack.ranging.records import Ranges, range_records
from uwbtrack.ranging.rules import RangeRules, range_rules
from uwbtrack.ranging.state import RANGE_STATE
from uwbtrack.storage import anchors, journal, range_states
from uwbtrack.storage.room_models import read_model
from uwbtrack.storage.rooms import Room, update_room
from uwbtrack.storage.streams import RANGES
from uwbtrack.tracking.tags import TagTable

_EVICTED_AT_ONCE = 1024
# A tag's state is this many times as costly to save as that of a tag which sends positions.
_STATE_WEIGHT = 6
_HEALTH_SECONDS = 1.0


class RangeStage:
    """Every method works within the caller's transaction. If that fails, this object must be dropped."""

    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self.seq = room.range_checkpoint_seq
        self.tags = TagTable(RANGE_STATE)
        self.checkpoints = Checkpoints(room.range_checkpoint_seq, _STATE_WEIGHT)
        self._repeats = RepeatFinder(RANGES)
        self._versions, self._ids = (-1, -1), dict[str, int]()
        self._rules: RangeRules | None = None
        self._health = self._saved_health = anchors.read_health(connection, room.id)
        self._health_saved_at = 0.0
        self._tail = JournalTail(connection, room, RANGES, ["model", "layout"])

    def recover(self, connection: sa.Connection, room: Room) -> bool:
        """Track some of the ranges after the checkpoint again, for the state alone. Return whether more are left."""
        if not self._tail:
            return False
        (model, layout), self.seq, names, records, newest = self._tail.take(connection)
        rows = self._rows(connection, room, names, records["tag_id"])
        if (missing := records["seq"] > self.tags.states["last_seq"][rows]).any():
            rules = self._rules_at(connection, room, (model, layout))
            self._track(rows[missing], take(records, missing), rules, newest[missing])
        return bool(self._tail)

    def commit(
        self, connection: sa.Connection, room: Room, turn: Turn, admitted: Integers, tag_ids: Integers
    ) -> tuple[Integers, Tracked | None]:
        """Track and store the `admitted` ranges of a turn. Return those that were not repeats, and what they gave."""
        assert isinstance(turn.readings, Ranges)
        ranges, arrivals = turn.readings[admitted], turn.arrivals[admitted]
        versions = room.model_version, room.anchors_version
        self._rules_at(connection, room, versions)
        ids, rows = self._anchor_ids(connection, room, ranges.anchor), self._rows(connection, room, ranges.tag, tag_ids)
        kept = np.arange(len(ranges))[range_order(rows, ranges.t_us, ids, arrivals)]
        found = rows[kept], ranges.t_us[kept], ids[kept]
        kept = kept[~find_repeated_ranges(connection, room, self._repeats, self.tags.states, *found)]
        if not len(kept):
            return kept, None
        records = range_records(ranges[kept], ids[kept], arrivals[kept])
        records["seq"] = np.arange(self.seq + 1, self.seq + 1 + len(kept))
        records["model"], records["layout"] = versions
        newest = None if turn.newest is None else turn.newest[admitted[kept]]
        tracked = self._track(rows[kept], records, self._rules_at(connection, room, versions), newest)
        self.seq += len(records)
        journal.append(connection, room.id, records, RANGES)
        update_health(self._health, records, tracked.findings)
        if time.monotonic() - self._health_saved_at >= _HEALTH_SECONDS:
            self.save_health(connection, room)
        return admitted[kept], tracked

    def checkpoint(self, connection: sa.Connection, room: Room) -> bool:
        """Begin a checkpoint, or go on with one. Return whether it has more to write."""
        return self.checkpoints.step(
            self.tags.states,
            self.seq,
            save=lambda states: range_states.save(connection, room.id, states),
            finish=lambda seq: update_room(connection, room.id, range_checkpoint_seq=seq),
        )

    def save_health(self, connection: sa.Connection, room: Room) -> None:
        if self._versions[1] == room.anchors_version:
            anchors.save_health(connection, room.id, np.flatnonzero(self._health != self._saved_health), self._health)
            self._saved_health, self._health_saved_at = self._health.copy(), time.monotonic()

    def forget(self, tag_ids: list[int]) -> None:
        self.checkpoints.abandon()
        self.tags.remove(np.flatnonzero(np.isin(self.tags.states["tag_id"], tag_ids)))
        self._repeats = RepeatFinder(RANGES)

    def evict(self, room: Room, idle_since_us: int) -> bool:
        """Let some idle tags leave memory, and return whether more may."""
        if self.checkpoints.in_progress:
            return False
        states = self.tags.states
        is_idle = (states["last_arrival"] < idle_since_us) | (states["last_seq"] <= room.range_expired_seq)
        if len(idle := np.flatnonzero(is_idle & (states["last_seq"] <= self.checkpoints.seq))):
            self.tags.remove(idle[-_EVICTED_AT_ONCE:])
            self._repeats = RepeatFinder(RANGES)
        return len(idle) > _EVICTED_AT_ONCE

    def _track(self, rows: Integers, records: Records, rules: RangeRules, newest: Integers | None) -> Tracked:
        self.checkpoints.count_commit(int(records["arrival_us"][0]))
        return track_ranges(self.tags.states, rows, records, rules, newest)

    def _rows(self, connection: sa.Connection, room: Room, names: Names, tag_ids: Integers) -> Integers:
        def load(unknown: list[str]) -> None:
            ids = dict(zip(names.tolist(), tag_ids.tolist(), strict=True))
            self.tags.add(unknown, range_states.load(connection, room.id, np.array([ids[name] for name in unknown])))

        return self.tags.rows(names.tolist(), load)

    def _anchor_ids(self, connection: sa.Connection, room: Room, names: Names) -> Integers:
        if unknown := set(names.tolist()) - self._ids.keys():
            # They were accepted for a room of the same name, which was then deleted and made again.
            anchors.register(connection, room.name, sorted(unknown))
            self._rules = None
            self._rules_at(connection, room, self._versions)
        return np.fromiter(map(self._ids.__getitem__, names.tolist()), np.int64, len(names))

    def _rules_at(self, connection: sa.Connection, room: Room, versions: tuple[int, int]) -> RangeRules:
        if self._rules is None or versions != self._versions:
            self._versions, self._ids = versions, anchors.anchor_ids(connection, room.id)
            model, layout = (
                read_model(connection, room.id, versions[0]),
                anchors.read_anchors(connection, room.id, versions[1]),
            )
            self._rules = range_rules(model, layout, self._ids, model.filter)
            self._health = anchors.read_health(connection, room.id)
            self._saved_health = self._health.copy()
        return self._rules
