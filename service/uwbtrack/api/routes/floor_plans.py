"""Floor plans."""

import io
import json
import warnings
from typing import Self

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, model_validator

from uwbtrack.api.bodies import MAX_BODY, MAX_DOCUMENT
from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.state import bodies_of
from uwbtrack.errors import InputError
from uwbtrack.storage import floor_plans
from uwbtrack.tracking.model import Metres

router = APIRouter(prefix="/v1/rooms/{room}/floorplan", tags=["floor plans"], responses=documented(422))

MAX_PIXELS = 64_000_000
_IMAGE = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in ("image/png", "image/jpeg")}


class KnownPoint(BaseModel):
    pixel: tuple[Metres, Metres] = Field(description="Right and down from the image's top left corner.")
    position: tuple[Metres, Metres] = Field(description="The same spot's x and y in the room.")


class Placement(BaseModel):
    points: tuple[KnownPoint, KnownPoint]
    y_down: bool = Field(default=False, description="On the drawing, y runs down when x runs right.")

    @model_validator(mode="after")
    def _check_apart(self) -> Self:
        one, other = self.points
        if one.pixel == other.pixel or one.position == other.position:
            raise ValueError("the two points must be apart, in the image and in the room")
        return self


class FloorPlan(BaseModel):
    image: str | None = Field(description="Changes when the image does. Null if there is none.")
    points: tuple[KnownPoint, KnownPoint] | None
    y_down: bool


@router.get("")
def get_floor_plan(service: ServiceParameter, room: RoomName) -> FloorPlan:
    with service.database.read() as connection:
        version, points, y_down = floor_plans.describe(connection, room)
    return FloorPlan(image=version, points=json.loads(points), y_down=y_down)


@router.put("", responses=documented(400, 413), max_body_size=MAX_DOCUMENT)
def place_floor_plan(service: ServiceParameter, room: RoomName, placement: Placement) -> FloorPlan:
    """Two known points fix the image's scale, rotation and place."""
    with service.channel.transaction() as connection:
        floor_plans.put_points(connection, room, json.dumps(placement.model_dump()["points"]), placement.y_down)
    return get_floor_plan(service, room)


@router.delete("", status_code=204)
def delete_floor_plan(service: ServiceParameter, room: RoomName) -> None:
    with service.channel.transaction() as connection:
        floor_plans.delete(connection, room)


@router.get("/image", response_class=Response, responses={200: {"content": _IMAGE}})
def get_floor_plan_image(service: ServiceParameter, room: RoomName) -> Response:
    with service.database.read() as connection:
        image = floor_plans.read_image(connection, room)
    media_type = "image/png" if image.startswith(b"\x89PNG") else "image/jpeg"
    return Response(image, media_type=media_type, headers={"X-Content-Type-Options": "nosniff"})


@router.put(
    "/image", responses=documented(413, 429), openapi_extra={"requestBody": {"required": True, "content": _IMAGE}}
)
async def put_floor_plan_image(service: ServiceParameter, room: RoomName, request: Request) -> FloorPlan:
    def store(image: bytes) -> FloorPlan:
        _check_image(image)
        with service.channel.transaction() as connection:
            floor_plans.put_image(connection, room, image)
        return get_floor_plan(service, room)

    with bodies_of(request).lease() as lease:
        return await service.in_thread(store, await lease.read(request, MAX_BODY))


def _check_image(content: bytes) -> None:
    from PIL import Image

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(content), formats=("PNG", "JPEG")) as image,
        ):
            small_enough = image.width * image.height <= MAX_PIXELS
            image.verify()
    except Image.DecompressionBombError:
        small_enough = False
    except (OSError, SyntaxError, ValueError):
        raise InputError("the floor plan must be a whole PNG or JPEG image.") from None
    if not small_enough:
        raise InputError(f"the image has over {MAX_PIXELS // 10**6} million pixels. Scale it down.")
