"""Summaries and exports come from compiled passes over windows. These compare them with a plain scan."""

from collections import Counter, defaultdict
from contextlib import ExitStack
from itertools import groupby

import numpy as np
import pytest
import shapely
from msgspec.structs import asdict

from tests.support.store import crowd
from uwbtrack import Readings
from uwbtrack.spatial import summary
from uwbtrack.spatial.totals import FIELDS
from uwbtrack.spatial.zones import Zone
from uwbtrack.storage import codec, erasures, packing, schema, tags, walks, windows
from uwbtrack.storage.extents import Extent
from uwbtrack.storage.journal import last_seq
from uwbtrack.tracking.records import SECOND

ZONES = {"a": Zone(polygon=[[1, 1], [7, 1], [4, 8]]), "b": Zone(polygon=[[5, 0], [12, 0], [12, 5], [5, 5]])}


def walked(store, extent=Extent(), fields=()):  # noqa: B008
    return walks.walk(store.database, store.read(lambda _, room: room.id), extent, fields)


def summarised(store, zones):
    result = summary.Summary(zones)
    for window in walked(store, fields=FIELDS):
        result.add(window)
    return (answer := result.result()) | {"tags": [asdict(tag) for part in answer["tags"] for tag in part]}


def half_second_means(estimates):
    tracks = defaultdict(list)
    for e in estimates:
        if e.status != "late":
            tracks[e.tag].append((e.t, e.x, e.y, e.r95))
    return {
        tag: np.array([np.mean(list(own), axis=0) for _, own in groupby(track, lambda point: point[0] // 0.5)])
        for tag, track in sorted(tracks.items())
    }


def distance(means):
    total, last = 0.0, means[0, 1:3]
    for _, x, y, r95 in means:
        if (stride := np.hypot(*(last - (x, y)))) > max(0.35, r95):
            total, last = total + stride, np.array([x, y])
    return total and total + np.hypot(*(last - means[-1, 1:3]))


def assert_equals_a_scan(answer, estimates, zones):
    tracks, heat, cell, step = half_second_means(estimates), Counter(), answer["heatmap"]["cell"], answer["step"]
    assert [tag["tag"] for tag in answer["tags"]] == list(tracks)
    for tag, means in zip(answer["tags"], tracks.values(), strict=True):
        t, x, y, _ = means.T
        assert tag["distance"] == pytest.approx(distance(means), abs=0.006)
        assert tag["seconds"] == pytest.approx(t[-1] - t[0], abs=0.06)
        for name, zone in zones.items():
            inside = shapely.contains_xy(zone.shape, x, y)
            assert tag["zones"].get(name, 0) == pytest.approx(np.diff(t) @ inside[:-1], abs=0.06)
        last_in_step = np.append(np.diff(t // step) != 0, True)
        np.testing.assert_allclose(tag["track"], means[last_in_step, :3], atol=6e-4)
        for place, seconds in zip(means[1:, 1:3] // cell * cell, np.diff(t), strict=True):
            heat[tuple(place)] += seconds
    assert {(x, y): seconds for x, y, seconds in answer["heatmap"]["cells"]} == pytest.approx(heat, abs=0.006)


@pytest.mark.parametrize("window", [300, 2**18])
def test_a_summary_equals_a_full_scan_after_late_readings_a_changed_zone_erasure_and_retention(
    store, monkeypatch, window
):
    monkeypatch.setattr(windows, "LARGE_WINDOW", window)
    monkeypatch.setattr(summary, "MAX_POINTS", 400)
    monkeypatch.setattr(summary, "MAX_CELLS", 100)
    readings, kept = crowd(40, 240), []
    late = (np.arange(len(readings)) % 7 == 0) & (readings.t < 10)
    store.crash(retention=1000 * SECOND)
    for part, wait in ((readings.t < 5) & ~late, 600), ((readings.t >= 5) & (readings.t < 20) & ~late, 30), (late, 0):
        store.add(readings[part])
        store.wait(wait)
    store.add(readings[readings.t >= 20])
    assert store.rows(schema.journal) and store.rows(schema.blocks)  # noqa: PT018
    for change, zones in (
        (lambda: None, ZONES),
        (lambda: None, {"a": Zone(polygon=[[0, 4], [9, 4], [9, 9], [0, 9]])}),
        (lambda: store.write(erasures.erase_tag, "r", "tag-07"), ZONES),
        (lambda: store.wait(30), ZONES),
        (lambda: store.wait(400), ZONES),
    ):
        change()
        kept.append(len(estimates := store.scan()))
        assert store.everything() == estimates
        assert_equals_a_scan(answer := summarised(store, zones), estimates, zones)
        assert (answer["step"] > 0.5, answer["heatmap"]["cell"] > 0.25) == (True, True)
    assert {e.status for e in estimates} >= {"ok", "late"}
    assert kept[0] == len(readings) > kept[2] == kept[3] > kept[4] > 0


def test_a_summary_follows_seq_where_a_tags_blocks_interleave(store):
    readings = crowd(3, 200)
    readings.t_us[(readings.tag == "tag-2") & (np.arange(len(readings)) % 200 < 3)] += 3 * packing.TIME_SPAN
    for first in range(0, len(readings), 3):
        store.add(readings[first : first + 3])
    from_journal = summarised(store, ZONES)
    store.wait(30)
    assert (store.rows(schema.journal), store.rows(schema.blocks)) == (0, 2)
    assert summarised(store, ZONES) == from_journal


def test_an_export_unpacks_each_block_once_however_many_tags_there_are(store, monkeypatch):
    monkeypatch.setattr(packing, "READINGS_AT_ONCE", 3000)
    monkeypatch.setattr(windows, "LARGE_WINDOW", 3500)
    readings = crowd(1000, 16)
    for first in range(0, len(readings), 500):
        store.add(readings[first : first + 500])
    store.wait(30)
    unpacked, contents_of = [], codec.contents_of
    monkeypatch.setattr(codec, "contents_of", lambda blocks: unpacked.extend(blocks) or contents_of(blocks))
    assert sum(map(len, walked(store))) == len(readings)
    assert len(unpacked) == store.rows(schema.blocks) > 100


def test_a_window_that_is_kept_is_not_overwritten_by_later_ones(store, monkeypatch):
    monkeypatch.setattr(windows, "LARGE_WINDOW", 50)
    store.add(crowd(10, 100))
    kept = np.concatenate([part.arrays["seq"][1:] for part in walked(store)])
    assert kept.tolist() == [seq for seq in range(1, store.read(last_seq) + 1) if seq % 50 != 1]


def test_a_tag_that_is_erased_during_an_export_is_in_no_later_window(store, monkeypatch):
    monkeypatch.setattr(windows, "LARGE_WINDOW", 200)
    store.add(crowd(10, 100))
    parts = walked(store)
    assert "tag-03" in next(parts).values("tag")
    store.write(erasures.erase_tag, "r", "tag-03")
    assert {tag for part in parts for tag in part.values("tag")} == {f"tag-{n:02}" for n in range(1, 11)} - {"tag-03"}


def test_further_readers_get_small_windows_until_a_large_one_is_free(store, monkeypatch):
    monkeypatch.setattr(windows, "SMALL_WINDOW", 50)
    store.add(readings := crowd(10, 100))
    with ExitStack() as others:
        while others.enter_context(windows.window_size()) != 50:
            pass
        parts = walked(store)
        assert [len(next(parts)), len(next(parts))] == [50, 50]
    assert list(map(len, parts)) == [len(readings) - 100]


def test_many_names_at_once_are_each_tags_own_and_an_erased_tag_has_none(store):
    names = [f'{number}, "é" {"x" * (number % 7)}' for number in range(60)]
    store.add(Readings.of(names, 0, 1, 1))
    for erased in names[0], names[30]:
        store.write(erasures.erase_tag, "r", erased)
    for ids in np.arange(60), np.arange(3, 50)[np.arange(47) % 3 != 1], np.arange(0, 60, 3), np.arange(60, 90):
        found = store.read(lambda connection, room, ids=ids: tags.names_of(connection, room.id, ids))
        assert found.tolist() == [names[at] if at < 60 and at not in (0, 30) else None for at in ids]


def test_blocks_are_read_alike_where_zstandard_cannot_take_many_at_once(sqlite_store, monkeypatch):
    sqlite_store.add(crowd(100, 20))
    sqlite_store.wait(30)
    expected = sqlite_store.everything()
    monkeypatch.setattr(codec.zstandard, "backend_features", set())
    assert sqlite_store.rows(schema.blocks) > 1
    assert sqlite_store.everything() == expected == sqlite_store.scan()
