"""What users stored with any release must open whole. The fixtures are never regenerated: add a new one."""

import gzip
import json
import math
import sqlite3
from contextlib import closing
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from tests.support import ROOT
from tests.support.fleet import coverage, over_raw, record
from tests.support.ranges import post_ranges, stored_ranges
from uwbtrack import RoomModel, Tracker, load_model
from uwbtrack.ranging.records import RANGE
from uwbtrack.ranging.state import RANGE_STATE
from uwbtrack.simulation.fleet import KINDS
from uwbtrack.storage import migrations
from uwbtrack.tracking.records import RECORD
from uwbtrack.tracking.state import TAG_STATE

each_format = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].glob("fixtures/format-*")), ids=lambda p: p.name
)


def unzipped(path):
    return gzip.decompress(path.read_bytes())


def expected_of(folder):
    return json.loads(unzipped(folder / "expected.json.gz"))


def tolerance(folder):
    """Format 1's releases had one filter in place of motion modes, so new estimates differ by the filters' errors."""
    return 0.15 if folder.name.startswith("format-1") else 1e-3


def copy_to_postgres(source, url):
    """Make the tables as the release did, and fill them with the file's rows."""
    target = sa.create_engine(url, poolclass=sa.NullPool)
    with sa.create_engine(source, poolclass=sa.NullPool).connect() as old, target.begin() as new:
        config = Config(attributes={"connection": new})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, old.exec_driver_sql("SELECT version_num FROM uwbtrack_version").scalar())
        (tables := sa.MetaData()).reflect(new)
        for table in tables.sorted_tables:
            if table.name != "uwbtrack_version" and (rows := old.execute(table.select()).mappings().all()):
                new.execute(table.insert(), rows)
        for name in {"blocks", "range_blocks"} & tables.tables.keys():
            new.exec_driver_sql(f"SELECT setval(pg_get_serial_sequence('{name}', 'id'), 1000)")


@each_format
def test_an_old_store_opens_whole_and_its_tracks_go_on(folder, start_service, tmp_path, sqlite_url, database_url):
    """The store holds packed blocks, a checkpoint and a journal after it, as a crash leaves them."""
    (tmp_path / "store.db").write_bytes(unzipped(folder / "store.db.gz"))
    if database_url != sqlite_url:
        copy_to_postgres(sqlite_url, database_url)
    expected, service = expected_of(folder), start_service(db=database_url)
    # The second start reads what the first one checkpointed after it had tracked the journal again.
    for _ in range(2):
        for stored, kept in zip(service.export(), expected["stored"], strict=True):
            assert stored.items() >= kept.items()
        latest = {estimate["tag"]: estimate for estimate in expected["stored"]}
        assert [tag.items() >= latest[tag["tag"]].items() for tag in service.get("tags")["tags"]] == [True] * len(
            latest
        )
        assert service.get("events")["events"] == expected.get("events", [])
        assert service.get("/v1/rooms/default")["references"] == expected.get("references", [])
        for path, answer in expected.get("answers", {}).items():
            assert service.get(path).items() >= answer.items()
        service.restart()
    assert service.get("model") == json.loads(unzipped(folder / "model.json.gz"))
    service.post(
        [
            {"tag": e["tag"], "t": e["t"], "x": e["raw_x"], "y": e["raw_y"]}
            for e in expected["stored"] + expected["next"]
        ]
    )
    made = sorted(service.export()[len(expected["stored"]) :], key=itemgetter("tag", "t"))
    wanted = sorted(expected["next"], key=itemgetter("tag", "t"))
    assert [(e["tag"], e["t"], e["status"]) for e in made] == [(e["tag"], e["t"], "ok") for e in wanted]
    for own, next_one in zip(made, wanted, strict=True):
        assert math.dist((own["x"], own["y"]), (next_one["x"], next_one["y"])) < tolerance(folder)
        assert math.dist((own["vx"], own["vy"]), (next_one["vx"], next_one["vy"])) < 4 * tolerance(folder)
    if "ranging" in expected:
        assert_ranges_go_on(service, **expected["ranging"])


def assert_ranges_go_on(service, room, anchors, ranges, stored, next_ranges, next):
    shown = service.get(f"/v1/rooms/{room}/anchors")["anchors"]
    assert [own.items() >= kept.items() for own, kept in zip(shown, anchors, strict=True)] == [True] * len(anchors)
    assert (stored_ranges(service, room), service.export(room)) == (ranges, stored)
    post_ranges(service, ranges + next_ranges, room)
    made = sorted(service.export(room)[len(stored) :], key=itemgetter("tag", "t"))
    for own, wanted in zip(made, sorted(next, key=itemgetter("tag", "t")), strict=True):
        assert (own["t"], own["status"]) == (wanted["t"], "ok")
        assert math.dist((own["x"], own["y"]), (wanted["x"], wanted["y"])) < 0.003


def test_the_manuals_upgrade_keeps_a_way_back(start_process, tmp_path, monkeypatch, uwbtrack):
    folder, page = ROOT / "tests/fixtures/format-1-killed", (ROOT / "docs/operations.md").read_text()
    (tmp_path / "uwbtrack.db").write_bytes(unzipped(folder / "store.db.gz"))
    monkeypatch.chdir(tmp_path)
    backup, serve = (line.split()[1:] for line in page.partition("```sh\n")[2].partition("```")[0].splitlines())
    assert uwbtrack(*backup).status == 0
    service = start_process(*(word.replace(":///", f":///{tmp_path}/") for word in serve[1:]), command=serve[0])
    assert len(service.export()) == len(expected_of(folder)["stored"])
    with closing(sqlite3.connect(tmp_path / "before-upgrade.db")) as copy:
        assert copy.execute("SELECT version_num FROM uwbtrack_version").fetchall() == [("0003",)]


@each_format
def test_an_old_model_file_corrects_readings_as_it_did(folder, tmp_path):
    (tmp_path / "model.json").write_bytes(unzipped(folder / "model.json.gz"))
    tracker, moved = Tracker(load_model(tmp_path / "model.json")), []
    for e in expected_of(folder)["stored"]:
        made = tracker.update(e["tag"], e["t"], e["raw_x"], e["raw_y"])
        moved.append((made.x - e["x"], made.y - e["y"]))
        if made.status == e["status"] == "start":
            # A track starts at its reading, less the map's bias and the offset.
            assert moved[-1] == pytest.approx((0, 0), abs=1e-6)
    assert np.abs(np.mean(moved, axis=0)).max() < tolerance(folder) / 5


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_that_was_tuned_for_one_filter_on_slow_runs_follows_every_kind_of_tag(kind):
    noise = {"weights": [0.98, 0.02], "means": [0, 0], "variances": [0.03, 0.75]}
    axis = {"process": {"weights": [1], "means": [0], "variances": [0.002]}, "measurement": noise}
    tuned = {"lead": -0.09, "follow": 0.3, "uncertainty": {"scale": 0.2, "floor": 0.05}}
    smoothing = {"agility": 0.016, "shift": 0, "blur": 0.07}
    tracker = partial(Tracker, RoomModel.model_validate({"x": axis, "y": axis, "smoothing": smoothing, **tuned}))
    readings, truth = record(kind)
    assert over_raw(tracker().smooth(readings), truth) < over_raw(live := tracker().track(readings), truth) < 1
    assert coverage(live, truth) > 0.88


def test_the_stored_record_layouts_change_only_with_a_migration():
    assert (RECORD.itemsize, TAG_STATE.itemsize) == (97, 2657)
    assert (RANGE.itemsize, RANGE_STATE.itemsize) == (48, 7552)
