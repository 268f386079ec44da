"""`uwbtrack forward`."""

import argparse
import json
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.errors import UnavailableError
from uwbtrack.wording import counted

if TYPE_CHECKING:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.formats.items import Reading

MAX_WAITING = 200_000
_BATCH = 5000
_REPORT_SECONDS = 2
_LAST_TRY_SECONDS = 30
_BURST = (
    "Lines are coming faster than a tag reports, so their times are wrong. If this is a saved capture, "
    "pass --rate with each tag's lines a second, such as --rate 10."
)


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "forward",
        run,
        "forward a DWM1001's shell output to a service",
        "It reads `lec`, `lep` and `les` lines of a listener or a tag, and keeps them while the service is away.",
        "uwbtrack forward /dev/ttyACM0 --start lec --url http://127.0.0.1:8000",
    )
    parser.add_argument("port", nargs="?", default="-", metavar="PORT", help="a serial port, or - for standard input")
    shared.add_service_options(parser, required=True)
    parser.add_argument("--tag", default="dwm1001", help="the name for a tag's own lines (default: %(default)s)")
    parser.add_argument("--baud", type=shared.bounded(int, 1), default=115_200, help="default: %(default)s")
    parser.add_argument("--start", choices=["lec", "lep", "les"], help="switch this output on if the device is silent")
    parser.add_argument(
        "--rate",
        type=shared.frame_rate,
        metavar="HZ",
        help="each tag's lines a second, for a saved capture (default: a line gets the time when it is read)",
    )


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.sources.serial_lines import serial_port, standard_input

    with RoomClient(options.url, options.room, options.token, patience=0) as client:
        forwarder = Forwarder(client, f"dwm1001 {'stdin' if options.port == '-' else options.port}"[:64])
        lines = (
            standard_input()
            if options.port == "-"
            else serial_port(options.port, options.baud, options.start, forwarder.set_state)
        )
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: forwarder.ended.set())
        threading.Thread(target=forwarder.read, args=(lines, options.tag, options.rate), daemon=True).start()
        forwarder.send_until_ended()


class Forwarder:
    """One thread reads and stamps lines as they come, so that an outage never shifts their times."""

    def __init__(self, client: "RoomClient", name: str) -> None:
        from uwbtrack.cli.terminal import tell
        from uwbtrack.sources.status import SourceStatus

        self.ended = threading.Event()
        self._client, self._status, self._tell = client, SourceStatus(name), tell
        self._waiting: deque[Reading] = deque()

    def set_state(self, problem: str | None) -> None:
        if problem and problem != self._status.problem:
            self._tell(problem)
        self._status.connected, self._status.problem = not problem, problem

    def read(self, lines: Iterator[str], own_tag: str, rate: float | None) -> None:
        from uwbtrack.formats.devices.dwm1001 import decode_line
        from uwbtrack.sources.line_clock import LineClock
        from uwbtrack.sources.pump import Stamper

        stamper, clock = Stamper(), LineClock(rate, lambda: self._tell(_BURST))
        try:
            for line in lines:
                item = decode_line(line, own_tag, clock.time_of)
                # Lines that are timed by their number lose nothing by waiting.
                while rate and len(self._waiting) >= MAX_WAITING:
                    time.sleep(0.1)
                kept = len(self._waiting) < MAX_WAITING
                self._waiting += stamper.usable([item if kept else "the buffer is full"], self._status)
        finally:
            self.ended.set()

    def send_until_ended(self) -> None:
        batch: list[Reading] = []
        reported, failing_since = 0.0, None
        while True:
            last = self.ended.wait(0.02) and len(self._waiting) <= _BATCH and not batch
            batch = batch or [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
            try:
                self._send(batch)
                batch = []
                if last or time.monotonic() - reported > _REPORT_SECONDS:
                    self._report(last)
                    reported = time.monotonic()
            except UnavailableError as error:
                if failing_since is None:
                    self._tell(f"{error} Keeping readings until it is back.")
                failing_since = failing_since or time.monotonic()
                if self.ended.is_set() and time.monotonic() - failing_since > _LAST_TRY_SECONDS:
                    raise UnavailableError(
                        f"{len(batch) + len(self._waiting):,} readings were not sent: {error}"
                    ) from None
                time.sleep(0.5)
                continue
            failing_since = None
            if last:
                drops = (f"Dropped {count:,}: {reason}." for reason, count in self._status.dropped.items())
                return self._tell(f"Forwarded {counted(self._status.readings, 'reading')}.", *drops)

    def _send(self, batch: "list[Reading]") -> None:
        from uwbtrack.formats.output import encode_json

        if batch:
            receipt = self._client.request("POST", "/readings", encode_json(batch))
            self._status.count(len(batch), (rejection["reason"] for rejection in receipt["rejected"]))

    def _report(self, last: bool) -> None:
        status = self._status
        report = {"connected": status.connected and not last, "problem": "it has stopped" if last else status.problem}
        counts = {"last_message": status.last_message, "readings": status.readings, "dropped": dict(status.dropped)}
        self._client.request("POST", "/sources", json.dumps({"name": status.name} | report | counts).encode())
