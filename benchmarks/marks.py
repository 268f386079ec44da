"""What a walk between marks delivers on other walks, in simulated rooms of 12 by 8 m, beside no calibration."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.marked_rooms import GRID, score, suggested_order, walk_marks, write_marks, write_readings
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.recordings.truth import TruthSource
from uwbtrack_calibration.report.summary import evidence_for
from uwbtrack_calibration.tuned import calibrate_tuned

HEADER = ["Walk", "Uncalibrated", "Claimed", "Delivered", "Within `r95`, moving", "Parked"]
CASES = {
    "Ten minutes": (190, SLOT),
    "Each leg once, in 90 s": (28, SLOT),
    "Ten minutes, at one reading a second": (190, 1.0),
}


def trial(seed: int, presses: int, period: float, folder: Path) -> list[float]:
    rng, room = np.random.default_rng(seed), SimulatedRoom(width=12, depth=8, bias=0.15, seed=seed)
    taped = (GRID + rng.normal(0, 0.02, (len(GRID), 2))).tolist()
    walked = walk_marks(room, taped, suggested_order(GRID, presses), rng, period=period)
    times = walked.arrivals + rng.uniform(-3, 3) + rng.normal(0, 0.3, presses)
    marks = TruthSource([write_marks(folder / "marks.csv", GRID, walked.order, times)], are_waypoints=True)
    recordings = load_recordings([], [write_readings(folder / "walk.csv", walked)], truth=marks)
    calibration = calibrate_tuned(recordings, "ammse-remove", 0)
    claim, found = evidence_for(recordings, calibration).left_out, score(calibration.model, room)
    return [found.over_raw / found.over_uncalibrated, claim.rmse / claim.raw_rmse, found.over_raw, *found[2:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=10)
    seeds, rows = range(parser.parse_args().rooms), []
    with tempfile.TemporaryDirectory() as folder:
        for title, case in CASES.items():
            columns = np.transpose([trial(seed, *case, Path(folder)) for seed in seeds])
            errors = (f"{own.mean():.2f} ({own.min():.2f} to {own.max():.2f})" for own in columns[:3])
            rows.append([title, *errors, *(f"{own.mean():.1%} (least {own.min():.1%})" for own in columns[3:])])
    print_table("RMSE over the raw readings', as the mean and the range over the rooms", HEADER, rows)


if __name__ == "__main__":
    main()
