"""The bytes that a kit prints, cut into messages. Each message shows by itself which kit it is from."""

import re
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from uwbtrack.formats.devices import dw1000, dwm1001, dwm3001, mauwb, nooploop
from uwbtrack.formats.items import Item, RangeSet
from uwbtrack.sources.sensor_clock import SensorClock

GARBLED, NO_RANGE, NOT_RANGES = "garbled", "no range", "not a range line"

_LONGEST_MESSAGE = 4096
_LINE_END = re.compile(rb"[\r\n]|" + dw1000.LINKS_END.pattern)


class _Text(NamedTuple):
    """A kind of text message: the kits that print it, how it starts, and its decoder, which gives None if garbled."""

    kits: tuple[str, ...]
    start: re.Pattern[str]
    decode: Callable[[str, str], RangeSet | None]


_TEXTS = (
    _Text(("mauwb",), mauwb.LINE_START, mauwb.decode_line),
    _Text(("dw1000", "makerfabs"), dw1000.LINE_START, dw1000.decode_line),
    _Text(("dw1000", "makerfabs"), dw1000.LINKS_START, dw1000.decode_links),
    _Text(("dwm3001",), dwm3001.NOTIFICATION_START, dwm3001.decode_notification),
    _Text(("dwm3001",), dwm3001.JSON_START, dwm3001.decode_json),
)


class KitStream:
    """Reads one device's output, of any kit or only of `kit`.

    `own_tag` names a tag whose messages do not, and is by default the kit's name. With `ranges`, a DWM1001's lines give
    their ranges and not their position. `time_of` is asked for a time for each message of a tag. A frame's own counter
    comes first, unless `counters` is False.
    """

    def __init__(
        self,
        kit: str | None = None,
        own_tag: str | None = None,
        *,
        ranges: bool = False,
        time_of: Callable[[str], float | None] = lambda _: None,
        counters: bool = True,
    ) -> None:
        self.recognised: str | None = None
        self.messages = 0
        self._kit, self._own_tag, self._ranges, self._time_of, self._counters = kit, own_tag, ranges, time_of, counters
        self._texts = [text for text in _TEXTS if kit in (None, *text.kits)]
        self._unframed = self._line = b""
        self._notification = ""
        self._clocks: dict[bytes, tuple[SensorClock, int]] = {}

    def feed(self, data: bytes) -> Iterator[Item]:
        return (
            self._frames(self._unframed + data, ended=False) if self._kit in (None, "nooploop") else self._lines(data)
        )

    def end_message(self) -> Iterator[Item]:
        """Take a line that has no line end. A frame or a notification may still go on in the next message."""
        if not self._unframed:
            yield from self._lines(b"\n")

    def finish(self) -> Iterator[Item]:
        yield from self._frames(self._unframed, ended=True)
        yield from self._lines(b"\n")
        yield from self._drop_notification()

    def _frames(self, data: bytes, *, ended: bool) -> Iterator[Item]:
        """Take out the binary frames, and read what lies between them as text."""
        done, self._unframed = 0, b""
        for start in (match.start() for match in nooploop.FRAME_START.finditer(data)):
            if start < done or not (length := nooploop.frame_length(data[start : start + 5])):
                continue
            if start + length > len(data) and not ended:
                data, self._unframed = data[:start], data[start:]
                break
            if start + length <= len(data) and (frame := nooploop.decode_frame(data[start : start + length])):
                yield from self._lines(data[done:start] + b"\n")
                self._heard("nooploop")
                yield from [frame] if isinstance(frame, str) else self._timed_frame(frame)
                done = start + length
        yield from self._lines(data[done:])

    def _lines(self, data: bytes) -> Iterator[Item]:
        data, done = self._line + data, 0
        for match in _LINE_END.finditer(data):
            if line := data[done : match.end()][-_LONGEST_MESSAGE:].decode(errors="replace").strip():
                yield from self._messages(line)
            done = match.end()
        self._line = data[done:]
        if len(self._line) > 2 * _LONGEST_MESSAGE:
            self._line = self._line[-_LONGEST_MESSAGE:]
            yield GARBLED

    def _messages(self, line: str) -> Iterator[Item]:
        text = next((text for text in self._texts if text.start.search(line)), None)
        if self._notification and not text and "_NTF" not in line and len(self._notification) < _LONGEST_MESSAGE:
            line, self._notification = f"{self._notification} {line}", ""
            text = next(text for text in self._texts if text.start is dwm3001.NOTIFICATION_START)
        yield from self._drop_notification()
        if not text:
            yield self._other(line)
            return
        # A message that lost its end runs into the next one.
        starts = [match.start() for match in text.start.finditer(line)]
        yield from [GARBLED] * (len(starts) - 1)
        message = line[starts[-1] :]
        if text.start is dwm3001.NOTIFICATION_START and "}" not in message:
            self._notification = message
        else:
            yield self._timed(text.kits[0], text.decode(message, self._own_tag or self._kit or text.kits[0]))

    def _other(self, line: str) -> Item:
        if "nooploop" in (self._kit, self.recognised):
            return GARBLED
        if self._kit not in (None, "dwm1001"):
            return NOT_RANGES
        own_tag = self._own_tag or "dwm1001"
        has_ranges = dwm1001.RANGES_START.search(line)
        if has_ranges and self._ranges:
            return self._timed("dwm1001", dwm1001.decode_ranges(line, own_tag))
        if has_ranges or dwm1001.parse_line(line):
            self._heard("dwm1001")
        return dwm1001.decode_line(line, own_tag, self._time_of) if self.recognised in (None, "dwm1001") else NOT_RANGES

    def _drop_notification(self) -> Iterator[Item]:
        if self._notification:
            self._notification = ""
            yield GARBLED

    def _heard(self, kit: str) -> None:
        self.recognised, self.messages = kit, self.messages + 1

    def _timed(self, kit: str, found: RangeSet | None) -> Item:
        if found is None:
            return GARBLED
        self._heard(kit)
        found.t = self._time_of(found.tag)
        return found if found.ranges else NO_RANGE

    def _timed_frame(self, frame: nooploop.Frame) -> Iterator[Item]:
        """A counter that stands still gives no time, or every frame would be a repeat of the first."""
        now = time.time()
        clock, before = self._clocks.get(frame.node) or (SensorClock(nooploop.SYSTEM_TIME, frame.ticks, now), -1)
        self._clocks[frame.node] = clock, frame.ticks
        counted = clock.time_of(frame.ticks, now) if self._counters and frame.ticks != before else None
        for found in frame.sets:
            found.t = counted or self._time_of(found.tag)
            yield found if found.ranges else NO_RANGE
