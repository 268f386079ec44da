"""A room's anchors, and how each is doing."""

from collections.abc import Sequence

from fastapi import APIRouter
from pydantic import Field

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.ranging.anchors import MAX_ANCHORS, Anchor, Anchors
from uwbtrack.storage import anchors, rooms

router = APIRouter(prefix="/v1/rooms/{room}/anchors", tags=["ranges"], responses=documented(422))

_FEWEST_JUDGED = 20


class AnchorState(Anchor):
    last_heard: float | None = Field(default=None, description="When a range to it last arrived, in epoch seconds.")
    offset: float | None = Field(default=None, description="How much too long its recent clear ranges were.")
    blocked: float | None = Field(default=None, description="The share of its recent ranges that were blocked.")
    wild: float | None = Field(default=None, description="The share that said nothing about the tag.")


class AnchorsState(Anchors):
    anchors: Sequence[AnchorState] = Field(max_length=MAX_ANCHORS)
    problem: str | None = Field(default=None, description="Why these anchors cannot give positions, if they cannot.")


@router.get("")
def get_anchors(service: ServiceParameter, room: RoomName) -> AnchorsState:
    with service.database.read() as connection:
        found = rooms.find_room(connection, room)
        layout = anchors.read_anchors(connection, found.id, found.anchors_version)
        ids, health = anchors.anchor_ids(connection, found.id), anchors.read_health(connection, found.id).tolist()
    states = []
    for anchor in layout.anchors:
        heard, judged, *averages = health[ids[anchor.anchor]]
        offset, blocked, wild = (round(value, 3) if judged >= _FEWEST_JUDGED else None for value in averages)
        states.append(AnchorState(**dict(anchor), last_heard=heard or None, offset=offset, blocked=blocked, wild=wild))
    return AnchorsState(height=layout.height, anchors=states, problem=layout.geometry_problem() if states else None)


@router.put("", responses=documented(400, 413))
def set_anchors(service: ServiceParameter, room: RoomName, given: AnchorsState) -> AnchorsState:
    """Replace the room's anchors, from the next range on. What GET returns may be sent back: its health is ignored."""
    places = {each.anchor: (each.x, each.y, each.z) for each in given.anchors}
    with service.channel.transaction() as connection:
        anchors.put_anchors(connection, room, Anchors.of(places, given.height))
    service.intake.anchors.forget(room)
    return get_anchors(service, room)
