"""A simulated person who carries a tag to whichever mark is next, and waits there."""

from dataclasses import replace

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.tracking.records import Readings

_PACE = 1.1


class MarkWalker:
    def __init__(self, room: SimulatedRoom, rng: np.random.Generator) -> None:
        self._room, self._rng = room, rng
        self._carried: tuple[str, float, Floats] | None = None

    def steer(self, readings: Readings, tag: str, mark: Floats) -> Readings:
        """Return the readings, with those of one tag replaced by a walk from where it was to the mark."""
        x, y = readings.x.copy(), readings.y.copy()
        for row in np.flatnonzero(readings.tag == tag).tolist():
            t = float(readings.t[row])
            if self._carried is None or self._carried[0] != tag or t - self._carried[1] > 5:
                self._carried = tag, t, np.array([x[row], y[row]])
            _, before, place = self._carried
            remaining = float(np.hypot(*(mark - place)))
            self._carried = tag, t, place + (mark - place) * min(1, _PACE * (t - before) / max(remaining, 1e-9))
            x[row], y[row] = self._room.measure(self._carried[2][None], self._rng)[0]
        return replace(readings, x=x, y=y)
