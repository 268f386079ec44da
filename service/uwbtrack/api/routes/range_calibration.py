"""A calibration from ranges: begin, walk around, calibrate, and install."""

import time
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import Field

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.routes.calibration_runs import add_run_routes, changing
from uwbtrack.ranging.walk import RangeWalk
from uwbtrack.storage import journal, rooms
from uwbtrack.storage.calibrations import FROM_RANGES, State
from uwbtrack.storage.streams import RANGES
from uwbtrack.tracking.evidence import Evidence

router = APIRouter(prefix="/v1/rooms/{room}/range-calibration", tags=["ranges"], responses=documented(409, 422))


class RangeCalibrationState(RangeWalk):
    state: State
    seconds: float = Field(description="The time since it was begun.")
    ranges: int = Field(description="How many ranges the room has stored since then, of any tag.")
    problem: str | None = Field(description="Why it failed or was cancelled.")
    result: Evidence | None


@router.get("")
def get_range_calibration(service: ServiceParameter, room: RoomName) -> RangeCalibrationState:
    with service.database.read() as connection:
        found = rooms.find_room(connection, room)
        walk, state, _, problem, evidence = FROM_RANGES.read(connection, found.id)
        stored = max(0, journal.last_seq(connection, found, RANGES) - (walk.after_seq or 0))
    seconds = round(max(0, time.time() - (walk.started or 0)), 1)
    return RangeCalibrationState(
        **dict(walk), state=state, seconds=seconds, ranges=stored, problem=problem, result=evidence
    )


@router.put("", responses=documented(400, 413))
def begin_range_calibration(
    service: ServiceParameter,
    room: RoomName,
    walk: Annotated[RangeWalk, Body()] = RangeWalk(),  # noqa: B008
) -> RangeCalibrationState:
    """Begin a walk. With `after_seq` it uses ranges that are stored already. What GET returns may be sent back."""
    with changing(service, room) as (connection, room_id):
        last = journal.last_seq(connection, rooms.find_room(connection, room), RANGES)
        after_seq, started = last if walk.after_seq is None else walk.after_seq, walk.started or round(time.time(), 3)
        FROM_RANGES.save_walk(connection, room_id, RangeWalk(tags=walk.tags, after_seq=after_seq, started=started))
    return get_range_calibration(service, room)


add_run_routes(router, FROM_RANGES, "range_calibration", RangeCalibrationState, get_range_calibration)
