"""A simulated site on disk, laid out as a real one would be."""

from pathlib import Path

import numpy as np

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


def write_recording(path: Path, recording: Recording) -> None:
    readings, truth = recording
    rows = zip(readings.tag, readings.t, readings.x, readings.y, *truth.round(4).T, strict=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("tag,t,x,y,true_x,true_y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
