"""`uwbtrack track`."""

import argparse
import sys
from contextlib import ExitStack

from uwbtrack.cli import options as shared

_BYTES_TO_SMOOTH = 700


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "track",
        run,
        "track a log with the service's own tracker",
        "Writes CSV to standard output, one row for each usable reading. It never reads truth columns.",
        "uwbtrack track walk.csv --model hall.json > estimates.csv",
    )
    parser.add_argument("file", metavar="FILE", help="a log of readings, or - for standard input")
    shared.add_model_option(parser)
    shared.add_filter_option(parser, None, "a filter in place of the model's")
    parser.add_argument(
        "--plain", action="store_true", help="the paper's single filter, with no motion modes or bias map"
    )
    parser.add_argument("--smooth", action="store_true", help="add a backward pass, which uses later readings too")
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack.formats.large_logs import open_log
    from uwbtrack.formats.memory import require_memory
    from uwbtrack.formats.output import FIELDS, csv_chunks
    from uwbtrack.tracking.records import Estimates, Readings
    from uwbtrack.tracking.state import TAG_STATE
    from uwbtrack.tracking.tracker import Tracker

    def track(readings: Readings) -> Estimates:
        if not options.smooth:
            return tracker.track(readings)
        cause = f"smoothing holds {len(readings):,} readings at once"
        require_memory(_BYTES_TO_SMOOTH * len(readings), cause, "Leave --smooth out, or split the file by time.")
        return tracker.smooth(readings)

    with ExitStack() as stack:
        with progress("Reading", None) as bar:
            given = shared.read_options(options)
            log = stack.enter_context(
                open_log(options.file, given, "whole tags" if options.smooth else "each tag in order", bar.update)
            )
        tell(*log.notes)
        require_memory(TAG_STATE.itemsize * log.tag_count, f"there are {log.tag_count:,} tags", "Check the tag column.")
        tracker = Tracker(shared.chosen_model(options), filter=options.filter, plain=options.plain)
        with progress("Tracking", log.count + 1) as bar:
            for chunk in csv_chunks(map(track, log.parts), [field for field in FIELDS if field != "model"]):
                sys.stdout.buffer.write(chunk)
                bar.update(chunk.count(b"\n"))
