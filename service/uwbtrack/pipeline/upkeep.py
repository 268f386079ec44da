"""Work on the store that readings do not wait for: packing, expiry, erasure, and clearing deleted rooms."""

import logging
import threading
import time
from contextlib import suppress
from functools import partial

from uwbtrack.errors import NotFoundError, UnavailableError
from uwbtrack.pipeline.erasing import Eraser
from uwbtrack.pipeline.writer import StoreWriter
from uwbtrack.storage import notices
from uwbtrack.storage.extents import LATEST
from uwbtrack.storage.packing import apply_repack, plan_repack
from uwbtrack.storage.retention import delete_expired, expired_blocks, rooms_with_expired
from uwbtrack.storage.rooms import Room, deleted_rooms, purge_step, room_by_id, rooms_with_rows
from uwbtrack.storage.streams import ESTIMATES, STREAMS, Stream
from uwbtrack.wall_clock import now_us

log = logging.getLogger(__name__)

Due = tuple[Room, Stream]

_IDLE_SECONDS, _BATCH_PERIOD_SECONDS = 0.4, 0.12
_PAUSE_SECONDS = 0.01
_COPY_LOG_SECONDS = 0.2
_PAGES_AT_ONCE = 500


class Upkeep:
    """A thread that takes one short transaction at a time, so that commits pass between them."""

    def __init__(self, writer: StoreWriter, clears_deleted: bool = True) -> None:
        self._clears_deleted = clears_deleted
        self._writer = writer
        self._channel = writer.channel
        self._policy = writer.policy
        self._stop, self._committed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="upkeep", daemon=True)
        self._may_shrink = False
        self._eraser = Eraser(self._channel, writer.owns, lambda room, stream: self._pack(room, stream, now_us(), True))

    def start(self) -> None:
        self._thread.start()

    def stop(self, seconds: float) -> None:
        self._stop.set()
        self._committed.set()
        if self._thread.is_alive():
            self._thread.join(seconds)

    def note_commit(self) -> None:
        self._committed.set()

    def finish(self, seconds: float) -> None:
        """Pack the whole journal, as far as the time allows. What is left loses nothing by waiting."""
        deadline = time.monotonic() + seconds
        while self.step(now_us(), everything=True) and time.monotonic() < deadline:
            pass

    def step(self, now: int, *, everything: bool = False) -> bool:
        """Do a little of each job, and return whether more is waiting."""
        retention, journalled, expiring = self._policy.retention, list[Due](), list[Due]()
        with self._channel.database.read() as connection:
            for stream in STREAMS:
                journalled += [(room, stream) for room in rooms_with_rows(connection, stream.journal)]
                if retention:
                    expiring += [(room, stream) for room in rooms_with_expired(connection, stream, now - retention)]
            deleted = list(deleted_rooms(connection)) if self._clears_deleted else []
        busy = False
        for due, job in (journalled, partial(self._pack, everything=everything)), (expiring, self._expire):
            for room, stream in due:
                with suppress(NotFoundError):
                    busy |= self._writer.owns(room) and job(room, stream, now)
        for room_id in deleted[:1]:
            with self._channel.transaction() as connection:
                busy |= purge_step(connection, room_id)
        busy |= self._eraser.step()
        self._may_shrink |= busy
        # While readings flow, freed pages are used again at once, so the file shrinks only at rest.
        if self._may_shrink and not busy and not journalled:
            self._may_shrink = busy = self._channel.shrink(_PAGES_AT_ONCE)
        return busy

    def _pack(self, room: Room, stream: Stream, now: int, everything: bool) -> bool:
        policy = self._policy
        overdue = LATEST if everything else now - policy.within_retention(policy.pack_after)
        with self._channel.database.read() as connection:
            room = room_by_id(connection, room.id)
            repack = plan_repack(connection, room, stream, overdue, now - policy.within_retention(policy.top_up_for))
        if repack:
            with self._channel.transaction() as connection:
                apply_repack(connection, repack)
        return repack is not None

    def _expire(self, room: Room, stream: Stream, now: int) -> bool:
        with self._channel.database.read() as connection:
            expired = expired_blocks(connection, room, stream, now - (self._policy.retention or 0))
            tables = notices.TABLES if stream is ESTIMATES else ()
            old = {table: last_id for table in tables if (last_id := notices.expired(connection, table, room))}
        if expired or old:
            with self._channel.transaction() as connection:
                if expired:
                    delete_expired(connection, room, stream, expired)
                for table, last_id in old.items():
                    notices.delete_through(connection, table, room.id, last_id)
        return bool(expired or old)

    def _run(self) -> None:
        busy, copied_at = False, time.monotonic()
        while not self._stop.wait(_PAUSE_SECONDS if busy else _IDLE_SECONDS):
            if not busy:
                # Where batches come at a steady rate, this puts the work between two of them.
                self._committed.clear()
                self._committed.wait(_BATCH_PERIOD_SECONDS)
            try:
                busy = self.step(now_us())
                if time.monotonic() - copied_at > _COPY_LOG_SECONDS:
                    self._channel.database.copy_log()
                    copied_at = time.monotonic()
            except UnavailableError:
                busy = False  # The commit queue reports it, and this is tried again.
            except Exception:
                log.exception("upkeep failed; readings are still stored, and it will be tried again")
                self._stop.wait(30)
