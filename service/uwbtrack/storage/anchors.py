"""A room's anchors: each version of the set, a number for every name that it ever had, and each anchor's health."""

from collections.abc import Iterable, Sequence

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, Records
from uwbtrack.errors import TooLargeError
from uwbtrack.ranging.anchors import Anchor, Anchors, Height
from uwbtrack.ranging.health import HEALTH, new_health
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.journal import since_checkpoint
from uwbtrack.storage.rooms import find_room, update_room
from uwbtrack.storage.schema import anchor_sets, anchors
from uwbtrack.storage.streams import RANGES

MAX_NAMES = 65_536
_VERSIONS_KEPT = 20
_HEALTH_FIELDS = HEALTH.names or ()


def read_anchors(connection: sa.Connection, room_id: int, version: int) -> Anchors:
    own = anchor_sets.c.room_id == room_id, anchor_sets.c.version == version
    body = connection.scalar(sa.select(anchor_sets.c.body).where(*own))
    return Anchors.model_validate_json(body) if body else Anchors(anchors=[])


def put_anchors(connection: sa.Connection, name: str, given: Anchors) -> None:
    room = find_room(connection, name, lock=True)
    if given.model_dump_json() == (before := read_anchors(connection, room.id, room.anchors_version)).model_dump_json():
        return
    if len(ids := register(connection, name, given.names)) > MAX_NAMES:
        raise TooLargeError(
            f"the room has had {MAX_NAMES:,} anchors' names, which is the limit. Use some of them again."
        )
    version = room.anchors_version + 1
    connection.execute(anchor_sets.insert(), {"room_id": room.id, "version": version, "body": given.model_dump_json()})
    update_room(connection, room.id, anchors_version=version, revision=room.revision + 1)
    moved = [ids[each.anchor] for each in set(before.anchors) - set(given.anchors)]
    blank = ", ".join(f"{field} = NULL" for field in _HEALTH_FIELDS[1:])
    execute_many(connection, f"UPDATE anchors SET {blank} WHERE room_id = ? AND id = ?", [(room.id, n) for n in moved])
    # Ranges past the checkpoint may have to be tracked again, with the anchors that they were first tracked with.
    needed = next((int(part["layout"][0]) for part in since_checkpoint(connection, room, RANGES)), version)
    old = anchor_sets.c.version < min(needed, version - _VERSIONS_KEPT)
    connection.execute(anchor_sets.delete().where(anchor_sets.c.room_id == room.id, old))


def merge_anchors(
    connection: sa.Connection, name: str, given: Iterable[Anchor], height: Height | None, *, replace: bool
) -> None:
    """Add to a room's anchors. Those that it has already are moved only with `replace`."""
    room = find_room(connection, name, lock=True)
    present = read_anchors(connection, room.id, room.anchors_version)
    put_anchors(connection, name, present.merged(given, height, replace=replace))


def anchor_ids(connection: sa.Connection, room_id: int) -> dict[str, int]:
    query = sa.select(anchors.c.name, anchors.c.id).where(anchors.c.room_id == room_id).order_by(anchors.c.id)
    return {row.name: row.id for row in connection.execute(query)}


def register(connection: sa.Connection, room_name: str, names: Sequence[str]) -> dict[str, int]:
    """Give each of these names a number if it has none, and return all of the room's. They run from 0 with no gap."""
    room = find_room(connection, room_name, lock=True)
    ids = anchor_ids(connection, room.id)
    new = [(room.id, ids.setdefault(name, len(ids)), name) for name in names if name not in ids]
    execute_many(connection, "INSERT INTO anchors (room_id, id, name) VALUES (?, ?, ?)", new)
    return ids


def anchor_names(connection: sa.Connection, room_id: int) -> Names:
    return np.array(list(anchor_ids(connection, room_id)), dtype=object)


def read_health(connection: sa.Connection, room_id: int) -> Records:
    """Return a record of `HEALTH` for each anchor's number."""
    query = sa.select(*(anchors.c[field] for field in _HEALTH_FIELDS)).where(anchors.c.room_id == room_id)
    rows = connection.execute(query.order_by(anchors.c.id)).all()
    health = new_health(len(rows))
    health[:] = [tuple(value or 0.0 for value in row) for row in rows]
    return health


def save_health(connection: sa.Connection, room_id: int, ids: Integers, health: Records) -> None:
    assignments = ", ".join(f"{field} = ?" for field in _HEALTH_FIELDS)
    rows = [(*values, room_id, number) for values, number in zip(health[ids].tolist(), ids.tolist(), strict=True)]
    execute_many(connection, f"UPDATE anchors SET {assignments} WHERE room_id = ? AND id = ?", rows)
