"""No request may hold the writer for long. These tests count work; `benchmarks.bystander` times it."""

from contextlib import contextmanager

import numpy as np
import pytest
import sqlalchemy as sa

from tests.support.store import crowd
from uwbtrack import Readings, Tracker
from uwbtrack.pipeline import checkpoints, load, turns, writer
from uwbtrack.pipeline.batches import Batch
from uwbtrack.pipeline.turns import Job
from uwbtrack.storage import history, rooms, schema
from uwbtrack.storage.extents import Extent
from uwbtrack.tracking.records import SECOND


@pytest.fixture
def one_step_at_a_time(monkeypatch):
    monkeypatch.setattr(writer, "TRANSACTION_SECONDS", 0)


@contextmanager
def statements(store):
    seen = []

    def count(*arguments):
        seen.append(arguments[2])

    sa.event.listen(store.database.engine, "before_cursor_execute", count)
    yield seen
    sa.event.remove(store.database.engine, "before_cursor_execute", count)


def test_another_room_gets_its_turn_within_a_backlog_which_is_tracked_as_if_whole(store, one_step_at_a_time):
    store.write(rooms.create_room, "other")
    readings = crowd(tags=20, slots=1500)
    readings = readings[np.random.default_rng(0).permutation(len(readings))]
    store.writer.add(backlog := Job(Batch("r", readings, 1)))
    store.writer.commit()
    store.writer.add(bystander := Job(Batch("other", Readings.of("b", 1, 1, 1), 2)))
    sizes = [len(outcome.estimates) for _ in range(2) for outcome in store.writer.commit().outcomes]
    assert (bystander.finished, backlog.finished) == (True, False)
    while store.writer.has_batches:
        sizes += [len(outcome.estimates) for outcome in store.writer.commit().outcomes]
    assert max(sizes) <= turns.MOST_READINGS
    assert store.everything() == list(Tracker().track(readings))


@pytest.mark.parametrize("step", [61, 7200])
def test_a_sparse_backlog_and_its_retry_cost_few_queries_and_few_blocks(store, monkeypatch, step):
    monkeypatch.setattr(turns, "TURN_SECONDS", 10)
    store.add(Readings.of("a", 2e9, 1, 1))
    old = Readings.of("a", 1e9 + step * np.arange(15_000), 1, 1)
    for repeats in 0, 15_000:
        with statements(store) as seen:
            store.add(old)
        assert (store.job.repeats, 0 < len(seen) < 100) == (repeats, True)
        store.wait(20)
    assert (store.rows(schema.journal), store.rows(schema.blocks) < 10) == (0, True)
    extent = Extent(int(old.t_us[7000]), int(old.t_us[7009]))
    assert [estimate.t for estimate in store.everything(extent)] == old.t[7000:7010].tolist()
    assert store.read(history.by_time, extent, 4)["t_us"].tolist() == old.t_us[7000:7004].tolist()


@pytest.mark.parametrize("steps", [1, 3, 6])
def test_a_crash_within_a_checkpoint_changes_no_estimate(store, monkeypatch, one_step_at_a_time, steps):
    monkeypatch.setattr(checkpoints, "TAGS_AT_ONCE", 10)
    readings = crowd(tags=70, slots=40)
    parts = np.array_split(np.arange(len(readings)), 8)
    store.add(readings[parts[0]])
    store.now += 10 * SECOND
    for rows in parts[1 : 1 + steps]:
        store.writer.tidy(store.now)
        store.add(readings[rows])
    assert store.read(lambda _, room: room.checkpoint_seq) == 0
    store.crash()
    store.add(readings[np.concatenate(parts[1 + steps :])])
    assert store.everything() == list(Tracker().track(readings))


def test_empty_rooms_cost_no_queries_under_retention(store):
    store.crash(retention=1000 * SECOND)
    store.wait(1)
    counts = []
    for more in 0, 50:
        for number in range(more):
            store.write(rooms.create_room, f"empty-{number}")
        with statements(store) as seen:
            store.writer.tidy(store.now)
            store.upkeep.step(store.now)
        counts.append(len(seen))
    assert 0 < counts[1] <= counts[0]


def test_a_room_that_fills_the_queue_leaves_space_for_the_others():
    queue, large = load.QueuedLoad(), Readings.of("a", np.arange(100_000), 1, 1)
    assert [queue.admit(Batch("busy", large, n)) for n in range(5)] == [True] * 4 + [False]
    assert (queue.admit(Batch("busy", large[:1], 5)), queue.admit(Batch("other", large[:1000], 6))) == (False, True)
