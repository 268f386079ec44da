"""All of a room's tags' names and groups at once, as JSON or as a spreadsheet."""

from itertools import islice
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field, ValidationError

from uwbtrack.api.bodies import MAX_BODY
from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.schemas import csv_response, json_response
from uwbtrack.api.state import bodies_of
from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.formats.tag_sheets import TagSheet, read_tag_sheet
from uwbtrack.spatial.rules import Name
from uwbtrack.storage import history, tag_details, tags
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.tag_details import MAX_DETAILS, MAX_GROUPS, Label
from uwbtrack.tracking.records import SECOND
from uwbtrack.wording import describe_faults

router = APIRouter(prefix="/v1/rooms/{room}/tag-details", tags=["tags"], responses=documented(422))

_TAGS_AT_ONCE = 1000
_MOST_UNHEARD = 20
_BODIES = {
    "text/csv": {"schema": {"type": "string"}, "example": "tag,name,group\n0A0B,Forklift 3,trucks\n"},
    "application/json": {"schema": {"$ref": "#/components/schemas/ListedTags"}},
}


class ListedTag(BaseModel, extra="forbid"):
    tag: str
    name: Name | None = None
    group: Name | None = None
    last_heard: float | None = Field(default=None, description="When its last reading arrived, in epoch seconds.")


class ListedTags(BaseModel):
    tags: list[ListedTag]


class SheetReceipt(BaseModel):
    stored: int
    unheard: int = Field(description="How many of the tags the room has never heard. A mistyped id shows here.")
    unheard_tags: list[str] = Field(description="The first few of those.")
    notes: list[str]


@router.get(
    "",
    response_model=ListedTags,
    responses={200: {"content": {"text/csv": {}}}},
    dependencies=[Depends(takes("format"))],
)
async def list_tag_details(
    service: ServiceParameter, room: RoomName, kind: Annotated[Literal["json", "csv"], Query(alias="format")] = "json"
) -> Response:
    """Every tag that has been heard or named. The CSV is a sheet to fill in."""

    def read() -> Response:
        with service.database.read() as connection:
            found = find_room(connection, room)
            labels, heard = tag_details.read_labels(connection, found.id), history.last_heard(connection, found)
        rows = [(tag, *labels.get(tag, Label())) for tag in sorted(labels | heard)]
        if kind == "csv":
            return csv_response(("tag", "name", "group"), list(np.array(rows, object).reshape(-1, 3).T), "tags")
        listed = [
            {"tag": tag, "name": name, "group": group, "last_heard": heard.get(tag, 0) / SECOND or None}
            for tag, name, group in rows
        ]
        return json_response({"tags": listed})

    return await service.in_thread(read)


@router.put("", responses=documented(413, 429), openapi_extra={"requestBody": {"required": True, "content": _BODIES}})
async def put_tag_details(service: ServiceParameter, room: RoomName, request: Request) -> SheetReceipt:
    """Set the names and groups of the tags in CSV, xlsx or JSON. Other tags, and absent columns, stay as they are."""

    def store(content: bytes) -> SheetReceipt:
        labels, notes = _from_json(content) if content.lstrip().startswith(b"{") else read_tag_sheet(content)
        if len(labels) > MAX_DETAILS or len({label.get("group") for label in labels.values()} - {None}) > MAX_GROUPS:
            raise TooLargeError(f"a room may have {MAX_DETAILS:,} tags with a name, in {MAX_GROUPS} groups, at most.")
        rest = iter(labels.items())
        while part := dict(islice(rest, _TAGS_AT_ONCE)):
            with service.channel.transaction() as connection:
                tag_details.put_labels(connection, room, part)
        with service.database.read() as connection:
            heard = tags.find_ids(connection, find_room(connection, room).id, list(labels))
        unheard = [tag for tag in labels if tag not in heard]
        return SheetReceipt(stored=len(labels), unheard=len(unheard), unheard_tags=unheard[:_MOST_UNHEARD], notes=notes)

    with bodies_of(request).lease() as lease:
        return await service.in_thread(store, await lease.read(request, MAX_BODY))


def _from_json(content: bytes) -> TagSheet:
    try:
        listed = ListedTags.model_validate_json(content).tags
    except ValidationError as error:
        raise InputError(f"{describe_faults(error.errors())}. Write it as GET /tag-details does.") from None
    for one in listed:
        tag_details.check_tag(one.tag)
    return TagSheet({one.tag: one.model_dump(include={"name", "group"}, exclude_unset=True) for one in listed}, [])
