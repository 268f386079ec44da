"""One room's tracker, kept in step with the store.

A commit stores estimates with their readings. Tracker state is checkpointed every few seconds, and after a
crash the readings since the checkpoint are tracked again, which leads to the same state. Whatever grows with the
number of tags is done a step at a time, because other rooms wait for each step.
"""

import logging

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names
from uwbtrack.pipeline.batches import Outcome
from uwbtrack.pipeline.checkpoints import Checkpoints
from uwbtrack.pipeline.reference_watch import ReferenceWatch
from uwbtrack.pipeline.repeats import RepeatFinder
from uwbtrack.pipeline.turns import Turn
from uwbtrack.pipeline.zone_watch import ZoneWatch
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import journal, tags
from uwbtrack.storage.history import named
from uwbtrack.storage.rooms import Room, read_model
from uwbtrack.tracking.drift import Drift
from uwbtrack.tracking.loop import track_records
from uwbtrack.tracking.ordering import newest_in_batch, tracking_order
from uwbtrack.tracking.records import LATE, Estimates, join_records, take
from uwbtrack.tracking.rules import Rules, rules_for
from uwbtrack.tracking.tags import TagTable
from uwbtrack.tracking.tracker import blank_records

log = logging.getLogger(__name__)

_RECOVERED_AT_ONCE = 2048
_EVICTED_AT_ONCE = 4096


class RoomTracker:
    """Every method works within the caller's transaction. If that fails, this object must be dropped."""

    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self.room = room
        self.seq = room.checkpoint_seq
        self.tags = TagTable()
        self.checkpoints = Checkpoints(room.checkpoint_seq)
        self._repeats = RepeatFinder()
        self._drift = Drift(room.drift_share, room.drift_readings, room.drifted)
        self._rules = _load_rules(connection, room, room.model_version)
        self._watch = ZoneWatch(connection, room, self.tags)
        self._references = ReferenceWatch(connection, room)
        self._unrecovered = records = join_records(journal.since_checkpoint(connection, room))
        ids, rows = np.unique(records["tag_id"], return_inverse=True)
        self._unrecovered_newest = newest_in_batch(rows, records, len(ids))

    def refresh(self, connection: sa.Connection, room: Room) -> None:
        if room.model_version != self.room.model_version:
            self._rules = _load_rules(connection, room, room.model_version)
            self._drift = Drift()
        if room.revision != self.room.revision:
            self._watch.revise(connection, room)
            self._references = ReferenceWatch(connection, room)
        self.room = room

    def recover(self, connection: sa.Connection) -> bool:
        """Take a step toward the state that was last committed. Return whether more must come before all else."""
        if len(self._unrecovered):
            self._track_again(connection)
        if len(self._unrecovered):
            return True
        return self._watch.restore(connection, self.room, lambda names: self._rows(connection, names, None))

    def commit(self, connection: sa.Connection, turn: Turn, max_tags: int | None, listening_us: int) -> Outcome:
        """Track and store a turn's readings, and tell its jobs which were refused or were repeats."""
        all_rows = self._rows(connection, turn.readings.tag, max_tags)
        self._watch.add_new_tags()
        kept = admitted = np.flatnonzero(all_rows >= 0)
        kept = kept[tracking_order(all_rows[kept], turn.readings.t_us[kept], turn.arrivals[kept])]
        stored = self._repeats.find(connection, self.room, self.tags.states, all_rows[kept], turn.readings.t_us[kept])
        kept = kept[~stored]
        if len(kept) < len(all_rows):
            _account_for_dropped(turn, admitted, kept)
        outcome = Outcome(self.room.id, self.room.name)
        if len(kept):
            rows, readings = all_rows[kept], turn.readings[kept]
            records = blank_records(readings, turn.arrivals[kept], self.seq, self._rules.version)
            newest = newest_in_batch(rows, records, len(self.tags)) if turn.newest is None else turn.newest[kept]
            outcome.estimates = estimates = Estimates(readings.tag, records)
            self._track(rows, estimates, newest, self._rules)
            self.seq += len(records)
            journal.append(connection, self.room.id, records)
            self._references.observe(connection, estimates)
            outcome.events = self._watch.observe(
                connection, self.room, rows, estimates, newest, listening_us, self._rules.max_gap_us
            )
        return outcome

    def checkpoint(self, connection: sa.Connection) -> bool:
        """Begin a checkpoint, or go on with one. Return whether it has more to write."""
        if self.checkpoints.step(connection, self.room, self.tags.states, self.seq, self._drift):
            return True
        if self._drift.drifted != self.room.drifted:
            verdict = "no longer fit its model; calibrate it again" if self._drift.drifted else "fit its model again"
            log.warning("the readings of room %r %s", self.room.name, verdict)
        return False

    def time_out(self, connection: sa.Connection, now_us: int, listening_us: int) -> tuple[list[Event], bool]:
        return self._watch.time_out(connection, self.room, self.seq, now_us, listening_us)

    def evict(self, idle_since_us: int) -> bool:
        """Let some idle tags leave memory, and return whether more may. They come back from their checkpoint."""
        if self.checkpoints.in_progress:
            return False
        states = self.tags.states
        idle = np.flatnonzero((states["last_arrival"] < idle_since_us) | (states["last_seq"] <= self.room.expired_seq))
        if not len(idle):
            return False
        idle = idle[(states["last_seq"][idle] <= self.checkpoints.seq) & ~self._watch.are_occupants(idle)]
        if len(idle):
            self._watch.move_tags(*self.tags.remove(idle[-_EVICTED_AT_ONCE:]))
            self._repeats = RepeatFinder()
        return len(idle) > _EVICTED_AT_ONCE

    def _rows(self, connection: sa.Connection, names: Names, max_tags: int | None) -> Integers:
        """Bring tags into memory, and return their rows, or -1 for those that the room has no space for."""

        def load(unknown: list[str]) -> None:
            self.tags.add(*tags.load_or_register(connection, self.room, unknown, max_tags, len(self.tags)))

        return self.tags.rows(names.tolist(), load)

    def _track(self, rows: Integers, estimates: Estimates, newest: Integers, rules: Rules) -> None:
        misfits = track_records(self.tags.states, rows, estimates.records, rules, newest=newest)
        if rules.version == self.room.model_version:
            self._drift = self._drift.after(misfits, rules.drift_threshold, len(self.tags))
        self.checkpoints.count_commit(int(estimates.records["arrival_us"][0]))

    def _track_again(self, connection: sa.Connection) -> None:
        versions = self._unrecovered["model"][:_RECOVERED_AT_ONCE]
        version, count = int(versions[0]), int(np.argmax(versions != versions[0])) or len(versions)
        stored, newest = named(connection, self.room, self._unrecovered[:count]), self._unrecovered_newest[:count]
        self._unrecovered, self._unrecovered_newest = self._unrecovered[count:], self._unrecovered_newest[count:]
        self.seq = int(stored.records["seq"][-1])
        rows = self._rows(connection, stored.tag, None)
        # A checkpoint takes time, so a tag's stored state may already hold readings from after its `seq`.
        missing = stored.records["seq"] > self.tags.states["last_seq"][rows]
        stored, rows = stored[missing], rows[missing]
        if len(stored):
            rules = self._rules if version == self._rules.version else _load_rules(connection, self.room, version)
            self._track(rows, stored[np.arange(len(stored))], newest[missing], rules)
            # An earlier release may have made these estimates, and what it published must stand.
            live = stored.records["status"] != LATE
            self.tags.states["latest"][rows[live]] = take(stored.records, live)
        if not len(self._unrecovered):
            self._unrecovered, self._unrecovered_newest = self._unrecovered.copy(), self._unrecovered_newest.copy()


def _account_for_dropped(turn: Turn, admitted: Integers, kept: Integers) -> None:
    dropped = np.delete(np.arange(len(turn.arrivals)), kept)
    refused = ~np.isin(dropped, admitted)
    for job in turn.jobs:
        own = turn.arrivals[dropped] == job.batch.arrival_us
        job.refused_tags.update(turn.readings.tag[dropped[own & refused]])
        job.repeats += int(np.count_nonzero(own & ~refused))


def _load_rules(connection: sa.Connection, room: Room, version: int) -> Rules:
    model = read_model(connection, room.id, version)
    return rules_for(model, model.filter, version=version)
