"""What users say about a tag, its erasure, and how reference tags are doing."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel, Field
from starlette.convertors import PathConvertor, register_url_convertor

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.spatial.references import Reference
from uwbtrack.storage import erasures, tag_details
from uwbtrack.storage.rooms import check_name, find_room
from uwbtrack.tracking.model import Metres

router = APIRouter(prefix="/v1/rooms/{room}", tags=["tags"], responses=documented(400, 413, 422))


class _TagName(PathConvertor):
    """A name may have slashes. `tags/` and `tags/a/track/` are left to redirect to the routes that they mean."""

    regex = ".+(?<!/track/)"


register_url_convertor("tag_name", _TagName())


class TagDetails(BaseModel, extra="forbid"):
    name: str | None = None
    group: str | None = None
    reference: Annotated[list[Metres], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="The surveyed x and y at which the tag is fixed."
    )


class ReferenceState(BaseModel):
    """The figures are over about the last 15 s of the tag's readings, and null until it is heard under this model."""

    tag: str
    reference: list[float]
    error: float | None = Field(default=None, description="The RMSE of its estimates, in metres.")
    coverage: float | None = Field(default=None, description="The share of them whose `r95` held the point.")
    last_heard: float | None = Field(default=None, description="Epoch seconds.")
    drifted: bool = Field(description="True if its error has moved, or is mostly outside `r95`.")


def describe_reference(reference: Reference) -> ReferenceState:
    described = ReferenceState(tag=reference.tag, reference=[reference.x, reference.y], drifted=reference.drifted)
    if state := reference.state:
        described.error, described.coverage = round(state["mean_square"] ** 0.5, 4), round(1 - state["outside"], 3)
        described.last_heard = state["arrival"]
    return described


@router.get("/tags/{tag:tag_name}")
def get_tag(service: ServiceParameter, room: RoomName, tag: str) -> TagDetails:
    """A tag's details. They are null until they are set."""
    with service.database.read() as connection:
        name, group, place = tag_details.read_details(connection, find_room(connection, room).id, tag)
    return TagDetails(name=name, group=group, reference=list(place) if place else None)


@router.put("/tags/{tag:tag_name}")
def set_tag(service: ServiceParameter, room: RoomName, tag: str, details: TagDetails) -> TagDetails:
    """Replace a tag's details. The tag need not have been heard."""
    for kind, text in ("the name", details.name), ("the group", details.group):
        if text:
            check_name(kind, text)
    place = (details.reference[0], details.reference[1]) if details.reference else None
    with service.channel.transaction() as connection:
        tag_details.put_details(
            connection, room, tag, tag_details.Details(details.name or None, details.group or None, place)
        )
    return get_tag(service, room, tag)


@router.delete("/tags/{tag:tag_name}", status_code=204, responses=documented(429))
def erase_tag(service: ServiceParameter, room: RoomName, tag: str) -> None:
    """Erase a tag with its details, history, ranges, events and alerts. If it is heard again, it is a new tag."""
    with service.channel.transaction() as connection:
        erasures.erase_tag(connection, room, tag)
    service.tracking.forget(room)
