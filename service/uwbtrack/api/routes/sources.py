"""The state of a room's sources."""

import time
from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel, Field, NonNegativeInt

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.runtime.service import Service
from uwbtrack.storage.rooms import check_name, find_room

router = APIRouter(prefix="/v1/rooms/{room}", tags=["rooms"], responses=documented(400, 413, 422))

_Text = Annotated[str, Field(max_length=300)]


class SourceState(BaseModel):
    name: _Text
    connected: bool
    problem: _Text | None = Field(default=None, description="Why it is not connected.")
    last_message: float | None = Field(default=None, allow_inf_nan=False, description="Epoch seconds.")
    readings: NonNegativeInt = Field(default=0, description="Accepted since the process started.")
    dropped: dict[_Text, NonNegativeInt] = Field(default={}, max_length=40, description="Counts by reason.")


def describe_sources(service: Service, room: str) -> list[SourceState]:
    return [
        SourceState.model_validate(vars(status) | {"connected": status.is_up, "dropped": dict(status.dropped)})
        for status in list(service.sources.by_room.get(room, {}).values())
    ]


@router.post("/sources")
def report_source(service: ServiceParameter, room: RoomName, state: SourceState) -> SourceState:
    """A forwarder tells how it is doing. After 15 s with no report it shows as not connected."""
    check_name("the source's name", state.name)
    with service.database.read() as connection:
        find_room(connection, room)
    status = service.sources.status(room, state.name)
    status.connected, status.problem, status.heartbeat = state.connected, state.problem, time.time()
    status.last_message, status.readings = state.last_message, state.readings
    status.dropped.clear()
    status.dropped.update(state.dropped)
    return state
