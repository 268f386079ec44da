"""Rooms."""

import sqlalchemy as sa
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.routes.sources import SourceState, describe_sources
from uwbtrack.api.routes.tag_details import ReferenceState, describe_reference
from uwbtrack.runtime.service import Service
from uwbtrack.spatial.references import show_drift
from uwbtrack.storage import calibrations, erasures, room_models, rooms, tag_details
from uwbtrack.storage.journal import last_seq

router = APIRouter(prefix="/v1/rooms", tags=["rooms"], responses=documented(422))


class RoomState(BaseModel):
    name: str
    calibrated: bool = Field(description="False while the room uses a generic model, whose `r95` is a guess.")
    model_version: int = Field(description="0 is the built-in generic model.")
    tags: int = Field(description="How many tags the room has.")
    details_version: int = Field(description="Rises whenever a tag's name or group changes, or a tag is erased.")
    erased_tags: int = Field(description="How many tags have been erased from it.")
    erasing: int = Field(description="How many of those are still being cleaned out of the store.")
    seq: int = Field(description="The last `seq` so far.")
    drifted: bool = Field(description="True when the readings, or the reference tags, no longer fit the model.")
    drift: float = Field(description="The share of recent readings that are noisier than 90% were in calibration.")
    references: list[ReferenceState]
    calibration: calibrations.State | None = Field(description="The state of its guided calibration, if it has one.")
    range_calibration: calibrations.State | None = Field(description="The same for its calibration from ranges.")
    problem: str | None = Field(description="Why readings are not being tracked and stored, if they are not.")
    sources: list[SourceState] = Field(description="What feeds the room through this process.")


class Rooms(BaseModel):
    rooms: list[RoomState]


def _describe(service: Service, connection: sa.Connection, room: rooms.Room) -> RoomState:
    references = tag_details.read_references(connection, room.id)[room.id]
    return RoomState(
        name=room.name,
        calibrated=room_models.is_calibrated(connection, room),
        model_version=room.model_version,
        tags=room.tag_count,
        details_version=room.details_version,
        erased_tags=room.erased_tags,
        erasing=room.erased_tags and erasures.count(connection, room.id),
        seq=last_seq(connection, room),
        problem=service.tracking.problem(room.name),
        sources=describe_sources(service, room.name),
        drifted=room.drifted or show_drift(references),
        references=list(map(describe_reference, references)),
        calibration=calibrations.GUIDED.state_of(connection, room.id),
        range_calibration=calibrations.FROM_RANGES.state_of(connection, room.id),
        drift=round(room.drift_share, 3),
    )


@router.get("")
def list_rooms(service: ServiceParameter) -> Rooms:
    with service.database.read() as connection:
        return Rooms(rooms=[_describe(service, connection, room) for room in rooms.list_rooms(connection)])


@router.get("/{room}")
def get_room(service: ServiceParameter, room: RoomName) -> RoomState:
    with service.database.read() as connection:
        return _describe(service, connection, rooms.find_room(connection, room))


@router.put("/{room}", responses={201: {"model": RoomState, "description": "The room is new."}, **documented(413)})
def create_room(service: ServiceParameter, room: RoomName, response: Response) -> RoomState:
    """Create a room with the generic model. A room that exists stays as it is."""
    with service.channel.transaction() as connection:
        response.status_code = 201 if rooms.create_room(connection, room) else 200
    return get_room(service, room)


@router.delete("/{room}", status_code=204, responses=documented(409))
def delete_room(service: ServiceParameter, room: RoomName) -> None:
    """Delete a room with all of its history."""
    with service.channel.transaction() as connection:
        rooms.delete_room(connection, room)
    service.forget_room(room)
