"""Tags that wander a room, pause now and then, and miss some slots."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.tracking.records import Readings

_HEARD = 0.85


class Recording(NamedTuple):
    readings: Readings
    truth: Floats


class Walkers:
    """Each tag's path is a smooth function of time, so any moment can be asked for, in any order."""

    def __init__(self, room: SimulatedRoom, count: int, rng: np.random.Generator, prefix: str = "tag") -> None:
        self.room = room
        self.names = np.array([f"{prefix}-{n:0{len(str(count))}}" for n in range(1, count + 1)], dtype=object)
        self._rng = rng
        self._reach = room.size[:, None] * [0.35, 0.12]
        self._rates = rng.uniform(0.35, 0.9, (count, 2, 2)) / self._reach * [1, 0.6]
        self._phases = rng.uniform(0, 2 * np.pi, (count, 2, 2))
        self._pause_rates = rng.uniform(0.1, 0.3, count)

    def positions(self, tags: Integers, t: Floats) -> Floats:
        # Each tag's own clock slows to a stop and picks up again, which gives the pauses.
        walked = t - np.sin(self._pause_rates[tags] * t) / self._pause_rates[tags]
        swings = self._reach * np.sin(self._rates[tags] * walked[:, None, None] + self._phases[tags])
        positions: Floats = self.room.size / 2 + swings.sum(axis=2)
        return positions

    def are_heard(self, first_slot: int, slots: int) -> Flags:
        return self._rng.random((slots, len(self.names))) < _HEARD

    def record(self, first_slot: int, slots: int, start: float = 0.0) -> Recording:
        """Return the readings of some slots, in time order. Slot 0 is at the time `start`."""
        slot, tags = np.nonzero(self.are_heard(first_slot, slots))
        t = (first_slot + slot) * SLOT
        truth = self.positions(tags, t)
        x, y = self.room.measure(truth, self._rng).T
        return Recording(Readings.of(self.names[tags], start + t, x, y), truth)


def stationary_grid(room: SimulatedRoom, spacing: float, slots: int, rng: np.random.Generator) -> Recording:
    """Stand a tag on each point of a grid."""
    points = np.stack(np.meshgrid(*(np.arange(spacing / 2, side, spacing) for side in room.size)), -1).reshape(-1, 2)
    names = np.array([f"point-{number:03}" for number in range(1, len(points) + 1)], dtype=object)
    truth = np.repeat(points, slots, axis=0)
    x, y = room.measure(truth, rng).T
    return Recording(Readings.of(np.repeat(names, slots), np.tile(np.arange(slots) * SLOT, len(points)), x, y), truth)
