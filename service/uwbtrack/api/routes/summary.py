"""A summary of history that is small enough for a browser."""

from collections.abc import Callable, Iterator

from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, Field

from uwbtrack.api.parameters import Group, Period, RoomName, ServiceParameter, TagFilter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.schemas import json_response
from uwbtrack.columns import Columns
from uwbtrack.formats.output import encoded_array
from uwbtrack.runtime.service import Service
from uwbtrack.spatial.summary import MAX_CELLS, MAX_POINTS, Summary
from uwbtrack.spatial.totals import FIELDS
from uwbtrack.storage import zones
from uwbtrack.storage.extents import extent_of
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.tag_details import within_group
from uwbtrack.storage.walks import walk

router = APIRouter(prefix="/v1/rooms/{room}", tags=["estimates"], responses=documented(422))


class TagSummary(BaseModel):
    tag: str
    distance: float = Field(description="Metres travelled. Jitter does not count.")
    seconds: float = Field(description="How long it was heard from, or asleep.")
    zones: dict[str, float] = Field(description="Seconds in each of the room's present zones.")
    track: list[tuple[float, float, float]] = Field(description=f"[t, x, y]. All tags share {MAX_POINTS:,} points.")


class Heatmap(BaseModel):
    cell: float = Field(description=f"A cell's side in metres. It doubles until there are {MAX_CELLS:,} at most.")
    cells: list[tuple[float, float, float]] = Field(description="[least x, least y, seconds spent].")


class RoomSummary(BaseModel):
    step: float = Field(description="Seconds between the points of a track.")
    tags: list[TagSummary]
    heatmap: Heatmap


@router.get("/summary", response_model=RoomSummary, dependencies=[Depends(takes("from", "to", "tags", "tag", "group"))])
async def summarise(
    service: ServiceParameter, room: RoomName, period: Period, names: TagFilter, request: Request, group: Group = None
) -> Response:
    """Thinned tracks, a heatmap, and each tag's distance and time in zones. Its size does not grow with the period."""

    def begin() -> tuple[Summary, Iterator[Columns]]:
        with service.database.read() as connection:
            room_id = find_room(connection, room).id
            extent = extent_of(connection, room_id, within_group(connection, room_id, names, group), *period)
            return Summary(zones.read_zones(connection, room_id)), walk(service.database, room_id, extent, FIELDS)

    def finish() -> Response:
        result = summary.result()
        return json_response(result | {"tags": encoded_array(result["tags"])})

    summary, batches = await service.in_thread(begin)
    await feed_in_steps(service, request, batches, summary.add)
    return await service.in_thread(finish)


async def feed_in_steps(
    service: Service, request: Request, batches: Iterator[Columns], add: Callable[[Columns], object]
) -> None:
    """A step at a time, so that other queries get their turn and a client that has left stops the work."""

    def step() -> bool:
        if (estimates := next(batches, None)) is not None:
            add(estimates)
        return estimates is not None

    while await service.in_thread(step) and not await request.is_disconnected():
        pass
