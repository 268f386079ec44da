"""One subscriber's stream: a snapshot or the past, and then what is live, with every estimate and event once."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import NamedTuple

from uwbtrack.errors import ConflictError, NotFoundError, UnavailableError
from uwbtrack.formats.output import encode_json
from uwbtrack.outputs.hub import MESSAGE_ESTIMATES, Position, Subscription, in_messages, json_items
from uwbtrack.runtime.service import Service
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import events, history
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.rooms import room_by_id
from uwbtrack.tracking.records import Estimates

_CATCH_UP_WINDOW = 2**15


class _Past(NamedTuple):
    expired_seq: int
    through: Position
    last: Position
    estimates: Estimates
    events: list[Event]


class Feed:
    """`_seq` and `_event_id` are the last that were sent, filtered out, or named in a gap."""

    def __init__(self, service: Service, room_id: int, subscription: Subscription, names: list[str] | None) -> None:
        self._service = service
        self._room_id = room_id
        self._subscription = subscription
        self._names = names
        self._tags = None if names is None else frozenset(names)
        self._seq = self._event_id = 0
        self._snapshot: str | None = None

    async def start(self, since: int | None, since_event: int | None) -> None:
        """Fix where the stream begins."""
        self._subscription.stored = await self._service.in_thread(self._read_start, since, since_event)

    async def messages(self) -> AsyncIterator[str]:
        subscription = self._subscription
        queue, waiting = subscription.queue, subscription.events
        if self._snapshot:
            yield self._snapshot
        behind = subscription.stored.seq > self._seq
        while not subscription.room_deleted:
            if behind:
                async for message in self._from_store():
                    yield message
                behind = False
            elif waiting and waiting[0].id <= self._event_id + 1:
                for message in self._event_messages(self._take_events()):
                    yield message
            elif subscription.dropped_seq > self._seq:
                self._service.metrics.dropped.inc(subscription.dropped_seq - self._seq)
                yield self._gap(subscription.dropped_seq, "slow")
            elif not waiting and queue and queue[0].first_seq <= self._seq + 1:
                if items := self._take_estimates():
                    yield f'{{"type":"estimates","estimates":[{items}]}}'
            elif (
                waiting or queue or subscription.stored.seq > self._seq or subscription.stored.event_id > self._event_id
            ):
                behind = True
            else:
                subscription.wake.clear()
                await subscription.wake.wait()
        raise NotFoundError("the room was deleted.")

    def _take_estimates(self) -> str:
        """Join what is waiting into one message, so that a busy service sends fewer and larger ones."""
        queue, parts, count = self._subscription.queue, [], 0
        while queue and queue[0].first_seq <= self._seq + 1:
            count += len(queue[0].estimates)
            if count > MESSAGE_ESTIMATES:
                break
            publication = self._subscription.pop()
            if publication.last_seq > self._seq:
                parts.append(publication.json_items(self._tags, self._seq))
                self._seq = publication.last_seq
        return ",".join(filter(None, parts))

    def _take_events(self) -> list[Event]:
        waiting, taken = self._subscription.events, []
        while waiting and waiting[0].id <= self._event_id + 1:
            if (event := waiting.popleft()).id > self._event_id:
                taken.append(event)
                self._event_id = event.id
        return taken

    def _event_messages(self, found: list[Event]) -> Iterator[str]:
        wanted = [event for event in found if self._tags is None or event.tag in self._tags]
        for first in range(0, len(wanted), MESSAGE_ESTIMATES):
            yield encode_json({"type": "events", "events": wanted[first : first + MESSAGE_ESTIMATES]}).decode()

    async def _from_store(self) -> AsyncIterator[str]:
        while True:
            try:
                past = await self._service.in_thread(self._read_past)
            except UnavailableError:
                await asyncio.sleep(1)
                continue
            if past.expired_seq > self._seq:
                yield self._gap(past.expired_seq, "expired")
            for message in self._event_messages(past.events):
                yield message
            for estimates in in_messages(past.estimates):
                yield f'{{"type":"estimates","estimates":[{json_items(estimates)}]}}'
                await asyncio.sleep(0)  # Sending rarely waits, and readings must get their turn.
            self._seq, self._event_id = past.through
            if past.through == past.last and self._seq >= self._subscription.dropped_seq:
                return

    def _gap(self, through_seq: int, reason: str) -> str:
        message = {"type": "gap", "from_seq": self._seq + 1, "to_seq": through_seq, "reason": reason}
        self._seq = through_seq
        return encode_json(message).decode()

    def _read_start(self, since: int | None, since_event: int | None) -> Position:
        with self._service.database.read() as connection:
            room = room_by_id(connection, self._room_id)
            self._seq, self._event_id = last = Position(last_seq(connection, room), room.last_event_id)
            if since is None:
                estimates = list(history.latest(connection, room, self._names))
                self._snapshot = encode_json({"type": "snapshot", "seq": last.seq, "estimates": estimates}).decode()
            elif since > last.seq:
                raise ConflictError(f"since={since} is past the room's last seq, {last.seq}. Connect without it.")
            else:
                self._seq, self._event_id = since, events.last_seen_with(connection, room, since)
        if since_event is not None:
            self._event_id = min(since_event, last.event_id)
        return last

    def _read_past(self) -> _Past:
        with self._service.database.read() as connection:
            room = room_by_id(connection, self._room_id)
            last, after = Position(last_seq(connection, room), room.last_event_id), max(self._seq, room.expired_seq)
            seq = min(last.seq, after + _CATCH_UP_WINDOW)
            found = events.after(connection, room, self._event_id, _CATCH_UP_WINDOW)
            complete = len(found) < _CATCH_UP_WINDOW
            if not complete:
                # Estimates wait for their events, so that a client which resumes by `seq` has missed none.
                seq = max(after, min(seq, found[-1].seq - 1))
            due = [event for event in found if event.seq <= seq + 1 - complete]
            event_id = last.event_id if complete and len(due) == len(found) else due[-1].id if due else self._event_id
            extent = history.extent_of(connection, room.id, self._names)
            estimates = history.by_seq(connection, room, extent, after, seq)
        return _Past(room.expired_seq, Position(seq, event_id), last, estimates, due)
