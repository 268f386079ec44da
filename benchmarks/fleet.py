"""Simulated tags of eleven kinds with no model, beside a Kalman filter that is tuned for each kind."""

import numpy as np
from scipy.stats import gmean

from benchmarks.kalman import tuned_kalman
from benchmarks.tables import print_table
from uwbtrack import Tracker
from uwbtrack.simulation.fleet import KINDS, Kind, record_kind
from uwbtrack_calibration.validation.figures import positions

TAGS = 18


def score_kind(kind: Kind) -> tuple[list[float], float]:
    """The Kalman filter is tuned on the very readings that it is scored on, which favours it."""
    readings, truth = record_kind(kind, TAGS, np.random.default_rng(1))
    live = Tracker().track(readings)
    tracks = tuned_kalman(readings, truth)(readings), positions(live), positions(Tracker().smooth(readings))
    raw = np.linalg.norm(np.column_stack([readings.x, readings.y]) - truth)
    covered = np.mean(np.hypot(*(positions(live) - truth).T) <= live.column("r95"))
    return [float(np.linalg.norm(track - truth) / raw) for track in tracks], float(covered)


def main() -> None:
    results = {name: score_kind(kind) for name, kind in KINDS.items()}
    rows = [
        [f"`{name}`", *(f"{r:.2f}" for r in ratios), f"{covered:.1%}"] for name, (ratios, covered) in results.items()
    ]
    rows.append(["Geometric mean", *(f"{mean:.2f}" for mean in gmean([ratios for ratios, _ in results.values()])), ""])
    header = ["Kind", "Kalman, tuned for the kind", "uwbtrack", "uwbtrack, smoothed", "Within `r95`"]
    print_table("RMSE over the raw readings'", header, rows)


if __name__ == "__main__":
    main()
