"""A simulated site on disk, laid out as a real one would be."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from uwbtrack.ranging.anchors import Anchors
from uwbtrack.simulation.ranging import RangeRecording, RangingRoom, wall_anchors
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.simulation.walks import Recording, Walkers, stationary_grid


def write_site(folder: Path, room: SimulatedRoom, runs: int = 3, seconds: float = 180.0) -> list[Path]:
    """Write `stationary.csv`, some `runs/` to calibrate on, and one of `test-runs/` to score on."""
    rng = np.random.default_rng([room.seed, 2])
    recordings = {folder / "stationary.csv": stationary_grid(room, spacing=2.0, slots=100, rng=rng)}
    for number in range(1, runs + 2):
        path = folder / ("runs" if number <= runs else "test-runs") / f"run{number}.csv"
        recordings[path] = Walkers(room, 1, rng).record(0, round(seconds / SLOT))
    for path, recording in recordings.items():
        write_recording(path, recording)
    return list(recordings)


def write_ranging_site(folder: Path, room: SimulatedRoom, runs: int = 3, seconds: float = 180.0) -> list[Path]:
    """Write `anchors.csv`, a `walk.csv` with no truth, some `runs/` with truth, and one of `test-runs/` to score on."""
    rng, ranging = np.random.default_rng([room.seed, 2]), RangingRoom(wall_anchors(room), seed=room.seed)
    paths = [folder / "walk.csv", *(folder / "runs" / f"run{number}.csv" for number in range(1, runs + 1))]
    paths.append(folder / "test-runs" / f"run{runs + 1}.csv")
    for path in paths:
        walk = Walkers(room, 1, rng).record(0, round(seconds / SLOT))
        write_ranges(path, ranging.follow(walk, rng), with_truth=path != paths[0])
    write_anchors(folder / "anchors.csv", ranging.anchors)
    return [folder / "anchors.csv", *paths]


def write_recording(path: Path, recording: Recording) -> None:
    readings, truth = recording
    rows = zip(readings.tag, readings.t, readings.x, readings.y, *truth.round(4).T, strict=True)
    _write(path, "tag,t,x,y,true_x,true_y", rows)


def write_ranges(path: Path, recording: RangeRecording, *, with_truth: bool = True) -> None:
    ranges, truth = recording
    columns = [ranges.tag, ranges.t, ranges.anchor, ranges.range, *(truth.round(4).T if with_truth else ())]
    _write(path, "tag,t,anchor,range" + ",true_x,true_y,true_z" * with_truth, zip(*columns, strict=True))


def write_anchors(path: Path, anchors: Anchors) -> None:
    _write(path, "anchor,x,y,z", ((each.anchor, each.x, each.y, each.z) for each in anchors.anchors))


def _write(path: Path, header: str, rows: Iterable[Iterable[object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{header}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
