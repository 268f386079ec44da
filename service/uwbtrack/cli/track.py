"""`uwbtrack track`."""

import argparse
import sys
from contextlib import ExitStack
from typing import Any

from uwbtrack.cli import options as shared
from uwbtrack.errors import InputError

_BYTES_TO_SMOOTH = 700


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "track",
        run,
        "track the tags in a recorded file",
        "Writes CSV to standard output, one row for each usable reading, or for each time with ranges. "
        "It never reads truth columns.",
        "uwbtrack track walk.csv --model hall.json > estimates.csv",
    )
    parser.add_argument("file", metavar="FILE", help="a log of positions or ranges, or - for standard input")
    shared.add_model_option(parser)
    shared.add_filter_option(parser, None, "a filter in place of the model's")
    parser.add_argument(
        "--plain",
        action="store_true",
        help="run one filter with no motion modes or bias map, as the AMMSE paper does; it is for comparison",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="improve each position with the readings that came after it"
    )
    shared.add_anchor_options(parser)
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack.columns import Columns
    from uwbtrack.formats.large_logs import Cut, open_log
    from uwbtrack.formats.memory import require_memory
    from uwbtrack.formats.output import FIELDS, csv_chunks
    from uwbtrack.ranging.state import RANGE_STATE
    from uwbtrack.ranging.tracker import RangeTracker
    from uwbtrack.tracking.model import load_model
    from uwbtrack.tracking.records import Estimates
    from uwbtrack.tracking.state import TAG_STATE
    from uwbtrack.tracking.tracker import Tracker
    from uwbtrack.wording import listed

    def track(part: Any) -> Estimates:
        if options.smooth:
            cause = f"smoothing holds {len(part):,} readings at once"
            require_memory(_BYTES_TO_SMOOTH * len(part), cause, "Leave --smooth out, or split the file by time.")
        estimates = tracker.smooth(part) if options.smooth else tracker.track(part)
        bar.update(len(part))
        if log.anchors:
            heard.update(part.tag.tolist())
            located.update(estimates.tag.tolist())
        return estimates

    anchors, heard, located = (
        shared.anchors_for(options, load_model(options.model or "generic")),
        set[str](),
        set[str](),
    )
    with ExitStack() as stack:
        with progress("Reading", None) as bar:
            cut: Cut = "whole tags" if options.smooth else "each tag in order"
            wanted = anchors if anchors and options.anchors else lambda: anchors
            log = stack.enter_context(open_log(options.file, shared.read_options(options), cut, bar.update, wanted))
        tell(*log.notes)
        size = (RANGE_STATE if log.anchors else TAG_STATE).itemsize
        require_memory(size * log.tag_count, f"there are {log.tag_count:,} tags", "Check the tag column.")
        if log.anchors and options.plain:
            raise InputError("--plain is the paper's filter for positions, and this log holds ranges. Leave it out.")
        model = shared.chosen_model(options)
        tracker = (
            RangeTracker(log.anchors, model, filter=options.filter)
            if log.anchors
            else Tracker(model, filter=options.filter, plain=options.plain)
        )
        with progress("Tracking", log.count) as bar:
            batches = (Columns.of(track(part)) for part in log.parts)
            for chunk in csv_chunks(batches, [field for field in FIELDS if field != "model"]):
                sys.stdout.buffer.write(chunk)
    if unlocated := sorted(heard - located):
        tell(f"No position for {listed(unlocated)}: a tag must hear three anchors, or two for a few seconds.")
