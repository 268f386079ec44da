"""A guided calibration: choose a tag and marks, walk from mark to mark, calibrate, and install."""

import math
import time
from itertools import pairwise
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.routes.calibration_runs import add_run_routes, changing
from uwbtrack.errors import ConflictError, InputError, TooLargeError
from uwbtrack.runtime.service import Service
from uwbtrack.spatial.guided_walk import MAX_ARRIVALS, Arrival, GuidedWalk
from uwbtrack.storage import history, rooms, walks
from uwbtrack.storage.calibrations import GUIDED, State
from uwbtrack.storage.extents import Extent
from uwbtrack.storage.streams import RANGES
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.records import SECOND, Estimates

router = APIRouter(
    prefix="/v1/rooms/{room}/calibration", tags=["calibration"], responses=documented(400, 409, 413, 422)
)

_SILENT_SECONDS = 10
_DOUBLE_PRESS_SECONDS = 0.4
_LONGEST_LEG_SECONDS = 30


class LegCount(BaseModel):
    marks: list[int]
    passes: int


class CalibrationState(GuidedWalk):
    state: State
    next: int = Field(description="The mark to walk to now.")
    legs: list[LegCount] = Field(description="The legs between neighbouring marks, and how often each was walked.")
    seconds: float = Field(description="The time spent walking, without long breaks.")
    problem: str | None = Field(description="Why it failed or was cancelled.")
    result: Evidence | None


class Press(BaseModel, extra="forbid"):
    mark: int | None = Field(default=None, ge=0, description="By default, `next`.")
    number: int | None = Field(
        default=None, ge=0, description="How many arrivals came before it, so that a retry is safe."
    )


@router.get("")
def get_calibration(service: ServiceParameter, room: RoomName) -> CalibrationState:
    with service.database.read() as connection:
        walk, state, _, problem, evidence = GUIDED.read(connection, rooms.find_room(connection, room).id)
    seconds = sum(min(after.time - before.time, _LONGEST_LEG_SECONDS) for before, after in pairwise(walk.arrivals))
    legs = [LegCount(marks=list(leg), passes=count) for leg, count in walk.passes().items()]
    progress = {"next": walk.next_mark(), "legs": legs, "seconds": round(seconds, 1)}
    return CalibrationState.model_validate(
        dict(walk) | progress | {"state": state, "problem": problem, "result": evidence}
    )


@router.put("")
def set_calibration(service: ServiceParameter, room: RoomName, walk: GuidedWalk) -> CalibrationState:
    """Begin a walk, or change one. What GET returns may be sent back, with its arrivals."""
    with changing(service, room) as (connection, room_id):
        GUIDED.save_walk(connection, room_id, walk)
    return get_calibration(service, room)


@router.post("/arrivals")
def record_arrival(
    service: ServiceParameter,
    room: RoomName,
    press: Annotated[Press, Body()] = Press(),  # noqa: B008
) -> CalibrationState:
    """The tag is on the mark now."""
    now = time.time()
    with service.database.read() as connection:
        found = rooms.find_room(connection, room)
        latest = history.latest(connection, found, [GUIDED.read(connection, found.id).walk.tag])
    _check_sends_positions(service, found.id, latest)
    with changing(service, room) as (connection, room_id):
        walk = GUIDED.read(connection, room_id).walk
        if press.number is None or press.number >= len(walk.arrivals):
            walk.arrivals.append(_arrival(walk, walk.next_mark() if press.mark is None else press.mark, now, latest))
            GUIDED.save_walk(connection, room_id, walk)
    return get_calibration(service, room)


def _check_sends_positions(service: Service, room_id: int, latest: Estimates) -> None:
    for t_us, tag_id in latest.records[["t_us", "tag_id"]].tolist():
        if any(walks.walk(service.database, room_id, Extent(t_us, t_us + 1, [tag_id], RANGES))):
            raise ConflictError(
                f"tag {latest.tag[0]!r} sends ranges, which need no marks. "
                "Use the Anchors panel, or PUT /range-calibration."
            )


def _arrival(walk: GuidedWalk, mark: int, now: float, latest: Estimates) -> Arrival:
    """The tag's clock may be wrong, or count from zero, so the moment is also placed by its newest reading."""
    if mark >= len(walk.marks):
        raise InputError(f"there is no mark {mark}. Give an index from 0 to {len(walk.marks) - 1}.")
    if len(walk.arrivals) >= MAX_ARRIVALS:
        raise TooLargeError(f"the walk has {MAX_ARRIVALS:,} arrivals, which is the limit. Calibrate now.")
    if not len(latest) or (age := now - int(latest.records["arrival_us"][0]) / SECOND) > _SILENT_SECONDS:
        raise ConflictError(f"tag {walk.tag!r} is not being heard. Wake it, or check its source, and press again.")
    (estimate,) = latest
    since = estimate.t + age - walk.arrivals[-1].time if walk.arrivals else math.inf
    if since < -_SILENT_SECONDS:
        raise ConflictError(
            f"the clock of tag {walk.tag!r} has started again. Calibrate with what you have, or start over."
        )
    if since < _DOUBLE_PRESS_SECONDS:
        raise ConflictError("that came right after the last press, so it was not counted.")
    distance = math.dist((estimate.x, estimate.y), (walk.marks[mark].x, walk.marks[mark].y))
    return Arrival(mark=mark, t=round(now, 3), tag_t=round(estimate.t + age, 3), distance=round(min(distance, 1e9), 2))


@router.delete("/arrivals/last")
def undo_arrival(service: ServiceParameter, room: RoomName) -> CalibrationState:
    with changing(service, room) as (connection, room_id):
        if not (walk := GUIDED.read(connection, room_id).walk).arrivals:
            raise ConflictError("no arrival is recorded, so there is nothing to undo.")
        walk.arrivals.pop()
        GUIDED.save_walk(connection, room_id, walk)
    return get_calibration(service, room)


add_run_routes(router, GUIDED, "calibration", CalibrationState, get_calibration)
