"""A person with a tape and a phone, in a simulated room."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uwbtrack import Readings, RoomModel, Tracker, load_model
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers
from uwbtrack.spatial.guided_walk import Arrival, GuidedWalk, Mark
from uwbtrack_calibration.validation.figures import Accuracy, accuracy, positions

Places = Sequence[Sequence[float]]

START = 1_767_000_000.0
GRID = [(x, y) for row, y in enumerate((1, 4, 7)) for x in (1, 4.5, 8, 11.5)[:: 1 - 2 * (row % 2)]]


class Walked(NamedTuple):
    """The readings, and the true times of arrival at the marks in `order`."""

    t: np.ndarray
    measured: np.ndarray
    order: list[int]
    arrivals: np.ndarray


def suggested_order(marks: Places, count: int) -> list[int]:
    walk = GuidedWalk(tag="a", marks=[Mark(x=x, y=y) for x, y in marks])
    for number in range(count):
        walk.arrivals.append(Arrival(mark=walk.next_mark(), t=number))
    return [arrival.mark for arrival in walk.arrivals]


def walk_marks(
    room: SimulatedRoom,
    marks: Places,
    order: list[int],
    rng: np.random.Generator,
    pause: float = 0,
    period: float = 0.1,
) -> Walked:
    """Each leg has its own pace, which also varies along it, and the walker sways by some centimetres."""
    places = np.array(marks, float)[order]
    legs = np.hypot(*np.diff(places, axis=0).T) / rng.uniform(0.85, 1.25, len(order) - 1)
    arrivals = np.cumsum([0, *(legs + pause)])
    t = np.arange(-0.5, arrivals[-1] + pause + 0.5, period)
    leg = (np.searchsorted(arrivals, t) - 1).clip(0, len(legs) - 1)
    share = ((t - arrivals[leg] - pause) / legs[leg]).clip(0, 1)
    share -= rng.uniform(0, 0.08, len(legs))[leg] * np.sin(2 * np.pi * share)
    sway = rng.normal(0, 0.04, (len(legs), 2))[leg] * np.sin(np.pi * share)[:, None]
    truth = places[leg] + share[:, None] * (places[leg + 1] - places[leg]) + sway
    return Walked(START + t, room.measure(truth, rng), list(order), START + arrivals)


def write_readings(path: Path, walked: Walked, tag: str = "a") -> Path:
    rows = zip(walked.t, *walked.measured.T, strict=True)
    path.write_text("tag,t,x,y\n" + "".join(f"{tag},{t:.3f},{x},{y}\n" for t, x, y in rows))
    return path


def write_marks(path: Path, marks: Places, order: list[int], times: np.ndarray) -> Path:
    path.write_text(
        "t,x,y\n" + "".join(f"{t:.2f},{marks[m][0]},{marks[m][1]}\n" for m, t in zip(order, times, strict=True))
    )
    return path


class Score(NamedTuple):
    over_raw: float
    over_uncalibrated: float
    moving_coverage: float
    parked_coverage: float


def score(model: RoomModel, room: SimulatedRoom) -> Score:
    """Try a model on walks and on parked tags all over the room."""
    rng = np.random.default_rng(99)
    readings, truth = Walkers(room, 6, rng).record(0, 1000)
    spots = np.repeat(rng.uniform(0.5, room.size - 0.5, (60, 2)), 100, axis=0)
    parked = Readings.of(
        np.repeat(np.arange(60).astype(str), 100), np.tile(np.arange(100) / 10, 60), *room.measure(spots, rng).T
    )

    def tracked(model: RoomModel, readings: Readings, truth: np.ndarray) -> Accuracy:
        estimates = Tracker(model).track(readings)
        return accuracy(np.hypot(*(positions(estimates) - truth).T), estimates.column("r95"))

    own, raw = tracked(model, readings, truth), accuracy(np.hypot(readings.x - truth[:, 0], readings.y - truth[:, 1]))
    before = tracked(load_model(), readings, truth)
    return Score(own.rmse / raw.rmse, own.rmse / before.rmse, own.coverage, tracked(model, parked, spots).coverage)
