"""One subscriber's stream: a snapshot or the past, and then what is live, with every estimate, event and alert once."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Iterator, Sequence
from operator import gt
from typing import NamedTuple

from uwbtrack.columns import Columns
from uwbtrack.errors import ConflictError, NotFoundError, UnavailableError
from uwbtrack.formats.output import EstimateEncoder, encode_json, in_parts
from uwbtrack.formats.splitting import split_to_fit
from uwbtrack.outputs.hub import MESSAGE_ESTIMATES, Position, Subscription
from uwbtrack.runtime.service import Service, position_of
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import alerts, events, history, notices, schema
from uwbtrack.storage.extents import extent_of
from uwbtrack.storage.rooms import room_by_id
from uwbtrack.storage.walks import Labeller
from uwbtrack.storage.windows import read_window, window_end, window_size

_NOTICES_AT_ONCE = 2**15
_LARGEST_MESSAGE = 2**18


class _Past(NamedTuple):
    expired_seq: int
    through: Position
    last: Position
    estimates: Columns
    notices: list[Sequence[Event | Alert]]


class _Notices:
    """A room's events, or its alerts. `last_id` is the last that was sent or filtered out."""

    def __init__(self, name: str, waiting: deque[Event] | deque[Alert], tags: frozenset[str] | None) -> None:
        self.last_id, self.waiting = 0, waiting
        self._name, self._tags = name, tags

    @property
    def is_next_waiting(self) -> bool:
        return bool(self.waiting) and self.waiting[0].id <= self.last_id + 1

    def take(self) -> list[Event | Alert]:
        taken = []
        while self.is_next_waiting:
            if (notice := self.waiting.popleft()).id > self.last_id:
                taken.append(notice)
                self.last_id = notice.id
        return taken

    def messages(self, found: Sequence[Event | Alert]) -> Iterator[str]:
        wanted = [notice for notice in found if self._tags is None or not self._tags.isdisjoint(notice.tags)]
        for payload, _ in split_to_fit(
            len(wanted), _LARGEST_MESSAGE, lambda part: encode_json({"type": self._name, self._name: wanted[part]})
        ):
            yield payload.decode()


class Feed:
    """`_seq` is the last that was sent, filtered out, or named in a gap."""

    def __init__(self, service: Service, room_id: int, subscription: Subscription, names: list[str] | None) -> None:
        self._service = service
        self._room_id = room_id
        self._subscription = subscription
        self._names = names
        self._tags = None if names is None else frozenset(names)
        self._seq = 0
        self._events = _Notices("events", subscription.events, self._tags)
        self._alerts = _Notices("alerts", subscription.alerts, self._tags)
        self._snapshot: str | None = None

    async def start(self, since: int | None, since_event: int | None, since_alert: int | None) -> None:
        """Fix where the stream begins."""
        self._subscription.stored = await self._service.in_thread(self._read_start, since, since_event, since_alert)

    async def messages(self) -> AsyncIterator[str]:
        subscription = self._subscription
        queue, kinds = subscription.queue, (self._events, self._alerts)
        if self._snapshot:
            yield self._snapshot
        behind = subscription.stored.seq > self._seq
        while not subscription.room_deleted:
            waiting = [kind for kind in kinds if kind.waiting]
            if behind:
                async for message in self._from_store():
                    yield message
                behind = False
            elif waiting and waiting[0].is_next_waiting:
                for message in waiting[0].messages(waiting[0].take()):
                    yield message
            elif subscription.dropped_seq > self._seq:
                self._service.metrics.dropped.inc(subscription.dropped_seq - self._seq)
                yield self._gap(subscription.dropped_seq, "slow")
            elif not waiting and queue and queue[0].first_seq <= self._seq + 1:
                if items := self._take_estimates():
                    yield _estimates_message(items)
            elif waiting or queue or any(map(gt, subscription.stored, (self._seq, *(kind.last_id for kind in kinds)))):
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

    async def _from_store(self) -> AsyncIterator[str]:
        labeller, encoder, is_behind = Labeller(), EstimateEncoder(), True
        while is_behind:
            with window_size() as size:
                try:
                    past = await self._service.in_thread(self._read_past, labeller, size)
                except UnavailableError:
                    await asyncio.sleep(1)
                    continue
                if past.expired_seq > self._seq:
                    yield self._gap(past.expired_seq, "expired")
                for kind, found in zip((self._events, self._alerts), past.notices, strict=True):
                    for message in kind.messages(found):
                        yield message
                for items in map(encoder.encode, in_parts([past.estimates], MESSAGE_ESTIMATES)):
                    yield _estimates_message(items)
                    await asyncio.sleep(0)  # Sending rarely waits, and readings must get their turn.
                self._seq, self._events.last_id, self._alerts.last_id = past.through
                is_behind = past.through != past.last or self._seq < self._subscription.dropped_seq
                del past

    def _gap(self, through_seq: int, reason: str) -> str:
        message = {"type": "gap", "from_seq": self._seq + 1, "to_seq": through_seq, "reason": reason}
        self._seq = through_seq
        return encode_json(message).decode()

    def _read_start(self, since: int | None, since_event: int | None, since_alert: int | None) -> Position:
        with self._service.database.read() as connection:
            room = room_by_id(connection, self._room_id)
            self._seq, self._events.last_id, self._alerts.last_id = last = position_of(connection, room)
            if since is None:
                estimates = list(history.latest(connection, room, self._names))
                self._snapshot = encode_json({"type": "snapshot", "seq": last.seq, "estimates": estimates}).decode()
            elif since > last.seq:
                raise ConflictError(f"since={since} is past the room's last seq, {last.seq}. Connect without it.")
            else:
                self._seq = since
                self._events.last_id = notices.last_seen_with(connection, schema.events, room, since)
                self._alerts.last_id = notices.last_seen_with(connection, schema.alerts, room, since)
        if since_event is not None:
            self._events.last_id = min(since_event, last.event_id)
        if since_alert is not None:
            self._alerts.last_id = min(since_alert, last.alert_id)
        return last

    def _read_past(self, labeller: Labeller, size: int) -> _Past:
        with self._service.database.read() as connection:
            room = room_by_id(connection, self._room_id)
            last, after = position_of(connection, room), max(self._seq, room.expired_seq)
            extent, ids = extent_of(connection, room.id, self._names), [self._events.last_id, self._alerts.last_id]
            seq = min(last.seq, window_end(connection, room.id, extent, after, size))
            pages: list[Sequence[Event | Alert]] = [
                events.after(connection, room, ids[0], _NOTICES_AT_ONCE),
                alerts.after(connection, room, ids[1], _NOTICES_AT_ONCE),
            ]
            # Estimates wait for their events and alerts, so that a client which resumes by `seq` has missed none.
            cut = [page[-1].seq - 1 for page in pages if len(page) == _NOTICES_AT_ONCE]
            seq = max(after, min([seq, *cut]))
            for kind, page in enumerate(pages):
                pages[kind] = due = [notice for notice in page if notice.seq <= seq + bool(cut)]
                is_all = len(due) == len(page) < _NOTICES_AT_ONCE
                ids[kind] = last[kind + 1] if is_all else due[-1].id if due else ids[kind]
            estimates = labeller.label(connection, room, read_window(connection, room, extent, after, seq))
        return _Past(room.expired_seq, Position(seq, *ids), last, estimates, pages)


def _estimates_message(items: str) -> str:
    return f'{{"type":"estimates","estimates":[{items}]}}'
