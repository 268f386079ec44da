"""Anchors, ranges, the state of the tags that send them, and a calibration from them."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def _room_id(primary_key: bool = True) -> sa.Column[int]:
    return sa.Column("room_id", sa.Integer, sa.ForeignKey("rooms.id"), primary_key=primary_key, nullable=False)


def _counters(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=False) for name in names]


def upgrade() -> None:
    for name in ("anchors_version", "range_checkpoint_seq", "range_expired_seq"):
        op.add_column("rooms", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("journal", sa.Column("from_ranges", sa.Boolean))
    op.create_table(
        "anchor_sets",
        _room_id(),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "anchors",
        _room_id(),
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("heard", "judged", "excess", "blocked", "wild")),
        sa.UniqueConstraint("room_id", "name"),
    )
    op.create_table(
        "range_states",
        _room_id(),
        sa.Column("tag_id", sa.Integer, primary_key=True),
        *_counters("last_seq"),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "range_journal",
        _room_id(),
        sa.Column("seq_max", sa.BigInteger, primary_key=True),
        *_counters("seq_min", "t_min", "t_max", "arrival_max"),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "range_blocks",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        _room_id(primary_key=False),
        *_counters("shard", "readings", "seq_min", "seq_max", "t_min", "t_max", "arrival_min", "arrival_max"),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("range_blocks_by_time", "range_blocks", ["room_id", "shard", "t_min", "t_max"])
    op.create_index("range_blocks_by_seq", "range_blocks", ["room_id", "seq_max", "seq_min"])
    op.create_table(
        "range_calibrations",
        _room_id(),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("walk", "state", "job")),
        *_counters("heartbeat_us"),
        *(sa.Column(name, sa.Text) for name in ("problem", "evidence", "model", "report")),
    )
