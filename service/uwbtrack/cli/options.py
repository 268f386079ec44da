"""Options that several commands share. Commands from other packages use them too."""

import argparse
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from uwbtrack.cli.values import columns, frame_rate, height
from uwbtrack.errors import InputError
from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack.formats.options import FIELDS, METRES_PER_UNIT, TIME_UNITS, ReadOptions

if TYPE_CHECKING:
    from uwbtrack.ranging.anchors import Anchors
    from uwbtrack.tracking.model import RoomModel

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Options: TypeAlias = "argparse._ActionsContainer"


def add_command(
    commands: Commands,
    name: str,
    run: Callable[[argparse.Namespace], None],
    summary: str,
    details: str,
    example: str,
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}. {details}",
        epilog=f"Example: {example}",
    )
    parser.set_defaults(run=run)
    return parser


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files", "CSV, TSV, xlsx, JSON or JSON Lines. Most need none of these.")
    group.add_argument("--unit", choices=METRES_PER_UNIT, help="the coordinates' unit (default: m, or the header's)")
    group.add_argument(
        "--columns",
        type=columns,
        default={},
        metavar="tag=A,t=B,x=C,y=D",
        help=f"columns by name, or by number from 1, for any of: {', '.join(FIELDS)}",
    )
    group.add_argument("--time-unit", choices=TIME_UNITS, help="the unit of numeric times")
    group.add_argument("--time-format", metavar="FORMAT", help="a strptime format for date text")
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--encoding", metavar="NAME", help="the text's code page, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet")
    group.add_argument(
        "--timezone", metavar="ZONE", help="the zone of dates that name none, such as Europe/Berlin (default: UTC)"
    )
    group.add_argument("--rate", type=frame_rate, metavar="HZ", help="frames or rows a second, if there are no times")
    group.add_argument("--body", metavar="NAME", help="the rigid body or marker, if there are several")
    group.add_argument("--up", choices=("y", "z"), help="the file's vertical axis (default: z, or y for Motive)")


def read_options(options: argparse.Namespace) -> ReadOptions:
    decimal = {"point": ".", "comma": ",", None: None}[options.decimal]
    return ReadOptions(
        options.unit,
        options.columns,
        options.time_unit,
        options.time_format,
        decimal,
        options.encoding,
        options.sheet,
        rate=options.rate,
        body=options.body,
        up=options.up,
        timezone=options.timezone,
    )


def add_model_option(parser: Options) -> None:
    parser.add_argument(
        "--model",
        metavar="FILE",
        help="a model file from `uwbtrack calibrate`, or the built-in `ubisense-lab` (default: a generic model)",
    )


def chosen_model(options: argparse.Namespace) -> "RoomModel":
    from uwbtrack.cli.terminal import tell
    from uwbtrack.tracking.model import load_model

    if not options.model:
        tell("Uncalibrated: using the generic model, whose r95 is a guess. See `uwbtrack calibrate`.")
    return load_model(options.model or "generic")


def add_anchor_options(
    parser: argparse.ArgumentParser, help: str = "a table of anchor,x,y,z; with it, the log is read as ranges"
) -> None:
    group = parser.add_argument_group("ranges", "For logs of distances to anchors, in place of positions.")
    group.add_argument("--anchors", metavar="FILE", help=help)
    group.add_argument(
        "--height", type=height, metavar="H", help="the tags' usual height in metres, or LOW:HIGH (default: 0:2)"
    )
    group.add_argument("--anchors-unit", choices=METRES_PER_UNIT, help="as --unit, for the anchors")
    group.add_argument("--anchors-columns", type=columns, default={}, metavar="anchor=A,x=B,y=C", help="as --columns")
    group.add_argument("--anchors-sheet", metavar="NAME", help="as --sheet")


def given_anchors(options: argparse.Namespace) -> "Anchors | None":
    from uwbtrack.cli.terminal import tell
    from uwbtrack.formats.range_logs import read_anchors

    if not options.anchors:
        return None
    chosen = {"tag" if field == "anchor" else field: name for field, name in options.anchors_columns.items()}
    decimal, encoding = read_options(options).decimal, options.encoding
    how = ReadOptions(options.anchors_unit, chosen, decimal=decimal, encoding=encoding, sheet=options.anchors_sheet)
    anchors = read_anchors(options.anchors, options.height, how)
    if problem := anchors.geometry_problem():
        raise InputError(f"{options.anchors}: {problem}")
    if any(anchors.heights) and not anchors.places[:, 2].any():
        tell(f"{options.anchors}: no anchor has a height, so the tags' height is taken from the anchors' level.")
    return anchors


def anchors_for(options: argparse.Namespace, model: "RoomModel") -> "Anchors | None":
    """Return the anchors that were given, or else the model's. Either may give the height."""
    from uwbtrack.ranging.model import RangeModel

    given, own = given_anchors(options), RangeModel.checked(model).layout
    if given and own and given.height is None:
        return given.with_height(own.height)
    return given or (own and own.with_height(options.height))


def add_filter_option(parser: Options, default: str | None, help: str) -> None:
    names = ", ".join(FILTER_NAMES)
    parser.add_argument("--filter", choices=FILTER_NAMES, default=default, metavar="NAME", help=f"{help}: {names}")


def add_service_options(parser: Options, flag: str = "--url", help: str = "the service", **extra: Any) -> None:
    parser.add_argument(flag, dest="url", metavar="URL", help=f"{help}, such as http://127.0.0.1:8000", **extra)
    parser.add_argument("--room", default="default", help="the room (default: %(default)s)")
    parser.add_argument(
        "--token",
        default=os.environ.get("UWBTRACK_TOKEN"),
        help="the service's token (default: $UWBTRACK_TOKEN)",
    )
