"""A sample made ready to go through the tracker many times."""

import numpy as np

from uwbtrack.arrays import Floats, Records
from uwbtrack.tracking.loop import blank_records, track_records
from uwbtrack.tracking.model import RoomModel
from uwbtrack.tracking.records import Readings, microseconds
from uwbtrack.tracking.rules import rules_for
from uwbtrack.tracking.smoothing import Hindsight
from uwbtrack.tracking.tags import new_states
from uwbtrack_calibration.recordings.sample import Sample


class Replay:
    """Each piece of the sample is a tag of its own."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._rows = np.unique(sample.piece, return_inverse=True)[1]
        x, y = sample.measured.T
        self._readings = Readings(np.empty(len(x), object), microseconds(sample.t), x, y, np.zeros(len(x)))

    def track(self, model: RoomModel) -> tuple[Records, Floats]:
        """Return the estimates, and each reading's noise NIS."""
        states, records = self._start()
        return records, track_records(states, self._rows, records, rules_for(model, model.filter))

    def hindsight(self, model: RoomModel) -> tuple[Records, Hindsight]:
        """Return the estimates, and the backward pass that rewrites them."""
        states, records = self._start()
        return records, Hindsight(states, self._rows, records, rules_for(model, model.filter))

    def errors(self, records: Records) -> Floats:
        return np.asarray(np.column_stack([records["x"], records["y"]]) - self.sample.truth)

    def mean_square_error(self, model: RoomModel) -> float:
        return float(np.sum(self.errors(self.track(model)[0]) ** 2) / len(self.sample))

    def _start(self) -> tuple[Records, Records]:
        arrivals = np.zeros(len(self._rows), np.int64)
        return new_states(0, int(self._rows.max()) + 1), blank_records(self._readings, arrivals)
