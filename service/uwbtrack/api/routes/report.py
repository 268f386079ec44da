"""The report: time in zones, visits and distance, by tag and by group."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec.structs import asdict
from pydantic import BaseModel, Field

from uwbtrack.api.parameters import Group, Period, RoomName, ServiceParameter, TagFilter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.routes.summary import feed_in_steps
from uwbtrack.api.schemas import csv_response, json_response
from uwbtrack.columns import Columns
from uwbtrack.formats.output import encoded_array
from uwbtrack.spatial.totals import FIELDS, Stay, Total, Totals
from uwbtrack.storage import tag_details, zones
from uwbtrack.storage.extents import extent_of
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.tag_details import Label, within_group
from uwbtrack.storage.walks import walk

router = APIRouter(prefix="/v1/rooms/{room}", tags=["estimates"], responses=documented(422))

_Line = tuple[dict[str, Any], Total]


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
            labels, unnamed = tag_details.read_labels(connection, find_room(connection, room).id), Label()
        groups = _Groups()
        tags = groups.adding((_keys(tag, labels.get(tag, unnamed)), total) for _, tag, total in totals.finish())
        if kind == "json":
            return json_response({"zones": zone_names, "tags": _as_json(tags), "groups": _as_json(groups.lines())})
        if by == "group":
            deque(tags, maxlen=0)
            return csv_response(_as_rows(("group", "tags"), groups.lines(), zone_names), "report")
        return csv_response(_as_rows(("tag", "name", "group"), tags, zone_names), "report")

    zone_names, totals, batches = await service.in_thread(begin)
    await feed_in_steps(service, request, batches, totals.add)
    return await service.in_thread(finish)


def _keys(tag: str, label: Label) -> dict[str, Any]:
    return {"tag": tag, "name": label.name, "group": label.group}


class _Groups:
    """Adds up the groups of the tags that pass through it."""

    def __init__(self) -> None:
        self._totals: dict[str | None, Total] = defaultdict(Total)
        self._sizes: Counter[str | None] = Counter()

    def adding(self, tags: Iterable[_Line]) -> Iterator[_Line]:
        for keys, total in tags:
            self._totals[keys["group"]].add(total)
            self._sizes[keys["group"]] += 1
            yield keys, total

    def lines(self) -> list[_Line]:
        groups = sorted(self._totals, key=lambda group: (group is None, group))
        return [({"group": group, "tags": self._sizes[group]}, self._totals[group].rounded()) for group in groups]


def _as_json(lines: Iterable[_Line]) -> object:
    return encoded_array(keys | asdict(total) for keys, total in lines)


def _as_rows(fields: Sequence[str], lines: Iterable[_Line], zone_names: list[str]) -> Iterable[Sequence[object]]:
    of_zones = (f"{zone} ({unit})" for zone in zone_names for unit in ("min", "visits"))
    yield *fields, "distance (m)", "heard (min)", *of_zones
    for keys, total in lines:
        stays = (total.zones.get(zone, Stay(0, 0)) for zone in zone_names)
        figures = (figure for stay in stays for figure in (round(stay.seconds / 60, 2), stay.visits))
        yield *keys.values(), total.distance, round(total.seconds / 60, 2), *figures
