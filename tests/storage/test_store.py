"""The storage suite, which runs on SQLite and on PostgreSQL."""

from dataclasses import replace

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from tests.support.store import crowd
from uwbtrack import InputError, Readings, Tracker, load_model
from uwbtrack.errors import UnavailableError
from uwbtrack.storage import history, journal, packing, room_models, rooms, schema, tags, windows
from uwbtrack.storage.database import Database
from uwbtrack.storage.extents import Extent
from uwbtrack.storage.migrations import VERSION_TABLE
from uwbtrack.tracking.records import SECOND


def test_the_migrations_make_the_declared_tables(store):
    with store.database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []


@pytest.mark.parametrize("seed", range(4))
def test_crashes_repeats_packing_and_eviction_never_change_an_answer(store, monkeypatch, seed):
    monkeypatch.setattr(windows, "LARGE_WINDOW", 500)
    rng, readings, sent = np.random.default_rng(seed), crowd(seed=seed), 0
    # The second half lies in another era, so that blocks are split by time too.
    readings.t_us[len(readings) // 2 :] += packing.TIME_SPAN
    while sent < len(readings):
        store.add(readings[max(0, sent - rng.integers(0, 300)) : (sent := sent + rng.integers(1, 250))])
        rng.choice([store.crash, lambda: store.wait(20), lambda: store.wait(700), *[lambda: None] * 3])()
    expected = list(Tracker().track(readings))
    assert store.everything() == expected
    assert list(store.read(history.latest)) == sorted({e.tag: e for e in expected}.values(), key=lambda e: e.tag)
    ids = store.read(lambda connection, room: tags.find_ids(connection, room.id, ["tag-41"]))
    extent = Extent(SECOND, packing.TIME_SPAN + 5 * SECOND, [ids["tag-41"]])
    own = [e for e in expected if e.tag == "tag-41" and extent.start_us <= e.t * SECOND <= extent.end_us]
    assert store.everything(extent) == own
    assert store.read(history.by_time, extent, 25)["seq"].tolist() == [estimate.seq for estimate in own[:25]]


@pytest.mark.parametrize("seed", range(3))
def test_readings_in_any_order_and_sent_any_number_of_times_are_stored_once(store, seed):
    rng, readings = np.random.default_rng(seed), crowd(tags=5, slots=100)
    readings = replace(readings, t_us=readings.t_us * rng.choice([1, 30, 3000]))
    chosen = [rng.integers(0, len(readings), rng.integers(1, 30)) for _ in range(60)]
    for number, rows in enumerate(chosen):
        store.add(readings[rows])
        if number % 15 == 7:
            store.wait(20)
    sent = readings[np.unique(np.concatenate(chosen))]
    assert sorted((e.tag, e.t) for e in store.everything()) == sorted(zip(sent.tag, sent.t, strict=True))


def test_recovery_tracks_each_reading_with_the_model_that_it_had(store):
    def outcome(crash):
        name = f"t{crash}"
        for first, model in (0, "generic"), (20, "ubisense-lab"):
            store.write(room_models.set_model, "r", load_model(model))
            store.add(Readings.of(name, np.arange(first, first + 20) / 10, np.sin(np.arange(20) / 9), 0))
        if crash:
            store.crash()
        return store.add(Readings.of(name, 4.0, 1, 0)).estimates.values("x")

    assert outcome(crash=True) == outcome(crash=False)


def test_a_failed_commit_leaves_the_tracker_as_it_was(store):
    readings = crowd(tags=3)
    store.add(readings[:50])
    with pytest.raises(UnavailableError):
        store.add(readings[50:90], along=lambda connection: connection.exec_driver_sql("SELECT * FROM missing"))
    store.add(readings[50:])
    assert store.everything() == list(Tracker().track(readings))


def test_small_blocks_are_merged(store):
    for t in range(30):
        store.add(Readings.of("a", t, 1, 1))
        store.wait(20)
    assert (store.rows(schema.journal), store.rows(schema.blocks), len(store.everything())) == (0, 1, 30)


def test_sql_users_find_the_latest_estimate_in_plain_columns(store):
    (estimate,) = store.add(Readings.of("a", 5.5, 1, 2)).estimates
    store.wait(6)
    row = store.read(lambda connection, _: connection.exec_driver_sql("SELECT name, t, x, y, z, r95 FROM tags").one())
    assert row == ("a", 5.5, 1, 2, None, estimate.r95)


def test_idle_tags_leave_memory_but_not_the_store(store):
    store.add(crowd(tags=10))
    store.wait(601)
    assert (store.writer.tags_in_memory, len(store.read(history.latest))) == (0, 10)


def test_retention_goes_by_arrival_and_seq_is_never_reused(store):
    store.crash(retention=1000 * SECOND)
    store.add(Readings.of(["old", "both"], 2e9, 1, 1))
    store.wait(600)
    store.add(Readings.of(["both", "new"], 5.0, 1, 1))
    store.wait(600)
    assert [(estimate.tag, estimate.seq) for estimate in store.everything()] == [("both", 3), ("new", 4)]
    assert store.read(lambda _, room: room.tag_count) == store.rows(schema.tags) == 2
    store.wait(600)
    assert (store.rows(schema.blocks), store.rows(schema.tags), store.read(journal.last_seq)) == (0, 0, 4)
    assert store.add(Readings.of("old", 1, 1, 1)).estimates.values("seq") == [5]


def test_by_default_everything_is_kept(store):
    store.add(Readings.of("a", 1, 1, 1))
    store.wait(10**9)
    assert len(store.everything()) == 1


def test_a_full_room_refuses_new_tags_only(store):
    store.crash(max_tags=2)
    outcome = store.add(Readings.of(["a", "b", "c", "a"], [1, 1, 1, 2], 0, 0))
    assert (store.job.refused_tags, outcome.estimates.values("tag")) == ({"c"}, ["a", "b", "a"])


def test_a_deleted_rooms_rows_are_cleared(store):
    store.write(room_models.set_model, "r", load_model())
    store.add(crowd(tags=300, slots=3))
    store.wait(20)
    store.write(rooms.delete_room, "r")
    store.write(rooms.create_room, "r")
    store.wait(1)
    assert [store.rows(table) for table in (schema.rooms, schema.models, schema.tags, schema.blocks)] == [1, 0, 0, 0]


def test_a_store_from_a_newer_version_is_refused(store, database_url):
    store.write(lambda connection: connection.exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    store.database.close()
    with pytest.raises(InputError, match="9999, is from a newer uwbtrack"):
        Database(database_url).open()


def test_another_programs_tables_are_left_alone(database_url):
    database = Database(database_url)
    with database.engine.begin() as connection:
        connection.exec_driver_sql("CREATE TABLE rooms (beds INTEGER)")
    with pytest.raises(InputError, match="its own database"):
        database.open()


def test_a_postgresql_database_that_is_not_utf_8_is_refused_by_name(new_postgres_url):
    with pytest.raises(InputError, match=r"encoding is LATIN1, .* Use a UTF-8 database"):
        Database(new_postgres_url("ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")).open()


def test_a_period_can_be_asked_for_after_millions_of_tags(store):
    store.write(lambda connection: connection.exec_driver_sql("UPDATE rooms SET next_tag_id = 50000000"))
    store.add(Readings.of("a", [1, 2, 3], 1, 1))
    store.wait(20)
    assert [estimate.t for estimate in store.everything(Extent(2 * SECOND, 9 * SECOND))] == [2, 3]
