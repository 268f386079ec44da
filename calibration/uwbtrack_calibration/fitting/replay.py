"""A sample made ready to go through the tracker many times."""

import numpy as np

from uwbtrack.arrays import Floats, Records, opaque
from uwbtrack.tracking.loop import blank_records, track_records
from uwbtrack.tracking.model import RoomModel
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.records import Readings, microseconds
from uwbtrack.tracking.rules import Rules, rules_for
from uwbtrack.tracking.smoothing import Hindsight
from uwbtrack.tracking.tags import new_states
from uwbtrack_calibration.recordings.sample import Sample


class Replay:
    """Each piece of the sample is a tag of its own."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._rows = np.unique(sample.piece, return_inverse=True)[1]
        x, y = sample.measured.T
        readings = Readings(np.empty(len(x), object), microseconds(sample.t), x, y, np.zeros(len(x)))
        self._blank = new_states(0, int(self._rows.max()) + 1), blank_records(readings, np.zeros(len(x), np.int64))
        self._newest = newest_in_batch(self._rows, self._blank[1], len(self._blank[0]))

    def track(self, rules: Rules) -> tuple[Records, Floats]:
        """Return the estimates, and each reading's noise NIS."""
        states, records = self._start()
        return records, track_records(states, self._rows, records, rules, newest=self._newest)

    def hindsight(self, model: RoomModel) -> tuple[Records, Hindsight]:
        """Return the estimates, and the backward pass that rewrites them."""
        states, records = self._start()
        return records, Hindsight(states, self._rows, records, rules_for(model, model.filter))

    def errors(self, records: Records) -> Floats:
        return np.asarray(np.column_stack([records["x"], records["y"]]) - self.sample.truth)

    def mean_square_error(self, rules: Rules) -> float:
        return float(np.sum(self.errors(self.track(rules)[0]) ** 2) / len(self.sample))

    def _start(self) -> tuple[Records, Records]:
        states, records = (opaque(blank).copy().view(blank.dtype) for blank in self._blank)
        return states, records
