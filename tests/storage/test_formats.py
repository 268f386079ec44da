"""What users stored with any release must open whole. The fixtures are never regenerated: add a new one."""

import gzip
import json
from pathlib import Path

import pytest

from uwbtrack import Tracker, load_model
from uwbtrack.tracking.records import RECORD
from uwbtrack.tracking.state import TAG_STATE

each_format = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].glob("fixtures/format-*")), ids=lambda p: p.name
)


def unzipped(path):
    return gzip.decompress(path.read_bytes())


@each_format
def test_an_old_store_opens_whole_and_its_tracks_go_on(folder, start_service, tmp_path):
    """The store holds packed blocks, a checkpoint and a journal after it, as a crash leaves them."""
    (tmp_path / "store.db").write_bytes(unzipped(folder / "store.db.gz"))
    expected, service = json.loads(unzipped(folder / "expected.json.gz")), start_service()
    for stored, kept in zip(service.export(), expected["stored"], strict=True):
        assert stored.items() >= kept.items()
    assert service.get("model") == json.loads(unzipped(folder / "model.json.gz"))
    service.post(
        [
            {"tag": e["tag"], "t": e["t"], "x": e["raw_x"], "y": e["raw_y"]}
            for e in expected["stored"] + expected["next"]
        ]
    )
    for made, next_one in zip(service.export()[len(expected["stored"]) :], expected["next"], strict=True):
        assert made == pytest.approx(next_one, abs=1e-3)


@each_format
def test_an_old_model_file_tracks_as_it_did(folder, tmp_path):
    (tmp_path / "model.json").write_bytes(unzipped(folder / "model.json.gz"))
    tracker = Tracker(load_model(tmp_path / "model.json"))
    for e in json.loads(unzipped(folder / "expected.json.gz"))["stored"]:
        made = tracker.update(e["tag"], e["t"], e["raw_x"], e["raw_y"])
        assert (made.x, made.y, made.r95) == pytest.approx((e["x"], e["y"], e["r95"]), abs=1e-3)


def test_the_stored_record_layouts_change_only_with_a_migration():
    assert (RECORD.itemsize, TAG_STATE.itemsize) == (97, 737)
