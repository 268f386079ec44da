"""Simulated walks between marks, as the service takes them."""

import numpy as np

from benchmarks.marked_rooms import GRID, suggested_order, walk_marks


def as_posted(t, measured, tag="a"):
    return [{"tag": tag, "t": t, "x": x, "y": y} for t, (x, y) in zip(t.tolist(), measured.tolist(), strict=True)]


def record_guided_walk(service, room, presses=30, path="/v1/rooms/default", marks=GRID):
    """Give a room the readings of a walk, and its arrivals all at once."""
    walked = walk_marks(room, GRID, suggested_order(GRID, presses), np.random.default_rng(0))
    service.post(as_posted(walked.t, walked.measured), path.rpartition("/")[2])
    arrivals = [{"mark": mark, "t": t} for mark, t in zip(walked.order, walked.arrivals.tolist(), strict=True)]
    walk = {"tag": "a", "marks": [{"x": x, "y": y} for x, y in marks], "arrivals": arrivals}
    return service.put(f"{path}/calibration", walk)
