"""Alerts, as plain rows, and the list of those that are open.

An alert's tags are in the columns `tag` and `other`, which are empty if it has fewer. An occupancy alert has its tags
as JSON in `occupants` instead, since it is about the zone and outlives any one of them.
"""

import json
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from uwbtrack.spatial.rules import Alert, Transition
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.erased import erased_through, is_not_erased
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import alerts, erasures, open_alerts, rooms
from uwbtrack.tracking.records import SECOND

Key = tuple[str, str, str]
FIRST_KEY: Key = "", "", ""

_SHARED = "room_id, tag, other, rule, id, seq, kind, t_us, reason, value, occupants"
_INSERT = f"INSERT INTO alerts ({_SHARED}, state) VALUES (?{', ?' * 11})"
_OPEN = f"INSERT INTO open_alerts ({_SHARED}, timeout_us) VALUES (?{', ?' * 11})"
_CLOSE = "DELETE FROM open_alerts WHERE room_id = ? AND tag = ? AND other = ? AND rule = ?"
_LAST_ID = sa.select(rooms.c.last_alert_id).where(rooms.c.id == sa.bindparam("room"))


def key_of(alert: Transition) -> Key:
    tag, other, *_ = ([] if alert.kind == "occupancy" else alert.tags) + [""] * 2
    return tag, other, alert.rule


def append(connection: sa.Connection, room_id: int, transitions: Sequence[Transition]) -> list[Alert]:
    """Number and store some alerts, and keep the list of open ones in step."""
    if not transitions:
        return []
    first = connection.execute(_LAST_ID, {"room": room_id}).scalar_one() + 1
    new, rows = list[Alert](), list[tuple[Any, ...]]()
    opened, closed = dict[Key, tuple[Any, ...]](), set[Key]()
    for number, change in enumerate(transitions, start=first):
        rule, kind, raised, tags, seq, t_us, reason, value, timeout_us = change
        alert = Alert(number, seq, rule, kind, "raised" if raised else "cleared", tags, t_us / SECOND, reason, value)
        key, occupants = key_of(change), encode_tags(tags) if kind == "occupancy" else None
        row = room_id, *key, number, seq, kind, t_us, reason, value, occupants
        new.append(alert)
        rows.append((*row, alert.state))
        if raised:
            opened[key] = *row, timeout_us
        elif not opened.pop(key, None):
            closed.add(key)
    execute_many(connection, _INSERT, rows)
    execute_many(connection, _CLOSE, [(room_id, *key) for key in closed])
    execute_many(connection, _OPEN, list(opened.values()))
    execute_many(connection, "UPDATE rooms SET last_alert_id = ? WHERE id = ?", [(new[-1].id, room_id)])
    return new


def page(
    connection: sa.Connection,
    room: Room,
    limit: int,
    *where: sa.ColumnElement[bool],
    table: sa.Table = alerts,
    backward: bool = False,
) -> list[Alert]:
    """Return the first of the alerts, or of the `open_alerts`, that meet some conditions, or else the last."""
    query = table.select().where(table.c.room_id == room.id, *where)
    if erased := erased_through(connection, room, erasures.c.alert_id):
        query = query.where(is_not_erased(table, erasures.c.alert_id, table.c.tag, table.c.other))
    if table is alerts:
        query = query.where(table.c.seq > room.expired_seq)
    found = []
    for row in connection.execute(query.order_by(table.c.id.desc() if backward else table.c.id).limit(limit)):
        tags = [tag for tag in _tags_of(row) if row.id > erased.get(tag, 0)]
        state: Any = row.state if table is alerts else "raised"
        found.append(Alert(row.id, row.seq, row.rule, row.kind, state, tags, row.t_us / SECOND, row.reason, row.value))
    return found


def after(connection: sa.Connection, room: Room, alert_id: int, limit: int) -> list[Alert]:
    return page(connection, room, limit, alerts.c.id > alert_id)


def open_after(connection: sa.Connection, room_id: int, last: Key, limit: int) -> list[Transition]:
    key = open_alerts.c.tag, open_alerts.c.other, open_alerts.c.rule
    query = open_alerts.select().where(open_alerts.c.room_id == room_id, sa.tuple_(*key) > last)
    return [
        Transition(row.rule, row.kind, True, _tags_of(row), row.seq, row.t_us, row.reason, row.value, row.timeout_us)
        for row in connection.execute(query.order_by(*key).limit(limit))
    ]


def count_open(connection: sa.Connection, room_id: int) -> dict[str, int]:
    query = sa.select(open_alerts.c.rule, sa.func.count()).where(open_alerts.c.room_id == room_id)
    return dict(connection.execute(query.group_by(open_alerts.c.rule)).all())


def encode_tags(tags: list[str]) -> str:
    return json.dumps(tags, ensure_ascii=False)


def _tags_of(row: sa.Row[Any]) -> list[str]:
    return list(json.loads(row.occupants) if row.occupants else filter(None, (row.tag, row.other)))
