"""One subscriber's stream: a snapshot or the past, and then what is live, with every `seq` once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import NamedTuple

from uwbtrack.api.hub import MESSAGE_ESTIMATES, Subscription, in_messages, json_items
from uwbtrack.api.service import Service
from uwbtrack.errors import ConflictError, NotFoundError, UnavailableError
from uwbtrack.formats.output import encode_json
from uwbtrack.storage import history, tags
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.rooms import room_by_id
from uwbtrack.tracking.records import Estimates

_CATCH_UP_WINDOW = 2**15


class _Past(NamedTuple):
    expired_seq: int
    through_seq: int
    last_seq: int
    estimates: Estimates


class Feed:
    """`cursor` is the last `seq` that was sent, filtered out, or named in a gap."""

    def __init__(self, service: Service, room_id: int, subscription: Subscription, names: list[str] | None) -> None:
        self._service = service
        self._room_id = room_id
        self._subscription = subscription
        self._names = names
        self._tags = None if names is None else frozenset(names)
        self._cursor = 0

    async def start(self, since: int | None) -> str | None:
        """Fix where the stream begins. Return the snapshot message, if that is how it begins."""
        snapshot, self._cursor = await self._service.in_thread(self._read_start, since is None)
        if since is not None:
            if since > self._cursor:
                raise ConflictError(f"since={since} is past the room's last seq, {self._cursor}. Connect without it.")
            self._subscription.stored_seq, self._cursor = self._cursor, since
        return snapshot

    async def messages(self) -> AsyncIterator[str]:
        subscription = self._subscription
        if subscription.stored_seq > self._cursor:
            async for message in self._from_store():
                yield message
        while not subscription.room_deleted:
            if subscription.dropped_seq > self._cursor:
                self._service.metrics.dropped.inc(subscription.dropped_seq - self._cursor)
                yield self._gap(subscription.dropped_seq, "slow")
            elif subscription.queue and subscription.queue[0].first_seq <= self._cursor + 1:
                if items := self._take_queued():
                    yield f'{{"type":"estimates","estimates":[{items}]}}'
            elif subscription.queue or subscription.stored_seq > self._cursor:
                async for message in self._from_store():
                    yield message
            else:
                subscription.wake.clear()
                await subscription.wake.wait()
        raise NotFoundError("the room was deleted.")

    def _take_queued(self) -> str:
        """Join what is waiting into one message, so that a busy service sends fewer and larger ones."""
        queue, parts, count = self._subscription.queue, [], 0
        while queue and queue[0].first_seq <= self._cursor + 1:
            count += len(queue[0].estimates)
            if count > MESSAGE_ESTIMATES:
                break
            publication = self._subscription.pop()
            if publication.last_seq > self._cursor:
                parts.append(publication.json_items(self._tags, self._cursor))
                self._cursor = publication.last_seq
        return ",".join(filter(None, parts))

    async def _from_store(self) -> AsyncIterator[str]:
        while True:
            past = None
            with suppress(UnavailableError):
                past = await self._service.in_thread(self._read_past, self._cursor)
            if past is None:
                await asyncio.sleep(1)
                continue
            if past.expired_seq > self._cursor:
                yield self._gap(past.expired_seq, "expired")
            for estimates in in_messages(past.estimates):
                yield f'{{"type":"estimates","estimates":[{json_items(estimates)}]}}'
                await asyncio.sleep(0)  # Sending rarely waits, and readings must get their turn.
            self._cursor = past.through_seq
            if self._cursor >= max(past.last_seq, self._subscription.dropped_seq):
                return

    def _gap(self, through_seq: int, reason: str) -> str:
        message = {"type": "gap", "from_seq": self._cursor + 1, "to_seq": through_seq, "reason": reason}
        self._cursor = through_seq
        return encode_json(message).decode()

    def _read_start(self, with_snapshot: bool) -> tuple[str | None, int]:
        with self._service.database.read() as connection:
            room = room_by_id(connection, self._room_id)
            seq = last_seq(connection, room)
            if not with_snapshot:
                return None, seq
            estimates = list(history.latest(connection, room, self._names))
        return encode_json({"type": "snapshot", "seq": seq, "estimates": estimates}).decode(), seq

    def _read_past(self, after_seq: int) -> _Past:
        with self._service.database.read() as connection:
            room = room_by_id(connection, self._room_id)
            last = last_seq(connection, room)
            through = min(last, max(after_seq, room.expired_seq) + _CATCH_UP_WINDOW)
            ids = None if self._names is None else list(tags.find_ids(connection, room.id, self._names).values())
            estimates = history.by_seq(connection, room, history.Extent(tag_ids=ids), after_seq, through)
        return _Past(room.expired_seq, through, last, estimates)
