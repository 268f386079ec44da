"""`uwbtrack replay`."""

import argparse
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.cli.values import bounded
from uwbtrack.errors import InputError, UwbtrackError
from uwbtrack.wording import counted

if TYPE_CHECKING:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.ranging.anchors import Anchors
    from uwbtrack.ranging.records import Ranges
    from uwbtrack.tracking.records import Readings

_BATCH = 1000


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "replay",
        run,
        "send a recorded file to a running service",
        "Readings keep the log's timestamps, so replaying a log twice changes nothing.",
        "uwbtrack replay walk.csv --url http://127.0.0.1:8000 --speed 0",
    )
    parser.add_argument("file", metavar="FILE", help="a log of positions or ranges, or - for standard input")
    shared.add_service_options(parser, required=True)
    parser.add_argument(
        "--speed",
        type=bounded(float, 0),
        default=1.0,
        metavar="N",
        help="times real time, or 0 for as fast as the service accepts (default: 1)",
    )
    shared.add_anchor_options(parser, "a table of anchor,x,y,z; anchors that the room lacks are added to it")
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack.formats.large_logs import open_log

    rejected: Counter[str] = Counter()
    repeats: list[int | None] = []
    given, how = shared.given_anchors(options), shared.read_options(options)
    with ExitStack() as stack:
        client = stack.enter_context(RoomClient(options.url, options.room, options.token))
        with progress("Reading", None) as bar:
            wanted = given or partial(_anchors_of, client)
            log = stack.enter_context(open_log(options.file, how, "all in order", bar.update, wanted))
        tell(*log.notes)
        if given:
            _add_anchors(client, given)
        elif log.anchors and options.height is not None:
            raise InputError("--height goes with --anchors. Without them, the room's own height is used.")
        with progress("Posting", log.count) as bar:
            for batch in _when_due(log.parts, options.speed):
                rejected.update(client.post(batch))
                repeats.append(client.repeats)
                bar.update(len(batch))
    known, noun = sum(filter(None, repeats)), "range" if log.anchors else "reading"
    what = f"{counted(log.count - rejected.total() - known, noun)} of {counted(log.tag_count, 'tag')}"
    if None in repeats:
        tell(f"Sent {what} to {options.room!r}. The service does not say how many it had already.")
    else:
        tell(f"Stored {what} in {options.room!r}." + f" It had {counted(known, noun)} already." * bool(known))
    if rejected:
        raise InputError("rejected " + "; ".join(f"{count:,} because {reason}" for reason, count in rejected.items()))


def _anchors_of(client: "RoomClient") -> "Anchors | None":
    """This is asked for any file with no positions, so a service that does not answer must not hide that fault."""
    with suppress(UwbtrackError):
        return anchors if (anchors := client.anchors()).anchors else None
    return None


def _add_anchors(client: "RoomClient", given: "Anchors") -> None:
    from uwbtrack.cli.terminal import tell
    from uwbtrack.wording import listed

    before = client.add_anchors(given)
    if differing := [each.anchor for each in set(given.anchors) - set(before.anchors) if each.anchor in before.names]:
        tell(f"The room has {listed(sorted(differing))} at another place, which it keeps. Move anchors in the console.")
    if None not in (given.height, before.height) and given.heights != before.heights:
        tell("The room has another height for its tags, which it keeps. Change it in the console.")


def _when_due(parts: "Iterable[Readings | Ranges]", speed: float) -> "Iterator[Readings | Ranges]":
    import numpy as np

    from uwbtrack.ranging.ordering import end_of_moment, in_whole_moments
    from uwbtrack.ranging.records import Ranges

    start = None
    for part in parts:
        readings, sent = part[np.argsort(part.t_us, kind="stable")], 0
        if isinstance(readings, Ranges):
            readings = in_whole_moments(readings)
        start = start or (time.monotonic(), readings.t[0])
        due = start[0] + (readings.t - start[1]) / (speed or np.inf)
        while sent < len(readings):
            time.sleep(max(0, due[sent] - time.monotonic()))
            end = int(np.clip(np.searchsorted(due, time.monotonic(), side="right"), sent + 1, sent + _BATCH))
            end = end_of_moment(readings.tag, readings.t_us, end) if isinstance(readings, Ranges) else end
            yield readings[sent:end]
            sent = end
