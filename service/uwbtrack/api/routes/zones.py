"""Zones and their events."""

from collections import defaultdict
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, Query, Response
from pydantic import BaseModel, BeforeValidator, Field

from uwbtrack.api.paging import page_conditions, page_response
from uwbtrack.api.parameters import Cursor, Limit, Newest, Period, RoomName, ServiceParameter, TagFilter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.schemas import without
from uwbtrack.errors import ConflictError
from uwbtrack.spatial.zones import Zone
from uwbtrack.storage import events, rules, schema, zones
from uwbtrack.storage.rooms import check_name, find_room

router = APIRouter(prefix="/v1/rooms/{room}", tags=["zones"], responses=documented(422))


class NamedZone(Zone):
    name: str


class OccupiedZone(NamedZone):
    inside: list[str] = Field(description="The tags that are in it now.")


class Zones(BaseModel):
    zones: list[OccupiedZone]


class Event(BaseModel):
    id: int = Field(description="Rises through the room's events.")
    seq: int = Field(description="The estimate that caused it, or the room's last at the time.")
    type: Literal["enter", "exit"]
    zone: str
    tag: str
    t: float
    reason: Literal["moved", "timeout", "deleted"]


class EventPage(BaseModel):
    events: list[Event]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


@router.get("/zones")
def list_zones(service: ServiceParameter, room: RoomName) -> Zones:
    with service.database.read() as connection:
        room_id = find_room(connection, room).id
        found, presence = zones.read_zones(connection, room_id), zones.read_presence(connection, room_id)
    inside = defaultdict(list)
    for (tag, name), (entered, _) in sorted(presence.items()):
        if entered:
            inside[name].append(tag)
    return Zones(zones=[OccupiedZone(name=name, inside=inside[name], **dict(zone)) for name, zone in found.items()])


@router.put(
    "/zones/{name:path}",
    responses={201: {"model": NamedZone, "description": "It is new."}, **documented(400, 409, 413)},
)
def put_zone(
    service: ServiceParameter,
    room: RoomName,
    name: str,
    zone: Annotated[Zone, BeforeValidator(without("name", "inside")), Body()],
    response: Response,
    replaces: Annotated[str | None, Query(description="To rename a zone, its old name. Its rules follow.")] = None,
) -> NamedZone:
    """Create or replace a zone. It applies from the next reading on."""
    with service.channel.transaction() as connection:
        if not replaces or replaces == name:
            response.status_code = 201 if zones.put_zone(connection, room, name, zone) else 200
        else:
            zones.delete_zone(connection, room, replaces)
            if not zones.put_zone(connection, room, name, zone):
                raise ConflictError(f"the room has a zone {name!r} already. Choose another name.")
            rules.follow_zone(connection, room, replaces, name)
    return NamedZone(name=name, **dict(zone))


@router.delete("/zones/{name:path}", status_code=204)
def delete_zone(service: ServiceParameter, room: RoomName, name: str) -> None:
    """Delete a zone. Its events stay, and the tags in it exit."""
    with service.channel.transaction() as connection:
        zones.delete_zone(connection, room, name)


@router.get(
    "/events",
    response_model=EventPage,
    dependencies=[Depends(takes("from", "to", "tags", "tag", "zone", "newest", "limit", "cursor"))],
)
async def list_events(
    service: ServiceParameter,
    room: RoomName,
    period: Period,
    names: TagFilter,
    zone: Annotated[str | None, Query(description="Only this zone.")] = None,
    newest: Newest = False,
    limit: Limit = 10_000,
    cursor: Cursor = None,
) -> Response:
    """Entries and exits, in the order in which they were decided."""
    columns = schema.events.c
    where = page_conditions(schema.events, period, cursor, newest)
    if names:
        where.append(columns.tag.in_([name for name in names if "\0" not in name]))
    if zone:
        check_name("zone", zone)
        where.append(columns.zone == zone)

    def read() -> Response:
        with service.database.read() as connection:
            found = events.after(connection, find_room(connection, room), 0, limit + 1, *where, backward=newest)
        return page_response("events", found, limit)

    return await service.in_thread(read)
