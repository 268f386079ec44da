"""Sends what a kit prints to a service, and holds it in memory while the service is unreachable."""

import json
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator

from uwbtrack.cli.client import RoomClient
from uwbtrack.cli.terminal import tell
from uwbtrack.errors import InputError, UnavailableError
from uwbtrack.formats.items import Item, RangeSet, Reading, size_of
from uwbtrack.formats.output import encode_json
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.sources.kit_stream import KitStream
from uwbtrack.sources.pump import Stamper
from uwbtrack.sources.status import SourceStatus
from uwbtrack.wording import counted, listed

MAX_WAITING = 200_000
_BATCH = 5000
_REPORT_SECONDS, _NAMING_SECONDS = 2, 1.5
_LAST_TRY_SECONDS = 30
_UNRECOGNISED_BYTES, _MOST_WARNINGS = 20_000, 30
_UNRECOGNISED = (
    "Nothing that the port sends is recognised. Check --baud and --format: a Nooploop kit needs --format nooploop."
)


class Forwarder:
    """One thread reads and stamps lines as they come, so that an outage never shifts their times."""

    def __init__(self, client: RoomClient, kit: KitStream, kit_name: str | None, port: str) -> None:
        self.ended = threading.Event()
        self._client, self._kit, self._kit_name, self._port = client, kit, kit_name, port
        self._status, self._stamper = SourceStatus(""), Stamper()
        self._waiting: deque[Reading | RangeSet] = deque()
        self._told: set[str] = set()
        self._placed: set[str] = set()
        self._ranges = 0

    def set_state(self, problem: str | None) -> None:
        if problem and problem != self._status.problem:
            tell(problem)
        self._status.connected, self._status.problem = not problem, problem

    def read(self, chunks: Iterator[bytes], can_wait: bool) -> None:
        """`can_wait` is for lines that are timed by their number, which lose nothing by waiting."""
        size = 0
        try:
            for chunk in chunks:
                self._hold(self._kit.feed(chunk), can_wait)
                if (size := size + len(chunk)) > _UNRECOGNISED_BYTES and not self._kit.recognised:
                    self._tell_once(_UNRECOGNISED)
            self._hold(self._kit.finish(), can_wait)
        finally:
            self.ended.set()

    def _hold(self, items: Iterable[Item], can_wait: bool) -> None:
        for item in items:
            while (can_wait or self._is_timed_capture) and len(self._waiting) >= MAX_WAITING:
                time.sleep(0.1)
            kept = len(self._waiting) < MAX_WAITING
            self._waiting += self._stamper.usable([item if kept else "the buffer is full"], self._status)

    @property
    def _is_timed_capture(self) -> bool:
        return self._kit.recognised == "nooploop" and self._port == "stdin"

    def send_until_ended(self) -> None:
        batch: list[Reading | RangeSet] = []
        began, reported, failing_since = time.monotonic(), 0.0, None
        while True:
            last = self.ended.wait(0.02) and len(self._waiting) <= _BATCH and not batch
            batch = batch or [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
            try:
                self._send(batch)
                batch = []
                is_named = self._kit_name or self._kit.recognised or time.monotonic() - began > _NAMING_SECONDS
                if last or (is_named and time.monotonic() - reported > _REPORT_SECONDS):
                    self._report(last)
                    reported = time.monotonic()
            except UnavailableError as error:
                if failing_since is None:
                    tell(f"{error} Keeping readings until it is back.")
                failing_since = failing_since or time.monotonic()
                if self.ended.is_set() and time.monotonic() - failing_since > _LAST_TRY_SECONDS:
                    unsent = sum(map(size_of, [*batch, *self._waiting]))
                    raise UnavailableError(f"{unsent:,} readings were not sent: {error}") from None
                time.sleep(0.5)
                continue
            failing_since = None
            if last:
                return self._sum_up()

    def _sum_up(self) -> None:
        counts = {"reading": self._status.readings - self._ranges, "range": self._ranges}
        sent = " and ".join(counted(count, noun) for noun, count in counts.items() if count) or "0 readings"
        tell(f"Forwarded {sent}.", *(f"Dropped {count:,}: {reason}." for reason, count in self._status.dropped.items()))

    def _send(self, batch: list[Reading | RangeSet]) -> None:
        """Nothing is counted until all is sent, because after a failure the whole batch is sent again."""
        readings = [item for item in batch if isinstance(item, Reading)]
        sets = [item for item in batch if isinstance(item, RangeSet)]
        self._add_anchors({name: place for each in sets for name, place in (each.places or {}).items()})
        reasons = self._post("/readings", readings)
        of_ranges = self._post("/ranges", [RangeSet(each.tag, each.ranges, each.t) for each in sets])
        self._status.count(sum(map(size_of, batch)), reasons + of_ranges)
        self._ranges += sum(map(size_of, sets)) - len(of_ranges)
        for reason in dict.fromkeys(of_ranges):
            self._placed.clear()
            self._tell_once(f"Ranges are being rejected, because {reason}.")

    def _post(self, path: str, items: list[Reading] | list[RangeSet]) -> list[str]:
        rejected = self._client.request("POST", path, encode_json(items))["rejected"] if items else []
        return [rejection["reason"] for rejection in rejected]

    def _add_anchors(self, places: dict[str, tuple[float, float, float]]) -> None:
        """An anchor that the room has already keeps its place, since someone may have corrected it."""
        if places.keys() <= self._placed:
            return
        try:
            if new := places.keys() - self._client.add_anchors(Anchors.of(places)).names:
                tell(f"Added to the room's anchors: {listed(sorted(new))}.")
        except InputError as error:
            self._tell_once(f"The kit's anchors cannot be added to the room, so enter them in the console. {error}")
        self._placed.update(places)

    def _tell_once(self, text: str) -> None:
        if text not in self._told and len(self._told) < _MOST_WARNINGS:
            self._told.add(text)
            tell(text)

    def _report(self, last: bool) -> None:
        status = self._status
        status.name = status.name or f"{self._kit_name or self._kit.recognised or 'dwm1001'} {self._port}"[:64]
        report = {"connected": status.connected and not last, "problem": "it has stopped" if last else status.problem}
        counts = {"last_message": status.last_message, "readings": status.readings, "dropped": dict(status.dropped)}
        self._client.request("POST", "/sources", json.dumps({"name": status.name} | report | counts).encode())
