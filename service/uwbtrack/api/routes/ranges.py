"""Ranges in, and ranges out."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from uwbtrack.api.parameters import Period, RoomName, ServiceParameter, TagFilter
from uwbtrack.api.posting import RECEIPT, described_body, take_ranges
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.routes.history import AS_FILES, FileFormat, streamed
from uwbtrack.api.schemas import Range
from uwbtrack.api.state import service_of
from uwbtrack.columns import Columns
from uwbtrack.formats.options import RANGE_FIELDS
from uwbtrack.storage.extents import extent_of
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.streams import RANGES
from uwbtrack.storage.walks import walk

router = APIRouter(prefix="/v1/rooms/{room}/ranges", tags=["ranges"])


@router.post("", **RECEIPT, openapi_extra=described_body(Range, "tag,t,anchor,range\na,1766200000.108,A1,5.22\n"))
async def post_ranges(request: Request) -> Response:
    """As for readings. A tag, time and anchor that are already stored change nothing. `accepted` counts ranges, and a
    record with several may have several rejections."""
    return await take_ranges(service_of(request), request.path_params["room"], request)


@router.get(
    "",
    response_class=StreamingResponse,
    dependencies=[Depends(takes("from", "to", "tags", "tag", "format"))],
    responses={200: AS_FILES, **documented(422)},
)
async def export_ranges(
    service: ServiceParameter,
    room: RoomName,
    period: Period,
    names: TagFilter,
    kind: Annotated[FileFormat, Query(alias="format")] = "csv",
) -> StreamingResponse:
    """Stored ranges as they were sent, streamed in the order of their own `seq`."""

    def begin() -> Iterator[Columns]:
        with service.database.read() as connection:
            room_id = find_room(connection, room).id
            extent = extent_of(connection, room_id, names, *period, RANGES)
        return walk(service.database, room_id, extent)

    return streamed(service, await service.in_thread(begin), RANGE_FIELDS, "ranges", kind)
