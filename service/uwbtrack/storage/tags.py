"""A room's tags: their names, and the checkpoint of their tracker state and latest estimate."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, Records, Selection, opaque
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.rooms import Room, find_room, update_room
from uwbtrack.storage.schema import rooms, tags
from uwbtrack.tracking.records import RECORD, SECOND
from uwbtrack.tracking.state import TAG_STATE, TRACK
from uwbtrack.tracking.tags import new_states

_KEYS_AT_ONCE, _FEWEST_JOINED = 5000, 16
_BETWEEN = "\n"  # No name has a control character.
# What is not stored of a state is zero, and a new tag's is zero from its track on.
_LATEST_AT, _TRACK_AT = (TAG_STATE.fields[name][1] for name in ("latest", "live"))  # type: ignore[index]
_PLAIN = ("x", "y", "z", "vx", "vy", "r95")
_LAST_ARRIVAL_AT = TAG_STATE.fields["last_arrival"][1]  # type: ignore[index]
_LATEST = sa.func.substr(tags.c.state, _LATEST_AT + 1, RECORD.itemsize, type_=sa.LargeBinary)
_LAST_ARRIVAL = sa.func.substr(tags.c.state, _LAST_ARRIVAL_AT + 1, 8, type_=sa.LargeBinary)


class Heard(NamedTuple):
    """When some tags were last heard, by their checkpoints. A tag that has none yet has the arrival time 0."""

    ids: Integers
    names: list[str]
    t_us: Integers
    arrival_us: Integers
    seq: Integers


def find_ids(connection: sa.Connection, room_id: int, names: Sequence[str]) -> dict[str, int]:
    return dict(_by_name(connection, room_id, tags.c.id, names))


def find_names(connection: sa.Connection, room_id: int, ids: Integers) -> tuple[Names, Selection]:
    """Return the names of the ids, and which of the ids those are. An erased tag has none."""
    distinct, positions = np.unique(ids, return_inverse=True)
    found = names_of(connection, room_id, distinct)
    known = slice(None) if all(found) else found.astype(bool)[positions]
    return found[positions[known]], known


def names_of(connection: sa.Connection, room_id: int, distinct: Integers) -> Names:
    """Return a name for each id, or None if that tag is erased. The ids must be distinct and in order."""
    own, found = tags.c.room_id == room_id, np.full(len(distinct), None, object)
    if len(distinct) < _FEWEST_JOINED or distinct[-1] - distinct[0] >= 2 * len(distinct):
        by_id = dict(_in_parts(connection, sa.select(tags.c.id, tags.c.name).where(own), tags.c.id, distinct.tolist()))
        found[:] = list(map(by_id.get, distinct.tolist()))
        return found
    # The database joins them into two texts, because a row for each would take the interpreter from readings.
    query = sa.select(
        sa.func.aggregate_strings(sa.cast(tags.c.id, sa.Text), _BETWEEN),
        sa.func.aggregate_strings(tags.c.name, _BETWEEN),
    )
    within = tags.c.id.between(int(distinct[0]), int(distinct[-1]))
    id_text, name_text = connection.execute(query.where(own, within)).one()
    if id_text:
        ids = np.fromstring(id_text, np.int64, sep=_BETWEEN)
        places = distinct.searchsorted(ids)
        is_wanted = distinct[places] == ids
        found[places[is_wanted]] = np.array(name_text.split(_BETWEEN), object)[is_wanted]
    return found


def list_names(connection: sa.Connection, room_id: int) -> Sequence[str]:
    return connection.scalars(sa.select(tags.c.name).where(tags.c.room_id == room_id)).all()


def load_latest(connection: sa.Connection, room_id: int, names: Sequence[str] | None) -> tuple[list[str], Records]:
    """Return the names that were found, or all of the room's, and the last estimate in each one's checkpoint."""
    query = sa.select(tags.c.name, tags.c.id, _LATEST).where(tags.c.room_id == room_id)
    rows = list(
        connection.execute(query) if names is None else _in_parts(connection, query, tags.c.name, _possible(names))
    )
    records = _padded([row[2] for row in rows], RECORD)
    records["tag_id"] = [row[1] for row in rows]
    return [row[0] for row in rows], records


def load_or_register(
    connection: sa.Connection, room: Room, names: Sequence[str], limit: int | None, others: int = 0
) -> tuple[list[str], Records]:
    """Return the tags and their checkpointed states, less the new ones that the room has no space for.

    `others` is how many other tags the caller knows the room to have. If that is all of them, these must be new.
    """
    blobs = dict(_by_name(connection, room.id, tags.c.state, names)) if room.tag_count != others else {}
    if new := [name for name in names if name not in blobs]:
        room = find_room(connection, room.name, lock=True)
        if connection.dialect.name == "postgresql":  # A gateway may have added some before the lock was ours.
            blobs.update(_by_name(connection, room.id, tags.c.state, new))
        blobs |= _insert(connection, room, [name for name in new if name not in blobs], limit)
    return list(blobs), _padded(list(blobs.values()), TAG_STATE)


def register(
    connection: sa.Connection, room_name: str, names: Sequence[str], limit: int | None
) -> tuple[int, set[str]]:
    """Make sure that the tags exist. Return the room's id, and the tags that it has no space for."""
    room = find_room(connection, room_name, lock=True)
    known = find_ids(connection, room.id, names)
    new = [name for name in names if name not in known]
    return room.id, set(new) - _insert(connection, room, new, limit).keys()


def save_states(connection: sa.Connection, room_id: int, states: Records) -> None:
    if not len(states):
        return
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


def page_after(connection: sa.Connection, room_id: int, tag_id: int, limit: int) -> list[tuple[int, str, int]]:
    """Return the id, the name and the last checkpointed `seq` of the next tags."""
    query = sa.select(tags.c.id, tags.c.name, tags.c.last_seq).where(tags.c.room_id == room_id, tags.c.id > tag_id)
    return [tuple(row) for row in connection.execute(query.order_by(tags.c.id).limit(limit))]


def heard_after(connection: sa.Connection, room_id: int, tag_id: int, limit: int | None) -> Heard:
    query = sa.select(tags.c.id, tags.c.name, _LATEST, _LAST_ARRIVAL, tags.c.last_seq)
    query = query.where(tags.c.room_id == room_id, tags.c.id > tag_id).order_by(tags.c.id).limit(limit)
    ids, names, records, arrivals, seqs = map(list, list(zip(*connection.execute(query), strict=True)) or [()] * 5)
    t_us, arrival_us = _padded(records, RECORD)["t_us"], np.frombuffer(bytearray().join(arrivals), "<i8")
    return Heard(np.array(ids, np.int64), names, t_us, arrival_us, np.array(seqs, np.int64))


def delete(connection: sa.Connection, room_id: int, ids: Collection[int]) -> None:
    if ids:
        count = connection.execute(tags.delete().where(tags.c.room_id == room_id, tags.c.id.in_(ids))).rowcount
        update_room(connection, room_id, tag_count=rooms.c.tag_count - count)


def _insert(connection: sa.Connection, room: Room, names: list[str], limit: int | None) -> dict[str, bytes]:
    """Add as many of the tags as there is space for, and return their states. The room must be locked."""
    if not (names := names if limit is None else names[: max(0, limit - room.tag_count)]):
        return {}
    first, seq = room.next_tag_id, last_seq(connection, room) + 1
    heads = new_states(first, len(names)).view(np.uint8).reshape(len(names), -1)[:, :_TRACK_AT]
    blobs = dict(zip(names, np.ascontiguousarray(heads).view(f"V{_TRACK_AT}").ravel().tolist(), strict=True))
    execute_many(
        connection,
        "INSERT INTO tags (room_id, id, name, last_seq, state) VALUES (?, ?, ?, ?, ?)",
        [(room.id, tag_id, name, seq, blob) for tag_id, (name, blob) in enumerate(blobs.items(), start=first)],
    )
    update_room(connection, room.id, next_tag_id=first + len(names), tag_count=room.tag_count + len(names))
    return blobs


def _padded(blobs: list[bytes], layout: np.dtype[np.void]) -> Records:
    return np.frombuffer(bytearray().join((blob or b"").ljust(layout.itemsize, b"\0") for blob in blobs), layout)


def _blobs(states: Records) -> list[bytes]:
    """Nearly half of a state is its last field, which is seldom in use. It is stored only when it is."""
    content = opaque(states).data.cast("B")
    starts = np.arange(len(states)) * TAG_STATE.itemsize
    ends = starts + TAG_STATE.itemsize - TRACK.itemsize * (states["before_leap"]["readings"] == 0)
    return [bytes(content[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _possible(names: Sequence[str]) -> list[str]:
    """PostgreSQL refuses to compare text that has a NUL, and no tag has one."""
    return [name for name in names if "\0" not in name]


def _by_name(connection: sa.Connection, room_id: int, wanted: sa.Column[Any], names: Sequence[str]) -> Iterator[Any]:
    query = sa.select(tags.c.name, wanted).where(tags.c.room_id == room_id)
    return _in_parts(connection, query, tags.c.name, _possible(names))


def _in_parts(
    connection: sa.Connection, query: sa.Select[*tuple[Any, ...]], key: sa.Column[Any], values: Sequence[object]
) -> Iterator[Any]:
    query = query.where(key.in_(sa.bindparam("keys", expanding=True)))
    for first in range(0, len(values), _KEYS_AT_ONCE):
        yield from connection.execute(query, {"keys": values[first : first + _KEYS_AT_ONCE]}).all()
