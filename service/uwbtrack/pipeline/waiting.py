"""The batches that wait for the writer, in a queue for each room."""

import threading
from collections import deque
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress

from uwbtrack.pipeline.turns import Job, RoomQueue


class WaitingBatches:
    """Any thread may call `add` and `forget_new`. `changed` is set at each `add`, for the writer to wait on."""

    def __init__(self) -> None:
        self.changed = threading.Event()
        self.queues: dict[str, RoomQueue] = {}
        self._new: deque[Job] = deque()

    def __bool__(self) -> bool:
        return bool(self.queues or self._new)

    def add(self, job: Job) -> None:
        self._new.append(job)
        self.changed.set()

    def forget_new(self) -> None:
        self._new.clear()

    def forget_all(self) -> None:
        self.queues = {}
        self._new.clear()

    def take_in_new(self) -> None:
        with suppress(IndexError):
            while job := self._new.popleft():
                if job.batch.room not in self.queues:
                    self.queues[job.batch.room] = RoomQueue()
                self.queues[job.batch.room].jobs.append(job)

    def next_room(self, among: Container[str] | None = None) -> str | None:
        return next((name for name in self.queues if among is None or name in among), None)

    @contextmanager
    def turn_of(self, room: str) -> Iterator[RoomQueue]:
        """Give a room's queue, which afterwards goes to the back of the line if it still has batches."""
        yield (queue := self.queues.pop(room))
        if queue.jobs:
            self.queues[room] = queue
