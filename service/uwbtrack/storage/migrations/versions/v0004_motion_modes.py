"""A tag's checkpoint holds motion modes in place of one filter.

The old filter's belief becomes the merged belief. No mode has any weight yet, so each starts from that at the
tag's next reading. The layouts are spelled out here, because the tracker's own may change again.
"""

import numpy as np
import sqlalchemy as sa
from alembic import op

from uwbtrack.arrays import Records

revision = "0004"
down_revision = "0003"

_AT_ONCE = 2000
_RECORD = "V97"
_BEHIND = ("behind_first_t", "behind_first_arrival", "behind_t", "behind_arrival", "last_seq", "last_arrival")


def _integers(*names: str) -> list[tuple[str, str]]:
    return [(name, "<i8") for name in names]


_OLD_TRACK = np.dtype(
    [
        ("axes", "<f8", (2, 5)),
        *_integers("readings", "strain", "t", "arrival", "trusted_t", "first_t", "first_arrival", "vouched"),
    ]
)
_OLD = np.dtype(
    [
        *_integers("tag_id", "highest_t"),
        *((name, _OLD_TRACK) for name in ("live", "challenger", "sceptic", "parked")),
        *_integers(*_BEHIND),
        ("latest", _RECORD),
    ]
)
_NEW_TRACK = np.dtype(
    [
        *_integers("readings", "t", "arrival", "first_t", "first_arrival", "confirmed", "filtered_t"),
        ("reading", "<f8", 2),
        ("interval", "<f8"),
        *_integers("repeats", "believed_t"),
        ("left_at_zero", "<f8", 126),
        ("merged", "<f8", (2, 9)),
    ]
)
_NEW = np.dtype(
    [
        *_integers("tag_id", "highest_t", *_BEHIND),
        ("live", _NEW_TRACK),
        ("latest", _RECORD),
        ("before_leap", _NEW_TRACK),
    ]
)


def upgrade() -> None:
    connection = op.get_bind()
    tags = sa.table("tags", sa.column("room_id"), sa.column("id"), sa.column("state", sa.LargeBinary))
    key, last = sa.tuple_(tags.c.room_id, tags.c.id), (-1, -1)
    update = tags.update().where(tags.c.room_id == sa.bindparam("room"), tags.c.id == sa.bindparam("tag"))
    while rows := connection.execute(tags.select().where(key > last).order_by(*key.clauses).limit(_AT_ONCE)).all():
        blobs = _convert(np.frombuffer(b"".join(row.state for row in rows), _OLD))
        changes = [{"room": row.room_id, "tag": row.id, "state": blob} for row, blob in zip(rows, blobs, strict=True)]
        connection.execute(update, changes)
        last = rows[-1].room_id, rows[-1].id


def _convert(old: Records) -> list[bytes]:
    new = np.zeros(len(old), _NEW)
    for name in ("tag_id", "highest_t", *_BEHIND, "latest"):
        new[name] = old[name]
    for track, was in (new["live"], old["live"]), (new["before_leap"], old["parked"]):
        for name in ("readings", "t", "arrival", "first_t", "first_arrival"):
            track[name] = was[name]
        track["confirmed"], track["filtered_t"], track["believed_t"] = was["vouched"], was["t"], was["trusted_t"]
        # Position, velocity and their covariance. The last reading was not kept, and the position stands for it.
        track["merged"][:, :, [0, 1, 3, 4, 6]] = was["axes"]
        track["reading"] = was["axes"][:, :, 0]
    in_use = (old["live"]["vouched"] == 0) & (old["parked"]["readings"] > 0)
    sizes = _NEW.itemsize - _NEW_TRACK.itemsize * ~in_use
    return [state.tobytes()[:size] for state, size in zip(new, sizes.tolist(), strict=True)]
