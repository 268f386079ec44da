"""One room's tracker, kept in step with the store.

A commit stores estimates with their readings. Tracker state is checkpointed every few seconds, and after a
crash the readings since the checkpoint are tracked again, which leads to the same state. Whatever grows with the
number of tags is done a step at a time, because other rooms wait for each step.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, Records, take
from uwbtrack.pipeline.batches import Outcome
from uwbtrack.pipeline.checkpoints import Checkpoints
from uwbtrack.pipeline.drift_watch import DriftWatch
from uwbtrack.pipeline.range_stage import RangeStage
from uwbtrack.pipeline.recent_erasures import RecentErasures
from uwbtrack.pipeline.recovery import JournalTail
from uwbtrack.pipeline.reference_watch import ReferenceWatch
from uwbtrack.pipeline.repeats import RepeatFinder
from uwbtrack.pipeline.rule_watch import RuleWatch
from uwbtrack.pipeline.turns import Turn
from uwbtrack.pipeline.zone_watch import ZoneChanges, ZoneWatch
from uwbtrack.ranging.records import Ranges
from uwbtrack.spatial.rules import Transition
from uwbtrack.storage import alerts, journal, tags
from uwbtrack.storage.room_models import read_model
from uwbtrack.storage.rooms import Room, update_room
from uwbtrack.storage.streams import ESTIMATES
from uwbtrack.tracking.loop import blank_records, track_records
from uwbtrack.tracking.ordering import are_new_and_in_order, newest_in_batch, tracking_order
from uwbtrack.tracking.records import Estimates, Readings
from uwbtrack.tracking.rules import Rules, rules_for
from uwbtrack.tracking.tags import TagTable, adopt_estimates

_EVICTED_AT_ONCE = 4096


class _TrackedTurn(NamedTuple):
    """A turn's estimates, their rows of the tag table, and each one's tag's last time in its batch."""

    rows: Integers
    estimates: Estimates
    newest: Integers


class UnsavedTurn(NamedTuple):
    """A turn's estimates, and what they caused."""

    estimates: Estimates
    zones: ZoneChanges
    transitions: list[Transition]


class RoomTracker:
    """All methods but `track_ahead` work within the caller's transaction. If that fails, drop this object."""

    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self.room = room
        self.seq = room.checkpoint_seq
        self.tags = TagTable()
        self.checkpoints = Checkpoints(room.checkpoint_seq)
        self._repeats = RepeatFinder()
        self._drift = DriftWatch(room)
        self._rules = _load_rules(connection, room, room.model_version)
        self._watch = ZoneWatch(connection, room, self.tags)
        self._references = ReferenceWatch(connection, room)
        self._tail = JournalTail(connection, room, ESTIMATES, ["model"])
        self.ranges = RangeStage(connection, room)
        self._alerts = RuleWatch(connection, room, self.tags, self._watch)
        self._erased = RecentErasures(connection, room)

    def refresh(self, connection: sa.Connection, room: Room) -> None:
        if room.model_version != self.room.model_version:
            self._rules = _load_rules(connection, room, room.model_version)
            self._drift = DriftWatch(room)
        if erased := room.erased_tags != self.room.erased_tags:
            self._erased = RecentErasures(connection, room)
            self._forget(self._erased.tag_ids)
        if room.revision != self.room.revision:
            self._watch.revise(connection, room)
            self._alerts.revise(connection, room, forget=erased)
            self._references = ReferenceWatch(connection, room)
        self.room = room

    def recover(self, connection: sa.Connection, outcomes: list[Outcome]) -> bool:
        """Take a step toward the state that was last committed. Return whether more must come before all else.

        A change to the rules may raise or clear alerts here, which are added to `outcomes`.
        """
        if self._tail:
            self._track_again(connection)
        if self._tail or self.ranges.recover(connection, self.room):
            return True
        if self._watch.restore(connection, self.room, lambda names: self._rows(connection, names, None)):
            return True
        if self._alerts.restore(connection, self.room, self.seq):
            return True
        settled, more = self._alerts.settle(connection, self.room, self.seq)
        if settled:
            outcomes.append(Outcome(self.room.id, self.room.name, alerts=settled))
        return more

    def commit(self, connection: sa.Connection, turn: Turn, max_tags: int | None, listening_us: int) -> Outcome:
        """Track and store a turn's readings or ranges, and tell its jobs which were refused or were repeats."""
        if unsaved := self.track_ahead(turn, listening_us):
            return self.store(connection, unsaved)
        if self._erased and not len((turn := self._erased.left_out_of(turn)).readings):
            return Outcome(self.room.id, self.room.name)
        all_rows = self._rows(connection, turn.readings.tag, max_tags)
        self._watch.add_new_tags()
        admitted = np.flatnonzero(all_rows >= 0)
        if from_ranges := isinstance(turn.readings, Ranges):
            kept, made = self._from_ranges(connection, turn, all_rows, admitted)
        else:
            kept, made = self._from_readings(connection, turn, all_rows, admitted)
        if len(kept) < len(all_rows):
            turn.account_for_dropped(admitted, kept)
        outcome = Outcome(self.room.id, self.room.name)
        if made:
            outcome = self.store(connection, self._apply_zones_and_rules(made, listening_us), from_ranges)
        outcome.ranges = len(kept) * from_ranges
        return outcome

    def track_ahead(self, turn: Turn, listening_us: int) -> UnsavedTurn | None:
        """Track a turn outside any transaction, if that takes no question to the store. Otherwise change nothing.

        Nothing but more of these may come before `store` has been given the result.
        """
        readings = turn.readings
        if self._erased or not isinstance(readings, Readings):
            return None
        if (rows := self.tags.known_rows(readings.tag.tolist())) is None:
            return None
        if not are_new_and_in_order(self.tags.states, rows, readings.t_us):
            return None
        self._watch.add_new_tags()
        self._repeats.note_stored(rows, readings.t_us)
        return self._apply_zones_and_rules(self._track_new(rows, readings, turn.arrivals, turn.newest), listening_us)

    def store(self, connection: sa.Connection, turn: UnsavedTurn, from_ranges: bool = False) -> Outcome:
        room = self.room
        journal.append(connection, room.id, turn.estimates.records, from_ranges=from_ranges)
        self._references.observe(connection, turn.estimates)
        events = turn.zones.save(connection, room.id)
        return Outcome(room.id, room.name, turn.estimates, events, alerts.append(connection, room.id, turn.transitions))

    @property
    def is_needed(self) -> bool:
        return any(map(len, self.tables)) or self._alerts.is_needed

    @property
    def tables(self) -> list[TagTable]:
        return [self.tags, self.ranges.tags]

    @property
    def needs_checkpoint(self) -> bool:
        """Whether so much has come since the last one that it should not wait."""
        return any(part.checkpoints.is_due_by_volume(part.seq, len(part.tags)) for part in (self, self.ranges))

    def checkpoint(self, connection: sa.Connection, now_us: int, longest_us: int, closing: bool) -> bool:
        """Begin a checkpoint if one is due, or go on with one. Return whether there is more to write."""
        more, ranges = False, self.ranges
        ranges.save_health(connection, self.room)
        if closing or ranges.checkpoints.is_due(ranges.seq, len(ranges.tags), now_us, longest_us):
            more = ranges.checkpoint(connection, self.room)
        if closing or self.checkpoints.is_due(self.seq, len(self.tags), now_us, longest_us):
            save = partial(tags.save_states, connection, self.room.id)
            more |= self.checkpoints.step(
                self.tags.states, self.seq, save, partial(self._finish_checkpoint, connection)
            )
        return more or (closing and any(part.checkpoints.seq < part.seq for part in (self, ranges)))

    def time_out(self, connection: sa.Connection, now_us: int, listening_us: int) -> tuple[Outcome, bool]:
        """Act on some of the silence up to a time before which every batch has had its turn. Say if there is more."""
        self._erased.confirm(connection, now_us)
        events, more_events = self._watch.time_out(connection, self.room, self.seq, now_us, listening_us)
        due, more_alerts = self._alerts.time_out(connection, self.room, self.seq, now_us, listening_us, events)
        return Outcome(self.room.id, self.room.name, events=events, alerts=due), more_events or more_alerts

    def evict(self, idle_since_us: int) -> bool:
        """Let some idle tags leave memory, and return whether more may. They come back from their checkpoint."""
        return self.ranges.evict(self.room, idle_since_us) | self._evict(idle_since_us)

    def _evict(self, idle_since_us: int) -> bool:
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

    def _forget(self, tag_ids: list[int]) -> None:
        self.checkpoints.abandon()
        self._watch.add_new_tags()
        self._watch.move_tags(*self.tags.remove(np.flatnonzero(np.isin(self.tags.states["tag_id"], tag_ids))))
        self._repeats = RepeatFinder()
        self.ranges.forget(tag_ids)

    def _from_readings(
        self, connection: sa.Connection, turn: Turn, all_rows: Integers, admitted: Integers
    ) -> tuple[Integers, _TrackedTurn | None]:
        assert isinstance(turn.readings, Readings)
        kept = admitted[tracking_order(all_rows[admitted], turn.readings.t_us[admitted], turn.arrivals[admitted])]
        stored = self._repeats.find(connection, self.room, self.tags.states, all_rows[kept], turn.readings.t_us[kept])
        if not len(kept := kept[~stored]):
            return kept, None
        newest = None if turn.newest is None else turn.newest[kept]
        return kept, self._track_new(all_rows[kept], turn.readings[kept], turn.arrivals[kept], newest)

    def _track_new(
        self, rows: Integers, readings: Readings, arrivals: Integers, newest: Integers | None
    ) -> _TrackedTurn:
        records = blank_records(readings, arrivals, self.seq, self._rules.version)
        newest = newest_in_batch(rows, records, len(self.tags)) if newest is None else newest
        self._track(rows, estimates := Estimates(readings.tag, records), newest, self._rules)
        self.seq += len(records)
        return _TrackedTurn(rows, estimates, newest)

    def _from_ranges(
        self, connection: sa.Connection, turn: Turn, all_rows: Integers, admitted: Integers
    ) -> tuple[Integers, _TrackedTurn | None]:
        tag_ids = self.tags.states["tag_id"][all_rows[admitted]]
        kept, tracked = self.ranges.commit(connection, self.room, turn, admitted, tag_ids)
        if tracked is None or not len(tracked.estimates):
            return kept, None
        # Late ranges may give a time for which the tag has an estimate already, and it never has two.
        rows, t = all_rows[kept[tracked.sources]], tracked.estimates["t_us"]
        new = np.sort(np.arange(len(t))[tracking_order(rows, t, tracked.estimates["arrival_us"])])
        if not len(new := new[~self._repeats.find(connection, self.room, self.tags.states, rows[new], t[new])]):
            return kept, None
        rows, records, sources = rows[new], take(tracked.estimates, new), kept[tracked.sources[new]]
        records["seq"] = np.arange(self.seq + 1, self.seq + 1 + len(records))
        self._adopt(rows, records)
        self.seq += len(records)
        newest = newest_in_batch(rows, records, len(self.tags)) if turn.newest is None else turn.newest[sources]
        return kept, _TrackedTurn(rows, Estimates(turn.readings.tag[sources], records), newest)

    def _apply_zones_and_rules(self, turn: _TrackedTurn, listening_us: int) -> UnsavedTurn:
        rows, estimates, newest = turn
        zones = self._watch.observe(self.room, rows, estimates, newest, listening_us, self._rules.max_gap_us)
        if zones.events:  # The room is not read again before a turn that is tracked ahead.
            self.room = self.room._replace(last_event_id=zones.events[-1].id)
        return UnsavedTurn(estimates, zones, self._alerts.observe(estimates, zones.events))

    def _adopt(self, rows: Integers, records: Records) -> None:
        adopt_estimates(self.tags.states, rows, records)
        self.checkpoints.count_commit(int(records["arrival_us"][0]))

    def _finish_checkpoint(self, connection: sa.Connection, seq: int) -> None:
        update_room(connection, self.room.id, checkpoint_seq=seq)
        self._drift.save(connection, self.room, self.seq)

    def _rows(self, connection: sa.Connection, names: Names, max_tags: int | None) -> Integers:
        """Bring tags into memory, and return their rows, or -1 for those that the room has no space for."""

        def load(unknown: list[str]) -> None:
            self.tags.add(*tags.load_or_register(connection, self.room, unknown, max_tags, len(self.tags)))

        return self.tags.rows(names.tolist(), load)

    def _track(self, rows: Integers, estimates: Estimates, newest: Integers, rules: Rules) -> None:
        noise_nis = track_records(self.tags.states, rows, estimates.records, rules, newest=newest)
        self._drift.observe(noise_nis, rules, len(self.tags))
        self.checkpoints.count_commit(int(estimates.records["arrival_us"][0]))

    def _track_again(self, connection: sa.Connection) -> None:
        (version,), self.seq, names, records, newest = self._tail.take(connection)
        rows, stored = self._rows(connection, names, None), Estimates(names, records)
        # A checkpoint takes time, so a tag's stored state may already hold readings from after its `seq`.
        missing = records["seq"] > self.tags.states["last_seq"][rows]
        if (own := missing & ~journal.are_from_ranges(connection, self.room.id, records["seq"])).any():
            rules = self._rules if version == self._rules.version else _load_rules(connection, self.room, version)
            self._track(rows[own], stored[own], newest[own], rules)
        if missing.any():
            # Ranges or an earlier release may have made these estimates, and what was published must stand.
            self._adopt(rows[missing], take(records, missing))


def _load_rules(connection: sa.Connection, room: Room, version: int) -> Rules:
    model = read_model(connection, room.id, version)
    return rules_for(model, model.filter, version=version)
