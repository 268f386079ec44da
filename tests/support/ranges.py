"""Rooms with anchors, and tags that range to them."""

import json

import numpy as np

from uwbtrack.formats.posted_ranges import encode_ranges
from uwbtrack.simulation.ranging import RangingRoom, wall_anchors
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.simulation.walks import Walkers

FLOOR = SimulatedRoom(width=14, depth=9)
ANCHORS = wall_anchors(FLOOR)
ROOM = RangingRoom(ANCHORS)
CLEAN = {"offset": 0, "scale": 0, "anchor_offsets": 0, "lasting": 0.02, "blocked_share": 0, "wild_share": 0}


def wander(room=ROOM, seconds=30, tags=1, seed=0, start=0.0, floor=FLOOR):
    rng = np.random.default_rng(seed)
    return room.follow(Walkers(floor, tags, rng).record(0, round(seconds / SLOT), start), rng)


def along(room, t, places, tag="a", seed=0):
    return room.measure(np.full(len(t), tag, object), t, np.asarray(places, float), np.random.default_rng(seed))


def misses(estimates, recording):
    ranges, truth = recording
    places = dict(zip(zip(ranges.tag, ranges.t_us.tolist(), strict=True), truth[:, :2], strict=True))
    true = np.array([places[key] for key in zip(estimates.tag, estimates.records["t_us"].tolist(), strict=True)])
    return np.hypot(estimates.column("x") - true[:, 0], estimates.column("y") - true[:, 1])


def rmse(estimates, recording):
    return float(np.sqrt(np.mean(misses(estimates, recording) ** 2)))


def as_records(ranges):
    return json.loads(encode_ranges(ranges))


def set_anchors(service, anchors=ANCHORS, room="default"):
    return service.put(f"/v1/rooms/{room}/anchors", anchors.model_dump(mode="json"))


def send_ranges(service, records, room="default"):
    content = json.dumps(records) if isinstance(records, list | dict) else encode_ranges(records)
    return service.http.post(f"/v1/rooms/{room}/ranges", content=content)


def post_ranges(service, records, room="default"):
    response = send_ranges(service, records, room)
    assert (response.status_code, response.json().get("rejected")) == (200, []), response.text
    return response


def stored_ranges(service, room="default", **params):
    response = service.http.get(f"/v1/rooms/{room}/ranges", params={"format": "ndjson", **params})
    assert response.status_code == 200, response.text
    return [json.loads(line) for line in response.iter_lines()]
