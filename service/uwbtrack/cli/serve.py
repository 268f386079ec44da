"""`uwbtrack serve`."""

import argparse
import logging
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from uwbtrack.cli.options import Commands, add_command
from uwbtrack.cli.process import raise_descriptor_limit, tune_interpreter
from uwbtrack.cli.settings import (
    add_access_settings,
    add_address_settings,
    add_cluster_settings,
    add_setting,
    add_source_settings,
    add_store_settings,
)
from uwbtrack.cli.values import bounded
from uwbtrack.errors import InputError

if TYPE_CHECKING:
    from uwbtrack.api.server import Server
    from uwbtrack.runtime.settings import Settings

log = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "serve",
        run,
        "run the tracking service",
        "Every option can also be set as UWBTRACK_<NAME>, such as UWBTRACK_TOKEN or UWBTRACK_NO_AUTH=1.",
        "uwbtrack serve --model hall.json --retention 30d",
    )
    add_address_settings(parser)
    add_store_settings(parser)
    add_setting(parser, "--model", "install this calibrated model in the room `default`", metavar="FILE")
    add_setting(
        parser, "--max-tags", "the most tags that one room may have", default=100_000, type=bounded(int, 1), metavar="N"
    )
    add_setting(
        parser,
        "--max-subscribers",
        "the most websockets that may be open",
        default=1000,
        type=bounded(int, 0),
        metavar="N",
    )
    add_access_settings(parser)
    add_source_settings(parser)
    add_cluster_settings(parser)


def run(options: argparse.Namespace) -> None:
    serve(settings_from(options), _announce)


def settings_from(options: argparse.Namespace) -> "Settings":
    from pydantic import ValidationError

    from uwbtrack.runtime.settings import Settings
    from uwbtrack.tracking.model import load_model
    from uwbtrack.wording import describe_faults

    given = {name: value for name in Settings.model_fields if (value := getattr(options, name, None)) is not None}
    if getattr(options, "model", None):
        given["model"] = load_model(options.model)
    try:
        return Settings(**given)
    except ValidationError as error:
        raise InputError(f"--{describe_faults(error.errors()).replace('_', '-', 1)}.") from None


def serve(settings: "Settings", on_ready: Callable[["Server"], None]) -> None:
    from uwbtrack.api.server import Server

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    raise_descriptor_limit()
    server = Server(settings, on_ready)
    # uvicorn raises the signal again once it has drained, and that was a clean stop.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: setattr(server, "should_exit", True))
    tune_interpreter()
    server.serve_until_stopped()


def _announce(server: "Server") -> None:
    from uwbtrack.storage import room_models, rooms

    service = server.service
    access = "a token is needed" if service.keyring.required else "no token is needed"
    log.info("listening on %s, storing in %s; %s", server.url, service.database, access)
    with service.database.read() as connection:
        for room in rooms.list_rooms(connection):
            if not room_models.is_calibrated(connection, room):
                log.info("room %r is uncalibrated and uses a generic model; see `uwbtrack calibrate`", room.name)
