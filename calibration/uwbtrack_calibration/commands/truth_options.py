"""The options that say where truth comes from."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.cli.values import columns, frame_rate
from uwbtrack.formats.options import METRES_PER_UNIT, TIME_UNITS

if TYPE_CHECKING:
    from uwbtrack_calibration.recordings.truth import TruthSource


def add_truth_options(parser: argparse.ArgumentParser) -> shared.Options:
    group = parser.add_argument_group(
        "truth", "Where the tags really were, for logs that have no true_x and true_y columns."
    )
    files = group.add_mutually_exclusive_group()
    files.add_argument(
        "--truth",
        nargs="+",
        metavar="FILE",
        help="t,x,y from motion capture or the like, as a file for each run or one for all",
    )
    files.add_argument(
        "--waypoints",
        nargs="+",
        metavar="FILE",
        help="t,x,y of each arrival at a mark on the floor, with straight walks between the marks",
    )
    group.add_argument(
        "--fit-frame",
        action="store_true",
        help="the truth has another origin or other axes than the readings, so fit them",
    )
    group.add_argument(
        "--fit-clock",
        action="store_true",
        help="the truth was timed by another clock than the readings, so fit its offset",
    )
    group.add_argument("--truth-unit", choices=METRES_PER_UNIT, help="as --unit, for truth, waypoints and a survey")
    group.add_argument("--truth-columns", type=columns, default={}, metavar="t=A,x=B,y=C", help="as --columns")
    group.add_argument("--truth-time-unit", choices=TIME_UNITS, help="as --time-unit")
    group.add_argument("--truth-sheet", metavar="NAME", help="as --sheet")
    group.add_argument("--truth-rate", type=frame_rate, metavar="HZ", help="as --rate")
    group.add_argument("--truth-body", metavar="NAME", help="as --body")
    group.add_argument("--truth-up", choices=("y", "z"), help="as --up")
    return group


def truth_source(options: argparse.Namespace) -> "TruthSource":
    from uwbtrack_calibration.recordings.truth import TruthSource

    own = replace(
        shared.read_options(options),
        unit=options.truth_unit,
        columns=options.truth_columns,
        time_unit=options.truth_time_unit,
        sheet=options.truth_sheet,
        rate=options.truth_rate,
        body=options.truth_body,
        up=options.truth_up,
        flag_prefix="--truth-",
    )
    files = options.truth or options.waypoints or ()
    return TruthSource(files, bool(options.waypoints), own, options.fit_frame, options.fit_clock)
