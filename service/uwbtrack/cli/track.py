"""`uwbtrack track`."""

import argparse
import sys

from uwbtrack.cli import options as shared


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
    from uwbtrack.formats.logs import read_log
    from uwbtrack.formats.output import FIELDS, csv_chunks
    from uwbtrack.tracking.tracker import Tracker

    log = read_log(options.file, shared.read_options(options))
    tell(*log.notes)
    tracker = Tracker(shared.chosen_model(options), filter=options.filter, plain=options.plain)
    estimates = tracker.smooth(log.readings) if options.smooth else tracker.track(log.readings)
    with progress("Writing", len(estimates) + 1) as bar:
        for chunk in csv_chunks([estimates], [field for field in FIELDS if field != "model"]):
            sys.stdout.buffer.write(chunk)
            bar.update(chunk.count(b"\n"))
