"""Tracker throughput on 1,000 tags in two dimensions, beside two Kalman filter libraries."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import simdkalman
from filterpy.kalman import KalmanFilter

from benchmarks.tables import print_table
from uwbtrack import Readings, Tracker, load_model
from uwbtrack.estimation.mixtures import sample

TAGS, STEPS, ROUNDS, SLOT = 1000, 100, 9, 0.108
TRANSITION = np.kron(np.eye(2), [[1, SLOT], [0, 1]])
OBSERVATION = np.kron(np.eye(2), [[1.0, 0]])
PROCESS = 5e-4 * np.kron(np.eye(2), np.outer([SLOT, 1], [SLOT, 1]))
NOISE = 0.012 * np.eye(2)


def new_kalman() -> KalmanFilter:
    kalman = KalmanFilter(dim_x=4, dim_z=2)
    kalman.F, kalman.H, kalman.Q, kalman.R = TRANSITION, OBSERVATION, PROCESS, NOISE
    return kalman


def contenders() -> dict[str, Callable[[], int]]:
    """Each takes the same readings, drawn from the paper's model, and returns how many it tracked."""
    model, rng = load_model("ubisense-lab"), np.random.default_rng(0)
    velocity_changes, errors = (
        np.stack([sample(getattr(axis, kind).mixture(), TAGS * STEPS, rng)[0] for axis in (model.x, model.y)], -1)
        for kind in ("process", "measurement")
    )
    data = SLOT * velocity_changes.reshape(TAGS, STEPS, 2).cumsum(1).cumsum(1) + errors.reshape(TAGS, STEPS, 2)
    names = [f"tag-{number}" for number in range(TAGS)]
    batches = [Readings.of(names, step * SLOT, *data[:, step].T) for step in range(STEPS)]

    def ours(plain: bool) -> int:
        tracker = Tracker(model, plain=plain)
        return sum(len(tracker.track(batch)) for batch in batches)

    def with_filterpy() -> int:
        filters = [new_kalman() for _ in range(TAGS)]
        for step in range(5):
            for kalman, reading in zip(filters, data[:, step], strict=True):
                kalman.predict()
                kalman.update(reading)
        return 5 * TAGS

    def with_simdkalman() -> int:
        kalman = simdkalman.KalmanFilter(TRANSITION, PROCESS, OBSERVATION, NOISE)
        kalman.compute(data, 0, smoothed=False, filtered=True, observations=False)
        return TAGS * STEPS

    return {
        "uwbtrack": partial(ours, False),
        "uwbtrack, --plain": partial(ours, True),
        "simdkalman, Kalman": with_simdkalman,
        "FilterPy, Kalman": with_filterpy,
    }


def main() -> None:
    runs, rates = contenders(), []
    # Taken in turns, so that a busy moment on the machine falls on all of them. The first round warms up.
    for _ in range(ROUNDS + 1):
        rates.append([])
        for run in runs.values():
            began = time.perf_counter()
            rates[-1].append(run() / (time.perf_counter() - began))
    medians = np.median(rates[1:], axis=0)
    rows = [[name, f"{rate:,.0f}", f"{rate / medians[2]:.2f}"] for name, rate in zip(runs, medians, strict=True)]
    print_table("Tracker throughput", ["Tracker", "Readings/s", "Over simdkalman's"], rows)


if __name__ == "__main__":
    main()
