"""A room's floor plan: an image, and the two points that place it."""

import hashlib

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.schema import floor_plans

_NONE = "the room has no floor plan. Upload an image first."


def put_image(connection: sa.Connection, room: str, image: bytes) -> None:
    """A new image keeps the old one's points, since it is most often a new edition of the same drawing."""
    room_id = find_room(connection, room, lock=True).id
    values = {"image": image, "version": hashlib.sha256(image).hexdigest()[:16]}
    if not connection.execute(floor_plans.update().where(floor_plans.c.room_id == room_id).values(values)).rowcount:
        connection.execute(floor_plans.insert(), {"room_id": room_id, "points": "null", **values})


def put_points(connection: sa.Connection, room: str, points: str, y_down: bool) -> None:
    change = floor_plans.update().where(_of(connection, room)).values(points=points, y_down=y_down)
    if not connection.execute(change).rowcount:
        raise NotFoundError(_NONE)


def describe(connection: sa.Connection, room: str) -> tuple[str | None, str, bool]:
    """Return the image's version, if there is one, the points as JSON, and whether y runs down."""
    row = connection.execute(
        sa.select(*floor_plans.c["version", "points", "y_down"]).where(_of(connection, room))
    ).first()
    return (row.version, row.points, bool(row.y_down)) if row else (None, "null", False)


def read_image(connection: sa.Connection, room: str) -> bytes:
    if (image := connection.scalar(sa.select(floor_plans.c.image).where(_of(connection, room)))) is None:
        raise NotFoundError(_NONE)
    return bytes(image)


def delete(connection: sa.Connection, room: str) -> None:
    connection.execute(floor_plans.delete().where(_of(connection, room)))


def _of(connection: sa.Connection, room: str) -> sa.ColumnElement[bool]:
    return floor_plans.c.room_id == find_room(connection, room).id
