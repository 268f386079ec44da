"""`uwbtrack replay`."""

import argparse
import time
from collections import Counter

from uwbtrack.cli import options as shared
from uwbtrack.errors import InputError
from uwbtrack.wording import counted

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
    import numpy as np

    from uwbtrack.cli.client import RoomClient
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack.formats.logs import read_log

    log = read_log(options.file, shared.read_options(options))
    tell(*log.notes)
    readings = log.readings[np.argsort(log.readings.t_us, kind="stable")]
    due = time.monotonic() + (readings.t - readings.t[0]) / (options.speed or np.inf)
    rejected: Counter[str] = Counter()
    sent = 0
    with (
        RoomClient(options.url, options.room, options.token) as client,
        progress("Posting", len(readings)) as bar,
    ):
        while sent < len(readings):
            time.sleep(max(0, due[sent] - time.monotonic()))
            end = int(np.clip(np.searchsorted(due, time.monotonic(), side="right"), sent + 1, sent + _BATCH))
            rejected.update(client.post(readings[sent:end]))
            bar.update(end - sent)
            sent = end
    stored, tags = counted(sent - rejected.total(), "reading"), counted(len(set(readings.tag)), "tag")
    tell(f"Stored {stored} of {tags} in {options.room!r}.")
    if rejected:
        raise InputError("rejected " + "; ".join(f"{count:,} because {reason}" for reason, count in rejected.items()))
