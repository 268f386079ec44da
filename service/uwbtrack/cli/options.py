"""Options that several commands share. Commands from other packages use them too."""

import argparse
import math
import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack.formats.options import FIELDS, METRES_PER_UNIT, TIME_UNITS, ReadOptions

if TYPE_CHECKING:
    from uwbtrack.tracking.model import RoomModel

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Options: TypeAlias = "argparse._ActionsContainer"

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
# Kubernetes sets NAME_PORT to such an address for each service, so for one called uwbtrack it is not our setting.
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://")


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
        help="a model file, or `ubisense-lab` for the paper's (default: a generic model)",
    )


def chosen_model(options: argparse.Namespace) -> "RoomModel":
    from uwbtrack.cli.terminal import tell
    from uwbtrack.tracking.model import load_model

    if not options.model:
        tell("Uncalibrated: using the generic model, whose r95 is a guess. See `uwbtrack calibrate`.")
    return load_model(options.model or "generic")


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


def add_setting(parser: Options, flag: str, help: str, **extra: Any) -> None:
    """Add an option whose default comes from `UWBTRACK_<NAME>`. An empty variable counts as not set."""
    value = os.environ.get("UWBTRACK_" + flag[2:].upper().replace("-", "_"), "").strip()
    if flag.endswith("-port") and _SERVICE_LINK.match(value):
        value = ""
    if "default" in extra:
        help = f"{help} (default: {extra['default']})"
    if value and extra.get("action") == "store_true":
        extra["default"] = value.lower() in ("1", "true", "yes", "on")
    elif value and extra.get("action") is Repeated:
        extra["default"] = tuple(filter(None, re.split(r"[,\s]+", value)))
    elif value:
        extra["default"] = value
    parser.add_argument(flag, help=help, **extra)


class Repeated(argparse.Action):
    """Collects an option that is given many times. Unlike `append`, it replaces the default."""

    def __call__(self, _: object, options: argparse.Namespace, value: object, __: object = None) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, [*earlier, value] if isinstance(earlier, list) else [value])


def columns(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    chosen = {field.strip().lower(): name.strip() for field, _, name in pairs}
    if not chosen.keys() <= set(FIELDS) or not all(chosen.values()):
        raise argparse.ArgumentTypeError(f"write FIELD=COLUMN, with commas between, for any of {', '.join(FIELDS)}")
    return chosen


def duration(text: str) -> float:
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?)([smhdw])", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90s, 15m, 12h, 30d or 8w")
    return float(match[1]) * _SECONDS[match[2]]


def bounded(kind: Callable[[str], float], low: float, high: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not (low <= value <= high and math.isfinite(value)):
            upper = f"up to {high:g}" if high < math.inf else "up"
            raise argparse.ArgumentTypeError(f"{text} is not a number from {low:g} {upper}")
        return value

    return number


frame_rate = bounded(float, 0.001, 100_000)
