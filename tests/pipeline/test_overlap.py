"""Batches that are tracked while the commit before them syncs."""

import threading
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import eventually
from tests.support.site import NEAR, alerts_of, set_up
from tests.support.store import Store, crowd
from uwbtrack import Tracker
from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline import overlap, writer
from uwbtrack.pipeline.batches import Batch
from uwbtrack.pipeline.overlap import commit_overlapped
from uwbtrack.pipeline.room import RoomTracker
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.turns import Job, RoomQueue
from uwbtrack.storage import erasures, events, journal

GROUPS = {f"tag-{number:02}": ("trucks", "people")[number % 2] for number in range(1, 21)}


@pytest.fixture(autouse=True)
def _no_tidying_in_between(monkeypatch):
    monkeypatch.setattr(writer.StoreWriter, "needs_tidying", False)


class Feeder:
    """Stands for the syncer. As each sync begins, the next batch arrives."""

    def __init__(self, store, batches):
        self.store, self.batches = store, list(batches)
        self.acknowledged, self.calls = [], 0

    def add_next(self):
        if self.batches:
            self.store.now += 1000
            self.store.writer.add(Job(Batch("r", self.batches.pop(0), self.store.now)))

    def submit(self, sync):
        self.add_next()
        return self.thread.submit(sync)

    def report(self, commit, _):
        stored = self.store.read(journal.last_seq)
        assert all(o.estimates.records["seq"][-1] <= stored for o in commit.outcomes if o.estimates)
        self.acknowledged += commit.finished

    def run(self):
        with WorkThread("syncer") as self.thread:
            while self.store.writer.has_batches or self.add_next() or self.store.writer.has_batches:
                self.calls += 1
                commit_overlapped(self.store.writer, self, self.report)
        return self


def batches_of(readings, size=300):
    return [readings[first : first + size] for first in range(0, len(readings), size)]


def assert_alike(store, plain):
    for read in (Store.everything, alerts_of, lambda each: each.read(events.after, 0, 10**6)):
        assert read(store) == read(plain) != []


def test_overlapping_changes_no_estimate_event_or_alert(store, tmp_path):
    batches = batches_of(crowd(20, 300))
    # A repeat, a backlog and a new tag need the store, so they must wait for the next transaction.
    batches = [*batches[:5], batches[2], *batches[6:12], batches[5], *batches[12:]]
    batches[16].tag[batches[16].tag == "tag-03"] = "new"
    plain = Store(f"sqlite:///{tmp_path}/plain.db")
    for each in (store, plain):
        set_up(each, GROUPS, near=NEAR)
    feeder = Feeder(store, batches).run()
    for batch in batches:
        plain.add(batch)
    assert (len(feeder.acknowledged), feeder.calls < len(batches) / 2) == (len(batches), True)
    assert_alike(store, plain)
    plain.close()


def test_if_a_sync_fails_what_was_tracked_after_it_is_forgotten(sqlite_store, monkeypatch, tmp_path):
    readings = crowd(20, 60, seed=4)
    store, batches, tracked, track_ahead = sqlite_store, batches_of(readings), Future(), RoomTracker.track_ahead
    plain = Store(f"sqlite:///{tmp_path}/plain.db")
    for each in (store, plain):
        set_up(each, GROUPS, near=NEAR)
        each.add(batches[0])

    def fail(_):
        tracked.result(30)
        raise OSError("the disk failed")

    def note(tracker, turn, listening_us):
        result = track_ahead(tracker, turn, listening_us)
        if turn.readings is batches[2]:
            tracked.set_result(result)
        return result

    with monkeypatch.context() as patch:
        patch.setattr(RoomTracker, "track_ahead", note)
        patch.setattr(store.database.engine.dialect, "do_commit", fail)
        with pytest.raises(UnavailableError):
            (feeder := Feeder(store, batches[1:3])).run()
    assert (feeder.acknowledged, len(tracked.result().estimates), len(store.everything())) == ([], 300, 300)
    assert tracked.result().zones.events
    assert tracked.result().transitions
    Feeder(store, batches[1:]).run()
    assert store.everything() == list(Tracker().track(readings))
    for batch in batches[1:]:
        plain.add(batch)
    assert_alike(store, plain)
    plain.close()


def test_the_time_that_a_turn_takes_ahead_counts_toward_the_size_of_the_next(sqlite_store, monkeypatch):
    clock, recorded, track_ahead = [0], [], RoomTracker.track_ahead

    def take_a_minute(tracker, turn, listening_us):
        clock[0] += 60
        return track_ahead(tracker, turn, listening_us)

    monkeypatch.setattr(RoomTracker, "track_ahead", take_a_minute)
    monkeypatch.setattr(overlap, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(RoomQueue, "record", lambda _, readings, seconds: recorded.append((readings, seconds)))
    Feeder(sqlite_store, batches_of(crowd(20, 60))).run()
    assert recorded[1] == (300, 60)


def test_an_erasure_waits_for_what_was_tracked_ahead_and_no_longer(sqlite_store, monkeypatch):
    store, batches = sqlite_store, batches_of(crowd(20, 150))
    erasing = threading.Thread(target=store.write, args=[erasures.erase_tag, "r", "tag-07"])

    def erase_after_the_fourth(tracker, turn, listening_us):
        tracked = track_ahead(tracker, turn, listening_us)
        if turn.readings is batches[3]:
            erasing.start()
            eventually(lambda: store.channel.is_wanted)
        return tracked

    track_ahead = RoomTracker.track_ahead
    monkeypatch.setattr(RoomTracker, "track_ahead", erase_after_the_fourth)
    assert len(Feeder(store, batches).run().acknowledged) == len(batches)
    erasing.join()
    (erasure,) = store.read(lambda connection, _: erasures.at_stage(connection, erasures.Stage.BEGUN))
    assert erasure.seq == 4 * 300
    stored = np.concatenate(store.read(lambda connection, room: list(journal.since_checkpoint(connection, room))))
    assert stored["seq"][stored["tag_id"] == erasure.tag_id].max() <= erasure.seq
