"""One room's tracker, kept in step with the store.

A commit stores estimates with their readings. Tracker state is checkpointed every few seconds, and after a
crash the readings since the checkpoint are tracked again, which leads to the same state.
"""

import logging
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers, Names
from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.pipeline.repeats import RepeatFinder
from uwbtrack.pipeline.zone_watch import ZoneWatch
from uwbtrack.storage import journal, tags
from uwbtrack.storage.history import named
from uwbtrack.storage.rooms import Room, read_model, save_drift
from uwbtrack.tracking.drift import Drift
from uwbtrack.tracking.loop import track_records
from uwbtrack.tracking.ordering import tracking_order
from uwbtrack.tracking.records import LATE, Estimates, Readings, take
from uwbtrack.tracking.rules import Rules, rules_for
from uwbtrack.tracking.tags import TagTable
from uwbtrack.tracking.tracker import blank_records

log = logging.getLogger(__name__)

# A checkpoint costs as much as tracking a dozen readings for each tag, and recovery what lies between two.
_READINGS_PER_TAG = 32
_FEWEST_READINGS = 10_000
_MOST_COMMITS = 500


class RoomTracker:
    """Every method works within the caller's transaction. If that fails, this object must be dropped."""

    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self.room = room
        self.seq = self._checkpoint_seq = room.checkpoint_seq
        self.unsaved_since_us: int | None = None
        self._commits = 0
        self._tags = TagTable()
        self._repeats = RepeatFinder()
        self._drift = Drift(room.drift_share, room.drift_readings, room.drifted)
        self._recover(connection)
        self._rules = _load_rules(connection, room, room.model_version)
        self._watch = self._new_watch(connection)
        self._listening_us: int | None = None

    def __len__(self) -> int:
        return len(self._tags)

    def refresh(self, connection: sa.Connection, room: Room) -> None:
        if room.model_version != self.room.model_version:
            self._rules = _load_rules(connection, room, room.model_version)
            self._drift = Drift()
        revised, self.room = room.revision != self.room.revision, room
        if revised:
            self._watch = self._new_watch(connection)

    def commit(self, connection: sa.Connection, batches: Sequence[Batch], max_tags: int | None) -> Outcome:
        readings = Readings.join([batch.readings for batch in batches])
        arrivals = np.repeat([batch.arrival_us for batch in batches], [len(batch.readings) for batch in batches])
        rows, refused = self._rows(connection, readings.tag, max_tags), set()
        if (full := rows < 0).any():
            refused = set(readings.tag[full])
            readings, arrivals, rows = readings[~full], arrivals[~full], rows[~full]
        offered, order = len(rows), tracking_order(rows, readings.t_us, arrivals)
        readings, arrivals, rows = readings[order], arrivals[order], rows[order]
        if (stored := self._repeats.find(connection, self.room, self._tags.states, rows, readings.t_us)).any():
            readings, arrivals, rows = readings[~stored], arrivals[~stored], rows[~stored]
        outcome = Outcome(self.room.id, self.room.name, refused_tags=refused, repeats=offered - len(rows))
        if len(rows):
            outcome.estimates = self._track(rows, readings, arrivals, self._rules)
            journal.append(connection, self.room.id, outcome.estimates.records)
            outcome.events = self._watch.observe(connection, self.room, rows, outcome.estimates)
            enough = max(_FEWEST_READINGS, _READINGS_PER_TAG * len(self._tags))
            if self.seq - self._checkpoint_seq >= enough or self._commits >= _MOST_COMMITS:
                self.checkpoint(connection)
        return outcome

    def checkpoint(self, connection: sa.Connection) -> None:
        if self.seq > self._checkpoint_seq:
            states = self._tags.states
            changed = take(states, states["last_seq"] > self._checkpoint_seq)
            tags.save_checkpoint(connection, self.room.id, changed, self.seq)
            save_drift(connection, self.room.id, self.room.model_version, self._drift)
            if self._drift.drifted != self.room.drifted:
                verdict = (
                    "no longer fit its model; calibrate it again" if self._drift.drifted else "fit its model again"
                )
                log.warning("the readings of room %r %s", self.room.name, verdict)
        self._checkpoint_seq, self._commits, self.unsaved_since_us = self.seq, 0, None

    def time_out(self, connection: sa.Connection, now_us: int) -> Outcome:
        self._listening_us = self._listening_us or now_us
        return Outcome(
            self.room.id,
            self.room.name,
            events=self._watch.time_out(connection, self.room, self.seq, now_us, self._listening_us),
        )

    def idle_tags(self, since_us: int) -> Flags:
        states = self._tags.states
        idle = (states["last_arrival"] < since_us) | (states["last_seq"] <= self.room.expired_seq)
        return idle & ~self._watch.occupants()

    def evict(self, connection: sa.Connection, idle: Flags) -> None:
        """Let tags leave memory. They come back from their checkpoint with their next reading."""
        self.checkpoint(connection)
        if idle.any():
            self._tags.keep(~idle)
            self._repeats, self._watch = RepeatFinder(), self._new_watch(connection)

    def _new_watch(self, connection: sa.Connection) -> ZoneWatch:
        return ZoneWatch(connection, self.room, self._tags, lambda names: self._rows(connection, names, None))

    def _rows(self, connection: sa.Connection, names: Names, max_tags: int | None) -> Integers:
        """Bring tags into memory, and return their rows, or -1 for those that the room has no space for."""

        def load(unknown: list[str]) -> None:
            tags.register(connection, self.room.name, unknown, max_tags)
            self._tags.add(*tags.load_states(connection, self.room.id, unknown))

        return self._tags.rows(names.tolist(), load)

    def _track(self, rows: Integers, readings: Readings, arrivals: Integers, rules: Rules) -> Estimates:
        estimates = Estimates(readings.tag, blank_records(readings, arrivals, self.seq, rules.version))
        misfits = track_records(self._tags.states, rows, estimates.records, rules)
        if rules.version == self.room.model_version:
            self._drift = self._drift.after(misfits, rules.drift_threshold, len(self._tags))
        self.seq += len(estimates)
        self._commits += 1
        self.unsaved_since_us = self.unsaved_since_us or int(arrivals[0])
        return estimates

    def _recover(self, connection: sa.Connection) -> None:
        for chunk in list(journal.since_checkpoint(connection, self.room)):
            for records in np.split(chunk, np.flatnonzero(np.diff(chunk["model"])) + 1):
                names = named(connection, self.room, records).tag
                readings = Readings(names, records["t_us"], records["raw_x"], records["raw_y"], records["z"])
                rules = _load_rules(connection, self.room, int(records["model"][0]))
                rows = self._rows(connection, names, None)
                self._track(rows, readings, records["arrival_us"], rules)
                # An earlier release may have made these estimates, and what it published must stand.
                live = records["status"] != LATE
                self._tags.states["latest"][rows[live]] = take(records, live)


def _load_rules(connection: sa.Connection, room: Room, version: int) -> Rules:
    model = read_model(connection, room.id, version)
    return rules_for(model, model.filter, version=version)
