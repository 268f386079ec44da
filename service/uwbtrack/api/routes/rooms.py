"""Rooms and their models."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from uwbtrack.api.bodies import MAX_DOCUMENT
from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.routes.sources import SourceState, describe_sources
from uwbtrack.api.state import bodies_of
from uwbtrack.runtime.service import Service
from uwbtrack.storage import rooms
from uwbtrack.storage.journal import last_seq
from uwbtrack.tracking.model import RoomModel, parse_model

router = APIRouter(prefix="/v1/rooms", tags=["rooms"], responses=documented(422))

_MODEL_BODY = {
    "required": True,
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/RoomModel"}}},
}


class RoomState(BaseModel):
    name: str
    calibrated: bool = Field(description="False while the room uses a generic model, whose `r95` is a guess.")
    model_version: int = Field(description="0 is the built-in generic model.")
    tags: int = Field(description="How many tags the room has.")
    seq: int = Field(description="The last `seq` so far.")
    drifted: bool = Field(description="True when the readings no longer fit the model.")
    drift: float = Field(description="The share of recent readings that surprised the model. It expects 0.1.")
    problem: str | None = Field(description="Why readings are not being tracked and stored, if they are not.")
    sources: list[SourceState] = Field(description="What feeds the room through this process.")


class Rooms(BaseModel):
    rooms: list[RoomState]


def _describe(service: Service, connection: sa.Connection, room: rooms.Room) -> RoomState:
    return RoomState(
        name=room.name,
        calibrated=rooms.is_calibrated(connection, room),
        model_version=room.model_version,
        tags=room.tag_count,
        seq=last_seq(connection, room),
        problem=service.tracking.problem(room.name),
        sources=describe_sources(service, room.name),
        drifted=room.drifted,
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


@router.get("/{room}/model", response_model=RoomModel)
def get_model(
    service: ServiceParameter,
    room: RoomName,
    version: Annotated[int | None, Query(ge=0, lt=2**31, description="An estimate's `model`.")] = None,
) -> Response:
    """The room's model file, or an earlier version of it."""
    with service.database.read() as connection:
        found = rooms.find_room(connection, room)
        model = rooms.read_model(connection, found.id, found.model_version if version is None else version)
    return Response(model.to_json(), media_type="application/json")


@router.put("/{room}/model", responses=documented(413, 429), openapi_extra={"requestBody": _MODEL_BODY})
async def set_model(service: ServiceParameter, room: RoomName, request: Request) -> RoomState:
    """Apply a model from the next reading on. If it is not valid, the old one stays."""

    def install(content: bytes) -> RoomState:
        model = parse_model(content)
        with service.channel.transaction() as connection:
            rooms.set_model(connection, room, model)
        return get_room(service, room)

    with bodies_of(request).lease() as lease:
        return await service.in_thread(install, await lease.read(request, MAX_DOCUMENT))
