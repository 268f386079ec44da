"""The demo's hall: forklifts that drive, people who walk, and pallets that are parked and report once a minute."""

from typing import Any

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.simulation.walks import Walkers

RULES: dict[str, dict[str, Any]] = {
    "Forklift near a person": {"kind": "proximity", "distance": 2, "groups": ["forklifts", "people"]},
    "Speeding": {"kind": "speed", "limit": 2.5, "group": "forklifts"},
    "Person in the robot cell": {"kind": "occupancy", "zone": "Robot cell", "limit": 0, "group": "people"},
    "Silent badge": {"kind": "silence", "seconds": 30, "group": "people"},
}

# Each kind's name and group, and how fast its own clock runs.
_KINDS = ("Forklift", "forklifts", 1.5), ("Picker", "people", 0.6), ("Pallet", "pallets", 0.0)
_SLOTS_ASLEEP = round(60 / SLOT)


class Workforce(Walkers):
    def __init__(self, room: SimulatedRoom, count: int, rng: np.random.Generator) -> None:
        super().__init__(room, count, rng)
        self._paces = np.resize([pace for _, _, pace in _KINDS], count)
        self._bays = room.size * rng.uniform([0.06, 0.35], [0.2, 0.75], (count, 2))

    @property
    def details(self) -> list[dict[str, str]]:
        places = (divmod(at, len(_KINDS)) for at in range(len(self.names)))
        return [
            {"tag": tag, "name": f"{_KINDS[kind][0]} {number + 1}", "group": _KINDS[kind][1]}
            for tag, (number, kind) in zip(self.names, places, strict=True)
        ]

    def positions(self, tags: Integers, t: Floats) -> Floats:
        return np.where(self._paces[tags, None] > 0, super().positions(tags, t * self._paces[tags]), self._bays[tags])

    def are_heard(self, first_slot: int, slots: int) -> Flags:
        wakes = np.arange(first_slot, first_slot + slots)[:, None] % _SLOTS_ASLEEP == 0
        return np.where(self._paces > 0, super().are_heard(first_slot, slots), wakes)
