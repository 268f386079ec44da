"""`uwbtrack replay`."""

import argparse
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.errors import InputError
from uwbtrack.wording import counted

if TYPE_CHECKING:
    from uwbtrack.tracking.records import Readings

_BATCH = 1000


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "replay",
        run,
        "post a log to a service",
        "Readings keep the log's timestamps, so replaying a log twice changes nothing.",
        "uwbtrack replay walk.csv --url http://127.0.0.1:8000 --speed 0",
    )
    parser.add_argument("file", metavar="FILE", help="a log of readings, or - for standard input")
    shared.add_service_options(parser, required=True)
    parser.add_argument(
        "--speed",
        type=shared.bounded(float, 0),
        default=1.0,
        metavar="N",
        help="times real time, or 0 for as fast as the service accepts (default: 1)",
    )
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack.formats.large_logs import open_log

    rejected: Counter[str] = Counter()
    repeats: list[int | None] = []
    with ExitStack() as stack:
        with progress("Reading", None) as bar:
            log = stack.enter_context(open_log(options.file, shared.read_options(options), "all in order", bar.update))
        tell(*log.notes)
        client = stack.enter_context(RoomClient(options.url, options.room, options.token))
        with progress("Posting", log.count) as bar:
            for batch in _when_due(log.parts, options.speed):
                rejected.update(client.post(batch))
                repeats.append(client.repeats)
                bar.update(len(batch))
    known = sum(filter(None, repeats))
    what = f"{counted(log.count - rejected.total() - known, 'reading')} of {counted(log.tag_count, 'tag')}"
    if None in repeats:
        tell(f"Sent {what} to {options.room!r}. The service does not say how many it had already.")
    else:
        tell(f"Stored {what} in {options.room!r}." + f" It had {counted(known, 'reading')} already." * bool(known))
    if rejected:
        raise InputError("rejected " + "; ".join(f"{count:,} because {reason}" for reason, count in rejected.items()))


def _when_due(parts: "Iterable[Readings]", speed: float) -> "Iterator[Readings]":
    import numpy as np

    start = None
    for part in parts:
        readings, sent = part[np.argsort(part.t_us, kind="stable")], 0
        start = start or (time.monotonic(), readings.t[0])
        due = start[0] + (readings.t - start[1]) / (speed or np.inf)
        while sent < len(readings):
            time.sleep(max(0, due[sent] - time.monotonic()))
            end = int(np.clip(np.searchsorted(due, time.monotonic(), side="right"), sent + 1, sent + _BATCH))
            yield readings[sent:end]
            sent = end
