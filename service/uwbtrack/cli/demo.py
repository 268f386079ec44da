"""`uwbtrack demo`."""

import argparse
import io
import json
import math
import secrets
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.cli.serve import serve, settings_from
from uwbtrack.cli.settings import add_access_settings, add_address_settings
from uwbtrack.cli.simulate import ranges_for, stream
from uwbtrack.errors import InputError, UwbtrackError

if TYPE_CHECKING:
    from uwbtrack.api.server import Server
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.simulation.room import SimulatedRoom
    from uwbtrack.simulation.walks import Recording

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
        "--tags", type=shared.bounded(int, 1, 1e4), default=8, metavar="N", help="how many tags move about (default: 8)"
    )
    add_access_settings(parser)


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from uwbtrack.cli.client import RoomClient
    from uwbtrack.cli.terminal import tell
    from uwbtrack.estimation.mixtures import scalar_mixture
    from uwbtrack.simulation.files import write_site
    from uwbtrack.simulation.floor_plan import draw_plan, zones
    from uwbtrack.simulation.room import SimulatedRoom
    from uwbtrack.simulation.walks import Walkers
    from uwbtrack.simulation.workforce import RULES, Workforce

    room, stop = SimulatedRoom(scatter=scalar_mixture([0.9, 0.1], [0, 0], [0.14**2, 0.4**2])), threading.Event()
    if options.ingest_token or options.read_token:
        options.token = options.token or [secrets.token_urlsafe()]  # The demo's own tags need one that may do all.
    token = next(iter(options.token or ()), None)
    _check_address(options)

    def walk(url: str, name: str, own: SimulatedRoom, walkers: Walkers) -> None:
        with RoomClient(url, name, token, patience=0) as client, suppress(UwbtrackError):
            client.request("PUT", "")
            image, points = draw_plan(own)
            client.request("PUT", "/floorplan/image", image)
            client.request("PUT", "/floorplan", json.dumps({"points": points}).encode())
            if isinstance(walkers, Workforce):
                client.request("PUT", "/tag-details", json.dumps({"tags": walkers.details}).encode())
                for zone, polygon in zones(own).items():
                    client.request("PUT", f"/zones/{zone}", json.dumps({"polygon": polygon}).encode())
                for rule, body in RULES.items():
                    client.request("PUT", f"/rules/{rule}", json.dumps(body).encode())
            if name == "ranges":
                measure = ranges_for(client, own)
                stream(walkers, lambda recording: client.post(measure(recording)), math.inf, stop)
            else:
                stream(walkers, _following_marks(client, own), math.inf, stop)

    def begin(server: "Server") -> None:
        practice = SimulatedRoom(width=12, depth=8, bias=0.18, seed=4)
        for name, walkers in {
            "default": Workforce(room, options.tags, np.random.default_rng(1)),
            "practice": Walkers(practice, 1, np.random.default_rng(1), "carried"),
            "ranges": Walkers(SimulatedRoom(width=16, depth=10, seed=2), 3, np.random.default_rng(1), "cart"),
        }.items():
            threading.Thread(target=walk, args=[server.url, name, walkers.room, walkers], daemon=True).start()
        auth = '-H "Authorization: Bearer $UWBTRACK_TOKEN" ' if token else ""
        print(
            _WELCOME.format(tags=options.tags, url=server.url, live="ws" + server.url[4:], auth=auth),
            flush=True,
        )

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="uwbtrack-demo-") as scratch:
        tell(
            "Calibrating a simulated room. The first run also compiles the tracker, which takes about a minute in all."
        )
        stationary, *runs, _ = map(str, write_site(Path(scratch), room, runs=2, seconds=150))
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


def _following_marks(client: "RoomClient", room: "SimulatedRoom") -> "Callable[[Recording], object]":
    """Return a way to post readings in which the tag of a guided calibration walks to the next mark."""
    import numpy as np

    from uwbtrack.simulation.mark_walker import MarkWalker

    walker = MarkWalker(room, np.random.default_rng(2))

    def post(recording: "Recording") -> None:
        readings = recording.readings
        with suppress(InputError):  # The room has no guided calibration.
            guided = client.request("GET", "/calibration")
            mark = guided["marks"][guided["next"]]
            readings = walker.steer(readings, guided["tag"], np.array([mark["x"], mark["y"]]))
        client.post(readings)

    return post
