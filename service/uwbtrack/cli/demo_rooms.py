"""The demo's three rooms, which it sets up and feeds through the service's own API."""

import json
import math
import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from uwbtrack.cli.client import RoomClient
from uwbtrack.cli.simulate import ranges_for, stream
from uwbtrack.errors import InputError, UwbtrackError
from uwbtrack.estimation.mixtures import scalar_mixture
from uwbtrack.simulation.floor_plan import draw_plan, zones
from uwbtrack.simulation.mark_walker import MarkWalker
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Recording, Walkers
from uwbtrack.simulation.workforce import RULES, Workforce

HALL = SimulatedRoom(scatter=scalar_mixture([0.9, 0.1], [0, 0], [0.14**2, 0.4**2]))
_PRACTICE, _RANGES = SimulatedRoom(width=12, depth=8, bias=0.18, seed=4), SimulatedRoom(width=16, depth=10, seed=2)


def start_rooms(url: str, token: str | None, tags_in_hall: int, stop: threading.Event) -> None:
    """Feed each room from a thread of its own, until `stop` is set."""
    for name, walkers in {
        "default": Workforce(HALL, tags_in_hall, np.random.default_rng(1)),
        "practice": Walkers(_PRACTICE, 1, np.random.default_rng(1), "carried"),
        "ranges": Walkers(_RANGES, 3, np.random.default_rng(1), "cart"),
    }.items():
        threading.Thread(target=_feed, args=[url, name, token, walkers, stop], daemon=True).start()


def _feed(url: str, name: str, token: str | None, walkers: Walkers, stop: threading.Event) -> None:
    with RoomClient(url, name, token, patience=0) as client, suppress(UwbtrackError):
        _set_up(client, walkers)
        if name == "ranges":
            measure = ranges_for(client, walkers.room)
            stream(walkers, lambda recording: client.post(measure(recording)), math.inf, stop)
        else:
            stream(walkers, _following_marks(client, walkers.room), math.inf, stop)


def _set_up(client: RoomClient, walkers: Walkers) -> None:
    def put(path: str, body: object) -> None:
        client.request("PUT", path, json.dumps(body).encode())

    client.request("PUT", "")
    image, points = draw_plan(walkers.room)
    client.request("PUT", "/floorplan/image", image)
    put("/floorplan", {"points": points})
    if isinstance(walkers, Workforce):
        put("/tag-details", {"tags": walkers.details})
        for zone, polygon in zones(walkers.room).items():
            put(f"/zones/{zone}", {"polygon": polygon})
        for rule, body in RULES.items():
            put(f"/rules/{rule}", body)


def _following_marks(client: RoomClient, room: SimulatedRoom) -> Callable[[Recording], object]:
    """Return a way to post readings in which the tag of a guided calibration walks to the next mark."""
    walker = MarkWalker(room, np.random.default_rng(2))

    def post(recording: Recording) -> None:
        readings = recording.readings
        with suppress(InputError):  # The room has no guided calibration.
            guided = client.request("GET", "/calibration")
            mark = guided["marks"][guided["next"]]
            readings = walker.steer(readings, guided["tag"], np.array([mark["x"], mark["y"]]))
        client.post(readings)

    return post
