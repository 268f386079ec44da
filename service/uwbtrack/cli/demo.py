"""`uwbtrack demo`."""

import argparse
import io
import secrets
import signal
import sys
import tempfile
import threading
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.cli.serve import serve, settings_from
from uwbtrack.cli.settings import add_access_settings, add_address_settings
from uwbtrack.cli.values import bounded

if TYPE_CHECKING:
    from uwbtrack.api.server import Server

_WELCOME = """
The demo is running, with {tags} simulated tags in a calibrated room. Ctrl-C stops it and deletes its data.

  The console  {url}/            Forklifts, people and pallets. Its Alerts panel shows their near misses.
  Calibrate    {url}/#practice   In its Calibrate panel, a simulated tag walks to your marks.
  Ranges       {url}/#ranges     A room that runs on ranges. Its Anchors panel learns their offsets.
  The API      {url}/docs
  Positions    curl {auth}{url}/v1/rooms/default/tags
  Send one     curl {auth}{url}/v1/rooms/default/readings -H 'Content-Type: application/json' -d '{{"tag": "mine", "x": 4.1, "y": 1.9}}'
  Live stream  {live}/v1/rooms/default/live
"""  # noqa: E501


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "demo",
        run,
        "run the service on a simulated room",
        "It needs no hardware. The room is calibrated first, and then tags move about in it. Nothing is kept.",
        "uwbtrack demo --port 8080",
    )
    add_address_settings(parser)
    parser.add_argument(
        "--tags", type=bounded(int, 1, 1e4), default=8, metavar="N", help="how many tags move about (default: 8)"
    )
    add_access_settings(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.demo_rooms import HALL, start_rooms
    from uwbtrack.cli.terminal import tell
    from uwbtrack.simulation.files import write_site

    if options.ingest_token or options.read_token:
        options.token = options.token or [secrets.token_urlsafe()]  # The demo's own tags need one that may do all.
    token, stop = next(iter(options.token or ()), None), threading.Event()
    _check_address(options)

    def begin(server: "Server") -> None:
        start_rooms(server.url, token, options.tags, stop)
        auth = '-H "Authorization: Bearer $UWBTRACK_TOKEN" ' if token else ""
        print(
            _WELCOME.format(tags=options.tags, url=server.url, live="ws" + server.url[4:], auth=auth),
            flush=True,
        )

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="uwbtrack-demo-") as scratch:
        tell("Calibrating a simulated room.")
        stationary, *runs, _ = map(str, write_site(Path(scratch), HALL, runs=2, seconds=150))
        options.model, options.db = f"{scratch}/model.json", f"sqlite:///{scratch}/demo.db"
        options.retention = 6 * 3600
        # Through the parser, because calibration is a plug-in that the service does not import.
        calibrate = options.parser.parse_args(
            ["calibrate", "--stationary", stationary, "--runs", *runs, "--out", options.model]
        )
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            calibrate.run(calibrate)
        try:
            serve(settings_from(options), begin)
        finally:
            stop.set()


def _check_address(options: argparse.Namespace) -> None:
    """The service would find the same faults, but only after the room has been calibrated."""
    from uwbtrack.api.server import bind
    from uwbtrack.runtime.keyring import Keyring

    settings = settings_from(options)
    Keyring(settings).check_exposure(settings)
    bind(settings.host, settings.port).close()
