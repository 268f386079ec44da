import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.support import eventually
from tests.support.ranges import post_ranges, stored_ranges
from tests.support.services import receive
from tests.support.site import DOCK, NEAR, alerts_of, batch, in_time_order, name_tags, route, set_up
from tests.support.store import crowd
from uwbtrack import Readings
from uwbtrack.pipeline.batches import Batch
from uwbtrack.pipeline.turns import Job
from uwbtrack.storage import codec, erasures, events, schema, tag_details
from uwbtrack.wall_clock import now_us

FULL = {"kind": "occupancy", "zone": "dock", "limit": 0}


def file_bytes(tmp_path):
    return b"".join(path.read_bytes() for path in tmp_path.glob("store.db*"))


def clean_up(store):
    for _ in range(4):
        store.wait(2)
    assert store.rows(schema.erasures) == 0


def ids_in_blocks(store):
    blocks = store.read(lambda connection, _: connection.execute(schema.blocks.select()).all())
    return {int(tag_id) for block in blocks for tag_id in codec.unpack(block.data)["tag_id"]}


def answers(service):
    paths = "tags", "tag-details", "events", "alerts", "alerts?open=true", "zones", "summary", "report", "/v2/providers"
    with service.live() as live:
        return [
            *map(service.get, paths),
            service.export(),
            receive(live),
            service.get("/v1/rooms/default")["references"],
        ]


def test_an_erased_tag_is_in_no_answer_at_once_and_soon_in_no_byte(start_service, database_url, tmp_path):
    service = start_service(db=database_url, max_tags=3)
    name_tags(service)
    service.put("tags/badge-4711", {"name": "Nachtwache Süd", "group": "people", "reference": [5, 4]})
    service.put("zones/dock", DOCK)
    service.put("rules/near", NEAR)
    service.put("rules/full", FULL)
    tags = (
        route("badge-4711", (0, 5), (20, 5)),
        route("truck", (0, 0), (10, 9), (20, 5)),
        route("aide", (0, 9), (20, 9)),
    )
    service.post(in_time_order(*tags))
    kept = [estimate for estimate in service.export() if estimate["tag"] != "badge-4711"]
    assert all("badge-4711" in str(answer) for answer in answers(service))
    assert service.send({"tag": "new", "x": 1, "y": 1}).status_code == 422

    assert service.http.delete("/v1/rooms/default/tags/badge-4711").status_code == 204
    assert "badge-4711" not in str(answers(service))
    assert service.export() == kept
    for method, path in ("GET", "tags/badge-4711/track"), ("DELETE", "tags/badge-4711"):
        assert service.http.request(method, f"/v1/rooms/default/{path}").status_code == 404
    with service.live("since=0") as live:
        service.post({"tag": "new", "x": 1, "y": 1})
        heard = [receive(live)]
        while heard[-1].get("estimates", [{}])[-1].get("tag") != "new":
            heard.append(receive(live))
    assert "badge-4711" not in str(heard)
    assert [estimate for message in heard for estimate in message.get("estimates", ())][:-1] == kept

    eventually(lambda: service.get("/v1/rooms/default")["erasing"] == 0)
    assert ("badge-4711" in str(answers(service)), service.export()[:-1]) == (False, kept)
    if database_url.startswith("sqlite"):
        assert [text.encode() in file_bytes(tmp_path) for text in ("badge-4711", "Nachtwache", "truck")] == [0, 0, 1]
    service.stop()


@pytest.mark.parametrize("crashes", [False, True])
def test_erasing_from_a_crowd_leaves_no_bytes_and_changes_nobody_else(sqlite_store, tmp_path, crashes):
    """Trees that grow and shrink leave copies of rows in the unused parts of their pages."""
    store, readings, rng = sqlite_store, crowd(tags=600, slots=30), np.random.default_rng(0)
    names = {tag: f"tag-{rng.bytes(10).hex()}" for tag in np.unique(readings.tag)}
    readings = Readings(np.array([names[tag] for tag in readings.tag], object), *list(vars(readings).values())[1:])
    store.now = now_us()
    groups = dict(zip(names.values(), ["trucks", "people", *"abcdefghij"] * 50, strict=True))
    set_up(store, groups, near=NEAR, full=FULL, quiet={"kind": "silence", "seconds": 20})
    for tag in names.values():
        store.write(tag_details.put_labels, "r", {tag: {"name": tag[::-1]}})
    for part in np.array_split(np.arange(len(readings)), 4):
        store.add(readings[part])
        store.wait(25)
    store.add(batch([{"tag": tag, "t": 3.5, "x": 5, "y": 5} for tag in names.values()]))
    gone = set(list(names.values())[::3])
    kept = [estimate for estimate in store.everything() if estimate.tag not in gone]
    kept_events = [event for event in store.read(events.after, 0, 10**6) if event.tag not in gone]
    kept_alerts = [alert.id for alert in alerts_of(store) if alert.kind == "occupancy" or gone.isdisjoint(alert.tags)]
    for tag in gone:
        store.write(erasures.erase_tag, "r", tag)
    if crashes:
        store.crash()
    clean_up(store)
    content = file_bytes(tmp_path)
    assert [tag for tag in gone if tag.encode() in content or tag[::-1].encode() in content] == []
    assert (store.everything(), len(ids_in_blocks(store))) == (kept, 400)
    assert store.read(events.after, 0, 10**6)[: len(kept_events)] == kept_events
    assert [alert.id for alert in alerts_of(store)][: len(kept_alerts)] == kept_alerts
    with closing(sqlite3.connect(tmp_path / "store.db")) as other:
        assert other.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_tag_that_is_heard_again_is_new_but_its_waiting_readings_are_erased_too(store):
    store.now = now_us() - 10**6
    set_up(store, full=FULL)
    store.add(batch(route("aide", (0, 5), (2, 5))))
    store.writer.add(Job(Batch("r", batch(route("aide", (2, 5), (4, 5))), store.now + 1)))
    store.write(erasures.erase_tag, "r", "aide")
    store.now = now_us()
    store.add(batch(route("aide", (1, 5), (1.5, 5))))
    for _ in range(2):
        assert [estimate.status for estimate in store.everything()] == ["start", "ok", "ok", "ok", "ok"]
        assert [(event.id, event.type) for event in store.read(events.after, 0, 9)] == [(2, "enter")]
        assert [(alert.state, alert.tags) for alert in alerts_of(store)] == [
            ("raised", []),
            ("cleared", []),
            ("raised", ["aide"]),
        ]
        clean_up(store)
    assert ids_in_blocks(store) == {1}


def test_the_only_tag_of_a_room_is_erased_with_its_ranges(service):
    corners = {"A": (0, 0), "B": (9, 0), "C": (9, 9), "D": (0, 9)}
    service.put("anchors", {"anchors": [{"anchor": name, "x": x, "y": y, "z": 1} for name, (x, y) in corners.items()]})
    ranges = [{"tag": "cart", "t": t, "anchor": name, "range": 6.36} for t in range(9) for name in corners]
    post_ranges(service, ranges)
    assert service.http.delete("/v1/rooms/default/tags/cart").status_code == 204
    assert (stored_ranges(service), service.export()) == ([], [])
    service.restart()
    eventually(lambda: service.get("/v1/rooms/default")["erasing"] == 0)
    with service.server.service.database.read() as connection:
        tables = schema.range_blocks, schema.range_journal, schema.range_states, schema.blocks, schema.journal
        assert [connection.execute(table.select()).all() for table in tables] == [[]] * 5
    post_ranges(service, ranges)
    assert (len(stored_ranges(service)), service.export()[0]["seq"]) == (36, 10)
