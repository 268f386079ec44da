"""Webhooks, and how their delivery is going."""

import secrets
from typing import Literal, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from uwbtrack.errors import NotFoundError, TooLargeError
from uwbtrack.spatial.rules import Name
from uwbtrack.storage import cursors
from uwbtrack.storage.notices import Cursor
from uwbtrack.storage.rooms import MAX_ROOMS, Room, check_name, list_rooms
from uwbtrack.storage.schema import webhooks

MAX_WEBHOOKS = 20

MessageType = Literal["zone.enter", "zone.exit", "alert.raised", "alert.cleared", "room.drifted"]


class Target(BaseModel, extra="forbid"):
    url: str = Field(max_length=2000)
    rooms: list[Name] | None = Field(default=None, min_length=1, max_length=MAX_ROOMS, description="By default, all.")
    types: list[MessageType] | None = Field(default=None, min_length=1, max_length=5, description="By default, all.")

    def covers(self, room: Room) -> bool:
        return self.rooms is None or room.name in self.rooms


class Status(BaseModel):
    state: Literal["ok", "retrying", "disabled"] = Field(default="ok", description="An answer of 410 disables it.")
    problem: str | None = Field(default=None, description="Why the last attempt failed.")
    failures: int = Field(default=0, description="Attempts that have failed since the last delivery.")
    delivered: int = 0
    last_delivery: float | None = Field(default=None, description="Epoch seconds.")
    next_attempt: float | None = Field(default=None, description="Epoch seconds.")


class Webhook(NamedTuple):
    """`consumer` names its cursors, and is new after each change, so that a sender of the old one changes nothing."""

    name: str
    consumer: str
    target: Target
    secret: str
    status: Status


def read_webhooks(connection: sa.Connection) -> dict[str, Webhook]:
    return {
        name: Webhook(name, consumer, Target.model_validate_json(body), secret, Status.model_validate_json(status))
        for name, consumer, body, secret, status in sorted(connection.execute(webhooks.select()))
    }


def find_webhook(connection: sa.Connection, name: str) -> Webhook:
    if not (found := read_webhooks(connection).get(name)):
        raise NotFoundError(f"there is no webhook {name[:100]!r}. GET /v1/webhooks lists them.")
    return found


def lock(connection: sa.Connection) -> None:
    """Make other changes to webhooks wait for this transaction."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("LOCK TABLE webhooks IN SHARE ROW EXCLUSIVE MODE")


def put_webhook(connection: sa.Connection, name: str, target: Target, secret: str) -> None:
    """What waits for a webhook goes on waiting when it is changed. A room that is new to it counts from now."""
    check_name("the webhook's name", name)
    known, rooms, consumer = read_webhooks(connection), list_rooms(connection), f"webhook {secrets.token_hex(8)}"
    if (old := known.get(name)) is None and len(known) >= MAX_WEBHOOKS:
        raise TooLargeError(f"there are {MAX_WEBHOOKS} webhooks already, which is the limit. Delete one first.")
    places, status = {room.id: Cursor.end_of(room) for room in rooms}, Status()
    if old:
        before = cursors.read_cursors(connection, old.consumer)
        places |= {room.id: before[room.id] for room in rooms if old.target.covers(room)}
        status = Status(delivered=old.status.delivered, last_delivery=old.status.last_delivery)
        delete_webhook(connection, name)
    row = {"name": name, "consumer": consumer, "body": target.model_dump_json(), "secret": secret}
    connection.execute(webhooks.insert(), row | {"status": status.model_dump_json()})
    cursors.save_cursors(connection, consumer, places)


def delete_webhook(connection: sa.Connection, name: str) -> None:
    cursors.delete_cursors(connection, find_webhook(connection, name).consumer)
    connection.execute(webhooks.delete().where(webhooks.c.name == name))


def save_status(connection: sa.Connection, consumer: str, status: Status) -> bool:
    """Return False if the webhook has been changed or deleted."""
    change = webhooks.update().where(webhooks.c.consumer == consumer).values(status=status.model_dump_json())
    return bool(connection.execute(change).rowcount)
