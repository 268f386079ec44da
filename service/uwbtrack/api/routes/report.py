"""The report: time in zones, visits and distance, by tag and by group."""

from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from uwbtrack.api.parameters import Group, Period, RoomName, ServiceParameter, TagFilter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.report_tables import group_table, tag_table
from uwbtrack.api.routes.summary import feed_in_steps
from uwbtrack.api.schemas import csv_response, json_response
from uwbtrack.columns import Columns
from uwbtrack.spatial.totals import FIELDS, Totals
from uwbtrack.storage import tag_details, zones
from uwbtrack.storage.extents import extent_of
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.tag_details import within_group
from uwbtrack.storage.walks import walk

router = APIRouter(prefix="/v1/rooms/{room}", tags=["estimates"], responses=documented(422))


class ZoneStay(BaseModel):
    seconds: float
    visits: int = Field(description="Entries, by the zone's own settings. A visit that had begun before counts too.")


class _Figures(BaseModel):
    distance: float = Field(description="Metres travelled. Jitter does not count.")
    seconds: float = Field(description="How long it was heard from, or asleep.")
    zones: dict[str, ZoneStay]


class TagFigures(_Figures):
    tag: str
    name: str | None
    group: str | None


class GroupFigures(_Figures):
    group: str | None = Field(description="Null for the tags that have none.")
    tags: int


class Report(BaseModel):
    zones: list[str]
    tags: list[TagFigures]
    groups: list[GroupFigures]


@router.get(
    "/report",
    response_model=Report,
    responses={200: {"content": {"text/csv": {}}}},
    dependencies=[Depends(takes("from", "to", "tags", "tag", "group", "format", "by"))],
)
async def report(
    service: ServiceParameter,
    room: RoomName,
    period: Period,
    names: TagFilter,
    request: Request,
    group: Group = None,
    kind: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    by: Annotated[Literal["tag", "group"], Query(description="What a row of the CSV stands for.")] = "tag",
) -> Response:
    """It uses the room's present zones and groups, also for the time before they were made."""

    def begin() -> tuple[list[str], Totals, Iterator[Columns]]:
        with service.database.read() as connection:
            room_id = find_room(connection, room).id
            totals = Totals(found := zones.read_zones(connection, room_id), *period)
            around = period[0] - totals.margin_us, period[1] + totals.margin_us
            extent = extent_of(connection, room_id, within_group(connection, room_id, names, group), *around)
            return list(found), totals, walk(service.database, room_id, extent, FIELDS)

    def finish() -> Response:
        with service.database.read() as connection:
            labels = tag_details.read_labels(connection, find_room(connection, room).id)
        tags = tag_table(totals.finish(), labels, zone_names)
        if kind == "json":
            return json_response({"zones": zone_names, "tags": tags.as_json(), "groups": group_table(tags).as_json()})
        return csv_response(*(group_table(tags) if by == "group" else tags).as_sheet(), "report")

    zone_names, totals, batches = await service.in_thread(begin)
    await feed_in_steps(service, request, batches, totals.add)
    return await service.in_thread(finish)
