"""How many readings may wait. One busy room cannot take all of the space."""

from collections import Counter

from uwbtrack.pipeline.batches import Batch

MAX_QUEUED_READINGS = 400_000
# Past that, rooms that have less than this waiting may together add half as much again.
_LIGHT_ROOM = 10_000
# A batch takes the memory of this many readings, however few it has.
_BATCH_WEIGHT = 40


class QueuedLoad:
    def __init__(self) -> None:
        self.readings = 0
        self._weight = 0
        self._by_room: Counter[str] = Counter()

    def admit(self, batch: Batch) -> bool:
        weight = _weight(batch)
        reserve = MAX_QUEUED_READINGS // 2 if self._by_room[batch.room] + weight <= _LIGHT_ROOM else 0
        if self._weight + weight > MAX_QUEUED_READINGS + reserve:
            return False
        self._count(batch, 1)
        return True

    def release(self, batch: Batch) -> None:
        self._count(batch, -1)
        if not self._by_room[batch.room]:
            del self._by_room[batch.room]

    def _count(self, batch: Batch, sign: int) -> None:
        self.readings += sign * len(batch.readings)
        self._weight += sign * _weight(batch)
        self._by_room[batch.room] += sign * _weight(batch)


def _weight(batch: Batch) -> int:
    return max(len(batch.readings), _BATCH_WEIGHT)
