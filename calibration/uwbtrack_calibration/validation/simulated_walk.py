"""Lays recorded errors on simulated walks, where the tags' true motion is not known.

Tuned at rest, a filter would learn that nothing moves. Tuned between timed marks, it would learn their timing errors.
"""

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers
from uwbtrack_calibration.fitting.area import Area
from uwbtrack_calibration.fitting.correction import Correction
from uwbtrack_calibration.recordings.sample import FOLDS, Sample

_SHORTEST_WALK = 10.0


def set_walking(correction: Correction, area: Area, slot: float, seed: int) -> tuple[Sample, Sample]:
    """Return the raw and the corrected readings on the same walks, with their rows as they were."""
    sample, raw = correction.raw, correction.raw.completed_errors
    corrected = correction.corrected.completed_errors
    if sample.across.any():
        # The error along a leg was borrowed from across another, where more of it could be corrected.
        along = sample.across[:, ::-1] * [1, -1]
        unknown = correction.cells.unfamiliarity_along(area, sample.truth)
        corrected += along * (unknown * ((raw - corrected) * along).sum(axis=1))[:, None]
    return on_simulated_walks(sample, raw, slot, seed), on_simulated_walks(sample, corrected, slot, seed)


def on_simulated_walks(sample: Sample, errors: Floats, slot: float, seed: int) -> Sample:
    """Short pieces are joined, since a track's start says little about its course."""
    pieces, begins = sample.pieces(), np.diff(sample.piece, prepend=-1) != 0
    t = np.cumsum(np.where(begins, slot, np.diff(sample.t, prepend=0)))
    walks, number, began = np.empty(len(sample), np.int64), 0, t[0]
    for rows in pieces:
        if t[rows[0]] - began >= _SHORTEST_WALK:
            number, began = number + 1, t[rows[0]]
        walks[rows] = number
    walkers = Walkers(SimulatedRoom(width=8, depth=6), number + 1, np.random.default_rng(seed))
    truth = walkers.positions(walks, t + 37.0 * walks)
    return Sample(walks, walks % FOLDS, np.ones(len(sample), bool), t, truth + errors, truth, np.zeros_like(truth))
