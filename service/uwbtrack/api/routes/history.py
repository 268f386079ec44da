"""Estimates out: the latest, one tag's track, and the export."""

from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from msgspec.structs import asdict
from pydantic import BaseModel, Field

from uwbtrack.api.parameters import Cursor, Group, Limit, Period, RoomName, ServiceParameter, TagFilter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.schemas import Estimate, json_response
from uwbtrack.columns import Columns
from uwbtrack.errors import NotFoundError
from uwbtrack.formats.output import FIELDS, csv_chunks, ndjson_chunks
from uwbtrack.formats.parquet import parquet_chunks
from uwbtrack.runtime.service import Service
from uwbtrack.storage import history, tag_details, tags
from uwbtrack.storage.extents import Extent, extent_of
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.tag_details import Label
from uwbtrack.storage.walks import walk
from uwbtrack.tracking.records import Estimates

router = APIRouter(prefix="/v1/rooms/{room}", tags=["estimates"], responses=documented(422))

FileFormat = Literal["csv", "ndjson", "parquet"]

_FORMATS = {
    "csv": (csv_chunks, "text/csv"),
    "ndjson": (ndjson_chunks, "application/x-ndjson"),
    "parquet": (parquet_chunks, "application/vnd.apache.parquet"),
}
AS_FILES: dict[str, Any] = {"content": {media_type: {} for _, media_type in _FORMATS.values()}}


class NamedEstimate(Estimate):
    name: str | None
    group: str | None


class Latest(BaseModel):
    tags: list[NamedEstimate]


class TrackPage(BaseModel):
    estimates: list[Estimate]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


@router.get("/tags", response_model=Latest, dependencies=[Depends(takes("tags", "tag"))])
async def latest_positions(service: ServiceParameter, room: RoomName, names: TagFilter) -> Response:
    """The live estimate of each tag, with its name and group, in the order of their ids."""

    def read() -> Response:
        with service.database.read() as connection:
            found = find_room(connection, room)
            estimates = history.latest(connection, found, names)
            labels = tag_details.read_labels(connection, found.id, estimates.tag.tolist())
        return json_response({"tags": [asdict(one) | labels.get(one.tag, Label())._asdict() for one in estimates]})

    return await service.in_thread(read)


@router.get(
    "/tags/{tag:path}/track", response_model=TrackPage, dependencies=[Depends(takes("from", "to", "limit", "cursor"))]
)
async def track(
    service: ServiceParameter,
    room: RoomName,
    tag: str,
    period: Period,
    limit: Limit = 10_000,
    cursor: Cursor = None,
) -> Response:
    """One tag's estimates in time order, late ones included."""

    def read() -> Response:
        with service.database.read() as connection:
            found = find_room(connection, room)
            if not (ids := tags.find_ids(connection, found.id, [tag])):
                raise NotFoundError(f"the room has no tag {tag[:200]!r}. GET /tags lists them.")
            start = period[0] if cursor is None else max(period[0], cursor)
            records = history.by_time(connection, found, Extent(start, period[1], [ids[tag]]), limit + 1)
        estimates = Estimates(np.full(len(records), tag, dtype=object), records)[:limit]
        following = str(records["t_us"][limit]) if len(records) > limit else None
        return json_response({"estimates": list(estimates), "next": following})

    return await service.in_thread(read)


@router.get(
    "/export",
    response_class=StreamingResponse,
    dependencies=[Depends(takes("from", "to", "tags", "tag", "group", "format"))],
    responses={200: AS_FILES},
)
async def export(
    service: ServiceParameter,
    room: RoomName,
    period: Period,
    names: TagFilter,
    group: Group = None,
    kind: Annotated[FileFormat, Query(alias="format")] = "csv",
) -> StreamingResponse:
    """Stored estimates with their raw readings, streamed in `seq` order."""

    def begin() -> Iterator[Columns]:
        with service.database.read() as connection:
            room_id = find_room(connection, room).id
            chosen = tag_details.within_group(connection, room_id, names, group)
            return walk(service.database, room_id, extent_of(connection, room_id, chosen, *period))

    return streamed(service, await service.in_thread(begin), FIELDS, "estimates", kind)


def streamed(
    service: Service, batches: Iterable[Columns], fields: Sequence[str], name: str, kind: FileFormat
) -> StreamingResponse:
    encode, media_type = _FORMATS[kind]
    headers = {"Content-Disposition": f'attachment; filename="{name}.{kind}"'}
    return StreamingResponse(_in_threads(service, encode(batches, fields)), media_type=media_type, headers=headers)


async def _in_threads(service: Service, chunks: Iterator[bytes]) -> AsyncIterator[bytes]:
    while (chunk := await service.in_thread(lambda: next(chunks, None))) is not None:
        yield chunk
