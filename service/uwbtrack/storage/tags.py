"""A room's tags: their names, and the checkpoint of their tracker state and latest estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, Records
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.rooms import Room, find_room, update_room
from uwbtrack.storage.schema import presence, rooms, tags
from uwbtrack.tracking.records import MAX_TAG_LENGTH, SECOND, name_fault, opaque
from uwbtrack.tracking.state import TAG_STATE, TRACK
from uwbtrack.tracking.tags import new_states

_KEYS_AT_ONCE = 5000
_PLAIN = ("x", "y", "z", "vx", "vy", "r95")


def find_ids(connection: sa.Connection, room_id: int, names: Sequence[str]) -> dict[str, int]:
    possible = [name for name in names if not name_fault("tag", name, MAX_TAG_LENGTH)]
    return dict(_lookup(connection, room_id, tags.c.id, tags.c.name, possible))


def find_names(connection: sa.Connection, room_id: int, ids: Integers) -> Names:
    distinct, positions = np.unique(ids, return_inverse=True)
    names = {tag_id: name for name, tag_id in _lookup(connection, room_id, tags.c.id, tags.c.id, distinct.tolist())}
    return np.array([names[tag_id] for tag_id in distinct.tolist()], dtype=object)[positions]


def load_states(
    connection: sa.Connection, room_id: int, names: Sequence[str] | None = None
) -> tuple[list[str], Records]:
    """Return the names that were found, or all of the room's, and their checkpointed states."""
    if names is None:
        rows = list(connection.execute(sa.select(tags.c.name, tags.c.state).where(tags.c.room_id == room_id)))
    else:
        rows = list(_lookup(connection, room_id, tags.c.state, tags.c.name, names))
    return [name for name, _ in rows], np.frombuffer(
        b"".join(state.ljust(TAG_STATE.itemsize, b"\0") for _, state in rows), TAG_STATE
    )


def register(connection: sa.Connection, room_name: str, names: Sequence[str], limit: int | None) -> set[str]:
    """Make sure that the tags exist, and return those that the room has no space for."""
    room = find_room(connection, room_name, lock=True)
    known = find_ids(connection, room.id, names)
    new = [name for name in names if name not in known]
    space = len(new) if limit is None else max(0, limit - room.tag_count)
    if admitted := new[:space]:
        seq = last_seq(connection, room) + 1
        states = new_states(room.next_tag_id, len(admitted))
        rows = [
            {"room_id": room.id, "id": room.next_tag_id + i, "name": name, "last_seq": seq, "state": state}
            for i, (name, state) in enumerate(zip(admitted, _blobs(states), strict=True))
        ]
        connection.execute(tags.insert(), rows)
        update_room(
            connection,
            room.id,
            next_tag_id=room.next_tag_id + len(rows),
            tag_count=room.tag_count + len(rows),
        )
    return set(new[space:])


def save_checkpoint(connection: sa.Connection, room_id: int, states: Records, seq: int) -> None:
    """Store the states that changed. With them, every tag's stored state is the one after `seq`."""
    latest = states["latest"]
    columns: dict[str, list[Any]] = {name: latest[name].tolist() for name in _PLAIN}
    columns["z"] = [None if z != z else z for z in columns["z"]]
    columns |= {"t": (latest["t_us"] / SECOND).tolist(), "last_seq": states["last_seq"].tolist()}
    columns |= {"state": _blobs(states), "id": states["tag_id"].tolist()}
    # Plain SQL, because thousands of rows are written while readings wait.
    changed = list(columns)[:-1]
    if connection.dialect.name == "sqlite":
        assignments = ", ".join(f"{name} = ?" for name in changed)
        statement = f"UPDATE tags SET {assignments} WHERE room_id = {room_id:d} AND id = ?"
        connection.exec_driver_sql(statement, list(zip(*columns.values(), strict=True)))
    else:
        arrays = ", ".join(f"%b::{tags.c[name].type.compile(connection.dialect)}[]" for name in columns)
        assignments = ", ".join(f"{name} = new.{name}" for name in changed)
        connection.exec_driver_sql(
            f"UPDATE tags SET {assignments} FROM unnest({arrays}) AS new({', '.join(columns)}) "
            f"WHERE room_id = {room_id:d} AND tags.id = new.id",
            tuple(columns.values()),
        )
    update_room(connection, room_id, checkpoint_seq=seq)


def forget_expired(connection: sa.Connection, room: Room) -> None:
    """Delete the tags whose every reading has expired, unless they are in a zone. The checkpoint must be up to date."""
    present = sa.select(presence.c.tag).where(presence.c.room_id == room.id)
    expired = tags.delete().where(
        tags.c.room_id == room.id, tags.c.last_seq <= room.expired_seq, tags.c.name.not_in(present)
    )
    if count := connection.execute(expired).rowcount:
        update_room(connection, room.id, tag_count=rooms.c.tag_count - count)


def _blobs(states: Records) -> list[bytes]:
    """Nearly half of a state is its last field, which is seldom in use. It is stored only when it is."""
    content = opaque(states).data.cast("B")
    starts = np.arange(len(states)) * TAG_STATE.itemsize
    ends = starts + TAG_STATE.itemsize - TRACK.itemsize * (states["before_leap"]["readings"] == 0)
    return [bytes(content[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _lookup(
    connection: sa.Connection,
    room_id: int,
    wanted: sa.Column[Any],
    key: sa.Column[Any],
    values: Sequence[object],
) -> Iterator[Any]:
    query = sa.select(tags.c.name, wanted).where(tags.c.room_id == room_id)
    for first in range(0, len(values), _KEYS_AT_ONCE):
        yield from connection.execute(query.where(key.in_(values[first : first + _KEYS_AT_ONCE]))).all()
